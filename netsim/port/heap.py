"""A binary heap of queues in a rule's tables, in which any queue's key can be changed in O(log n).

Heap number `which` takes `INT_COLUMNS` columns of the whole numbers, from `which * INT_COLUMNS`, and column
`which` of the floats. Its owner keeps its size.
"""

from typing import Any

import numpy as np

from traffic.compiled import Floats, Ints, folded, inlined

_whole: Any = np.int64  # Numba would compile a function afresh for each constant that it is called with

INT_COLUMNS = 3
_ENTRY, _POSITION, _TIE = range(INT_COLUMNS)  # a queue's position counts from 1, so that 0 is "absent"


@inlined
def least(ints: Ints, which: int) -> int:
    """The queue with the least key."""
    return int(ints[0, which * INT_COLUMNS + _ENTRY])


@inlined
def holds(ints: Ints, which: int, queue: int) -> bool:
    return bool(ints[queue, which * INT_COLUMNS + _POSITION] > 0)


@folded
def _put(ints: Ints, keys: Floats, which: int, size: int, queue: int, key: float, tie: int) -> int:
    entry, position, ties = (
        which * INT_COLUMNS + _ENTRY,
        which * INT_COLUMNS + _POSITION,
        which * INT_COLUMNS + _TIE,
    )
    keys[queue, which], ints[queue, ties] = key, tie
    new = ints[queue, position] == 0
    count = size + int(new)
    at = size if new else ints[queue, position] - 1
    while at > 0:
        above = ints[(at - 1) >> 1, entry]
        if (keys[above, which], ints[above, ties]) <= (key, tie):
            break
        ints[at, entry], ints[above, position] = above, at + 1
        at = (at - 1) >> 1
    while 2 * at + 1 < count:
        child = 2 * at + 1
        below = ints[child, entry]
        if child + 1 < count:
            other = ints[child + 1, entry]
            if (keys[other, which], ints[other, ties]) < (keys[below, which], ints[below, ties]):
                child, below = child + 1, other
        if (key, tie) <= (keys[below, which], ints[below, ties]):
            break
        ints[at, entry], ints[below, position] = below, at + 1
        at = child
    ints[at, entry], ints[queue, position] = queue, at + 1
    return count


@folded
def _remove(ints: Ints, keys: Floats, which: int, size: int, queue: int) -> int:
    first = which * INT_COLUMNS
    position = ints[queue, first + _POSITION]
    if position == 0:
        return size
    last = ints[size - 1, first + _ENTRY]
    ints[queue, first + _POSITION] = 0
    if last == queue:
        return size - 1
    ints[last, first + _POSITION] = position
    return _put(ints, keys, which, size - 1, last, keys[last, which], ints[last, first + _TIE])


@inlined
def put(ints: Ints, keys: Floats, which: int, size: int, queue: int, key: float, tie: int) -> int:
    """Enter `queue`, or move it; of equal keys the lesser `tie` is first. Gives the new size."""
    return _put(ints, keys, _whole(which), size, queue, key, _whole(tie))


@inlined
def remove(ints: Ints, keys: Floats, which: int, size: int, queue: int) -> int:
    """Take `queue` out if it is there. Gives the new size."""
    return _remove(ints, keys, _whole(which), size, queue)
