"""Each flow's delay, broken down into queueing, transmission and propagation at each element."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from netsim.kernels.cells import LARGEST_IP_PACKET, cells_in
from netsim.layout import Layout
from netsim.metrics.counting import count_hops
from netsim.records.visits import Visits
from traffic.compiled import Floats, Ints

_CELLS_BY_SIZE = cells_in(np.arange(LARGEST_IP_PACKET + 1)).astype(np.int16)


def _rows(layout: Layout) -> tuple[Ints, Ints, Ints]:
    """A row for each place that a flow can reach, by flow and place: its flow, its place, and each hop's row."""
    pairs, row_of_hop = np.unique(
        layout.hop_flow * len(layout.places) + layout.hop_place, return_inverse=True
    )
    return pairs // len(layout.places), pairs % len(layout.places), row_of_hop


class HopMeter:
    """`edges` part the warm-up, the batches and what lies past the end."""

    def __init__(self, layout: Layout, edges: Ints) -> None:
        flows, places, self._row_of_hop = layout.shared(_rows)
        self._shared = (np.bincount(places, minlength=len(layout.places)) > 1).tolist()
        self._edges, self._totals = edges, np.zeros((len(flows), len(edges) - 1, 3))
        # Where cells come one by one, the earlier ones were sent while the last was still upstream.
        ports = np.array([place.element._cell_port(layout.timebase) is not None for place in layout.places])
        self._in_cells = ports[layout.hop_place] & ~layout.hop_gets_cells
        self._gaps = [place.element._idle_ticks(layout.timebase) for place in layout.places]

    def visited(self, place: int, packets: Visits) -> None:
        count_hops(
            packets,
            self._edges,
            self._row_of_hop,
            self._in_cells,
            _CELLS_BY_SIZE,
            self._gaps[place],
            self._shared[place],
            self._totals,
        )

    def totals(self) -> Floats:
        """By row, total and batch."""
        return self._totals[:, 1:-1].swapaxes(1, 2)


def hop_columns(layout: Layout, totals: Floats, sent: Floats) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Each flow and place, in the order of the path, with its columns. `totals` and `sent` are by group."""
    flows, places, _ = layout.shared(_rows)
    tick = 1 / layout.timebase.per_second
    for number, name in enumerate(layout.flows):
        rows = {int(places[row]): row for row in range(*np.searchsorted(flows, [number, number + 1]))}
        on_path = Counter(layout.paths[name])
        by_chance = any(layout.places[place].element.exits() for place in rows)
        for place in filter(rows.__contains__, dict.fromkeys([*on_path, *rows])):
            passed, inside, sending = totals[rows[place]]
            packets = sent[number] if by_chance else passed / on_path[place]
            visits = float(passed.sum() / packets.sum()) if packets.any() else None
            propagation = layout.places[place].delay
            parts = {
                "queued": np.maximum(inside - sending, 0),
                "sending": sending,
                "propagating": passed * propagation,
                "delay": inside + passed * propagation,
            }
            columns = {key: ticks * tick for key, ticks in parts.items()}
            yield number, place, {**columns, "passed": packets, "visits": visits}
