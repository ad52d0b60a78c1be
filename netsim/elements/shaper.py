"""The shapers that a flow sets up. Each holds every copy's packets or cells until they conform."""

from abc import abstractmethod
from collections import defaultdict, deque
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import simpy

from netsim.elements.base import Capacity, Component, Element, Stage
from netsim.elements.cells import LARGEST_IP_PACKET, Cell, CellComponent, packets_among, segment
from netsim.elements.terms import CellRate, Contract, TokenBucket, cell_spacing
from netsim.engines.batches import Backlog, merge, split
from netsim.kernels.buckets import Bucket, Buckets, cost, delay, shape
from netsim.records.visits import HELD, PASSED, Visits, join, no_visits
from traffic.streams import Streams
from traffic.ticks import NEVER, Timebase

if TYPE_CHECKING:
    from netsim.layout import Layout


class Shaping(Element):
    """What all shapers share."""

    kind: ClassVar[str] = "shaper"
    compiled: ClassVar[bool] = True

    @abstractmethod
    def buckets(self, timebase: Timebase) -> Buckets:
        """The limits to which it shapes."""

    def component(self, env: simpy.Environment, streams: Streams) -> Component:
        return (_CellHolder if self.carries_cells else _Holder)(env, self)

    def stage(self, layout: "Layout", places: list[int]) -> Stage:
        return _HolderStage(self, layout, places[0])

    def largest_packet(self) -> int | None:
        return LARGEST_IP_PACKET if self.carries_cells else None


class Shaper(Shaping):
    """Holds each circuit's cells, without limit, so that they leave at no more than the peak cell rate."""

    carries_cells: ClassVar[bool] = True
    pcr: CellRate
    """The peak cell rate, as "4000 cells/s" or as a bit rate at 424 bits a cell."""

    def buckets(self, timebase: Timebase) -> Buckets:
        return Buckets(Bucket.gcra(cell_spacing(self.pcr, timebase), 0))


class ContractShaper(Shaping):
    """Shapes cells to PCR, SCR and MBS. The CDVT is left for the network's jitter to use."""

    carries_cells: ClassVar[bool] = True
    terms: Contract

    def buckets(self, timebase: Timebase) -> Buckets:
        return self.terms.model_copy(update={"cdvt": 0.0}).buckets(timebase)


class TokenShaper(Shaping):
    """Shapes packets to a token bucket."""

    terms: TokenBucket

    def buckets(self, timebase: Timebase) -> Buckets:
        return self.terms.buckets(timebase)

    def capacity(self) -> Capacity:
        return self.terms.buffer


class _Holder(Component):
    def __init__(self, env: simpy.Environment, shaper: Shaping) -> None:
        super().__init__(env)
        self._buckets, self._buffer = shaper.buckets(self._clock.timebase), shaper.capacity()
        self._drained: dict[Any, tuple[int, int]] = {}
        self._queues: dict[Any, deque[tuple[int, int]]] = defaultdict(deque)  # release tick and size
        self._bytes: dict[Any, int] = defaultdict(int)
        self._inside: dict[int, tuple[Any, int, int, int]] = {}

    def put(self, packet: Any) -> None:
        self.received += 1
        self._hold(packet, packet)

    def _hold(self, item: Any, packet: Any) -> None:
        clock, buckets, copy = self._clock, self._buckets, getattr(packet, "flow_id", 0)
        now, queue = clock.now(), self._queues[copy]
        while queue and queue[0][0] <= now:
            self._bytes[copy] -= queue.popleft()[1]
        if len(queue) >= self._buffer.count or self._bytes[copy] + packet.size > self._buffer.bytes:
            return self._turn_away(packet, now, len(queue))
        costs = cost(buckets.peak, packet.size), cost(buckets.sustained, packet.size)
        release, self._drained[copy] = delay(
            now, self._drained.get(copy, (0, 0)), costs, buckets, clock.limit
        )
        self._inside[id(item)] = item, release, now, len(queue)
        queue.append((release, packet.size))
        self._bytes[copy] += packet.size
        clock.at(release, getattr(packet, "rank", 0), self._release, item)

    def _release(self, item: Any) -> None:
        self._record_visit(*self._inside.pop(id(item)), PASSED)
        self._hand_on(item)

    def _record_visit(self, item: Any, time: int, arrived: int, found: int, fate: int) -> None:
        self._record(item, time, arrived, 0, found, fate)

    def _record_held(self, end: int) -> None:
        for entry in self._inside.values():
            self._record_visit(*entry, HELD)


class _CellHolder(CellComponent, _Holder):
    def _take(self, cell: Cell) -> None:
        self._hold(cell, cell.packet)

    def _hand_on(self, cell: Cell) -> None:
        if self._goes_on(cell):
            super()._hand_on(cell)
        elif cell.last and not cell.spoiled:
            super()._hand_on(cell.packet)

    def _record_visit(self, cell: Cell, time: int, arrived: int, found: int, fate: int) -> None:
        self._record_cell(cell, time, arrived, 0, found, fate)
        if cell.last:
            self._record_packet(cell, time, arrived, 0, found, fate)


class _Copy:
    """What one copy has inside, in the array engine."""

    def __init__(self) -> None:
        self.backlog = Backlog()
        self._drained = np.zeros(2, np.int64)
        self._queue = np.empty((0, 2), np.int64)
        self._head = self._tail = self._bytes = 0

    def take(self, visits: Visits, buckets: Buckets, buffer: Capacity) -> Visits:
        """Queue `visits`, and give those that are dropped."""
        if self._tail + len(visits) > len(self._queue):
            kept = self._queue[self._head : self._tail]
            self._queue = np.concatenate((kept, np.empty((len(kept) + 4 * len(visits), 2), np.int64)))
            self._head, self._tail = 0, len(kept)
        before = self._tail
        self._head, self._tail, self._bytes = shape(
            visits, self._drained, buckets, buffer.count, buffer.bytes, self._queue, self._head, self._tail,
            self._bytes,
        )  # fmt: skip
        if self._tail - before == len(visits):
            self.backlog.add(visits)
            return no_visits()
        admitted = visits["fate"] == PASSED
        self.backlog.add(visits[admitted])
        return visits[~admitted]


class _HolderStage:
    def __init__(self, shaper: Shaping, layout: "Layout", place: int) -> None:
        self._buckets, self._cells = shaper.buckets(layout.timebase), shaper.carries_cells
        self._buffer = shaper.capacity()
        here = layout.leg_place == place
        self._copy_of_leg = np.cumsum(here) - 1
        self._copies = [_Copy() for _ in range(np.count_nonzero(here))]

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        parts = split(segment(arrivals) if self._cells else arrivals, self._copy_of_leg, len(self._copies))
        dropped = [
            drops
            for copy, part in zip(self._copies, parts, strict=True)
            if len(part) and len(drops := copy.take(part, self._buckets, self._buffer))
        ]
        packets, cells = self._release(until, PASSED)
        return join([packets, *dropped]), cells  # only a shaper of packets has a buffer

    def finish(self, end: int) -> tuple[Visits, Visits]:
        return self._release(NEVER + 1, HELD)

    def _release(self, until: int, fate: int) -> tuple[Visits, Visits]:
        items = merge([copy.backlog.take(until) for copy in self._copies])
        items["fate"] = fate
        return (packets_among(items), items) if self._cells else (items, no_visits())
