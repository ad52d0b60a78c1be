"""The compiled policer and shaper: two leaky buckets in whole ticks, which every contract comes down to.

A bucket is kept as the tick at which it will have drained: the virtual scheduling form of the generic cell
rate algorithm (ATM Forum, Traffic Management 4.0, 1996). The colours are those of RFC 2698 (Heinanen and
Guerin, 1999).
"""

from typing import NamedTuple

import numpy as np

from netsim.kernels.memory import TABLE, Memory, Record, address_of, at, record, rows, view, whole
from netsim.kernels.model import (
    HEADER,
    PACKET,
    Handlers,
    Model,
    circuit_of,
    corrupt,
    depart,
    depart_now,
    fits,
    log_visit,
    rank_of,
    set_timer,
)
from netsim.records.visits import BUFFER_FULL, HELD, POLICED, RED, YELLOW
from traffic.compiled import folded, subroutine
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


_BUCKET = np.dtype([("each", "i8"), ("per_byte", "f8"), ("depth", "i8")], align=True)
_METER = record("drops", base=HEADER, peak=_BUCKET, sustained=_BUCKET, circuits=TABLE)
_CIRCUIT = record("peak sustained losing head tail unreleased count bytes")
"""`peak` and `sustained` are when the buckets drain. `losing` is 1 more than the latest packet that lost a cell.

A shaper lists its packets from `head` to `tail`. Those from `unreleased` on fill its buffer.
"""


@folded
def _cost(bucket: Record, packet: Record) -> int:
    return int(bucket["each"] + int(min(packet["size"] * bucket["per_byte"], NEVER)))


@folded
def _colour(policer: Record, circuit: Record, packet: Record, now: int) -> int:
    """0 for green. What is dropped adds to neither bucket."""
    peak = max(circuit["peak"], now) + _cost(policer["peak"], packet)
    sustained = max(circuit["sustained"], now) + _cost(policer["sustained"], packet)
    if peak - now > policer["peak"]["depth"]:
        return RED
    if sustained - now > policer["sustained"]["depth"]:
        if not policer["drops"] & YELLOW:
            circuit["peak"] = peak
        return YELLOW
    circuit["peak"], circuit["sustained"] = peak, sustained
    return 0


@subroutine
def _police(core: Record, policer: Record, packet: Record) -> int:
    circuit, now = rows(policer["circuits"], _CIRCUIT)[circuit_of(core, packet)], core["now"]
    colour = _colour(policer, circuit, packet, now)
    packet["found"] = 0
    packet["marks"] |= colour
    if colour & policer["drops"]:
        packet["fate"], circuit["losing"] = POLICED, packet["seq"] + 1
    if circuit["losing"] == packet["seq"] + 1:
        corrupt(core, policer["model"], packet, now, whole(POLICED))
    depart_now(core, policer["model"], packet)
    return 0


@folded
def _release_time(shaper: Record, circuit: Record, packet: Record, now: int) -> int:
    """The first tick at which a packet is green. One that is larger than a bucket goes when that has drained."""
    peak, sustained = _cost(shaper["peak"], packet), _cost(shaper["sustained"], packet)
    release = max(
        now,
        circuit["peak"] + min(peak - shaper["peak"]["depth"], 0),
        circuit["sustained"] + min(sustained - shaper["sustained"]["depth"], 0),
    )
    circuit["peak"] = min(max(circuit["peak"], release) + peak, NEVER)
    circuit["sustained"] = min(max(circuit["sustained"], release) + sustained, NEVER)
    shaper["model"]["saturated"] |= release >= NEVER
    return int(release)


@folded
def _vacate(circuit: Record, now: int) -> None:
    """Those whose time has come no longer fill the buffer, though they may have yet to move on."""
    while circuit["count"] and at(circuit["unreleased"], PACKET)["time"] <= now:
        packet = at(circuit["unreleased"], PACKET)
        circuit["unreleased"], circuit["count"] = packet["next"], circuit["count"] - 1
        circuit["bytes"] -= packet["size"]


@folded
def _await_head(core: Record, shaper: Record, number: int) -> None:
    packet = at(rows(shaper["circuits"], _CIRCUIT)[number]["head"], PACKET)
    set_timer(core, address_of(shaper), packet["time"], rank_of(packet), number)


@subroutine
def _hold(core: Record, shaper: Record, packet: Record) -> int:
    circuit, now = rows(shaper["circuits"], _CIRCUIT)[circuit_of(core, packet)], core["now"]
    _vacate(circuit, now)
    packet["found"], packet["next"] = circuit["count"], 0
    if not fits(shaper["model"], circuit["count"] + 1, circuit["bytes"] + packet["size"]):
        packet["fate"] = BUFFER_FULL
        depart(core, shaper["model"], packet)
        return 0
    packet["time"] = _release_time(shaper, circuit, packet, now)
    if not circuit["count"]:
        circuit["unreleased"] = address_of(packet)
    circuit["count"], circuit["bytes"] = circuit["count"] + 1, circuit["bytes"] + packet["size"]
    if circuit["head"]:
        at(circuit["tail"], PACKET)["next"] = circuit["tail"] = address_of(packet)
    else:
        circuit["head"] = circuit["tail"] = address_of(packet)
        _await_head(core, shaper, circuit_of(core, packet))
    return 0


@subroutine
def _release(core: Record, shaper: Record, number: int) -> int:
    circuit = rows(shaper["circuits"], _CIRCUIT)[number]
    _vacate(circuit, core["now"])
    packet = at(circuit["head"], PACKET)
    circuit["head"] = packet["next"]
    if circuit["head"]:
        _await_head(core, shaper, number)
    depart_now(core, shaper["model"], packet)
    return 0


@subroutine
def _log_held(core: Record, shaper: Record) -> int:
    for circuit in rows(shaper["circuits"], _CIRCUIT):
        address = circuit["head"]
        while address:
            packet = at(address, PACKET)
            packet["fate"], address = HELD, packet["next"]
            log_visit(core, shaper["model"], packet)
    return 0


class _Metering(Model):
    dtype = _METER

    def __init__(self, memory: Memory, buckets: Buckets, circuits: int) -> None:
        super().__init__(memory)
        self.record["peak"], self.record["sustained"] = buckets
        self._circuits = memory.point(self.record["circuits"], np.zeros(circuits, _CIRCUIT))

    def introduce(self, circuit: int, traffic_class: int, weight: float, ecn: bool) -> None:
        self._circuits = self.memory.widen(self.record["circuits"], self._circuits, circuit + 1)


class PolicerModel(_Metering):
    """Colours each packet or cell, and drops those whose colour is among `drops`."""

    handlers = Handlers(_police)

    def __init__(self, memory: Memory, buckets: Buckets, circuits: int, drops: int) -> None:
        super().__init__(memory, buckets, circuits)
        self.record["drops"] = drops


class ShaperModel(_Metering):
    """Holds each circuit's packets or cells until they are green."""

    handlers = Handlers(_hold, _release, _log_held)
    rewinds = True

    def rewind(self, ticks: int) -> None:
        for bucket in ("peak", "sustained"):
            self._circuits[bucket] = np.maximum(self._circuits[bucket] - ticks, 0)
        for address in self._circuits["head"].tolist():
            while address:
                packet = view(address, 1, PACKET)[0]
                packet["time"], address = packet["time"] - ticks, int(packet["next"])
