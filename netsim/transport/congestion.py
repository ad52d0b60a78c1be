"""Congestion controls: what they see, what they set, and Reno (RFC 5681) and CUBIC (RFC 9438).

A control is a few compiled functions, its hooks, each written as

    @lean_kernel
    def hook(tcb: Record, state: Floats) -> int: ...

`tcb` is the connection's TCB record, and `state` is the control's own numbers for that connection. A hook sets
`cwnd`, `ssthresh` and `pacing_rate`, and gives 0. Detecting and repairing losses is the connection's business.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numba
import numpy as np

from netsim.kernels.memory import Record
from traffic.compiled import Floats, folded, lean_kernel
from traffic.kinds import Kind

_TCB = {
    "cwnd": "d",  # the congestion window, in segments; the connection keeps it at 1 or more
    "ssthresh": "d",  # in segments; after a loss the connection raises it to 2, and recovers to this window
    "pacing_rate": "d",  # segments a second; 0 sends as fast as the windows allow
    "now": "d",  # in seconds, as are all times
    "srtt": "d",  # the smoothed round-trip time
    "flight": "d",  # the segments that are unacknowledged; after congestion, no more than the window
    "acked": "d",  # in `on_ack`: the segments newly acknowledged
    "rtt": "d",  # in `on_ack`: the round trip that has just ended, or 0 if it was not timed
    "delivery_rate": "d",  # in `on_ack`: the segments a second acknowledged during that round trip, or 0
    "ece": "q",  # in `on_ack`: 1 if the acknowledgement echoes a congestion mark
    "in_recovery": "q",  # 1 during fast recovery, in which the connection inflates and deflates `cwnd`
    "rwnd_limited": "q",  # 1 if the receiver's window is no larger than `cwnd`
    "mss": "q",  # bytes
}
TCB = np.dtype(list(_TCB.items()), align=True)

Hook = Callable[[Record, Floats], int]


class CongestionHooks(NamedTuple):
    on_ack: Hook
    """New data is acknowledged."""
    on_loss: Hook
    """A loss is found, once for each window: set `ssthresh`."""
    on_ecn: Hook | None = None
    """A mark is echoed, once for each window. By default `on_loss`, and then `cwnd` = `ssthresh`."""
    on_rto: Hook | None = None
    """The retransmission timer has expired, and `cwnd` is 1. The first of a series follows an `on_loss`."""


class CongestionControl(Kind):
    """How a TCP sender sets its window. Declare `kind` and the parameters, and write `hooks`."""

    exact_echo: ClassVar[bool] = False
    """Whether the receiver echoes just the segments that were marked, as in DCTCP, and not all until CWR."""

    @abstractmethod
    def hooks(self) -> CongestionHooks:
        """Its compiled functions."""

    def state(self) -> Sequence[float]:
        """The numbers with which each connection's `state` starts."""
        return ()


class NewReno(CongestionControl):
    """One segment more each round trip, and half after congestion."""

    kind: ClassVar[str] = "newreno"

    def hooks(self) -> CongestionHooks:
        return CongestionHooks(_reno_on_ack, _reno_on_loss)


@folded
def _avoids_congestion(tcb: Record) -> bool:
    """Whether the window is to grow by congestion avoidance. In slow start it grows here."""
    if tcb["in_recovery"] or tcb["ece"] or tcb["rwnd_limited"]:
        return False
    if tcb["cwnd"] < tcb["ssthresh"]:
        tcb["cwnd"] += min(tcb["acked"], 1.0)
        return False
    return True


@lean_kernel
def _reno_on_ack(tcb: Record, state: Floats) -> int:
    if _avoids_congestion(tcb):
        tcb["cwnd"] += min(tcb["acked"] / tcb["cwnd"], 1.0)
    return 0


@lean_kernel
def _reno_on_loss(tcb: Record, state: Floats) -> int:
    tcb["ssthresh"] = tcb["flight"] / 2
    return 0


class Cubic(CongestionControl):
    """A cubic in the time since congestion, level where that happened, and never slower than Reno."""

    kind: ClassVar[str] = "cubic"

    def hooks(self) -> CongestionHooks:
        return CongestionHooks(_cubic_on_ack, _cubic_on_loss, on_rto=_cubic_on_rto)

    def state(self) -> Sequence[float]:
        return _NO_EPOCH, 0.0, 0.0, 0.0, 0.0


_C, _BETA = 0.4, 0.7
_ALPHA = 3 * (1 - _BETA) / (1 + _BETA)
_EPOCH, _W_MAX, _CWND_PRIOR, _W_EST, _K = range(5)
_NO_EPOCH = -1.0
_cbrt = numba.types.ExternalFunction(
    "cbrt", numba.float64(numba.float64)
)  # NumPy's, in Numba, is a rounded power


@folded
def _w_cubic(state: Floats, elapsed: float) -> float:
    return _C * math.pow(elapsed - state[_K], 3.0) + state[_W_MAX]


@lean_kernel
def _cubic_on_ack(tcb: Record, state: Floats) -> int:
    if not _avoids_congestion(tcb):
        return 0
    cwnd = tcb["cwnd"]
    if state[_EPOCH] == _NO_EPOCH:
        state[_EPOCH], state[_W_EST], state[_W_MAX] = tcb["now"], cwnd, max(state[_W_MAX], cwnd)
        state[_K] = _cbrt((state[_W_MAX] - cwnd) / _C)
    share, elapsed = min(tcb["acked"] / cwnd, 1.0), tcb["now"] - state[_EPOCH]
    state[_W_EST] += share * (_ALPHA if state[_W_EST] < state[_CWND_PRIOR] else 1.0)
    if _w_cubic(state, elapsed) < state[_W_EST]:
        tcb["cwnd"] = max(cwnd, state[_W_EST])
    else:
        tcb["cwnd"] += (min(max(_w_cubic(state, elapsed + tcb["srtt"]), cwnd), 1.5 * cwnd) - cwnd) * share
    return 0


@lean_kernel
def _cubic_on_loss(tcb: Record, state: Floats) -> int:
    cwnd = tcb["cwnd"]
    # Fast convergence: a flow that did not regain W_max makes room for newcomers.
    state[_W_MAX] = cwnd * (1 + _BETA) / 2 if cwnd < state[_W_MAX] else cwnd
    state[_CWND_PRIOR], state[_EPOCH], tcb["ssthresh"] = cwnd, _NO_EPOCH, tcb["flight"] * _BETA
    return 0


@lean_kernel
def _cubic_on_rto(tcb: Record, state: Floats) -> int:
    state[_W_MAX], state[_EPOCH] = 0.0, _NO_EPOCH
    return 0


BUILT_IN: dict[str, type[CongestionControl]] = {"newreno": NewReno, "cubic": Cubic}
