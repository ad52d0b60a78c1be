"""Exact ticks, and one order for simultaneous events, on a SimPy Environment that counts in seconds."""

from collections.abc import Callable
from heapq import heappush
from itertools import count
from typing import Any

import simpy

from netsim.records.order import BEFORE_ARRIVALS
from traffic.ticks import NEVER, Timebase

_AFTER_PROCESSES = 2  # SimPy's own priorities are 0 and 1


class _Alarm:
    """The least that SimPy needs of an event. No process ever waits for one."""

    __slots__ = ("action", "argument", "callbacks", "tick")
    _ok = True
    action: Callable[[Any], Any]
    argument: Any
    callbacks: Any
    tick: int


class Clock:
    """The clock that all components in one Environment share."""

    def __init__(
        self, env: simpy.Environment, timebase: Timebase, slack: int = 0, limit: int = NEVER
    ) -> None:
        self.env = env
        self.timebase = timebase
        self.slack = slack
        """A departure this many ticks ahead counts as due."""
        self.limit = limit
        """Where an overloaded element's forecasts stop, so that they fit a visit record."""
        self._per_second = timebase.per_second
        self._seconds: float = -1.0
        self._tick = 0
        self._serial = count()
        self._names = count()
        self._callbacks = (self._ring,)
        self._agenda: list[Any] = env._queue
        vars(env)["_burstline_clock"] = self

    @classmethod
    def of(cls, env: simpy.Environment) -> "Clock":
        """The Environment's clock. A process's float sums jitter by some ticks, which the slack forgives."""
        return vars(env).get("_burstline_clock") or cls(env, Timebase(), slack=100, limit=2**200)

    def new_name(self) -> str:
        """A name for a component that was given none, so that no two share their random numbers."""
        return f"unnamed.{next(self._names)}"

    def now(self) -> int:
        seconds = self.env._now
        if seconds != self._seconds:
            self._seconds, self._tick = seconds, round(seconds * self._per_second)
        return self._tick

    def at(self, tick: int, rank: int, action: Callable[[Any], Any], argument: Any) -> None:
        """Call `action(argument)` at `tick`; simultaneous calls go by rising `rank`."""
        alarm = _Alarm()
        alarm.callbacks, alarm.tick, alarm.action, alarm.argument = self._callbacks, tick, action, argument
        seconds, now = tick / self._per_second, self.env._now
        # env.schedule() adds a delay to the time, and that sum's rounding would reorder simultaneous events.
        order = (tick, rank, next(self._serial))
        heappush(self._agenda, (seconds if seconds > now else now, _AFTER_PROCESSES, order, alarm))

    def _ring(self, alarm: _Alarm) -> None:
        self._seconds, self._tick = self.env._now, alarm.tick
        alarm.action(alarm.argument)

    def upcoming(self) -> tuple[int, int]:
        """The tick and rank of the next call, in an Environment that has no processes."""
        return self._agenda[0][2][:2]

    def run_before(self, tick: int, step: Callable[[], None]) -> None:
        """Call `step`, which takes the Environment's next event, until everything before `tick` has happened."""
        reached: list[None] = []
        self.at(tick, BEFORE_ARRIVALS - 1, reached.append, None)
        while not reached:
            step()
