"""Priority, last-first and processor sharing at a queue, against theory and across the engines."""

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from netsim import Link, Packet, Queue, Sink
from netsim.records.visits import PASSED
from traffic import Cbr, Poisson
from traffic.streams import Streams
from traffic.ticks import Timebase

pick = st.sampled_from
MS = 10**9
EXPONENTIAL = {"kind": "exponential", "mean": "1 ms"}


def poisson(rate, **keys):
    return {"source": Poisson(rate=f"{rate} pps", size=100), "path": "q", **keys}


def assert_mean(values, expected):
    """The 99.9 % interval from batch means holds `expected`, and is narrow."""
    means = [batch.mean() for batch in np.array_split(values, 30)]
    half = stats.t.ppf(0.9995, 29) * stats.sem(means)
    assert abs(np.mean(means) - expected) < half < 0.06 * expected


def stays(visits):
    return (visits["time"] - visits["arrived"]) / MS


@pytest.mark.parametrize(("service", "second_moment"), [("1 ms", 1), (EXPONENTIAL, 2)])
def test_priority_waits_follow_cobham(visits_of, service, second_moment):
    flows = {"a": poisson(200, traffic_class=5), "b": poisson(300, traffic_class=2), "c": poisson(200)}
    visits = visits_of({"q": Queue(service=service, discipline="priority")}, flows, 1000)
    residual, loads = 0.7 * second_moment / 2, [0, 0.2, 0.5, 0.7]
    for rank in range(3):
        own = visits[visits["sender"] == rank]
        assert_mean(stays(own) - own["busy"] / MS, residual / (1 - loads[rank]) / (1 - loads[rank + 1]))


@pytest.mark.parametrize(
    "service", ["1 ms", EXPONENTIAL, {"kind": "lognormal", "mean": "1 ms", "std": "2 ms"}]
)
@pytest.mark.parametrize(("servers", "stretch"), [(1, 1 / (1 - 0.6)), (2, 1 / (1 - 0.6**2))])
def test_sharing_stretches_every_job_alike_whatever_the_law(visits_of, service, servers, stretch):
    queue = Queue(service=service, servers=servers, discipline="ps")
    visits = visits_of({"q": queue}, {"f": poisson(600 * servers)}, 900 / servers)
    assert_mean(stays(visits), stretch)
    work = next(queue.draws(Streams(1).child("network", "q"), Timebase(), len(visits)))[0] / MS
    for alike in (work <= np.median(work), work >= np.quantile(work, 0.8)):
        assert_mean(stays(visits)[alike] / work[alike], stretch)


def test_last_first_keeps_the_mean_and_widens_the_spread(visits_of):
    fifo, lifo = (
        visits_of({"q": Queue(service=EXPONENTIAL, discipline=name)}, {"f": poisson(600)}, 600)
        for name in ("fifo", "lifo")
    )
    assert_mean(stays(lifo), 2.5)
    squares = [np.mean((stays(visits) - visits["busy"] / MS) ** 2) for visits in (fifo, lifo)]
    assert squares[1] / squares[0] == pytest.approx(1 / (1 - 0.6), rel=0.1)  # Takács, 1963


@pytest.mark.parametrize("discipline", ["priority", "lifo", "ps"])
def test_one_server_is_busy_just_when_it_would_be_under_fifo(summary_of, discipline):
    flows = {"a": poisson(500), "b": poisson(450, traffic_class=1)}
    one, other = (
        summary_of({"q": Queue(service=EXPONENTIAL, discipline=name)}, flows, 0.5, warmup=0.2).network["q"]
        for name in ("fifo", discipline)
    )
    assert other["utilization"] == pytest.approx(one["utilization"], rel=1e-7)


def test_shared_servers_are_busy_as_many_as_there_are_jobs(visits_of):
    visits = visits_of(
        {"q": Queue(service=EXPONENTIAL, servers=3, discipline="ps")}, {"f": poisson(2500)}, 0.2
    )
    ticks = np.linspace(0, 200 * MS, 1000)[:, None]
    inside = ((visits["arrived"] <= ticks) & (ticks < visits["time"])).sum(axis=1)
    busy = ((visits["time"] - visits["busy"] <= ticks) & (ticks < visits["time"])).sum(axis=1)
    assert inside.max() > 3 > inside.min()
    np.testing.assert_array_equal(busy, np.minimum(inside, 3))


@pytest.mark.parametrize(("discipline", "expected"), [("lifo", [2, 6, 4]), ("ps", [5.5, 6, 6])])
def test_three_jobs_in_your_own_environment(discipline, expected):
    env, left = simpy.Environment(), {}
    node = Queue(service=2, discipline=discipline).attach(env)
    node.out = Sink(env, out=type("Log", (), {"put": lambda _, p: left.update({p.packet_id: env.now})})())
    node.put(Packet(100))
    env.run(0.25)
    node.put(Packet(100, packet_id=1))
    node.put(Packet(100, packet_id=2))
    env.run()
    assert [left[number] for number in range(3)] == pytest.approx(expected)


@st.composite
def scenarios(draw):
    names = [f"q{n}" for n in range(draw(st.integers(1, 3)))]
    network = {
        name: Queue(
            service=draw(pick(["250 us", "1 ms", {"kind": "exponential", "mean": "300 us"}, "100 d"])),
            servers=draw(pick([1, 1, 3])),
            discipline=draw(pick(["priority", "ps", "lifo", "fifo"])),
            buffer=draw(pick([None, 1, 4, "4 kB"])),
            routing=draw(st.dictionaries(pick(names), pick([0.1, 0.3]), max_size=3)),
        )
        for name in names
    } | {"z": Link(rate=8e6, buffer=3)}
    rates, sizes = pick(["1000 pps", "4000 pps"]), pick([125, 1000])
    sources = st.builds(Cbr, rate=rates, size=sizes, phase=st.just(0)) | st.builds(
        Poisson, rate=rates, size=sizes
    )
    flows = {
        name: {
            "source": draw(sources),
            "path": sorted(draw(st.sets(pick(list(network)), min_size=1))),
            "count": draw(pick([1, 2])),
            "traffic_class": {"u": 0, "v": 7, "w": 3}[name],
            "stop": draw(pick([None, 0.005])),
        }
        for name in "uvw"
    }
    return network, flows


@settings(max_examples=60)
@given(scenarios(), st.integers(0, 1000), pick([2, 7, None]))
def test_the_engines_agree(visits_of, scenario, seed, window):
    expected = visits_of(*scenario, 0.02, "simpy", seed=seed)
    np.testing.assert_array_equal(visits_of(*scenario, 0.02, "array", window, seed=seed), expected)


@pytest.mark.parametrize("discipline", ["priority", "lifo", "ps"])
def test_the_engines_agree_over_many_draws(visits_of, discipline):
    network = {"q": Queue(service=EXPONENTIAL, servers=2, discipline=discipline, routing={"q": 0.9})}
    flows = {"f": poisson(100), "g": poisson(90, traffic_class=4)}
    one, other = (visits_of(network, flows, 5, engine) for engine in ("simpy", "array"))
    assert (one["fate"] == PASSED).sum() > 8192
    np.testing.assert_array_equal(one, other)
