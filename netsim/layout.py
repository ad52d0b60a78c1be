"""A network and its flows, checked and numbered for one run. Both engines work from it."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from netsim.contracts.placing import conditioners
from netsim.elements.base import Element
from netsim.elements.queue import Queue
from netsim.flow import MOST_SENDERS, Flow
from netsim.injection import Injected
from netsim.topology import resolve
from traffic.errors import suggest
from traffic.kinds import KeyProblem
from traffic.sources.base import Emission
from traffic.streams import Streams
from traffic.ticks import Timebase

if TYPE_CHECKING:
    from netsim.control.base import Controller
    from netsim.control.knobs import Knob

DELIVERED = -1
_T = TypeVar("_T")


@dataclass(frozen=True)
class Place:
    """An element of the network, or a flow's own, which is named FLOW.shaper or FLOW.policer."""

    name: str
    element: Element
    streams: Streams
    delay: int
    """Ticks of propagation after a visit."""


@dataclass(frozen=True)
class Sender:
    """One copy of a flow, or one host of a copy."""

    number: int
    name: str
    """The flow's name."""
    flow: Flow
    copy: int
    first_leg: int
    mtu: int | None
    becomes_cells: bool

    @property
    def label(self) -> str:
        return f"{self.name}.{self.copy}"

    @property
    def station(self) -> str:
        return self.flow.station or self.label


class _Leg(NamedTuple):
    place: int
    onward: list[int]


class Layout:
    """Places, flows and senders are numbered in order of name.

    A leg is one stop on one sender's route. `leg_place` is where it is, and `leg_onward[leg, exit]` is the
    leg that follows, or DELIVERED. `leg_keeps_cells` says that cells go on from it as cells,
    and `leg_gets_cells` that they come to it as cells.
    A controller with a path adds a flow of its own name.
    """

    def __init__(
        self,
        network: Mapping[str, Element],
        flows: Mapping[str, Flow],
        duration: float,
        warmup: float = 0.0,
        seed: int = 1,
        replication: int = 0,
        controllers: Mapping[str, "Controller"] | None = None,
    ) -> None:
        network, flows = resolve(network, flows)
        check_wiring(network, flows)
        self.controllers = dict(sorted((controllers or {}).items()))
        flows = {**flows, **_messages(self.controllers, network, flows)}
        self.knobs = _knobs(self.controllers, network, flows)
        answers, self.ideal_lines = _acknowledgements(network, flows)
        self.answers = {name: f"{name}.acks" for name in answers}
        """For each TCP flow, the name of its flow of acknowledgements."""
        flows |= {self.answers[name]: flow for name, flow in answers.items()}
        network |= self.ideal_lines
        self.timebase = Timebase.fitting(duration)
        self.end, self.warmup = self.timebase.ticks(duration), self.timebase.ticks(warmup)
        self.streams = Streams(seed, replication)
        self.flows = dict(sorted(flows.items()))
        self._conditioners = {name: conditioners(name, flow, network) for name, flow in flows.items()}
        owned = {name: element for own in self._conditioners.values() for _, name, element in own}
        self.places = [
            Place(
                name, element, self.streams.child("network", name), self.timebase.ticks(element.propagation())
            )
            for name, element in sorted({**network, **owned}.items())
        ]
        self.place_numbers = {place.name: number for number, place in enumerate(self.places)}
        self.senders: list[Sender] = []
        self._number_legs()
        self._shared: dict[Any, Any] = {}

    def replication(self, number: int) -> "Layout":
        """The same layout with the random streams of another replication. It shares the tables."""
        other = copy(self)
        other.streams = Streams(self.streams.seed, number)
        other.places = [replace(one, streams=other.streams.child("network", one.name)) for one in self.places]
        return other

    def shared(self, derive: Callable[["Layout"], _T]) -> _T:
        """`derive(self)`, worked out once for all replications. It must not read the random streams."""
        if derive not in self._shared:
            self._shared[derive] = derive(self)
        return self._shared[derive]

    def _number_legs(self) -> None:
        ways = 1 + max((len(place.element.exits()) for place in self.places), default=0)
        places, onward, owners = (
            [np.empty(0, np.int64)],
            [np.empty((0, ways), np.int64)],
            [np.empty(0, np.int64)],
        )
        first = 0
        for name, flow in self.flows.items():
            legs = self._route(name, flow)
            elements = [self.places[leg.place].element for leg in legs]
            mtu = min(filter(None, (element.largest_packet() for element in elements)), default=None)
            cells = any(element.carries_cells for element in elements)
            table = np.array([leg.onward + [DELIVERED] * (ways - len(leg.onward)) for leg in legs])
            starts = first + len(legs) * np.arange(flow.senders)
            onward.append(np.where(table < 0, DELIVERED, table + starts[:, None, None]).reshape(-1, ways))
            places.append(np.tile([leg.place for leg in legs], flow.senders))
            owners.append(np.repeat(len(self.senders) + np.arange(flow.senders), len(legs)))
            for number, start in enumerate(starts.tolist()):
                self.senders.append(Sender(len(self.senders), name, flow, number, start, mtu, cells))
            first += len(legs) * flow.senders
        self.leg_place, self.leg_sender = np.concatenate(places), np.concatenate(owners)
        self.leg_onward = np.concatenate(onward)
        self.sender_flow = np.repeat(
            np.arange(len(self.flows)), [flow.senders for flow in self.flows.values()]
        )
        self.leg_flow = self.sender_flow[self.leg_sender]
        cells_at = np.array([place.element.carries_cells for place in self.places], bool)[self.leg_place]
        self.leg_keeps_cells = cells_at & (self.leg_onward[:, 0] >= 0) & cells_at[self.leg_onward[:, 0]]
        self.leg_gets_cells = np.zeros(len(self.leg_place), bool)
        self.leg_gets_cells[self.leg_onward[self.leg_keeps_cells, 0]] = True

    def emission(self, sender: Sender, block_size: int = 4096) -> tuple[int, Emission]:
        """The tick at which `sender` starts, and what its source is told. The horizon may be 0 or less."""
        flow, timebase = sender.flow, self.timebase
        start = timebase.ticks(flow.start)
        stop = self.end if flow.stop is None else min(timebase.ticks(flow.stop), self.end)
        streams = self.streams.child("flows", sender.name, sender.copy)
        return start, Emission(stop - start, timebase, streams, sender.copy, block_size, sender.mtu)

    def path_of(self, name: str) -> list[int]:
        """The places on a flow's path, its shaper and policer included."""
        flow = self.flows[name]
        path = [self.place_numbers[element] for element in flow.path]
        for hop, own, _ in reversed(self._conditioners[name]):
            path.insert(hop, self.place_numbers[own])
        return path

    def _route(self, name: str, flow: Flow) -> list[_Leg]:
        """One copy's legs: its path, then each queue off the path to which routing may lead it.

        A packet routed to a queue on its path takes up the path from there. One that leaves a queue off its
        path goes to the element after the last one that it visited on the path.
        """
        path = self.path_of(name)
        stops = [(place, hop) for hop, place in enumerate(path)]
        numbers = {stop: number for number, stop in enumerate(stops)}
        legs = []
        for place, hop in stops:  # grows as it is read
            onward = [hop + 1 if hop + 1 < len(path) else DELIVERED]
            for target in map(self.place_numbers.__getitem__, self.places[place].element.exits()):
                if path.count(target) > 1:
                    problem = f"routing leads to {self.places[target].name!r}, which stands twice here; name it once"
                    raise KeyProblem(("flows", name, "path"), problem)
                stop = (target, path.index(target) if target in path else hop)
                if stop not in numbers:
                    numbers[stop] = len(stops)
                    stops.append(stop)
                onward.append(numbers[stop])
            legs.append(_Leg(place, onward))
        return legs


