"""Rough queueing estimates for each hop, and the inputs from which the learned correction improves on them."""

import numpy as np

from predictors.qos.network import features
from predictors.qos.network import views as of_view
from predictors.qos.network.cumulants import MEAN, POISSON, VARIANCE
from predictors.qos.network.node_traffic import NodeTraffic
from predictors.qos.network.tables import ATM, ETHERNET, PRIORITY, QUEUE, SHAPER, Tables
from predictors.qos.network.views import HELD, HIGH, as_inputs, bounded_log
from traffic.compiled import Floats

MEAN_DELAY, TAIL_DELAY, LOG_LOSS, SERVICE, AT_LEVEL, LOAD, PLACES = range(7)
"""The first columns: rough estimates, and values to compare with the training range."""
ROOM, PACKET, WORK, BURSTINESS, FIRST_INPUT = range(7, 12)
"""The buffer and a packet in seconds, the hop's load and its share of the variance, and then the nets' inputs."""


def estimate(tables: Tables, number: int, depths: int) -> Floats:
    """A row for each hop at one node, in the order of `Tables.at`."""
    at = NodeTraffic(tables, number, depths)
    node, hops, work, (seen, share) = at.node, at.hops, at.loads.sum(), at.views()
    apiece, (everything, _, competing, single) = node["kind"] >= SHAPER, seen
    packet = hops["work"][:, MEAN] / hops["packets"]
    service = np.where(hops["gets_cells"], node["cell"], packet * node["servers"])
    square = at.rates @ ((hops["work"][:, MEAN] ** 2 + hops["work"][:, VARIANCE]) / hops["packets"])
    residual = node["cell"] or square / work * (1 + node["service"][VARIANCE])
    blocked, load = min(work, 1) * residual / 2 * (not apiece), at.load if apiece else work
    rough = np.minimum(competing.found[:, [HELD, HIGH]].T / competing.rate, at.own_room / share.usual)
    if apiece:
        at_peak = (single.found[:, [HELD, HIGH]].T - node["peak_burst"]) / single.rate
        rough = np.maximum(np.maximum(rough - node["burst"], at_peak), 0.05 * rough)
    elif at.stations > 1 and node["scheduler"] != PRIORITY:
        alone = np.maximum(single.found[:, [HELD, HIGH]].T / single.rate, blocked)
        rough = np.minimum(np.sqrt(rough * alone), 3 * alone)
    unit, near = (
        service / 2 + blocked / 2 + rough[0] * 0.7,
        min(np.searchsorted(at.windows, 2 * at.packet), len(at.windows) - 1),
    )
    rarest = np.max(np.broadcast_arrays(*(view.found[:, of_view.LOG_LOSS] for view in seen)), axis=0)
    if (
        not apiece and node["kind"] != ETHERNET
    ):  # a shared buffer loses nothing unless all the traffic fills it
        shared = np.maximum(everything.found[:, of_view.LOG_LOSS], seen[1].found[:, of_view.LOG_LOSS])
        rarest = np.where(at.own_room < 0.999 * at.room, rarest, shared)
    first = [
        unit,
        unit + rough[1],
        rarest,
        service * (not apiece),
        everything.found[:, of_view.SCORE_OF_LEVEL],
    ]
    first += [load, at.own_room / at.packet, at.room, at.packet, at.loads, at.burstiness]
    flags = [0.0] * 18
    flags[node["kind"]] = flags[6 + node["scheduler"]] = flags[12 + node["aqm"]] = 1.0
    flags[6], flags[12] = node["cell"] > 0, node["push_out"]
    plain = [np.minimum(load, 2), np.minimum(at.load / share.backlogged, 3), share.part, node["in_bytes"]]
    plain += [min(node["service"][VARIANCE], 4), min(node["steepness"], 2), hops["gets_cells"] > 0]
    plain += [at.loads @ (hops["spacing"] == POISSON) / work, at.loads @ at.comes / work, at.load_before]
    plain += [np.minimum(at.before["work"][:, MEAN] / hops["work"][:, MEAN], 3) * at.comes]
    ratios = [abs(1 - load) + 0.01, at.loads / work, at.load / work, *share[:3], at.stations, hops["copies"]]
    ratios += [work**2 / (at.load**2 * at.copies)[at.firsts].sum(), service / unit, blocked / unit + 0.01]
    ratios += [1 + rough[1] / unit, at.own_room / unit, at.own_room / at.packet, at.room / at.own_room]
    ratios += [
        at.limit / at.own_room,
        packet / at.packet,
        residual / packet,
        1 + 10 * node["slot"] / at.packet,
    ]
    ratios += [node["servers"], 1 + node["burst"] / unit, np.maximum(hops["share"], 0.1) ** at.comes]
    ratios += [1 + node["memory"] * (at.packet if node["steepness"] else 1) / at.room]
    ratios += [
        0.01 + at.total[0, row, VARIANCE] / (at.raw[0, row, VARIANCE] + 1e-200) for row in (near, at.at)
    ]
    ratios += [0.02 + at.alone[:, 0, VARIANCE] / at.alone[:, 0, MEAN] / packet]
    ratios += [1 + batch / unit for batch in at.in_phase()]
    table = np.empty((len(first) + len(flags) + len(plain) + len(ratios), len(hops)))
    for row, values in zip(table, [*first, *flags, *plain, *ratios], strict=True):
        row[:] = values
    table[-len(ratios) :] = bounded_log(table[-len(ratios) :])
    viewed = (as_inputs(*view, unit) for view in seen)
    more = (
        features.rivals(at, seen, share),
        features.time_scales(at),
        features.occupancy(at, seen, unit + rough[1]),
    )
    return np.column_stack([table.T, *viewed, *more])


