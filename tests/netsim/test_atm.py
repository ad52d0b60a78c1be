"""Cells, circuits and shaping, in cases small enough to work out by hand."""

import numpy as np
import pytest

from netsim import Atm, Link
from netsim.records.visits import NOT_A_CELL, PASSED
from traffic import Cbr, Poisson

RATE, CELL = "4.24 Mbps", 1e-4
pytestmark = pytest.mark.parametrize("engine", ["array", "simpy"])


def each_second(size, *path, **more):
    return {"source": Cbr(rate="1 pps", size=size, phase=0), "path": list(path), **more}


@pytest.mark.parametrize(("size", "cells"), [(32, 1), (33, 2), (80, 2), (1500, 32)])
def test_a_packet_takes_as_long_as_its_cells(summary_of, engine, size, cells):
    figures = summary_of({"p": Atm(rate=RATE)}, {"f": each_second(size, "p")}, 3, engine).flows["f"]
    assert figures["cells_sent"] == 3 * cells
    assert figures["delay_max"] == pytest.approx(cells * CELL)
    assert figures["cdv"]["mean"] == pytest.approx((cells - 1) * CELL, rel=0.01)
    assert figures["max_ctd"]["mean"] == pytest.approx(cells * CELL, rel=0.01)


def test_cells_flow_through_several_ports_without_reassembly(summary_of, engine):
    network = {"a": Atm(rate=RATE, delay="1 ms"), "b": Atm(rate=RATE, buffer=1), "l": Link(rate="12 Mbps")}
    flows = {"f": each_second(1500, "a", "b"), "g": each_second(1500, "a", "l", start=0.5)}
    figures = summary_of(network, flows, 3, engine).flows
    assert figures["f"]["delay_max"] == pytest.approx(33 * CELL + 1e-3)
    assert figures["g"]["delay_max"] == pytest.approx(32 * CELL + 2e-3)


def test_a_packet_is_lost_once_while_its_other_cells_go_on(summary_of, engine):
    network = {"a": Atm(rate=RATE, buffer=20), "b": Atm(rate="2.12 Mbps", buffer=5)}
    summary = summary_of(network, {"f": each_second(1500, "a", "b")}, 3, engine)
    assert summary.flows["f"]["drops"] == {"a": {"buffer_full": 3}}
    assert summary.network["a"]["loss"]["mean"] == 12 / 32
    assert summary.network["a"]["loss_runs"] == {"count": 3, "mean": 12, "max": 12}
    assert summary.network["b"]["arrivals"] == 3 * 20
    assert summary.flows["f"]["cells_lost"] == 3 * 12 + summary.network["b"]["dropped"] > 3 * 12


def test_shaped_circuits_interleave_and_fit_a_small_buffer(visits_of, summary_of, engine):
    scenario = {"p": Atm(rate=RATE, buffer=2)}, {"f": each_second(1500, "p", count=2, pcr="5000 cells/s")}
    visits = visits_of(*scenario, 1, engine)
    cells = visits[(visits["cell"] != NOT_A_CELL) & (visits["busy"] > 0)]
    assert cells[np.argsort(cells["time"])]["sender"].tolist() == [0, 1] * 32
    figures = summary_of(*scenario, 1, engine).flows["f"]
    assert figures["delivered"] == 2
    assert figures["shaper"]["delay_mean"]["mean"] == pytest.approx(15.5 * 2 * CELL)
    assert figures["shaper"]["occupancy_max"] == 31


def test_a_packet_arrives_if_and_only_if_all_its_cells_do(visits_of, engine):
    network = {"a": Atm(rate=RATE, buffer=6), "b": Atm(rate="3.5 Mbps", buffer=6)}
    flows = {
        "f": {
            "source": Poisson(rate="150 pps", size=400),
            "path": ["a", "b"],
            "count": 6,
            "pcr": "2 Mbps",
            "stop": 1,
        }
    }
    visits = visits_of(network, flows, 2, engine)
    left = visits[(visits["hop"] % 3 == 2) & (visits["fate"] == PASSED)]
    packets, cells = left[left["cell"] == NOT_A_CELL], left[left["cell"] != NOT_A_CELL]
    keys, counts = np.unique(cells[["sender", "seq"]], return_counts=True)
    assert sorted(packets[["sender", "seq"]].tolist()) == keys[counts == 9].tolist()
    assert 50 < len(packets) < len(keys) - 50