def _messages(
    controllers: Mapping[str, "Controller"], network: Mapping[str, Element], flows: Mapping[str, Flow]
) -> dict[str, Flow]:
    """The flows of the controllers whose messages cross the network."""
    own = {name: flow for name, controller in controllers.items() if (flow := controller.flow())}
    for name in own.keys() & flows.keys():
        raise KeyProblem(
            ("controllers", name), "its messages are a flow of this name, which is taken; rename it"
        )
    try:
        check_wiring(network, own)
    except KeyProblem as problem:
        raise KeyProblem(("controllers", *problem.keys[1:]), str(problem)) from None
    return own


def _acknowledgements(
    network: Mapping[str, Element], flows: Mapping[str, Flow]
) -> tuple[dict[str, Flow], dict[str, Element]]:
    """The flows that answer TCP, and the lines that stand in for missing return paths."""
    if not any(flow.return_path or isinstance(flow.source, Injected) for flow in flows.values()):
        return {}, {}
    from netsim.tcp.returning import answering

    return answering(network, flows)


def _knobs(
    controllers: Mapping[str, "Controller"], network: Mapping[str, Element], flows: Mapping[str, Flow]
) -> dict[str, "Knob"]:
    knobs: dict[str, Knob] = {}
    for name, controller in controllers.items():
        try:
            for other in (other for other, knob in knobs.items() if knob.key == controller.sets):
                raise KeyProblem("sets", f"the controller {other!r} sets this too; keep one of them")
            knobs[name] = controller.knob(network, flows)
        except KeyProblem as problem:
            raise KeyProblem(("controllers", name, *problem.keys), str(problem)) from None
    return knobs


def check_wiring(network: Mapping[str, Element], flows: Mapping[str, Flow]) -> None:
    """Raise a KeyProblem where a path or a routing table names what is not there."""
    queues = [name for name, element in network.items() if isinstance(element, Queue)]
    for name, element in network.items():
        for target in element.routing if isinstance(element, Queue) else ():
            if target not in queues:
                problem = (
                    "routing leads only to queues" if target in network else f"there is no queue {target!r}"
                )
                raise KeyProblem(
                    ("network", name, "routing", target), f"{problem}; {suggest(target, queues)}"
                )
    senders = 0
    for name, flow in flows.items():
        for step in flow.path:
            if step not in network:
                raise KeyProblem(
                    ("flows", name, "path"), f"there is no element {step!r}; {suggest(step, network)}"
                )
        if (senders := senders + flow.senders) > MOST_SENDERS:
            raise KeyProblem(
                ("flows", name, "count"), f"all flows together may have {MOST_SENDERS:,} copies at most"
            )
