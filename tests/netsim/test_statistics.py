"""The streamed figures against the same figures worked out from every visit, and the warnings."""

import numpy as np
import pytest

from netsim import Ethernet, Link, Queue
from netsim.engines import array as array_engine
from netsim.records.visits import PASSED
from traffic import Cbr, OnOff, Poisson

SIZES = {"kind": "exponential", "mean": 1000}


def through(element, source, **more):
    return {"e": element}, {"f": {"source": source, "path": "e", **more}}


def test_figures_equal_those_of_the_packets(visits_of, summary_of):
    scenario = through(Link(rate="8 Mbps", buffer=30), Poisson(rate="950 pps", size=SIZES))
    visits, figures = visits_of(*scenario, 60), summary_of(*scenario, 60, warmup=10).flows["f"]
    passed = visits[(visits["fate"] == PASSED) & (visits["time"] < 60e12)]
    delays, counted = (passed["time"] - passed["created"]) / 1e12, passed["created"] >= 10e12
    assert figures["sent"] == (visits["created"] >= 10e12).sum()
    assert figures["delivered"] == counted.sum()
    assert figures["sent"] == figures["delivered"] + figures["dropped"] + figures["in_flight"]
    assert figures["delay_mean"]["mean"] == pytest.approx(delays[counted].mean())
    assert figures["jitter"]["mean"] == pytest.approx(np.abs(np.diff(delays))[counted[1:]].mean())
    assert figures["throughput"]["mean"] == pytest.approx(
        8 * passed["size"][passed["time"] >= 10e12].sum() / 50
    )
    for key, level in (("delay_p50", 0.5), ("delay_p99", 0.99), ("delay_p999", 0.999)):
        assert figures[key]["mean"] == pytest.approx(np.quantile(delays[counted], level), rel=0.005)


def test_no_loss_seen_gives_an_upper_bound(summary_of):
    loss = summary_of(*through(Link(rate="8 Mbps"), Cbr(rate="100 pps")), 100).flows["f"]["loss"]
    assert loss == {"mean": 0, "low": 0, "high": pytest.approx(1 - 0.025 ** (1 / 10_000))}


def test_a_silent_flow_has_undefined_figures(summary_of):
    summary = summary_of(*through(Link(rate="8 Mbps"), Cbr(rate="100 pps"), start=50), 10)
    assert (
        summary.flows["f"]["delay_p99"]
        == summary.flows["f"]["loss"]
        == dict.fromkeys(("mean", "low", "high"))
    )
    assert "no packet was sent" in summary.warnings[0]


@pytest.mark.parametrize(("size", "pieces"), [(1500, [1500]), (1501, [1500, 21]), (4000, [1500, 1500, 1040])])
def test_packets_are_split_as_ipv4_fragments_them(visits_of, size, pieces):
    assert visits_of(*through(Ethernet(), Cbr(rate="1 pps", size=size)), 1)["size"].tolist() == pieces


@pytest.mark.parametrize(
    "element", [Link(rate="7.6 Mbps"), Queue(service="1.05 ms"), Ethernet(rate="7 Mbps")]
)
def test_an_unstable_queue_is_warned_of(summary_of, element):
    assert "e looks unstable" in summary_of(*through(element, Poisson(rate="1000 pps")), 60).warnings[0]


def test_overload_and_short_runs_are_warned_of_and_sound_runs_are_not(summary_of):
    def warnings(*scenario, duration=100):
        return " ".join(summary_of(*through(*scenario), duration).warnings)

    assert "overloaded" in warnings(Link(rate="4 Mbps", buffer=20), Poisson(rate="1000 pps"))
    assert "too short" in warnings(Link(rate="8 Mbps"), Poisson(rate="100 pps"), duration=1)
    assert "too few" in warnings(Link(rate="8 Mbps"), OnOff(rate="9 Mbps", on="10 s", off="10 s"))
    assert not warnings(Link(rate="8 Mbps"), Poisson(rate="800 pps", size=SIZES))
    assert not warnings(Link(rate="8 Mbps"), Cbr(rate="8 Mbps"))


@pytest.mark.parametrize("engine", ["array", "simpy"])
def test_very_long_runs_and_hopeless_queues_do_not_overflow(summary_of, engine):
    figures = summary_of(*through(Queue(service=1e8), Cbr(rate="1e-6 pps")), 1e9 + 1, engine).flows["f"]
    assert (figures["sent"], figures["delivered"], figures["in_flight"]) == (1001, 10, 991)


def test_a_packet_that_vanishes_is_noticed(summary_of, monkeypatch):
    merge = array_engine.merge_due
    monkeypatch.setattr(array_engine, "merge_due", lambda *due: merge(*due)[1:])
    with pytest.raises(RuntimeError, match="unaccounted for"):
        summary_of(*through(Link(rate="8 Mbps"), Cbr(rate="100 pps")), 1)
