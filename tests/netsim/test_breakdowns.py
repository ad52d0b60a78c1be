"""Delay by hop and figures by class, against sums, closed forms and recounts from the visits."""

import numpy as np
import pytest

from netsim.elements.atm import Atm
from netsim.elements.ethernet import Ethernet
from netsim.elements.link import Link
from netsim.elements.queue import Queue
from netsim.records.visits import FIRST_DROP, NOT_A_CELL
from traffic.distributions import Exponential, Uniform
from traffic.sources.cbr import Cbr
from traffic.sources.poisson import Poisson
from traffic.ticks import Timebase

PARTS = ("queueing", "transmission", "propagation")
MIXED = Poisson(rate="60 pps", size=Uniform(low=40, high=1500))


@pytest.mark.parametrize(("engine", "replications"), [("array", 1), ("simpy", 1), ("array", 2)])
def test_the_parts_add_up_to_the_mean_delay(summary_of, engine, replications):
    network = {
        "lan": Ethernet(rate=1e7),
        "line": Link(rate=2e6, delay=0.002),
        "port": Atm(rate=5e6, delay=0.001),
        "slow": Atm(rate=3e6, delay=0.003),
        "cpu": Queue(service=Exponential(mean=0.001), routing={"disk": 0.3}),
        "disk": Queue(service=Exponential(mean=0.002), routing={"cpu": 0.5}),
    }
    flows = {
        "shaped": {
            "source": MIXED,
            "path": ["lan", "line", "port", "slow", "cpu"],
            "pcr": "4000 cells/s",
            "stop": 2,
        },
        "plain": {"source": MIXED, "path": ["line", "port", "slow"], "count": 2, "stop": 2},
    }
    found = summary_of(network, flows, 3, engine, replications, warmup=0.5).flows
    order = ["lan", "line", "shaped.shaper", "port", "slow", "cpu", "disk"]
    assert [hop["element"] for hop in found["shaped"]["hops"]] == order
    for flow in found.values():
        assert flow["sent"] == flow["delivered"] > 0
        total = sum(hop[part]["mean"] for hop in flow["hops"] for part in PARTS)
        assert total == pytest.approx(flow["delay_mean"]["mean"], rel=1e-9)


def test_a_lone_packet_never_queues_and_a_repeated_element_counts_twice(summary_of):
    network = {"a": Link(rate=1e6, delay=0.01), "b": Atm(rate=424e4), "c": Atm(rate=424e4)}
    flows = {"f": {"source": Cbr(rate="5 pps", size=1000), "path": ["a", "b", "c", "a"], "stop": 1}}
    hops = summary_of(network, flows, 2).flows["f"]["hops"]
    assert [hop["visits"] for hop in hops] == [2, 1, 1]
    expected = [[0, 0.016, 0.02], [0, 22e-4, 0], [0, 1e-4, 0]]  # 22 cells, which overlap at the second port
    assert np.allclose([[hop[part]["mean"] for part in PARTS] for hop in hops], expected, atol=1e-9)


def test_the_gap_between_ethernet_frames_is_not_transmission(summary_of):
    flows = {"f": {"source": Cbr(rate="2000 pps", size=974), "path": ["lan"]}}
    (hop,) = summary_of({"lan": Ethernet(rate=1e7)}, flows, 0.1).flows["f"]["hops"]
    assert hop["queueing"]["mean"] > 0.01
    assert hop["transmission"]["mean"] == pytest.approx(8e-4)  # 1000 bytes with framing and preamble


def test_a_queue_with_feedback_agrees_with_jackson(summary_of, agrees):
    network = {"q": Queue(service=Exponential(mean=0.001), routing={"q": 0.5})}
    flows = {"f": {"source": Poisson(rate="250 pps"), "path": ["q"]}}
    (hop,) = summary_of(network, flows, 2000).flows["f"]["hops"]
    agrees(hop["queueing"], 0.002)  # two visits, each with a wait of one service at a load of 0.5
    agrees(hop["transmission"], 0.002)


@pytest.mark.parametrize("engine", ["array", "simpy"])
@pytest.mark.parametrize(
    "shared", [Link(rate=1.2e6, buffer=8, loss=0.02), Atm(rate=1.5e6, buffer=80)], ids=["link", "atm"]
)
def test_classes_and_hops_under_loss_agree_with_a_recount(summary_of, visits_of, shared, engine):
    network = {"alone": Link(rate=1e7), "shared": shared}
    flows = {
        "a": {"source": MIXED, "path": ["shared"], "traffic_class": 5},
        "b": {"source": MIXED, "path": ["shared"], "dscp": "EF"},
        "c": {"source": MIXED, "path": ["alone", "shared"]},
    }
    summary, visits = (run(network, flows, 6, engine, warmup=1) for run in (summary_of, visits_of))
    second = Timebase.fitting(6).per_second
    visits = visits[visits["hop"] != 2]
    is_cell, classes = visits["cell"] != NOT_A_CELL, summary.network["shared"]["classes"]
    assert list(classes) == ["5", "0"] and "classes" not in summary.network["alone"]
    for name, senders in (("5", [0, 1]), ("0", [2])):
        own = visits[np.isin(visits["sender"], senders) & (is_cell == shared.carries_cells)]
        came, ended, lost = own["arrived"] >= second, own["time"] < 6 * second, own["fate"] >= FIRST_DROP
        delays = (own["time"] - own["arrived"])[came & ended & ~lost] / second
        left = own[ended & ~lost & (own["time"] >= second)]
        expected = {
            "loss": (came & ended & lost).sum() / came.sum(),
            "delay_mean": delays.mean(),
            "throughput": (424 * len(left) if shared.carries_cells else 8 * left["size"].sum()) / 5,
        }
        assert expected["loss"] > 0
        assert {key: classes[name][key]["mean"] for key in expected} == pytest.approx(expected)
        p99 = np.quantile(delays, 0.99, method="inverted_cdf")
        assert classes[name]["delay_p99"]["mean"] == pytest.approx(p99, rel=0.004)
    passed = visits[
        ~is_cell & (visits["sender"] == 2) & (visits["fate"] == 0) & (visits["time"] < 6 * second)
    ]
    stays = (passed["time"] - passed["arrived"])[passed["created"] >= second] / second
    assert summary.flows["c"]["hops"][1]["delay_mean"]["mean"] == pytest.approx(stays.mean())
