"""Refit the network predictor's nets: python -m benchmarks.training.network_fit FOLDER [SCENARIOS]

It simulates the random scenarios that FOLDER does not hold yet, about six a second on each core, and then fits.
It needs PyTorch: pip install ".[fit]"
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
from loky import get_reusable_executor

import scenarios
from benchmarks.training import graph_nets, hop_truth
from benchmarks.training.graph_nets import Examples, Targets
from benchmarks.training.hop_truth import Truth
from benchmarks.training.random_scenarios import Table, for_fitting
from predictors.qos.network.learned import Graph, graph_of
from predictors.qos.network.solving import Solver
from predictors.qos.network.tables import DEPTH, POLICER
from scenarios.studies.compare.qos.counting import ARRIVED, CELLS, CELLS_DROPPED, DELAY, DROPPED
from scenarios.studies.predict.description import network_loads
from scenarios.studies.predict.entities import with_usual_load

_RECORDS, _SCENARIOS, _NETS = 6e5, 70_000, 4


def simulate(path: Path) -> None:
    table = for_fitting(int(path.stem))
    longest = 1.5 * _RECORDS / max(hop_truth.work_a_second(scenarios.load(table)), 1)
    table["duration"] = min(table["duration"], max(round(longest, 1), 5.0))
    path.write_bytes(pickle.dumps((table, hop_truth.simulated(scenarios.load(table), _RECORDS, 12))))


def example_of(table: Table, truth: Truth) -> tuple[Graph, Targets]:
    """What the nets are given, with the true losses upstream, and what they should say."""
    scenario = scenarios.load(table)
    layout, (load,) = scenario.layout(), network_loads(with_usual_load(scenario))
    solver, totals = Solver(load), truth.totals.sum(axis=0)
    hops, flows = solver.tables.hops, {name: number for number, name in enumerate(layout.flows)}
    of_route = np.array([flows[route.traffic.name] for route in load.routes])
    keys = layout.stops.flow * len(layout.places) + layout.stops.place
    stops = np.searchsorted(keys, of_route[hops["route"]] * len(layout.places) + hops["node"])
    own = totals[stops]
    passed = own[:, ARRIVED] - own[:, DROPPED]
    figures = np.column_stack([own[:, DELAY], truth.p99[stops], own[:, DROPPED], own[:, CELLS_DROPPED]])
    counts = np.column_stack([passed, passed, own[:, ARRIVED], own[:, CELLS]])
    figures[:, [0, 2, 3]] /= np.maximum(counts[:, [0, 2, 3]], 1)
    solver.thin(figures)
    weights = counts / (counts + 2000) / max(len(hops) / 16, 1) ** 0.5
    weights[solver.tables.nodes["kind"][hops["node"]] == POLICER, :2] = 0
    weights[solver.lossless(), 2:] = 0
    graph = graph_of(solver.tables, solver.estimates(()), DEPTH)
    floors = np.column_stack([0.02 * np.exp(graph.offsets[:, :2]), 3e-5 + 1 / (counts[:, 2:] + 100)])
    graph = Graph(*(one.astype(np.float32) if one.dtype == float else one for one in graph))
    return graph, Targets(*np.float32([figures, floors, weights]))


def _example(path: Path) -> tuple[Graph, Targets]:
    with warnings.catch_warnings(action="ignore"):
        if not path.exists():
            simulate(path)
        return example_of(*pickle.loads(path.read_bytes()))


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    paths = [folder / f"{number}.pkl" for number in range(int(sys.argv[2]) if sys.argv[2:] else _SCENARIOS)]
    pool = get_reusable_executor(env={"OMP_NUM_THREADS": "1"})
    examples = Examples(list(pool.map(_example, paths, chunksize=50)))
    graph_nets.store(examples.scaling, list(pool.map(graph_nets.fit, [examples] * _NETS, range(_NETS))))
