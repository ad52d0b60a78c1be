"""From a source's blocks to numbered packets that fit the path's MTU, for both engines."""

from collections.abc import Iterator, Sequence
from heapq import heappop, heapreplace
from itertools import chain
from typing import Any

import numpy as np
import simpy

from netsim.engines.batches import Backlog
from netsim.flow import Injected
from netsim.layout import Layout, Sender
from netsim.records.clock import Clock
from netsim.records.order import rank
from netsim.records.packet import Packet, Receiver
from netsim.records.visits import MOST_PIECES, NOT_A_CELL, VISIT, Listener, Observer, Visits
from traffic import units
from traffic.compiled import Ints, inlined, kernel
from traffic.errors import InputError
from traffic.sources.base import LARGEST_PACKET, Block, Emission, Messages, Source
from traffic.streams import Streams
from traffic.ticks import LONGEST

WINDOW = 8192
"""The records handled at a time: about what a processor core's own cache holds."""
_IP_HEADER = 20
_NO_TAGS = np.empty(0, np.int64)


def open_loop(layout: Layout) -> list[Sender]:
    """The senders whose packets do not depend on the network."""
    return [sender for sender in layout.senders if not isinstance(sender.flow.source, Injected)]


def windows(
    layout: Layout, senders: list[Sender], backlogs: list[Backlog], observers: Sequence[Observer], window: int
) -> Iterator[int]:
    """Fill the senders' backlogs a window at a time, and give the tick up to which all are complete.

    Work is always drawn from the sender that is furthest behind, so no burst can swell a window.
    """
    count = len(senders)
    fewest = 1024 if count <= 100 else 512 if count <= 1000 else 256 if count <= 4000 else 128
    size = min(window, max(2 * window // max(count, 1), fewest))
    streams = [batches(layout, sender, size, observers) for sender in senders]
    behind = [(0, number) for number in range(count)]
    while behind:
        work = 0
        while behind and work < max(window, size * count):
            number = behind[0][1]
            if (drawn := next(streams[number], None)) is None:
                heappop(behind)
                continue
            backlogs[number].add(drawn[0])
            work += drawn[1]
            heapreplace(behind, (int(drawn[0]["time"][-1]), number))
        if behind:
            yield behind[0][0]
    yield layout.end


def batches(
    layout: Layout, sender: Sender, size: int, observers: Sequence[Observer]
) -> Iterator[tuple[Visits, int]]:
    """A sender's packets, in batches that make work for about `size` records; and that amount of work."""
    start, emission = layout.emission(sender, size)
    if emission.horizon <= 0:
        return
    yield from announced(sender.flow.source.blocks(emission), start, sender, size, observers)


def announced(
    blocks: Iterator[Block],
    start: int,
    sender: Sender,
    size: int,
    observers: Sequence[Observer],
    seq: int = 0,
) -> Iterator[tuple[Visits, int]]:
    """`blocks` as batches numbered from `seq`, of which the observers are told; and each one's work."""
    blocks = _told(blocks, sender.number, observers)
    unit = 192 if sender.becomes_cells else None  # four cells weigh about as much as a packet
    for batch, work in _numbered(blocks, start, sender.number, sender.first_leg, sender.mtu, unit, size, seq):
        for observer in observers:
            observer.sent(batch)
        yield batch, work


def _told(blocks: Iterator[Block], sender: int, observers: Sequence[Observer]) -> Iterator[Block]:
    listeners = None
    for block in blocks:
        if isinstance(block, Messages):
            if listeners is None:
                listeners = [observer for observer in observers if isinstance(observer, Listener)]
            for listener in listeners:
                listener.said(sender, block)
        yield block


def _numbered(
    blocks: Iterator[Block],
    start: int,
    sender: int,
    leg: int,
    mtu: int | None,
    unit: int | None,
    size: int,
    seq: int = 0,
) -> Iterator[tuple[Visits, int]]:
    for ticks, sizes, tags in blocks:
        tags = _NO_TAGS if tags is None else tags
        while len(ticks):
            used, count, work = (
                _portion(sizes, mtu, unit or mtu, size) if mtu else (min(len(ticks), size),) * 3
            )
            yield (
                _records(ticks[:used], sizes, tags, count, start, seq, sender, leg, mtu or LARGEST_PACKET),
                work,
            )
            seq += count
            ticks, sizes, tags = ticks[used:], sizes[used:], tags[used:]


@inlined
def _piece_payload(mtu: int) -> int:
    """As in IPv4 fragmentation, each piece repeats the header and all but the last carry a multiple of 8."""
    return (mtu - _IP_HEADER) // 8 * 8


@inlined
def _pieces(size: int, mtu: int) -> int:
    return 1 if size <= mtu else 1 + (size - mtu + _piece_payload(mtu) - 1) // _piece_payload(mtu)


@kernel
def _portion(sizes: Ints, mtu: int, unit: int, enough: int) -> tuple[int, int, int]:
    """How many packets make `enough` work, into how many pieces they split, and that work."""
    used = count = load = 0
    while used < len(sizes) and load < enough * unit:
        count += _pieces(sizes[used], mtu)
        load += max(sizes[used], unit)
        used += 1
    return used, count, load // unit


@kernel
def _records(
    ticks: Ints, sizes: Ints, tags: Ints, count: int, start: int, seq: int, sender: int, leg: int, mtu: int
) -> Visits:
    blank = np.zeros(1, VISIT)
    blank[0]["sender"], blank[0]["leg"], blank[0]["cell"] = sender, leg, NOT_A_CELL
    records = np.empty(count, VISIT)
    written = 0
    for index in range(len(ticks)):
        left, piece = sizes[index], np.int64(sizes[index] > mtu)
        while True:
            records[written] = blank[0]
            record = records[written]
            record["time"] = record["born"] = start + ticks[index]
            record["seq"], record["piece"] = seq + written, min(piece, MOST_PIECES)
            record["tag"] = tags[index] if len(tags) else 0
            written += 1
            if left <= mtu:
                record["size"] = left
                break
            record["size"] = _IP_HEADER + _piece_payload(mtu)
            left -= _piece_payload(mtu)
            piece += 1
    return records


def unpacked(batch: Visits, clock: Clock, flow_id: Any, station: str | None) -> Iterator[Packet]:
    """One sender's records as the packets that components take."""
    tick = 1 / clock.timebase.per_second
    sender, leg = int(batch["sender"][0]), int(batch["leg"][0])
    first = rank(sender, 0)
    columns = (batch[name].tolist() for name in ("born", "size", "seq", "tag", "piece"))
    for born, size, seq, tag, piece in zip(*columns, strict=True):
        yield Packet(
            size, flow_id, seq, born * tick, station, None, first + seq, born, sender, leg, tag, piece
        )


class Feeder:
    """A SimPy component that puts prepared packets into `out`, each at its time."""

    def __init__(
        self, env: simpy.Environment, records: Iterator[Visits], flow_id: Any, station: str | None
    ) -> None:
        self.out: Receiver | None = None
        """Takes the packets."""
        self.sent = 0
        self._clock = Clock.of(env)
        self._packets = chain.from_iterable(
            unpacked(batch, self._clock, flow_id, station) for batch in records
        )
        self._plan_next()

    def _plan_next(self) -> None:
        if (packet := next(self._packets, None)) is not None:
            self._clock.at(packet.born, packet.rank, self._send, packet)

    def _send(self, packet: Packet) -> None:
        self.sent += 1
        self._plan_next()
        if self.out is not None:
            self.out.put(packet)


def send(
    env: simpy.Environment,
    source: Source,
    out: Receiver | None = None,
    name: str | None = None,
    seed: int = 1,
    mtu: int | str | None = None,
) -> Feeder:
    """Start `source` in your own Environment now, for at most 13 days of simulated time.

    Its packets have `name` as their `flow_id`, and its random numbers follow from `seed` and `name`.
    Packets above `mtu` are split.
    """
    if source.senders() > 1:
        raise InputError(
            f"send starts one sender, not {source.senders()}; set hosts = 1, and call it for each"
        )
    clock = Clock.of(env)
    name = name or clock.new_name()
    limit = None if mtu is None else max(int(units.parse(mtu, units.SIZE)), 68)
    streams = Streams(seed).child("flows", name, 0)
    blocks = source.blocks(Emission(LONGEST, clock.timebase, streams, 0, 1024, limit))
    records = (batch for batch, _ in _numbered(blocks, clock.now(), 0, 0, limit, None, 1024))
    feeder = Feeder(env, records, name, None)
    feeder.out = out
    return feeder
