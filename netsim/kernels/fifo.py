"""One first-in, first-out server, which knows each packet's departure as it arrives (Lindley, 1952)."""

import numpy as np

from netsim.kernels.memory import TABLE, Memory, Record, at, grow, record, whole
from netsim.kernels.model import fits
from netsim.records.visits import BUFFER_FULL
from traffic.compiled import folded, subroutine
from traffic.ticks import NEVER

_ENTRY = record("departure bytes_before")
FIFO = record("head tail bytes_admitted free_at blocks", ring=TABLE)
"""`ring` holds the packets inside, from `head` up to `tail`.

Unused entries follow them, so that departures are counted with no branch to mispredict.
"""
_AHEAD, _UNUSED, _ENTRY_BYTES = 4, NEVER + 1, _ENTRY.itemsize


def prepare_fifo(fifo: Record, memory: Memory) -> None:
    fifo["blocks"] = memory.blocks
    memory.point(fifo["ring"], np.full((16, 2), _UNUSED))


@folded
def _ring(fifo: Record) -> tuple[int, int]:
    """Its address and its mask, read once so that they stay in registers."""
    return fifo["ring"]["address"], fifo["ring"]["rows"] - 1


@folded
def _entry(ring: tuple[int, int], index: int) -> Record:
    return at(ring[0] + (index & ring[1]) * _ENTRY_BYTES, _ENTRY)


@subroutine
def _widen(fifo: Record) -> None:
    """Repeat the ring, so that each index still finds its entry under the wider mask."""
    size = fifo["ring"]["rows"]
    grow(fifo["blocks"], fifo["ring"], whole(_ENTRY_BYTES))
    for index in range(size):
        old, new = _entry(_ring(fifo), index), _entry(_ring(fifo), index + size)
        new["departure"], new["bytes_before"] = old["departure"], old["bytes_before"]


@folded
def admits(fifo: Record, model: Record, visit: Record) -> bool:
    """Take an arrival. If the buffer has no room for it, its visit is complete."""
    now, head, tail, gone = visit["time"], fifo["head"], fifo["tail"], _AHEAD
    ring = _ring(fifo)
    while gone == _AHEAD:
        gone = 0
        for step in range(_AHEAD):
            gone += _entry(ring, head + step)["departure"] <= now
        head += gone
    fifo["head"], visit["arrived"], visit["found"] = head, now, tail - head
    _entry(ring, tail)["bytes_before"] = admitted = fifo["bytes_admitted"]
    if fits(model, tail - head + 1, admitted - _entry(ring, head)["bytes_before"] + visit["size"]):
        return True
    visit["fate"] = BUFFER_FULL
    return False


@folded
def service_start(fifo: Record, visit: Record) -> int:
    return int(max(visit["arrived"], fifo["free_at"]))


@folded
def serve(fifo: Record, visit: Record, busy: int) -> None:
    """Complete the visit of the packet just admitted, whose service takes `busy` ticks."""
    tail, departure = fifo["tail"], min(service_start(fifo, visit) + busy, NEVER)
    if tail - fifo["head"] + _AHEAD + 1 >= fifo["ring"]["rows"]:
        _widen(fifo)
    ring = _ring(fifo)
    _entry(ring, tail)["departure"], _entry(ring, tail + _AHEAD)["departure"] = departure, _UNUSED
    fifo["tail"], fifo["free_at"], visit["time"], visit["busy"] = tail + 1, departure, departure, busy
    fifo["bytes_admitted"] += visit["size"]
