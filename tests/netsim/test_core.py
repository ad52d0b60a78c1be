"""The event core's own promises: its calendar, its memory, its layers, and models in a user's Environment."""

from graphlib import TopologicalSorter

import grimp
import numpy as np
import pytest
import simpy

from netsim import Link, Packet, Queue, Shaper, Sink, Tcp
from netsim.elements.base import Compiled
from netsim.engines.batches import merge
from netsim.kernels.memory import record
from netsim.kernels.model import HEADER, Handlers, Model, depart_now
from netsim.records.visits import VISIT, join
from traffic import InputError

DAY = 86_400


def test_netsim_has_no_import_circle():
    graph = grimp.build_graph("netsim", cache_dir=None)
    order = TopologicalSorter(
        {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    )
    assert len(list(order.static_order())) == len(graph.modules) > 100


@pytest.mark.parametrize("span", [1, 50, 10**6, 2**60])
@pytest.mark.parametrize("runs", [3, 40, 300])
def test_merging_orders_by_time_sender_and_number(runs, span):
    random, batches = np.random.default_rng([runs, span]), []
    for sender in random.permutation(runs):
        batch = np.zeros(random.integers(0, 30), VISIT)
        near = random.integers(0, 3, len(batch)) * (span // 3) + random.integers(
            0, min(span, 10**5), len(batch)
        )
        batch["time"], batch["sender"], batch["seq"] = np.sort(near), sender, range(len(batch))
        batches.append(batch)
    np.testing.assert_array_equal(merge(batches), np.sort(join(batches), order=["time", "sender", "seq"]))


def _delays(element, gap, count=300):
    env = simpy.Environment()
    component, sink = element.attach(env, "one"), Sink(env)
    component.out = sink

    def arrivals():
        for _ in range(count):
            component.put(Packet(32, time=env.now))
            yield env.timeout(gap)

    env.process(arrivals())
    env.run()
    assert sink.packets == count
    return sink.delay_mean / gap


@pytest.mark.parametrize("discipline", ["priority", "lifo", "ps"])
def test_a_queue_that_runs_for_a_year_is_the_same_queue_in_other_units(discipline):
    short, long = (
        _delays(Queue(service={"kind": "uniform", "low": 0, "high": 1.7 * gap}, discipline=discipline), gap)
        for gap in (1, DAY)
    )
    assert long == pytest.approx(short, rel=1e-6) and short > 1


def test_a_shaper_runs_for_months():
    """Each cell waits a hundredth of a day longer than the one before."""
    assert _delays(Shaper(pcr=424 / (1.01 * DAY)), DAY) == pytest.approx(0.01 * 299 / 2)


def test_a_backlog_beyond_the_clock_is_refused():
    with pytest.raises(InputError, match="13 days"):
        _delays(Shaper(pcr=424 / DAY), 1)


def _pass_on(core, wire, packet):
    depart_now(core, wire["model"], packet)
    return 0


class _WireModel(Model):
    dtype, handlers = record(base=HEADER), Handlers(_pass_on)


class Wire(Compiled):
    kind = "wire"

    def model(self, memory, site):
        return _WireModel(memory)

    def propagation(self):
        return 0.01


@pytest.mark.parametrize("engine", ["array", "simpy"])
def test_the_least_compiled_element_delays_tcp_by_its_propagation(summary_of, engine):
    flows = {"t": {"source": Tcp(receive_window=1500), "path": ["wire", "line"]}}
    summary = summary_of({"wire": Wire(), "line": Link(rate=12e6)}, flows, 1, engine)
    assert summary.flows["t"]["rtt_min"] == pytest.approx(0.021)
    assert summary.network["wire"]["delay_mean"]["mean"] == 0
