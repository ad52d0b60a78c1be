"""Datagram loss where packets are fragmented: a datagram is lost once, however many fragments it loses."""

import numpy as np

from netsim.layout import Layout
from netsim.records.visits import FIRST_DROP, Visits
from traffic.compiled import Array, Ints


class DatagramMeter:
    """Counts into `dropped_again` of `bins` each dropped fragment whose datagram had lost one already."""

    def __init__(self, layout: Layout, edges: Ints, bins: Array) -> None:
        self._layout, self._edges, self._bins = layout, edges, bins
        self._lost: dict[tuple[int, int], set[tuple[int, int]]] = {}
        """By flow and bin of sending: the sender and the first fragment's number of each lost datagram."""

    def visited(self, packets: Visits) -> None:
        dropped = (
            (packets["fate"] >= FIRST_DROP) & (packets["fragment"] > 0) & (packets["time"] < self._layout.end)
        )
        if not dropped.any():
            return
        fragments = packets[np.flatnonzero(dropped)]
        flows = self._layout.sender_flow[fragments["sender"]]
        bins = np.searchsorted(self._edges, fragments["created"], "right") - 1
        datagrams = zip(
            fragments["sender"].tolist(), (fragments["seq"] - fragments["fragment"]).tolist(), strict=True
        )
        again = self._bins["dropped_again"]
        for where, datagram in zip(zip(flows.tolist(), bins.tolist(), strict=True), datagrams, strict=True):
            lost = self._lost.setdefault(where, set())
            again[where] += datagram in lost
            lost.add(datagram)

    def reached(self, tick: int) -> None:
        """Forget the bins in which every packet has ended."""
        for where in list(self._lost):
            totals = self._bins[where]
            if (
                self._edges[where[1] + 1] <= tick
                and totals["sent"] == totals["delivered"] + totals["dropped"]
            ):
                del self._lost[where]
