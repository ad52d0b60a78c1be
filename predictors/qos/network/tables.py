"""A network as tables for kernels: a row for each hop of each route, and one for each node."""

import math
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from predictors.qos.inputs import Buffer, size_classes
from predictors.qos.network.cumulants import MEAN, PEAK, VARIANCE, WINDOWS
from predictors.qos.network.inputs import NetworkLoad, Node, Route
from predictors.qos.network.profiles import Profile, profile_of
from predictors.qos.network.propagation import propagation
from traffic.compiled import Array, Floats

DEPTH = 5
"""The number of upstream hops that are followed."""
KINDS = ("link", "atm", "queue", "ethernet", "shaper", "policer")
LINK, ATM, QUEUE, ETHERNET, SHAPER, POLICER = range(6)
SCHEDULERS = {"fifo": 0, "priority": 1, "wfq": 2, "virtual_clock": 2, "drr": 3, "lifo": 4, "ps": 5}
FIFO, PRIORITY, WFQ, DRR, LIFO, PS = range(6)
AQMS = {None: 0, "red": 1, "codel": 2, "fq_codel": 2, "pie": 3, "epd": 4, "ppd": 5}
_IP_HEADER = 20


def _record(integers: str, reals: str, **arrays: tuple[str, int]) -> np.dtype[Any]:
    scalars = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype([*scalars, *((name, kind, (length,)) for name, (kind, length) in arrays.items())])


HOP = _record(
    "route node profile spacing free_sizes queue own_queues gets_cells ecn in_step",
    "copies rate packets bytes weight rank room room_in_bytes period share thinned largest heavier",
    work=("f8", 5),
    upstream=("i8", DEPTH),
)
"""`work` has the cumulants and the peak of a datagram's seconds of the node's whole capacity. `share` is what is
left of the route's traffic, and `thinned` the probability that a packet comes this way. `gets_cells` counts the hops
upstream that have passed it on as cells."""
NODE = _record(
    "kind scheduler aqm push_out in_bytes first last reorders",
    "room level servers cell burst peak_rate peak_burst slot threshold threshold_in_bytes target steepness memory load "
    "jitter",
    service=("f8", 5),
)
"""`first` and `last` bound its windows. Bursts are in seconds of work, and a policer's depth is its `burst`. `jitter`
is the standard deviation of its line's delay."""


def _cumulants(values: Floats, shares: Floats) -> list[float]:
    mean = float(values @ shares)
    off = values - mean
    two, three, four = (float(off**power @ shares) for power in (2, 3, 4))
    order = np.argsort(values)
    return [mean, two, three, four - 3 * two**2, float(values[order][shares[order].cumsum() > 0.999][0])]


def _work(buffer: Buffer, least: float, sizes: tuple[Floats, Floats], mtu: int | None) -> tuple[Any, ...]:
    """A datagram's work, its packets, their mean size and the largest one's work. Packets are padded to `least`."""
    values, shares = sizes
    step = ((mtu or 2**40) - _IP_HEADER) // 8 * 8
    more = np.ceil(np.maximum(values - (mtu or 2**40), 0) / step)
    work = buffer.work(np.maximum(values - more * step, least)) + more * buffer.work(step + _IP_HEADER)
    packets = 1 + float(more @ shares)
    moments = _cumulants(work / buffer.servers, shares)
    largest = min(moments[-1], float(buffer.work(mtu or 2**40)) / buffer.servers)
    return moments, packets, float((values + _IP_HEADER * more) @ shares) / packets, largest


def _slot_bits(node: Node) -> float:
    assert node.buffer and node.buffer.rate
    return (node.kind == "ethernet") * (4096 if node.buffer.rate > 1e8 else 512)


def _node(row: Any, node: Node) -> None:
    buffer, keys = node.buffer, node.aqm_keys
    assert buffer
    row["kind"], row["scheduler"], row["aqm"] = (
        KINDS.index(node.kind),
        SCHEDULERS[node.scheduler],
        AQMS[node.aqm],
    )
    row["room"], row["level"], row["in_bytes"] = buffer.room, buffer.threshold, buffer.unit == "bytes"
    row["servers"], row["cell"], row["push_out"] = (
        buffer.servers,
        buffer.cell_time * buffer.atm,
        node.push_out,
    )
    row["service"], row["threshold"], row["target"] = [1, 0, 0, 0, 1], np.inf, keys.get("target", np.inf)
    if buffer.service:
        values, shares = size_classes(buffer.service)
        row["service"] = _cumulants(values / buffer.service.mean, shares)
    else:
        row["slot"] = _slot_bits(node) / (buffer.rate or 1.0)
    if node.buckets:
        (rate, depth), (peak, peak_depth) = node.buckets[0], node.buckets[-1]
        row["burst"], row["peak_rate"], row["peak_burst"] = depth / rate, peak / rate, peak_depth / rate
    if node.aqm == "red":
        low, high = keys["min_threshold"], keys["max_threshold"]
        row["threshold"], row["threshold_in_bytes"] = (low + high) / 2, keys["in_bytes"]
        row["steepness"], row["memory"] = (
            keys["max_probability"] * (high + low) / (high - low),
            1 / keys["weight"],
        )
    elif node.aqm:
        row["threshold"], row["memory"] = keys.get("threshold", np.inf), keys.get("interval", 0.0)


