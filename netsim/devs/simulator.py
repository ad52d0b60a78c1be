"""Runs a Parallel DEVS model in a SimPy Environment: flattened once, and touching only the models that act."""

from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from heapq import heappop, heappush
from math import inf
from numbers import Real
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import simpy

from netsim.devs.models import Atomic, Model
from netsim.devs.ports import ModelError, OutPort, Port, follow
from netsim.records.clock import Clock
from traffic.errors import InputError

_AFTER_ARRIVALS = 2**80
"""A step's rank on the clock. It follows the packets of its tick, so that they make confluent transitions."""
_EXACT = 2**48
"""Up to this many ticks, a product of floats is well within a tick of the truth."""
_SUSPECT_STEPS = 200
"""The models that act in this many last steps of a zero-time loop are named."""

_by_order = attrgetter("order")


class Event(NamedTuple):
    """One transition of one atomic model."""

    time: float
    model: str
    """The model's path."""
    kind: Literal["internal", "external", "confluent"]
    inputs: dict[str, list[Any]]
    """The values that came, by port."""
    outputs: dict[str, list[Any]]
    """The values that it sent just before, by port."""
    phase: str
    """The phase after the transition."""
    time_advance: float
    """The time advance after the transition."""


class _Span(float):
    """Seconds that remember their ticks, of which a float holds too few after some hours."""

    __slots__ = ("ticks",)
    ticks: int


class Node:
    """What the simulator keeps about an atomic model. Times are ticks; `due` is None while it is passive."""

    __slots__ = ("due", "influenced", "last", "model", "order", "step")

    def __init__(self, model: Atomic, order: int, step: "_Step", now: int) -> None:
        self.model, self.order = model, order
        self.step, self.last = step, now
        self.due: int | None = None
        self.influenced = False


class _Step:
    """What the outputs of the step under way have brought about."""

    __slots__ = ("influenced", "leaving", "sender", "sent")

    def __init__(self, traced: bool) -> None:
        self.sender: Node | None = None
        self.influenced: list[Node] = []
        self.leaving: list[tuple[Port, Any]] = []
        self.sent: dict[Node | None, dict[str, list[Any]]] | None = {} if traced else None

    def watch(self, source: OutPort, value: Any) -> None:
        for port in source.checks:
            port.check(value, source)
        for port in source.exits:
            self.leaving.append((port, value))
        if self.sent is not None:
            self.sent.setdefault(source.node, {}).setdefault(source.name, []).append(value)


