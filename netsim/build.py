"""From a network and its flows to a `Layout`: routes, acknowledgements, conditioners and controllers' flows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from netsim.elements.base import Element
from netsim.elements.policer import CellPolicer, Policer
from netsim.elements.shaper import ContractShaper, Shaper, TokenShaper
from netsim.flow import MOST_SENDERS, Flow, Injected
from netsim.layout import Controlling, Layout, Place, Sender
from netsim.records.site import DELIVERED
from netsim.topology import resolve
from traffic.errors import suggest
from traffic.kinds import KeyProblem
from traffic.streams import Streams
from traffic.ticks import Timebase


class _Hop(NamedTuple):
    place: int
    onward: list[int]


def build_layout(
    network: Mapping[str, Element],
    flows: Mapping[str, Flow],
    duration: float,
    warmup: float = 0.0,
    seed: int = 1,
    replication: int = 0,
    controllers: Mapping[str, Controlling] | None = None,
) -> Layout:
    """Check the wiring, add what the flows and controllers bring with them, and number it all."""
    network, flows = resolve(network, flows)
    check_wiring(network, flows)
    controllers = dict(sorted((controllers or {}).items()))
    flows |= _messages(controllers, network, flows)
    knobs = _knobs(controllers, network, flows)
    answers, ideal_lines = _acknowledgements(network, flows)
    flows = dict(sorted((flows | {f"{name}.acks": flow for name, flow in answers.items()}).items()))
    network |= ideal_lines
    timebase, streams = Timebase.fitting(duration), Streams(seed, replication)
    steps, owners = {name: list(flow.path) for name, flow in flows.items()}, {}
    for name, flow in flows.items():
        for before, own, element in reversed(_conditioners(name, flow, network)):
            steps[name].insert(before, own)
            network[own], owners[own] = element, name
    owners |= {line: line.rpartition(".")[0] for line in ideal_lines}
    places = [
        Place(name, one, streams.child("network", name), timebase.ticks(one.propagation()), owners.get(name))
        for name, one in sorted(network.items())
    ]
    numbers = {place.name: number for number, place in enumerate(places)}
    paths = {name: [numbers[step] for step in path] for name, path in steps.items()}
    return Layout(
        timebase=timebase,
        end=timebase.ticks(duration),
        warmup=timebase.ticks(warmup),
        streams=streams,
        places=places,
        place_numbers=numbers,
        flows=flows,
        paths=paths,
        ack_flows={name: f"{name}.acks" for name in answers},
        controllers=controllers,
        knobs=knobs,
        **_route_tables(flows, paths, places, numbers),
    )


def _route_tables(
    flows: Mapping[str, Flow], paths: Mapping[str, list[int]], places: list[Place], numbers: Mapping[str, int]
) -> dict[str, Any]:
    """The senders, and the layout's tables by hop."""
    ways = 1 + max((len(place.element.exits()) for place in places), default=0)
    at, onward, owners = [np.empty(0, np.int64)], [np.empty((0, ways), np.int64)], [np.empty(0, np.int64)]
    senders: list[Sender] = []
    first = 0
    for name, flow in flows.items():
        hops = _route(name, paths[name], places, numbers)
        elements = [places[hop.place].element for hop in hops]
        mtu = min(filter(None, (element.largest_packet() for element in elements)), default=None)
        cells = any(element.carries_cells for element in elements)
        table = np.array([hop.onward + [DELIVERED] * (ways - len(hop.onward)) for hop in hops])
        starts = first + len(hops) * np.arange(flow.senders)
        onward.append(np.where(table < 0, DELIVERED, table + starts[:, None, None]).reshape(-1, ways))
        at.append(np.tile([hop.place for hop in hops], flow.senders))
        owners.append(np.repeat(len(senders) + np.arange(flow.senders), len(hops)))
        for copy, start in enumerate(starts.tolist()):
            senders.append(Sender(len(senders), name, flow, copy, start, mtu, cells))
        first += len(hops) * flow.senders
    hop_place, hop_sender, hop_onward = np.concatenate(at), np.concatenate(owners), np.concatenate(onward)
    sender_flow = np.repeat(np.arange(len(flows)), [flow.senders for flow in flows.values()])
    cells_at = np.array([place.element.carries_cells for place in places], bool)[hop_place]
    keeps_cells = cells_at & (hop_onward[:, 0] >= 0) & cells_at[hop_onward[:, 0]]
    gets_cells = np.zeros(len(hop_place), bool)
    gets_cells[hop_onward[keeps_cells, 0]] = True
    return {
        "senders": senders,
        "sender_flow": sender_flow,
        "hop_place": hop_place,
        "hop_sender": hop_sender,
        "hop_flow": sender_flow[hop_sender],
        "hop_onward": hop_onward,
        "hop_keeps_cells": keeps_cells,
        "hop_gets_cells": gets_cells,
    }


