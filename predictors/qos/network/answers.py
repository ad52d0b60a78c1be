"""From per-hop predictions to those of nodes and whole routes, with ranges and warnings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from predictors.qos.base import Qos
from predictors.qos.network import estimates
from predictors.qos.network.bounds import apply_bounds, returns
from predictors.qos.network.cumulants import MEAN
from predictors.qos.network.inputs import NetworkQos, Node, Route
from predictors.qos.network.learned import CELL_LOSS, DELAY, LOSS, P99
from predictors.qos.network.solving import Solver
from traffic.compiled import Floats

# These are set on simulations that the fit has not seen: python -m benchmarks.validation.network_predictor calibrate
WIDTHS = np.array([2.0, 2.0, 2.0, 2.0])
"""The half-width of a range, in typical errors."""
TAIL_POWER = 1.6
"""The hops' excesses of p99 over the mean add up by this norm. It is 2 for independent hops, and 1 for equal ones."""
_LEAST_WIDTHS = np.array([0.01, 0.03, 0.03, 0.03])
_RARE, _HEAVIEST, _FEWEST_PLACES, _MOST_PLACES, _MOST_APART = 1e-5, 1.8, 2.0, 2000.0, 0.35


def answer(solver: Solver) -> NetworkQos:
    apply_bounds(solver)
    widths = np.where(solver.errors > 0, WIDTHS * np.hypot(solver.errors, solver.apart), 0.0) + _LEAST_WIDTHS
    widths[:, LOSS:] *= 1 + np.log(
        np.maximum(_RARE / np.maximum(solver.figures[:, LOSS:], 1e-300), 1)
    ) / 4 * (solver.errors[:, LOSS:] > 0)
    ends = []
    for factors in (np.exp(-widths), np.exp(np.minimum(widths, 60))):
        figures = solver.figures * factors
        figures[:, LOSS:] /= 1 - solver.figures[:, LOSS:] + figures[:, LOSS:]
        ends.append(figures)
    rates, loads = solver.datagram_rates(), solver.loads()
    nodes = [_of_node(solver, number, rates, float(load)) for number, load in enumerate(loads)]
    routes = [
        [_of_route(solver, number, one) for one in (solver.figures, *ends)]
        for number in range(len(solver.network.routes))
    ]
    return NetworkQos(
        [
            replace(qos, doubts=(own.doubt,) if own.doubt else ())
            for (qos, _, _), own in zip(routes, solver.tables.profiles, strict=True)
        ],
        nodes,
        [_widened(route, *ends) for route, ends in zip(solver.network.routes, routes, strict=True)],
        loads.tolist(),
    )


def _widened(route: Route, usual: Qos, low: Qos, high: Qos) -> tuple[Qos, Qos]:
    """A route's range. Even if its hops are exact, the p99 of their sum is not, least of all where packets return."""
    if (len(route.nodes) == 1 and route.moves is None) or not (usual.delay_p99 and usual.delay_mean):
        return low, high
    assert low.delay_p99 is not None and high.delay_p99 is not None
    tail = usual.delay_p99 - usual.delay_mean
    least, most = usual.delay_p99 - tail / 4, usual.delay_p99 + tail * (1 if returns(route.moves) else 0.1)
    return replace(low, delay_p99=min(low.delay_p99, least)), replace(
        high, delay_p99=max(high.delay_p99, most)
    )


def mixed_p99(
    means: Sequence[float] | Floats, p99s: Sequence[float] | Floats, weights: Sequence[float] | Floats
) -> float:
    """The p99 of a mixture of delay distributions, each with an exponential tail."""
    tails, shares = np.asarray(p99s), np.divide(weights, np.sum(weights))
    low, high, scales = (
        float(np.min(means)),
        float(tails.max()),
        np.maximum((tails - means) / 3.6, 1e-3 * tails + 1e-30),
    )
    for _ in range(20 * (len(tails) > 1 and math.isfinite(high))):
        middle = (low + high) / 2
        beyond = shares @ np.exp(np.minimum((tails - middle) / scales, math.log(100)))
        low, high = (middle, high) if beyond > 1 else (low, middle)
    return high


def _of_route(solver: Solver, number: int, figures: Floats) -> Qos:
    route, rows = solver.network.routes[number], solver.tables.of_route[number]
    nodes, travel = [solver.network.nodes[node] for node in route.nodes], solver.tables.travel[:, :2]
    if any(node.unknown for node in nodes) or not solver.tables.profiles[number].rate:
        return Qos()
    kept = cells_kept = mean = tail = 0.0
    power = (
        2
        if all(row < 0 or place in solver.exact for row, place in zip(rows, route.nodes, strict=True))
        else TAIL_POWER
    )
    for row, place, node in zip(rows, route.nodes, nodes, strict=True):
        (delay, p99, loss, cell_loss), (fixed, longest) = (
            figures[row].tolist() if row >= 0 else [0.0] * 4,
            travel[place].tolist(),
        )
        kept += math.log1p(-min(loss, 1 - 1e-12)) + math.log1p(-min(node.loss, 1 - 1e-12))
        cells_kept += math.log1p(-min(cell_loss, 1 - 1e-12)) * bool(node.buffer and node.buffer.atm)
        mean, tail = (
            mean + delay + fixed,
            tail + max(p99 - delay, 0) ** power + max(longest - fixed, 0) ** power,
        )
    loss, p99 = -math.expm1(kept), mean + tail ** (1 / power)
    if route.moves is not None:
        own = np.where(np.array(rows)[:, None] < 0, 0.0, figures[rows, :LOSS]) + travel[list(route.nodes)]
        loss, mean, p99 = _under_routing(route.moves, solver.losses(number, figures), own)
    cell_loss = -math.expm1(cells_kept) if any(node.kind == "atm" for node in nodes) else None
    if any(node.loss == 1 for node in nodes):
        return Qos(1.0, cell_loss)
    return Qos(abs(loss), cell_loss and abs(cell_loss), None, mean, max(p99, mean))


