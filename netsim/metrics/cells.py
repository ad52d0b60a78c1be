"""The cell metrics of ATM ports, of cell policers, and of the flows that cross them."""

import numpy as np

from netsim.kernels.memory import record, whole
from netsim.layout import Layout
from netsim.metrics.counting import OVERFLOWING, add_span, add_value, bin_of, histograms
from netsim.metrics.histogram import Histogram
from netsim.records.visits import EMPTIES, FILLS, HELD, PASSED, STARTS_RUN, Visits
from traffic.compiled import Array, Floats, Ints, folded, lean_kernel
from traffic.ticks import NEVER

_HOP = record("flow makes_cells histogram run")
"""`histogram` is the flow's if its cells end there, and else -1. `run` is its current run of losses."""
_PORT = record("histogram in_order filling_wait overflows_until runs lost longest_run")
"""A cell that waits `filling_wait` fills a port that is `in_order` to its overflow level."""


class CellMeter:
    """Counts into the flows' `bins`. A policer's cells count as sent, and as lost, like a port's."""

    def __init__(self, layout: Layout, edges: Ints, batches: Ints, bins: Array) -> None:
        self._edges, self._batches, self._bins = edges, batches, bins
        lines = {
            number: line
            for number, element in enumerate(place.element for place in layout.places)
            if element.carries_cells and ((line := element._cell_port(layout.timebase)) or element._polices)
        }
        self._ports: dict[int, Array] = {}
        self._flow_rows: dict[int, int] = {}
        if not lines:
            return
        at_port = np.isin(layout.hop_place, list(lines))
        crossing = np.unique(layout.hop_flow[at_port])
        self._flow_rows = {flow: row for row, flow in enumerate(crossing.tolist())}
        self._hops = hops = np.zeros(len(at_port), _HOP)
        hops["flow"], hops["makes_cells"] = layout.hop_flow, at_port
        hops["makes_cells"][layout.hop_onward[at_port & layout.hop_keeps_cells, 0]] = False
        hops["histogram"] = np.where(layout.hop_keeps_cells, -1, np.searchsorted(crossing, layout.hop_flow))
        for row, (place, line) in enumerate(lines.items(), len(crossing)):
            port = self._ports[place] = np.zeros(1, _PORT)
            port["histogram"], port["in_order"] = row, not line or line.in_order
            port["filling_wait"] = min((line.overflow_level - 1) * line.cell_ticks, NEVER) if line else NEVER
        self._waits = histograms(len(crossing) + len(lines))

    def visited(self, place: int, cells: Visits, spans: Floats) -> None:
        if place in self._ports:
            _count(
                cells,
                self._edges,
                self._batches,
                self._hops,
                self._bins,
                spans,
                self._ports[place],
                *self._waits,
            )

    def _histogram(self, row: int) -> Histogram:
        counts, extremes = self._waits
        return Histogram.trimmed(counts[row], *extremes[row, :2].tolist())

    def flow_waits(self) -> dict[int, Histogram]:
        return {flow: self._histogram(row) for flow, row in self._flow_rows.items()}

    def port_waits(self) -> dict[int, Histogram]:
        return {place: self._histogram(port["histogram"][0]) for place, port in self._ports.items()}

    def loss_runs(self) -> dict[int, tuple[int, int, int]]:
        return {
            place: port[["runs", "lost", "longest_run"]].tolist()[0] for place, port in self._ports.items()
        }


@folded
def _step(spans: Floats, kind: int, edges: Ints, tick: int, at: int, sign: int) -> None:
    """Begin (1) or end (-1) a span at `tick`, in the bin `at`, as `add_span` would with both ends."""
    if at + 1 < spans.shape[1]:
        spans[kind, at, 0] += sign * (edges[at + 1] - tick)
        spans[kind, at + 1, 1] += sign


@lean_kernel
def _count(
    cells: Visits,
    edges: Ints,
    batch_of_bin: Ints,
    hops: Array,
    bins: Array,
    spans: Floats,
    ports: Array,
    histogram: Array,
    extremes: Ints,
) -> None:
    """`cells` are in order of arrival if the port is `in_order`. Else their `crossings` say what the order would."""
    port, end, came = ports[0], edges[-2], whole(0)
    for index in range(len(cells)):
        cell = cells[index]
        hop, arrived = hops[np.uint64(cell["hop"])], cell["arrived"]
        came = bin_of(edges, came, arrived)
        totals = bins[np.uint64(hop["flow"]), np.uint64(came)]
        totals["cells"] += hop["makes_cells"]
        if cell["crossings"] & FILLS:
            _step(spans, OVERFLOWING, edges, arrived, came, whole(1))
        if cell["crossings"] & EMPTIES:
            _step(spans, OVERFLOWING, edges, cell["time"], bin_of(edges, came, cell["time"]), whole(-1))
        if cell["fate"] == HELD:
            continue
        if cell["crossings"] & STARTS_RUN:
            hop["run"] = 0
        if cell["fate"] != PASSED:
            totals["cells_lost"] += 1
            if came:
                hop["run"] += 1
                port["runs"] += hop["run"] == 1
                port["lost"] += 1
                port["longest_run"] = max(port["longest_run"], hop["run"])
            continue
        if port["in_order"]:
            hop["run"], start, stop = (
                0,
                max(arrived, port["overflows_until"]),
                cell["time"] - port["filling_wait"],
            )
            if stop > start:
                add_span(
                    spans,
                    OVERFLOWING,
                    edges,
                    start,
                    bin_of(edges, came, start),
                    stop,
                    bin_of(edges, came, stop),
                )
                port["overflows_until"] = stop
        if came and cell["time"] < end:
            add_value(
                histogram,
                extremes,
                port["histogram"],
                batch_of_bin[came],
                cell["time"] - cell["busy"] - arrived,
            )
            if hop["histogram"] >= 0:
                add_value(histogram, extremes, hop["histogram"], batch_of_bin[came], cell["waited"])
