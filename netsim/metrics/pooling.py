"""Many replications in bounded memory: each made coarser, and all dealt into at most 200 groups."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.layout import Layout
from netsim.metrics.histogram import Histogram
from netsim.metrics.meter import Tally
from traffic.compiled import Array
from traffic.sources.base import traits_of

MOST_GROUPS = 200
COARSE_BINS = 60
"""As many time bins as the statistics and the warnings look at."""


def coarse(layout: Layout, tally: Tally, alone: bool = False) -> Tally:
    """What the statistics need of a replication. Its histograms keep their batches where those are the groups."""
    fields = vars(tally)
    if not (alone or layout.shared(_replays)):
        fields = fields | {key: _summed(fields[key]) for key in _HISTOGRAMS}
    step, rest = divmod(len(tally.edges) - 1, COARSE_BINS)
    if rest or step == 1:
        return Tally(**fields)

    def merged(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: merged(one) for key, one in part.items()}
        parts = part.reshape(*part.shape[:-1], COARSE_BINS, step)
        return _combined(parts, -1)

    binned = {key: merged(fields[key]) for key in ("flows", "places", "spans", "watched", "controlled")}
    return replace(Tally(**fields | binned), edges=tally.edges[::step])


_HISTOGRAMS = ("delays", "flow_waits", "port_waits", "watched_histograms", "class_delays")


def _replays(layout: Layout) -> bool:
    traits = (traits_of(flow.source, flow.count) for flow in layout.flows.values() if flow.count)
    return any(one and one.replay for one in traits)


def _summed(part: Any) -> Any:
    if isinstance(part, Histogram):
        return replace(part, counts=part.counts.sum(axis=0, keepdims=True))
    if isinstance(part, dict):
        return {key: _summed(one) for key, one in part.items()}
    return [_summed(one) for one in part]


def _combined(totals: Array, axis: int) -> Array:
    """The sum along an axis; of records, field by field, with the greatest `peak`."""
    if not totals.dtype.names:
        return totals.sum(axis=axis)
    numbers = np.ascontiguousarray(totals)[..., None].view(np.float64)
    axis = axis % totals.ndim
    sums = np.ascontiguousarray(numbers.sum(axis=axis)).view(totals.dtype)[..., 0]
    if "peak" in totals.dtype.names:
        sums["peak"] = totals["peak"].max(axis=axis)
    return sums


class Pool:
    """Replications, added in their order. Beyond 200, each joins an earlier one's group in turn."""

    def __init__(self, tallies: Iterable[Tally] = ()) -> None:
        self.groups: list[Tally] = []
        self.runs = 0
        for tally in tallies:
            self.add(tally)

    def add(self, tally: Tally) -> None:
        if self.runs < MOST_GROUPS:
            self.groups.append(tally)
        else:
            group = self.runs % MOST_GROUPS
            self.groups[group] = Tally(**_added(vars(self.groups[group]), vars(tally)))
        self.runs += 1


def _added(one: Any, other: Any, name: Any = "") -> Any:
    if name == "edges":
        return one
    if name == "loss_runs":
        return {n: (a[0] + other[n][0], a[1] + other[n][1], max(a[2], other[n][2])) for n, a in one.items()}
    if isinstance(one, Histogram):
        return Histogram.sum([one, other])
    if isinstance(one, dict):
        return {key: _added(one[key], other[key], key) for key in one}
    if isinstance(one, list):
        return [_added(a, b) for a, b in zip(one, other, strict=True)]
    if name not in ("flows", "places"):
        return one + other
    sums = (one[..., None].view(np.float64) + other[..., None].view(np.float64)).view(one.dtype)[..., 0]
    if name == "places":
        sums["peak"] = np.maximum(one["peak"], other["peak"])
    return sums
