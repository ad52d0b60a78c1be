"""Every hop's loss and delay, by a fixed point in which the losses upstream thin the traffic."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from predictors.qos.base import Load, Offered, Qos
from predictors.qos.network import estimates as columns
from predictors.qos.network.cumulants import MEAN
from predictors.qos.network.estimates import estimate
from predictors.qos.network.inputs import NetworkLoad
from predictors.qos.network.learned import CELL_LOSS, DELAY, LOSS, P99, corrected
from predictors.qos.network.overload import shed_overload
from predictors.qos.network.tables import DEPTH, ETHERNET, POLICER, QUEUE, Tables
from traffic.compiled import Array, Floats
from traffic.distributions import Exponential
from traffic.kinds import Rate
from traffic.sources.poisson import Poisson

_ROUNDS, _SETTLED = 30, 2e-3
Exact = Callable[[Load], Qos | None]


class Solver:
    """The fixed-point solver. `figures`, `errors` and `apart` have a row for each hop, and the columns of `learned`."""

    def __init__(self, network: NetworkLoad) -> None:
        self.network, self.tables = network, Tables(network)
        hops = self.tables.hops
        self.figures, self.errors, self.apart = np.zeros((3, len(hops), 4))
        self.rough = np.zeros((len(hops), columns.FIRST_INPUT))
        """Each hop's latest estimates."""
        self._unseen = set(self.tables.at)
        self.exact: dict[int, Qos] = {}
        """The exact results for the nodes that have only Poisson sources."""
        self.doubts: dict[int, list[str]] = defaultdict(list)
        self._line_loss = np.array([node.loss for node in network.nodes])
        self._shares = hops["thinned"].copy()
        self._routed = [number for number, route in enumerate(network.routes) if route.moves is not None]
        self.thin(self.figures)

    def datagram_rates(self) -> Floats:
        hops = self.tables.hops
        return np.asarray(hops["copies"] * hops["rate"] * hops["share"] * hops["thinned"])

    def loads(self) -> Floats:
        """The work offered to each node, over its capacity."""
        hops = self.tables.hops
        work = self.datagram_rates() * hops["work"][:, MEAN]
        return np.bincount(hops["node"], work, len(self.tables.nodes)).astype(float)

    def lossless(self) -> Array:
        """A mask of the hops that cannot drop packets."""
        nodes = self.tables.nodes[self.tables.hops["node"]]
        drops = (nodes["kind"] == ETHERNET) | (nodes["kind"] == POLICER) | (nodes["aqm"] > 0)
        return np.asarray(np.isinf(nodes["room"]) & np.isinf(self.tables.hops["room"]) & ~drops)

    def losses(self, route: int, figures: Floats) -> Floats:
        """The loss at each of a route's hops, including the link's own loss."""
        rows = np.array(self.tables.of_route[route])
        kept = np.where(rows < 0, 1.0, 1 - figures[rows, LOSS]) if len(figures) else np.ones(len(rows))
        return np.asarray(1 - kept * (1 - self._line_loss[list(self.network.routes[route].nodes)]))

    def thin(self, figures: Floats) -> None:
        """Set the share of traffic that reaches each hop. A corrupted packet's other cells go on to the next port."""
        hops, nodes = self.tables.hops, self.tables.nodes[self.tables.hops["node"]]
        excess = (1 - 1 / np.maximum(self.loads()[hops["node"]], 1)) * (
            self.lossless() & (nodes["kind"] < ETHERNET)
        )
        losses, cells = (
            np.maximum(figures[:, LOSS], excess).tolist(),
            np.maximum(figures[:, CELL_LOSS], excess).tolist(),
        )
        shares, gets_cells, lines = [1.0] * len(hops), hops["gets_cells"].tolist(), self._line_loss.tolist()
        for route, rows in zip(self.network.routes, self.tables.of_route, strict=True):
            left = in_cells = 1.0
            for row, node in zip(rows, route.nodes, strict=True) if route.moves is None else ():
                if row >= 0:
                    shares[row] = in_cells if gets_cells[row] else left
                    left, in_cells = left * (1 - losses[row]), shares[row] * (1 - cells[row])
                left *= 1 - lines[node]
        hops["share"] = np.maximum(shares, 1e-9)
        for number in self._routed:
            moves, own = self.network.routes[number].moves, np.array(self.tables.of_route[number])
            assert moves is not None
            passing = (1 - self.losses(number, figures))[:, None] * moves
            free, thinned = (np.linalg.inv(np.eye(len(moves)) - one)[0][own >= 0] for one in (moves, passing))
            hops["thinned"][own[own >= 0]] = self._shares[own[own >= 0]] * np.maximum(free, 1e-9)
            hops["share"][own[own >= 0]] = np.maximum(thinned / np.maximum(free, 1e-9), 1e-9)

    def estimates(self, nodes: Iterable[int]) -> Floats:
        """Every hop's estimates, renewed at `nodes`."""
        self.tables.nodes["load"] = self.loads()
        for node in self._unseen.union(nodes):
            found = estimate(self.tables, node, DEPTH)
            if self.rough.shape[1] < found.shape[1]:
                self.rough = np.zeros((len(self.rough), found.shape[1]))
            self.rough[self.tables.at[node]] = found
        self._unseen.clear()
        return self.rough

    def solve(self, exact: Exact) -> None:
        """Solve all hops. `exact` gives the result for a queue with Poisson arrivals, where there is a formula."""
        at, hops = self.tables.at, self.tables.hops
        poisson = {node for node in at if self._is_plain(node)}
        for changed in self._rounds(np.inf):
            for node in poisson.intersection(changed):
                if (qos := exact(self._load(node))) and qos.delay_mean is not None:
                    shared = self.network.nodes[node].scheduler == "ps"
                    self.exact[node] = replace(qos, delay_p99=None) if shared else qos
                else:
                    poisson.remove(node)
                    self.exact.pop(node, None)
            self._learn([node for node in changed if node not in poisson])
            for node in poisson.intersection(changed):
                self._anchor(node)
        if smoothed := [n for n in poisson if self._is_paced(n) or self.exact[n].delay_p99 is None]:
            self._smooth(smoothed)
            for changed in self._rounds(hops["share"].copy()):
                self._learn([node for node in changed if node not in poisson])

    def _rounds(self, used: Floats | float) -> Iterable[list[int]]:
        """The nodes whose traffic has changed from the shares last `used`, until there are none."""
        hops = self.tables.hops
        for number in range(_ROUNDS):
            before = hops["share"].copy()
            self.thin(self.figures)
            if number > 5:  # circular routes may swing
                hops["share"] = (hops["share"] + before) / 2
            rates = self.datagram_rates() * hops["work"][:, MEAN]
            moved = np.bincount(
                hops["node"], rates * np.minimum(abs(used / hops["share"] - 1), 1), len(self.tables.nodes)
            )
            changed = np.flatnonzero(
                moved > _SETTLED * self.loads() * (1 if number > 5 or len(hops) > 100 else 0.01)
            )
            if not len(changed):
                return
            used = np.where(np.isin(hops["node"], changed), hops["share"], used)
            yield changed.tolist()

    def _learn(self, nodes: list[int]) -> None:
        if not nodes:
            return
        rows = np.concatenate([self.tables.at[node] for node in nodes])
        figures, self.errors[rows], self.apart[rows] = (
            one[rows] for one in corrected(self.tables, self.estimates(nodes), DEPTH)
        )
        kinds = self.tables.nodes[self.tables.hops["node"][rows]]
        # The nets weigh bursts by their work, but a burst of larger packets has fewer of them.
        fewer = self.tables.hops["heavier"][rows] ** (
            self.rough[rows, columns.BURSTINESS] * (kinds["kind"] != QUEUE)
        )
        service = self.rough[rows, columns.SERVICE]
        figures[:, DELAY] = service + np.maximum(figures[:, DELAY] - service, 0) / fewer
        figures[:, LOSS] /= fewer + (1 - fewer) * figures[:, LOSS]
        figures[:, P99] = np.maximum(figures[:, P99], figures[:, DELAY])
        figures[kinds["kind"] == POLICER, :LOSS] = 0.0
        lossless = self.lossless()
        figures[lossless[rows] | (figures[:, LOSS] < 1e-30), LOSS:] = 0.0
        figures[:, CELL_LOSS] = np.where(kinds["cell"] > 0, figures[:, CELL_LOSS], figures[:, LOSS])
        self.figures[rows] = figures
        for node in nodes:
            if self.tables.nodes["load"][node] > 1 and not lossless[self.tables.at[node]].any():
                shed_overload(
                    self.tables, node, self.rough[:, columns.WORK], self.rough[:, columns.ROOM], self.figures
                )

    def _is_plain(self, number: int) -> bool:
        """Whether it is a drop-tail FIFO or processor-sharing queue of whole packets from Poisson sources."""
        node, hops = self.network.nodes[number], self.tables.hops[self.tables.at[number]]
        if (
            node.kind not in ("link", "atm", "queue")
            or node.scheduler not in ("fifo", "ps")
            or node.aqm
            or node.class_buffers
        ):
            return False
        lines = self.tables.nodes[self.tables.hops["node"][hops["upstream"][hops["upstream"] >= 0]]]
        if (lines["jitter"] * (1 - lines["reorders"]) * (hops["rate"] @ hops["copies"]) > 0.05).any():
            return False  # a random delay has bunched the packets
        sources = (self.network.routes[route].traffic.source for route in hops["route"].tolist())
        whole = (hops["packets"] < 1.001).all() and not hops["gets_cells"].any()
        return bool(whole) and all(type(source) is Poisson for source in sources)

    def _load(self, number: int) -> Load:
        rows, rates = self.tables.at[number], dict[int, tuple[Poisson, float]]()
        for route, rate in zip(
            self.tables.hops["route"][rows].tolist(), self.datagram_rates()[rows].tolist(), strict=True
        ):
            key, source = id(self.tables.profiles[route].sizes), self.network.routes[route].traffic.source
            assert isinstance(source, Poisson)
            rates[key] = source, rate + rates.get(key, (None, 0.0))[1]
        buffer = self.network.nodes[number].buffer
        assert buffer
        if self.network.nodes[number].scheduler == "ps" and buffer.service:  # only the mean service counts
            buffer = replace(buffer, service=Exponential(mean=buffer.service.mean))
        return Load(
            buffer,
            [Offered(one.model_copy(update={"rate": Rate(rate, True)})) for one, rate in rates.values()],
        )

    def _anchor(self, node: int) -> None:
        """Use the exact result: all flows have the same queueing delay, plus their own transmission time."""
        rows, qos, hops = self.tables.at[node], self.exact[node], self.tables.hops
        own, rates = (
            hops["work"][rows, MEAN] * self.tables.nodes["servers"][node],
            self.datagram_rates()[rows],
        )
        longer, loss = own - own @ rates / rates.sum(), qos.loss or 0.0
        mean = qos.delay_mean
        self.figures[rows] = [
            mean,
            qos.delay_p99 or np.nan,
            loss,
            loss if qos.cell_loss is None else qos.cell_loss,
        ]
        self.figures[rows, :LOSS] += longer[:, None]
        self.errors[rows] = 0.0

    def _smooth(self, nodes: list[int]) -> None:
        """The formula takes arrivals to be Poisson. The nets say by what factor the lines upstream change that.

        They also give the p99, where the formula has none.
        """
        rows = np.concatenate([self.tables.at[node] for node in nodes])
        real, errors, _ = (one[rows] for one in corrected(self.tables, self.estimates(nodes), DEPTH))
        unsmoothed = self.rough.copy()
        unsmoothed[rows] = np.concatenate([estimate(self.tables, node, 0) for node in nodes])
        poisson = corrected(self.tables, unsmoothed, 0)[0][rows]
        figures, paced = (
            self.figures[rows],
            np.repeat([self._is_paced(n) for n in nodes], [len(self.tables.at[n]) for n in nodes]),
        )
        unknown = np.isnan(figures[:, P99])
        figures[unknown, P99] = (poisson[:, P99] * figures[:, DELAY] / poisson[:, DELAY])[unknown]
        figures[paced] *= np.minimum(real / np.maximum(poisson, 1e-300), 1.05)[paced]
        figures[:, DELAY] = np.maximum(figures[:, DELAY], self.rough[rows, columns.SERVICE])
        errors[~paced] *= unknown[~paced, None] * (np.arange(4) == P99)
        self.figures[rows], self.errors[rows] = np.minimum(figures, [np.inf, np.inf, 1, 1]), errors
        for node in filter(self._is_paced, nodes):
            self.exact[node] = replace(self.exact[node], method=f"{self.exact[node].method}, smoothed")

    def _is_paced(self, number: int) -> bool:
        """Whether anything upstream spaces out the arrivals. Exponential servers do not (Burke, 1956)."""
        before = self.tables.hops["upstream"][self.tables.at[number]]
        buffers = (
            self.network.nodes[node].buffer
            for node in set(self.tables.hops["node"][before[before >= 0]].tolist())
        )
        return not all(one and isinstance(one.service, Exponential) for one in buffers)
