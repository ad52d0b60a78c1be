"""Where a scenario's packets go: the traffic equations (Jackson, 1957) over the legs of each flow's route."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.sparse.csgraph import connected_components

from netsim.elements.queue import Queue
from netsim.layout import Layout, Sender
from traffic.compiled import Floats
from traffic.errors import InputError


class Route:
    """One flow's legs. The first `hops` are its path; the others are queues to which routing may lead."""

    def __init__(self, layout: Layout, sender: Sender) -> None:
        legs = np.flatnonzero(layout.leg_sender == sender.number)
        self.places: list[int] = layout.leg_place[legs].tolist()
        self.hops = len(layout.paths[sender.name])
        self.keeps_cells: list[bool] = layout.leg_keeps_cells[legs].tolist()
        self.moves = np.zeros((len(legs), len(legs)))
        """The chance that a packet which passes the row's leg goes on to the column's."""
        for leg, place in enumerate(self.places):
            chances = list(layout.places[place].element.exits().values())
            ways = zip([max(1 - sum(chances), 0.0), *chances], layout.leg_onward[legs[leg]], strict=False)
            for chance, onward in ways:
                if onward >= 0:
                    self.moves[leg, onward - legs[0]] += chance
        if np.linalg.cond(np.eye(len(legs)) - self.moves) > 1e12:
            raise InputError(
                f"flows.{sender.name}: its packets circle for ever among the queues; "
                "let a queue's routing add up to less than 1"
            )

    def arrivals(self, losses: Mapping[int, float]) -> Floats:
        """For each packet sent, the mean number of arrivals at each leg. `losses` are by leg."""
        return np.asarray(self._visits(losses)[0])

    def deliveries(self, losses: Mapping[int, float]) -> Floats:
        """The chance that a packet which arrives at each leg is delivered."""
        leaving = self._passing(losses) * np.maximum(1 - self.moves.sum(axis=1), 0.0)
        return self._visits(losses) @ leaving

    def _passing(self, losses: Mapping[int, float]) -> Floats:
        return np.array([1 - losses.get(leg, 0.0) for leg in range(len(self.places))])

    def _visits(self, losses: Mapping[int, float]) -> Floats:
        moves = self._passing(losses)[:, None] * self.moves
        return np.asarray(np.maximum(np.linalg.inv(np.eye(len(moves)) - moves), 0.0))


def groups_in_order(layout: Layout, routes: Mapping[str, Route]) -> tuple[list[list[int]], bool]:
    """The places in use, upstream first, with queues that feed each other together; and whether paths circle."""
    feeds = np.zeros((len(layout.places),) * 2, bool)
    earliest: dict[int, int] = {}
    for route in routes.values():
        tails, heads = np.array(route.places)[np.array(np.nonzero(route.moves))]
        feeds[tails, heads] = True
        for leg, place in enumerate(route.places):
            earliest[place] = min(leg, earliest.get(place, leg))
    queues = np.array([type(place.element) is Queue for place in layout.places])
    labels = connected_components(feeds & queues & queues[:, None], directed=False)[1].tolist()
    groups: dict[int, list[int]] = {}
    for place in sorted(earliest, key=earliest.__getitem__):
        groups.setdefault(labels[place], []).append(place)
    upstream = {
        label: {labels[tail] for tail in np.flatnonzero(feeds[:, group].any(axis=1))} - {label}
        for label, group in groups.items()
    }
    try:
        return [groups[label] for label in TopologicalSorter(upstream).static_order()], False
    except CycleError:
        return list(groups.values()), True
