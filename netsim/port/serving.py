"""The managed port's events: a non-preemptive single server that asks its rules whom to admit and to send."""

from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from netsim.elements.line import Schedule, finish_tick, transmission_ticks
from netsim.port import heap
from netsim.port.rules import MARK, NOBODY, Record, State
from netsim.records.visits import (
    BUFFER_FULL,
    CONGESTED,
    EMPTIES,
    FILLS,
    NOT_A_CELL,
    PASSED,
    QUEUE_MANAGEMENT,
    STARTS_RUN,
    Visits,
)
from traffic.compiled import Array, Floats, Ints, folded, inlined, kernel, lean_kernel
from traffic.ticks import NEVER

CELL_BYTES = 53

_SERVER = (
    "most_count most_bytes overhead cell_ticks overflow_level by_flow slack on_arrival on_dequeue "
    "slot started free_at sent spare serial senders changed ranked packets cells broken"
)
SERVER = np.dtype([*((name, "q") for name in _SERVER.split()), ("random", "Q")])
"""What the port keeps from its rules. `packets` and `cells` count the visits that `serve` gives."""

_CIRCUIT = "queue traffic_class ecn number losing fate cells run_first run_last"
CIRCUIT = np.dtype([*((name, "q") for name in _CIRCUIT.split()), ("weight", "d"), ("queue_weight", "d")])
"""For each leg. `number` counts from 1. `losing` is the packet that has lost a cell, for the reason `fate`."""

_CHANGED, _IS_CHANGED = heap.INT_COLUMNS, heap.INT_COLUMNS + 1
RANKING_COLUMNS = heap.INT_COLUMNS + 2
_SPARE, _NUMBER = range(2)
OUTSIDE, _TAKEN = (
    NOBODY - 1,
    NOBODY - 2,
)  # the `previous` of an item that has not joined a queue, or has left it

_transmission_ticks = inlined(transmission_ticks)
_whole: Any = (
    np.int64
)  # spares compiling a function for each constant, and each width, that it is called with


class Tables(NamedTuple):
    """All that a port knows."""

    port: Array
    server: Array
    circuits: Array
    queues: Array
    items: Array
    records: Visits
    """The visit so far of the item in each slot."""
    slots: Ints
    """A stack of the spare slots; and for each slot, its cell's number among those of its circuit."""
    ranking: Ints
    """The heap of the longest queues, and a list of the queues that have changed since it was last read."""
    lengths: Floats
    packets: Visits
    cells: Visits
    serials: Ints
    """The `serial` of each of the `packets`, and of the `cells`."""


@inlined
def _draw(server: Record) -> float:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    server["random"] += np.uint64(0x9E3779B97F4A7C15)
    bits = server["random"]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@folded
def _fate(item: Record, verdict: int) -> int:
    if verdict != MARK:
        return verdict
    if not item["ecn"]:
        return QUEUE_MANAGEMENT
    item["marks"] |= CONGESTED
    return PASSED


@inlined
def _count(port: Record, server: Record, queue: Record, ranking: Ints, item: Record, step: int) -> None:
    port["count"] += step
    port["bytes"] += step * item["size"]
    queue["count"] += step
    queue["bytes"] += step * item["size"]
    if not ranking[item["queue"], _IS_CHANGED]:
        ranking[item["queue"], _IS_CHANGED], ranking[server["changed"], _CHANGED] = 1, item["queue"]
        server["changed"] += 1


@folded
def _unlink(port: Record, server: Record, items: Array, queues: Array, ranking: Ints, slot: int) -> bool:
    """Take `slot` out of its queue, unless a rule has named one that does not wait."""
    if not 0 <= slot < len(items) or items[slot]["previous"] < NOBODY:
        server["broken"] = 1
        return False
    item = items[slot]
    queue, before, behind = queues[item["queue"]], item["previous"], item["next"]
    if before == NOBODY:
        queue["head"] = behind
    else:
        items[before]["next"] = behind
    if behind == NOBODY:
        queue["tail"] = before
    else:
        items[behind]["previous"] = before
    item["previous"] = _TAKEN
    _count(port, server, queue, ranking, item, -1)
    return True


