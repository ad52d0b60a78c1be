"""The event core in a run: the stage for elements among which packets, or TCP's feedback, circle."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from netsim.elements.base import Compiled
from netsim.flow import Injected
from netsim.kernels.core import Core
from netsim.layout import Layout
from netsim.records.order import EARLIEST
from netsim.records.visits import Observer, Visits, join, no_visits
from traffic.compiled import Array

if TYPE_CHECKING:
    from netsim.transport.transfers import Transfers

LOGS_OF_A_FLOW = 4
"""Of packets and of their segments, in each direction."""
_RECORDS_EACH, _MOST_RECORDS = 2**13, 2**19
"""Python spends some 30 µs on each log that it empties. Logs wait for so many records each, up to a total."""


def tcp_flows(layout: Layout) -> list[str]:
    return [name for name in layout.ack_flows if layout.flows[name].count]


def start_tcp(
    core: Core, layout: Layout, flows: list[str], observers: Sequence[Observer]
) -> list["Transfers"]:
    if not flows:
        return []
    from netsim.transport.transfers import Transfers

    return [Transfers(core, layout, name, observers) for name in flows]


def _is_heard(layout: Layout) -> Array:
    """By hop: whether its sender hears of deliveries."""
    return np.array([isinstance(flow.source, Injected) for flow in layout.flows.values()], bool)[
        layout.hop_flow
    ]


class EventStage:
    """The elements at `places`, with the TCP flows that cross them."""

    def __init__(
        self, layout: Layout, places: list[int], observers: Sequence[Observer], window: int | None
    ) -> None:
        self.places, inside = places, np.zeros(len(layout.places), bool)
        inside[places] = True
        flows = [name for name in tcp_flows(layout) if inside[layout.paths[name][0]]]
        self.core = core = Core(layout.end, 2 * len(places) + LOGS_OF_A_FLOW * len(flows) + 1)
        for number in places:
            place, hops = layout.places[number], layout.hops_at(number)
            element, onward = cast(Compiled, place.element), layout.hop_onward[hops]
            feeds_core = (
                inside[layout.hop_place[onward[onward >= 0]]].any() or layout.shared(_is_heard)[hops].any()
            )
            core.add(
                element.model(core.memory, layout.site(number)),
                place.delay,
                element.carries_cells,
                bool(feeds_core),
            )
        core.wire(layout, places)
        self._transfers = start_tcp(core, layout, flows, observers)
        logs, all_logs = len(places) + 2 * len(flows), len(layout.places) + 2 * len(layout.ack_flows)
        room = min(_RECORDS_EACH * logs, max(_MOST_RECORDS * logs // all_logs, 64 * logs))
        core.record["room"] = window or room
        self._arrivals = no_visits()
        self.reached = 0
        """All before this tick has happened."""

    def take(self, arrivals: Visits) -> None:
        """Add sorted arrivals from outside, which follow those given before."""
        if len(arrivals):
            self._arrivals = join([self._arrivals, arrivals]) if len(self._arrivals) else arrivals

    def run(self, until: int, rank: int = EARLIEST) -> bool:
        """Run the events before `until` and `rank`. False if it stopped sooner: then take the `visits`."""
        self._arrivals, *upcoming = self.core.run(self._arrivals, until, rank)
        self.reached = min(upcoming[0], until)
        return upcoming >= [until, rank]

    def visits(self) -> Iterator[tuple[int, Visits, Visits]]:
        """Each place with its visits so far, of packets and of cells. They are valid until the core runs again."""
        for transfers in self._transfers:
            transfers.announce()
        for number, packets, cells in self.core.take_visits():
            yield self.places[number], packets, cells
