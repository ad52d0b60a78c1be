"""The Ethernet segment in the array engine, and the backoff draw that both engines use."""

from typing import NamedTuple

import numpy as np

from netsim.elements.base import Capacity
from netsim.records.visits import BUFFER_FULL, EXCESSIVE_COLLISIONS, VISIT, Pool, Visits, no_visits
from traffic.compiled import Array, Ints, inlined, lean_kernel
from traffic.ticks import NEVER

ATTEMPTS = 16
_BACKOFF_LIMIT = 10
_NONE = -1
_STATION_FIELDS = "position key head tail count bytes backoffs ready signal deferring next_deferring"
_STATION = np.dtype([(name, np.int64) for name in _STATION_FIELDS.split()])
_SIGNAL = np.dtype([(name, np.int64) for name in ("owner", "position", "start", "end", "collided")])


class Timing(NamedTuple):
    """A segment's spans of time, in ticks."""

    slot: int
    gap: int
    jam: int
    preamble: int
    pause: int
    cable: int


@lean_kernel
def backoff_slots(key: int, number: int, collisions: int) -> int:
    """A station's `number`th backoff: uniform on 0 .. 2**min(collisions, 10) - 1, from SplitMix64's mixer."""
    bits = np.uint64(key) + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits >> np.uint64(64 - min(collisions, _BACKOFF_LIMIT))))


class SegmentStage:
    def __init__(
        self,
        timing: Timing,
        frame_ticks: list[int],
        buffer: Capacity,
        seats: list[tuple[int, int]],
        station_of_leg: Ints,
    ) -> None:
        self._settings = tuple(timing), np.array(frame_ticks), buffer.count, buffer.bytes, station_of_leg
        self._stations = np.zeros(len(seats), _STATION)
        self._stations["position"], self._stations["key"] = np.array(seats, np.int64).reshape(-1, 2).T
        self._stations["signal"] = self._stations["deferring"] = _NONE
        # A signal is kept until it has crossed the cable and a gap has passed. A station's signals end
        # at least a gap, a preamble and a jam apart.
        kept = (timing.cable + timing.gap) // (timing.gap + timing.preamble + timing.jam) + 4
        self._signals = np.zeros(kept * len(seats), _SIGNAL)
        self._signal_count = 0
        leaves = 1 << len(seats).bit_length()
        self._agenda = np.column_stack((np.full(2 * leaves, NEVER), np.arange(-leaves, leaves)))
        self._pool = Pool()

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        pool = self._pool
        pool.reserve(len(arrivals))
        output = np.empty(len(arrivals) + pool.used, VISIT)
        written, self._signal_count = _contend(
            arrivals, until, output, self._stations, self._signals, self._signal_count, self._agenda,
            pool.records, pool.links, pool.free, pool.spare, *self._settings,
        )  # fmt: skip
        return output[:written], no_visits()

    def finish(self, end: int) -> tuple[Visits, Visits]:
        return self._pool.held(end), no_visits()


@inlined
def _plan(agenda: Ints, station: int, tick: int) -> None:
    """Set a station's one pending event. `agenda` is a tournament tree, with the earliest in row 1."""
    at = len(agenda) // 2 + station
    agenda[at, 0] = tick
    while at > 1:
        rival_tick, rival = agenda[at ^ 1, 0], agenda[at ^ 1, 1]
        station = rival if rival_tick < tick else station
        tick = min(rival_tick, tick)
        at >>= 1
        agenda[at, 0], agenda[at, 1] = tick, station