@lean_kernel
def _longest(server: Record, queues: Array, ranking: Ints, lengths: Floats) -> int:
    """The heap is brought up to date only here, so a port that never overflows does not pay for it."""
    size = server["ranked"]
    for index in range(server["changed"]):
        number = ranking[index, _CHANGED]
        queue, ranking[number, _IS_CHANGED] = queues[number], 0
        if queue["count"]:
            size = heap.put(ranking, lengths, 0, size, number, -queue["bytes"] / queue["weight"], number)
        else:
            size = heap.remove(ranking, lengths, 0, size, number)
    server["changed"], server["ranked"] = 0, size
    return heap.least(ranking, 0) if size else NOBODY


@folded
def _give_packet(tables: Tables, slot: int, time: int, busy: int, fate: int) -> None:
    server = tables.server[0]
    tables.packets[server["packets"]] = tables.records[slot]
    tables.serials[server["packets"], 0] = tables.items[slot]["serial"]
    packet = tables.packets[server["packets"]]
    packet["time"], packet["busy"], packet["fate"] = time, busy, fate
    packet["marks"] = tables.items[slot]["marks"]
    packet["cell"], packet["last"], packet["waited"], packet["collisions"] = NOT_A_CELL, 0, 0, 0
    server["packets"] += 1


@lean_kernel
def _spoil(tables: Tables, slot: int, fate: int) -> None:
    """If this cell ends a packet that is not yet counted as dropped, count it now."""
    record = tables.records[slot]
    if record["last"] and not record["spoiled"]:
        _give_packet(tables, slot, tables.port[0]["now"], _whole(0), fate)
        record["spoiled"] = 1


@lean_kernel
def _lose_cell(tables: Tables, slot: int, fate: int) -> None:
    """Tell the later cells of its packet, whether they wait here or are still to come."""
    items, records = tables.items, tables.records
    item, record, number = items[slot], records[slot], tables.slots[slot, _NUMBER]
    circuit = tables.circuits[record["leg"]]
    if circuit["run_last"] and number == circuit["run_last"] + 1:
        circuit["run_last"] = number
    elif number == circuit["run_first"] - 1:
        circuit["run_first"] = number
    else:
        circuit["run_first"] = circuit["run_last"] = number
        record["collisions"] |= STARTS_RUN
    _spoil(tables, slot, item["damaged"] or fate)
    if item["damaged"] or item["last"]:
        return
    behind = item["next"]
    while behind != NOBODY:
        if items[behind]["sender"] == item["sender"]:
            if records[behind]["seq"] != record["seq"] or items[behind]["damaged"]:
                return
            items[behind]["damaged"] = fate
        behind = items[behind]["next"]
    if circuit["losing"] <= record["seq"] or not circuit["fate"]:
        circuit["losing"], circuit["fate"] = record["seq"], fate


@lean_kernel
def _give_cell(tables: Tables, slot: int, busy: int, fate: int) -> None:
    port, server, item, record = tables.port[0], tables.server[0], tables.items[slot], tables.records[slot]
    if fate != PASSED:
        _lose_cell(tables, slot, fate)
    elif record["last"] and not record["spoiled"]:
        _give_packet(tables, slot, port["now"], busy, fate)
    if item["previous"] == _TAKEN and port["count"] + (port["sending"] > 0) == server["overflow_level"] - 1:
        record["collisions"] |= EMPTIES
    record["time"], record["busy"], record["fate"], record["marks"] = port["now"], busy, fate, item["marks"]
    tables.cells[server["cells"]] = record
    tables.serials[server["cells"], 1] = item["serial"]
    server["cells"] += 1


