"""The network predictor against closed forms and simulation."""

import json
from typing import ClassVar

import numpy as np
import pytest

from benchmarks.training.random_scenarios import mesh, mixture
from benchmarks.validation.networks import omnet_networks, omnet_scenario
from predictors.qos import NetworkPredictor, NetworkQos, Offered, Qos
from predictors.qos.network.cumulants import VARIANCE, WINDOWS
from predictors.qos.network.profiles import profile_of
from scenarios import guess, load, predict, run
from traffic import OnOff

BURSTS = {"kind": "onoff", "rate": "6 Mbps", "on": "20 ms", "off": "60 ms"}
SMOOTH = {"kind": "poisson", "rate": "2 Mbps"}


def shared(**link):
    flows = {"bursty": {"source": BURSTS, "count": 3}, "smooth": {"source": SMOOTH, "class": 5}}
    return {
        "duration": 200,
        "network": {"a": {"kind": "link", "rate": "10 Mbps", "buffer": 40, **link}},
        "flows": {name: flow | {"path": "a"} for name, flow in flows.items()},
    }


def assert_agrees(scenario, **within):
    simulated, said = run(scenario, jobs=1).answer["flows"], guess(scenario)
    for name, flow in simulated.items():
        for key, factor in (within or {"delay_mean": 1.3, "delay_p99": 1.5, "loss": 2}).items():
            if key != "loss" or flow[key]["mean"] > 1e-3:
                assert 1 / factor < said[name][key] / flow[key]["mean"] < factor, (name, key)
    return said


def test_the_variance_of_on_off_traffic_is_the_closed_form():
    curve = profile_of(Offered(OnOff(rate="1 Mbps", on=0.1, off=0.3)), 100).curve
    near, decay = (WINDOWS > 1e-4) & (WINDOWS < 2), 1 / 0.1 + 1 / 0.3
    exact = 2 * 3 * (decay * WINDOWS + np.expm1(-decay * WINDOWS)) / decay**2
    assert curve[near, VARIANCE] == pytest.approx(exact[near], rel=0.1)


@pytest.mark.parametrize("rule", [{}, {"scheduler": "priority"}, {"scheduler": "wfq"}, {"aqm": "red"}])
def test_the_burstier_flow_loses_more(rule):
    said = guess(shared(**rule))
    assert said["bursty"]["loss"] > 1.2 * said["smooth"]["loss"]


@pytest.mark.parametrize("rule", [{}, {"scheduler": "priority"}, {"scheduler": "wfq"}, {"aqm": "red"}])
def test_each_flow_has_its_own_loss_and_delay(rule):
    assert_agrees(shared(**rule))


def test_a_queue_smooths_what_it_passes_on():
    scenario = shared()
    scenario["network"]["b"] = {"kind": "link", "rate": "12 Mbps", "buffer": 10}
    for flow in scenario["flows"].values():
        flow["path"] = ["a", "b"]
    second = predict(scenario, "auto").answer["predictors"]["auto"]["network"]["b"]
    assert second["loss"] < 1e-6 and second["delay_mean"] == pytest.approx(8000 / 12e6, rel=0.15)


@pytest.mark.parametrize("key", ["delay_mean", "delay_p99"])
def test_collisions_count(key):
    assert_agrees(load("ethernet", {"replications": 2}), **{key: 2})


def test_neither_the_seed_nor_the_scale_of_time_changes_the_answer():
    said = guess("congestion")
    assert guess(load("congestion", {"seed": 7})) == said
    fast = shared(rate="10 Gbps") | {"duration": 0.2}
    fast["flows"]["bursty"]["source"] = BURSTS | {"rate": "6 Gbps", "on": "20 us", "off": "60 us"}
    fast["flows"]["smooth"]["source"] = SMOOTH | {"rate": "2 Gbps"}
    assert guess(fast)["bursty"]["loss"] == pytest.approx(guess(shared())["bursty"]["loss"], rel=0.1)


def test_poisson_queues_are_exact():
    size = {"kind": "exponential", "mean": 1000}
    scenario = shared(buffer=10, delay="5 ms", loss=0.01)
    scenario["flows"] = {"f": {"source": {"kind": "poisson", "rate": "1125 pps", "size": size}, "path": "a"}}
    full = 0.1 * 0.9**10 / (1 - 0.9**11)
    assert guess(scenario)["f"]["loss"] == pytest.approx(1 - (1 - full) * 0.99, rel=1e-9)