def _route(name: str, path: list[int], places: list[Place], numbers: Mapping[str, int]) -> list[_Hop]:
    """One copy's hops: its path, then each queue off the path to which routing may lead it.

    A packet routed to a queue on its path takes up the path from there. One that leaves a queue off its
    path goes to the element after the last one that it visited on the path.
    """
    stops = [(place, position) for position, place in enumerate(path)]
    hop_of = {stop: number for number, stop in enumerate(stops)}
    hops = []
    for place, position in stops:  # grows as it is read
        onward = [position + 1 if position + 1 < len(path) else DELIVERED]
        for target in map(numbers.__getitem__, places[place].element.exits()):
            if path.count(target) > 1:
                problem = f"routing leads to {places[target].name!r}, which stands twice here; name it once"
                raise KeyProblem(("flows", name, "path"), problem)
            stop = (target, path.index(target) if target in path else position)
            if stop not in hop_of:
                hop_of[stop] = len(stops)
                stops.append(stop)
            onward.append(hop_of[stop])
        hops.append(_Hop(place, onward))
    return hops


def _conditioners(name: str, flow: Flow, network: Mapping[str, Element]) -> list[tuple[int, str, Element]]:
    """In the order met: the position of the path before which each stands, its name, and the element."""
    port = next((position for position, step in enumerate(flow.path) if network[step].carries_cells), -1)
    if port < 0 and (key := "pcr" if flow.pcr else "contract" if flow.contract else None):
        raise KeyProblem(("flows", name, key), f"the path has no atm element; add one, or remove {key}")
    found: list[tuple[int, str, Element]] = []
    if flow.shaper:
        found.append((0, f"{name}.shaper", TokenShaper(terms=flow.shaper)))
    elif flow.pcr:
        found.append((port, f"{name}.shaper", Shaper(pcr=flow.pcr)))
    elif flow.contract and flow.contract.shape:
        found.append((port, f"{name}.shaper", ContractShaper(terms=flow.contract)))
    if key := flow.policed_by:
        terms, cells = getattr(flow, key), key == "contract"
        # Cells cross from one port to the next, so no packet can be metered between the two.
        as_cells = [network[step].carries_cells for step in flow.path]
        sites = [
            step
            for position, step in enumerate(flow.path)
            if (
                as_cells[position]
                if cells
                else not (position and as_cells[position - 1] and as_cells[position])
            )
        ]
        if (site := terms.before or sites[0]) not in sites:
            what = (
                "an atm element on the path" if cells else "an element on the path that whole packets reach"
            )
            raise KeyProblem(
                ("flows", name, key, "before"), f"{site!r} is not {what}; {suggest(site, sites)}"
            )
        found.append(
            (flow.path.index(site), f"{name}.policer", (CellPolicer if cells else Policer)(terms=terms))
        )
    return sorted(found, key=lambda one: (one[0], one[2].carries_cells))


def _messages(
    controllers: Mapping[str, Controlling], network: Mapping[str, Element], flows: Mapping[str, Flow]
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
    from netsim.transport.returning import answering

    return answering(network, flows)


def _knobs(
    controllers: Mapping[str, Controlling], network: Mapping[str, Element], flows: Mapping[str, Flow]
) -> dict[str, Any]:
    knobs: dict[str, Any] = {}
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
    queues = [name for name, element in network.items() if element._takes_routed]
    for name, element in network.items():
        for target in (target for target in element._routing() if target not in queues):
            problem = "routing leads only to queues" if target in network else f"there is no queue {target!r}"
            raise KeyProblem(("network", name, "routing", target), f"{problem}; {suggest(target, queues)}")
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
