"""Queue nodes in the array engine. Nodes that feed each other in a cycle share one compiled event loop."""

from typing import TYPE_CHECKING, cast

import numpy as np

from netsim.elements.queue import Queue
from netsim.records.visits import BUFFER_FULL, VISIT, Pool, Visits, join, no_visits
from traffic.compiled import Array, Ints, inlined, lean_kernel
from traffic.ticks import NEVER

if TYPE_CHECKING:
    from netsim.layout import Layout

DRAWS = 4096
_NODE = np.dtype(
    [
        (name, np.int64)
        for name in (
            "first_server",
            "servers",
            "most",
            "most_bytes",
            "count",
            "bytes",
            "drawn",
            "head",
            "tail",
        )
    ]
)
DONE, OUTPUT_FULL = -1, -2


class NodesStage:
    def __init__(self, layout: "Layout", places: list[int]) -> None:
        queues = [cast(Queue, layout.places[place].element) for place in places]
        node_of_place = np.full(len(layout.places), -1)
        node_of_place[places] = range(len(places))
        self._node_of_leg, self._onward = node_of_place[layout.leg_place], layout.leg_onward
        self._nodes = np.zeros(len(places), _NODE)
        self._nodes["servers"] = [queue.servers for queue in queues]
        self._nodes["first_server"] = np.cumsum(self._nodes["servers"]) - self._nodes["servers"]
        self._nodes["most"] = [queue.buffer.count for queue in queues]
        self._nodes["most_bytes"] = [queue.buffer.bytes for queue in queues]
        self._free_at = np.zeros(self._nodes["servers"].sum(), np.int64)
        self._supplies = [
            queue.draws(layout.places[place].streams, layout.timebase, DRAWS)
            for queue, place in zip(queues, places, strict=True)
        ]
        self._draws = np.array([next(supply) for supply in self._supplies])
        self._pool = Pool()
        self._visits_each = 1.0
        self._agenda = np.empty((0, 2), np.int64)

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        pool, outputs = self._pool, []
        pool.reserve(len(arrivals))
        output = np.empty(int(len(arrivals) * self._visits_each) + 1024, VISIT)
        progress = np.zeros(2, np.int64)
        while True:
            stop = self._run(arrivals, until, output, progress)
            if stop >= 0:
                self._draws[stop, 0], self._draws[stop, 1] = next(self._supplies[stop])
                self._nodes["drawn"][stop] = 0
                continue
            outputs.append(output[: progress[1]])
            if stop == DONE:
                visits = join(outputs)
                self._visits_each = 1.1 * len(visits) / max(len(arrivals), 1024)
                return visits, no_visits()
            output, progress[1] = np.empty(2 * len(output), VISIT), 0

    def _run(self, arrivals: Visits, until: int, output: Visits, progress: Ints) -> int:
        pool = self._pool
        if len(self._agenda) < len(pool.records):
            self._agenda = np.resize(self._agenda, (len(pool.records), 2))
        return _run(
            arrivals, until, output, progress, self._nodes, self._free_at, self._draws, self._agenda,
            pool.records, pool.free, pool.spare, self._node_of_leg, self._onward,
        )  # fmt: skip

    def finish(self, end: int) -> tuple[Visits, Visits]:
        return self._pool.held(end), no_visits()


@inlined
def _precedes(key: int, slot: int, other_key: int, other_slot: int, packets: Visits) -> bool:
    if key != other_key:
        return key < other_key
    one, other = packets[slot], packets[other_slot]
    return one["sender"] < other["sender"] or (one["sender"] == other["sender"] and one["seq"] < other["seq"])


@inlined
def _sink(agenda: Ints, size: int, key: int, slot: int, packets: Visits) -> None:
    """Put an entry in place of the heap's top."""
    at, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += _precedes(
                agenda[child + 1, 0], agenda[child + 1, 1], agenda[child, 0], agenda[child, 1], packets
            )
        if _precedes(key, slot, agenda[child, 0], agenda[child, 1], packets):
            break
        agenda[at, 0], agenda[at, 1] = agenda[child, 0], agenda[child, 1]
        at, child = child, 2 * child + 1
    agenda[at, 0], agenda[at, 1] = key, slot


