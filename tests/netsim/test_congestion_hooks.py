"""Congestion controls as plug-ins: what the hooks are shown, and what they can set."""

import math
from typing import ClassVar

import pytest

import scenarios
from netsim import CongestionControl, CongestionHooks, Tcp
from netsim.port import MARK, Aqm, AqmHooks
from traffic import InputError


def _hold(tcb, state):
    tcb["cwnd"], tcb["pacing_rate"] = state[0], state[1]
    return 0


def _halve(tcb, state):
    tcb["ssthresh"] = tcb["flight"] / 2
    return 0


class Steady(CongestionControl):
    kind: ClassVar[str] = "steady"
    cwnd: float = 10.0
    pace: float = 0.0

    def hooks(self):
        return CongestionHooks(_hold, _halve)

    def state(self):
        return self.cwnd, self.pace


def _follow_the_path(tcb, state):
    if tcb["rtt"]:
        state[0], state[1] = max(state[0], tcb["delivery_rate"]), min(state[1], tcb["rtt"])
        tcb["cwnd"] = 2 * state[0] * state[1] + 1
    return 0


class TwiceThePipe(CongestionControl):
    """BBR's model: twice the greatest delivery rate times the least round trip."""

    kind: ClassVar[str] = "twice"

    def hooks(self):
        return CongestionHooks(_follow_the_path, _halve)

    def state(self):
        return 0.0, 1e9


def _count_marks(tcb, state):
    state[1], state[2] = state[1] + tcb["acked"], state[2] + tcb["acked"] * tcb["ece"]
    if state[1] >= tcb["cwnd"]:
        state[0], state[1], state[2] = state[0] + (state[2] / state[1] - state[0]) / 16, 0.0, 0.0
    if not tcb["in_recovery"]:
        tcb["cwnd"] += min(tcb["acked"], 2.0) / (1.0 if tcb["cwnd"] < tcb["ssthresh"] else tcb["cwnd"])
    return 0


def _cut_by_the_marks(tcb, state):
    tcb["cwnd"] = tcb["ssthresh"] = tcb["cwnd"] * (1 - state[0] / 2)
    return 0


class Dctcp(CongestionControl):
    kind: ClassVar[str] = "dctcp_like"
    exact_echo: ClassVar[bool] = True

    def hooks(self):
        return CongestionHooks(_count_marks, _halve, _cut_by_the_marks)

    def state(self):
        return 1.0, 0.0, 0.0


def _mark_above_ten(port, items, queues, slot, state):
    return MARK if port["count"] >= 10 else 0


class Step(Aqm):
    kind: ClassVar[str] = "step"

    def hooks(self):
        return AqmHooks(_mark_above_ten)


def run(variant, engine="auto", duration=30, source=None, **line):
    network = {"line": {"kind": "link", "rate": "12 Mbps", "delay": "25 ms", **line}}
    flows = {"t": {"source": Tcp(variant=variant, **source or {}), "path": "line", "ecn": True}}
    table = {"duration": duration, "warmup": duration / 3, "network": network, "flows": flows}
    return scenarios.run(table, engine=engine).answer["flows"]["t"]


@pytest.mark.parametrize("engine", ["array", "simpy"])
def test_a_fixed_window_sends_a_window_each_round_trip(engine):
    assert run(Steady(cwnd=8), engine, 12)["goodput"]["mean"] == pytest.approx(8 * 8 * 1460 / 0.051, rel=0.01)


def test_a_pacing_rate_spaces_the_segments():
    flow = run(Steady(cwnd=1000, pace=300))
    assert flow["goodput"]["mean"] == pytest.approx(300 * 8 * 1460, rel=0.002)
    assert flow["delay_max"] == pytest.approx(0.026)


def test_the_delivery_rate_finds_the_bottleneck():
    assert run(TwiceThePipe())["rtt_mean"]["mean"] == pytest.approx(2 * 0.051, rel=0.03)


@pytest.mark.parametrize("delayed_ack", [False, True])
def test_exact_echoes_fill_a_line_whose_marks_come_too_early_for_reno(delayed_ack):
    """Alizadeh et al. (2010): a threshold above a seventh of the pipe keeps the line full."""
    used = [
        run(variant, source={"delayed_ack": delayed_ack}, aqm=Step(), buffer=200)
        for variant in (Dctcp(), "newreno")
    ]
    assert used[0]["throughput"]["mean"] > 0.97 * 12e6 > 0.9 * 12e6 > used[1]["throughput"]["mean"]


def test_a_registered_control_is_named_in_a_scenario_and_survives_changes():
    scenarios.register(Steady)
    source = {"kind": "tcp", "variant": {"kind": "steady", "cwnd": 4}}
    table = {"duration": 5, "network": {"l": {"kind": "link", "rate": 1e9, "delay": 0.05}}}
    scenario = scenarios.load(table | {"flows": {"t": {"source": source, "path": "l"}}})
    changed = scenario.with_changes({"flows.t.source.variant.cwnd": 8, "warmup": 1})
    assert changed.flows["t"].source.variant == Steady(cwnd=8)
    assert scenarios.run(changed).answer["flows"]["t"]["window_mean"]["mean"] == 8 * 1460
    assert Tcp(variant="cubic").variant == "cubic"
    with pytest.raises(InputError, match="did you mean 'cubic'"):
        scenario.with_changes({"flows.t.source.variant": "cubik"})


def test_a_hook_that_cannot_be_compiled_is_named():
    class Broken(Steady):
        def hooks(self):
            return CongestionHooks(lambda tcb, state: tcb["window"], _halve)

    with pytest.raises(InputError, match=r"cannot compile the hook .*takes tcb and state"):
        run(Broken())


def with_hooks(*hooks):
    class Own(Steady):
        def hooks(self):
            return hooks

    return Own()


def _endless(tcb, state):
    tcb["cwnd"] = tcb["ssthresh"] = math.inf
    return 0


def _undefined(tcb, state):
    tcb["cwnd"] = math.nan
    return 0


@pytest.mark.parametrize("engine", ["array", "simpy"])
@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ((_hold, None), "has no on_loss"),
        ((_undefined, _halve), "on_ack of the congestion control 'steady' failed: .*not a number"),
        ((_count_marks, _halve), "on_ack .* index is out of bounds"),
    ],
)
def test_a_slip_in_a_hook_is_named(hooks, message, engine):
    with pytest.raises(InputError, match=message):
        run(with_hooks(*hooks), engine, 0.5)


def test_an_endless_window_stays_a_number():
    assert math.isfinite(run(with_hooks(_endless, _endless), duration=9)["window_mean"]["mean"])


WINDOW = 4


def _constant(tcb, state):
    tcb["cwnd"] = WINDOW
    return 0


def test_a_hook_follows_a_global_that_has_changed(monkeypatch):
    for window in (4, 14):
        monkeypatch.setitem(globals(), "WINDOW", window)
        assert run(with_hooks(_constant, _halve), duration=3)["window_mean"]["mean"] == window * 1460
