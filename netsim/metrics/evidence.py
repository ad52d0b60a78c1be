"""What a run's evidence can bear, from what its sources declare and what its data show.

Intervals take their groups to be independent, and to hold the episodes of congestion that make the metrics.
Bursty and periodic traffic breaks both. docs/statistics.md gives the rules, and docs/validation.md the coverage.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netsim.elements.cells import CELL_BITS, cells_in
from netsim.layout import Layout
from netsim.metrics.counting import OCCUPIED
from netsim.metrics.groups import Groups
from netsim.metrics.histogram import Histogram
from netsim.metrics.meter import Tally
from netsim.topology import REVERSE
from traffic import units
from traffic.compiled import Array, Floats
from traffic.sources.base import traits_of
from traffic.sources.traits import Traits, is_random

ENOUGH_RUNS = 30
"""So many replications bear an interval whatever the traffic."""
_ENOUGH_BURSTS = 1000  # so that some ten of them make the p99
_ENOUGH_FOR_A_VOLUME = 100  # five to a batch
_LONG_EPISODE = 0.08  # of a replication, under long memory; the most that leaves 30 of them a p99
_SLOW = 0.6  # the correlation of a queue's consecutive means at which it does not forget in time
_PERIODIC_SHARE = 0.25  # below this share of an element's traffic, phases matter to the periodic flows alone
PHASES = "periodic flows keep their phases for a whole run"


@dataclass(frozen=True)
class Evidence:
    """How far the groups of one flow or element can be trusted. The defaults suit Poisson traffic."""

    runs: int = 1
    bursty: bool = False
    """Whether rare episodes may skew the groups."""
    long_memory: bool = False
    replayed: bool = False
    """Whether all replications share a recording, so that only spans of time show how it varies."""
    doubt: str = ""
    """Why there are too few replications for any metric that episodes decide."""
    volume_doubt: bool = False
    """Whether the same holds for volumes of traffic."""
    phase_shift: float = 0.0
    """The seconds by which other phases could move a delay, where there are too few replications to show it."""
    phase_bound: float = np.inf
    """The same whatever the replications, where all traffic is periodic. No delay can be longer by more."""
    episode: float = 0.0
    """The share of the flow's traffic, in all replications, that one unseen episode may hold."""
    loss_episode: float = 0.0
    """The same for an episode of loss. It is 0 where packets would be lost one by one."""
    loss_doubt: str = ""
    """As `doubt`, for losses."""


def correlation(series: Floats) -> float:
    """Of consecutive values in each row, about the mean of all."""
    swings = series - series.mean()
    return float((swings[:, 1:] * swings[:, :-1]).sum() / max(np.square(swings).sum(), 1e-300))


