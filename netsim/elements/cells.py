"""ATM cells under both engines: AAL5 segmentation, and what the elements that carry cells share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.elements.base import Component
from netsim.records.visits import NOT_A_CELL, PASSED, VISIT, Visits, pack_visit
from traffic.compiled import inlined, kernel

CELL_BITS = 424
LARGEST_IP_PACKET = 65535 - 8


def cells_in(size: Any) -> Any:
    """How many 48-byte payloads hold an IP packet with its 8-byte LLC/SNAP header and 8-byte AAL5 trailer."""
    return (size + 16 + 47) // 48


_cells_in = inlined(cells_in)


@dataclass(slots=True)
class Cell:
    """A cell between two SimPy components. netsim.records.visits says what the fields mean."""

    packet: Any
    number: int
    last: bool
    leg: int
    marks: int = 0
    waited: int = 0
    spoiled: bool = False


class CellComponent(Component):
    """Takes packets or cells. It hands on cells to what wants them, and whole packets to anything else."""

    def put(self, packet: Any) -> None:
        if isinstance(packet, Cell):
            self.received += packet.last and not packet.spoiled
            return self._take(packet)
        self.received += 1
        count, leg = int(cells_in(packet.size)), getattr(packet, "leg", 0)
        for number in range(count):
            self._take(Cell(packet, number, number == count - 1, leg, getattr(packet, "marks", 0)))

    def _take(self, cell: Cell) -> None:
        raise NotImplementedError

    def _wants(self, cell: Cell) -> bool:
        return True

    def _goes_on(self, cell: Cell) -> bool:
        wants = getattr(self.out, "_wants", None)
        return wants is not None and wants(cell)

    def _record_cell(
        self, cell: Cell, time: int, arrived: int, busy: int, found: int, fate: int = PASSED
    ) -> None:
        if self._cell_log is not None:
            packet = cell.packet
            self._cell_log += pack_visit(
                time, arrived, busy, packet.born, packet.packet_id, cell.waited, packet.sender, cell.leg,
                packet.size, packet.tag, found, packet.piece, cell.marks, cell.number, 0, fate, 0,
                cell.last, cell.spoiled,
            )  # fmt: skip

    def _record_packet(self, cell: Cell, time: int, arrived: int, busy: int, found: int, fate: int) -> None:
        """Record a packet's visit, for which its last cell stands."""
        if self._packet_log is not None:
            cell.packet.leg, cell.packet.marks = cell.leg, cell.marks
            self._record(cell.packet, time, arrived, busy, found, fate)


@kernel
def segment(arrivals: Visits) -> Visits:
    """`arrivals` with each packet replaced by its cells."""
    total = 0
    for index in range(len(arrivals)):
        total += _cells_in(arrivals[index]["size"]) if arrivals[index]["cell"] == NOT_A_CELL else 1
    cells = np.empty(total, VISIT)
    total = 0
    for index in range(len(arrivals)):
        whole = arrivals[index]["cell"] == NOT_A_CELL
        count = _cells_in(arrivals[index]["size"]) if whole else 1
        for number in range(count):
            cells[total] = arrivals[index]
            if whole:
                cells[total]["cell"], cells[total]["last"] = number, number == count - 1
            total += 1
    return cells


@kernel
def packets_among(cells: Visits) -> Visits:
    """The visits of the packets that `cells` end, leaving out those already counted as dropped."""
    packets = np.empty(len(cells), VISIT)
    count = 0
    for index in range(len(cells)):
        if cells[index]["last"] and not cells[index]["spoiled"]:
            packets[count] = cells[index]
            packet = packets[count]
            packet["cell"], packet["last"], packet["waited"], packet["collisions"] = NOT_A_CELL, 0, 0, 0
            count += 1
    return packets[:count]
