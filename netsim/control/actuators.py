"""Turning a knob in a run. Senders under control make no packet before its settings are certain."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from netsim.control.knobs import Knob
from netsim.engines.injection import Injector
from netsim.engines.stepped import SteppedRun
from netsim.entities.host import Host
from netsim.layout import Layout
from netsim.records.buffer import Capacity
from netsim.records.clock import Clock
from netsim.records.order import BEFORE_ARRIVALS
from traffic.compiled import Ints
from traffic.sources.base import Block, Source
from traffic.ticks import LONGEST

if TYPE_CHECKING:
    from netsim.entities.source import Entities

_STATES = 2**16  # of a host's entities, made at once
_BLOCK = 512

Certainty = Callable[[], int]
"""Gives the tick before which the knob will not change."""


def actuator(
    run: SteppedRun, layout: Layout, knob: Knob, highest: float, certain: Certainty
) -> Callable[[float], None]:
    """What sets `knob` from the instant at which it is called, to `highest` at most."""
    if knob.kind == "buffer":
        place = layout.place_numbers[knob.target]
        return lambda value: run.resize(
            place, Capacity(bytes=int(value)) if knob.unit else Capacity(int(value))
        )
    source, injectors = layout.flows[knob.target].source, run.injectors[knob.target]
    senders = [
        _PacedHost(run.clock, injector, cast("Entities", source), certain)
        if knob.kind == "threshold"
        else _Rescaled(run.clock, injector, source, certain, knob.own, highest)
        for injector in injectors
        if injector.emission.horizon > 0
    ]

    def turn(value: float) -> None:
        for sender in senders:
            sender.set(value)

    return turn


class _PacedHost:
    """A host of entities that takes only those steps for which its threshold is certain."""

    def __init__(self, clock: Clock, injector: Injector, source: "Entities", certain: Certainty) -> None:
        self._clock, self._injector, self._certain = clock, injector, certain
        self._host = Host(source, injector.emission)
        self._most = max(_STATES // len(self._host.world.entities), 1)
        self._sleep()

    def set(self, threshold: float) -> None:
        self._host.sender.threshold = threshold

    def _sleep(self) -> None:
        world = self._host.world
        if world.remaining:
            tick = self._injector.start + world.phase + world.now * world.period
            self._clock.at(tick, BEFORE_ARRIVALS, self._wake, tick)

    def _wake(self, now: int) -> None:
        steps = -((now - self._certain()) // self._host.world.period)
        block = self._host.advance(min(max(steps, 1), self._most))
        if len(block.ticks):
            self._injector.plan(block)
        self._sleep()


class _Rescaled:
    """A source on a clock of its own, which runs faster or slower than the network's."""

    def __init__(
        self, clock: Clock, injector: Injector, source: Source, certain: Certainty, own: float, highest: float
    ) -> None:
        self._clock, self._injector, self._certain, self._own = clock, injector, certain, own
        emission = injector.emission
        self._horizon = emission.horizon
        reach = emission.horizon if highest <= own else math.ceil(emission.horizon * highest / own)
        self._blocks = source.blocks(replace(emission, horizon=min(reach, LONGEST), block_size=_BLOCK))
        self._block = next(self._blocks, None)
        # The two clocks' readings at the latest change, both from the flow's start.
        self._real = self._virtual = 0
        self._speed = 1.0
        self._alarm = 0
        self._sleep()

    def set(self, rate: float) -> None:
        if (speed := rate / self._own) != self._speed:
            now = max(self._clock.now() - self._injector.start, 0)
            self._virtual += round((now - self._real) * self._speed)
            self._real, self._speed = now, speed
            self._sleep()

    def _times(self, ticks: Ints) -> Ints:
        ahead = np.maximum(ticks - self._virtual, 0)
        if self._speed != 1:  # a float holds too few digits to leave the ticks as they are
            ahead = np.ceil(np.minimum(ahead / self._speed, self._horizon)).astype(np.int64)
        return self._real + ahead

    def _sleep(self) -> None:
        self._alarm += 1
        if self._block and (time := int(self._times(self._block.ticks[:1])[0])) < self._horizon:
            self._clock.at(self._injector.start + time, BEFORE_ARRIVALS, self._wake, self._alarm)

    def _wake(self, alarm: int) -> None:
        if alarm != self._alarm or self._block is None:
            return
        ticks, sizes, tags = self._block
        until = max(self._certain(), self._clock.now() + 1) - self._injector.start
        times = self._times(ticks)
        count = int(np.searchsorted(times, min(until, self._horizon)))
        self._injector.plan(Block(times, sizes, tags).first(count))
        rest = Block(ticks[count:], sizes[count:], None if tags is None else tags[count:])
        self._block = rest if len(rest.ticks) else next(self._blocks, None)
        self._sleep()
