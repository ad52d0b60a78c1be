"""What a flow of entities is predicted to offer: a burst from each host at each tick, with no entity moved."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from netsim.entities.host import HEADERS, packing, ticking
from netsim.entities.source import Entities
from netsim.layout import Layout
from predictors.qos.consistency import ConsistencyPredictor, MotionSample, UpdateCurve
from scenarios.spec.schema import Scenario
from traffic.sources.base import Block, Emission, Source
from traffic.streams import Streams

CONSISTENCY_FIGURES = ("update_rate", "consistency_load", "link_share", "saving")
_STATES, _MOST_TICKS, _FEWEST_ENTITIES = 80_000, 2_000, 64
_MOST_STATES, _UNCERTAINTY = 1_000_000, 0.015


class _Bursts(Source):
    """Hosts whose entities each send an update, independently, in the `share` of ticks."""

    kind: ClassVar[str] = "bursts"
    real: Entities
    share: float
    mtu: int | None

    def senders(self) -> int:
        return self.real.senders()

    def packet_rate(self) -> float:
        updates = self.real.entities / self.senders() * self.share
        return max(updates / packing(self.real, self.mtu)[1], min(updates, 1.0)) * self.real.tick

    def emit(self, emission: Emission) -> Iterator[Block]:
        entities, (size, bundle) = len(self.real.entities_of(emission.copy)), packing(self.real, self.mtu)
        period, phase = ticking(self.real, emission)
        ticks = range(phase, emission.horizon, period)
        random, at_once = (
            emission.random("updates"),
            math.ceil(emission.block_size / max(entities * self.share, 1)),
        )
        for first in range(0, len(ticks) if self.share else 0, at_once):
            times = np.array(ticks[first : first + at_once])
            updates = random.binomial(entities, self.share, len(times))
            packets = -(-updates // bundle)
            held = np.full(packets.sum(), bundle)
            held[np.cumsum(packets)[packets > 0] - 1] -= (packets * bundle - updates)[packets > 0]
            yield Block(np.repeat(times, packets), HEADERS + size * held)

    def sizes_per_second(self) -> tuple[Any, Any]:
        """The IP sizes, and how many packets of each all the hosts send in a second."""
        from scipy.stats import binom

        (size, bundle), real = packing(self.real, self.mtu), self.real
        counts = np.zeros(bundle + 1)
        hosts = [len(real.entities_of(host)) for host in range(self.senders())]
        for entities, alike in zip(*np.unique(hosts, return_counts=True), strict=True):
            full, rest = np.divmod(updates := np.arange(entities + 1), bundle)
            chances = alike * binom.pmf(updates, entities, self.share)
            counts += np.bincount(rest, chances, bundle + 1)
            counts[bundle] += full @ chances
        return HEADERS + size * np.arange(1, bundle + 1), counts[1:] * real.tick


def entity_flows(scenario: Scenario) -> dict[str, Entities]:
    """The sources of the flows of entities that are not silenced."""
    flows = scenario.flows.items()
    return {name: flow.source for name, flow in flows if isinstance(flow.source, Entities) and flow.count}


def motion_samples(scenario: Scenario) -> dict[str, MotionSample]:
    """For each flow of entities, some of its motion: of the same kind as in a run, but not the same."""
    samples = {}
    for name, source in entity_flows(scenario).items():
        flow = scenario.flows[name]
        begin, end = max(scenario.warmup, flow.start), min(flow.stop or math.inf, scenario.duration)
        if begin >= end:
            continue
        warmup = min(round((begin - flow.start) * source.tick), _MOST_TICKS // 4)
        ticks = min(warmup + math.ceil((end - begin) * source.tick), _MOST_TICKS)
        entities, streams = (
            max(_STATES // ticks, _FEWEST_ENTITIES),
            Streams().child("motion sample", name),
        )
        samples[name] = _sample(source, entities, ticks, warmup, streams)
        # Entities that seldom send, or differ much, need a larger sample.
        if (
            needed := entities * (samples[name].uncertainty(source.threshold) / _UNCERTAINTY) ** 2
        ) > entities:
            samples[name] = _sample(
                source, min(math.ceil(needed), _MOST_STATES // ticks), ticks, warmup, streams
            )
    return samples


def _sample(source: Entities, entities: int, ticks: int, warmup: int, streams: Streams) -> MotionSample:
    space = source.space()
    states, angles = source.motion.start(entities, space.tick, streams).take(ticks)
    return MotionSample(
        source.predictor,
        states,
        space.tick,
        source.heartbeat,
        warmup=warmup,
        space=space,
        orientation_threshold=source.turn_threshold(),
        orientation=angles,
    )


def with_predicted_load(
    scenario: Scenario, predictor: ConsistencyPredictor, samples: Mapping[str, MotionSample]
) -> tuple[Scenario, dict[str, dict[str, Any]]]:
    """`scenario` with bursts in place of its entities, and each such flow's consistency load while it is on."""
    if not samples:
        return scenario, {}
    flows, figures, layout = dict(scenario.flows), {}, scenario.layout()
    for name, source in entity_flows(scenario).items():
        if name not in samples:
            continue
        rate = float(predictor.fit(samples[name], source.threshold)(source.threshold))
        if not 0 <= rate <= source.tick * (1 + 1e-9):
            raise ValueError(f"it gave {rate:g} updates a second, at {source.tick:g} ticks a second")
        mtu = next(sender.mtu for sender in layout.senders if sender.name == name)
        bursts = _Bursts(real=source, share=min(rate / source.tick, 1.0), mtu=mtu)
        flows[name] = flows[name].model_copy(update={"source": bursts})
        figures[name] = _load(layout, name, bursts)
    return scenario.model_copy(update={"flows": flows}), figures


def _load(layout: Layout, name: str, bursts: _Bursts) -> dict[str, Any]:
    copies, (sizes, rates) = layout.flows[name].count, bursts.sizes_per_second()
    lines = [
        (layout.places[place].element, layout.places[place].element.line_rate())
        for place in layout.paths[name]
    ]
    shares = [copies * float(line.line_bits(sizes) @ rates) / rate for line, rate in lines if rate]
    return {
        "entities": copies * bursts.real.entities,
        "update_rate": copies * bursts.real.entities * bursts.share * bursts.real.tick,
        "consistency_load": copies * 8 * float(sizes @ rates),
        "link_share": max(shares, default=None),
        "saving": 1 - bursts.share,
    }


def with_usual_load(scenario: Scenario) -> Scenario:
    """`scenario` with bursts in place of its entities, at the load that their update curve gives."""
    return (
        with_predicted_load(scenario, UpdateCurve(), samples)[0]
        if (samples := motion_samples(scenario))
        else scenario
    )
