"""The SimPy components of queue nodes that serve out of turn: by priority, last first, or all at once."""

from collections import deque
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import TYPE_CHECKING, Any

import simpy

from netsim.elements.queue import Node, Queue, class_of_leg
from netsim.records.clock import BEFORE_ARRIVALS
from netsim.records.visits import HELD
from traffic.streams import Streams

if TYPE_CHECKING:
    from netsim.layout import Layout


@dataclass(slots=True)
class _Job:
    packet: Any
    arrived: int
    busy: int
    found: int
    exit: int
    left: int = 0


class _Unforeseeing(Node):
    """A node at which later arrivals may change when a packet leaves."""

    def __init__(self, env: simpy.Environment, queue: Queue, streams: Streams) -> None:
        super().__init__(env, queue, streams)
        self._serving: list[tuple[int, int, _Job]] = []  # a heap, with the next to finish on top
        self._count = 0
        self._due: int | None = None
        self._updated = 0

    def put(self, packet: Any) -> None:
        now = self._clock.now()
        self._settle(now + self._clock.slack)
        now = max(now, self._updated)
        self.received += 1
        if self._count >= self._buffer.count or self._bytes + packet.size > self._buffer.bytes:
            return self._turn_away(packet, now, self._count)
        work, exit = next(self._draws)
        self._admit(_Job(packet, now, work, self._count, exit))
        self._count += 1
        self._bytes += packet.size
        self._plan(now + 1)

    def _admit(self, job: _Job) -> None:
        raise NotImplementedError

    def _release(self, now: int) -> _Job:
        """Take out the job that is done."""
        raise NotImplementedError

    def _next_finish(self) -> int:
        raise NotImplementedError

    def _plan(self, soonest: int) -> None:
        due = min(max(self._next_finish(), soonest), self._clock.limit) if self._count else None
        if due is not None and due != self._due:
            self._clock.at(due, BEFORE_ARRIVALS, self._settle, due)
        self._due = due

    def _depart(self, now: int) -> _Job:
        job = self._release(now)
        job.left = self._updated = now
        self._count -= 1
        self._bytes -= job.packet.size
        self._plan(now)
        return job

    def _settle(self, tick: int) -> None:
        while self._due is not None and self._due <= tick:
            job = self._depart(self._due)
            self._clock.at(job.left, getattr(job.packet, "rank", 0), self._move_on, job)

    def _move_on(self, job: _Job) -> None:
        self._pass(job.packet, job.left, job.arrived, job.busy, job.found, job.exit)

    def _record_held(self, end: int) -> None:
        """Let the node run empty, which settles the servers' last busy spans."""
        while self._due is not None:
            job = self._depart(self._due)
            self._record(job.packet, job.left, job.arrived, job.busy, job.found, HELD)


class ChoosingNode(_Unforeseeing):
    """A server that comes free chooses among those that wait, and is never interrupted."""

    def __init__(self, env: simpy.Environment, queue: Queue, streams: Streams) -> None:
        super().__init__(env, queue, streams)
        self._last_first = queue.discipline == "lifo"
        self._waiting: list[tuple[int, int, _Job]] = []
        self._class_of_leg: list[int] = []

    def _join_run(self, layout: "Layout", place: int) -> None:
        self._class_of_leg = class_of_leg(layout).tolist()

    def _class_of(self, packet: Any) -> int:
        return self._class_of_leg[packet.leg] if self._class_of_leg else getattr(packet, "traffic_class", 0)

    def _admit(self, job: _Job) -> None:
        if self._count < self._servers:
            heappush(self._serving, (job.arrived + job.busy, self.received, job))
        else:
            rank = self.received if self._last_first else self._class_of(job.packet)
            heappush(self._waiting, (-rank, self.received, job))

    def _release(self, now: int) -> _Job:
        done = heappop(self._serving)[2]
        if self._waiting:
            _, turn, job = heappop(self._waiting)
            heappush(self._serving, (now + job.busy, turn, job))
        return done

    def _next_finish(self) -> int:
        return self._serving[0][0]


class SharingNode(_Unforeseeing):
    """Processor sharing (Kleinrock, 1967): all inside are served alike, none by more than one server.

    No job has a server to itself, so a visit's `busy` is not its own work: it is the longest stretch of one
    server's time that no visit has yet reported. Together the stretches are exactly the servers' busy time.
    """

    def __init__(self, env: simpy.Environment, queue: Queue, streams: Streams) -> None:
        super().__init__(env, queue, streams)
        self._attained, self._fraction = 0, 0.0  # the service of a job that has been here since it was empty
        self._busy_since: deque[int] = deque()

    def _share_out(self, now: int) -> None:
        if self._count > self._servers:
            gained = (now - self._updated) * (self._servers / self._count) + self._fraction
            self._attained += int(gained)
            self._fraction = gained - int(gained)
        elif self._count:
            self._attained += now - self._updated
        else:
            self._attained, self._fraction = 0, 0.0
        self._updated = now

    def _admit(self, job: _Job) -> None:
        self._share_out(job.arrived)
        if self._count < self._servers:
            self._busy_since.append(job.arrived)
        heappush(self._serving, (self._attained + job.busy, self.received, job))

    def _release(self, now: int) -> _Job:
        self._share_out(now)
        needed, _, job = heappop(self._serving)
        if self._attained < needed:
            self._attained, self._fraction = needed, 0.0
        job.busy = now - self._busy_since.popleft()
        if self._count > self._servers:
            self._busy_since.append(now)
        return job

    def _next_finish(self) -> int:
        left = self._serving[0][0] - self._attained
        if self._count > self._servers:
            left = int((left - self._fraction) * (self._count / self._servers) + 0.5)
        return self._updated + left