@inlined
def _raise(agenda: Ints, at: int, key: int, slot: int, packets: Visits) -> None:
    """Add an entry to a heap of `at` entries."""
    while at:
        parent = (at - 1) >> 1
        if not _precedes(key, slot, agenda[parent, 0], agenda[parent, 1], packets):
            break
        agenda[at, 0], agenda[at, 1] = agenda[parent, 0], agenda[parent, 1]
        at = parent
    agenda[at, 0], agenda[at, 1] = key, slot


@inlined
def _engage(free_at: Ints, first: int, servers: int, finish: int) -> None:
    """The server that is free soonest, at the top of its node's heap, is now busy until `finish`."""
    at, child = 0, 1
    while child < servers:
        if child + 1 < servers and free_at[first + child + 1] < free_at[first + child]:
            child += 1
        if finish <= free_at[first + child]:
            break
        free_at[first + at] = free_at[first + child]
        at, child = child, 2 * child + 1
    free_at[first + at] = finish


@lean_kernel
def _run(
    arrivals: Visits,
    until: int,
    output: Visits,
    progress: Ints,
    nodes: Array,
    free_at: Ints,
    draws: Ints,
    agenda: Ints,
    packets: Visits,
    free: Ints,
    spare: Ints,
    node_of_leg: Ints,
    onward: Ints,
) -> int:
    """Run until done, until `output` is full, or until a node, whose number is returned, needs more draws.

    `agenda` is a heap of the packets inside. A key is twice the tick at which the packet frees its place,
    and then one more for its moving on, so that all departures at a tick precede all arrivals.
    """
    taken, written, unused = progress[0], progress[1], spare[0]
    stop = DONE
    while stop == DONE:
        if written + 2 > len(output):
            stop = OUTPUT_FULL
            break
        size = len(packets) - unused
        outside = taken < len(arrivals)
        if outside:
            slot = free[unused - 1]
            packets[slot] = arrivals[taken]
            key = 2 * packets[slot]["time"] + 1
            outside = not size or _precedes(key, slot, agenda[0, 0], agenda[0, 1], packets)
        if outside:
            taken += 1
            unused -= 1
        else:
            if not size or agenda[0, 0] >= 2 * until:
                break
            key, slot = agenda[0, 0], agenda[0, 1]
            packet = packets[slot]
            if not key & 1:
                node = nodes[node_of_leg[packet["leg"]]]
                node["count"] -= 1
                node["bytes"] -= packet["size"]
                _sink(agenda, size, key + 1, slot, packets)
                continue
            size -= 1
            _sink(agenda, size, agenda[size, 0], agenda[size, 1], packets)
            output[written] = packet
            written += 1
            leg = onward[packet["leg"], packet["exit"]]
            if leg < 0 or node_of_leg[leg] < 0:
                free[unused] = slot
                unused += 1
                continue
            packet["leg"], packet["busy"], packet["exit"] = leg, 0, 0

        packet = packets[slot]
        number = node_of_leg[packet["leg"]]
        node, now = nodes[number], packet["time"]
        packet["arrived"], packet["found"] = now, node["count"]
        if node["count"] >= node["most"] or node["bytes"] + packet["size"] > node["most_bytes"]:
            packet["fate"] = BUFFER_FULL
            output[written] = packet
            written += 1
            free[unused] = slot
            unused += 1
            continue
        packet["busy"], packet["exit"] = draws[number, 0, node["drawn"]], draws[number, 1, node["drawn"]]
        packet["time"] = min(max(now, free_at[node["first_server"]]) + packet["busy"], NEVER)
        _engage(free_at, node["first_server"], node["servers"], packet["time"])
        _raise(agenda, size, 2 * packet["time"], slot, packets)
        node["count"] += 1
        node["bytes"] += packet["size"]
        node["drawn"] += 1
        if node["drawn"] == DRAWS:
            stop = number
    progress[0], progress[1], spare[0] = taken, written, unused
    return stop
