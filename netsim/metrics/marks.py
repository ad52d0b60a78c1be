"""How many packets each link has marked as congested (RFC 3168), in place of dropping them."""

import numpy as np

from netsim.layout import Layout
from netsim.records.visits import CONGESTED, PASSED, Visits
from traffic.compiled import Ints


def _marking_hops(layout: Layout) -> Ints:
    """The hops on which a flow with ECN meets a link with queue management."""
    managed = np.array([bool(getattr(p.element, "aqm", None)) for p in layout.places])
    managed &= [not place.element.carries_cells for place in layout.places]
    capable = np.array([flow.ecn for flow in layout.flows.values()], bool)
    return np.flatnonzero(managed[layout.hop_place] & capable[layout.hop_flow])


class MarkMeter:
    """A visit shows only whether a packet bears the mark, so those that came with it are taken off."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._hops = layout, layout.shared(_marking_hops)
        self._marked = np.zeros(len(layout.hop_place), np.int64)

    def visited(self, place: int, packets: Visits) -> None:
        if not len(self._hops):
            return
        layout, rows = self._layout, np.flatnonzero(packets["marks"] & CONGESTED)
        if len(rows):
            marked = packets[rows[packets["created"][rows] >= layout.warmup]]
            np.add.at(self._marked, marked["hop"], 1)
            arrives = (marked["fate"] == PASSED) & (marked["time"] + layout.places[place].delay < layout.end)
            onward = layout.hop_onward[marked["hop"], marked["exit"]]
            np.subtract.at(self._marked, onward[arrives & (onward >= 0)], 1)

    def totals(self) -> Ints:
        """For each hop on which marks can be made."""
        return self._marked[self._hops]


def mark_counts(layout: Layout, totals: Ints) -> tuple[dict[str, int], dict[str, int]]:
    """By name, for the flows that can be marked and for the links that can mark them."""
    hops = layout.shared(_marking_hops)

    def by(names: list[str], owners: Ints) -> dict[str, int]:
        sums = np.bincount(owners, totals)
        return {names[number]: int(sums[number]) for number in np.unique(owners)}

    places = [place.name for place in layout.places]
    return by(list(layout.flows), layout.hop_flow[hops]), by(places, layout.hop_place[hops])
