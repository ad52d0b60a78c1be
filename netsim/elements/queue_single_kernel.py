"""Queue nodes of one first-come, first-served server, whose packets leave in order and so need no heap."""

from typing import TYPE_CHECKING, cast

import numpy as np

from netsim.elements.base import Foreseeing
from netsim.elements.line import Waiting, send_in_order
from netsim.elements.queue import Queue
from netsim.elements.queue_kernel import DONE, DRAWS, OUTPUT_FULL, NodesStage
from netsim.records.visits import BUFFER_FULL, HELD, Visits, no_visits
from traffic.compiled import Array, Ints, inlined, lean_kernel
from traffic.ticks import NEVER

if TYPE_CHECKING:
    from netsim.layout import Layout

MOST_NODES = 48
"""Beyond this, a heap finds the next event sooner than a scan."""

_IDLE = NEVER + 1
_NO_CHANCES = np.empty(0)


class LoneServerStage(Foreseeing):
    """A node to which no packet returns: a line whose sending times are drawn."""

    def __init__(self, layout: "Layout", place: int) -> None:
        queue = cast(Queue, layout.places[place].element)
        self._buffer, self._end, self._waiting = queue.buffer, layout.end, Waiting()
        self._supply = queue.draws(layout.places[place].streams, layout.timebase, DRAWS)
        self._draws = np.empty((2, 0), np.int64)

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        waiting, buffer = self._waiting, self._buffer
        waiting.reserve(len(arrivals), buffer.count)
        if (missing := len(arrivals) - self._draws.shape[1]) > 0:
            fresh = (next(self._supply) for _ in range(0, missing, DRAWS))
            self._draws = np.hstack((self._draws, *fresh))
        draws = np.ascontiguousarray(self._draws[:, : len(arrivals)])
        used = send_in_order(
            arrivals,
            waiting.ring,
            waiting.state,
            0.0,
            0,
            buffer.count,
            buffer.bytes,
            _NO_CHANCES,
            0.0,
            None,
            draws,
        )
        self._draws = self._draws[:, used:]
        if waiting.free_at() >= self._end:
            held = arrivals["time"] >= self._end
            arrivals["fate"][held], arrivals["exit"][held] = HELD, 0
        return arrivals, no_visits()


class SingleServersStage(NodesStage):
    """Nodes that feed each other: each keeps its packets in a list, and only the first can be the next event."""

    def __init__(self, layout: "Layout", places: list[int]) -> None:
        super().__init__(layout, places)
        self._due = np.full(len(places) + 1, _IDLE)

    def _run(self, arrivals: Visits, until: int, output: Visits, progress: Ints) -> int:
        pool = self._pool
        return _circulate(
            arrivals, until, output, progress, self._nodes, self._free_at, self._draws, self._due,
            pool.records, pool.links, pool.free, pool.spare, self._node_of_leg, self._onward,
        )  # fmt: skip


@inlined
def _first_of_tied(due: Ints, now: int, nodes: Array, packets: Visits, arrivals: Visits, taken: int) -> int:
    chosen, sender, seq = -1, NEVER, NEVER
    for number in range(len(due)):
        if due[number] == now:
            packet = packets[nodes[number]["head"]] if number < len(nodes) else arrivals[taken]
            if packet["sender"] < sender or (packet["sender"] == sender and packet["seq"] < seq):
                chosen, sender, seq = number, packet["sender"], packet["seq"]
    return chosen


@lean_kernel
def _circulate(
    arrivals: Visits,
    until: int,
    output: Visits,
    progress: Ints,
    nodes: Array,
    free_at: Ints,
    draws: Ints,
    due: Ints,
    packets: Visits,
    links: Ints,
    free: Ints,
    spare: Ints,
    node_of_leg: Ints,
    onward: Ints,
) -> int:
    """As queue_kernel's loop. `due` holds each node's next departure, and last the next arrival from outside."""
    taken, written, unused = progress[0], progress[1], spare[0]
    outside, stop = len(nodes), DONE
    due[outside] = arrivals[taken]["time"] if taken < len(arrivals) else _IDLE
    while stop == DONE:
        if written + 2 > len(output):
            stop = OUTPUT_FULL
            break
        now, runner_up, source = _IDLE, _IDLE, 0
        for number in range(len(due)):
            tick = due[number]
            source += (number - source) & -int(np.int64(tick < now))  # a branch here could not be predicted
            now, runner_up = min(now, tick), min(runner_up, max(now, tick))
        if now >= until:
            break
        if runner_up == now:
            source = _first_of_tied(due, now, nodes, packets, arrivals, taken)

        if source == outside:
            unused -= 1
            slot = np.uint64(free[np.uint64(unused)])
            packets[slot] = arrivals[np.uint64(taken)]
            taken += 1
            due[outside] = arrivals[np.uint64(taken)]["time"] if taken < len(arrivals) else _IDLE
            leg = np.int64(packets[slot]["leg"])
        else:
            node = nodes[np.uint64(source)]
            slot = np.uint64(node["head"])
            packet = packets[slot]
            node["head"] = links[slot]
            node["count"] -= 1
            node["bytes"] -= packet["size"]
            due[np.uint64(source)] = max(
                packets[np.uint64(links[slot])]["time"], _IDLE * (node["count"] == 0)
            )
            output[np.uint64(written)] = packet
            written += 1
            leg = onward[np.uint64(packet["leg"]), np.uint64(packet["exit"])]
            if leg < 0 or node_of_leg[np.uint64(leg)] < 0:
                free[np.uint64(unused)] = slot
                unused += 1
                continue

        packet, at = packets[slot], np.uint64(node_of_leg[np.uint64(leg)])
        node = nodes[at]
        count, held_bytes = node["count"], node["bytes"]
        if due[at] == now:  # departures come first
            count, held_bytes = count - 1, held_bytes - packets[node["head"]]["size"]
        packet["leg"], packet["arrived"], packet["found"] = leg, now, count
        if count >= node["most"] or held_bytes + packet["size"] > node["most_bytes"]:
            packet["fate"], packet["busy"], packet["exit"] = BUFFER_FULL, 0, 0
            output[written] = packet
            written += 1
            free[unused] = slot
            unused += 1
            continue
        drawn = np.uint64(node["drawn"])
        packet["busy"], packet["exit"] = draws[at, 0, drawn], draws[at, 1, drawn]
        packet["time"] = free_at[at] = min(max(now, free_at[at]) + packet["busy"], NEVER)
        empty, own = -np.int64(node["count"] == 0), np.int64(slot)
        links[slot] = links[np.uint64(node["tail"] + ((own - node["tail"]) & empty))] = own
        node["head"] += (own - node["head"]) & empty
        node["tail"], due[at] = own, min(due[at], packet["time"])
        node["count"] += 1
        node["bytes"] += packet["size"]
        node["drawn"] += 1
        if node["drawn"] == DRAWS:
            stop = int(np.int64(at))
    progress[0], progress[1], spare[0] = taken, written, unused
    return stop
