"""The nets' inputs beyond the backlog estimates. Each is dimensionless and bounded, with a row for each hop."""

from typing import Any

import numpy as np

from predictors.qos.network.cumulants import GIVEN, MEAN, PEAK, POISSON, THIRD, VARIANCE
from predictors.qos.network.node_traffic import NodeTraffic, View
from predictors.qos.network.sharing import Shares
from predictors.qos.network.views import HIGH, USUAL, bounded_log
from traffic.compiled import Floats

_SPANS = np.array([0.25, 1, 4, 16, 64])
"""The windows in which the traffic is described, in buffers."""


def _columns(at: NodeTraffic, plain: list[Any], ratios: list[Any]) -> Floats:
    table = np.empty((len(plain) + len(ratios), len(at.hops)))
    for row, values in zip(table, [*plain, *ratios], strict=True):
        row[:] = values
    table[len(plain) :] = bounded_log(table[len(plain) :])
    return table.T


def _between(windows: Floats, spans: Floats) -> tuple[Any, Floats]:
    """For each span, the window below it and the part of the way to the next."""
    places = np.interp(np.log(spans), np.log(windows), np.arange(len(windows)))
    below = np.minimum(places.astype(int), len(windows) - 2)
    return below, (places - below)[..., None]


def rivals(at: NodeTraffic, seen: list[View], share: Shares) -> Floats:
    """How a hop stands to the others: those that come the same way, the other ranks, and the longest queue."""
    hops, loads, competing, single = at.hops, at.loads, seen[2].found, seen[3].found
    way = np.unique(np.where(at.comes, at.before["node"], -1), return_inverse=True)[1]
    same, bursts, there = (
        np.bincount(way, one)[way] for one in (loads, at.burstiness, at.rates * at.before["work"][:, MEAN])
    )
    speed, rank = np.where(at.comes, same / there, 1), np.unique(hops["rank"], return_inverse=True)[1]
    plain = [hops["spacing"] == POISSON, hops["spacing"] == GIVEN, hops["free_sizes"], hops["period"] > 0]
    plain += [at.comes, at.burstiness, bursts, same / loads.sum(), np.minimum(there, 1.5) * at.comes]
    plain += [np.arcsinh(20 * np.log(speed)).clip(-4, 4), np.isinf(at.node["room"])]
    plain += [np.minimum(loads, 2), np.minimum(at.load, 2)]
    for values in (at.burstiness, loads):
        upto = np.append(0, np.bincount(rank, values).cumsum())
        plain += [np.minimum(upto[rank], 2), np.minimum(upto[-1] - upto[rank + 1], 2)]
    ratios = [np.maximum(1 - plain[-1], 0.01), at.burstiness + 1e-3, speed, at.copies]
    ratios += [abs(1 - at.load / rate) + 0.01 for rate in (share.usual, share.backlogged)]
    for backlog in (single[:, HIGH], single[:, USUAL], competing[:, HIGH], at.load * at.packet):
        length = (backlog + 1e-3 * at.packet) / hops["weight"]
        ratios += [length / length.max() + 0.01]
    return _columns(at, plain, ratios)


def time_scales(at: NodeTraffic) -> Floats:
    """The deviation, skew and peak of a hop's rate and of the total, in windows from two packets to many buffers."""
    windows, hops, curves = at.windows, at.hops, np.concatenate([at.alone, at.total])
    below, part = _between(windows, np.append(min(at.room, 600 * at.packet) * _SPANS, 2 * at.packet))
    rows = np.array([below, below + 1])
    points, spans = curves[:, rows], windows[rows]
    variance = points[..., VARIANCE] + 1e-6 * points[..., MEAN] ** 2 + 1e-12 * spans**2
    skew, peak = np.arcsinh(points[..., THIRD] / variance**1.5), np.minimum(points[..., PEAK] / spans, 30)
    ends = np.stack([np.log(variance / spans**2) / 2, skew.clip(-4, 6), np.log(peak + 0.01)], axis=-1)
    shapes = (ends[:, 0] * (1 - part) + ends[:, 1] * part).reshape(len(curves), -1)
    ratios = [windows[-1] / at.room, windows[-1] / windows[at.at], windows[at.at] / at.packet]
    ratios += [
        at.room / at.packet,
        1 + hops["work"][:, VARIANCE] / hops["work"][:, MEAN] ** 2,
        hops["packets"],
    ]
    ratios += [
        hops["largest"] / at.room,
        hops["largest"] / at.packet,
        at.packet / (at.node["cell"] or at.packet),
    ]
    return np.column_stack([_columns(at, [], ratios), shapes[:-1], np.tile(shapes[-1], (len(hops), 1))])


def occupancy(at: NodeTraffic, seen: list[View], tails: Floats) -> Floats:
    """How full the buffer gets in its own unit, as small packets pile up behind large ones.

    It holds what has come during one wait: for the largest packet, for a usual or a high backlog, or the hop's own.
    """
    hops, node, everything = at.hops, at.node, seen[0].found[0]
    units = hops["packets"] * (hops["bytes"] if node["in_bytes"] else 1) / hops["work"][:, MEAN]
    fills = np.ones(len(hops)) / node["cell"] if node["cell"] else units
    fills /= min(node["room"], 1e4 * at.packet * fills.max()) or 1
    scales = fills[:, None] ** np.array([1, 2, 3])
    counts = at.alone[..., :3] * scales[:, None]
    total, longest = counts.sum(axis=0), hops["largest"].max() * node["servers"] * node["service"][PEAK]
    total[:, VARIANCE:] *= np.minimum(at.total[0, :, VARIANCE] / (at.apart + 1e-200), 1)[:, None] ** 0.5
    waits = np.append(longest + np.minimum([0, everything[USUAL], everything[HIGH]], at.room), tails)
    below, part = _between(at.windows, waits)
    common, each = total[below[:3]] * (1 - part[:3]) + total[below[:3] + 1] * part[:3], np.arange(len(hops))
    queues = at.by_queue(counts)
    own = queues[each, below[3:]] * (1 - part[3:]) + queues[each, below[3:] + 1] * part[3:]
    plain, ratios = [], [at.full_of_own / at.room, longest / at.room, fills.max() / fills]
    for mean, variance, third in (*common, own.T):
        spread = np.sqrt(np.maximum(variance, 1e-8))
        plain += [np.arcsinh((1 - mean) / spread).clip(-3, 4), np.arcsinh(third / spread**3).clip(-2, 5)]
        ratios += [mean + 0.01, spread + 0.01]
    held = counts[:, below[2]] + 1e-12
    plain += [held[:, column] / held[:, column].sum() for column in (MEAN, VARIANCE)]
    ratios += [0.01 + held[:, VARIANCE] / held[:, MEAN] / hops["copies"] ** 0.5]
    return _columns(at, plain, ratios)
