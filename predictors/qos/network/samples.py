"""What a sample of traffic shows: its curve of cumulants, its bursts, and the size of the packets in them."""

from typing import NamedTuple

import numpy as np

from predictors.qos.inputs import Stretch
from predictors.qos.network.cumulants import MEAN, PEAK, VARIANCE, WINDOWS, of_batches, of_fluid
from traffic.compiled import Floats

_NEIGHBOURS = 16
_STARTS = (np.arange(2048) + np.arange(2048) * (5**0.5 - 1) / 2 % 1) / 2048
STEADY = np.column_stack([WINDOWS, np.zeros((len(WINDOWS), 3)), WINDOWS])


class Sample(NamedTuple):
    times: Floats
    amounts: Floats
    """The amount that arrives at each time or, for a fluid, between it and the next."""
    span: float
    is_fluid: bool
    is_whole: bool = False
    """Whether the sample is a whole recording."""


def sampled_curve(sample: Sample) -> Floats:
    """The sample's curve, extrapolated to windows that are too short or too long for it."""
    times, amounts, span, is_fluid, is_whole = sample
    amounts = amounts * (span / amounts.sum())
    gaps = np.diff(times, append=span + times[0])
    shortest = np.quantile(gaps, 0.05) / 16 if is_fluid else max(gaps.min(), span / len(times) / 4096)
    inside = np.flatnonzero((shortest / 1.5 <= WINDOWS) & (span / (2 if is_whole else 32) >= WINDOWS))
    inside = inside if len(inside) else np.searchsorted(WINDOWS, [span / 4])
    first, last, curve = inside[0], inside[-1], STEADY.copy()
    if is_fluid:
        times, totals, starts = np.append(times, span), np.append(0, amounts.cumsum()), _STARTS * span
        of_fluid(curve[first : last + 1], times, totals, starts, np.interp(starts, times, totals))
        curve[:first] = curve[first] * (WINDOWS[:first, None] / WINDOWS[first]) ** [1, 2, 3, 4, 1]
    else:
        of_batches(curve[first : last + 1], np.append(times, times + span), np.tile(amounts, 2), span)
        mean, variance, third, fourth, peak = curve[first]
        two, three = variance + mean**2, third + 3 * mean * variance + mean**3
        four = fourth + 4 * third * mean + 3 * variance**2 + 6 * variance * mean**2 + mean**4
        one, two, three, four = np.outer([mean, two, three, four], WINDOWS[:first] / mean)
        fourth = four - 4 * three * one - 3 * two**2 + 12 * two * one**2 - 6 * one**4
        columns = one, two - one**2, three - 3 * two * one + 2 * one**3, fourth, np.full(first, peak)
        curve[:first] = np.column_stack(columns)
    before, longer = max(last - 8, first), WINDOWS[last + 1 :, None] / WINDOWS[last]
    rise = np.log(max(curve[last, VARIANCE], 1e-99) / max(curve[before, VARIANCE], 1e-99))
    power = 0.0 if is_whole else np.clip(rise / max(np.log(WINDOWS[last] / WINDOWS[before]), 1), 0, 1.8)
    powers = [power, max(2 * power - 1, 0), max(3 * power - 2, 0)]
    curve[last + 1 :, VARIANCE:PEAK] = curve[last, VARIANCE:PEAK] * longer**powers
    curve[last + 1 :, PEAK] += (curve[last, PEAK] - curve[last, MEAN]) * longer[:, 0] ** (not is_whole)
    return curve


def bursts_of(seen: Stretch) -> list[Floats]:
    """Cut at every gap above a limit, for limits from far below the mean gap to above it."""
    gaps, found = np.diff(seen.times, prepend=-np.inf), []
    for limit in seen.duration / len(gaps) * 2.0 ** np.arange(-6, 4):
        firsts = np.flatnonzero(gaps > limit)
        counts = np.diff(firsts, append=len(gaps))
        lengths = seen.times[firsts + counts - 1] - seen.times[firsts]
        bursts = np.array([lengths, counts, np.add.reduceat(seen.sizes, firsts) / counts])
        alone = np.array([[1e30], [(counts == 1).sum()], [1]])  # single packets, as one endless burst
        found.append(np.hstack([bursts[:, counts > 1], alone]))
    return found


def heavier_in_bursts(seen: Stretch, span: float) -> float:
    """Each packet is weighted by the square of the other bytes near it, so independent sizes give 1."""
    totals, reach = np.append(0, seen.sizes.cumsum()), _NEIGHBOURS / 2 * span / len(seen.times)
    first, last = (np.searchsorted(seen.times, seen.times + offset) for offset in (-reach, reach))
    near = (totals[last] - totals[first] - seen.sizes) ** 2 + 1
    return float(np.average(seen.sizes, weights=near) / seen.sizes.mean())
