"""The SimPy engine: it wires the components together in one Environment, and runs anything."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import simpy

from netsim.elements.base import Component
from netsim.elements.cells import Cell
from netsim.engines.injection import Injector
from netsim.engines.sending import Feeder, batches
from netsim.flow import Injected
from netsim.layout import Layout, Place
from netsim.records.clock import Clock
from netsim.records.visits import DISCARDED, HELD, PASSED, VISIT, Observer, Visits
from traffic.errors import InputError

_REPORT_EVERY = 4096


class _Router:
    """What an element's `out` is in a scenario: it passes each packet to the next leg of its own route."""

    def __init__(
        self, onward: list[int], keeps_cells: list[bool], entrances: list[Any], hearers: dict[int, Injector]
    ) -> None:
        self._hearers = hearers
        self._onward, self._keeps_cells, self._entrances = onward, keeps_cells, entrances

    def put(self, packet: Any) -> None:
        leg = packet.leg = self._onward[packet.leg]
        if leg >= 0:
            self._entrances[leg](packet)
        elif packet.sender in self._hearers:
            self._hearers[packet.sender].put(packet)

    def _wants(self, cell: Cell) -> bool:
        return self._keeps_cells[cell.leg]


class _Outlet:
    def __init__(self, owner: "_Watched", fate: int) -> None:
        self._owner, self._fate = owner, fate

    def put(self, packet: Any) -> None:
        self._owner.release(packet, self._fate)


class _Watched(Component):
    """Records the visits to a plug-in's component, which knows only `put`, `out` and `drops`."""

    def __init__(self, env: simpy.Environment, place: Place, inner: Any) -> None:
        super().__init__(env)
        self._place, self._inner = place, inner
        inner.out, inner.drops = _Outlet(self, PASSED), _Outlet(self, DISCARDED)
        self._inside: dict[int, tuple[Any, int, int]] = {}

    def put(self, packet: Any) -> None:
        self._inside[id(packet)] = packet, self._clock.now(), len(self._inside)
        self.received += 1
        self._inner.put(packet)

    def release(self, packet: Any, fate: int) -> None:
        if id(packet) not in self._inside:
            raise InputError(
                f"the element {self._place.name!r} handed on a packet that it did not hold; "
                "a plug-in passes each packet it was given to out.put or drops.put, once"
            )
        _, arrived, found = self._inside.pop(id(packet))
        now = self._clock.now()
        self._record(packet, now, arrived, 0, found, fate)
        if fate == PASSED:
            self._clock.at(now + self._place.delay, packet.rank, self._hand_on, packet)

    def _record_held(self, end: int) -> None:
        for packet, arrived, found in self._inside.values():
            self._record(packet, end, arrived, 0, found, HELD)


class SimpyRun:
    """One run, which its owner moves forward.

    The owner sends the packets of `Injected` flows, and of the flows named in `paced`, through `injectors`.
    """

    def __init__(
        self,
        layout: Layout,
        observers: Sequence[Observer],
        window: int | None = None,
        paced: Collection[str] = (),
    ) -> None:
        self.env = simpy.Environment()
        self._layout, self._observers = layout, observers
        self.clock = Clock(self.env, layout.timebase)
        self.components = [self._component(place) for place in layout.places]
        for number, component in enumerate(self.components):
            component._join_run(layout, number)
        self._unreported = 0
        self.injectors: dict[str, list[Injector]] = {name: [] for name in paced}
        """By flow and sender."""
        self._hearers: dict[int, Injector] = {}
        size = window or int(np.clip(2**16 // max(len(layout.senders), 1), 64, 2048))
        for sender in layout.senders:
            entrance = self.components[layout.leg_place[sender.first_leg]]
            hears = isinstance(sender.flow.source, Injected)
            if hears or sender.name in paced:
                injector = Injector(self.clock, layout, sender, observers, entrance.put, self._worked)
                self.injectors.setdefault(sender.name, []).append(injector)
                if hears:
                    self._hearers[sender.number] = injector
            else:
                records = self._tidily(batches(layout, sender, size, observers))
                Feeder(self.env, records, sender.label, sender.flow.station).out = entrance
        # A report takes time for each sender that announces its packets then.
        self._report_every = max(_REPORT_EVERY, min(32 * len(self._hearers), 2**18))
        self._wire()
        if layout.answers:
            from netsim.transport.transfers import start_transfers

            start_transfers(layout, self.clock, self.injectors, observers)

    def _component(self, place: Place) -> Component:
        made = place.element.component(self.env, place.streams)
        component = made if isinstance(made, Component) else _Watched(self.env, place, made)
        component._packet_log, component._cell_log = bytearray(), bytearray()
        return component

    def _wire(self) -> None:
        layout, puts = self._layout, [component.put for component in self.components]
        entrances = [puts[place] for place in layout.leg_place.tolist()]
        keeps_cells = layout.leg_keeps_cells.tolist()
        routers = [
            _Router(onward, keeps_cells, entrances, self._hearers) for onward in layout.leg_onward.T.tolist()
        ]
        heard = np.isin(layout.leg_sender, list(self._hearers))
        leads_on = set(layout.leg_place[(layout.leg_onward[:, 0] >= 0) | heard].tolist())
        for number, (place, component) in enumerate(zip(layout.places, self.components, strict=True)):
            # Deliveries are read from the visits, so a path's end needs no event unless a sender listens.
            component.out = routers[0] if number in leads_on else None
            if exits := place.element.exits():
                vars(component)["routes"] = dict(zip(exits, routers[1:], strict=False))

    def _tidily(self, stream: Iterator[tuple[Visits, int]]) -> Iterator[Visits]:
        """Pass on a sender's batches, and count their work."""
        for batch, work in stream:
            yield batch
            self._worked(work)

    def _worked(self, work: int) -> None:
        """Empty the logs after every so much work, which keeps memory flat."""
        self._unreported += work
        if self._unreported >= self._report_every:
            self.report(self.clock.now())

    def report(self, now: int) -> None:
        """Tell the observers of the visits so far."""
        self._unreported = 0
        for injector in chain.from_iterable(self.injectors.values()):
            injector.announce()
        for number, component in enumerate(self.components):
            logs = component._packet_log or bytearray(), component._cell_log or bytearray()
            if any(logs):
                component._packet_log, component._cell_log = bytearray(), bytearray()
                packets, cells = (np.frombuffer(log, VISIT) for log in logs)
                for observer in self._observers:
                    observer.visited(number, packets, cells)
        for observer in self._observers:
            observer.reached(now)

    def advance(self, until: int) -> None:
        """Run all that happens before tick `until`, and tell the observers."""
        self.clock.run_before(until)
        if until == self._layout.end:
            for component in self.components:
                component._record_held(until)
        self.report(until)


def run(layout: Layout, observers: Sequence[Observer], window: int | None = None) -> None:
    SimpyRun(layout, observers, window).advance(layout.end)
