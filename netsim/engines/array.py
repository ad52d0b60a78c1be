"""The array engine: compiled stages, one after another, over one window of time after another."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from graphlib import TopologicalSorter
from heapq import heappop, heapreplace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from netsim.elements.base import Foreseeing
from netsim.elements.queue import Queue
from netsim.engines.batches import Backlog, forward, merge, split
from netsim.engines.sending import batches
from netsim.layout import Layout
from netsim.records.site import DELIVERED
from netsim.records.visits import Observer, Visits
from traffic.compiled import Ints
from traffic.ticks import NEVER

_WINDOW = 8192  # records; about what a core's own cache holds


def _groups(layout: Layout) -> list[list[int]]:
    """The places that share a stage because packets circle among them, upstream first."""
    legs, exits = np.nonzero(layout.leg_onward >= 0)
    count = len(layout.places)
    pairs = np.unique(layout.leg_place[legs] * count + layout.leg_place[layout.leg_onward[legs, exits]])
    return _ordered(count, tuple(pairs.tolist()), tuple(sorted(set(layout.leg_place.tolist()))))


@lru_cache(maxsize=16)  # every replication asks again
def _ordered(count: int, pairs: tuple[int, ...], used: tuple[int, ...]) -> list[list[int]]:
    tails, heads = np.divmod(np.array(pairs, np.int64), count)
    _, labels = connected_components(
        coo_array((np.ones(len(pairs)), (tails, heads)), (count, count)), connection="strong"
    )
    upstream: dict[int, set[int]] = {label: set() for label in labels[list(used)].tolist()}
    for tail, head in zip(labels[tails].tolist(), labels[heads].tolist(), strict=True):
        upstream[head] |= {tail} - {head}
    return [np.flatnonzero(labels == label).tolist() for label in TopologicalSorter(upstream).static_order()]


def obstacle(layout: Layout) -> str | None:
    """Why this engine cannot run `layout`, if it cannot."""
    following = layout.leg_onward[:, 0]
    repeated = set(
        layout.leg_place[(following >= 0) & (layout.leg_place[following] == layout.leg_place)].tolist()
    )
    for group in layout.shared(_groups):
        places = [layout.places[number] for number in group]
        for place in places:
            if not place.element.compiled:
                return f"{place.name!r} is of kind {place.element.kind!r}, which has no array kernel"
        if (len(group) > 1 or group[0] in repeated) and not all(isinstance(p.element, Queue) for p in places):
            return f"the paths form a cycle through {', '.join(repr(place.name) for place in places)}"
    return None


class _Outlet:
    """Carries the packets, or the cells, that leave one place to the stages that they reach next."""

    def __init__(
        self,
        layout: Layout,
        place: int,
        onward: Ints,
        stage_of_leg: Ints,
        inlets: list[list[Backlog]],
    ) -> None:
        self._onward, self._delay, self._end = onward, layout.places[place].delay, layout.end
        reached = onward[layout.leg_place == place]
        stages = sorted(set(stage_of_leg[reached[reached >= 0]].tolist()))
        self._way_of_leg = np.searchsorted(stages, stage_of_leg) if len(stages) > 1 else stage_of_leg
        self._backlogs = [Backlog() for _ in stages]
        for stage, backlog in zip(stages, self._backlogs, strict=True):
            inlets[stage].append(backlog)

    def carry(self, visits: Visits) -> None:
        if self._backlogs and len(visits):
            arrivals = forward(visits, self._onward, self._delay, self._end)
            parts = split(arrivals, self._way_of_leg, len(self._backlogs))
            for backlog, part in zip(self._backlogs, parts, strict=True):
                backlog.add(part)


class _Network:
    def __init__(self, layout: Layout, observers: Sequence[Observer]) -> None:
        self._observers, self._groups = observers, layout.shared(_groups)
        self._stages = [layout.places[group[0]].element.stage(layout, group) for group in self._groups]
        stage_of_place, member_of_place = np.zeros((2, len(layout.places)), np.int64)
        for stage, group in enumerate(self._groups):
            stage_of_place[group], member_of_place[group] = stage, range(len(group))
        self.stage_of_leg, self._member_of_leg = (
            stage_of_place[layout.leg_place],
            member_of_place[layout.leg_place],
        )
        cells_at = np.array([place.element.carries_cells for place in layout.places])[layout.leg_place]
        self._steps = np.full(len(layout.places), _WINDOW + _WINDOW // 2)
        self._steps[layout.leg_place[cells_at & ~layout.leg_gets_cells]] = _WINDOW // 12
        self.inlets: list[list[Backlog]] = [[] for _ in self._groups]
        within = self.stage_of_leg[layout.leg_onward] == self.stage_of_leg[:, None]
        as_cells = layout.leg_keeps_cells[:, None]
        tables = [np.where(within | kept, DELIVERED, layout.leg_onward) for kept in (as_cells, ~as_cells)]
        self._outlets = {
            place: [_Outlet(layout, place, onward, self.stage_of_leg, self.inlets) for onward in tables]
            for group in self._groups
            for place in group
        }

    def advance(self, until: int) -> None:
        for stage, group, inlets in zip(self._stages, self._groups, self.inlets, strict=True):
            if not isinstance(stage, Foreseeing):
                self._pass_on(group, *stage.advance(merge([inlet.take(until) for inlet in inlets]), until))
                continue
            # With one way in, nothing can cut in ahead of what is known, so a stage that foresees takes it all.
            arrivals = merge([inlet.take(until if len(inlets) > 1 else NEVER) for inlet in inlets])
            step = self._steps[group[0]]  # few enough to stay in the cache through every pass
            for first in range(0, len(arrivals), step):
                self._pass_on(group, *stage.advance(arrivals[first : first + step], until))

    def finish(self, end: int) -> None:
        for stage, group in zip(self._stages, self._groups, strict=True):
            self._pass_on(group, *stage.finish(end))

    def _pass_on(self, group: list[int], packets: Visits, cells: Visits) -> None:
        for place, own in zip(group, split(packets, self._member_of_leg, len(group)), strict=True):
            if len(own) or len(cells):
                for observer in self._observers:
                    observer.visited(place, own, cells)
                for outlet, visits in zip(self._outlets[place], (own, cells), strict=True):
                    outlet.carry(visits)


def _windows(
    layout: Layout, backlogs: list[Backlog], observers: Sequence[Observer], window: int
) -> Iterator[int]:
    """Fill the senders' backlogs a window at a time, and give the tick up to which all are complete.

    Work is always drawn from the sender that is furthest behind, so no burst can swell a window.
    """
    count = len(layout.senders)
    size = min(
        window,
        max(
            2 * window // max(count, 1),
            1024 if count <= 100 else 512 if count <= 1000 else 256 if count <= 4000 else 128,
        ),
    )
    streams = [batches(layout, sender, size, observers) for sender in layout.senders]
    behind = [(0, number) for number in range(count)]
    while behind:
        work = 0
        while behind and work < max(window, size * count):
            number = behind[0][1]
            if (drawn := next(streams[number], None)) is None:
                heappop(behind)
                continue
            backlogs[number].add(drawn[0])
            work += drawn[1]
            heapreplace(behind, (int(drawn[0]["time"][-1]), number))
        if behind:
            yield behind[0][0]
    yield layout.end


def run(layout: Layout, observers: Sequence[Observer], window: int | None = None) -> None:
    # Once it has freed a block this large, glibc keeps smaller ones, and no window faults its pages in anew.
    np.empty(2**25 - 2**16, np.uint8)
    network = _Network(layout, observers)
    backlogs = [Backlog() for _ in layout.senders]
    for sender, backlog in zip(layout.senders, backlogs, strict=True):
        network.inlets[network.stage_of_leg[sender.first_leg]].append(backlog)
    for until in _windows(layout, backlogs, observers, window or _WINDOW):
        network.advance(until)
        if until == layout.end:
            network.finish(until)
        for observer in observers:
            observer.reached(until)