@folded
def _leave(tables: Tables, slot: int, busy: int, fate: int) -> None:
    """End the visit in `slot` now."""
    server = tables.server[0]
    if server["cell_ticks"]:
        _give_cell(tables, slot, busy, fate)
    else:
        _give_packet(tables, slot, tables.port[0]["now"], busy, fate)
    tables.slots[server["spare"], _SPARE] = slot
    server["spare"] += 1


@inlined
def _describe(tables: Tables, arrival: Record) -> int:
    """Give an arrival a slot, and its item."""
    server = tables.server[0]
    server["spare"] -= 1
    slot = int(tables.slots[server["spare"], _SPARE])
    tables.records[slot] = arrival
    item, circuit = tables.items[slot], tables.circuits[arrival["leg"]]
    if not circuit["number"]:
        server["senders"] += 1
        circuit["number"] = server["senders"]
    server["serial"] += 1
    item["arrived"], item["serial"], item["sender"] = arrival["time"], server["serial"], circuit["number"] - 1
    item["queue"] = item["sender"] if server["by_flow"] else circuit["queue"]
    item["traffic_class"], item["weight"], item["ecn"] = (
        circuit["traffic_class"],
        circuit["weight"],
        circuit["ecn"],
    )
    item["marks"], item["next"], item["previous"], item["verdict"] = arrival["marks"], NOBODY, OUTSIDE, PASSED
    item["size"], item["first"], item["last"], item["damaged"] = arrival["size"], 1, 1, 0
    if server["cell_ticks"]:
        item["size"], item["first"], item["last"] = CELL_BYTES, arrival["cell"] == 0, arrival["last"]
        item["damaged"] = circuit["fate"] if circuit["losing"] == arrival["seq"] else 0
        circuit["cells"] += 1
        tables.slots[slot, _NUMBER] = circuit["cells"]
    item["length"] = item["size"] + server["overhead"]
    tables.records[slot]["arrived"] = arrival["time"]
    tables.queues[item["queue"]]["weight"] = circuit["queue_weight"]
    return slot


@inlined
def _fits(server: Record, count: int, size: int) -> bool:
    return bool(count <= server["most_count"] and size <= server["most_bytes"])


