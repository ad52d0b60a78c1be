"""Queue nodes in the array engine, where some serve out of turn: by priority, last first, or all at once.

A packet inside is in one skew heap (Sleator and Tarjan, 1986): of those that wait at its node, of those in
service there, or of those that have just left. A tournament among the nodes gives the next departure.
"""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from netsim.elements.queue import Queue, class_of_leg
from netsim.records.visits import BUFFER_FULL, HELD, VISIT, Pool, Visits, join, no_visits
from traffic.compiled import Array, Ints, inlined, lean_kernel
from traffic.ticks import NEVER

if TYPE_CHECKING:
    from netsim.layout import Layout

_DRAWS = 4096
_DISCIPLINES = ("fifo", "priority", "lifo", "ps")
_FIFO, _PRIORITY, _LIFO, _SHARING = range(4)
_NODE = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("discipline", "first_server", "servers", "most", "most_bytes", "count", "bytes", "drawn"),
            *("admitted", "waiting", "serving", "due", "updated", "attained", "oldest_server"),
        )
    ]
    + [("fraction", np.float64)]
)
_KEY, _TIE, _LEFT, _RIGHT = range(4)
_EMPTY = -1
_IDLE = NEVER + 1
_DONE, _OUTPUT_FULL = -1, -2


class OrderedNodesStage:
    def __init__(self, layout: "Layout", places: list[int]) -> None:
        queues = [cast(Queue, layout.places[place].element) for place in places]
        node_of_place = np.full(len(layout.places), -1)
        node_of_place[places] = range(len(places))
        self._node_of_leg, self._onward = node_of_place[layout.leg_place], layout.leg_onward
        self._class_of_leg = class_of_leg(layout)
        nodes = self._nodes = np.zeros(len(places), _NODE)
        nodes["discipline"] = [_DISCIPLINES.index(queue.discipline) for queue in queues]
        nodes["servers"] = [queue.servers for queue in queues]
        nodes["first_server"] = np.cumsum(nodes["servers"]) - nodes["servers"]
        nodes["most"] = [queue.buffer.count for queue in queues]
        nodes["most_bytes"] = [queue.buffer.bytes for queue in queues]
        nodes["drawn"], nodes["due"], nodes["waiting"], nodes["serving"] = _DRAWS, _IDLE, _EMPTY, _EMPTY
        self._busy_since = np.zeros(nodes["servers"].sum(), np.int64)
        self._winners = np.tile(np.arange(len(places)), 2)
        for match in range(len(places) - 1, 0, -1):
            self._winners[match] = self._winners[2 * match]
        self._supplies = [
            queue.draws(layout.places[place].streams, layout.timebase, _DRAWS)
            for queue, place in zip(queues, places, strict=True)
        ]
        self._draws = np.empty((len(places), 2, _DRAWS), np.int64)
        self._pool = Pool()
        self._heaps = np.empty((0, 4), np.int64)

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        pool, outputs = self._pool, []
        pool.reserve(len(arrivals))
        if len(self._heaps) < len(pool.records):
            self._heaps = np.resize(self._heaps, (len(pool.records), 4))
        output = np.empty(len(arrivals) * len(self._nodes) + 1024, VISIT)
        progress = np.array([0, 0, _EMPTY])
        while True:
            stop = _run(
                arrivals, until, output, progress, self._nodes, self._winners, self._busy_since, self._draws,
                self._heaps, pool.records, pool.free, pool.spare, self._node_of_leg, self._class_of_leg,
                self._onward,
            )  # fmt: skip
            if stop >= 0:
                self._draws[stop, 0], self._draws[stop, 1] = next(self._supplies[stop])
                self._nodes["drawn"][stop] = 0
                continue
            outputs.append(output[: progress[1]])
            if stop == _DONE:
                return join(outputs), no_visits()
            output, progress[1] = np.empty(2 * len(output), VISIT), 0

    def finish(self, end: int) -> tuple[Visits, Visits]:
        """Let the nodes run empty, routing nothing, which settles the servers' last busy spans."""
        self._onward = np.full_like(self._onward, -1)
        held, cells = self.advance(no_visits(), _IDLE)
        held["fate"], held["exit"] = HELD, 0
        return held, cells


