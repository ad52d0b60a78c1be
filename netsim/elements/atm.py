"""An ATM output port: the cells of all circuits share one buffer, first-in, first-out by default."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import simpy
from pydantic import Field, field_validator, model_validator

from netsim.elements.base import UNBOUNDED, Buffer, Capacity, Foreseeing, Stage
from netsim.elements.cells import (
    CELL_BITS,
    LARGEST_IP_PACKET,
    Cell,
    CellComponent,
    cells_in,
    packets_among,
    segment,
)
from netsim.elements.link import transmission_ticks
from netsim.elements.managed import Manageable
from netsim.records.visits import BUFFER_FULL, PASSED, Visits
from traffic.compiled import Ints, kernel
from traffic.errors import InputError
from traffic.kinds import BitRate, Duration, Integer, Probability
from traffic.streams import Streams
from traffic.ticks import NEVER, Timebase

if TYPE_CHECKING:
    from netsim.layout import Layout


class Atm(Manageable):
    """An ATM port. Packets become AAL5 cells here, and a packet is lost if any of its cells is."""

    kind: ClassVar[str] = "atm"
    compiled: ClassVar[bool] = True
    carries_cells: ClassVar[bool] = True
    rate: BitRate
    """The line rate. A cell takes 424 bits' time, and starts at once on an idle port."""
    delay: Duration = 0.0
    """The propagation delay."""
    buffer: Buffer = UNBOUNDED
    """Cells, counting the one being sent."""
    overflow_level: Integer | None = Field(None, ge=1)
    """The overflow probability is the share of time with this many cells or more; by default the buffer."""
    alpha: Probability = Field(1e-3, gt=0, lt=1)
    """maxCTD is the delay that this share of cells exceeds."""

    @field_validator("buffer")
    @classmethod
    def _in_cells(cls, buffer: Capacity) -> Capacity:
        if buffer.bytes < NEVER:
            raise InputError(f"an ATM buffer counts cells; at 53 bytes each, write {buffer.bytes // 53}")
        return buffer

    @model_validator(mode="after")
    def _rules_suit(self) -> Self:
        return self.check_rules()

    def component(self, env: simpy.Environment, streams: Streams) -> CellComponent:
        if self.managed:
            from netsim.elements.adapter import ManagedCells

            return ManagedCells(env, self, streams)
        return _Port(env, self)

    def stage(self, layout: "Layout", places: list[int]) -> Stage:
        if self.managed:
            from netsim.port.stage import PortStage

            return PortStage(layout, places[0])
        return _PortStage(self, layout)

    def largest_packet(self) -> int:
        return LARGEST_IP_PACKET

    def line_bits(self, sizes: Ints) -> Ints:
        return CELL_BITS * cells_in(sizes)

    def propagation(self) -> float:
        return self.delay

    def cell_ticks(self, timebase: Timebase) -> int:
        return transmission_ticks(CELL_BITS, timebase.per_second / self.rate)


class _Port(CellComponent):
    def __init__(self, env: simpy.Environment, atm: Atm) -> None:
        super().__init__(env)
        self.cells_received = 0
        self.cells_dropped = 0
        self._cell_ticks = atm.cell_ticks(self._clock.timebase)
        self._delay = self._clock.timebase.ticks(atm.delay)
        self._buffer = atm.buffer
        self._free_at = 0
        self._losing: dict[Any, Any] = {}  # for each circuit, the latest packet of which a cell was lost here

    def _take(self, cell: Cell) -> None:
        clock, packet = self._clock, cell.packet
        now = clock.now()
        backlog = self._free_at - now
        found = max(0, -((clock.slack - backlog) // self._cell_ticks))
        circuit = getattr(packet, "flow_id", 0), cell.leg
        self.cells_received += 1
        if found >= self._buffer.count:
            self.cells_dropped += 1
            self._losing[circuit] = packet
            fate, busy, finish = BUFFER_FULL, 0, now
        else:
            wait = backlog if found else 0
            cell.waited = min(cell.waited + wait, clock.limit)
            fate, busy = PASSED, self._cell_ticks
            finish = self._free_at = min(now + wait + busy, clock.limit)
        whole = cell.last and not cell.spoiled
        if cell.last and self._losing.pop(circuit, None) is packet and whole:
            whole, cell.spoiled = False, True
            self._record_packet(cell, now, now, 0, found, BUFFER_FULL)
            self._drop(packet)
        self._record_cell(cell, finish, now, busy, found, fate)
        if whole:
            self._record_packet(cell, finish, now, busy, found, PASSED)
        if fate == PASSED and self.out is not None:
            rank = getattr(packet, "rank", 0)
            if self._goes_on(cell):
                clock.at(finish + self._delay, rank, self.out.put, cell)
            elif whole:
                clock.at(finish + self._delay, rank, self.out.put, packet)


class _PortStage(Foreseeing):
    def __init__(self, atm: Atm, layout: "Layout") -> None:
        self._cell_ticks, self._buffer = atm.cell_ticks(layout.timebase), atm.buffer.count
        self._free_at = 0
        self._losing = np.full(len(layout.leg_place), -1)

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        cells = segment(arrivals)
        self._free_at, doomed = _switch(cells, self._free_at, self._cell_ticks, self._buffer, self._losing)
        packets = packets_among(cells)
        _spoil(cells, packets, doomed)
        return packets, cells


@kernel
def _switch(cells: Visits, free_at: int, cell_ticks: int, buffer: int, losing: Ints) -> tuple[int, Ints]:
    """Queue `cells`. Gives the packets lost here, each as its last cell's index and its place among packets."""
    doomed = np.empty((len(cells), 2), np.int64)
    packets = lost = 0
    for index in range(len(cells)):
        cell = cells[index]
        now = cell["time"]
        wait = max(free_at - now, 0)
        cell["arrived"], cell["found"] = now, (wait + cell_ticks - 1) // cell_ticks
        if cell["found"] >= buffer:
            cell["fate"] = BUFFER_FULL
            losing[cell["leg"]] = cell["seq"]
        else:
            free_at = min(now + wait + cell_ticks, NEVER)
            cell["time"], cell["busy"], cell["waited"] = (
                free_at,
                cell_ticks,
                min(cell["waited"] + wait, NEVER),
            )
        if cell["last"] and not cell["spoiled"]:
            if losing[cell["leg"]] == cell["seq"]:
                doomed[lost, 0], doomed[lost, 1] = index, packets
                lost += 1
            packets += 1
    return free_at, doomed[:lost]


@kernel
def _spoil(cells: Visits, packets: Visits, doomed: Ints) -> None:
    """Drop each doomed packet as its last cell arrives, and tell the ports that follow through that cell."""
    for row in range(len(doomed)):
        cells[doomed[row, 0]]["spoiled"] = 1
        packet = packets[doomed[row, 1]]
        packet["fate"], packet["time"], packet["busy"] = BUFFER_FULL, packet["arrived"], 0
