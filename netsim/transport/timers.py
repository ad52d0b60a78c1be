"""A timer that is cheap to restart, and the retransmission time-out (RFC 6298)."""

from collections.abc import Callable

from netsim.records.clock import Clock
from traffic.ticks import NEVER

_AFTER_ARRIVALS = 2**70  # a segment that comes at the very deadline is in time
_FIRST, _AFTER_LOST_SYN, _LONGEST = 1.0, 3.0, 60.0
_GRANULARITY = 1e-3


class Timer:
    """A later deadline costs no event: the alarm that is already set finds it, and sleeps on."""

    __slots__ = ("_action", "_alarm", "_clock", "deadline")

    def __init__(self, clock: Clock, action: Callable[[], None]) -> None:
        self._clock, self._action = clock, action
        self.deadline = self._alarm = NEVER

    def set(self, deadline: int) -> None:
        """Expire at this tick; NEVER stops the timer."""
        self.deadline = deadline
        if deadline < self._alarm:
            self._alarm = deadline
            self._clock.at(deadline, _AFTER_ARRIVALS, self._ring, deadline)

    def _ring(self, tick: int) -> None:
        if tick != self._alarm:
            return
        self._alarm = NEVER
        if self.deadline > tick:
            self.set(self.deadline)
        else:
            self.deadline = NEVER
            self._action()


class RoundTrip:
    """The smoothed round-trip time and the time-out that follows from it, in seconds."""

    def __init__(self, least: float) -> None:
        self.smoothed = self._variation = 0.0
        self.timeout, self._least = max(_FIRST, least), least

    def measured(self, sample: float) -> None:
        if self.smoothed:
            self._variation += (abs(self.smoothed - sample) - self._variation) / 4
            self.smoothed += (sample - self.smoothed) / 8
        else:
            self.smoothed, self._variation = sample, sample / 2
        self.timeout = min(max(self.smoothed + max(_GRANULARITY, 4 * self._variation), self._least), _LONGEST)

    def back_off(self) -> None:
        self.timeout = min(2 * self.timeout, _LONGEST)

    def opened_late(self) -> None:
        """The SYN timed out, so that the handshake gave no sample."""
        self.timeout = max(_AFTER_LOST_SYN, self._least)
