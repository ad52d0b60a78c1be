"""A source's traffic as a curve of cumulants, from its parameters. It does not depend on the scenario's seed."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from predictors.qos.inputs import Offered, Stretch, by_keys, size_classes
from predictors.qos.network.cumulants import (
    EVEN,
    FOURTH,
    GIVEN,
    PEAK,
    POISSON,
    THIRD,
    VARIANCE,
    WINDOWS,
)
from predictors.qos.network.samples import STEADY, Sample, bursts_of, heavier_in_bursts, sampled_curve
from traffic.compiled import Floats
from traffic.distributions import Distribution
from traffic.formats import rtp
from traffic.kinds import Rate
from traffic.sources.base import Emission, Source, traits_of
from traffic.sources.cbr import Cbr
from traffic.sources.chaotic import Chaotic
from traffic.sources.lrd import Lrd
from traffic.sources.mmpp import Mmpp
from traffic.sources.onoff import OnOff
from traffic.sources.poisson import Poisson
from traffic.sources.traits import is_random
from traffic.sources.video import VideoSource, VideoStream
from traffic.sources.voice import Voice
from traffic.streams import Streams
from traffic.ticks import Timebase

_STEPS, _FRAMES, _PACKETS, _RECORDED = 2**13, 2**15, 2**16, 2**20
_ALIKE = 180
"""The frames over which videos in step are compared: a multiple of the usual GOP lengths."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The traffic profile of one copy of a source."""

    rate: float
    """Packets a second, before any is fragmented."""
    sizes: tuple[Floats, Floats]
    """IP sizes, and the share of each."""
    curve: Floats
    """The cumulant curve, normalised to a mean of 1 a second."""
    spacing: int
    free_sizes: bool = False
    """Whether sizes are independent of interarrival times, and so add to the variance of a long window."""
    in_phase: float = 0.0
    """The period, if the first copy has a fixed phase."""
    doubt: str | None = None
    heavier: float = 1.0
    """The mean packet size in bursts, over that of all packets."""
    counted: Callable[[], Floats] | None = None
    """The curve of packets, if it differs from that of bytes. It is for servers whose time does not follow the size."""
    in_step: tuple[tuple[Hashable, Floats], ...] = ()
    """What the first copy has in common with any flow of the same key, as a curve. The last is the most."""
    frames: Floats | float = 1.0
    """The expected size of each of a periodic source's first batches, over their mean."""
    bursts: Sequence[Floats] = ()
    """Ways to cut a sample into bursts. Each has three rows: their seconds, their packets, and their packets' size."""


@lru_cache(maxsize=2**14)
def profile_of(flow: Offered, duration: float) -> Profile:
    if flow.source is None:
        assert flow.observed
        return _of_packets(flow.observed, True, max(flow.count, 1))
    source, traits = flow.source, traits_of(flow.source, flow.count)
    fixed = traits.period if traits and not is_random(traits.phase, 0) else 0.0
    if traits and isinstance(source, VideoSource) and (stream := source.stream()):
        if fixed and traits.phase is not None and flow.count > 1:  # the copies' frames come together
            span = min(duration, _PACKETS / (flow.count * (source.packet_rate() or np.inf)) * 4) or duration
            seen = Stretch.drawn(source, flow.count, span, Streams(0))
            return replace(_of_packets(seen, False, flow.count), in_phase=fixed)
        frames = round(duration * stream.fps) + 1 if fixed and flow.count == 1 else _RECORDED
        profile = _of_video(stream, 0 if stream.draw else min(frames, len(stream.types)))
        return replace(profile, in_phase=fixed, in_step=profile.in_step if fixed else ())
    if describe := _DECLARED.get(type(source)):
        return replace(describe(source), in_phase=fixed)
    return _drawn(source, flow.count, duration, bool(traits and traits.replay))


def _paced(source: Any, curve: Floats, spacing: int = EVEN) -> Profile:
    rate: Rate = max(source.rates, key=lambda one: one.value) if isinstance(source, Mmpp) else source.rate
    free = spacing == POISSON or (rate.in_packets and not isinstance(source, Lrd | Chaotic))
    return Profile(source.packet_rate(), size_classes(source.size), curve, spacing, free)


def _even_draws(law: Distribution, purpose: str) -> Floats:
    """Samples with the distribution's mean, and less sampling noise than independent ones."""
    random = Streams(0).generator(purpose)
    draws = np.sort(law.sample(random, 8 * _STEPS)).reshape(_STEPS, 8).mean(axis=1)
    return np.asarray(random.permutation(draws) * (law.mean / draws.mean()))