@pytest.mark.parametrize("reorder", [True, False])
def test_a_random_delay(reorder):
    scenario = shared(delay={"kind": "exponential", "mean": "10 ms"}, reorder=reorder, rate="100 Mbps")
    scenario["flows"] = {"f": {"source": SMOOTH, "path": "a"}}
    assert_agrees(scenario, delay_mean=1.05, delay_p99=1.1)


def test_equal_cost_routes_share_the_load():
    topology = {"kind": "leaf_spine", "rate": "10 Mbps", "hosts": 0, "buffer": 50}
    matrix = {"even": {"total": "20 Mbps"}, "hashed": {"total": "10 Mbps", "count": 3}}
    scenario = load({"duration": 20, "topology": topology, "routing": {"ecmp": True}, "matrix": matrix})
    said, simulated = predict(scenario, "auto").answer["predictors"]["auto"], run(scenario, jobs=1).answer
    for name, element in simulated["network"].items():
        assert (said["network"][name]["utilization"] or 0) == pytest.approx(
            element["utilization"]["mean"], abs=0.02
        )


@pytest.mark.parametrize(("kind", "most"), [("fifo", 0.02), ("wfq", 0.04)])
@pytest.mark.slow
def test_delays_are_omnets(shared_data, kind, most):
    sample = omnet_networks(kind)[0]
    said = [flow["delay_mean"] for flow in guess(omnet_scenario(sample)).values()]
    assert np.mean(abs(np.divide(said, [flow["delay_mean"] for flow in sample["flows"]]) - 1)) < most


@pytest.mark.parametrize("number", range(5_000_000, 5_000_040))
def test_any_scenario_has_figures_inside_their_ranges(number):
    for flow in guess((mixture if number % 10 else mesh)(number)).values():
        assert 0 <= flow["loss"] <= 1 and 0 < flow["delay_mean"] <= flow["delay_p99"]
        for key in ("loss", "delay_mean"):
            assert flow["range"][key][0] <= flow[key] <= flow["range"][key][1]


def test_slas_get_a_likely_verdict_and_odd_questions_a_warning(burstline, tmp_path):
    scenario = shared()
    scenario["flows"]["bursty"]["sla"] = {
        "loss": 1e-5,
        "delay_mean": "1 s",
        "throughput": "3 Mbps",
        "jitter": "1 ms",
    }
    checks = guess(scenario)["bursty"]["sla"]["checks"]
    verdicts = {"throughput": "met", "loss": "missed", "delay_mean": "met", "jitter": "undecided"}
    assert {key: check["verdict"] for key, check in checks.items()} == verdicts
    assert "likely missed for bursty" in str(predict(scenario, "auto"))
    assert "outside the predictor's training range" in json.dumps(
        predict(shared(rate="1 Mbps"), "auto").answer
    )
    assert guess(shared(outages=[{"start": 1, "stop": 2}]))["smooth"]["cannot_say"].startswith(
        "it crosses 'a', and its capacity varies"
    )


def test_a_plug_in_predicts_a_whole_network():
    class Hops(NetworkPredictor):
        kind: ClassVar[str] = "hops"
        short: int = 0

        def predict_network(self, network):
            return NetworkQos([Qos(0.01 * route.traffic.count) for route in network.routes][self.short :])

    assert [flow["loss"] for flow in guess(shared(), Hops()).values()] == [0.03, 0.01]
    (said,) = predict(shared(), [Hops(short=1)]).answer["predictors"].values()
    assert "a Qos for each route" in said["network"]["a"]["error"]


def one_link(flows, duration=20, **link):
    return {
        "duration": duration,
        "network": {"a": {"kind": "link", "rate": "10 Mbps", **link}},
        "flows": {name: flow | {"path": "a"} for name, flow in flows.items()},
    }


def poisson(rate, size=1000, **flow):
    return {"source": {"kind": "poisson", "rate": rate, "size": size}, **flow}


def test_a_backlog_drains_in_the_next_phase():
    said = assert_agrees(one_link({"f": poisson("20 Mbps", stop=5), "g": poisson("1 Mbps", start=5, stop=9)}))
    assert said["g"]["delay_mean"] == pytest.approx(5 - 0.9 * 2, rel=0.02)
    assert "unbounded queue grows" in said["f"]["doubts"][0]


def test_a_buffer_that_the_run_cannot_fill_loses_nothing():
    said = guess(one_link({"f": poisson("12 Mbps")}, buffer=100_000))["f"]
    assert said["loss"] < 1e-9 and said["delay_mean"] == pytest.approx(2, rel=0.02)


