"""When a line finishes each packet: at a steady rate, through changes and outages, or by a Mahimahi trace."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from netsim.records.visits import BUFFER_FULL, LINE_LOSS, Visits
from traffic.compiled import Floats, Ints, inlined, lean_kernel
from traffic.files import file_version
from traffic.formats.mahimahi import CHANCE_BYTES, read_chances
from traffic.kinds import BitRate, Duration, KeyProblem, Parameters
from traffic.ticks import LONGEST, NEVER, Timebase

_AHEAD, _UNUSED = 4, NEVER + 1


def transmission_ticks(amount: int, ticks_each: float) -> int:
    """The time to send `amount` bits or bytes, rounded down so that a source at the line rate always fits."""
    ticks = amount * ticks_each + 1e-3
    return 1 if ticks < 1 else int(ticks) if ticks < LONGEST else LONGEST


_transmission_ticks = inlined(transmission_ticks)


class Outage(Parameters):
    """A time in which a line sends nothing."""

    start: Duration
    """When the line goes down."""
    stop: Duration | None = None
    """When it is back; by default never."""

    @model_validator(mode="after")
    def _starts_first(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise KeyProblem("stop", "must be later than start; both count from the beginning of the run")
        return self


class RateChange(Parameters):
    """A line's rate from some time on."""

    at: Duration
    """When it changes."""
    rate: BitRate
    """The new rate."""


@lru_cache(maxsize=8)
def _chances(path: Path, version: Any) -> Ints:
    return read_chances(path)


def chances_in(trace: Path) -> Ints:
    return _chances(trace, file_version(trace))


class Schedule(NamedTuple):
    """A line's capacity in ticks, as `finish_tick` takes it."""

    starts: Ints
    """The tick at which each stretch begins, from 0, and then NEVER."""
    ticks_per_byte: Floats
    """In each stretch; 0 where the line is down. Of a trace, only that counts."""
    chances: Ints
    """The ticks of one pass of the trace; empty without one."""
    spent: Ints
    """The chance in use, counted through all passes, and how many of its bytes are gone."""


