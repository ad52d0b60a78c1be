"""Bounds on a steady-state estimate: a backlog takes time to build and to drain, and some loss is certain."""

from collections import defaultdict
from typing import Any

import numpy as np

from predictors.qos.inputs import size_classes
from predictors.qos.network.arrivals import arriving
from predictors.qos.network.cumulants import MEAN, PEAK, VARIANCE, WINDOWS
from predictors.qos.network.learned import DELAY, LOSS, P99
from predictors.qos.network.solving import Solver
from predictors.qos.network.tables import ETHERNET, FIFO, LINK, POLICER
from traffic.compiled import Floats, Ints

_TIMES = (np.arange(200) + 0.5) / 200
_UNSEEN = 1e-6
"""The most loss from bursts above the peak of a source's sample."""


def rooms(solver: Solver) -> Floats:
    """The seconds of work that each node's drop-tail buffer holds; 0 for any other node."""
    hops, nodes, rates = solver.tables.hops, solver.tables.nodes, solver.datagram_rates()
    units = rates * hops["packets"] * np.where(nodes["in_bytes"][hops["node"]], hops["bytes"], 1)
    each = (solver.loads() + 1e-300) / (np.bincount(hops["node"], units, len(nodes)) + 1e-290)
    plain = (nodes["kind"] < ETHERNET) & (nodes["aqm"] == 0)
    return np.where(plain, nodes["room"] * np.where(nodes["cell"] > 0, nodes["cell"], each), 0.0)


def apply_bounds(solver: Solver) -> None:
    loads, sizes, backlogs = solver.loads(), rooms(solver), solver.network._backlogs
    for number, rows in solver.tables.at.items():
        if sizes[number]:
            _transient(solver, number, loads[number], sizes[number], backlogs.get(number, 0.0))
        _oversized(solver, number, rows)
        _in_phase(solver, number, rows)
        if service := getattr(solver.network.nodes[number].buffer, "service", None):
            values, shares = size_classes(service)
            order = np.argsort(values)
            _raise(solver, rows, P99, values[order][shares[order].cumsum() > 0.99][0])
        _full_buffer(solver, number, rows)
        _own_bursts(solver, number, rows)
        _never_full(solver, number, rows)
        _unsure(solver, number, rows, loads[number])


def _unsure(solver: Solver, number: int, rows: Ints, load: float) -> None:
    """Warn, and widen the ranges, where the estimates are known to be rough."""
    node, hops, lossy = (
        solver.network.nodes[number],
        solver.tables.hops[rows],
        solver.figures[rows, LOSS] > 1e-3,
    )
    routes = [solver.network.routes[route] for route in hops["route"].tolist()]
    if (lossy & (hops["in_step"] > 0)).any():
        text = "videos or traces start in step, so their bursts coincide and the flows' order decides which loses"
        _doubt(solver, number, [0, 0, 0.7, 0.7], text)
    if lossy.any() and any(returns(route.moves) for route in routes):
        _doubt(solver, number, 0.5, "packets that return to its finite buffer are treated as new arrivals")
    if node.aqm in ("codel", "fq_codel") and load > 1:
        text = (
            "under overload CoDel's delay rises and falls over many seconds, and may be several times as long"
        )
        _doubt(solver, number, [0.7, 0.7, 0, 0], text)
    service = node.buffer and node.buffer.service
    laws = [service] if service else [getattr(route.traffic.source, "size", None) for route in routes]
    if node.scheduler != "ps" and any(getattr(law, "variance", 0) == np.inf for law in laws):
        text = "packet sizes or service times have an infinite variance, so a few packets decide the result"
        _doubt(solver, number, [0.3, 0.4, 0.7, 0.7], text)


def returns(moves: Floats | None) -> bool:
    return moves is not None and bool(np.linalg.matrix_power(moves > 0, len(moves)).any())


def _doubt(solver: Solver, number: int, error: float | list[float], text: str | None = None) -> None:
    rows = solver.tables.at[number]
    solver.errors[rows] = np.maximum(solver.errors[rows], error)
    solver.doubts[number] += [text] if text else []