def test_copies_in_phase_overflow_together():
    calls = {"source": {"kind": "cbr", "rate": "10 pps", "size": 1000, "phase": 0}, "count": 50}
    assert assert_agrees(one_link({"f": calls}, buffer=10))["f"]["loss"] == pytest.approx(0.8)


def test_packets_that_never_fit_are_all_lost():
    assert guess(one_link({"f": poisson("1 Mbps", 1500)}, buffer="1 kB"))["f"]["loss"] == pytest.approx(1)
    policed = poisson("1 Mbps", 1500, policer={"rate": "5 Mbps", "burst": "1 kB"})
    assert guess(one_link({"f": policed}))["f"]["loss"] == pytest.approx(1)


def test_observed_packets_are_taken_as_a_trace():
    times = np.sort(np.random.default_rng(1).uniform(0, 10, 5000))
    answer = predict(
        one_link({"f": poisson("1 bps")}, 1000, buffer=50), "auto", observed={"f": (times, 1000)}
    )
    flow = answer.answer["predictors"]["auto"]["flows"]["f"]
    assert flow["loss"] < 1e-4 and flow["delay_mean"] == pytest.approx(0.8e-3 * (1 + 0.4 / 1.2), rel=0.15)


def test_processor_sharing_depends_on_the_mean_service_alone():
    service = {"kind": "lognormal", "mean": "1 ms", "std": "5 ms"}
    scenario = one_link({"f": poisson("700 pps")}, 100)
    scenario["network"]["a"] = {"kind": "queue", "service": service, "discipline": "ps"}
    assert guess(scenario)["f"]["delay_mean"] == pytest.approx(1e-3 / 0.3)


@pytest.mark.parametrize(("in_bursts", "between"), [(1500, 100), (200, 1400)])
@pytest.mark.parametrize("kind", ["link", "queue"])
def test_a_trace_whose_bursts_have_their_own_packet_size(tmp_path, kind, in_bursts, between):
    random = np.random.default_rng(1)
    bursts = [start + 3e-4 * np.arange(random.geometric(1 / 60)) for start in random.uniform(0, 59, 400)]
    packets = [(time, in_bursts) for time in np.concatenate(bursts)]
    packets += [(time, between) for time in random.uniform(0, 60, 15_000)]
    (tmp_path / "t.csv").write_text(
        "time,size\n" + "".join(f"{time:.7f},{size}\n" for time, size in sorted(packets))
    )
    flows = {"f": {"source": {"kind": "trace", "file": str(tmp_path / "t.csv")}}}
    scenario = one_link(flows, 60, rate=8 * sum(size for _, size in packets) / 60 / 0.4, buffer=40)
    if kind == "queue":
        scenario["network"]["a"] = {"kind": kind, "service": 0.4 * 60 / len(packets), "buffer": 40}
    assert_agrees(scenario)


def test_a_network_elsewhere_changes_nothing():
    alone, beside = shared(), shared()
    beside["network"] = {"b": {"kind": "ethernet"}, **beside["network"]}
    beside["flows"] = {"other": {"source": BURSTS, "count": 4, "path": "b"}, **beside["flows"]}
    for key in ("loss", "delay_mean", "delay_p99"):
        assert guess(beside)["smooth"][key] == pytest.approx(guess(alone)["smooth"][key], rel=1e-4)


def test_videos_that_start_together_burst_together():
    video = {"kind": "mpeg", "rate": "1 Mbps"}
    said = assert_agrees(one_link({f"f{one}": {"source": video} for one in range(6)}, 60, buffer=60), loss=2)
    assert said["f5"]["loss"] > 10 * said["f0"]["loss"] and "start in step" in said["f5"]["doubts"][0]
    spread = guess(
        one_link({f"f{one}": {"source": video | {"phase": "random"}} for one in range(6)}, 60, buffer=60)
    )
    assert spread["f5"]["loss"] < said["f5"]["loss"] / 10 and not spread["f5"]["doubts"]


def test_two_replays_of_a_trace_lose_as_one_trace_of_twice_the_packets(tmp_path):
    random = np.random.default_rng(1)
    times = np.sort(np.concatenate([start + 2e-4 * np.arange(30) for start in random.uniform(0, 19, 80)]))
    flows = {}
    for copies in (1, 2):
        path = tmp_path / f"{copies}.csv"
        path.write_text("time,size\n" + "".join(f"{time:.7f},1000\n" * copies for time in times))
        flows[copies] = {"source": {"kind": "trace", "file": str(path)}}
    said = guess(one_link({"f": flows[1], "g": flows[1]}, buffer=35))
    lost = run(one_link({"f": flows[2]}, buffer=35), jobs=1).answer["flows"]["f"]["loss"]["mean"]
    assert 1 / 2 < (said["f"]["loss"] + said["g"]["loss"]) / 2 / lost < 2
    assert "start in step" in said["g"]["doubts"][0]


