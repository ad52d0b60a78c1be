"""The learned correction: small graph nets from the hops' queueing estimates to their loss and delay.

In each layer a hop hears from the others at its node and from the hop before it, much as in RouteNet (Rusek et al.,
2019). `python -m benchmarks.training.network_fit` fits the nets to simulations of random scenarios.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from predictors.qos.network.estimates import (
    BURSTINESS,
    FIRST_INPUT,
    LOG_LOSS,
    MEAN_DELAY,
    TAIL_DELAY,
    WORK,
    from_upstream,
)
from predictors.qos.network.tables import ETHERNET, Tables
from traffic.compiled import Array, Floats, Ints

WEIGHTS = Path(__file__).with_name("weights.npz")
DELAY, P99, LOSS, CELL_LOSS = range(4)
"""The outputs, as logarithms or logits. The logarithms of their typical errors follow them."""
LAYERS, RELATIONS = 4, 5
_RAREST, _RAREST_ESTIMATE = -9.5, -14.0
"""Log-loss limits. Below both, the nets have no training data, and the estimate's own decay rate is used."""


class Graph(NamedTuple):
    """What the nets are given, with a row for each hop.

    For each relation, a hop adds its message times `weights` to the group `writes`, and hears the group `reads`, or
    nothing if that is -1. The relations are: the node by load, the node by burstiness, the queue, the hops that
    come from the same node, and the hop before.
    """

    inputs: Floats
    offsets: Floats
    """The baseline values to which the nets' outputs are added."""
    writes: Ints
    weights: Floats
    reads: Ints


def graph_of(tables: Tables, estimates: Floats, depths: int) -> Graph:
    hops, count = tables.hops, len(tables.hops)
    nodes, before = hops["node"], np.where(depths > 0, hops["upstream"][:, 0], -1)
    ways = nodes * (len(tables.nodes) + 1) + np.where(before < 0, 0, nodes[before] + 1)
    keys = np.column_stack([nodes, nodes, hops["queue"], ways, np.arange(count)])
    writes = np.unique(keys * RELATIONS + np.arange(RELATIONS), return_inverse=True)[1].reshape(keys.shape)
    weights = np.column_stack([estimates[:, [WORK, BURSTINESS, WORK, WORK]], np.ones(count)])
    rough, own = np.hsplit(estimates, [FIRST_INPUT])
    return Graph(
        np.column_stack([own, from_upstream(tables, rough, depths)]),
        np.column_stack([np.log(estimates[:, [MEAN_DELAY, TAIL_DELAY]]), np.full((count, 2), -5.0)]),
        writes,
        weights / np.bincount(writes.ravel(), weights.ravel())[writes],
        np.column_stack([writes[:, :-1], np.where(before < 0, -1, writes[before, -1])]),
    )


class Operations:
    """The steps of `forward` that depend on the array library. Fitting has its own."""

    def __init__(self, graph: Graph) -> None:
        self._order = np.argsort(graph.writes.ravel())
        self._starts = np.flatnonzero(np.diff(graph.writes.ravel()[self._order], prepend=-1))
        self._weights = graph.weights.reshape(-1, 1)[self._order].astype(np.float32)
        self._reads = graph.reads

    def linear(self, values: Any, weights: Any, bias: Any) -> Any:
        return values @ weights + bias

    def normalised(self, states: Any) -> Any:
        centred = states - states.mean(axis=1, keepdims=True)
        return centred / np.sqrt((centred * centred).mean(axis=1, keepdims=True) + 1e-5)

    def with_heard(self, states: Any, messages: Any) -> Any:
        sent = messages.reshape(len(self._order), -1)[self._order] * self._weights
        groups = np.vstack([np.add.reduceat(sent, self._starts), 0 * sent[:1]])
        return np.hstack([states, groups[self._reads].reshape(len(states), -1)])

    def gated(self, values: Any) -> Any:
        """The first half's SiLU, times the second half."""
        gates, passed = np.hsplit(values, 2)
        return (1 + np.tanh(gates / 2)) * gates * passed / 2


def forward(net: dict[str, Any], inputs: Any, do: Operations) -> Any:
    def linear(name: str, values: Any) -> Any:
        return do.linear(values, net[name], net[f"{name}_bias"])

    states = linear("first", inputs)
    for layer in range(LAYERS):
        own = do.normalised(states)
        known = do.with_heard(own, linear(f"tell{layer}", own))
        states = states + do.gated(linear(f"widen{layer}", known)) @ net[f"narrow{layer}"]
    return linear("last", states)


@cache
def model() -> tuple[Array, list[dict[str, Array]]]:
    """The inputs' least, most, centre and scale; and the nets. A matrix is stored as bytes, with each column's step."""
    with np.load(WEIGHTS) as file:
        stored = {key: file[key].astype(np.float32) for key in file}
    scaling = stored.pop("scaling")
    steps = {key: stored.pop(f"{key}_step", 1) for key in list(stored) if not key.endswith("_step")}
    nets = zip(*(stored[key] * step for key, step in steps.items()), strict=True)
    return scaling, [dict(zip(steps, net, strict=True)) for net in nets]


def corrected(tables: Tables, estimates: Floats, depths: int) -> tuple[Floats, Floats, Floats]:
    """Each hop's four metrics, their typical log errors, and the nets' disagreement on them."""
    ((least, most, centre, scale), nets), graph = model(), graph_of(tables, estimates, depths)
    inputs, do = ((graph.inputs.clip(least, most) - centre) / scale).astype(np.float32), Operations(graph)
    outputs = np.array([forward(net, inputs, do) for net in nets], float)
    mean, apart = outputs.mean(axis=0), outputs[..., :4].std(axis=0)
    logs = mean[:, :4] + graph.offsets
    collides = estimates[:, FIRST_INPUT + ETHERNET]  # which loses frames whatever the buffer
    decay = np.minimum(estimates[:, LOG_LOSS] - _RAREST_ESTIMATE, 0.0) * (1 - collides)
    logs[:, LOSS:] += decay[:, None] * np.clip((_RAREST - logs[:, LOSS:]) / 2, 0, 1)
    figures = np.exp(np.minimum(logs, 50))
    figures[:, LOSS:] /= 1 + figures[:, LOSS:]
    return figures, np.exp(mean[:, 4:]), apart