def _of_stays(lengths: Floats, rates: Floats) -> Floats:
    return sampled_curve(Sample(lengths.cumsum() - lengths, lengths * rates, float(lengths.sum()), True))


@by_keys
def _on_off_curve(on: Distribution, off: Distribution) -> Floats:
    lengths = np.column_stack([_even_draws(on, "on"), _even_draws(off, "off")]).ravel()
    return _of_stays(lengths, np.tile([1.0, 0.0], _STEPS))


def _of_on_off(source: OnOff) -> Profile:
    profile, (lengths, shares) = _paced(source, _on_off_curve(source.on, source.off)), size_classes(source.on)
    lengths = np.repeat(np.sort(lengths), np.rint(512 * shares[np.argsort(lengths)]).astype(int))
    packets = lengths * profile.rate * (1 + source.off.mean / source.on.mean)
    return replace(profile, bursts=[np.array([lengths, packets, np.full(len(lengths), source.size.mean)])])


def _of_mmpp(source: Mmpp) -> Profile:
    spacing = POISSON if source.spacing == "poisson" else EVEN
    if not source.step_rate():
        return _paced(source, STEADY, spacing)
    timebase = Timebase.fitting(span := 2 * _STEPS / source.step_rate())
    stays = list(source._stays(Emission(timebase.ticks(span), timebase, Streams(0))))
    states = np.concatenate([states for states, _ in stays])
    lengths = np.concatenate([np.diff(ticks) for _, ticks in stays]) / timebase.per_second
    states, lengths = states[lengths > 0], lengths[lengths > 0]
    shares = np.bincount(states, lengths, len(source.rates)) / lengths.sum()
    lengths *= source.steady_state()[states] / shares[states]
    return _paced(source, _of_stays(lengths, source._packet_rates()[states] + 1e-99), spacing)


def _of_chaos(source: Chaotic) -> Profile:
    return _paced(source, _chaos_curve(source.model_copy(update={"rate": Rate(1.0, True)})))


@by_keys
def _chaos_curve(source: Chaotic) -> Floats:
    # A single orbit of the intermittency map may rest for longer than it is followed, so several are joined.
    levels = np.concatenate(
        [source.series(_STEPS, seed) for seed in range(1 + 7 * (source.model == "intermittency"))]
    )
    if source.model == "intermittency":
        levels = np.concatenate([levels, np.maximum(2 * source._mean_bytes(source.interval) - levels, 0)])
    return _of_stays(np.full(len(levels), source.interval), levels)


def _of_lrd(source: Lrd) -> Profile:
    """The profile of `lrd`: a short window spans one or two rates, and a long one's variance grows by the power 2H."""
    steps, hurst, cv = WINDOWS / source.time_step(), source.hurst, source._cv()
    following = 2 ** (2 * hurst - 1) - 1
    variance = np.where(steps < 1, 1 - (1 - following) * steps / 3, steps ** (2 * hurst - 2))
    variance *= cv**2 * np.where(steps < 1, 1, 1 - (1 - following) / 3 / steps)
    curve = STEADY.copy()
    curve[:, VARIANCE], curve[:, PEAK] = variance * WINDOWS**2, np.inf
    linear, square = 2 * variance, variance
    if source.model == "onoff":
        square = -1 / (source.sources or 32) * variance / cv**2
        linear = variance + square
    curve[:, THIRD] = variance * linear * WINDOWS**3
    curve[:, FOURTH] = variance * (linear**2 + 2 * square * variance) * WINDOWS**4
    return _paced(source, curve)


def _of_voice(source: Voice) -> Profile:
    plain = source.equivalent()
    return _DECLARED[type(plain)](plain)


_DECLARED: dict[type, Callable[[Any], Profile]] = {
    Poisson: lambda source: _paced(source, STEADY, POISSON),
    Cbr: lambda source: _paced(source, STEADY),
    OnOff: _of_on_off,
    Mmpp: _of_mmpp,
    Chaotic: _of_chaos,
    Lrd: _of_lrd,
    Voice: _of_voice,
}