def episode_size(delays: Histogram) -> float:
    """The packets that one episode would lose at most, were the buffer so small that a few groups overflowed.

    Large episodes make most of a loss, so each counts by its size.
    """
    counts = delays.counts
    if len(counts) < 2 or not counts.any():
        return 0.0
    longest = np.where(counts.any(axis=1), counts.shape[1] - np.argmax(counts[:, ::-1] > 0, axis=1), 0)
    level = np.sort(longest)[-1 - min(max(len(counts) // 4, 1), 10)]
    beyond = counts[:, level:].sum(axis=1).astype(float)
    return float(beyond @ beyond / max(beyond.sum(), 1.0))


class Weigher:
    """Gives the `Evidence` of each flow and element."""

    def __init__(self, layout: Layout, tallies: Sequence[Tally], groups: Groups) -> None:
        self._layout, self._tallies, self._groups = layout, tallies, groups
        self._runs = sum(tally.runs for tally in tallies)
        self._names, self._flows = list(layout.flows), list(layout.flows.values())
        self._tick = 1 / layout.timebase.per_second
        self._sent = groups.flows["sent"].sum(axis=1)
        self._active, self._bits = (groups.flows[key].sum(axis=1) for key in ("active", "bits_sent"))
        self.traits = [
            (traits_of(flow.source, flow.count) or self._observed(number)) if flow.count else Traits()
            for number, flow in enumerate(self._flows)
        ]
        self._places_of: list[list[int]] = [[] for _ in self._flows]
        self._flows_at: list[set[int]] = [set() for _ in layout.places]
        pairs = np.unique(layout.leg_flow * len(layout.places) + layout.leg_place)
        for flow, place in (divmod(pair, len(layout.places)) for pair in pairs.tolist()):
            self._places_of[flow].append(place)
            self._flows_at[place].add(flow)
        self._shared: dict[tuple[int, ...], tuple[Evidence, bool, bool]] = {}

    def flow(self, number: int) -> Evidence:
        own, sent, places = self.traits[number], max(self._sent[number], 1), self._places_of[number]
        # TCP feels whatever its acknowledgements meet.
        acks = self._layout.answers.get(self._names[number])
        felt = [*places, *(self._places_of[self._names.index(acks)] if acks else ())]
        shared, frozen, locked = self._at(felt)
        if not shared.bursty:
            clusters = (self._cluster(place, sent) for place in places if self._is_near_full(place))
            lost = max([self._loss_burst(places), *clusters])
            return replace(shared, loss_episode=lost / sent) if lost > 1 else shared
        episode = max(
            shared.episode,
            own.memory
            * (self._runs if shared.replayed else 1)
            / max(self._active[number] * self._tick, 1e-12),
            episode_size(self._groups.delays(number)) / sent,
            (self._runs if shared.replayed else 1) / sent,
            # With nothing but periodic traffic, one copy fares the same through a whole replication.
            1 / (self._flows[number].senders * self._runs) if locked else 0.0,
        )
        return self._finished(shared, places, min(episode, 1.0), frozen, locked, bool(own.period), sent)

    def places(self, numbers: Sequence[int]) -> Evidence:
        """The evidence at one element, or at several taken together."""
        shared, frozen, locked = self._at(numbers)
        if not shared.bursty:
            return shared
        flows = sorted(set().union(*(self._flows_at[number] for number in numbers)))
        sent = max(self._sent[flows].sum(), 1)
        busiest = max(flows, key=self._sent.__getitem__, default=None)
        episode = 0.0 if busiest is None else self.flow(busiest).episode
        return self._finished(shared, numbers, episode, frozen, locked, False, sent)

    def _finished(
        self,
        shared: Evidence,
        places: Sequence[int],
        episode: float,
        frozen: bool,
        locked: bool,
        periodic: bool,
        sent: float,
    ) -> Evidence:
        """Add what depends on who asks: the size of an episode, and whether phases or buffers matter."""
        dropping = [place for place in places if self._layout.places[place].element._can_overflow()]
        # Under periodic traffic a queue's tail falls steadily, so one that stayed half empty hides no cliff.
        overflows = any(map(self._is_near_full, dropping)) if locked else bool(dropping)
        found = replace(
            shared,
            episode=max(episode, _LONG_EPISODE / self._runs * shared.long_memory),
            loss_episode=max(episode * overflows, self._loss_burst(places) / sent),
            loss_doubt=shared.doubt if dropping else "",
        )
        if locked:
            found = replace(found, phase_bound=sum(map(self._phase_shift, places)))
        if not frozen or self._runs >= ENOUGH_RUNS or found.doubt:
            return found
        if not (periodic or max(map(self._periodic_share, places)) >= _PERIODIC_SHARE):
            return found
        shift = sum(map(self._phase_shift, places))
        if shift < np.inf and all(
            self._has_room(place, 1, self._periodic_senders(place)) for place in dropping
        ):
            return replace(found, phase_shift=shift)
        found = replace(found, loss_doubt=PHASES if dropping else "")
        found = replace(found, volume_doubt=periodic and overflows and self._runs == 1)
        return replace(found, phase_shift=shift) if shift < np.inf else replace(found, doubt=PHASES)

    def _at(self, places: Iterable[int]) -> tuple[Evidence, bool, bool]:
        """What the traffic at `places` means for all of it; whether phases are frozen; whether all is periodic."""
        key = tuple(sorted(set(places)))
        if key not in self._shared:
            flows = set().union(*(self._flows_at[place] for place in key))
            self._shared[key] = self._weigh(key, sorted(flow for flow in flows if self._flows[flow].count))
        return self._shared[key]

    def _weigh(self, places: Sequence[int], flows: list[int]) -> tuple[Evidence, bool, bool]:
        traits, runs = {flow: self.traits[flow] for flow in flows}, self._runs
        periodic = [flow for flow in flows if traits[flow].period]
        frozen = sum(self._flows[flow].senders for flow in periodic) > 1 and any(
            is_random(traits[flow].phase, self._flows[flow].senders - 1) for flow in periodic
        )
        replayed = any(one.replay for one in traits.values())
        heavy = [self._names[flow] for flow in flows if traits[flow].long_memory]
        heavy += [p.name for p in map(self._layout.places.__getitem__, places) if p.element._heavy_tailed()]
        bursts = {
            flow: self._active[flow] * self._tick / max(one.burst, one.memory)
            for flow, one in traits.items()
            if (one.burst or one.memory) and self._active[flow] and not one.replay
        }
        if not (frozen or replayed or heavy or bursts):
            return Evidence(runs), False, False
        seconds = self._groups.seconds.sum()
        longest = max((one.burst * (runs if one.replay else 1) for one in traits.values()), default=0.0)
        episode = longest / seconds
        doubt, fewest = "", min(bursts, key=bursts.__getitem__, default=None)
        volumes = True
        if runs >= ENOUGH_RUNS:
            pass
        elif heavy:
            doubt = f"the traffic of {heavy[0]} has long memory or a heavy tail"
        elif fewest is not None and bursts[fewest] < _ENOUGH_BURSTS:
            scale = units.show(float(f"{max(traits[fewest].burst, traits[fewest].memory):.2g}"), "s")
            doubt = f"the traffic of {self._names[fewest]} changes only every {scale} or so"
            volumes = bursts[fewest] < _ENOUGH_FOR_A_VOLUME
        elif bursts and not replayed and (slow := next(filter(self.is_slow, places), None)) is not None:
            doubt = f"the queue at {self._layout.places[slow].name} changes slowly"
        shared = Evidence(
            runs, True, bool(heavy), replayed, doubt, bool(doubt) and volumes and runs == 1, episode=episode
        )
        return shared, frozen, frozen and len(periodic) == len(flows) and not (heavy or bursts or replayed)

    def _observed(self, flow: int) -> Traits:
        """The traits of a source that declares none, from the packets that it sent in equal spans of time."""
        count = 60 if len(self._tallies) == 1 else 30
        sent, active = (
            self._parts([one.flows[key][flow] for one in self._tallies], count) for key in ("sent", "active")
        )
        whole = active.min(axis=0) > 0.99 * active.max()
        sent, seconds = sent[:, whole], active[:, whole].mean() * self._tick if whole.any() else 0.0
        if sent.size < 2 or not sent.any():
            return Traits()
        gap, dispersion = seconds / sent.mean(), sent.var() / sent.mean()
        # A burst adds its packets to the index of dispersion, which is 1 for Poisson and less for paced traffic.
        return Traits(
            burst=gap * max(dispersion, 1.0) if dispersion >= 0.5 else 0.0,
            long_memory=dispersion >= 0.5 and correlation(sent) > max(2.4 / np.sqrt(sent.size), 0.15),
            period=gap * self._flows[flow].senders if dispersion < 0.5 else 0.0,
        )

    def _parts(self, binned: list[Array], count: int) -> Floats:
        """By tally, a replication's totals in so many equal parts of its time."""
        starts = (np.unique(np.arange(count) * len(one) // count) for one in binned)
        each = zip(binned, starts, self._tallies, strict=True)
        return np.array([np.add.reduceat(one, at) / tally.runs for one, at, tally in each])

    def is_slow(self, place: int) -> bool:
        """Whether the queue remembers its past over a third of a batch, or a tenth of a replication."""
        count = 60 if len(self._tallies) == 1 else 10
        queue = self._parts([tally.spans[place, OCCUPIED] for tally in self._tallies], count)
        if len(queue) > 1:  # what all replications share is no sign of memory
            swings = queue - queue.mean(axis=0)
        else:  # and nor is the step where a flow starts or stops
            active = self._tallies[0].flows["active"][sorted(self._flows_at[place])].sum(axis=0)
            parts = self._parts([active], count)[0]
            _, stage = np.unique(np.round(parts / max(parts.max(), 1), 3), return_inverse=True)
            swings = queue - (np.bincount(stage, queue[0]) / np.bincount(stage))[stage]
        return bool(swings.std() > 0.05 * queue.mean() and correlation(swings) > _SLOW)

    @cached_property
    def _peaks(self) -> Floats:
        return np.max([tally.places["peak"].max(axis=1) for tally in self._tallies], axis=0)

    def _is_shared(self, place: int) -> bool:
        """Whether senders meet there. A flow's own shaper and policer, and an ideal line, keep its copies apart."""
        return "." not in self._layout.places[place].name.removesuffix(REVERSE)

    def _has_room(self, place: int, times: float, more: int) -> bool:
        """Whether the buffer would have held so many `times` its longest queue, and `more` packets."""
        element = self._layout.places[place].element
        if not (self._is_shared(place) and element._can_overflow()):
            return True
        room, flows = element.capacity(), sorted(self._flows_at[place])
        size = max(self._bits[flows] / np.maximum(self._sent[flows], 1), default=0.0) / 8
        each, size = (
            (float(cells_in(np.int64(size))), CELL_BITS / 8) if element.carries_cells else (1.0, size)
        )
        held = times * self._peaks[place] + more * each
        return bool(not element._drops_early() and held <= room.count and held * size <= room.bytes)

    def _is_near_full(self, place: int) -> bool:
        return not self._has_room(place, 2, 0)

    def _cluster(self, place: int, sent: float) -> float:
        """What a Poisson flow that `sent` so many packets loses in one overflow. All lose 1 / (1 - load)."""
        totals = self._groups.place(place)
        idle = 1 - totals["busy"].sum() / max(totals["server_seconds"].sum(), 1e-300)
        lost = min(1 / max(idle, 1e-9), max(self._peaks[place], 1))
        return float(1 + (lost - 1) * sent / max(self._sent[list(self._flows_at[place])].sum(), 1))

    def _loss_burst(self, places: Iterable[int]) -> float:
        return max((self._layout.places[place].element._loss_burst() for place in places), default=0.0)

    def _periodic(self, place: int) -> list[int]:
        return [flow for flow in self._flows_at[place] if self.traits[flow].period]

    def _periodic_senders(self, place: int) -> int:
        return sum(self._flows[flow].senders for flow in self._periodic(place))

    def _periodic_share(self, place: int) -> float:
        return float(
            self._bits[self._periodic(place)].sum() / max(self._bits[list(self._flows_at[place])].sum(), 1)
        )

    def _phase_shift(self, place: int) -> float:
        """Another phase adds at most one packet of its sender to any stretch of time, and so to any backlog."""
        element, flows = self._layout.places[place].element, self._periodic(place)
        if self._periodic_senders(place) < 2 or not self._is_shared(place):
            return 0.0
        sizes = np.array([self.traits[flow].packet for flow in flows], np.int64)
        if not (sizes.all() and (rate := element.line_rate())):
            return np.inf
        return float(element.line_bits(sizes) @ [self._flows[flow].senders for flow in flows] / rate)
