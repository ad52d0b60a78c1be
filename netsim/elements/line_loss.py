"""Bursty loss on a line: the two-state chain of Gilbert (1960) and Elliott (1963)."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from netsim.records.visits import LINE_LOSS, PASSED, Visits
from traffic.compiled import Array, Floats, lean_kernel
from traffic.kinds import Described, Kind, Probability, as_table, build_kind, unknown_kind
from traffic.streams import Streams


class GilbertElliott(Kind):
    """A line that is good or bad, and may change after each packet that it sends."""

    kind: ClassVar[str] = "gilbert_elliott"
    p: Probability
    """The chance that a good line turns bad."""
    r: Probability = Field(gt=0)
    """The chance that a bad line recovers. A bad spell lasts 1 / r packets on average."""
    good: Probability = 0.0
    """The chance of loss while the line is good."""
    bad: Probability = 1.0
    """The chance of loss while the line is bad."""

    @property
    def share_bad(self) -> float:
        return self.p / (self.p + self.r)

    @property
    def mean(self) -> float:
        """The share of packets lost in the long run."""
        return self.good + self.share_bad * (self.bad - self.good)


def _lookup(name: str) -> type[GilbertElliott]:
    if name != GilbertElliott.kind:
        raise unknown_kind(name, [GilbertElliott.kind])
    return GilbertElliott


def _chain_or(value: Any, probability: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, Mapping):
        return build_kind(value, _lookup, GilbertElliott.kind)
    return value if isinstance(value, GilbertElliott) else probability(value)


if TYPE_CHECKING:
    Loss = float | GilbertElliott
else:  # as a union, a bad value would be reported once for each alternative
    Loss = Annotated[
        Probability,
        WrapValidator(_chain_or),
        PlainSerializer(lambda loss: as_table(loss) if isinstance(loss, GilbertElliott) else loss),
        Described("probability or table"),
    ]


class Bursts:
    """Which of the packets sent are lost. The chain starts in its steady state."""

    def __init__(self, chain: GilbertElliott, streams: Streams) -> None:
        self._chain, self._random = chain, streams.generator("loss")
        self._bad = bool(self._random.random() < chain.share_bad)

    def take(self, count: int) -> Array:
        chain, lost = self._chain, np.empty(count, np.bool_)
        draws = self._random.random((count, 2))
        self._bad = _walk(draws, self._bad, chain.p, chain.r, chain.good, chain.bad, lost)
        return lost

    def strike(self, visits: Visits) -> None:
        """Lose some of the `visits` that passed."""
        sent = np.flatnonzero(visits["fate"] == PASSED)
        visits["fate"][sent[self.take(len(sent))]] = LINE_LOSS

    def __iter__(self) -> Iterator[bool]:
        while True:
            yield from self.take(1024).tolist()


@lean_kernel
def _walk(draws: Floats, is_bad: bool, p: float, r: float, good: float, bad: float, lost: Array) -> bool:
    for index in range(len(draws)):
        lost[index] = draws[index, 0] < (bad if is_bad else good)
        is_bad = draws[index, 1] >= r if is_bad else draws[index, 1] < p
    return is_bad
