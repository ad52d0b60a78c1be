"""Warnings about a run's figures: the causes that the network shows, and else runs too short to trust."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netsim.layout import Layout
from netsim.metrics.causes.diagnosis import Diagnosis
from netsim.metrics.causes.starvation import IN_FLIGHT
from netsim.metrics.causes.totals import Totals, in_parts, listed
from netsim.metrics.counting import OCCUPIED
from netsim.metrics.meter import Tally

_FEW_PACKETS = 370  # with fewer, even the largest delay is no upper bound on the 99th percentile
_FEW_DROPS = 10
_UNFINISHED = "over 5 % of the transfers were unfinished at the end, and the completion times leave them out."
_DIVERGED = (
    "the receiver's predictor diverged from the sender's; while it did, the newest update was shown instead. "
    "Use a predictor whose updates are self-contained, or one that resynchronises."
)


def cautions(layout: Layout, tallies: Sequence[Tally], flows: dict[str, dict[str, Any]]) -> list[str]:
    diagnosis = Diagnosis(Totals(layout, tallies))
    found = diagnosis.of_network()
    for place in range(len(layout.places)):
        if not diagnosis.explains(place) and (text := _of_place(layout, tallies, place)):
            found.append(text)
    causes: dict[str, list[str]] = {}
    for name, figures in flows.items():
        if name in layout.controllers and layout.controllers[name].path:
            continue  # a controller's messages are always few
        if name in layout.answers.values():
            continue  # whatever holds for acknowledgements is said of their flow
        begun = figures.get("transfers_begun", 0)
        if begun - figures.get("transfers_completed", 0) > 0.05 * begun:
            causes.setdefault(_UNFINISHED, []).append(name)
        if layout.flows[name].count:
            named, explained = diagnosis.of_flow(name, figures, _FEW_PACKETS)
            if not explained and (text := _of_flow(figures, diagnosis.is_unsettled(name))):
                named.append(text)
            for cause in named:
                causes.setdefault(cause, []).append(name)
        if figures.get("diverged", {}).get("mean"):
            causes.setdefault(_DIVERGED, []).append(name)
    found += [f"{listed(names)}: {cause}" for cause, names in causes.items()]
    offered = [tally.flows["bits_sent"] for tally in tallies]
    if len(tallies) > 1 and all(np.array_equal(offered[0], other) for other in offered[1:]):
        found.append(
            "Every replication offers the same traffic, so the intervals show the network's own randomness alone; "
            "with replications = 1 they show how the figures vary along the traffic."
        )
    return found


def _of_place(layout: Layout, tallies: Sequence[Tally], number: int) -> str | None:
    # A third of a batch, or a tenth of a replication, should be long enough for the queue to forget its past.
    parts = in_parts(tallies[0].spans[number, OCCUPIED], 60 if len(tallies) == 1 else 10)
    swings = parts - parts.mean()
    if parts.std() > 0.05 * parts.mean() and swings[:-1] @ swings[1:] > 0.6 * (swings @ swings):
        return (
            f"{layout.places[number].name}: the run is too short for how slowly this queue changes, so the "
            "intervals are too narrow. Lengthen the duration and the warm-up."
        )
    return None


def _of_flow(figures: dict[str, Any], unsettled: bool) -> str | None:
    sent, delay = figures["sent"], figures["delay_mean"]
    if not sent:
        return "no packet was sent after the warm-up; check start, stop and the source."
    if figures["in_flight"] > 0.05 * sent:
        return f"{IN_FLIGHT}."
    if figures["delivered"] < _FEW_PACKETS:
        return f"the run is too short to trust: under {_FEW_PACKETS} packets were delivered."
    if not unsettled and (delay["high"] is None or delay["high"] > 1.25 * delay["mean"]):
        return "the run is too short to give the mean delay within 25 %."
    if 0 < figures["dropped"] < _FEW_DROPS:
        return f"the loss rests on under {_FEW_DROPS} drops; a longer run would pin it down."
    return None
