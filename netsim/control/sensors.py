"""Measuring signals as a run goes. Elements report visits ahead of time, so each waits here for its tick."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from netsim.control.signals import Signal
from netsim.engines.stepped import SteppedRun
from netsim.layout import Layout
from netsim.metrics.monitoring import Monitor
from netsim.records.visits import FIRST_DROP, PASSED, Visits
from traffic.compiled import Array, Floats, Ints, lean_kernel

if TYPE_CHECKING:
    from netsim.entities.monitor import EntityMonitor

# An event is a row of its tick, then what it adds to each total.
_SENT, _BITS_SENT, _PASSED, _DROPPED, _DELAY, _WORK = range(6)
"""Work is the bits that a flow delivered, or the ticks for which an element was busy."""
_COLUMNS = 7


class _Ledger:
    """Totals of the events that have happened, and the events that are yet to."""

    def __init__(self) -> None:
        self.totals = np.zeros(_COLUMNS - 1)
        self._events, self._count = np.empty((256, _COLUMNS), np.int64), 0

    def _room(self, more: int) -> Ints:
        if self._count + more > len(self._events):
            self._events = np.resize(self._events, (2 * (self._count + more), _COLUMNS))
        return self._events[self._count :]

    def enter_sent(self, packets: Visits) -> None:
        self._count += _sendings(packets, self._room(len(packets)))

    def enter_visits(self, visits: Visits, counted: Array, ends: Array, delay: int, of_flow: bool) -> None:
        self._count += _endings(visits, counted, ends, delay, of_flow, self._room(len(visits)))

    def settle(self, tick: int) -> None:
        self._count = _settle(self._events, self._count, tick, self.totals)


class Sensors:
    """The observer behind all of a run's controllers. Its totals never include the future."""

    def __init__(self, layout: Layout, signals: Iterable[Signal]) -> None:
        self._layout = layout
        self._ledgers = {(s.group, s.name): _Ledger() for s in signals if s.figure != "error"}
        self._of_sender = [self._ledgers.get(("flows", sender.name)) for sender in layout.senders]
        self._at_place: list[list[tuple[_Ledger, Array, bool]]] = [[] for _ in layout.places]
        self._ends, self._always = layout.hop_onward < 0, np.ones(layout.hop_onward.shape, bool)
        for (group, name), ledger in self._ledgers.items():
            of_flow = group == "flows"
            if of_flow:
                hops = layout.hop_flow == list(layout.flows).index(name)
            else:
                hops = layout.hop_place == layout.place_numbers[name]
            for place in np.unique(layout.hop_place[hops]).tolist():
                self._at_place[place].append((ledger, hops, of_flow))

    def sent(self, packets: Visits) -> None:
        if ledger := self._of_sender[packets["sender"][0]]:
            ledger.enter_sent(packets)

    def visited(self, place: int, packets: Visits, cells: Visits) -> None:
        here = self._layout.places[place]
        for ledger, hops, of_flow in self._at_place[place]:
            if of_flow:
                ledger.enter_visits(packets, hops, self._ends, here.delay, True)
            else:
                ledger.enter_visits(
                    cells if here.element.carries_cells else packets, hops, self._always, 0, False
                )

    def reached(self, tick: int) -> None:
        for ledger in self._ledgers.values():
            ledger.settle(tick)

    def totals(self, signal: Signal) -> list[float]:
        return self._ledgers[signal.group, signal.name].totals.tolist()


class Gauge:
    """One signal, from each reading to the next. A mean over nothing repeats the one before, at first 0."""

    def __init__(
        self,
        signal: Signal,
        layout: Layout,
        sensors: Sensors,
        run: SteppedRun,
        monitors: Mapping[int, Monitor],
    ) -> None:
        self._signal, self._sensors, self._per_second = signal, sensors, layout.timebase.per_second
        if signal.group == "network":
            number = layout.place_numbers[signal.name]
            self._received, self._element = partial(run.received, number), layout.places[number].element
        elif signal.figure == "error":
            self._monitor = cast("EntityMonitor", monitors[list(layout.flows).index(signal.name)])
        self._amount = self._weight = self._latest = 0.0

    def read(self, tick: int) -> float:
        """The figure since the last reading. The run has just reported up to `tick`."""
        if self._signal.figure == "occupancy":
            totals = self._sensors.totals(self._signal)
            return self._entered(totals) - totals[_PASSED] - totals[_DROPPED]
        amount, weight = self._sums(tick)
        if weight > self._weight:
            self._latest = (amount - self._amount) / (weight - self._weight)
        self._amount, self._weight = amount, weight
        return min(self._latest, 1.0) if self._signal.unit == "share" else self._latest

    def _entered(self, totals: list[float]) -> float:
        if self._signal.group == "flows":
            return totals[_SENT]
        # Some elements report a visit only when it ends.
        return self._received()

    def _sums(self, tick: int) -> tuple[float, float]:
        group, _, figure = self._signal
        if figure == "error":
            seen = self._monitor.so_far(tick)
            return seen["error"], seen["shown"]
        totals = self._sensors.totals(self._signal)
        if figure == "delay":
            return totals[_DELAY] / self._per_second, totals[_PASSED]
        if figure == "loss":
            return totals[_DROPPED], totals[_DROPPED] + totals[_PASSED]
        if group == "network":
            return totals[_WORK], tick * self._element.server_count()
        return totals[_BITS_SENT if figure == "load" else _WORK], tick / self._per_second


@lean_kernel
def _sendings(packets: Visits, events: Ints) -> int:
    for index in range(len(packets)):
        for column in range(_COLUMNS):
            events[index, column] = 0
        events[index, 0], events[index, 1 + _SENT] = packets[index]["created"], 1
        events[index, 1 + _BITS_SENT] = 8 * np.int64(packets[index]["size"])
    return len(packets)


@lean_kernel
def _endings(visits: Visits, counted: Array, ends: Array, delay: int, of_flow: bool, events: Ints) -> int:
    count = 0
    for index in range(len(visits)):
        visit = visits[index]
        passed = visit["fate"] == PASSED and ends[visit["hop"], visit["exit"]]
        if not counted[visit["hop"]] or not (passed or visit["fate"] >= FIRST_DROP):
            continue
        for column in range(_COLUMNS):
            events[count, column] = 0
        events[count, 0] = time = visit["time"] + (delay if passed else 0)
        events[count, 1 + (_PASSED if passed else _DROPPED)] = 1
        if passed:
            events[count, 1 + _DELAY] = time - (visit["created"] if of_flow else visit["arrived"])
        events[count, 1 + _WORK] = 8 * np.int64(visit["size"]) * passed if of_flow else visit["busy"]
        count += 1
    return count


@lean_kernel
def _settle(events: Ints, count: int, tick: int, totals: Floats) -> int:
    """Add the events before `tick` to `totals`, move the others to the front, and give their number."""
    kept = 0
    for index in range(count):
        if events[index, 0] < tick:
            for column in range(1, _COLUMNS):
                totals[column - 1] += events[index, column]
        else:
            for column in range(_COLUMNS):
                events[kept, column] = events[index, column]
            kept += 1
    return kept
