"""AAL5: packets into ATM cells, and a packet's visit from its last cell."""

from typing import Any

import numpy as np

from netsim.kernels.memory import Record
from netsim.records.visits import NOT_A_CELL, VISIT, Visits
from traffic.compiled import folded, kernel

CELL_BYTES = 53
CELL_BITS = 8 * CELL_BYTES
LARGEST_IP_PACKET = 65535 - 8


def cells_in(size: Any) -> Any:
    """How many 48-byte payloads hold an IP packet with its 8-byte LLC/SNAP header and 8-byte AAL5 trailer."""
    return (size + 16 + 47) // 48


count_cells = folded(cells_in)


@folded
def as_packet(visit: Record) -> None:
    """Make a last cell's visit into its packet's."""
    visit["cell"], visit["last"], visit["waited"], visit["crossings"] = NOT_A_CELL, 0, 0, 0


@kernel
def segment(arrivals: Visits) -> Visits:
    """`arrivals` with each packet replaced by its cells."""
    total = 0
    for index in range(len(arrivals)):
        total += (
            count_cells(np.int64(arrivals[index]["size"])) if arrivals[index]["cell"] == NOT_A_CELL else 1
        )
    cells = np.empty(total, VISIT)
    total = 0
    for index in range(len(arrivals)):
        whole = arrivals[index]["cell"] == NOT_A_CELL
        count = count_cells(np.int64(arrivals[index]["size"])) if whole else 1
        for number in range(count):
            cells[total] = arrivals[index]
            if whole:
                cells[total]["cell"], cells[total]["last"] = number, number == count - 1
            total += 1
    return cells
