"""What a controller set and saw, in the run's time bins; and its figures from those."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from traffic.compiled import Floats, Ints

_COUNTS = ("decisions", "changes")


class Record:
    """Sums by name and bin. A level, such as the knob's value, is summed over the ticks for which it held."""

    def __init__(self, edges: Ints, levels: Iterable[str]) -> None:
        self._edges: list[int] = edges.tolist()
        self._sums = {key: [0.0] * (len(edges) - 1) for key in (*_COUNTS, *levels)}

    def count(self, key: str, tick: int) -> None:
        self._sums[key][bisect_right(self._edges, tick) - 1] += 1

    def held(self, levels: Mapping[str, float], since: int, until: int) -> None:
        place = bisect_right(self._edges, since)
        while since < until:
            stop = min(self._edges[place], until)
            for key, level in levels.items():
                self._sums[key][place - 1] += level * (stop - since)
            since, place = stop, place + 1

    def totals(self) -> dict[str, Floats]:
        """For the bins between the warm-up and the end."""
        return {key: np.array(sums[1:-1]) for key, sums in self._sums.items()}


def figures(
    kind: str, knob: Any, totals: Mapping[str, Floats], mean: Callable[[Floats], Any]
) -> dict[str, Any]:
    """A controller's part of the answer, from the totals of independent groups. `mean` averages one over time."""
    means = {key: mean(sums) for key, sums in totals.items() if key not in _COUNTS}
    return {
        "kind": kind,
        "sets": knob.key,
        "unit": knob.unit,
        **{key: int(totals[key].sum()) for key in _COUNTS},
        "value_mean": means.pop("value"),
        "observed": means,
    }


def series(totals: Mapping[str, Floats], ticks: Floats) -> dict[str, Floats]:
    """Its mean value and signals, bin by bin."""
    return {key: sums / ticks for key, sums in totals.items() if key not in _COUNTS}