class Tables:
    """Hops are in the order of their routes. Nodes that hold no queue, or that are unknown, have none."""

    def __init__(self, network: NetworkLoad) -> None:
        self.network, self.nodes = network, np.zeros(len(network.nodes), NODE)
        self.profiles = [profile_of(route.traffic, network.duration) for route in network.routes]
        self.travel = propagation(network, self.profiles)
        self._curves: dict[int, tuple[int, Floats]] = {}
        self.of_route: list[list[int]] = []
        """The row of each of a route's hops, or -1."""
        self._queues: dict[tuple[Any, ...], int] = {}
        sizes = {id(profile.sizes[0]): profile.sizes for profile in self.profiles}
        self._work = lru_cache(None)(lambda buffer, least, key, mtu: _work(buffer, least, sizes[key], mtu))
        rows: list[tuple[Any, ...]] = []
        for number, (route, profile) in enumerate(zip(network.routes, self.profiles, strict=True)):
            self._add(rows, number, route, profile)
        self.hops: Array = np.array(rows, HOP)
        self.at = self._by_node()
        """For each node in use, its rows, with those together that come the same way."""
        for number, own in self.at.items():
            row = self.nodes[number]
            _node(row, network.nodes[number])
            unit = 2 * row["cell"] or (self.hops["work"][own, 0] / self.hops["packets"][own]).min()
            row["first"] = min(np.searchsorted(WINDOWS, unit / 3), len(WINDOWS) - 2)
            row["last"] = max(np.searchsorted(WINDOWS, network.duration), row["first"] + 2)
            self._keep_in_step(own)
        self.curves = np.array([curve for _, curve in self._curves.values()]).reshape(-1, len(WINDOWS), 5)

    def _number(self, curve: Floats) -> int:
        return self._curves.setdefault(id(curve), (len(self._curves), curve))[0]

    def _keep_in_step(self, rows: Array) -> None:
        """What flows in step have in common adds up as one burst, and each flow's curve takes its share of that."""
        hops, groups, shared = self.hops, defaultdict(list), dict[int, tuple[float, Floats]]()
        for row, route in zip(rows.tolist(), hops["route"][rows].tolist(), strict=True):
            for closeness, (key, curve) in enumerate(self.profiles[route].in_step):
                groups[closeness, key, self.network.routes[route]._start].append((row, curve))
        for key in sorted((key for key in groups if len(groups[key]) > 1), key=lambda key: key[0]):
            own = [row for row, _ in groups[key]]
            loads = hops["rate"][own] * hops["thinned"][own] * hops["work"][own, MEAN]
            shared |= {
                row: (times, curve)
                for (row, curve), times in zip(groups[key], loads.sum() / loads, strict=True)
            }
        curves = [curve for _, curve in self._curves.values()] if shared else []
        for row, (times, common) in shared.items():
            curve = curves[hops["profile"][row]].copy()
            curve[:, VARIANCE:PEAK] += (
                common[:, VARIANCE:PEAK] * (times ** np.arange(1, 4) - 1) / hops["copies"][row]
            )
            hops["profile"][row], hops["in_step"][row] = self._number(curve), True

    def _add(self, rows: list[tuple[Any, ...]], number: int, route: Route, profile: Profile) -> None:
        own: list[int] = []
        before: list[int] = []
        in_cells = 0
        for hop, place in enumerate(route.nodes):
            node = self.network.nodes[place]
            if hop and self.travel[place, 2]:
                line = self.nodes[route.nodes[hop - 1]]
                line["jitter"], line["reorders"] = self.travel[place, 2], node.scheduler != "fifo"
            if node.buffer is None or node.unknown or not profile.rate:
                own.append(-1)
                continue
            if (
                route.moves is not None
                and hop
                and not (route.moves[hop - 1, hop] == route.moves[:, hop].sum() == 1)
            ):
                before = []
            least = 0.0 if node.buffer.service else _slot_bits(node) / 8 - 18
            work, packets, size, largest = self._work(node.buffer, least, id(profile.sizes[0]), route.mtu)
            curve = self._number(
                profile.counted() if profile.counted and node.buffer.service else profile.curve
            )
            limit = node.class_buffers.get(route.traffic_class)
            queue, own_queues, weight = _queue(node, route)
            rows.append(
                (
                    *(number, place, curve, profile.spacing, profile.free_sizes),
                    *(self._queues.setdefault((place, queue), len(self._queues)), own_queues),
                    *(
                        in_cells * node.buffer.atm,
                        route.ecn,
                        False,
                        route.traffic.count,
                        profile.rate,
                        packets,
                        size,
                    ),
                    *(weight, route.traffic_class * (node.scheduler == "priority")),
                    *((limit.room, limit.unit == "bytes") if limit else (math.inf, False)),
                    *(profile.in_phase, 1.0, route.share, largest, profile.heavier, work),
                    (before + [-1] * DEPTH)[:DEPTH],
                )
            )
            own.append(len(rows) - 1)
            before, in_cells = [own[-1], *before], (in_cells + 1) * node.buffer.atm
        self.of_route.append(own)

    def _by_node(self) -> dict[int, Array]:
        nodes, upstream = self.hops["node"], self.hops["upstream"]
        ways, found = np.where(upstream < 0, -1, nodes[upstream]), defaultdict(list)
        for row in np.lexsort([*ways.T[::-1], nodes]).tolist():
            found[int(nodes[row])].append(row)
        return {node: np.array(rows) for node, rows in found.items()}


def _queue(node: Node, route: Route) -> tuple[Any, bool, float]:
    """The route's queue at a node: its identifier, whether each copy has its own, and its weight."""
    if node.kind == "ethernet":
        return route.station or id(route), route.station is None, 1.0
    if node.buckets:
        return id(route), True, 1.0
    if node.scheduler == "priority":
        return route.traffic_class, False, 1.0
    if node.class_weights is not None:
        return route.traffic_class, False, node.class_weights.get(route.traffic_class, 1.0)
    return (id(route), True, route.weight) if SCHEDULERS[node.scheduler] in (WFQ, DRR) else (None, False, 1.0)