@inlined
def _below(heaps: Ints, one: int, other: int) -> bool:
    if heaps[one, _KEY] != heaps[other, _KEY]:
        return bool(heaps[one, _KEY] < heaps[other, _KEY])
    return bool(heaps[one, _TIE] < heaps[other, _TIE])


@lean_kernel
def _meld(heaps: Ints, one: int, other: int) -> int:
    """The top of the heap that two make together."""
    if one == _EMPTY or other == _EMPTY:
        return max(one, other)
    if _below(heaps, other, one):
        one, other = other, one
    top = one
    while other != _EMPTY:
        child = heaps[one, _RIGHT]
        if child == _EMPTY or _below(heaps, other, child):
            child, other = other, child
        heaps[one, _RIGHT], heaps[one, _LEFT] = heaps[one, _LEFT], child
        one = child
    return top


@lean_kernel
def _with(heaps: Ints, top: int, slot: int, key: int, tie: int) -> int:
    heaps[slot, _KEY], heaps[slot, _TIE], heaps[slot, _LEFT], heaps[slot, _RIGHT] = key, tie, _EMPTY, _EMPTY
    return _meld(heaps, top, slot)


@lean_kernel
def _without(heaps: Ints, top: int) -> int:
    return _meld(heaps, heaps[top, _LEFT], heaps[top, _RIGHT])


@lean_kernel
def _share_out(node: Any, now: int) -> None:
    """Bring up to `now` the service that a packet would have had, had it been here since the node was empty."""
    if node["count"] > node["servers"]:
        gained = (now - node["updated"]) * (node["servers"] / node["count"]) + node["fraction"]
        node["attained"] += int(gained)
        node["fraction"] = gained - int(gained)
    elif node["count"]:
        node["attained"] += now - node["updated"]
    else:
        node["attained"], node["fraction"] = 0, 0.0
    node["updated"] = now


@lean_kernel
def _plan(nodes: Array, winners: Ints, heaps: Ints, number: int, soonest: int) -> None:
    """Work out a node's next departure, and replay its matches in the tournament."""
    node = nodes[number]
    if not node["count"]:
        node["due"] = _IDLE
    elif node["discipline"] != _SHARING:
        node["due"] = heaps[node["serving"], _KEY]
    else:
        left = heaps[node["serving"], _KEY] - node["attained"]
        if node["count"] > node["servers"]:
            left = int(min((left - node["fraction"]) * (node["count"] / node["servers"]) + 0.5, NEVER))
        node["due"] = min(max(node["updated"] + left, soonest), NEVER)
    match = (len(nodes) + number) >> 1
    while match:
        one, other = winners[2 * match], winners[2 * match + 1]
        winners[match] = one if nodes[one]["due"] <= nodes[other]["due"] else other
        match >>= 1


@lean_kernel
def _depart(node: Any, busy_since: Ints, heaps: Ints, packets: Visits) -> int:
    """Take out the packet that is due, and give its slot."""
    slot, now, servers = int(node["serving"]), node["due"], node["servers"]
    node["serving"] = _without(heaps, slot)
    packet = packets[slot]
    packet["time"] = now
    if node["discipline"] == _SHARING:
        _share_out(node, now)
        if node["attained"] < heaps[slot, _KEY]:
            node["attained"], node["fraction"] = heaps[slot, _KEY], 0.0
        server = node["first_server"] + node["oldest_server"]
        packet["busy"], busy_since[server] = now - busy_since[server], now
        node["oldest_server"] = (node["oldest_server"] + 1) % servers
    elif node["count"] > servers:
        chosen = node["waiting"]
        node["waiting"] = _without(heaps, chosen)
        finish = min(now + packets[chosen]["busy"], NEVER)
        node["serving"] = _with(heaps, node["serving"], chosen, finish, 0)
    node["count"] -= 1
    node["bytes"] -= packet["size"]
    return slot


