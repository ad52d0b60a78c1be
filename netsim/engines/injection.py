"""Closed-loop senders: they put packets into a run as it goes, and hear of their delivery."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.records.clock import Clock
from netsim.records.packet import Packet
from netsim.records.visits import Observer
from traffic.errors import InputError
from traffic.sources.base import LARGEST_PACKET, Block, Messages

if TYPE_CHECKING:
    from netsim.layout import Layout, Sender

_BATCH = 4096


@dataclass(slots=True)
class _Envelope:
    """What the pieces of one packet share. It goes with them, so a lost packet leaves nothing behind."""

    message: Any
    missing: int = 0


class Injector:
    """One sender's way into a run. Its packets are numbered, split, counted and captured like any others."""

    def __init__(
        self,
        clock: Clock,
        layout: "Layout",
        sender: "Sender",
        observers: Sequence[Observer],
        entrance: Callable[[Packet], Any],
        worked: Callable[[int], None],
    ) -> None:
        self.on_delivery: Callable[[Any], Any] | None = None
        """Called with each message of an `Injected` flow at the instant when its last piece has arrived."""
        self.on_packet: Callable[[Packet], Any] | None = None
        """Called with each packet that `say` sent, as it arrives."""
        self.start, self.emission = layout.emission(sender)
        self.rank = sender.number << 48
        """Its place among simultaneous events."""
        self._clock, self._sender, self._observers = clock, sender, observers
        self._entrance, self._worked = entrance, worked
        self._seq = 0
        self._label, self._station, self._mtu = (
            sender.label,
            sender.flow.station,
            sender.mtu or LARGEST_PACKET,
        )
        self._tick = 1 / clock.timebase.per_second
        self._unannounced: list[int] = []  # the tick, the size and the tag of each packet
        self._said: list[Any] = []

    def send(self, size: int, message: Any = None, tag: int = 0) -> None:
        """Send a packet of `size` IP bytes now. Nobody is told if it is lost."""
        if not 1 <= size <= LARGEST_PACKET:
            raise InputError(f"cannot send a packet of {size} B; give a size from 1 to {LARGEST_PACKET:,}")
        if size <= self._mtu:
            return self._launch(size, _Envelope(message, 1), tag)
        columns = (np.array([value], np.int64) for value in (self._clock.now() - self.start, size, tag))
        self.plan(Block(*columns), _Envelope(message))

    def say(self, size: int, message: Any) -> None:
        """Send a packet that fits the MTU now, with `message` as its payload. Observers get it in `Messages`.

        A sender that uses this sends in no other way.
        """
        self._said.append(message)
        self._launch(size, message, self._seq)

    def _launch(self, size: int, payload: Any, tag: int) -> None:
        now, seq, sender = self._clock.now(), self._seq, self._sender
        self._seq, rank = seq + 1, self.rank + seq
        self._unannounced += now, size, tag
        packet = Packet(
            size, self._label, seq, now * self._tick, self._station, payload,
            rank, now, sender.number, sender.first_leg, tag,
        )  # fmt: skip
        self._clock.at(now, rank, self._entrance, packet)
        self._worked(1 + size // 192 if sender.becomes_cells else 1)

    def announce(self) -> None:
        """Tell the observers of the packets sent one by one, which they must know before any visit of them."""
        if not self._unannounced:
            return
        from netsim.engines.sending import announced

        ticks, sizes, tags = np.array(self._unannounced, np.int64).reshape(-1, 3).T.copy()
        block = Block(ticks - self.start, sizes, tags)
        blocks = iter((Messages(*block).saying(self._said) if self._said else block,))
        self._unannounced, self._said = [], []
        for _ in announced(blocks, self.start, self._sender, _BATCH, self._observers, self._seq - len(ticks)):
            pass

    def plan(self, block: Block, envelope: _Envelope | None = None) -> None:
        """Send each packet of `block` at its time, which counts from the flow's start and has not passed."""
        from netsim.engines.sending import announced, unpacked

        self.announce()
        sender, at, entrance = self._sender, self._clock.at, self._entrance
        for batch, work in announced(iter((block,)), self.start, sender, _BATCH, self._observers, self._seq):
            self._seq += len(batch)
            for packet in unpacked(batch, self._clock, sender.label, sender.flow.station):
                if envelope:
                    packet.payload = envelope
                    envelope.missing += 1
                at(packet.born, packet.rank, entrance, packet)
            self._worked(work)

    def put(self, packet: Packet) -> None:
        """Take one of its own packets at the end of the path."""
        if self.on_packet:
            self.on_packet(packet)
        elif envelope := packet.payload:
            envelope.missing -= 1
            if not envelope.missing and self.on_delivery:
                self.on_delivery(envelope.message)