@lean_kernel
def _serve(
    tables: Tables, line: Schedule, order: State, management: State, hooks: Any, arrivals: Visits, until: int
) -> None:
    push, pop, evict, dropped, on_arrival, on_dequeue = hooks
    port, server = tables.port[0], tables.server[0]
    items, queues, records, ranking = tables.items, tables.queues, tables.records, tables.ranking
    server["packets"] = server["cells"] = index = 0
    while not server["broken"]:
        more = index < len(arrivals)
        if port["sending"]:
            if server["free_at"] <= (arrivals[index]["time"] + server["slack"] if more else until - 1):
                slot = server["slot"]
                port["now"] = port["idle_since"] = server["free_at"]
                server["sent"] += items[slot]["length"]
                port["sending"], port["served"] = 0, server["sent"]
                _leave(tables, slot, port["now"] - server["started"], _whole(records[slot]["fate"]))
                continue
        elif port["count"]:
            port["chance"] = _draw(server)
            slot = pop(port, items, queues, NOBODY, order)
            if server["cell_ticks"] and 0 <= slot < len(items) and items[slot]["previous"] >= 0:
                server["broken"] = 1  # it could overtake a cell of its own circuit
            if server["broken"] or not _unlink(port, server, items, queues, ranking, slot):
                break
            item, now = items[slot], port["now"]
            fate = _fate(item, _whole(item["verdict"]))
            if fate == PASSED and server["on_dequeue"]:
                port["chance"] = _draw(server)
                fate = _fate(item, on_dequeue(port, items, queues, slot, management))
                if fate != PASSED:
                    dropped(port, items, queues, slot, order)
            if fate != PASSED:
                _leave(tables, slot, _whole(0), fate)
                continue
            if server["cell_ticks"]:
                finish = now + server["cell_ticks"]
                records[slot]["waited"] = min(records[slot]["waited"] + max(now - item["arrived"], 0), NEVER)
                if item["damaged"]:
                    _spoil(tables, slot, _whole(item["damaged"]))
            elif len(line.starts):
                # One that overtakes at the very tick of a trace's chance must not waste it for those that wait.
                since = -1 if port["count"] and item["arrived"] < now else item["arrived"]
                finish = finish_tick(
                    line.starts, line.ticks_per_byte, line.chances, line.spent, since, now, item["length"]
                )  # fmt: skip
            else:
                finish = now + _transmission_ticks(item["length"], port["ticks_per_byte"])
            server["slot"], server["started"], server["free_at"] = slot, now, min(finish, NEVER)
            port["sending"] = max(item["size"], 1)
            continue
        if not more:
            break

        slot = _describe(tables, arrivals[index])
        index += 1
        item, busy = items[slot], int(port["sending"] > 0)
        port["now"] = item["arrived"]
        if busy:
            done = max(port["now"] - server["started"], 0) / (server["free_at"] - server["started"])
            port["served"] = server["sent"] + done * items[server["slot"]]["length"]
        size = port["sending"] + item["size"]
        port["full"] = not _fits(server, port["count"] + busy + 1, port["bytes"] + size)
        fate = _whole(PASSED)
        if server["on_arrival"]:
            port["chance"] = _draw(server)
            fate = _fate(item, on_arrival(port, items, queues, slot, management))
        # Nobody is pushed out for one that could never fit, nor because the buffer has just shrunk.
        hopeful = _fits(server, busy + 1, size) and _fits(
            server, port["count"] + busy, port["bytes"] + port["sending"]
        )
        while fate == PASSED and not _fits(server, port["count"] + busy + 1, port["bytes"] + size):
            port["longest"] = _longest(server, queues, ranking, tables.lengths)
            port["lacking"] = port["bytes"] + size - server["most_bytes"]
            victim = evict(port, items, queues, slot, order) if hopeful else NOBODY
            if victim == NOBODY or not _unlink(port, server, items, queues, ranking, victim):
                fate = BUFFER_FULL
            else:
                _leave(tables, victim, _whole(0), _whole(BUFFER_FULL))
        records[slot]["found"] = port["count"] + busy
        if fate != PASSED:
            _leave(tables, slot, _whole(0), fate)
            continue
        if server["cell_ticks"]:
            if records[slot]["found"] == server["overflow_level"] - 1:
                records[slot]["collisions"] = FILLS
            # An eviction for this very cell may have taken another of its packet.
            circuit = tables.circuits[records[slot]["leg"]]
            if circuit["fate"] and circuit["losing"] == records[slot]["seq"]:
                item["damaged"] = circuit["fate"]
                _spoil(tables, slot, _whole(item["damaged"]))
        queue = queues[item["queue"]]
        if queue["count"]:
            item["previous"], items[queue["tail"]]["next"] = queue["tail"], slot
        else:
            item["previous"], queue["head"] = NOBODY, slot
        queue["tail"] = slot
        _count(port, server, queue, ranking, item, 1)
        push(port, items, queues, slot, order)


@kernel
def bundle(tables: Tables, line: Schedule, order: State, management: State, hooks: Any) -> Any:
    """A port as one object, which passes into `serve` far faster than its parts would."""
    whole = List()
    whole.append((tables, line, order, management, hooks))
    return whole


@kernel
def serve(bundled: Any, arrivals: Visits, until: int) -> tuple[int, int, int]:
    """Take `arrivals`, and go on to just before tick `until`.

    Gives how many packets have left (-1 if a rule is at fault), how many cells, and when the next will, or -1.
    """
    tables, line, order, management, hooks = bundled[0]
    _serve(tables, line, order, management, hooks, arrivals, until)
    server = tables.server[0]
    due = server["free_at"] if tables.port[0]["sending"] else -1
    return -1 if server["broken"] else server["packets"], server["cells"], due
