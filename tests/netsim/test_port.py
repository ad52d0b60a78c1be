"""The managed port: against the plain elements, and one engine against the other."""

import numpy as np
import pytest

from netsim import Atm, Link
from netsim.records.visits import FIRST_DROP, NOT_A_CELL, PASSED
from traffic import Cbr, Poisson

SCHEDULERS = ["priority", "wfq", "drr", "virtual_clock", {"kind": "wfq", "by": "class", "weights": {2: 3}}]


def _flows(random, path):
    sizes = {"kind": "uniform", "low": 40, "high": 600}
    flows = {
        f"f{number}": {
            "source": Poisson(rate=f"{random.uniform(100, 400):.0f} kbps", size=sizes),
            "path": path[random.integers(2) :],
            "count": int(random.integers(1, 3)),
            "class": int(random.integers(4)),
            "weight": float(random.choice([0.5, 1, 3])),
            "ecn": number == 0,
        }
        for number in range(3)
    }
    # Two copies in step at a round rate make simultaneous events.
    return flows | {
        "steady": {"source": Cbr(rate="250 kbps", size=125), "path": path, "count": 2, "class": 2}
    }


def _without_flags(visits):
    visits["crossings"] = 0
    return visits


@pytest.mark.parametrize(
    "keys",
    [
        {"buffer": 6, "loss": 0.05, "overhead": 14},
        {"buffer": "2 kB", "loss": {"kind": "gilbert_elliott", "p": 0.05, "r": 0.3}},
        {
            "buffer": 9,
            "outages": [{"start": 0.2, "stop": 0.3}],
            "rate_changes": [{"at": 0.5, "rate": "2 Mbps"}],
        },
        {"buffer": 25, "kind": Atm},
    ],
)
def test_fifo_is_the_plain_element(visits_of, keys):
    kind = keys.pop("kind", Link)
    flows = _flows(np.random.default_rng(1), ["a", "b"])
    runs = [
        visits_of({name: kind(rate="1 Mbps", delay="1 ms", **keys, **more) for name in "ab"}, flows, 1)
        for more in ({}, {"scheduler": "fifo"})
    ]
    # The plain elements foresee; a managed port cannot know the end of those that wait when the run does.
    plain, managed = (_without_flags(run[run["time"] < 10**12]) for run in runs)
    assert (plain["fate"] >= FIRST_DROP).any() and len(runs[0]) == len(runs[1])
    assert np.array_equal(plain, managed)


def test_a_managed_atm_port_has_the_plain_one_s_statistics(summary_of):
    flows = _flows(np.random.default_rng(2), ["a", "b"])
    plain, managed = (
        summary_of(
            {name: Atm(rate="1 Mbps", buffer=30, overflow_level=12, **more) for name in "ab"}, flows, 2
        )
        for more in ({}, {"scheduler": "fifo"})
    )
    assert repr(plain) == repr(managed)


@pytest.mark.parametrize("seed", range(20))
def test_engines_agree(visits_of, summary_of, seed):
    random = np.random.default_rng(seed)

    def element():
        keys = {
            "rate": "1 Mbps",
            "delay": random.choice([0, 0.001]),
            "scheduler": SCHEDULERS[random.integers(5)],
        }
        if seed % 2:
            return Atm(buffer=int(random.integers(1, 60)), **keys)
        aqm = [None, {"kind": "codel", "target": "1 ms", "interval": "10 ms"}][random.integers(2)]
        return Link(buffer=[7, "2 kB", None][random.integers(3)], loss=0.02, aqm=aqm, **keys)

    network = {"a": element(), "b": element(), "c": Link(rate="2 Mbps")}
    flows = _flows(random, list(network))
    visits = visits_of(network, flows, 0.5, "simpy", seed=seed)
    for window in (7, None):
        assert np.array_equal(visits, visits_of(network, flows, 0.5, "array", window, seed=seed))
    _check_packets_and_cells(visits)
    summary_of(network, flows, 0.5, seed=seed)  # it raises unless each packet is accounted for once


def _check_packets_and_cells(visits):
    cells, packets = visits[visits["cell"] != NOT_A_CELL], visits[visits["cell"] == NOT_A_CELL]
    for hop in np.unique(cells["hop"]):
        own, ended = cells[cells["hop"] == hop], packets[packets["hop"] == hop]
        assert (np.diff(own["time"][own["fate"] == PASSED]) > 0).all()
        whole = ended["seq"][(ended["fate"] == PASSED) & (ended["time"] < 5 * 10**11)]
        lost = own["seq"][own["fate"] >= FIRST_DROP]
        assert not np.isin(whole, lost).any()
        assert np.isin(ended["seq"][ended["fate"] >= FIRST_DROP], lost).all()
