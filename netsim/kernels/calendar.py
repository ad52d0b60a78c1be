"""The event calendar: a binary heap ordered by time and then rank. Queues keep their own packets in one too."""

from netsim.kernels.memory import TABLE, Record, at, grow, record, whole
from traffic.compiled import folded

EVENT = record("time rank actor argument")
CALENDAR = record("size blocks", events=TABLE)
"""`blocks` is the `Memory` from which it grows."""
_BYTES = EVENT.itemsize


@folded
def precedes(time: int, rank: int, other_time: int, other_rank: int) -> bool:
    return (time < other_time) | ((time == other_time) & (rank < other_rank))


@folded
def _event(calendar: Record, index: int) -> Record:
    return at(calendar["events"]["address"] + index * _BYTES, EVENT)


@folded
def _set(event: Record, time: int, rank: int, actor: int, argument: int) -> None:
    event["time"], event["rank"], event["actor"], event["argument"] = time, rank, actor, argument


@folded
def first(calendar: Record) -> Record:
    """The earliest event of a calendar that is not empty. It is stale after any change."""
    return at(calendar["events"]["address"], EVENT)


@folded
def push(calendar: Record, time: int, rank: int, actor: int, argument: int) -> None:
    index = calendar["size"]
    if index == calendar["events"]["rows"]:
        grow(calendar["blocks"], calendar["events"], whole(_BYTES))
    calendar["size"] = index + 1
    while index:
        parent = _event(calendar, (index - 1) >> 1)
        if not precedes(time, rank, parent["time"], parent["rank"]):
            break
        _set(_event(calendar, index), parent["time"], parent["rank"], parent["actor"], parent["argument"])
        index = (index - 1) >> 1
    _set(_event(calendar, index), time, rank, actor, argument)


@folded
def replace_first(calendar: Record, time: int, rank: int, actor: int, argument: int) -> None:
    size, index = calendar["size"], whole(0)
    while 2 * index + 1 < size:
        child = 2 * index + 1
        left, right = _event(calendar, child), _event(calendar, min(child + 1, size - 1))
        child += precedes(right["time"], right["rank"], left["time"], left["rank"])
        below = _event(calendar, child)
        if not precedes(below["time"], below["rank"], time, rank):
            break
        _set(_event(calendar, index), below["time"], below["rank"], below["actor"], below["argument"])
        index = child
    _set(_event(calendar, index), time, rank, actor, argument)


@folded
def pop(calendar: Record) -> None:
    """Remove the earliest event."""
    calendar["size"] -= 1
    last = _event(calendar, calendar["size"])
    replace_first(calendar, last["time"], last["rank"], last["actor"], last["argument"])
