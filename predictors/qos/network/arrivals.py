"""The cumulant curve of the traffic arriving at a node, after upstream links and token buckets have smoothed it."""

import math
from typing import Any

import numpy as np

from predictors.qos.network.cumulants import (
    FOURTH,
    GIVEN,
    MEAN,
    PEAK,
    THIRD,
    VARIANCE,
    WINDOWS,
    compound,
    count_packets,
    smooth,
)
from predictors.qos.network.tables import DEPTH, QUEUE, SHAPER, Tables
from traffic.compiled import Array, Floats, Ints, lean_kernel, subroutine


def arriving(tables: Tables, groups: list[Ints], depths: int) -> Floats:
    """A curve for each group of hops at one node, in the order of `Tables.at`. It follows `depths` hops upstream."""
    node = tables.nodes[tables.hops["node"][groups[0][0]]]
    curves = np.zeros((len(groups), node["last"] - node["first"], 5))
    scratch = np.zeros((DEPTH + 1, *curves.shape[1:])), np.zeros(DEPTH + 1, np.int64), np.zeros((2, 5))
    ends = np.cumsum([0, *map(len, groups)])
    _arriving(
        curves, np.concatenate(groups), ends, tables.hops, tables.nodes, tables.curves, depths, *scratch
    )
    return curves


@subroutine
def _add_sent(curve: Floats, hop: Any, profile: Floats, point: Floats, kept: Floats) -> None:
    thinned = min(hop["thinned"], 1.0)
    kept[MEAN], kept[VARIANCE], kept[PEAK] = thinned, thinned * (1 - thinned), 1.0
    kept[THIRD], kept[FOURTH] = kept[VARIANCE] * (1 - 2 * thinned), kept[VARIANCE] * (1 - 6 * kept[VARIANCE])
    rate = hop["rate"] * hop["share"] * hop["thinned"] / thinned
    for row in range(len(curve)):
        count_packets(point, profile[row], rate, hop["spacing"])
        if thinned < 1:
            compound(point, kept, 1.0)
        # Where the bytes are paced, a size matters only in a window that holds a single packet.
        alone = min(1 / (point[MEAN] + point[VARIANCE] / point[MEAN]), 1.0) * (hop["spacing"] != GIVEN)
        compound(point, hop["work"], 1.0 if hop["free_sizes"] else alone)
        for column in range(5):
            curve[row, column] += hop["copies"] * point[column]


@subroutine
def _scale(point: Floats, factor: float) -> None:
    for column in range(5):
        point[column] *= factor


@subroutine
def _jitter(point: Floats, part: float, bunch: float, unit: float, reorders: int) -> None:
    """Add the effect of a random delay, in whose standard deviation the work `bunch` comes.

    Packets that overtake come at random. Those that may not come in exponential bunches, of which a long window
    gains one and loses one. `part` rises from 0 to 1 with the window.
    """
    if reorders:
        for column in range(VARIANCE, PEAK):
            point[column] = max(point[column], bunch * part * unit**column)
        point[PEAK] += unit + 4 * math.sqrt(bunch * part * unit)
    else:
        point[VARIANCE] += 2 * bunch**2 * part
        point[THIRD] += 6 * bunch**3 * part * (1 - part)
        point[FOURTH] += 12 * bunch**4 * part * (2 - part)
        point[PEAK] += 10 * bunch


