"""Random scenarios on which the network predictor is fitted and scored. A number always gives the same one."""

import math
from collections.abc import Sequence
from itertools import pairwise, permutations
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

Table = dict[str, Any]


class _Draws:
    def __init__(self, number: int) -> None:
        self.random = np.random.default_rng(number)

    def between(self, low: float, high: float) -> float:
        return float(f"{self.random.uniform(low, high):.3g}")

    def spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.3g}")

    def happens(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def one_of(self, choices: Sequence[Any]) -> Any:
        return choices[self.random.integers(len(choices))]

    def weighted(self, **weights: float) -> str:
        return str(
            self.random.choice(list(weights), p=np.divide(list(weights.values()), sum(weights.values())))
        )


class _Sent(NamedTuple):
    flow: Table
    rate: float
    """The mean bit/s of all copies."""
    size: float


def _sizes(draw: _Draws) -> tuple[Any, float]:
    kind, mean = draw.weighted(constant=6, exponential=1, choice=2, uniform=0.7), draw.spread(150, 1200)
    if kind == "constant":
        size = draw.one_of([64, 120, 200, 200, 400, 576, 800, 1000, 1000, 1200, 1500, 1500])
        return size, size
    if kind == "exponential":
        return {"kind": kind, "mean": mean}, mean
    if kind == "uniform":
        return {"kind": kind, "low": 64, "high": 1500}, 782
    values = draw.one_of([[64, 1500], [40, 576, 1500], [round(mean / 3), round(mean * 1.25)]])
    return {"kind": kind, "values": values}, float(np.mean(values))


def _period(draw: _Draws, mean: float, heavy: bool) -> Any:
    return {"kind": "pareto", "mean": mean, "shape": draw.between(1.3, 2.5)} if heavy else mean


def _source(draw: _Draws, kind: str, rate: float) -> tuple[Table, float]:
    """One copy's source at this mean bit/s, and its mean packet size."""
    size, mean = _sizes(draw)
    source: Table = {"kind": kind, "rate": f"{rate:.0f} bps", "size": size}
    if kind == "cbr" and draw.happens(0.5):
        source["phase"] = "random"
    elif kind == "onoff":
        share, on, heavy = draw.spread(0.08, 0.7), draw.spread(0.005, 1), draw.happens(0.25)
        source |= {
            "on": _period(draw, on, heavy),
            "off": _period(draw, on / share - on, heavy and draw.happens(0.7)),
        }
        source["rate"] = f"{rate / share:.0f} bps"
    elif kind == "lrd":
        source["hurst"] = draw.between(0.6, 0.9)
        source |= {"cv": draw.between(0.15, 1.2)} if draw.happens(0.5) else {}
        source |= {"interval": draw.spread(0.005, 0.3)} if draw.happens(0.4) else {}
        source["model"] = draw.weighted(fgn=8, farima=1, onoff=1)
    elif kind == "chaotic":
        source["model"] = draw.one_of(["mackey-glass", "logistic", "intermittency"])
        source |= {"interval": draw.spread(0.005, 0.3)} if draw.happens(0.5) else {}
    elif kind == "mmpp":
        share, stay, low = draw.spread(0.08, 0.6), draw.spread(0.005, 1), draw.one_of([0, 0.2, 0.5, 0.8])
        rates = [low * rate, rate * (1 - low + low * share) / share]
        source = {"kind": kind, "size": size, "rates": [f"{one:.0f} bps" for one in rates]}
        source["generator"] = [[0, share / (1 - share) / stay], [1 / stay, 0]]
        source["spacing"] = draw.weighted(poisson=4, even=1)
    elif kind == "mpeg":
        source = {"kind": kind, "rate": f"{max(rate, 5e4):.0f} bps", "pacing": draw.weighted(burst=3, even=1)}
        source |= {"phase": "random"} if draw.happens(0.4) else {}
        source |= (
            {"variation": draw.between(0.15, 0.7), "hurst": draw.between(0.6, 0.9)}
            if draw.happens(0.3)
            else {}
        )
        source |= {"fps": 30, "gop": draw.one_of(["IBBP", "G15B2", "G30B0"])} if draw.happens(0.2) else {}
        mean = min(max(rate, 5e4) / 200, 1300)
    elif kind == "entities":
        entities = int(np.clip(rate / (8 * 172 * 10 * 0.4), 10, 1000))
        source, mean = {"kind": kind, "entities": entities, "hosts": draw.one_of([4, 10, 20, 20])}, 172
    return source, mean


def _flow(draw: _Draws, path: list[str], rate: float, given: str | None) -> _Sent:
    kind = draw.weighted(poisson=3, cbr=3, onoff=4, lrd=3, mpeg=3, mmpp=2, chaotic=1.3, entities=0.4)
    kind = given or kind
    count = (
        1 if kind == "entities" or draw.happens(0.5) else round(draw.spread(1.5, 6 if kind == "mpeg" else 30))
    )
    source, size = _source(draw, kind, rate / count)
    if kind == "entities":
        rate = source["entities"] * 8 * 172 * 10 * 0.4
    flow = {"source": source, "count": count, "path": path, "class": draw.one_of([0, 0, 1, 3, 5])}
    return _Sent(flow | {"weight": draw.one_of([1.0, 1.0, 1.0, 2.0, 4.0, 10.0])}, rate, size)


def _conditioned(draw: _Draws, sent: _Sent, crosses_atm: bool) -> None:
    flow = sent.flow
    rate = sent.rate / flow["count"] / flow["source"].get("hosts", 1)
    cells = rate / 8 / sent.size * math.ceil((sent.size + 16) / 48)
    if crosses_atm and draw.happens(0.3):
        scr, style = cells * draw.spread(1.1, 3), draw.weighted(pcr=2, shaped=3, policed=2, peak=1)
        pcr = scr * draw.spread(1.1, 6)
        terms = {
            "pcr": f"{pcr:.1f} cells/s",
            "scr": f"{scr:.1f} cells/s",
            "mbs": round(draw.spread(40, 3000)),
        }
        if style == "pcr":
            flow["pcr"] = terms["pcr"]
        elif style == "shaped":
            flow["contract"] = terms | {"shape": True}
        else:
            flow["contract"] = terms if style == "policed" else {"pcr": terms["pcr"]}
            flow["contract"] |= {"cdvt": draw.spread(20, 2000) / pcr}
    elif draw.happens(0.1):
        bucket = {"rate": round(rate * draw.spread(1.1, 3)), "burst": round(draw.spread(2000, 200_000))}
        if draw.happens(0.5):
            flow["policer"] = bucket
        else:
            flow["shaper"] = bucket | ({"buffer": round(draw.spread(10, 500))} if draw.happens(0.5) else {})


def _scheduler(draw: _Draws, kind: str) -> Any:
    if kind == "priority":
        return {"kind": kind, "push_out": draw.happens(0.85)}
    weights = {number: draw.one_of([1.0, 1.0, 2.0, 3.0, 6.0, 10.0]) for number in (0, 1, 3, 5)}
    by = {"by": "class", "weights": weights} if draw.happens(0.4) else {}
    return {"kind": kind, "push_out": draw.happens(0.9), **by}


def _element(draw: _Draws, kind: str, flows: list[_Sent], load: float, usual: bool) -> Table:
    packets, sizes = np.array([(one.rate / 8 / one.size, one.size) for one in flows]).T
    framed = {"atm": 53 * np.ceil((sizes + 16) / 48), "ethernet": sizes + 38}.get(kind, sizes)
    room = round(draw.spread(5, 600))
    element: Table = {"kind": kind, "rate": float(f"{8 * packets @ framed / load:.3g}"), "buffer": room}
    if kind == "queue":
        servers = draw.one_of([1, 1, 1, 1, 1, 2, 4])
        mean, law = (
            float(f"{load * servers / packets.sum():.3g}"),
            draw.weighted(exponential=6, constant=2, gamma=1),
        )
        shape = {"shape": draw.spread(0.4, 4)} if law == "gamma" else {}
        service = mean if law == "constant" else {"kind": law, "mean": mean, **shape}
        discipline = draw.weighted(
            fifo=8, priority=2, lifo=0.4 * (not usual), ps=0.4 * (not usual and servers == 1)
        )
        element = {
            "kind": kind,
            "service": service,
            "servers": servers,
            "buffer": room,
            "discipline": discipline,
        }
    elif kind == "ethernet":
        element["rate"] = min(element["rate"], 1e8)
    else:
        element["delay"] = draw.one_of([0, 0, 0.0001, 0.001])
        rare = 0.0 if usual else 0.35
        early = (
            {"epd": 1, "ppd": rare}
            if kind == "atm"
            else {"red": 2, "codel": rare, "fq_codel": rare, "pie": rare}
        )
        rule = draw.weighted(none=6, priority=2, wfq=1.6, drr=1.6, virtual_clock=rare / 2, **early)
        if rule in early:
            element["aqm"] = {"kind": rule}
        elif rule != "none":
            element["scheduler"] = _scheduler(draw, rule)
            element |= {"aqm": {"kind": "red"}} if kind == "link" and draw.happens(0.06) else {}
        if element.get("aqm") == {"kind": "red"} and draw.happens(0.5):
            low = max(round(room * draw.between(0.08, 0.35)), 1)
            element["aqm"] |= {"min_threshold": low, "max_threshold": 3 * low}
            element["aqm"] |= {"weight": draw.spread(0.001, 0.05)} if draw.happens(0.4) else {}
            element["aqm"] |= {"max_probability": draw.spread(0.02, 0.3)} if draw.happens(0.4) else {}
        elif kind == "atm":
            element["buffer"] = round(draw.spread(60, 10_000))
        elif draw.happens(0.15):
            element["buffer"] = f"{max(room, 6) * 1000} B"
    if "aqm" not in element and load < 0.85 and draw.happens(0.07):
        del element["buffer"]
    return element


def mixture(number: int, usual: bool = False, favourite: str | None = None) -> Table:
    """One to four elements in a row. `usual` keeps to loads from 0.3 to 0.95, and leaves out the rarer rules.

    Most sources are of the kind `favourite`, if it is given.
    """
    draw = _Draws(number)
    kinds = [
        draw.weighted(link=5, atm=2.5, ethernet=1.7, queue=1.5) for _ in range(draw.random.integers(1, 5))
    ]
    names = [f"e{place}" for place in range(len(kinds))]
    total = draw.spread(1e6, 1e7 if "ethernet" in kinds else 3e7 if usual or draw.happens(0.9) else 3e8)
    shares, poisson = draw.random.dirichlet(np.full(draw.random.integers(1, 7), 1.5)), draw.happens(0.06)
    flows = {}
    for own, share in enumerate(shares):
        first, last = sorted(draw.random.integers(len(names), size=2))
        path = names if not own or draw.happens(0.5) else names[first : last + 1]
        given = favourite if favourite and draw.happens(0.75) else "poisson" if poisson else None
        flows[f"f{own}"] = sent = _flow(draw, path, total * max(share, 0.01), given)
        _conditioned(draw, sent, any(kinds[names.index(name)] == "atm" for name in path))
    network = {}
    for name, kind in zip(names, kinds, strict=True):
        ends = (0.3, 0.95) if usual or draw.happens(0.86) else draw.one_of([(0.02, 0.3), (0.95, 1.5)])
        crossing = [one for one in flows.values() if name in one.flow["path"]]
        network[name] = _element(draw, kind, crossing, draw.between(*ends), usual)
    tables = {name: one.flow for name, one in flows.items()}
    return {"duration": draw.spread(20, 200), "warmup": 2, "network": network, "flows": tables}


def mesh(number: int) -> Table:
    """Poisson flows between the nodes of a small graph, perhaps with a queue for each class, and often congested."""
    draw = _Draws(number)
    nodes = int(draw.random.integers(3, 8))
    graph = nx.connected_watts_strogatz_graph(nodes, 2, 0.5, seed=number)
    size, mean = (
        _sizes(draw)
        if draw.happens(0.4)
        else ({"kind": "choice", "values": [draw.spread(100, 600), 1800]}, 1050)
    )
    classes, flows, offered = int(draw.random.integers(2, 5)), {}, dict[str, float]()
    popular = draw.random.dirichlet(np.full(classes, 3.0))
    for start, end in permutations(graph, 2):
        way, rate = nx.shortest_path(graph, start, end), draw.between(10, 100)
        path = [f"{one}-{other}" for one, other in pairwise(way)]
        source = {"kind": "poisson", "rate": f"{rate} pps", "size": size}
        flows[f"{start}to{end}"] = {
            "source": source,
            "path": path,
            "class": int(draw.random.choice(classes, p=popular)),
        }
        offered |= {link: offered.get(link, 0) + 8 * mean * rate for link in path}
    network, busiest, room = {}, draw.between(0.5, 1.8), round(draw.spread(12, 80))
    alike, scheduled = draw.happens(0.5), draw.happens(0.75)
    for link, bits in offered.items():
        rate = max(offered.values()) / busiest if alike else bits / draw.between(0.1, busiest)
        network[link] = {"kind": "link", "rate": float(f"{rate:.3g}"), "buffer": room}
        if scheduled:
            kind, weights = (
                draw.weighted(wfq=5, drr=2, priority=1),
                draw.random.dirichlet(np.ones(classes)) + 0.02,
            )
            by = (
                {}
                if kind == "priority"
                else {"by": "class", "weights": dict(enumerate(weights.round(3).tolist()))}
            )
            network[link] |= {"scheduler": {"kind": kind, **by}, "buffer": "unbounded"}
            network[link]["buffers"] = dict.fromkeys(range(classes), room)
    return {"duration": 400, "warmup": 10, "network": network, "flows": flows}


def lan(number: int) -> Table:
    """Up to sixty stations of a few kinds on one Ethernet segment."""
    draw = _Draws(number)
    flows = {}
    for own, share in enumerate(draw.random.dirichlet(np.full(draw.random.integers(1, 4), 2.0))):
        kind = draw.weighted(poisson=5, onoff=4, cbr=1, lrd=1, mmpp=1, mpeg=1)
        count, rate = round(draw.spread(1, 60)) if own or draw.happens(0.3) else 1, 5e6 * max(share, 0.02)
        source, size = _source(draw, kind, rate / count)
        flows[f"f{own}"] = _Sent({"source": source, "count": count, "path": ["lan"]}, rate, size)
    segment = _element(draw, "ethernet", list(flows.values()), draw.between(0.1, 1.0), False)
    tables = {name: one.flow for name, one in flows.items()}
    return {"duration": draw.spread(20, 200), "warmup": 2, "network": {"lan": segment}, "flows": tables}


def heavy_tailed(number: int) -> Table:
    """A mixture in which packet sizes and service times have long tails."""
    table, draw = mixture(number), _Draws(number + 1)

    def law(mean: float) -> Table:
        if draw.happens(0.5):
            return _period(draw, mean, True)
        return {"kind": "lognormal", "mean": mean, "std": mean * draw.spread(0.5, 4)}

    for owner, key in [
        *((flow["source"], "size") for flow in table["flows"].values()),
        *((element, "service") for element in table["network"].values()),
    ]:
        given = owner.get(key)
        if (mean := given.get("mean") if isinstance(given, dict) else given) and draw.happens(0.6):
            owner[key] = law(mean)
    return table


def regular_bursts(number: int) -> Table:
    """A mixture of on/off sources with periods that vary little, and often with short and fast bursts."""
    table, draw = mixture(number, favourite="onoff"), _Draws(number + 1)
    for source in (flow["source"] for flow in table["flows"].values()):
        if source["kind"] == "onoff":
            on, off = (one["mean"] if isinstance(one, dict) else one for one in (source["on"], source["off"]))
            faster = draw.spread(1, 50) if draw.happens(0.6) else 1
            source["rate"] = f"{float(source['rate'].split()[0]) * faster:.0f} bps"
            for key, mean in (("on", on / faster), ("off", on + off - on / faster)):
                laws = [{"kind": "constant", "value": mean}] * 2
                source[key] = draw.one_of(
                    [*laws, {"kind": "gamma", "mean": mean, "shape": draw.spread(1, 30)}]
                )
    return table


def videos_in_step(number: int) -> Table:
    """A mixture in which several videos start together."""
    table, draw = mixture(number, favourite="mpeg"), _Draws(number + 1)
    for name, flow in list(table["flows"].items()):
        if flow["source"]["kind"] == "mpeg" and draw.happens(0.8):
            flow["source"].pop("phase", None)
            del table["flows"][name]
            table["flows"] |= {f"{name}_{copy}": flow | {"count": 1} for copy in range(flow["count"])}
    return table


def jittered(number: int) -> Table:
    """A mixture whose links have random delays."""
    draw = _Draws(number + 1)
    table = mixture(number, favourite=draw.one_of([None, None, "cbr", "poisson"]))
    for link in (one for one in list(table["network"].values())[:-1] if one["kind"] == "link"):
        mean, shape = draw.spread(1e-4, 0.03), draw.spread(1, 30)
        laws = [{"kind": "exponential", "mean": mean}, {"kind": "gamma", "mean": mean, "shape": shape}]
        link["delay"] = draw.one_of([*laws, {"kind": "uniform", "low": mean / 2, "high": 1.5 * mean}])
        link["reorder"] = draw.happens(0.3)
    return table if "reorder" in str(table) else jittered(number + 10**8)


def extreme(number: int) -> Table:
    """A mixture with idle or overloaded elements, large buffers, and token buckets that are too slow."""
    draw = _Draws(number + 1)
    table = mixture(number, favourite=draw.one_of([None, None, "cbr", "poisson"]))
    for element in (one for one in table["network"].values() if "rate" in one):
        if "buffer" in element and draw.happens(0.35):
            element["rate"] = round(element["rate"] / draw.spread(1.2, 3))
        elif element["kind"] != "ethernet" and draw.happens(0.2):
            element["rate"] = round(element["rate"] * draw.spread(5, 500))
        if isinstance(element.get("buffer"), int) and draw.happens(0.3):
            element["buffer"] = round(element["buffer"] * draw.spread(2, 10))
    for flow in table["flows"].values():
        rate = flow["source"].get("rate")
        if rate and not flow.keys() & {"pcr", "contract", "shaper", "policer"} and draw.happens(0.25):
            bucket = {"rate": round(float(rate.split()[0]) * draw.spread(0.25, 1.2))}
            bucket["burst"] = round(draw.spread(2000, 200_000))
            queued = bucket | {"buffer": round(draw.spread(10, 500))}
            flow |= {"policer": bucket} if draw.happens(0.6) else {"shaper": queued}
    return table


def for_fitting(number: int) -> Table:
    others = [mesh, mesh, lan, lan, heavy_tailed, regular_bursts, videos_in_step, jittered, extreme]
    return dict(enumerate(others)).get(number % 32, mixture)(number)
