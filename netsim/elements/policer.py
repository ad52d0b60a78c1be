"""The policers that a flow's contract sets up. They take no time: each packet or cell is passed, marked or dropped."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import simpy

from netsim.elements.base import Component, Element, Foreseeing, Stage
from netsim.elements.cells import Cell, CellComponent, packets_among, segment
from netsim.elements.terms import Terms
from netsim.kernels.buckets import cost, judge, police
from netsim.records.visits import PASSED, POLICED, Visits, no_visits
from traffic.compiled import Ints, lean_kernel
from traffic.streams import Streams

if TYPE_CHECKING:
    from netsim.layout import Layout


class Policer(Element):
    """Holds each copy of a flow to `terms`, packet by packet."""

    kind: ClassVar[str] = "policer"
    compiled: ClassVar[bool] = True
    terms: Terms

    def _drops_early(self) -> bool:
        return bool(self.terms.drops())

    def component(self, env: simpy.Environment, streams: Streams) -> Component:
        return (_CellGate if self.carries_cells else _Gate)(env, self.terms)

    def stage(self, layout: "Layout", places: list[int]) -> Stage:
        return _GateStage(self, layout, places[0])


class CellPolicer(Policer):
    """Holds each circuit to `terms`, cell by cell. A packet is lost if any of its cells is."""

    carries_cells: ClassVar[bool] = True


class _Gate(Component):
    def __init__(self, env: simpy.Environment, terms: Terms) -> None:
        super().__init__(env)
        self._buckets, self._drops = terms.buckets(self._clock.timebase), terms.drops()
        self._drained: dict[Any, tuple[int, int]] = {}
        self._losing: dict[Any, Any] = {}  # for each circuit, the latest packet of which a cell was dropped

    def _colour(self, packet: Any, now: int) -> int:
        buckets, copy = self._buckets, packet.flow_id
        costs = cost(buckets.peak, packet.size), cost(buckets.sustained, packet.size)
        colour, self._drained[copy] = judge(now, self._drained.get(copy, (0, 0)), costs, buckets, self._drops)
        return colour

    def put(self, packet: Any) -> None:
        now = self._clock.now()
        self.received += 1
        colour = self._colour(packet, now)
        packet.marks |= colour
        self._record(packet, now, now, 0, 0, POLICED if colour & self._drops else PASSED)
        if colour & self._drops:
            self._drop(packet)
        else:
            self._clock.at(now, packet.rank, self._hand_on, packet)


class _CellGate(CellComponent, _Gate):
    def _take(self, cell: Cell) -> None:
        now, packet = self._clock.now(), cell.packet
        colour = self._colour(packet, now)
        cell.marks |= colour
        if dropped := colour & self._drops:
            self._losing[packet.flow_id] = packet
        if cell.last and not cell.spoiled:
            cell.spoiled = self._losing.pop(packet.flow_id, None) is packet
            self._record_packet(cell, now, now, 0, 0, POLICED if cell.spoiled else PASSED)
            if cell.spoiled:
                self._drop(packet)
        self._record_cell(cell, now, now, 0, 0, POLICED if dropped else PASSED)
        if not dropped:
            self._clock.at(now, packet.rank, self._hand_on, cell)


class _GateStage(Foreseeing):
    def __init__(self, policer: Policer, layout: "Layout", place: int) -> None:
        self._cells = policer.carries_cells
        self._buckets, self._drops = policer.terms.buckets(layout.timebase), policer.terms.drops()
        here = layout.leg_place == place
        self._copy_of_leg = np.cumsum(here) - 1
        self._drained = np.zeros((np.count_nonzero(here), 2), np.int64)
        self._losing = np.full(len(self._drained), -1)

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        items = segment(arrivals) if self._cells else arrivals
        police(items, self._copy_of_leg, self._drained, self._buckets, self._drops)
        if not self._cells:
            return items, no_visits()
        packets = packets_among(items)
        _spoil(items, packets, self._copy_of_leg, self._losing)
        return packets, items


@lean_kernel
def _spoil(cells: Visits, packets: Visits, circuit_of_leg: Ints, losing: Ints) -> None:
    """Drop each packet that lost a cell here as its last cell arrives, and tell what follows through that cell."""
    count = 0
    for index in range(len(cells)):
        cell = cells[index]
        circuit = circuit_of_leg[cell["leg"]]
        if cell["fate"] == POLICED:
            losing[circuit] = cell["seq"]
        if cell["last"] and not cell["spoiled"]:
            if losing[circuit] == cell["seq"]:
                cell["spoiled"], packets[count]["fate"] = 1, POLICED
            count += 1