@pytest.mark.parametrize("reorder", [True, False])
def test_a_random_delay_bunches_packets_for_the_next_hop(reorder):
    scenario = one_link({"f": {"source": {"kind": "cbr", "rate": "8 Mbps", "size": 1000}}}, buffer=8)
    delay = {"kind": "exponential", "mean": "5 ms"}
    scenario["network"]["far"] = {"kind": "link", "rate": "100 Mbps", "delay": delay, "reorder": reorder}
    scenario["flows"]["f"]["path"] = ["far", "a"]
    assert assert_agrees(scenario)["f"]["loss"] > 0


def test_regular_bursts():
    on, off = ({"kind": "constant", "value": seconds} for seconds in (0.05, 0.45))
    source = {"kind": "onoff", "rate": "30 Mbps", "size": 1000, "on": on, "off": off}
    said = assert_agrees(one_link({"f": {"source": source}}, buffer=50))
    assert said["f"]["loss"] > 0.99 * (187.5 - 62.5 - 50) / 187.5


@pytest.mark.parametrize(("buffer", "loss"), [(70, 0), (48, 0.25)])
def test_an_incast_loses_what_does_not_fit(tmp_path, buffer, loss):
    (tmp_path / "t.csv").write_text("time,size\n" + "".join(f"{one / 10},1000\n" * 64 for one in range(200)))
    flow = {"source": {"kind": "trace", "file": str(tmp_path / "t.csv")}}
    assert guess(one_link({"f": flow}, buffer=buffer))["f"]["loss"] == pytest.approx(loss, rel=0.3, abs=2e-6)


@pytest.mark.parametrize("scheduler", ["fifo", "wfq", "drr", "priority"])
@pytest.mark.parametrize("load", [1.1, 1.5, 4])
def test_no_more_passes_than_the_link_can_send(scheduler, load):
    source = {"kind": "cbr", "rate": f"{5 * load} Mbps", "size": 1000, "phase": "random"}
    flows = {"f": {"source": source, "class": 5}, "g": {"source": source}}
    said = guess(one_link(flows, 100, buffer=30, scheduler=scheduler))
    assert (said["f"]["loss"] + said["g"]["loss"]) / 2 > 1 - 1.001 / load
    assert scheduler != "fifo" or said["g"]["delay_p99"] < 30 * 0.8e-3 * 1.001


def test_a_policer_drops_at_least_the_excess():
    flow = {
        "source": {"kind": "cbr", "rate": "7 Mbps", "size": 1000},
        "policer": {"rate": "5 Mbps", "burst": "10 kB"},
    }
    assert guess(one_link({"f": flow}))["f"]["loss"] > 2 / 7 - 0.001


@pytest.mark.parametrize(("queues", "returning"), [(8, 0), (1, 0.9)])
def test_the_range_of_a_jackson_networks_p99_holds_the_simulated_one(queues, returning):
    names, service = [f"q{one}" for one in range(queues)], {"kind": "exponential", "mean": "1 ms"}
    scenario = {
        "duration": 100,
        "network": {
            name: {
                "kind": "queue",
                "service": service,
            }
            | ({"routing": {name: returning}} if returning else {})
            for name in names
        },
        "flows": {"f": poisson(f"{700 * (1 - returning):.0f} pps", path=names)},
    }
    low, high = guess(scenario)["f"]["range"]["delay_p99"]
    assert low < run(scenario, jobs=1).answer["flows"]["f"]["delay_p99"]["mean"] < high


@pytest.mark.parametrize(
    ("flow", "link", "words"),
    [
        (poisson("5 Mbps", {"kind": "pareto", "mean": 800, "shape": 1.5}), {}, "infinite variance"),
        (poisson("14 Mbps"), {"aqm": "codel"}, "CoDel's delay"),
    ],
)
def test_a_rough_estimate_says_so_and_has_a_wide_range(flow, link, words):
    said = guess(one_link({"f": flow}, buffer=1000, **link))["f"]
    low, high = said["range"]["delay_mean"]
    assert words in " ".join(said["doubts"]) and high > 3 * low