def _under_routing(moves: Floats, losses: Floats, delays: Floats) -> tuple[float, float, float]:
    """The loss, mean delay and p99 of a random walk. The p99 is that of a gamma distribution with its two moments."""
    onward = (1 - losses)[:, None] * moves
    visits = np.linalg.inv(np.eye(len(moves)) - onward)
    arrives = visits @ ((1 - losses) * np.maximum(1 - moves.sum(axis=1), 0))
    means, variances = delays[:, DELAY], ((delays[:, P99] - delays[:, DELAY]) / 3.6) ** 2
    first = visits @ (means * arrives)
    second = visits @ ((variances + means**2) * arrives + 2 * means * (onward @ first))
    mean = first[0] / max(arrives[0], 1e-300)
    variance = max(second[0] / max(arrives[0], 1e-300) - mean**2, 1e-6 * mean**2 + 1e-300)
    p99 = variance / (mean or 1) * special.gammainccinv(max(mean**2 / variance, 1e-3), 0.01)
    return min(float(visits[0] @ losses), 1.0), float(mean), float(p99)


def _of_node(solver: Solver, number: int, rates: Floats, load: float) -> Qos:
    if number not in solver.tables.at:
        return Qos()
    node, rows, exact = solver.network.nodes[number], solver.tables.at[number], solver.exact.get(number)
    assert node.buffer
    figures, hops = solver.figures[rows], solver.tables.hops[rows]
    packets, work = rates[rows] * hops["packets"], rates[rows] * hops["work"][:, MEAN]
    loss, cell_loss = (
        float(np.average(figures[:, LOSS], weights=packets)),
        float(np.average(figures[:, CELL_LOSS], weights=work)),
    )
    passed, busy = packets * (1 - figures[:, LOSS]) + 1e-30, min(load * (1 - cell_loss), 1.0)
    overflow = exact.overflow if exact else None
    if not exact and node.buffer.threshold < node.buffer.room:
        score = max(solver.rough[rows[0], estimates.AT_LEVEL], 0.0)
        overflow = busy * math.exp(-(score**2) / 2) / max(score, 1)
    elif not exact and math.isfinite(
        node.buffer.room
    ):  # a loss leaves the buffer full until the next departure
        overflow = min(
            loss * packets.sum() * (node.buffer.cell_time if node.buffer.atm else load / packets.sum()) / 2,
            busy,
        )
    return Qos(
        loss,
        cell_loss if node.buffer.atm else None,
        overflow,
        float(np.average(figures[:, DELAY], weights=passed)),
        mixed_p99(figures[:, DELAY], figures[:, P99], passed),
        busy,
        (*(exact.doubts if exact else ()), *_doubts(solver, node, number, loss)),
        exact.method if exact else "learned",
    )


def _doubts(solver: Solver, node: Node, number: int, loss: float) -> Iterator[str]:
    """Warnings on what lies outside the nets' training data."""
    rows = solver.tables.at[number]
    yield from solver.doubts[number]
    if number in solver.exact:
        return
    load, places = solver.rough[rows, estimates.LOAD].max(), solver.rough[rows, estimates.PLACES]
    bounded, unseen = not solver.lossless()[rows].all(), "outside the predictor's training range"
    if load >= 1 and not bounded:
        yield f"the load is {load:.3g} of the capacity, so the unbounded queue grows for as long as that lasts"
    elif load > _HEAVIEST:
        yield f"a load of {load:.3g} is {unseen}"
    if bounded and places.min() < _FEWEST_PLACES and not node.buckets:
        yield f"a buffer of under {_FEWEST_PLACES:g} packets is {unseen}"
    if (
        bounded
        and node.buffer
        and math.isfinite(node.buffer.room)
        and places.min() > _MOST_PLACES
        and loss > _RARE
    ):
        yield f"a buffer of {places.min():,.0f} packets is {unseen}"
    if node.aqm in ("red", "codel", "fq_codel", "pie") and solver.tables.hops["ecn"][rows].any():
        yield "ECN marks are treated as drops, so the real loss is lower and the real delay longer"
    if solver.apart[rows, DELAY].max() > _MOST_APART:
        yield f"this mixture of traffic is {unseen}, and its neural nets disagree"
