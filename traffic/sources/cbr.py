"""The constant-rate source."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from traffic.distributions import Constant, Sizes
from traffic.kinds import SourceRate
from traffic.sources.base import Block, Emission, Source, add_up, whole_bytes
from traffic.sources.traits import Phase, Traits, first_send


class Cbr(Source):
    """Evenly paced packets. Under a bit rate, the gap after each packet is in proportion to its size."""

    kind: ClassVar[str] = "cbr"
    rate: SourceRate
    """The rate, as "50 pps" or "80 kbps"."""
    size: Sizes = Constant(value=1000)
    """The IP packet's size."""
    phase: Phase | None = None
    """When each copy first sends. By default the first copy sends at once, the others at a random phase."""

    def packet_rate(self) -> float:
        return self.rate.packets_per_second(self.size.mean)

    def _traits(self, copies: int) -> Traits:
        return Traits(
            long_memory=self.size._heavy_tailed,
            period=1 / self.packet_rate(),
            phase=self.phase,
            packet=0.0 if self.size.variance else self.size.mean,
        )

    def emit(self, emission: Emission) -> Iterator[Block]:
        phase = first_send(self.phase, self.packet_rate(), emission)
        upcoming, count = emission.timebase.ticks(phase), emission.block_size
        ticks_per_unit = emission.timebase.per_second / self.rate.value
        random = emission.random("sizes") if self.size.variance else None
        sizes = whole_bytes(np.full(count, self.size.mean))
        gaps = np.zeros(count + 1)
        while True:
            if random:
                sizes = whole_bytes(self.size.sample(random, count))
            if random or not gaps[-1]:
                amounts = 1.0 if self.rate.in_packets else 8.0 * sizes
                # Gaps round up and transmissions round down, so a source at the line rate never outruns the line.
                gaps[1:] = np.maximum(np.ceil(amounts * ticks_per_unit - 1e-3), 1.0)
            ticks = add_up(upcoming, gaps, 1.0, emission.horizon)
            yield Block(ticks[:-1], sizes)
            upcoming = ticks[-1]
