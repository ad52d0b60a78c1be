"""The `entities` source: hosts that broadcast their entities' states when dead reckoning goes wrong."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from netsim.entities.host import HEADERS, Announced, Host
from netsim.entities.keys import EntityKeys
from netsim.entities.monitor import EntityMonitor
from netsim.metrics.monitoring import Monitor
from predictors.motion.wire import SPARE_BYTES
from traffic.formats import dis
from traffic.formats.frames import Frames
from traffic.sources.base import Block, Datagrams, Emission, Messages, Outgoing
from traffic.sources.traits import Traits

_MANOEUVRE = 30.0  # seconds, for which an entity may keep to one way of moving
_SITES = 65533


class Entities(EntityKeys):
    """Hosts of a virtual environment, which broadcast DIS updates when dead reckoning passes a threshold."""

    kind: ClassVar[str] = "entities"

    def _traits(self, copies: int) -> Traits:
        return Traits(burst=1 / self.tick, memory=_MANOEUVRE / self.entities / copies, period=1 / self.tick)

    def monitor(self) -> type[Monitor]:
        return EntityMonitor

    def emit(self, emission: Emission) -> Iterator[Block]:
        host = Host(self, emission)
        # Few states make an update, and each stretch has a fixed cost.
        stretch = max(int(np.clip(8 * emission.block_size, 2**10, 2**16)) // len(host.world.entities), 1)
        while host.world.remaining:
            yield host.advance(stretch)

    def datagrams(self, packets: Outgoing) -> Datagrams:
        return Datagrams(Frames.zeros(np.empty(0, np.int64)), dis.PORT, broadcast=True)

    def payloads(self, block: Messages, identity: int, start: float) -> Frames:
        said: Announced = block.contents
        pdus = self.predictor.pdus(said.updates.payloads, said.space)
        data = dis.encode(
            dis.entity_ids(said.first_entity + said.updates.entities, 1 + identity % _SITES),
            start + said.seconds,
            pdus.position,
            pdus.velocity,
            pdus.acceleration,
            pdus.orientation,
            pdus.spin,
            algorithm=pdus.algorithm,
            other=pdus.extra[:, :SPARE_BYTES],
            extra=pdus.extra[:, SPARE_BYTES:],
        )
        return Frames.cut_from(data.ravel(), block.sizes - HEADERS)
