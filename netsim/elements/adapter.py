"""The managed port as a SimPy component. It runs the array engine's kernel, one event at a time."""

from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from netsim.elements.base import Capacity, Component
from netsim.elements.cells import Cell, CellComponent, packets_among
from netsim.elements.managed import Manageable
from netsim.port.core import Core, Design
from netsim.port.rules import CLASSES
from netsim.records.clock import BEFORE_ARRIVALS
from netsim.records.visits import LINE_LOSS, NOT_A_CELL, PASSED, VISIT, no_visits, pack_visit
from traffic.errors import InputError
from traffic.streams import Streams
from traffic.ticks import LONGEST

if TYPE_CHECKING:
    from netsim.layout import Layout


class _Managed(Component):
    def __init__(self, env: simpy.Environment, element: Manageable, streams: Streams) -> None:
        super().__init__(env)
        self._streams = streams
        self._design = Design.of(element, self._clock.timebase)
        self._delay = self._clock.timebase.ticks(element.propagation())
        self._core = Core(self._design, streams, self._clock.slack)
        self._in_run = False
        self._legs: dict[
            Any, tuple[int, Any]
        ] = {}  # outside a run: each flow's number, and what its packets are
        self._inside: dict[int, Any] = {}
        self._serial = 0
        self._alarm = -1
        self._bytes = bytearray(VISIT.itemsize)
        self._arrival, self._nobody = np.frombuffer(self._bytes, VISIT), no_visits()

    def resize(self, buffer: Capacity) -> None:
        self._core.resize(buffer)

    def _join_run(self, layout: "Layout", place: int) -> None:
        self._core = Core(Design.in_run(layout, place), self._streams)
        self._core.introduce_all(layout, place)
        self._in_run = True

    def _leg_of(self, packet: Any) -> int:
        """Number the flows of a user's own Environment, and read what each packet says of itself."""
        flow = getattr(packet, "flow_id", 0)
        leg, known = self._legs.get(flow, (len(self._legs), None))
        said = (
            getattr(packet, "traffic_class", 0),
            getattr(packet, "weight", 1.0),
            getattr(packet, "ecn", False),
        )
        if said != known:
            if said[0] not in range(CLASSES) or not 1e-6 <= said[1] <= 1e6:
                raise InputError(
                    f"a packet has the class {said[0]!r} and the weight {said[1]!r}; "
                    f"give a class from 0 to {CLASSES - 1}, and a weight from 1e-6 to 1e6"
                )
            if known and self._design.setting.cells and said[0] != known[0]:
                raise InputError(
                    f"the circuit {flow!r} changed its class; give each class a flow_id of its own"
                )
            if leg == len(self._core.tables.circuits):
                self._core.make_room(2 * leg + 1, 2 * leg + 1)
            self._core.introduce(leg, *said)
            self._legs[flow] = leg, said
        return leg

    def _now(self) -> int:
        if (now := self._clock.now()) > LONGEST:
            raise InputError("a managed port counts picoseconds for 13 days; run for less, or use a scenario")
        return now

    def _admit(self, thing: Any, now: int, visit: bytes) -> None:
        self._serial += 1
        self._inside[self._serial] = thing
        self._bytes[:] = visit
        self._step(self._arrival, now)

    def _wake(self, tick: int) -> None:
        if tick == self._alarm:
            self._step(self._nobody, tick)

    def _step(self, arrivals: Any, now: int) -> None:
        core = self._core
        packets, cells = core.serve(arrivals, now + 1)
        if (due := core.due) != self._alarm:
            self._alarm = due
            if 0 <= due <= LONGEST:
                self._clock.at(due, BEFORE_ARRIVALS, self._wake, due)
        if packets or cells:
            self._give(packets, cells)

    def _give(self, packets: int, cells: int) -> None:
        raise NotImplementedError

    def _left(self, count: int, column: int) -> list[tuple[int, tuple[Any, ...]]]:
        """The serial numbers and the visits of the packets (column 0) or cells (1) that have left, logged."""
        tables = self._core.tables
        visits = (tables.cells if column else tables.packets)[:count]
        log = self._cell_log if column else self._packet_log
        if log is not None:
            log += visits.tobytes()
        return list(zip(tables.serials[:count, column].tolist(), visits.tolist(), strict=True))


_TIME, _WAITED, _MARKS, _FATE, _SPOILED = map(
    list(VISIT.names or ()).index, ("time", "waited", "marks", "fate", "spoiled")
)