def _raise(solver: Solver, rows: Any, column: Any, least: Any) -> None:
    solver.figures[rows, column] = np.maximum(solver.figures[rows, column], least)


def _transient(solver: Solver, number: int, load: float, room: float, backlog: float) -> None:
    """Treat the backlog as a fluid, where filling or draining the buffer takes much of the duration."""
    rows, span, figures = solver.tables.at[number], solver.network.duration, solver.figures
    hops, node = solver.tables.hops[rows], solver.tables.nodes[number]
    own = hops["work"][:, MEAN] / hops["packets"] * node["servers"]
    path = np.clip(backlog + (load - 1) * span * _TIMES, 0, room)
    square = (hops["work"][:, MEAN] ** 2 + hops["work"][:, VARIANCE]) * (1 + node["service"][VARIANCE])
    # The mean of a reflected Brownian motion with no drift, over the run.
    wander = (
        2 / 3 * np.sqrt(2 / np.pi * (solver.datagram_rates()[rows] @ square) * (span + solver.network._age))
    )
    filling = load > 1 and np.mean(path < room) > 0.05 and path[-1] > wander
    if node["scheduler"] != FIFO:
        if (filling and np.isfinite(room)) or (load <= 1 and path.mean() > own.max()):
            _doubt(solver, number, 0.7, "its backlog builds or drains slowly, but a steady state is assumed")
    elif filling:
        lost = np.mean(path >= room)
        usual = np.average(path, weights=np.where(path >= room, 1 / load, 1))
        if np.isfinite(room) or load > 1.2 or number in solver.exact or backlog:
            figures[rows, DELAY] = np.hypot(usual, wander * (number in solver.exact)) + own * (1 - lost)
            figures[rows, P99] = np.minimum(path[-2] + wander, room) + own
        figures[rows, LOSS:] *= max(lost, 0.05 * np.exp(-(((room - path[-1]) / (3 * wander)) ** 2)))
        _raise(solver, rows, slice(LOSS, None), lost * (1 - 1 / load))
        _doubt(solver, number, min(0.05 + wander / usual, 0.7))
    elif load <= 1 and backlog:
        figures[rows, DELAY] += path.mean()
        _raise(solver, rows, P99, path[1] + own)
        _doubt(solver, number, 0.1 * path.mean() / figures[rows, DELAY].min())
    elif number in solver.exact and load > 0.9 and (figures[rows, DELAY] - own).max() > 1.5 * wander:
        figures[rows, DELAY], figures[rows, P99] = wander + own, np.minimum(3 * wander, room) + own
        _doubt(solver, number, 0.5, "at this load the queue would take longer than the run to settle")


def _full_buffer(solver: Solver, number: int, rows: Ints) -> None:
    """No packet waits longer at a FIFO link than a buffer of the largest packets takes to send."""
    hops, node = solver.tables.hops[rows], solver.tables.nodes[number]
    if node["kind"] == LINK and node["scheduler"] == FIFO and number not in solver.exact:
        each = (
            hops["work"][:, MEAN] / hops["packets"] / hops["bytes"] if node["in_bytes"] else hops["largest"]
        )
        solver.figures[rows, :LOSS] = np.minimum(solver.figures[rows, :LOSS], node["room"] * each.max())


def _own_bursts(solver: Solver, number: int, rows: Ints) -> None:
    """A burst at its first link loses at least what is neither sent while it lasts nor held."""
    hops, buffer = solver.tables.hops, solver.network.nodes[number].buffer
    if solver.tables.nodes["kind"][number] != LINK or not buffer or np.isinf(buffer.room):
        return
    for row in rows[(hops["upstream"][rows, 0] < 0) & (hops["packets"][rows] == 1)].tolist():
        route = hops["route"][row]
        if solver.network.routes[route].nodes[0] == number and hops["thinned"][row] == 1:
            for seconds, packets, sizes in solver.tables.profiles[route].bursts:
                excess = (packets - seconds / buffer.work(sizes)) / np.maximum(
                    seconds / solver.network.duration, 1
                )
                excess -= buffer.room / (sizes if buffer.unit == "bytes" else 1)
                _raise(solver, row, slice(LOSS, None), np.maximum(excess, 0).sum() / packets.sum())


