"""Fitting the network predictor's graph nets, and storing them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from predictors.qos.network import learned
from predictors.qos.network.learned import LAYERS, LOSS, P99, RELATIONS, Graph
from traffic.compiled import Array, Floats, Ints

_WIDTH, _MESSAGE, _BATCH, _PASSES = 96, 16, 192, 28
_RATE, _DECAY, _DROPOUT = 7e-3, 0.3, 0.1
_LEVELS = 63


class Targets(NamedTuple):
    """With a row for each hop, and a column for each metric."""

    figures: Floats
    floors: Floats
    """Below these, a difference is too small to matter or for the simulation to show."""
    weights: Floats


class Examples:
    """Simulated scenarios, joined. The inputs are standardised by `scaling`."""

    def __init__(self, scenarios: Sequence[tuple[Graph, Targets]]) -> None:
        graphs, targets = zip(*scenarios, strict=True)
        raw, *others = map(np.concatenate, zip(*graphs, strict=True))
        spread = np.maximum(raw.std(0, dtype=float), 0.3)
        self.scaling = np.array([raw.min(0), raw.max(0), raw.mean(0, dtype=float), spread], np.float32)
        self.graph = Graph(((raw - self.scaling[2]) / self.scaling[3]).astype(np.float16), *others)
        self.targets = Targets(*map(np.concatenate, zip(*targets, strict=True)))
        self.sizes = np.array([len(graph.inputs) for graph in graphs])
        self._starts = self.sizes.cumsum() - self.sizes

    def batch(self, chosen: Ints) -> tuple[Graph, Targets]:
        """As tensors. The rows are padded to a round number, as each new shape of matrix takes time to prepare."""
        sizes = self.sizes[chosen]
        firsts = np.repeat(sizes.cumsum() - sizes, sizes)
        rows = np.arange(sizes.sum()) - firsts + np.repeat(self._starts[chosen], sizes)
        spare = -len(rows) % 128
        nobody = (len(rows) + spare) * RELATIONS
        rows, shift = np.pad(rows, (0, spare)), np.pad(firsts, (0, spare))[:, None] * RELATIONS
        graph, targets = (
            Graph(*(one[rows] for one in self.graph)),
            Targets(*(one[rows] for one in self.targets)),
        )
        graph.weights[len(firsts) :] = targets.weights[len(firsts) :] = 0
        graph = graph._replace(
            writes=graph.writes + shift, reads=np.where(graph.reads < 0, nobody, graph.reads + shift)
        )
        return Graph(*map(torch.from_numpy, graph)), Targets(*map(torch.from_numpy, targets))


class _Operations(learned.Operations):
    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    def linear(self, values: Tensor, weights: Tensor, bias: Tensor) -> Tensor:
        return torch.addmm(bias, values.to(weights.dtype), weights)

    def normalised(self, states: Tensor) -> Tensor:
        return functional.layer_norm(states, (_WIDTH,))

    def with_heard(self, states: Tensor, messages: Tensor) -> Tensor:
        sent = messages.view(-1, _MESSAGE) * self._graph.weights.view(-1, 1)
        groups = torch.zeros(len(sent) + 1, _MESSAGE).index_add_(0, self._graph.writes.view(-1), sent)
        heard = groups.index_select(0, self._graph.reads.view(-1))
        return torch.cat([states, heard.view(len(states), -1).to(states.dtype)], 1)

    def gated(self, values: Tensor) -> Tensor:
        gates, passed = values.chunk(2, 1)
        kept = (torch.rand(len(values), 1) > _DROPOUT) / (1 - _DROPOUT)
        return functional.silu(gates) * passed * kept.to(values.dtype)


def _objective(outputs: Tensor, offsets: Tensor, targets: Targets) -> Tensor:
    """A sum whose gradient is followed. Means have a deviance, so noisy runs teach their mean and not their median."""
    logs, usual = outputs[:, :4] + offsets, outputs[:, 4:]
    with torch.no_grad():
        predicted = torch.cat([logs[:, :LOSS].clamp(max=30).exp(), logs[:, LOSS:].sigmoid()], 1)
        ratios = (targets.figures + targets.floors) / (predicted + targets.floors)
        slopes = (1 - ratios).clamp(min=-3.5)
        slopes[:, P99] = -ratios[:, P99].log().clamp(-0.5, 0.5)
        # Where a figure is known well, a small error counts for more.
        slopes /= usual.exp().clamp(min=torch.tensor([0.04, 0.06, 0.2, 0.2])) * torch.tensor([1, 1, 1.2, 2])
        matters = 1 - targets.floors / (predicted + targets.figures + targets.floors)
        of_usual = 0.3 * matters * (1 - ratios.log().abs() / usual.exp()).clamp(min=-6)
    return ((slopes.clamp(-6, 6) * logs + of_usual * usual) * targets.weights).sum() / 1000


def _first_net(inputs: int) -> dict[str, Tensor]:
    heard, shapes = RELATIONS * _MESSAGE, {"first": (inputs, _WIDTH, 1.0), "last": (_WIDTH, 8, 0.05)}
    for layer in range(LAYERS):
        shapes[f"tell{layer}"], shapes[f"widen{layer}"] = (_WIDTH, heard, 1), (_WIDTH + heard, 2 * _WIDTH, 1)
        shapes[f"narrow{layer}"] = _WIDTH, _WIDTH, 0.5
    net = {
        name: torch.randn(rows, columns) * size / rows**0.5 for name, (rows, columns, size) in shapes.items()
    }
    net |= {f"{name}_bias": torch.zeros(one.shape[1]) for name, one in net.items() if "narrow" not in name}
    return {name: one.requires_grad_() for name, one in net.items()}


def fit(examples: Examples, seed: int, passes: int = _PASSES) -> dict[str, Array]:
    """One net, in bfloat16. Muon fits the inner matrices, and Adam the rest."""
    torch.manual_seed(seed)
    net, random = _first_net(examples.graph.inputs.shape[1]), np.random.default_rng(seed)
    inner = {name for name, one in net.items() if one.ndim == 2 and name != "last"}
    optimisers = [
        torch.optim.Muon(
            [net[name] for name in inner], _RATE, _DECAY, ns_steps=4, adjust_lr_fn="match_rms_adamw"
        ),
        torch.optim.Adam([net[name] for name in net.keys() - inner], _RATE / 2, (0.9, 0.99), fused=True),
    ]
    order = np.concatenate([random.permutation(len(examples.sizes)) for _ in range(passes)])
    batches = np.array_split(order, -(-len(order) // _BATCH))
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(one, lambda step: min((step + 1) / 100, 1 - step / len(batches)))
        for one in optimisers
    ]
    for chosen in batches:
        graph, targets = examples.batch(chosen)
        halved = {name: one if "last" in name else one.bfloat16() for name, one in net.items()}
        _objective(
            learned.forward(halved, graph.inputs, _Operations(graph)), graph.offsets, targets
        ).backward()
        torch.nn.utils.clip_grad_norm_(net.values(), 5.0)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
    return {name: one.detach().numpy() for name, one in net.items()}


def store(scaling: Array, nets: Sequence[dict[str, Array]]) -> None:
    stored = {name: np.array([net[name] for net in nets]) for name in nets[0]}
    for name in [name for name, one in stored.items() if one.ndim == 3 and name != "last"]:
        stored[f"{name}_step"] = step = abs(stored[name]).max(axis=1, keepdims=True) / _LEVELS
        stored[name] = np.rint(stored[name] / step).astype(np.int8)
    np.savez_compressed(learned.WEIGHTS, scaling=scaling, **stored)