def schedule(
    rate: float,
    changes: Sequence[RateChange],
    outages: Sequence[Outage],
    trace: Path | None,
    timebase: Timebase,
) -> Schedule:
    rates = {0: rate} | {timebase.ticks(change.at): change.rate for change in changes}
    downs = np.sort([timebase.ticks(outage.start) for outage in outages]).astype(np.int64)
    ups = np.sort([timebase.ticks(one.stop) for one in outages if one.stop is not None]).astype(np.int64)
    changed = np.array(sorted(rates))
    starts = np.unique(np.concatenate((changed, downs, ups)))
    speeds = np.array([rates[tick] for tick in changed.tolist()])[changed.searchsorted(starts, "right") - 1]
    down = downs.searchsorted(starts, "right") > ups.searchsorted(starts, "right")
    chances = chances_in(trace) * (timebase.per_second // 1000) if trace else np.empty(0, np.int64)
    ticks_per_byte = np.where(down, 0.0, 8 * timebase.per_second / speeds)
    return Schedule(np.append(starts, NEVER), ticks_per_byte, chances, np.zeros(2, np.int64))


@inlined
def _up_to(ticks: Ints, tick: int) -> int:
    """How many of the sorted `ticks` are at or before `tick`."""
    low, high = 0, len(ticks)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ticks[middle] <= tick else (low, middle)
    return low


@lean_kernel
def finish_tick(
    starts: Ints, ticks_per_byte: Floats, chances: Ints, spent: Ints, arrived: int, start: int, size: int
) -> int:
    """When `size` bytes that take the line at `start` have been sent, or NEVER. Call it in order of sending.

    A trace's chance serves only the packets that `arrived` before it. Those that it finishes together
    leave a tick apart, which keeps them in order.
    """
    left = float(size)
    for stretch in range(_up_to(starts, start) - 1, len(ticks_per_byte)):
        begin, end, each = starts[stretch], starts[stretch + 1], ticks_per_byte[stretch]
        if each == 0:
            continue
        if len(chances) == 0:
            begin = max(begin, start)
            ticks = left * each + 1e-3  # rounded down as on a steady line
            if ticks < end - begin + 1:
                return min(max(begin + int(ticks), start + 1), end)
            left -= (end - begin) / each
            continue
        count, period, gone = len(chances), chances[-1], max(arrived, begin - 1)
        first = gone // period * count + _up_to(chances, gone % period)
        if first > spent[0]:
            spent[0], spent[1] = first, 0
        needed = spent[1] + max(int(left), 1)
        last = spent[0] + (needed - 1) // CHANCE_BYTES
        tick = min(last // count, NEVER // period + 1) * period + chances[last % count]
        if tick < end:
            spent[0], spent[1] = last, (needed - 1) % CHANCE_BYTES + 1
            return max(int(tick), start + 1)
        usable = (end - 1) // period * count + _up_to(chances, (end - 1) % period) - spent[0]
        left -= max(float(usable) * CHANCE_BYTES - spent[1], 0.0)
    return NEVER


class Waiting:
    """The packets inside a first-in, first-out server, for `send_in_order`."""

    def __init__(self) -> None:
        self.ring = np.full((8, 2), _UNUSED)
        self.state = np.zeros(3, np.int64)

    def free_at(self) -> int:
        """When the latest packet admitted will have been served."""
        head, tail, _ = self.state.tolist()
        return int(self.ring[(tail - 1) % len(self.ring), 0]) if head < tail else 0

    def reserve(self, arrivals: int, most: int) -> None:
        head, tail, _ = self.state.tolist()
        if (needed := min(tail - head + arrivals, most) + _AHEAD) >= len(self.ring):
            # Each index still finds its entry under the wider mask.
            self.ring = np.tile(self.ring, ((1 << needed.bit_length()) // len(self.ring), 1))


@lean_kernel
def send_in_order(
    visits: Visits,
    ring: Ints,
    state: Ints,
    ticks_per_byte: float,
    overhead: int,
    most_packets: int,
    most_bytes: int,
    chances: Floats,
    loss: float,
    line: Schedule | None,
    draws: Ints | None,
) -> int:
    """Serve `visits` in turn, and count those admitted. `draws` are their service ticks and exits, if drawn.

    `ring` holds the packets inside, from `head` up to `tail`: when each finishes, and the bytes admitted
    before it. Unused entries follow, so that departures are counted with no branch to mispredict.
    """
    head, tail, admitted = state[0], state[1], state[2]
    mask, first = np.uint64(len(ring) - 1), tail
    free_at = ring[np.uint64(tail - 1) & mask, 0] if head < tail else 0
    for index in range(len(visits)):
        visit = visits[index]
        now, gone = visit["time"], _AHEAD
        while gone == _AHEAD:
            gone = 0
            for step in range(_AHEAD):
                gone += ring[np.uint64(head + step) & mask, 0] <= now
            head += gone
        visit["arrived"], visit["found"] = now, tail - head
        ring[np.uint64(tail) & mask, 1] = admitted
        if (
            tail - head >= most_packets
            or admitted - ring[np.uint64(head) & mask, 1] + visit["size"] > most_bytes
        ):
            visit["fate"] = BUFFER_FULL
            continue
        start, length = max(now, free_at), visit["size"] + overhead
        if draws is not None:
            busy, visit["exit"] = draws[0, np.uint64(tail - first)], draws[1, np.uint64(tail - first)]
        elif line is None:
            busy = _transmission_ticks(length, ticks_per_byte)
        else:
            busy = finish_tick(line[0], line[1], line[2], line[3], now, start, length) - start
        free_at = min(start + busy, NEVER)
        visit["time"], visit["busy"] = free_at, busy
        ring[np.uint64(tail) & mask, 0], ring[np.uint64(tail + _AHEAD) & mask, 0] = free_at, _UNUSED
        admitted += visit["size"]
        tail += 1
        if loss > 0 and chances[index] < loss:
            visit["fate"] = LINE_LOSS
    state[0], state[1], state[2] = head, tail, admitted
    return tail - first