@lru_cache(maxsize=64)
def _of_video(stream: VideoStream, played: int) -> Profile:
    """The profile of a video source. Of a replayed trace, only `played` frames are used."""
    if stream.draw:
        frames = np.asarray(stream.draw(_FRAMES - _FRAMES % len(stream.types), Streams(0)), float)
        frames *= stream.sample.mean() / frames.mean()
    else:
        frames = stream.sample[stream.cycle.rows[:played]]
    frames = np.maximum(frames * stream.scale, 1)
    full, rest = np.divmod(frames, stream.packet_size - rtp.OVERHEAD)
    lasts, counts = _classes(rest + rtp.OVERHEAD)
    packets = float(full.sum()) + len(frames)
    sizes = np.append(lasts, stream.packet_size), np.append(counts, full.sum()) / packets
    times, span = np.arange(len(frames)) / stream.fps, len(frames) / stream.fps
    curve = sampled_curve(
        Sample(times, frames + rtp.OVERHEAD * (full + 1), span, stream.paced, not stream.draw)
    )
    expected = _expected_frames(stream)
    alike = sampled_curve(
        Sample(np.arange(_ALIKE) / stream.fps, expected, _ALIKE / stream.fps, stream.paced, True)
    )
    timing, pattern = (stream.fps, stream.phase or 0.0, stream.paced), np.resize(stream.types, 48).tobytes()
    in_step = [((*timing, pattern), alike), ((*timing, stream.sample[:256].tobytes()), curve)]
    spacing = EVEN if stream.paced else GIVEN
    return Profile(
        packets / span,
        sizes,
        curve,
        spacing,
        in_step=tuple(in_step[: 1 if stream.draw else 2]),
        frames=expected,
    )


def _expected_frames(stream: VideoStream) -> Floats:
    """The mean size of each frame's type, over the mean of all."""
    kinds = np.unique(np.resize(stream.types, len(stream.sample)), return_inverse=True)[1]
    frames = np.resize((np.bincount(kinds, stream.sample) / np.bincount(kinds))[kinds], _ALIKE) + 1
    return np.asarray(frames / frames.mean())


def _classes(sizes: Floats) -> tuple[Floats, Floats]:
    """The mean size of each class, and its count."""
    classes = np.rint(16 * np.log2(sizes)).astype(np.int64)
    counts = np.bincount(classes).astype(float)
    return np.bincount(classes, sizes)[counts > 0] / counts[counts > 0], counts[counts > 0]


def _of_packets(seen: Stretch, is_whole: bool, copies: int = 1) -> Profile:
    if not len(seen.times):
        return Profile(0.0, (np.ones(1), np.ones(1)), STEADY, GIVEN)
    firsts = np.flatnonzero(np.diff(seen.times, prepend=-1.0))
    span = max(seen.duration, seen.times[-1] * (1 + 1e-9))
    # The sample is taken to repeat, and its last burst must not run into its first.
    lap = np.clip(np.ptp(seen.times) + np.diff(seen.times).max(initial=0), span, 1.01 * span)

    def curve_of(amounts: Floats) -> Floats:
        curve = sampled_curve(
            Sample(seen.times[firsts], np.add.reduceat(amounts, firsts), lap, False, is_whole)
        )
        curve[:, VARIANCE:PEAK] *= float(copies) ** np.arange(1, 4)
        return curve

    (sizes, counts), rate = _classes(seen.sizes), len(seen.times) / span / copies
    profile = Profile(rate, (sizes, counts / counts.sum()), curve_of(seen.sizes), GIVEN)
    if is_whole and copies == 1:
        profile = replace(
            profile, in_step=((seen.times[:4096].round(9).tobytes(), profile.curve),), bursts=bursts_of(seen)
        )
    if len(sizes) == 1:
        return profile
    return replace(
        profile,
        heavier=heavier_in_bursts(seen, span),
        counted=cache(lambda: curve_of(np.ones(len(seen.times)))),
    )


def _drawn(source: Source, count: int, duration: float, is_recording: bool) -> Profile:
    """The profile of any other source, from the packets of its first sender."""
    span, most = duration, _RECORDED if is_recording else _PACKETS
    if is_recording and count > 1:
        span = max(span, getattr(source, "duration", float)())
    elif not is_recording:
        span = max(span, min(_PACKETS / (source.packet_rate() or np.inf), 64 * span))
    timebase, blocks, drawn = Timebase.fitting(span), [np.empty((2, 0))], 0
    for block in source.blocks(Emission(timebase.ticks(span), timebase, Streams(0))):
        blocks.append(np.array([block.ticks / timebase.per_second, block.sizes]))
        if (drawn := drawn + len(block.ticks)) >= most and blocks[-1][0, -1] > 0:
            span = blocks[-1][0, -1]
            break
    times, sizes = np.concatenate(blocks, axis=1)
    profile = _of_packets(Stretch(np.minimum(times, span), sizes, span), is_recording)
    rate = profile.rate if is_recording or not profile.rate else source.packet_rate() or profile.rate
    doubt = f"its traffic is sampled from the first {span:.3g} s only" if span < duration / 2 else None
    return replace(profile, rate=rate, doubt=doubt)
