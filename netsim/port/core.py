"""A managed port's memory and compiled rules, as both engines drive them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from numba.extending import is_jitted

from netsim.elements.base import Capacity
from netsim.elements.line import Schedule
from netsim.elements.line_loss import Bursts
from netsim.port import serving
from netsim.port.rules import (
    CLASSES,
    ITEM,
    NOBODY,
    PORT,
    QUEUE,
    Aqm,
    AqmHooks,
    Hook,
    Record,
    Scheduler,
    Setting,
    State,
)
from netsim.port.serving import CIRCUIT, OUTSIDE, RANKING_COLUMNS, SERVER, Tables
from netsim.records.visits import HELD, PASSED, VISIT, Visits, join, no_visits
from traffic.compiled import Array, lean_kernel
from traffic.errors import InputError
from traffic.streams import Streams
from traffic.ticks import NEVER, Timebase

if TYPE_CHECKING:
    from netsim.layout import Layout

_STEADY = Schedule(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64), np.zeros(2, np.int64))


@dataclass(frozen=True)
class Design:
    """What an element asks of its port."""

    setting: Setting
    scheduler: Scheduler
    aqm: Aqm | None
    overhead: int = 0
    cell_ticks: int = 0
    overflow_level: int = NEVER
    line: Schedule | None = None
    """If the rate varies."""
    loss: float = 0.0
    bursts: Callable[[Streams], Bursts | None] = lambda streams: None

    @classmethod
    def of(cls, element: Any, timebase: Timebase, senders: tuple[tuple[int, float], ...] = ()) -> "Design":
        """That of a link or an ATM port."""
        rules = element.setting(timebase, senders), element.scheduler_in_force(), element.aqm
        if element.carries_cells:
            return cls(
                *rules, 0, element.cell_ticks(timebase), element.overflow_level or element.buffer.count
            )
        line = element.schedule(timebase)
        return cls(*rules, element.overhead, line=line, loss=element.independent_loss, bursts=element.bursts)

    @classmethod
    def in_run(cls, layout: "Layout", place: int) -> "Design":
        flows = (layout.senders[sender].flow for sender in layout.leg_sender[layout.leg_place == place])
        senders = tuple((flow.traffic_class, flow.weight) for flow in flows)
        return cls.of(layout.places[place].element, layout.timebase, senders)


@lean_kernel
def _let_pass(port: Record, items: Array, queues: Array, slot: int, state: State) -> int:
    return PASSED


@lean_kernel
def _keep_all(port: Record, items: Array, queues: Array, slot: int, state: State) -> int:
    return NOBODY


@cache
def _signature() -> Any:
    port, item, queue = map(numba.from_dtype, (PORT, ITEM, QUEUE))
    return numba.int64(port, item[::1], queue[::1], numba.int64, numba.typeof(State.of()))


@cache
def _compiled(hook: Hook) -> Any:
    """`hook` at the one signature that the port calls. A plain function is compiled here, with checks."""
    compiled: Any = hook if is_jitted(hook) else numba.njit(boundscheck=True)(hook)
    try:
        compiled.compile(_signature())
    except numba.NumbaError as error:
        lines = [line for line in str(error).splitlines() if line.strip() and "pipeline" not in line]
        raise InputError(
            f"Numba cannot compile the hook {hook.__name__}: {lines[0]}; "
            "a hook takes port, items, queues, slot and state, and returns a whole number"
        ) from error
    return compiled


@cache
def _entries() -> tuple[Any, Any]:
    """`bundle` and `serve`. They know the hooks by signature alone, so one compilation serves all rules."""
    hooks = numba.types.UniTuple(numba.types.FunctionType(_signature()), 6)
    parts = (*map(numba.typeof, (_tables(), _STEADY, State.of(), State.of())), hooks)
    bundled = numba.types.ListType(numba.types.Tuple(parts))
    kernels: Any = serving
    return (
        kernels.bundle.compile(parts),
        kernels.serve.compile((bundled, numba.typeof(no_visits()), numba.int64)),
    )


def _tables() -> Tables:
    return Tables(
        np.zeros(1, PORT), np.zeros(1, SERVER), np.zeros(0, CIRCUIT), np.zeros(CLASSES, QUEUE),
        np.zeros(0, ITEM), no_visits(), np.zeros((0, 2), np.int64),
        np.zeros((CLASSES, RANKING_COLUMNS), np.int64), np.zeros((CLASSES, 1)),
        no_visits(), no_visits(), np.zeros((0, 2), np.int64),
    )  # fmt: skip


def _grown(table: Array, rows: int) -> Array:
    """`table` with rows of zeros added, up to `rows`."""
    if len(table) >= rows:
        return table
    grown = np.zeros((rows, *table.shape[1:]), table.dtype)
    grown[: len(table)] = table
    return grown


class Core:
    """One port in one run. Say who comes by `introduce`, then `serve` the arrivals."""

    def __init__(self, design: Design, streams: Streams, slack: int = 0) -> None:
        setting, scheduler, aqm = design.setting, design.scheduler, design.aqm
        self._scheduler, self._line = scheduler, design.line or _STEADY
        self._states = [scheduler.state(setting), aqm.state(setting) if aqm else State.of()]
        push, pop, evict, dropped = scheduler.hooks()
        hooks = (push, pop, evict or _keep_all, dropped, *(aqm.hooks() if aqm else AqmHooks()))
        self._hooks = tuple(_compiled(hook or _let_pass) for hook in hooks)
        self._bundle, self._serve = _entries()
        self._bundled: Any = None
        self.tables = _tables()
        self.port, self.server = self.tables.port[0], self.tables.server[0]
        self.port["ticks_per_byte"] = 8 * setting.timebase.per_second / setting.rate
        server = self.server
        server["overhead"], server["cell_ticks"] = design.overhead, design.cell_ticks
        server["overflow_level"], server["slack"] = design.overflow_level, slack
        server["by_flow"], server["random"] = scheduler.queues_by() == "flow", streams.key("rules") % 2**64
        server["on_arrival"], server["on_dequeue"] = (hook is not None for hook in hooks[-2:])
        self.resize(Capacity(setting.most_count, setting.most_bytes))
        self.due = -1
        """The tick at which the line finishes what it is sending, or -1."""
        self._spare, self._in_cells = 0, setting.cells

    def resize(self, buffer: Capacity) -> None:
        self.server["most_count"], self.server["most_bytes"] = buffer.count, buffer.bytes

    def make_room(self, legs: int, senders: int) -> None:
        """Provide for legs numbered below `legs`, of which `senders` come to this port."""
        tables = self.tables
        self.tables = tables._replace(
            circuits=_grown(tables.circuits, legs),
            queues=_grown(tables.queues, senders),
            ranking=_grown(tables.ranking, senders),
            lengths=_grown(tables.lengths, senders),
        )
        self._states = [
            State(ints, floats, _grown(queue_ints, senders), _grown(queue_floats, senders))
            for ints, floats, queue_ints, queue_floats in self._states
        ]
        self._bundled = None

    def introduce(self, legs: Any, traffic_class: int, weight: float, ecn: bool) -> None:
        """Say what the packets on a leg, or an array of legs, are from now on."""
        circuits, scheduler = self.tables.circuits, self._scheduler
        circuits["queue"][legs] = traffic_class if scheduler.queues_by() == "class" else 0
        circuits["traffic_class"][legs], circuits["ecn"][legs] = traffic_class, ecn
        circuits["weight"][legs] = weight
        circuits["queue_weight"][legs] = scheduler.weight_of(traffic_class, weight)

    def introduce_all(self, layout: "Layout", place: int) -> None:
        """Introduce the flows that cross `place`."""
        legs = np.flatnonzero(layout.leg_place == place)
        self.make_room(len(layout.leg_place), len(legs))
        flows = list(layout.flows.values())
        for number in np.unique(layout.leg_flow[legs]).tolist():
            flow = flows[number]
            self.introduce(legs[layout.leg_flow[legs] == number], flow.traffic_class, flow.weight, flow.ecn)

    def _add_slots(self, count: int) -> None:
        tables, old = self.tables, len(self.tables.items)
        new = old + max(count, old)
        growing = ("items", "records", "slots", "packets", "cells", "serials")
        self.tables = tables._replace(**{name: _grown(getattr(tables, name), new) for name in growing})
        self.tables.items["previous"][old:] = OUTSIDE
        self.tables.slots[self._spare : self._spare + new - old, 0] = np.arange(old, new)[::-1]
        self.server["spare"] = self._spare = self._spare + new - old
        self._bundled = None

    def serve(self, arrivals: Visits, until: int) -> tuple[int, int]:
        """Run to just before tick `until`. Gives how many visits now stand in `tables.packets` and `.cells`."""
        if len(arrivals) > self._spare:
            self._add_slots(len(arrivals))
        if self._bundled is None:
            self._bundled = self._bundle(self.tables, self._line, *self._states, self._hooks)
        packets, cells, self.due = self._serve(self._bundled, arrivals, until)
        if packets < 0:
            raise InputError(
                f"the scheduler {self._scheduler.kind!r} named a slot that it may not; `pop` and `evict` give "
                "one that waits, and `pop` on atm the head of a queue, so that no cell overtakes another"
            )
        self._spare += (cells if self._in_cells else packets) - len(arrivals)
        return packets, cells

    def inside(self, end: int) -> Visits:
        """The visits of those still here at tick `end`: the one being sent, whose future is known, is first."""
        tables, server = self.tables, self.server
        waiting = np.flatnonzero(tables.items["previous"] >= NOBODY)
        slots = waiting[np.argsort(tables.items["serial"][waiting])]
        held = tables.records[slots]
        held["time"], held["fate"], held["marks"] = end, HELD, tables.items["marks"][slots]
        if not self.port["sending"]:
            return held
        sending = np.array([tables.records[server["slot"]]], VISIT)
        sending["time"], sending["busy"] = server["free_at"], server["free_at"] - server["started"]
        sending["marks"] = tables.items["marks"][server["slot"]]
        return join([sending, held])
