"""Packets and transfers that are stuck when a run ends. The metrics leave them out, but a verdict must not.

One that has been under way for longer than any that arrived counts with its age, which its delay is at least.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsim.metrics.groups import Columns, Groups
from netsim.metrics.histogram import Histogram
from netsim.metrics.meter import Tally
from netsim.metrics.pooling import COARSE_BINS
from traffic.compiled import Floats


def with_overdue(columns: Columns, groups: Groups, tallies: Sequence[Tally], flow: int) -> Columns | None:
    """A flow's columns with what is overdue counted in, and as lost; None if nothing is."""
    added: Columns = {}
    waiting = [tally.flows["in_flight"][flow] for tally in tallies]
    if packets := _counted(columns, groups, tallies, waiting, ("delays", "delay", "passed")):
        added |= packets | {"dropped": columns["dropped"] + packets["passed"] - columns["passed"]}
    if "completions" in columns:
        waiting = [tally.watched[flow]["unfinished"] for tally in tallies]
        added |= _counted(
            columns, groups, tallies, waiting, ("completions", "completion", "transfers_completed")
        )
    return columns | added if added else None


def _counted(
    columns: Columns, groups: Groups, tallies: Sequence[Tally], waiting: list[Floats], keys: tuple[str, ...]
) -> Columns:
    """The histogram, sum and count under `keys`, with those `waiting`, by tally and bin of their start, added."""
    values, total, count = (columns[key] for key in keys)
    edges = tallies[0].edges
    step = 1 if (len(edges) - 1) % COARSE_BINS else (len(edges) - 1) // COARSE_BINS
    ages = edges[-1] - edges[step::step]
    overdue = np.array([one.reshape(len(ages), -1).sum(axis=1) for one in waiting]) * (ages > values.most)
    if not overdue.any():
        return {}
    by_group = groups.grouped([np.diag(overdue.sum(axis=0))]).T if groups.batches else overdue
    whole = replace(Histogram.sum([values, Histogram.of(ages, by_group)]), unit=values.unit)
    sums = whole, total + by_group @ ages * values.unit, count + by_group.sum(axis=1)
    return dict(zip(keys, sums, strict=True))