@lean_kernel
def _admit(node: Any, busy_since: Ints, heaps: Ints, slot: int, now: int, work: int, rank: int) -> None:
    turn, servers, discipline = node["admitted"], node["servers"], node["discipline"]
    if discipline == _SHARING:
        _share_out(node, now)
        if node["count"] < servers:
            busy_since[node["first_server"] + (node["oldest_server"] + node["count"]) % servers] = now
        node["serving"] = _with(heaps, node["serving"], slot, node["attained"] + work, turn)
    elif node["count"] < servers:
        node["serving"] = _with(heaps, node["serving"], slot, min(now + work, NEVER), 0)
    else:
        key = -rank if discipline == _PRIORITY else -turn if discipline == _LIFO else 0
        node["waiting"] = _with(heaps, node["waiting"], slot, key, turn)
    node["admitted"] += 1
    node["count"] += 1


@lean_kernel
def _comes_first(one: Any, other: Any) -> bool:
    if one["time"] != other["time"]:
        return bool(one["time"] < other["time"])
    if one["sender"] != other["sender"]:
        return bool(one["sender"] < other["sender"])
    return bool(one["seq"] < other["seq"])


@lean_kernel
def _run(
    arrivals: Visits,
    until: int,
    output: Visits,
    progress: Ints,
    nodes: Array,
    winners: Ints,
    busy_since: Ints,
    draws: Ints,
    heaps: Ints,
    packets: Visits,
    free: Ints,
    spare: Ints,
    node_of_leg: Ints,
    class_of_leg: Ints,
    onward: Ints,
) -> int:
    """Run until done, until `output` is full, or until a node, whose number is returned, needs more draws.

    All departures at a tick precede all arrivals, so those that have left gather in the heap `moving`.
    """
    taken, written, moving, unused = progress[0], progress[1], progress[2], spare[0]
    stop = _DONE
    for number in range(len(nodes)):
        if nodes[number]["drawn"] == _DRAWS:
            stop = number
    while stop == _DONE:
        if written + 2 > len(output):
            stop = _OUTPUT_FULL
            break
        outside = taken < len(arrivals) and (
            moving == _EMPTY or _comes_first(arrivals[taken], packets[moving])
        )
        now = until - 1
        if outside:
            now = arrivals[taken]["time"]
        elif moving != _EMPTY:
            now = packets[moving]["time"]
        number = winners[1]
        due = nodes[number]["due"]
        if due <= now:
            slot = _depart(nodes[number], busy_since, heaps, packets)
            _plan(nodes, winners, heaps, number, due)
            moving = _with(heaps, moving, slot, packets[slot]["sender"], packets[slot]["seq"])
            continue
        if outside:
            unused -= 1
            slot = free[unused]
            packets[slot] = arrivals[taken]
            taken += 1
        elif moving == _EMPTY:
            break
        else:
            slot, moving = moving, _without(heaps, moving)
            packet = packets[slot]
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
        node = nodes[number]
        packet["arrived"], packet["found"] = now, node["count"]
        if node["count"] >= node["most"] or node["bytes"] + packet["size"] > node["most_bytes"]:
            packet["fate"] = BUFFER_FULL
            output[written] = packet
            written += 1
            free[unused] = slot
            unused += 1
            continue
        packet["busy"], packet["exit"] = draws[number, 0, node["drawn"]], draws[number, 1, node["drawn"]]
        _admit(node, busy_since, heaps, slot, now, packet["busy"], class_of_leg[packet["leg"]])
        _plan(nodes, winners, heaps, number, now + 1)
        node["bytes"] += packet["size"]
        node["drawn"] += 1
        if node["drawn"] == _DRAWS:
            stop = number
    progress[0], progress[1], progress[2], spare[0] = taken, written, moving, unused
    return stop