def from_upstream(tables: Tables, rough: Floats, depths: int) -> Floats:
    """Further inputs for every hop: how long its packets have waited, where, and in what bunches they then come."""
    hops, unit = tables.hops, rough[:, MEAN_DELAY]
    before = np.where(np.arange(hops["upstream"].shape[1]) < depths, hops["upstream"], -1)
    came, nodes = before >= 0, tables.nodes[hops["node"][before]]
    last, places, work = before[:, 0], hops["node"], rough[:, WORK]
    mean, tail = (
        (rough[before, column] - rough[before, SERVICE]).clip(0) * came for column in (MEAN_DELAY, TAIL_DELAY)
    )
    own = [np.log1p(waits / unit).clip(max=9) for waits in (mean[:, 0], mean.sum(1), tail[:, 0], tail.max(1))]
    own += [
        (rough[before, LOG_LOSS].clip(-9, 0) + 9)[:, 0] * came[:, 0],
        (rough[before, LOAD].clip(max=1.5) * came).max(1),
    ]
    kinds = [(nodes["kind"][:, 0] == kind) & came[:, 0] for kind in (ATM, QUEUE, ETHERNET)]
    kinds += [((nodes["kind"] >= SHAPER) & came).any(1), (nodes["scheduler"][:, 0] > 0) & came[:, 0]]
    averages = [
        np.bincount(places, work * one)[places] / np.bincount(places, work)[places]
        for one in (own[1], own[3], *kinds[1:3])
    ]
    ratios = [rough[last, column] / rough[:, column] for column in (ROOM, PACKET, MEAN_DELAY)]
    ratios += [1 + 300 * np.maximum(1 - hops["share"] / hops["share"][last], 0)]
    for waits in (tail[:, 0], tail.max(1), 100 * (nodes["slot"] * came).max(1)):
        bunch = 30 * work * waits / rough[:, ROOM]
        ratios += [1 + bunch, 1 + np.bincount(places, bunch)[places]]
    for jitter in (nodes["jitter"] * came * (nodes["reorders"] == flag) for flag in (0, 1)):
        bunch = np.bincount(places, work * jitter.max(1))[places]
        ratios += [
            1 + work * jitter[:, 0] / rough[:, PACKET],
            1 + bunch / rough[:, PACKET],
            1 + 30 * bunch / rough[:, ROOM],
        ]
    logs = bounded_log(np.array(ratios))
    logs[:4] *= came[:, 0]
    return np.column_stack([*own, *kinds, *averages, *logs])
