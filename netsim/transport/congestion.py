"""How the congestion window grows and shrinks: Reno (RFC 5681) and CUBIC (RFC 9438). It counts segments."""

import math


class Reno:
    """One segment more each round trip, and half after congestion."""

    def grown(self, window: float, acked: float, now: float, rtt: float) -> float:
        """The window in congestion avoidance, once `acked` more segments are acknowledged. Times are seconds."""
        return window + min(acked / window, 1.0)

    def reduced(self, window: float, flight: float) -> float:
        """What is kept after congestion, with `flight` segments unacknowledged."""
        return flight / 2

    def timed_out(self) -> None:
        """The retransmission timer has expired."""


class Cubic(Reno):
    """A cubic in the time since congestion, level where that happened, and never slower than Reno."""

    _C, _BETA = 0.4, 0.7
    _ALPHA = 3 * (1 - _BETA) / (1 + _BETA)

    def __init__(self) -> None:
        self._epoch: float | None = None
        self._plateau = self._prior = self._reno = self._k = 0.0  # W_max, cwnd_prior, W_est and K

    def _curve(self, elapsed: float) -> float:
        return self._C * (elapsed - self._k) ** 3 + self._plateau

    def grown(self, window: float, acked: float, now: float, rtt: float) -> float:
        if self._epoch is None:
            self._epoch, self._reno, self._plateau = now, window, max(self._plateau, window)
            self._k = math.cbrt((self._plateau - window) / self._C)
        share, elapsed = min(acked / window, 1.0), now - self._epoch
        self._reno += share * (self._ALPHA if self._reno < self._prior else 1.0)
        if self._curve(elapsed) < self._reno:
            return max(window, self._reno)
        target = min(max(self._curve(elapsed + rtt), window), 1.5 * window)
        return window + (target - window) * share

    def reduced(self, window: float, flight: float) -> float:
        # Fast convergence: a flow that did not regain its plateau makes room for newcomers.
        self._plateau = window * (1 + self._BETA) / 2 if window < self._plateau else window
        self._prior, self._epoch = window, None
        return flight * self._BETA

    def timed_out(self) -> None:
        self._plateau, self._epoch = 0.0, None


VARIANTS: dict[str, type[Reno]] = {"newreno": Reno, "cubic": Cubic}