class Simulator:
    """Starts `model` now in `env`: `Simulator(env, model)`, or `Simulator(model)` in an Environment of its own.

    With `trace`, `events` lists every transition. More than `max_steps` steps at one instant count as endless.
    """

    def __init__(
        self,
        env: simpy.Environment | Model | None = None,
        model: Model | None = None,
        *,
        trace: bool = False,
        max_steps: int = 100_000,
    ) -> None:
        if model is None and isinstance(env, Model):
            env, model = None, env
        if not isinstance(model, Model) or not isinstance(env, simpy.Environment | None):
            raise InputError(
                "call Simulator(env, model) or Simulator(model), with an Atomic or Coupled instance"
            )
        model._require_changeable()
        if model.parent is not None:
            raise ModelError(f"{model.name} is a part of {model.parent.path}; simulate the outermost model")
        self.env = simpy.Environment() if env is None else env
        self.model = model
        self.events: list[Event] = []
        """The trace, if one was asked for."""
        self._clock = Clock.of(self.env)
        self._per_second = self._clock.timebase.per_second
        self._max_steps = max_steps
        self._step = _Step(trace)
        self._tick = self._clock.now()
        self._steps = 0  # at this tick
        self._suspects: dict[Node, None] = {}
        # A plan that its model has since changed stays in the calendar, and is skipped when its tick comes.
        self._calendar: dict[int, list[Node]] = {}
        self._ticks: list[int] = []  # a heap of the calendar's keys
        self._alarms: set[int] = set()
        self._injected: list[tuple[list[Any], Any]] = []
        self._routes: dict[Port, tuple[list[Any], list[Port], list[Port]]] = {}
        self._listeners: dict[Port, list[Callable[[Any], Any]]] = {}
        self._stopped = self._asking = False
        self._order = self._flatten(trace)
        for node in self._order:
            seconds = node.model.time_advance()
            if seconds is not inf:
                self._plan(node, seconds)
        self._set_alarm()

    @property
    def now(self) -> float:
        """The time in seconds."""
        return float(self.env.now)

    def run(self, until: float | None = None) -> None:
        """Run the Environment up to and including the time `until`, or until nothing is left to happen."""
        env, self._stopped = self.env, False
        end = None
        if until is not None and until != inf:
            if not isinstance(until, Real) or not until > -inf:
                raise InputError(f"until: give a time in seconds, and not {until!r}")
            end = self._to_ticks(until)
            if end < self._clock.now() - self._clock.slack:
                raise InputError(f"until: {until} s is past, as it is now {self.now} s; give a later time")
        # A process's float sums may overshoot the end by a rounding error.
        last = inf if end is None else (2 * end + 1) / (2 * self._per_second)
        while not self._stopped and (coming := env.peek()) <= last and coming < inf:
            env.step()
        if end is not None and not self._stopped and end > self._clock.now():
            self._clock.at(end, _AFTER_ARRIVALS, bool, None)  # only moves the time
            env.step()

    def stop(self) -> None:
        """Make `run` return after the step under way. Another `run` goes on from there."""
        self._stopped = True

    def inject(self, port: Port, value: Any = None) -> None:
        """Put `value` on `port` now, from outside the model: it reaches all that the port leads to."""
        if not isinstance(port, Port) or port.model._devs_simulator is not self:
            raise ModelError(f"{self.model.path}: cannot inject at {port!r}, which is none of its ports")
        if port not in self._routes:
            self._routes[port] = follow(port)
        targets, checks, exits = self._routes[port]
        for each in (port, *checks):
            each.check(value, port)
        self._step.leaving += [(each, value) for each in exits]
        self._injected.append((targets, value))
        self._wake_at(max(self._clock.now(), self._tick))

    def listen(self, port: OutPort, action: Callable[[Any], Any]) -> None:
        """Call `action(value)` for each value that leaves by `port`, an output of the outermost model."""
        if not isinstance(port, OutPort) or port.model is not self.model:
            raise ModelError(
                f"{self.model.path}: cannot listen to {port!r}; connect it to an output of this model"
            )
        self._listeners.setdefault(port, []).append(action)

    def remaining(self, model: Atomic) -> float:
        """See `Atomic.remaining`."""
        due = self._nodes[id(model)].due
        if due is None:
            return inf
        if due < 0:
            if self._asking:
                raise ModelError(f"{model.path}: read `remaining` in external(), and not in time_advance()")
            self._asking = True
            try:
                return model.time_advance()
            finally:
                self._asking = False
        ticks = max(due - max(self._clock.now(), self._tick), 0)
        span = _Span(ticks / self._per_second)
        span.ticks = ticks
        return span

    @cached_property
    def _nodes(self) -> dict[int, Node]:
        return {id(node.model): node for node in self._order}

    def _flatten(self, trace: bool) -> list[Node]:
        nodes: list[Node] = []
        step, now = self._step, self._tick
        ahead: list[Any] = [self.model]
        while ahead:
            model = ahead.pop()
            model._devs_simulator = self
            if not model.is_atomic:
                ahead += reversed(model.parts.values())
                continue
            node = Node(model, len(nodes), step, now)
            nodes.append(node)
            for port in model.in_ports.values():
                port.node = node
            for port in model.out_ports.values():
                port.node, port.watched = node, trace
                if port.links or model is self.model:
                    port.targets, port.checks, port.exits = follow(port)
                    port.watched = bool(trace or port.checks or port.exits)
        return nodes

    def _to_ticks(self, seconds: Any) -> int:
        if type(seconds) is _Span:
            return seconds.ticks
        ticks = float(seconds) * self._per_second
        # Timebase.ticks would cut a long span short.
        return round(ticks) if ticks < _EXACT else round(Decimal(repr(float(seconds))) * self._per_second)

    def _plan(self, node: Node, seconds: Any) -> None:
        if not (type(seconds) is float or isinstance(seconds, Real)) or not float(seconds) >= 0:
            raise ModelError(
                f"{node.model.path}: its time advance at {self.now} s is {seconds!r}; "
                "give seconds from 0 up, or math.inf to wait for input"
            )
        if seconds == inf:
            node.due = None
            return
        due = self._tick + self._to_ticks(seconds)
        if due != node.due:
            node.due = due
            if due in self._calendar:
                self._calendar[due].append(node)
            else:
                self._calendar[due] = [node]
                heappush(self._ticks, due)

    def _set_alarm(self) -> None:
        ticks, calendar = self._ticks, self._calendar
        while ticks:
            tick = ticks[0]
            for node in calendar.get(tick, ()):
                if node.due == tick:
                    return self._wake_at(tick)
            calendar.pop(heappop(ticks), None)

    def _wake_at(self, tick: int) -> None:
        if tick not in self._alarms:
            self._alarms.add(tick)
            self._clock.at(tick, _AFTER_ARRIVALS, self._wake, tick)

    def _wake(self, tick: int) -> None:
        """One step: the imminent models' outputs, and then all transitions."""
        self._alarms.remove(tick)
        if tick > self._tick:
            self._tick, self._steps = tick, 0
            self._suspects.clear()
        step = self._step
        planned = self._calendar.pop(tick, [])
        planned.sort(key=_by_order)
        acting = []
        try:
            for node in planned:
                if node.due == tick:
                    node.due = -1  # marks it as imminent
                    acting.append(node)
                    step.sender = node
                    node.model.output()
        finally:
            step.sender = None
        if self._injected:
            self._deliver_injected()
        if step.influenced:
            acting += [node for node in step.influenced if node.due != -1]
            step.influenced.clear()
        self._steps += 1
        if self._steps > self._max_steps - _SUSPECT_STEPS:
            self._suspect(acting)
        self._transit(acting)
        self._set_alarm()
        if step.leaving:
            leaving, step.leaving = step.leaving, []
            for port, value in leaving:
                for action in self._listeners.get(port, ()):
                    action(value)

    def _deliver_injected(self) -> None:
        for targets, value in self._injected:
            for port in targets:
                if port.values:
                    port.values.append(value)
                    continue
                port.values = [value]
                if not port.node.influenced:
                    port.node.influenced = True
                    self._step.influenced.append(port.node)
        self._injected.clear()

    def _transit(self, acting: list[Node]) -> None:
        tick, per_second, traced = self._tick, self._per_second, self._step.sent is not None
        at_once: list[Node] = []
        for node in acting:
            model = node.model
            if traced:
                inputs = {port.name: list(port.values) for port in model.in_ports.values() if port.values}
            if node.influenced:
                if node.due == -1:
                    model.confluent()
                else:
                    model.external((tick - node.last) / per_second)
                node.influenced = False
                for port in model.in_ports.values():
                    port.values = ()
            else:
                model.internal()
            node.last = tick
            seconds = model.time_advance()
            if traced:
                self._record(node, inputs, seconds)
            if seconds is inf:
                node.due = None
            elif (type(seconds) is float or type(seconds) is int) and not seconds:
                node.due = tick
                at_once.append(node)
            else:
                self._plan(node, seconds)
        if at_once:
            self._calendar.setdefault(tick, []).extend(at_once)
            if not self._ticks or self._ticks[0] != tick:
                heappush(self._ticks, tick)

    def _record(self, node: Node, inputs: dict[str, list[Any]], seconds: float) -> None:
        assert self._step.sent is not None
        model, time = node.model, self._tick / self._per_second
        kind: Any = "external" if node.due != -1 else "confluent" if inputs else "internal"
        advance = float(seconds) if isinstance(seconds, Real) else seconds
        outputs = self._step.sent.pop(node, {})
        self.events.append(Event(time, model.path, kind, inputs, outputs, model.phase, advance))

    def _suspect(self, acting: list[Node]) -> None:
        self._suspects.update(dict.fromkeys(acting))
        if self._steps > self._max_steps:
            names = [node.model.path for node in sorted(self._suspects, key=_by_order)] or [self.model.path]
            listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
            raise ModelError(
                f"{listed}: time stands still at {self.now} s after {self._max_steps:,} steps; "
                "give a model in this loop a time advance above 0, or raise max_steps if the loop does end"
            )
