"""Two leaky buckets in whole ticks, which every contract comes down to, and their verdicts for both engines.

A bucket is kept as the tick at which it will have drained: the virtual scheduling form of the generic cell
rate algorithm (ATM Forum, Traffic Management 4.0, 1996). The colours are those of RFC 2698 (Heinanen and
Guerin, 1999).
"""

from typing import NamedTuple

from netsim.records.visits import BUFFER_FULL, POLICED, RED, YELLOW, Visits
from traffic.compiled import Ints, inlined, lean_kernel
from traffic.ticks import LONGEST, NEVER, Timebase


class Bucket(NamedTuple):
    """An item adds `each` ticks, and `per_byte` for each byte. It conforms if that makes `depth` or less."""

    each: int = 0
    per_byte: float = 0.0
    depth: int = LONGEST

    @classmethod
    def of_bytes(cls, rate: float, burst: int, timebase: Timebase) -> "Bucket":
        """A token bucket. Costs round down, and the depth has the wider allowance, so a full burst always fits."""
        per_byte = min(8 * timebase.per_second / rate, LONGEST)
        return cls(0, per_byte * (1 + 1e-15), min(int(burst * per_byte * (1 + 1e-14)), LONGEST))

    @classmethod
    def gcra(cls, increment: int, limit: int) -> "Bucket":
        return cls(increment, 0.0, min(increment + limit, LONGEST))


class Buckets(NamedTuple):
    """The default bucket admits everything."""

    peak: Bucket
    sustained: Bucket = Bucket()


def cost(bucket: Bucket, size: int) -> int:
    return bucket.each + int(min(size * bucket.per_byte, NEVER))


def judge(
    now: int, drained: tuple[int, int], costs: tuple[int, int], buckets: Buckets, drops: int
) -> tuple[int, tuple[int, int]]:
    """An item's colour, 0 for green, and when the buckets now drain. What is dropped adds to neither."""
    peak, sustained = max(drained[0], now) + costs[0], max(drained[1], now) + costs[1]
    if peak - now > buckets.peak.depth:
        return RED, drained
    if sustained - now > buckets.sustained.depth:
        return YELLOW, drained if drops & YELLOW else (peak, drained[1])
    return 0, (peak, sustained)


def delay(
    now: int, drained: tuple[int, int], costs: tuple[int, int], buckets: Buckets, latest: int
) -> tuple[int, tuple[int, int]]:
    """The first tick at which an item is green, and when the buckets then drain.

    One that is larger than a bucket goes when that has drained.
    """
    release = max(
        now,
        drained[0] + min(costs[0] - buckets.peak.depth, 0),
        drained[1] + min(costs[1] - buckets.sustained.depth, 0),
    )
    peak, sustained = max(drained[0], release) + costs[0], max(drained[1], release) + costs[1]
    return release, (min(peak, latest), min(sustained, latest))


_cost, _judge, _delay = inlined(cost), inlined(judge), inlined(delay)


@lean_kernel
def police(visits: Visits, copy_of_leg: Ints, drained: Ints, buckets: Buckets, drops: int) -> None:
    """Colour `visits`, and drop those whose colour is among `drops`."""
    for index in range(len(visits)):
        visit = visits[index]
        now, copy = visit["time"], copy_of_leg[visit["leg"]]
        costs = _cost(buckets.peak, visit["size"]), _cost(buckets.sustained, visit["size"])
        colour, after = _judge(now, (drained[copy, 0], drained[copy, 1]), costs, buckets, drops)
        drained[copy, 0], drained[copy, 1] = after
        visit["arrived"], visit["found"] = now, 0
        visit["marks"] |= colour
        if colour & drops:
            visit["fate"] = POLICED


@lean_kernel
def shape(
    visits: Visits,
    drained: Ints,
    buckets: Buckets,
    max_packets: int,
    max_bytes: int,
    queue: Ints,
    head: int,
    tail: int,
    queued_bytes: int,
) -> tuple[int, int, int]:
    """Time or drop one copy's `visits`, and give the new `head`, `tail` and `queued_bytes`.

    `queue[head:tail]` holds the release tick and the size of those that may be inside.
    """
    for index in range(len(visits)):
        visit = visits[index]
        now = visit["time"]
        while head < tail and queue[head, 0] <= now:
            queued_bytes -= queue[head, 1]
            head += 1
        visit["arrived"], visit["found"] = now, tail - head
        if tail - head >= max_packets or queued_bytes + visit["size"] > max_bytes:
            visit["fate"] = BUFFER_FULL
            continue
        costs = _cost(buckets.peak, visit["size"]), _cost(buckets.sustained, visit["size"])
        release, after = _delay(now, (drained[0], drained[1]), costs, buckets, NEVER)
        drained[0], drained[1] = after
        visit["time"] = release
        queue[tail, 0], queue[tail, 1] = release, visit["size"]
        queued_bytes += visit["size"]
        tail += 1
    return head, tail, queued_bytes
