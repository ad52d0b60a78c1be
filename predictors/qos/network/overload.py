"""The loss that is certain where more work comes than a node can send or hold."""

import numpy as np

from predictors.qos.network.cumulants import MEAN, VARIANCE
from predictors.qos.network.learned import CELL_LOSS, LOSS
from predictors.qos.network.tables import POLICER, SHAPER, Tables
from traffic.compiled import Floats, Ints


def shed_overload(tables: Tables, number: int, loads: Floats, rooms: Floats, figures: Floats) -> None:
    """Raise the losses in `figures` until what passes fits. `loads` and `rooms` are for every hop."""
    rows, node = tables.at[number], tables.nodes[number]
    hops, left = tables.hops[rows], 1 + rooms[rows[0]] / tables.network.duration
    # Where the larger packets are dropped more often, fewer are.
    by_size = (hops["packets"] > 1) | bool(node["in_bytes"] or node["cell"] or node["kind"] == POLICER)
    sizes = 1 + hops["work"][:, VARIANCE] / hops["work"][:, MEAN] ** 2 * by_size
    offered = loads[rows] / (hops["copies"] if node["kind"] >= SHAPER else 1)
    if node["kind"] >= SHAPER:
        for own in np.arange(len(rows))[:, None]:
            _fit(figures, rows[own], offered[own], sizes[own], left)
        return
    for rank in np.unique(hops["rank"])[::-1]:
        own = hops["rank"] == rank
        left -= _fit(figures, rows[own], offered[own], sizes[own], max(left, 0))


def _fit(figures: Floats, rows: Ints, offered: Floats, sizes: Floats, capacity: float) -> float:
    """Raise the odds of loss by the least common factor at which the work fits, and return the work that passes."""
    losses = figures[rows, CELL_LOSS]
    odds = np.geomspace(1, 1e12, 2000)[:, None] * losses / (1 - losses + 1e-12)
    passed = (1 / (1 + odds * sizes)) @ offered
    if passed[0] > capacity and losses.any():
        least = odds[min(int((passed > capacity).sum()), len(odds) - 1)]
        figures[rows, LOSS:] = np.maximum(figures[rows, LOSS:], (least / (1 + least))[:, None])
    return min(float(passed[0]), capacity)
