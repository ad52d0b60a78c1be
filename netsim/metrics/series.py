"""One replication's metrics over time, bin by bin."""

from collections.abc import Iterable

import numpy as np

from netsim.layout import Layout
from netsim.metrics import controls
from netsim.metrics.counting import BUSY, OCCUPIED
from netsim.metrics.meter import Tally, monitor_of
from traffic.compiled import Floats


def bin_centres(layout: Layout, tally: Tally) -> Floats:
    """In seconds."""
    return (tally.edges[:-1] + np.diff(tally.edges) / 2) * (1 / layout.timebase.per_second)


def series(layout: Layout, tally: Tally, elements: Iterable[str]) -> dict[str, dict[str, dict[str, Floats]]]:
    """By "flows", "network" or "controllers", then by name, then by metric."""
    tick, ticks = 1 / layout.timebase.per_second, np.diff(tally.edges).astype(float)

    def per(totals: Floats, counts: Floats) -> Floats:
        return np.divide(totals, counts, out=np.full(len(totals), np.nan), where=counts > 0)

    def place(number: int) -> dict[str, Floats]:
        totals, spans = tally.places[number], tally.spans[number]
        return {
            "offered": totals["bits"] / (ticks * tick),
            "utilization": np.minimum(
                spans[BUSY] / ticks / layout.places[number].element.server_count(), 1.0
            ),
            "occupancy_mean": spans[OCCUPIED] / ticks,
            "occupancy_max": np.maximum(totals["peak"], np.ceil(spans[OCCUPIED] / ticks - 1e-9)),
            "loss": per(totals["dropped"], totals["arrivals"]),
            "delay_mean": per(totals["delay"] * tick, totals["passed"]),
        }

    flows = {
        name: {
            "offered": totals["bits_sent"] / (ticks * tick),
            "throughput": totals["bits_out"] / (ticks * tick),
            "loss": per(totals["dropped"], totals["sent"]),
            "delay_mean": per(totals["delay"] * tick, totals["delivered"]),
        }
        for name, totals in zip(layout.flows, tally.flows, strict=True)
    }
    for number, (name, flow) in enumerate(layout.flows.items()):
        if monitor := monitor_of(flow.source):
            flows[name] |= monitor.series(tally.watched[number], ticks * tick)
    groups = {"flows": flows, "network": {name: place(layout.place_numbers[name]) for name in elements}}
    if tally.controlled:
        groups["controllers"] = {name: controls.series(own, ticks) for name, own in tally.controlled.items()}
    return groups
