"""Senders under Python's control: they put packets into a run as it goes, and may hear of their delivery."""

from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from netsim.layout import Layout, Sender
from netsim.packetising import announced
from netsim.records.clock import Clock
from netsim.records.visits import Observer, Visits
from traffic.errors import InputError
from traffic.sources.base import LARGEST_PACKET, Block

_BATCH = 4096


class Injector:
    """One sender's way into a run. Its packets are numbered, fragmented, counted and captured like any others.

    `enter` takes them into the engine, with the amount of work that they make.
    """

    def __init__(
        self,
        clock: Clock,
        layout: Layout,
        sender: Sender,
        observers: Sequence[Observer],
        enter: Callable[[Sender, Visits, int], None],
    ) -> None:
        self.on_delivery: Callable[[Any], Any] | None = None
        """Called with a message when its last fragment arrives, unless a later message has overtaken it."""
        self.start, self.emission = layout.emission(sender)
        self._clock, self._sender, self._observers, self._enter = clock, sender, observers, enter
        self._seq = 0
        self._under_way: dict[
            int, tuple[Any, set[int]]
        ] = {}  # by seq: its message, and the fragments missing

    def send(self, size: int, message: Any = None) -> None:
        """Send a packet of `size` IP bytes now. Nobody is told if it is lost."""
        if not 1 <= size <= LARGEST_PACKET:
            raise InputError(f"cannot send a packet of {size} B; give a size from 1 to {LARGEST_PACKET:,}")
        first = self._seq
        self.plan(Block(np.array([self._clock.now() - self.start]), np.array([size])))
        fragments = range(first, self._seq)
        self._under_way |= dict.fromkeys(fragments, (message, set(fragments)))

    def plan(self, block: Block) -> None:
        """Send each packet of `block` at its time, which counts from the flow's start and has not passed."""
        for batch, work in announced(
            iter((block,)), self.start, self._sender, _BATCH, self._observers, self._seq
        ):
            self._seq += len(batch)
            self._enter(self._sender, batch, work)

    def delivered(self, seq: int) -> None:
        """One of its packets has reached the end of the path."""
        if seq not in self._under_way:
            return
        message, missing = self._under_way.pop(seq)
        missing.remove(seq)
        if not missing:
            for older in list(takewhile(seq.__gt__, self._under_way)):
                del self._under_way[older]
            if self.on_delivery:
                self.on_delivery(message)
