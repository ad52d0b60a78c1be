"""The traffic at one node, and the backlogs that it builds.

There are four views: all traffic at a random time; all traffic as the flow's packets find it; the flow's queue
with those that compete; and that queue alone at its usual rate.
"""

from typing import Any, NamedTuple

import numpy as np

from predictors.qos.network import views as of_view
from predictors.qos.network.arrivals import arriving
from predictors.qos.network.cumulants import MEAN, PEAK, THIRD, VARIANCE, WINDOWS
from predictors.qos.network.sharing import Shares, shares
from predictors.qos.network.tables import ETHERNET, POLICER, QUEUE, SHAPER, Tables
from predictors.qos.network.views import views
from traffic.compiled import Floats


class View(NamedTuple):
    found: Floats
    rate: Any
    room: Any


def _as_found(curves: Floats, own: Floats, apart: Floats) -> Floats:
    """`curves` as a packet of the copy `own` finds them: its work is then biased by its size (Palm).

    `apart` is the variance that `curves` would have if no line upstream tied their flows together.
    """
    found, apart = np.broadcast_to(curves, own.shape).copy(), np.maximum(apart, 1e-200)
    variance = np.maximum(own[..., VARIANCE], 1e-200)
    shift, together = variance / own[..., MEAN], np.minimum(found[..., VARIANCE] / apart, 1)
    change = np.clip((own[..., THIRD] / own[..., MEAN] - shift**2) / variance, -1, 3)
    found[..., MEAN] += np.minimum(shift * together, np.maximum(found[..., PEAK] - found[..., MEAN], 0))
    scaled = found[..., VARIANCE:PEAK] * (change * variance / np.maximum(apart, variance))[..., None]
    added = own[..., VARIANCE:PEAK] * (change * together)[..., None]
    found[..., VARIANCE:PEAK] += np.where((variance > apart / 2)[..., None], scaled, added)
    return found


