from itertools import pairwise

import numpy as np
import pytest

from netsim import Atm, Entities, Ethernet, Link, Queue
from netsim.build import build_layout
from netsim.control import Aimd, ControlledRun, Fixed, Knob, Observation
from netsim.engines.simpy import SimpyRun
from netsim.engines.stepped import CoreRun
from netsim.flow import Flow, Injected
from netsim.metrics.meter import Meter
from netsim.records.visits import FIRST_DROP, PASSED, VISIT
from netsim.simulation import simulate
from traffic import Cbr, OnOff, Poisson
from traffic.streams import Streams

RATE, THRESHOLD, BUFFER = "flows.data.source.rate", "flows.world.source.threshold", "network.up.buffer"
ELEMENTS = {
    "link": Link(rate="1 Mbps", buffer=8, delay="30 ms", mtu=600, loss=0.02),
    "ethernet": Ethernet(buffer=2),
    "atm": Atm(rate="1 Mbps", buffer=60, delay="3 ms"),
    "queue": Queue(service={"kind": "exponential", "mean": "4 ms"}, buffer=5, routing={"up": 0.2}),
}
SECOND = 10**12


class Log:
    def __init__(self):
        self.parts = []

    def sent(self, packets):
        pass

    def visited(self, place, packets, cells):
        self.parts.append(packets.copy())

    def reached(self, tick):
        pass

    def visits(self, sender=None):
        visits = np.concatenate([np.empty(0, VISIT), *self.parts])
        visits = np.sort(visits, order=["sender", "seq", "arrived"])
        return visits if sender is None else visits[visits["sender"] == sender]


def busy(element, **controllers):
    flows = {
        "data": Flow(source=Poisson(rate="70 pps"), path="up", start=0.1),
        "tone": Flow(source=Cbr(rate="20 pps", size=200), path="up", count=2),
        "world": Flow(source=Entities(hosts=2, entities=20), path="up", start=0.2, stop=2.8),
    }
    return build_layout({"up": ELEMENTS[element]}, flows, 3, controllers=controllers)


def steady(controller, source=None, duration=4, **network):
    flows = {"data": Flow(source=source or Cbr(rate="10 pps"), path="up")}
    return build_layout(
        {"up": Link(rate="1 Gbps"), **network}, flows, duration, controllers={"pace": controller}
    )


def visits_of(layout, sender=None):
    simulate(layout, observers=[log := Log()])
    return log.visits(sender)


def stepped(layout, values, **options):
    run = ControlledRun(layout, observers=[log := Log()], **options)
    seen = [run.step(value) for value in values]
    run.tally()
    return seen, log


@pytest.mark.parametrize("element", ELEMENTS)
def test_fixed_controllers_at_the_scenarios_values_change_no_packet(element):
    watch = ["flows.world.error", "network.up.delay"]
    own = {key[-4:]: Fixed(sets=key, interval=0.25, observes=watch) for key in (RATE, THRESHOLD, BUFFER)}
    plain = visits_of(busy(element))
    assert len(plain) > 300
    assert np.array_equal(visits_of(busy(element, **own)), plain)


def test_a_fixed_value_equals_a_scenario_with_that_value():
    def layout(threshold, buffer, **controllers):
        flows = {"world": Flow(source=Entities(hosts=2, entities=60, threshold=threshold), path="up")}
        return build_layout({"up": Link(rate="200 kbps", buffer=buffer)}, flows, 3, controllers=controllers)

    fixed = layout(50, "9 kB", a=Fixed(sets=THRESHOLD, value=3), b=Fixed(sets=BUFFER, value="2 kB"))
    expected = visits_of(layout(3, "2 kB"))
    assert (expected["fate"] >= FIRST_DROP).any()
    assert np.array_equal(visits_of(fixed), expected)