class ManagedLine(_Managed):
    def __init__(self, env: simpy.Environment, element: Manageable, streams: Streams) -> None:
        super().__init__(env, element, streams)
        self._random = streams.generator("loss")
        self._bursts = iter(bursts) if (bursts := self._design.bursts(streams)) else None

    def put(self, packet: Any) -> None:
        self.received += 1
        now, loss = self._now(), self._design.loss
        fate = LINE_LOSS if loss and self._random.random() < loss else PASSED
        if self._in_run:
            visit = pack_visit(
                now, 0, 0, packet.born, packet.packet_id, 0, packet.sender, packet.leg, packet.size,
                packet.tag, 0, packet.piece, packet.marks, NOT_A_CELL, 0, fate, 0, 0, 0,
            )  # fmt: skip
        else:
            visit = pack_visit(
                now, 0, 0, 0, 0, 0, 0, self._leg_of(packet), round(packet.size),
                0, 0, 0, getattr(packet, "marks", 0), NOT_A_CELL, 0, fate, 0, 0, 0,
            )  # fmt: skip
        self._admit(packet, now, visit)

    def _strike(self, visits: Any) -> None:
        if self._bursts is not None:
            for visit in visits:
                if visit["fate"] == PASSED and next(self._bursts):
                    visit["fate"] = LINE_LOSS

    def _give(self, packets: int, cells: int) -> None:
        self._strike(self._core.tables.packets[:packets])
        for serial, visit in self._left(packets, 0):
            packet = self._inside.pop(serial)
            if visit[_MARKS]:
                packet.marks = visit[_MARKS]
            if visit[_FATE] != PASSED:
                self._drop(packet)
            elif self.out is not None:
                self._clock.at(visit[_TIME] + self._delay, getattr(packet, "rank", 0), self.out.put, packet)

    def _record_held(self, end: int) -> None:
        if self._packet_log is not None:
            inside = self._core.inside(end)
            self._strike(inside)
            self._packet_log += inside.tobytes()


class ManagedCells(_Managed, CellComponent):
    def __init__(self, env: simpy.Environment, element: Manageable, streams: Streams) -> None:
        super().__init__(env, element, streams)
        self.cells_received = 0
        self.cells_dropped = 0
        self._latest: dict[int, tuple[Any, int]] = {}  # outside a run: each circuit's packet, and its number

    def _take(self, cell: Cell) -> None:
        self.cells_received += 1
        packet, now = cell.packet, self._now()
        if self._in_run:
            born, seq, sender, leg = packet.born, packet.packet_id, packet.sender, cell.leg
            tag, piece = packet.tag, packet.piece
        else:
            born = sender = tag = piece = 0
            leg = self._leg_of(packet)
            latest, seq = self._latest.get(leg, (None, 0))
            seq += latest is not packet or cell.number == 0
            self._latest[leg] = packet, seq
        visit = pack_visit(
            now, 0, 0, born, seq, cell.waited, sender, leg, round(packet.size), tag, 0, piece, cell.marks,
            cell.number, 0, PASSED, 0, cell.last, cell.spoiled,
        )  # fmt: skip
        self._admit(cell, now, visit)

    def _give(self, packets: int, cells: int) -> None:
        lost = [
            self._inside[serial].packet for serial, visit in self._left(packets, 0) if visit[_FATE] != PASSED
        ]
        for serial, visit in self._left(cells, 1):
            cell = self._inside.pop(serial)
            cell.marks, cell.waited, cell.spoiled = visit[_MARKS], visit[_WAITED], bool(visit[_SPOILED])
            if visit[_FATE] != PASSED:
                self.cells_dropped += 1
            elif self.out is not None:
                self._send_on(cell, visit[_TIME] + self._delay, self.out.put)
        for packet in lost:
            self._drop(packet)

    def _send_on(self, cell: Cell, tick: int, put: Any) -> None:
        packet = cell.packet
        rank = getattr(packet, "rank", 0)
        if self._goes_on(cell):
            self._clock.at(tick, rank, put, cell)
        elif cell.last and not cell.spoiled:
            if self._in_run or cell.marks:
                packet.leg, packet.marks = cell.leg, cell.marks
            self._clock.at(tick, rank, put, packet)

    def _record_held(self, end: int) -> None:
        if self._packet_log is not None and self._cell_log is not None:
            cells = self._core.inside(end)
            self._cell_log += cells.tobytes()
            self._packet_log += packets_among(cells).tobytes()
