"""The two ends of one connection: RFC 5681, NewReno's recovery (RFC 6582) and ECN (RFC 3168).

Sequence numbers count bytes, from each direction's SYN at 0. A segment is the tuple of the end that it
goes to, its sequence and acknowledgement numbers, and its flags.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from netsim.records.clock import Clock
from netsim.records.packet import Packet
from netsim.records.visits import CONGESTED
from netsim.transport.congestion import VARIANTS
from netsim.transport.source import HEADERS, SYN_OPTIONS, Tcp
from netsim.transport.timers import RoundTrip, Timer
from netsim.transport.watcher import TcpWatcher
from traffic.formats.tcp_flags import ACK, CWR, ECE, FIN, PSH, SYN
from traffic.ticks import NEVER

_DUPLICATES = 3


@dataclass(frozen=True)
class Hosts:
    """What the connections of one copy of a flow share."""

    clock: Clock
    source: Tcp
    mss: int
    ecn: bool
    forth: Callable[[int, Any], None]
    """Sends a segment of so many IP bytes to the receiver."""
    back: Callable[[int, Any], None]
    watcher: TcpWatcher


class SendingEnd:
    """Opens a connection now, sends `size` bytes or, with None, goes on until `finish`; and closes it."""

    def __init__(self, hosts: Hosts, number: int, size: int | None) -> None:
        self.number = number
        self._hosts, self._clock, self._watcher, self._mss = hosts, hosts.clock, hosts.watcher, hosts.mss
        self._per_second = hosts.clock.timebase.per_second
        self._peer = ReceivingEnd(hosts, self)
        self._control, self._rtt = VARIANTS[hosts.source.variant](), RoundTrip(hosts.source.min_rto)
        self._timer = Timer(hosts.clock, self._expire)
        self._began, self._finite = hosts.clock.now(), size is not None
        self._end = NEVER if size is None else 1 + size
        self._unacked, self._next, self._highest = 0, 1, 1
        self._allowed = hosts.source.window
        self._window, self._threshold = float(hosts.source.initial_window), math.inf  # in segments
        self._duplicates = self._limited = self._expiries = 0
        self._recovering = self._partly_acked = False
        self._recover = 0  # duplicates up to here may be echoes of a loss that is already dealt with
        self._reduced = 0  # congestion up to here has been answered
        self._announce = 0  # CWR, while the next new segment must carry it
        self._timed: deque[tuple[int, int]] = deque()  # each segment's end, and when it was sent
        self._sampled = 0  # the time-out takes one sample each round trip, the next beyond this
        if self._finite:
            self._watcher.began(self._began)
        self._open(self._began)

    def finish(self) -> None:
        """Send no data beyond what has been sent."""
        self._end = self._highest
        if self._unacked == self._end:
            self._close(self._clock.now())

    def put(self, packet: Packet) -> None:
        _, _, ack, flags = packet.payload
        now = self._clock.now()
        if flags & (SYN | FIN):
            self._shake_hands(ack, flags, now)
        elif self._unacked < self._end:
            if ack > self._unacked:
                self._advance(ack, flags & ECE, now)
            elif ack == self._unacked < self._highest:
                self._repeated(now)
            if flags & ECE and ack > self._reduced and not self._recovering:
                self._window = max(self._reduce(), 1.0)
                self._watcher.count("ecn_reductions", now)
            self._fill(now)

    def _open(self, now: int) -> None:
        flags = SYN | (ECE | CWR if self._hosts.ecn else 0)
        self._hosts.forth(HEADERS + SYN_OPTIONS, (self._peer, 0, 0, flags))
        self._restart(now)

    def _close(self, now: int) -> None:
        self._hosts.forth(HEADERS, (self._peer, self._end, 1, FIN | ACK))
        self._restart(now)

    def _shake_hands(self, ack: int, flags: int, now: int) -> None:
        if ack <= self._unacked:
            return
        self._unacked = ack
        self._timer.set(NEVER)
        self._hosts.forth(HEADERS, (self._peer, ack, 2 if flags & FIN else 1, ACK))
        if flags & FIN:
            return
        if self._expiries:
            self._window, self._expiries = 1.0, 0
            self._rtt.opened_late()
        else:
            self._rtt.measured((now - self._began) / self._per_second)
        if self._end == 1:
            self._close(now)
        self._fill(now)

    def _restart(self, now: int) -> None:
        self._timer.set(now + math.ceil(self._rtt.timeout * self._per_second))

    def _fill(self, now: int) -> None:
        """Send what the windows allow."""
        mss, end = self._mss, self._end
        edge = self._unacked + min(int(self._window + self._limited) * mss, self._allowed)
        while self._next < end and (stop := min(self._next + mss, end)) <= edge:
            self._send(self._next, stop, now)
            self._next = stop

    def _send(self, seq: int, stop: int, now: int) -> None:
        flags = ACK | PSH if stop == self._end else ACK
        self._watcher.count("segments", now)
        if seq < self._highest:
            self._timed.clear()  # Karn's rule; and those behind a hole are acknowledged late
            self._watcher.count("retransmissions", now)
        else:
            flags |= self._announce
            self._highest, self._announce = stop, 0
            self._timed.append((stop, now))
        self._hosts.forth(HEADERS + stop - seq, (self._peer, seq, 1, flags))
        if self._timer.deadline == NEVER:
            self._restart(now)

    def _resend(self, now: int) -> None:
        self._send(self._unacked, min(self._unacked + self._mss, self._end), now)

    def _advance(self, ack: int, echoed: int, now: int) -> None:
        """Take an acknowledgement of new data."""
        acked = (ack - self._unacked) / self._mss
        self._unacked, self._next = ack, max(self._next, ack)
        self._duplicates = self._limited = self._expiries = 0
        self._measure(ack, now)
        if self._recovering:
            if ack < self._recover:
                return self._repair(acked, now)
            self._window = min(self._threshold, max((self._highest - ack) / self._mss, 1.0) + 1)
            self._recovering, self._recover = False, 0
        elif not echoed and self._window * self._mss < self._allowed:
            if self._window < self._threshold:
                self._window += min(acked, 1.0)
            else:
                seconds = now / self._per_second
                self._window = self._control.grown(self._window, acked, seconds, self._rtt.smoothed)
        if ack == self._end:
            if self._finite:
                self._watcher.completed(now, now - self._began)
            self._close(now)
        elif ack == self._highest:
            self._timer.set(NEVER)
        else:
            self._restart(now)

    def _measure(self, ack: int, now: int) -> None:
        timed, sent = self._timed, None
        while timed and timed[0][0] <= ack:
            sent = timed.popleft()[1]
        if sent is not None:
            window = self._threshold if self._recovering else self._window
            self._watcher.measured(now, now - sent, window * self._mss)
            if ack > self._sampled:
                self._sampled = self._highest
                self._rtt.measured((now - sent) / self._per_second)

    def _repair(self, acked: float, now: int) -> None:
        """A partial acknowledgement shows the next hole. Only the first restarts the timer."""
        self._resend(now)
        self._window = max(self._window - acked + 1, 1.0)
        if not self._partly_acked:
            self._partly_acked = True
            self._restart(now)

    def _repeated(self, now: int) -> None:
        """Take a duplicate acknowledgement."""
        self._duplicates += 1
        if self._recovering:
            self._window += 1
        elif self._unacked <= self._recover:
            return
        elif self._duplicates < _DUPLICATES:
            self._limited = self._duplicates if self._hosts.source.limited_transmit else 0
        else:
            if self._unacked >= self._reduced:
                self._reduce()
            self._window, self._limited = self._threshold + _DUPLICATES, 0
            self._recovering, self._partly_acked = True, False
            self._recover = self._reduced = self._highest
            self._watcher.count("fast_retransmits", now)
            self._resend(now)
            self._restart(now)

    def _reduce(self) -> float:
        """Lower the threshold after congestion, and give the window that the variant would keep."""
        # What limited transmit or a recovery sent beyond the window does not count as in flight.
        window = self._threshold if self._recovering else self._window
        kept = self._control.reduced(window, min((self._highest - self._unacked) / self._mss, window))
        self._threshold, self._reduced = max(kept, 2.0), self._highest
        self._announce = CWR if self._hosts.ecn else 0
        return kept

    def _expire(self) -> None:
        now = self._clock.now()
        self._watcher.count("timeouts", now)
        self._rtt.back_off()
        self._expiries += 1
        if not self._unacked:
            return self._open(now)
        if self._unacked == self._end:
            return self._close(now)
        if self._expiries == 1:
            self._reduce()
        self._control.timed_out()
        self._window, self._next, self._recover = 1.0, self._unacked, self._highest
        self._recovering, self._duplicates, self._limited = False, 0, 0
        self._fill(now)


class ReceivingEnd:
    """Acknowledges what has come in order, and keeps the rest. Its application reads at once."""

    def __init__(self, hosts: Hosts, peer: SendingEnd) -> None:
        self.number = peer.number
        self._hosts, self._peer = hosts, peer
        self._expected = 1
        self._early: dict[int, int] = {}  # the length of each segment beyond a hole
        self._echo = 0  # ECE, from a mark until the sender says that it has slowed down
        self._delay = hosts.clock.timebase.ticks(hosts.source.ack_delay) if hosts.source.delayed_ack else 0
        self._timer = Timer(hosts.clock, self._acknowledge)

    def put(self, packet: Packet) -> None:
        _, seq, _, flags = packet.payload
        hosts = self._hosts
        if flags & SYN:
            hosts.back(HEADERS + SYN_OPTIONS, (self._peer, 0, 1, SYN | ACK | (flags & ECE)))
        elif flags & FIN:
            hosts.back(HEADERS, (self._peer, 1, seq + 1, FIN | ACK))
        elif length := packet.size - HEADERS:
            if flags & CWR:
                self._echo = 0
            if packet.marks & CONGESTED and hosts.ecn:
                self._echo = ECE
            self._take(seq, length)

    def _take(self, seq: int, length: int) -> None:
        early = self._early
        if seq > self._expected:
            early[seq] = length
        elif seq == self._expected:
            now, may_wait = self._hosts.clock.now(), self._delay and not early
            self._expected += length
            while self._expected in early:
                self._expected += early.pop(self._expected)
            self._hosts.watcher.count("bytes", now, self._expected - seq)
            if may_wait and self._timer.deadline == NEVER:
                return self._timer.set(now + self._delay)
        self._acknowledge()

    def _acknowledge(self) -> None:
        self._timer.deadline = NEVER
        self._hosts.back(HEADERS, (self._peer, 1, self._expected, ACK | self._echo))