def _never_full(solver: Solver, number: int, rows: Ints) -> None:
    """Sources with a peak lose next to nothing at their first link, if the backlog of all their peaks fits."""
    hops, node = solver.tables.hops[rows], solver.tables.nodes[number]
    plain = node["kind"] == LINK and not node["aqm"] and np.isinf(hops["room"]).all()
    if (
        plain
        and (hops["upstream"] < 0).all()
        and not hops["work"][:, VARIANCE].any()
        and solver.loads()[number] < 1
    ):
        peaks, windows = arriving(solver.tables, [rows], 0)[0, :, PEAK], WINDOWS[node["first"] : node["last"]]
        each = hops["work"][:, MEAN] / hops["packets"] / (hops["bytes"] if node["in_bytes"] else 1)
        if (peaks[1:] - windows[:-1]).max() + hops["largest"].max() < node["room"] * each.min():
            solver.figures[rows, LOSS:] = np.minimum(solver.figures[rows, LOSS:], _UNSEEN)


def _oversized(solver: Solver, number: int, rows: Ints) -> None:
    """A packet that is larger than the buffer or the policer's bucket never passes."""
    node, row = solver.network.nodes[number], solver.tables.nodes[number]
    most = row["room"] if row["in_bytes"] else np.inf
    if row["kind"] == POLICER and not row["cell"]:
        most = min(depth for _, depth in node.buckets) / 8
    for hop in rows.tolist() if np.isfinite(most) else ():
        route = solver.tables.hops["route"][hop]
        sizes, shares = solver.tables.profiles[route].sizes
        if share := shares @ (np.minimum(sizes, solver.network.routes[route].mtu or np.inf) > most):
            _raise(solver, hop, slice(LOSS, None), min(share, 1.0))
            _doubt(solver, number, 0.3, f"packets of over {most:,.0f} B never fit it")


def _in_phase(solver: Solver, number: int, rows: Ints) -> None:
    """Periodic packets that are sent at one instant queue in flow order, and the last ones overflow the buffer."""
    hops, node, ahead = solver.tables.hops, solver.tables.nodes[number], dict[Any, Floats]()
    frames_ahead: dict[Any, Any] = defaultdict(float)
    for row in np.sort(rows[(hops["period"][rows] > 0) & (hops["upstream"][rows, 0] < 0)]).tolist():
        hop, route = hops[row], solver.network.routes[hops["route"][row]]
        phase = getattr(route.traffic.source, "phase", None)
        instant = hop["period"], round((route._start + (phase or 0)) / hop["period"] % 1, 6) % 1
        copies = 1 if phase is None else route.traffic.count
        batch = copies * hop["rate"] * hop["period"]
        each = (
            hop["work"][MEAN] / node["cell"]
            if node["cell"]
            else hop["packets"] * (hop["bytes"] if node["in_bytes"] else 1)
        )
        work, held = ahead.get(instant, (0.0, 0.0))
        ahead[instant] = np.array([work + batch * hop["work"][MEAN], held + batch * each])
        frames, before = batch * each * solver.tables.profiles[hop["route"]].frames, frames_ahead[instant]
        frames_ahead[instant] = before + frames
        if not held and copies == 1:
            continue
        if (
            node["kind"] < ETHERNET
            and node["scheduler"] == FIFO
            and not getattr(route.traffic.source, "paced", 0)
        ):
            fits, part = np.clip((node["room"] - held) / each / batch, 0, 1), copies / route.traffic.count
            _raise(
                solver,
                row,
                slice(LOSS, None),
                part * np.sum(np.clip(before + frames - node["room"], 0, frames)) / np.sum(frames),
            )
            waits = (work + hop["work"][MEAN] * (batch * fits + 1) / 2) * (fits > 0)
            _raise(solver, row, DELAY, part * waits)
            _raise(solver, row, P99, (work + hop["work"][MEAN] * batch * fits) * (fits > 0))
            if fits == 1:
                continue
        if ahead[instant][1] > node["room"]:
            _doubt(
                solver,
                number,
                0.3,
                'periodic flows send in phase, and overflow it; phase = "random" spreads them',
            )
