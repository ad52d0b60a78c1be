"""The `entities` source: hosts that broadcast their entities' states when dead reckoning goes wrong."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, ValidationInfo, model_validator

import predictors.motion
from netsim.entities.host import HEADERS, Announced, Host
from netsim.entities.watcher import EntityWatcher
from netsim.metrics.watching import WatchedSource, Watcher
from predictors.motion import MotionPredictor, Space
from predictors.motion.wire import SPARE_BYTES
from traffic.formats import dis
from traffic.formats.frames import Frames
from traffic.kinds import (
    Described,
    Duration,
    Frequency,
    Integer,
    KeyProblem,
    PositiveDuration,
    as_table,
    build_kind,
    unknown_kind,
)
from traffic.motion import AnyMotion
from traffic.sources.base import Block, Datagrams, Emission, Messages, Outgoing
from traffic.sources.traits import Traits

_HEARTBEATS_MISSED = 2.4  # as in DIS
_MANOEUVRE = 30.0  # seconds, for which an entity may keep to one way of moving
_SITES = 65533


def _built_in(base: type[MotionPredictor], name: str) -> type[MotionPredictor]:
    exports = (getattr(predictors.motion, export) for export in predictors.motion.__all__)
    classes = (cls for cls in exports if isinstance(cls, type) and issubclass(cls, base))
    kinds = {cls.kind: cls for cls in classes if cls is not base}
    if name not in kinds:
        raise unknown_kind(name, list(kinds))
    return kinds[name]


def _predictor(value: Any, info: ValidationInfo) -> MotionPredictor:
    """Whoever knows of plug-ins gives the context a function "find", from a base class and a name to a kind."""
    if isinstance(value, MotionPredictor):
        return value
    find = (info.context or {}).get("find", _built_in)
    table = {"kind": value} if isinstance(value, str) else value
    return build_kind(table, lambda name: find(MotionPredictor, name), "fpw", info.context)


_AnyPredictor = Annotated[
    MotionPredictor, BeforeValidator(_predictor), PlainSerializer(as_table), Described("motion predictor")
]


class Entities(WatchedSource):
    """Hosts of a virtual environment, which broadcast DIS updates when dead reckoning passes a threshold."""

    kind: ClassVar[str] = "entities"
    hosts: Integer = Field(20, ge=1, le=10_000)
    """Each is a sender and an Ethernet station. A flow's `count` repeats all hosts, with entities of their own."""
    entities: Integer = Field(100, ge=1, le=10**7)
    """The total, spread evenly over the hosts. A host that gets none takes no part."""
    tick: Annotated[Frequency, Field(ge=1e-3, le=1e5)] = 10.0
    """How often each host moves its entities, at a random phase of its own."""
    motion: AnyMotion = Field("pointer", validate_default=True)
    """How the entities move: a name, or a table such as { kind = "vehicle", speed = 30 }."""
    predictor: _AnyPredictor = Field("fpw", validate_default=True)
    """What both ends extrapolate with: a name, or a table with `kind` and its parameters."""
    threshold: float = Field(10.0, ge=0, le=1e12, strict=True)
    """The error at which an update is sent, in the motion's units: pixels or metres."""
    orientation_threshold: float = Field(3.0, ge=0, le=180, strict=True)
    """The same in degrees, for motion that has an orientation."""
    heartbeat: PositiveDuration = 5.0
    """The longest time between an entity's updates."""
    timeout: PositiveDuration | None = None
    """The silence after which the receiver gives an entity up; by default 2.4 heartbeats."""
    playout: Annotated[Duration, Field(le=3600)] = 0.0
    """How far in the past the receiver shows the world, rounded up to whole ticks."""
    rollback: Annotated[Duration, Field(le=60)] = 1.0
    """How late an update may be for a predictor with a history to replay from it."""
    in_step: bool = False
    """Whether errors are taken at the host's ticks, where any delay costs a whole one, and not over all time."""
    bundle: bool = False
    """Whether a host's updates of one tick share packets, up to the path's MTU, or 1500 B if it has none."""
    deadline: Duration = 0.1
    """The delay beyond which an update counts as late."""

    @model_validator(mode="after")
    def _outlasts_the_heartbeat(self) -> Self:
        if self.timeout is not None and self.timeout < self.heartbeat:
            problem = (
                f"would drop entities that stand still; make it at least the heartbeat, {self.heartbeat:g} s"
            )
            raise KeyProblem("timeout", problem)
        return self

    def senders(self) -> int:
        return min(self.hosts, self.entities)

    def step_rate(self) -> float:
        return self.tick * self.entities / self.senders()

    def entities_of(self, sender: int) -> range:
        """The numbers, within the flow, of the entities of its sender number `sender`."""
        first, stop = (number * self.entities // self.senders() for number in (sender, sender + 1))
        return range(first, stop)

    def patience(self) -> float:
        """The time-out in force."""
        return self.timeout or _HEARTBEATS_MISSED * self.heartbeat

    def space(self) -> Space:
        """What the two ends agree on."""
        sides = self.motion.sides()
        return Space(1 / self.tick, (0.0,) * len(sides), sides, self.motion.oriented)

    def turn_threshold(self) -> float:
        """The orientation threshold in radians."""
        return math.radians(self.orientation_threshold)

    def _traits(self, copies: int) -> Traits:
        return Traits(burst=1 / self.tick, memory=_MANOEUVRE / self.entities / copies, period=1 / self.tick)

    def watcher(self) -> type[Watcher]:
        return EntityWatcher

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