class NodeTraffic:
    """The hops at one node. Arrays have an entry for each hop."""

    def __init__(self, tables: Tables, number: int, depths: int) -> None:
        rows, self.node = tables.at[number], tables.nodes[number].copy()
        self.hops = hops = tables.hops[rows]
        self.rows, self.windows = rows, WINDOWS[self.node["first"] : self.node["last"]]
        self.rates = hops["copies"] * hops["rate"] * hops["share"] * hops["thinned"]
        self.loads = self.rates * hops["work"][:, MEAN]
        _, self.firsts, self.queue = np.unique(hops["queue"], return_index=True, return_inverse=True)
        self.copies = np.where(hops["own_queues"], hops["copies"], 1.0)
        """The number of identical queues that the hop's queue stands for."""
        self.stations = self.copies[self.firsts].sum()
        groups = [rows, *rows[:, None], *(rows[self.queue == one] for one in range(len(self.firsts)))]
        curves = arriving(tables, groups, depths)
        self.total, self.alone = curves[:1], curves[1 : 1 + len(rows)]
        self.queues = curves[1 + len(rows) :] / self.copies[self.firsts, None, None]
        self.apart, self.load = self.alone[..., VARIANCE].sum(axis=0), self.by_queue(self.loads)
        comes = (hops["upstream"][:, 0] >= 0) & (depths > 0)
        self.before, self.comes = tables.hops[hops["upstream"][:, 0]], comes
        self.raw = arriving(tables, [rows], 0) if comes.any() else self.total
        self.load_before = np.minimum(tables.nodes["load"][self.before["node"]], 1) * comes
        self._size_buffers()
        variances = self.alone[:, self.at, VARIANCE] + 1e-9 * self.apart[self.at] + 1e-200
        self.burstiness = variances / variances.sum()
        """Each hop's share of the variance, over the time in which a backlog builds."""

    def by_queue(self, values: Floats) -> Floats:
        """The sum over one queue, for each of its hops."""
        sums = np.zeros((len(self.firsts), *values.shape[1:]))
        np.add.at(sums, self.queue, values)
        return np.asarray((sums[self.queue].T / self.copies).T)

    def _size_buffers(self) -> None:
        """Set the buffer sizes in seconds of work, assuming that a backlog consists of the bursty flows' packets."""
        node, hops, horizon = self.node, self.hops, self.windows[-1]
        (first,) = views(self.total, self.windows, 1.0, 1e9)
        lasts = max(first[of_view.LONG_BUSY], first[of_view.BUILDS_IN]) / 2
        self.at = at = min(int(np.searchsorted(self.windows, lasts)), len(self.windows) - 1)
        held = self.alone[:, at, MEAN] + 2 * self.alone[:, at, VARIANCE] / np.sqrt(self.apart[at] + 1e-200)
        packets = held * hops["packets"] / hops["work"][:, MEAN]
        self.packet, size = held.sum() / packets.sum(), packets @ hops["bytes"] / packets.sum()
        if not (node["in_bytes"] or node["cell"] or node["kind"] == QUEUE):
            node["room"] *= held.sum() / (held / hops["heavier"]).sum()  # larger packets need fewer places

        def seconds(amount: Any, in_bytes: Any, packet: Any = self.packet, size: Any = size) -> Any:
            return np.minimum(amount * np.where(in_bytes, packet / size, node["cell"] or packet), horizon)

        whole = node["burst"] + (0.0 if node["kind"] == POLICER else seconds(node["room"], node["in_bytes"]))
        early = min(seconds(node["threshold"], node["threshold_in_bytes"]), 4 * node["target"])
        count = self.by_queue(self.rates * hops["packets"])
        own = self.load / count, self.by_queue(self.rates * hops["packets"] * hops["bytes"]) / count
        self.full_of_own = seconds(node["room"], node["in_bytes"], *own)
        by_station = node["kind"] == ETHERNET and len(self.firsts) > 1
        shared = self.full_of_own if by_station else whole
        self.limit = np.minimum(shared, seconds(hops["room"], hops["room_in_bytes"], *own))
        most = whole * (self.stations if node["kind"] == ETHERNET else 1)
        self.room = min(most, early, horizon, (self.limit * self.copies)[self.firsts].sum())
        self.own_room, self.level = (
            np.minimum(self.limit, early),
            float(seconds(node["level"], node["in_bytes"])),
        )

    def views(self) -> tuple[list[View], Shares]:
        node, hops, windows, work = self.node, self.hops, self.windows, self.loads.sum()
        copy, ones = self.alone / hops["copies"][:, None, None], np.ones(len(hops))
        mine = _as_found(self.queues[self.queue], copy, self.by_queue(self.alone[..., VARIANCE]))
        share = Shares(ones, ones, ones, ones, ones)

        def view(curves: Floats, rate: Any, room: Any, level: float = np.inf) -> View:
            return View(views(curves, windows, rate, room, level), rate, room)

        if node["kind"] >= SHAPER:
            found = view(mine, 1.0, self.room)
            peak = view(mine, node["peak_rate"], max(node["peak_burst"] + self.room - node["burst"], 1e-12))
            return [view(self.queues[self.queue], 1.0, self.room), found, found, peak], share
        everything = view(self.total, 1.0, self.room, self.level)
        # On a busy Ethernet, collisions cost about a slot for each frame.
        efficiency = 1 / (1 + (1 - 1 / self.stations) * node["slot"] / self.packet)
        found = view(_as_found(self.total, copy, self.apart), efficiency, self.room)
        if self.stations == 1:
            mine = _as_found(self.alone, copy, self.alone[..., VARIANCE])
            rate = np.maximum(1 - work + self.loads, self.loads / work)
            return [everything, found, found, view(mine, rate, self.own_room)], share
        keys = (one[self.firsts] for one in (self.load, hops["weight"], hops["rank"], self.copies))
        share = Shares._make(one[self.queue] for one in shares(self.queues, windows, *keys))
        competing = view(mine + share.added, share.backlogged, self.own_room)
        return [everything, found, competing, view(mine, share.usual, self.own_room)], share

    def in_phase(self) -> list[Floats]:
        """The work that comes at the same instant as a hop's, in each period, before it and after it."""
        hops, found = self.hops, np.zeros((2, len(self.hops)))
        for period in set(hops["period"].tolist()) - {0.0}:
            alike = np.flatnonzero(hops["period"] == period)
            alike = alike[np.argsort(self.rows[alike])]
            batches = hops["rate"][alike] * period * hops["work"][alike, MEAN]
            found[:, alike] = (
                np.array([batches.cumsum() - batches, batches.sum() - batches.cumsum()])
                / hops["copies"][alike]
            )
        return list(found)