def test_a_rate_changes_in_the_middle_of_a_gap():
    _, log = stepped(steady(Fixed(sets=RATE, range=["1 pps", "40 pps"], interval=0.25)), [None, 20, 5])
    expected = [0, 0.1, 0.2, 0.275, 0.325, 0.375, 0.425, 0.475, 0.6, 0.8]
    assert log.visits()["created"][:10] / SECOND == pytest.approx(expected)


def test_a_faster_source_sends_the_same_packets_to_the_end():
    source = OnOff(rate="100 pps", on="50 ms", off="50 ms")
    fast = visits_of(steady(Fixed(sets=RATE, value="400 pps"), source))
    long = visits_of(steady(Fixed(sets=RATE), source, duration=16))
    assert fast["created"] == pytest.approx(long["created"] / 4, abs=2, rel=0)


@pytest.mark.parametrize("element", ELEMENTS)
def test_signals_equal_what_had_happened_by_then(element):
    figures = ("delay", "loss", "load", "occupancy")
    keys = [f"flows.data.{figure}" for figure in figures] + [f"network.up.{figure}" for figure in figures]
    layout = busy(element, pace=Fixed(sets=BUFFER, interval=0.5, observes=keys))
    seen, log = stepped(layout, [None] * 6)
    visits, data = log.visits(), log.visits(0)
    sent = data[np.unique(data["seq"], return_index=True)[1]]
    arrival = data["time"] + layout.places[0].delay
    for observation, (t0, t1) in zip(seen, pairwise(np.arange(7) * SECOND // 2), strict=True):
        through, lost = (data["fate"] == PASSED) & (data["exit"] == 0), data["fate"] >= FIRST_DROP
        delivered = through & (t0 <= arrival) & (arrival < t1)
        dropped = (lost & (t0 <= data["time"]) & (data["time"] < t1)).sum()
        gone = (through & (arrival < t1)).sum() + (lost & (data["time"] < t1)).sum()
        expected = [
            (arrival - data["created"])[delivered].mean() / SECOND,
            dropped / (dropped + delivered.sum()),
            16 * sent["size"][(t0 <= sent["created"]) & (sent["created"] < t1)].sum(),
            (sent["created"] < t1).sum() - gone,
        ]
        if element != "atm":  # which counts cells
            ended = visits[(t0 <= visits["time"]) & (visits["time"] < t1)]
            expected += [
                (ended["time"] - ended["arrived"])[ended["fate"] == PASSED].mean() / SECOND,
                (ended["fate"] >= FIRST_DROP).mean(),
                min(ended["busy"].sum() / (t1 - t0), 1),
                ((visits["arrived"] < t1) & (visits["time"] >= t1)).sum(),
            ]
        assert observation.values[: len(expected)] == pytest.approx(expected)


def test_the_observed_error_adds_up_to_the_runs():
    run = ControlledRun(busy("link", pace=Fixed(sets=THRESHOLD, interval=5)), measures=["flows.world.error"])
    error, totals = run.step().measured["flows.world.error"], run.tally().watched[2]
    assert error == pytest.approx(totals["error"].sum() / totals["shown"].sum())


@pytest.mark.parametrize("carries", [None, "commands", "observations"])
@pytest.mark.parametrize(
    ("key", "ends"), [(THRESHOLD, [1, 80]), (RATE, ["9 pps", "200 pps"]), (BUFFER, [1, 9])]
)
def test_stepping_with_a_rule_equals_leaving_it_to_run(key, ends, carries):
    path = {"path": "up", "carries": carries} if carries else {}
    aimd = Aimd(sets=key, range=ends, interval=0.1, observes="network.up.delay", limit="10 ms", **path)
    layout = busy("link", pace=aimd)
    run = ControlledRun(layout, observers=[log := Log()])
    rule, seen = aimd.start(run.knob, Streams(1)), run.step()
    while not run.done:
        seen = run.step(rule(seen))
    assert run.tally().controlled["pace"]["changes"].sum() > 5
    assert np.array_equal(log.visits(), visits_of(layout))


# At 1.49 s a tenth of a gap remains, which then takes half as long.
@pytest.mark.parametrize(("loss", "expected"), [(0, [1.4, 1.495, 1.545]), (1, [1.4, 1.5, 1.6])])
def test_a_command_acts_when_it_arrives_or_never(loss, expected):
    back = Link(rate="1 Gbps", delay="0.49 s", loss=loss)
    _, log = stepped(steady(Fixed(sets=RATE, range=["1 pps", "40 pps"], path="back"), back=back), [None, 20])
    assert log.visits(0)["created"][14:17] / SECOND == pytest.approx(expected, abs=1e-6)
    assert log.visits(1)["created"].tolist() == [SECOND]


def test_a_late_threshold_holds_from_the_hosts_next_tick():
    flows = {"world": Flow(source=Entities(hosts=1, entities=30, threshold=1e6, heartbeat=99), path="up")}
    network = {"up": Link(rate="1 Gbps"), "back": Link(rate="1 Gbps", delay="0.35 s")}
    controllers = {"pace": Fixed(sets=THRESHOLD, range=[0, 1e6], path="back")}
    _, log = stepped(build_layout(network, flows, 2, controllers=controllers), [None, 0])
    born = log.visits(1)["created"] / SECOND
    assert 1.35 < born[born > 0.1].min() <= 1.45


@pytest.mark.parametrize(
    ("kind", "signal", "calm", "congested"),
    [
        ("rate", "delay", 45, 20),
        ("threshold", "delay", 35, 80),
        ("buffer", "delay", 45, 20),
        ("buffer", "loss", 35, 80),
    ],
)
def test_aimd_backs_off_in_the_direction_that_relieves(kind, signal, calm, congested):
    aimd = Aimd(sets="", observes=f"network.up.{signal}", limit=0.1)
    for seen, expected in ((0.1, calm), (0.2, congested)):
        rule = aimd.start(Knob("", kind, "", "", 40, 0, 100), Streams(1))
        assert rule(Observation(1, 40, (seen,), {})) == expected


def test_a_forecaster_takes_over_after_its_history():
    options = {"observes": "flows.data.load", "forecaster": "ewma", "history": 20, "interval": 0.1}
    seen, _ = stepped(steady(Fixed(sets=RATE, **options), Poisson(rate="100 pps")), [None] * 39)
    measured = np.array([one.measured["flows.data.load"] for one in seen])
    fitted = Fixed(sets=RATE, **options).forecaster.fitted(measured[:20])
    expected = [*measured[:19], fitted.predict(), *fitted.run(measured[20:])]
    assert [one.values[0] for one in seen] == pytest.approx(expected)
    assert expected != pytest.approx(measured)


@pytest.mark.parametrize("element", [Link(rate="1 Mbps", mtu=576), Ethernet(), Atm(rate="2 Mbps")])
@pytest.mark.parametrize("engine", [SimpyRun, CoreRun])
def test_injected_flows_can_play_stop_and_wait(element, engine):
    flows = {"acks": Flow(source=Injected(), path="back"), "data": Flow(source=Injected(), path="up")}
    layout = build_layout({"up": element, "back": Link(rate="1 Mbps", delay="10 ms")}, flows, 1)
    run = engine(layout, [meter := Meter(layout)])
    (data,), (acks,), heard = run.injectors["data"], run.injectors["acks"], []
    data.on_delivery = lambda number: (heard.append((number, run.clock.now())), acks.send(40, number))
    acks.on_delivery = lambda number: data.send(2000, number + 1)
    data.send(2000, 0)
    run.advance(layout.end)
    numbers, times = zip(*heard, strict=True)
    tally = meter.tally()
    assert len(numbers) > 20
    assert numbers == tuple(range(tally.flows["sent"][0].sum().astype(int)))
    assert times[0] == tally.delays[1].most