@subroutine
def _pass(curve: Floats, hops: Array, members: Ints, depth: int, nodes: Array, poisson: Floats) -> None:
    """Smooth the curve of `members` by the node that they all crossed `depth` hops before."""
    here, line = nodes[hops[members[0]]["node"]], nodes[hops[hops[members[0]]["upstream"][depth]]["node"]]
    work = work_there = packets = square = spread = largest = copies = 0.0
    in_cells = True
    for index in range(len(members)):
        hop = hops[members[index]]
        own, there = hop["work"], hops[hop["upstream"][depth]]["work"]
        rate = hop["copies"] * hop["rate"] * hop["share"] * hop["thinned"]
        work, work_there = work + rate * own[MEAN], work_there + rate * there[MEAN]
        packets, copies = packets + rate * hop["packets"], copies + hop["copies"]
        square += rate * (own[MEAN] ** 2 + own[VARIANCE]) / hop["packets"]
        spread += rate * (there[MEAN] ** 2 + there[VARIANCE]) / hop["packets"]
        largest = max(largest, hop["largest"])
        in_cells = in_cells and hop["gets_cells"] > depth
    speed, unit = work / work_there, here["cell"] if in_cells else (square / work + largest) / 2
    largest = here["cell"] if in_cells else largest
    # Service times that do not follow the work here leave the line's output as random as Poisson arrivals.
    noise = line["service"][VARIANCE] + (line["kind"] == QUEUE) * (square * packets / work**2 - 1)
    noise += (here["kind"] == QUEUE) * (spread * packets / work_there**2 - 1)
    noise, others = min(noise, 2.0), max(min(line["load"], 1.0) * speed - work, 0.0)
    for row in range(len(curve)):
        point, window = curve[row], WINDOWS[here["first"] + row]
        if line["kind"] >= SHAPER:
            most = speed * min(window + line["burst"], line["peak_rate"] * window + line["peak_burst"])
            _scale(point, 1 / copies)
            smooth(point, most, 0.0, unit)
            point[PEAK] = min(point[PEAK], max(most, largest))
            _scale(point, copies)
            continue
        most = speed * window + unit * (line["servers"] - 0.6)
        smooth(point, most, others * window, unit)
        point[PEAK] = min(
            point[PEAK], speed * window * (1 + 3 * noise) + largest * (line["servers"] + 6 * noise)
        )
        if noise > 1e-3:
            for column in range(PEAK):
                poisson[column] = work * window * unit**column
            smooth(poisson, most, others * window, unit)
            for column in range(VARIANCE, PEAK):
                point[column] += noise * (work * window * unit**column - poisson[column])
            point[VARIANCE] = max(point[VARIANCE], 0.0)
        if line["jitter"]:
            _jitter(
                point, 1 - math.exp(-window / line["jitter"]), work * line["jitter"], unit, line["reorders"]
            )


@subroutine
def _came_by(hops: Array, member: int, depth: int) -> int:
    row = hops[member]["upstream"][depth]
    return int(hops[row]["node"]) if row >= 0 else -1


@subroutine
def _move(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        for column in range(5):
            target[row, column] += source[row, column]
            source[row, column] = 0.0


@subroutine
def _with_service(curve: Floats, law: Floats, mean: float, work: Floats) -> None:
    """Add the variability of random service times to a curve that assumes their mean."""
    for row in range(len(curve)):
        for column in range(5):
            unit = mean ** (column % PEAK + 1)
            curve[row, column], work[column] = curve[row, column] / unit, law[column] * unit
        compound(curve[row], work, 1.0)


@lean_kernel
def _arriving(
    curves: Floats,
    members: Ints,
    ends: Ints,
    hops: Array,
    nodes: Array,
    profiles: Floats,
    depths: int,
    merging: Floats,
    since: Ints,
    points: Floats,
) -> None:
    """Walk the tree of upstream paths. `merging` holds the open branch at each depth, which began at `since`."""
    node = nodes[hops[members[0]]["node"]]
    for group in range(len(curves)):
        for index in range(ends[group], ends[group + 1]):
            member, shared = members[index], 0
            hop = hops[member]
            _add_sent(merging[depths], hop, profiles[hop["profile"], node["first"] :], points[0], points[1])
            while index + 1 < ends[group + 1] and shared < depths:
                if _came_by(hops, member, shared) != _came_by(hops, members[index + 1], shared):
                    break
                shared += 1
            for depth in range(depths, shared, -1):
                if _came_by(hops, member, depth - 1) >= 0:
                    _pass(
                        merging[depth], hops, members[since[depth] : index + 1], depth - 1, nodes, points[0]
                    )
                _move(merging[depth], merging[depth - 1])
                since[depth] = index + 1
        _move(merging[0], curves[group])
        if node["service"][VARIANCE]:
            hop = hops[members[0]]
            _with_service(curves[group], node["service"], hop["work"][MEAN] / hop["packets"], points[0])