@lean_kernel
def _contend(
    arrivals: Visits,
    until: int,
    output: Visits,
    stations: Array,
    signals: Array,
    signal_count: int,
    agenda: Ints,
    packets: Visits,
    links: Ints,
    free: Ints,
    spare: Ints,
    timing: tuple[int, ...],
    frame_ticks: Ints,
    most: int,
    most_bytes: int,
    station_of_leg: Ints,
) -> tuple[int, int]:
    slot_ticks, gap, jam, preamble, pause, cable = timing
    taken, written, unused = 0, 0, spare[0]
    while True:
        now, number = agenda[1, 0], agenda[1, 1]

        if taken < len(arrivals) and arrivals[taken]["time"] < now:
            packet = arrivals[taken]
            taken += 1
            number = station_of_leg[packet["leg"]]
            station = stations[number]
            packet["arrived"], packet["found"] = packet["time"], len(packets) - unused
            if station["count"] >= most or station["bytes"] + packet["size"] > most_bytes:
                packet["fate"] = BUFFER_FULL
                output[written] = packet
                written += 1
                continue
            unused -= 1
            slot = free[unused]
            packets[slot] = packet
            if station["count"]:
                links[station["tail"]] = slot
            else:
                station["head"] = slot
                _plan(agenda, number, max(packet["time"], station["ready"]))
            station["tail"] = slot
            station["count"] += 1
            station["bytes"] += packet["size"]
            continue

        if now >= until:
            break
        station = stations[number]
        packet = packets[station["head"]]

        if station["signal"] == _NONE:  # An attempt: sense the carrier, and either defer or start to send.
            kept, clear, blocker = 0, now, _NONE
            for index in range(signal_count):
                if signals[index]["end"] + cable + gap <= now:
                    continue
                signals[kept] = signals[index]
                signal = signals[kept]
                distance = abs(signal["position"] - station["position"])
                if signal["owner"] != _NONE:
                    stations[signal["owner"]]["signal"] = kept
                if signal["start"] + distance < now:
                    clear = max(clear, signal["end"] + distance + gap)
                    blocker = max(blocker, signal["owner"])
                kept += 1
            signal_count = kept
            if blocker != _NONE:
                station["next_deferring"] = stations[blocker]["deferring"]
                stations[blocker]["deferring"] = number
            if clear > now:
                _plan(agenda, number, clear if blocker == _NONE else NEVER)
                continue
            own = signals[signal_count]
            own["owner"], own["position"], own["collided"] = number, station["position"], 0
            own["start"], own["end"] = now, now + frame_ticks[packet["size"]]
            for index in range(signal_count):
                signal = signals[index]
                distance = abs(signal["position"] - station["position"])
                if signal["start"] + distance < now:
                    continue
                end = max(signal["start"] + distance, now + preamble) + jam
                if end < own["end"]:
                    own["end"], own["collided"] = end, 1
                end = max(now + distance, signal["start"] + preamble) + jam
                if end < signal["end"]:
                    signal["end"], signal["collided"] = end, 1
                    _plan(agenda, signal["owner"], end)
            station["signal"] = signal_count
            signal_count += 1
            _plan(agenda, number, own["end"])
            continue

        signal = signals[station["signal"]]  # The station's signal ends.
        signal["owner"] = station["signal"] = _NONE
        while station["deferring"] != _NONE:
            other = stations[station["deferring"]]
            _plan(agenda, station["deferring"], now + abs(other["position"] - station["position"]) + gap)
            station["deferring"] = other["next_deferring"]
        if signal["collided"]:
            packet["collisions"] += 1
            if packet["collisions"] < ATTEMPTS:
                station["backoffs"] += 1
                slots = backoff_slots(station["key"], station["backoffs"], packet["collisions"])
                _plan(agenda, number, now + min(slots, NEVER // slot_ticks) * slot_ticks)
                continue
            packet["fate"] = EXCESSIVE_COLLISIONS
        else:
            packet["busy"] = now - signal["start"] + gap
        packet["time"] = now
        output[written] = packet
        written += 1
        free[unused] = station["head"]
        unused += 1
        station["head"] = links[station["head"]]
        station["count"] -= 1
        station["bytes"] -= packet["size"]
        station["ready"] = now + pause
        _plan(agenda, number, station["ready"] if station["count"] else NEVER)
    spare[0] = unused
    return written, signal_count
