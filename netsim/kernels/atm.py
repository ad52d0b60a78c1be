"""The compiled model of an ATM port whose cells share one first-in, first-out buffer."""

import numpy as np

from netsim.kernels.cells import as_packet, segment
from netsim.kernels.memory import TABLE, WORD, Memory, Record, address_of, at, record, rows, whole
from netsim.kernels.model import HEADER, Handlers, Model, circuit_of, corrupt, depart
from netsim.records.visits import BUFFER_FULL, VISIT, Visits
from traffic.compiled import Ints, folded, lean_kernel, subroutine
from traffic.ticks import NEVER

_PORT = record("cell_ticks free_at", base=HEADER, losing=TABLE)
"""`losing` is, for each circuit, the latest packet of which a cell was lost here."""


@folded
def _switch(port: Record, cell: Record, circuit: int) -> bool:
    """Queue or drop a cell. Gives whether its packet has lost one here."""
    now, cell_ticks, losing = cell["time"], port["cell_ticks"], rows(port["losing"], WORD)
    wait = max(port["free_at"] - now, 0)
    cell["arrived"], cell["found"] = now, (wait + cell_ticks - 1) // cell_ticks
    if cell["found"] >= port["model"]["max_packets"]:
        cell["fate"], losing[np.uint64(circuit)] = BUFFER_FULL, cell["seq"]
    else:
        cell["time"] = port["free_at"] = min(now + wait + cell_ticks, NEVER)
        cell["busy"], cell["waited"] = cell_ticks, min(cell["waited"] + wait, NEVER)
    return bool(losing[np.uint64(circuit)] == cell["seq"])


@subroutine
def _on_arrival(core: Record, port: Record, cell: Record) -> int:
    if _switch(port, at(address_of(cell), VISIT), circuit_of(core, cell)):
        corrupt(core, port["model"], cell, cell["arrived"], whole(BUFFER_FULL))
    depart(core, port["model"], cell)
    return 0


@lean_kernel
def _switch_all(address: int, cells: Visits, circuit_of_hop: Ints, packets: Visits) -> int:
    count = 0
    for index in range(len(cells)):
        cell = cells[index]
        corrupted = _switch(at(address, _PORT), cell, circuit_of_hop[np.uint64(cell["hop"])])
        if cell["last"] and not cell["corrupted"]:
            packets[count] = cell
            packet = packets[count]
            as_packet(packet)
            if corrupted:
                packet["fate"], packet["time"], packet["busy"], cell["corrupted"] = (
                    BUFFER_FULL,
                    cell["arrived"],
                    0,
                    1,
                )
            count += 1
    return count


class AtmModel(Model):
    dtype, handlers = _PORT, Handlers(_on_arrival)

    def __init__(self, memory: Memory, max_cells: int, cell_ticks: int, circuits: int) -> None:
        super().__init__(memory, max_cells)
        self.record["cell_ticks"] = cell_ticks
        memory.point(self.record["losing"], np.full(circuits, -1))

    def serve_all(self, arrivals: Visits, circuit_of_hop: Ints) -> tuple[Visits, Visits]:
        cells, packets = segment(arrivals), np.empty(len(arrivals), VISIT)
        return packets[: _switch_all(self.address, cells, circuit_of_hop, packets)], cells
