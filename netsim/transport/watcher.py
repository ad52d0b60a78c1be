"""A TCP flow's figures: goodput, retransmissions, round-trip and completion times."""

from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.layout import Layout
from netsim.metrics.counting import BATCHES, BUCKETS, batch_of_bins, count_values
from netsim.metrics.histogram import Histogram
from netsim.metrics.watching import Watcher
from netsim.records.visits import Visits
from traffic.compiled import Array, Floats, Ints
from traffic.ticks import NEVER

_COUNTS = ("retransmissions", "fast_retransmits", "timeouts", "ecn_reductions")
_TRANSFERS = ("transfers_begun", "transfers_completed")
_SUMS = ("bytes", "segments", "samples", "rtt", "window", "completion", "unfinished")
_WAITING = 4096


class _Spans:
    """Spans of time on their way into a histogram."""

    def __init__(self, edges: Ints) -> None:
        self._batches = np.pad(batch_of_bins(len(edges) - 3), 1, constant_values=-1)
        self._counts, self._extremes = np.zeros((1, BATCHES, BUCKETS), np.uint32), np.array([[2 * NEVER, 0]])
        self._bins: list[int] = []
        self._ticks: list[int] = []

    def add(self, at: int, ticks: int) -> None:
        self._bins.append(at)
        self._ticks.append(ticks)
        if len(self._bins) >= _WAITING:
            self._count()

    def _count(self) -> None:
        values = np.array(self._ticks, float).reshape(-1, 1)
        count_values(values, self._batches[self._bins], self._counts, self._extremes)
        self._bins, self._ticks = [], []

    def histogram(self) -> Histogram:
        self._count()
        return Histogram.trimmed(self._counts[0], *self._extremes[0].tolist())


class TcpWatcher(Watcher):
    """The connections tell it what their packets' fates cannot. Everything counts when it happens."""

    def __init__(self, layout: Layout, name: str, edges: Ints) -> None:
        super().__init__(layout, name, edges)
        self._edges, self._tick = edges.tolist(), 1 / layout.timebase.per_second
        self._totals = {key: [0.0] * (len(edges) - 1) for key in (*_COUNTS, *_TRANSFERS, *_SUMS)}
        self._rtts, self._completions = _Spans(edges), _Spans(edges)

    def count(self, key: str, now: int, amount: int = 1) -> None:
        self._totals[key][bisect_right(self._edges, now) - 1] += amount

    def measured(self, now: int, rtt: int, window: float) -> None:
        """A round trip of `rtt` ticks has ended, under a congestion window of so many bytes."""
        at, totals = bisect_right(self._edges, now) - 1, self._totals
        totals["samples"][at] += 1
        totals["rtt"][at] += rtt * self._tick
        totals["window"][at] += window
        self._rtts.add(at, rtt)

    def began(self, now: int) -> None:
        self.count("transfers_begun", now)
        self.count("unfinished", now)

    def completed(self, now: int, ticks: int) -> None:
        at = bisect_right(self._edges, now) - 1
        self._totals["transfers_completed"][at] += 1
        self.count("unfinished", now - ticks, -1)
        self._totals["completion"][at] += ticks * self._tick
        self._completions.add(at, ticks)

    def sent(self, copy: int, packets: Visits) -> None:
        pass

    def ended(self, endings: Array) -> None:
        pass

    def totals(self) -> dict[str, Floats]:
        return {key: np.array(values) for key, values in self._totals.items()}

    def histograms(self) -> dict[str, Histogram]:
        return {"rtts": self._rtts.histogram(), "completions": self._completions.histogram()}

    def finished(self) -> bool:
        begun, completed = (sum(self._totals[key]) for key in _TRANSFERS)
        return bool(begun) and begun == completed and not getattr(self.flow.source, "rate", None)

    @classmethod
    def columns(cls, layout: Layout, name: str, totals: Mapping[str, Any], seconds: Floats) -> dict[str, Any]:
        endless = getattr(layout.flows[name].source, "size", None) is None
        left_out = (*_TRANSFERS, "completion", "completions") if endless else ()
        return {key: one for key, one in totals.items() if key not in left_out} | {
            "good_bits": 8 * totals["bytes"]
        }

    @classmethod
    def series(cls, totals: Mapping[str, Floats], seconds: Floats) -> dict[str, Floats]:
        samples = np.where(totals["samples"] > 0, totals["samples"], np.nan)
        return {
            "goodput": 8 * totals["bytes"] / seconds,
            "rtt_mean": totals["rtt"] / samples,
            "window_mean": totals["window"] / samples,
        }
