"""Video in a run: frame counts against brute force, and captures judged by tshark."""

from collections import defaultdict

import numpy as np
import pytest

import scenarios
from netsim.build import build_layout
from netsim.capture import Captures
from netsim.elements.atm import Atm
from netsim.elements.link import Link
from netsim.elements.queue import Queue
from netsim.flow import Flow
from netsim.metrics.meter import Meter
from netsim.metrics.summary import summarise
from netsim.simulation import simulate
from traffic import InputError, Mpeg, Poisson, write_pcap

FAULTS = ("-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE")
FAULTS += ("-Y", "_ws.malformed || _ws.expert.severity >= warning")
ELEMENTS = {
    "link": {"kind": "link", "rate": "4 Mbps", "buffer": 14, "delay": "30 ms"},
    "split": {"kind": "link", "rate": "4 Mbps", "buffer": 40, "mtu": 576},
    "atm": {"kind": "atm", "rate": "5 Mbps", "buffer": 450},
    "reordering": {
        "kind": "queue",
        "service": {"kind": "exponential", "mean": "20 ms"},
        "servers": 12,
        "buffer": 22,
        "routing": {"e": 0.2},
    },
}


def scenario(element, source, **others):
    flow = {"source": {"kind": "mpeg", "rate": "1 Mbps", **source}, "path": ["e"], "count": 3}
    return scenarios.load(
        {"duration": 8, "network": {"e": ELEMENTS[element]}, "flows": {"v": flow}, **others}
    )


def brute_force(log, pattern, warmup):
    """Frames are bursts in the log; which depends on which is worked out in display order."""
    counts = np.zeros(3, int)
    shown = (pattern * 400)[:400]
    sent, waiting = [], []
    for place, letter in enumerate(shown):
        if letter == "B":
            waiting.append(place)
        else:
            sent, waiting = [*sent, place, *waiting], []
    log = log.assign(lost=~log["fate"].isin(["passed", "held"]))
    frames = log.groupby("born")["lost"].any()
    damaged = dict(zip(sent, frames, strict=False))

    def spoilt(place):
        if damaged[place] or shown[place] == "I":
            return damaged[place]
        before = max(other for other in range(place) if shown[other] != "B")
        after = next(other for other in range(place + 1, 400) if shown[other] != "B")
        return spoilt(before) or (shown[place] == "B" and spoilt(after))

    for place, born in zip(sent, frames.index, strict=False):
        counts += np.array([1, damaged[place], spoilt(place)]) * (born >= warmup)
    return counts.tolist()


@pytest.mark.parametrize(
    ("element", "pattern"),
    [("link", "IBBPBBPBBPBB"), ("split", "IBBBPBBB"), ("atm", "IPPPP"), ("reordering", "IBBPBBP")],
)
def test_frame_counts_equal_a_count_from_the_packet_log(element, pattern):
    flow = {"source": {"kind": "mpeg", "rate": "1.2 Mbps", "gop": pattern}, "path": ["e"]}
    cross = {"source": {"kind": "poisson", "rate": "230 pps"}, "path": ["e"]}
    one = scenario(element, {}, warmup=1.01, flows={"v": flow, "cross": cross})
    results = scenarios.run(one, packets=True)
    found = [results.answer["flows"]["v"][f"frames_{key}"] for key in ("sent", "damaged", "undecodable")]
    assert found == brute_force(results.packets.query("flow == 'v'"), pattern, 1.01)
    assert found[0] > found[2] > found[1] > 0
    assert "frames_sent" not in results.answer["flows"]["cross"]


@pytest.mark.parametrize("element", ELEMENTS)
def test_engines_and_windows_agree(element):
    layout = scenario(element, {"pacing": "even", "rate": "1.6 Mbps"}, duration=3).layout()
    runs = [simulate(layout, *how).watched[0] for how in (["simpy"], ["array"], ["array", (), 7])]
    assert runs[0]["frames_damaged"].any()
    for key, values in runs[0].items():
        assert all(np.array_equal(values, other[key]) for other in runs)


def test_memory_does_not_grow(monkeypatch):
    meters = []
    monkeypatch.setattr("netsim.simulation.Meter", lambda *given: meters.append(Meter(*given)) or meters[-1])
    for duration in (200, 2000):
        simulate(scenario("link", {}, duration=duration).layout())
    short, long = (meter._monitoring._monitors[0]._rings.size for meter in meters)
    assert long <= 2 * short


def test_replications_add_up_and_slas_are_judged():
    one = scenarios.load(scenario("link", {}, replications=3), {"flows.v.sla": {"frame_loss": 1e-4}})
    flow = scenarios.run(one, jobs=1).answer["flows"]["v"]
    assert flow["frames_sent"] == 3 * 3 * 8 * 25
    assert flow["frame_loss"]["mean"] == pytest.approx(flow["frames_undecodable"] / flow["frames_sent"])
    assert flow["sla"]["verdict"] == "missed"
    with pytest.raises(InputError, match="no video"):
        scenarios.load(one, {"flows.v.source": {"kind": "poisson", "rate": "1 pps"}})


@pytest.mark.parametrize(
    ("element", "snaplen"),
    [(Link(rate="4 Mbps", buffer=30, mtu=1000), 80), (Atm(rate="5 Mbps", buffer=450), None)],
)
def test_wireshark_counts_the_losses(tshark, tmp_path, element, snaplen):
    flows = {name: Flow(source=Mpeg(rate="1 Mbps"), path=["e"], count=2) for name in "ab"}
    layout = build_layout({"e": element}, flows, 4.0)
    with Captures(layout, tmp_path, snaplen=snaplen) as captures:
        found = summarise(layout, [simulate(layout, observers=[captures])]).flows.values()
    assert captures.counts["e.pcap"] == sum(flow["delivered"] for flow in found) + 2
    numbers = {}
    for name in ("e.pcap", "e.drops.pcap"):
        assert not tshark(tmp_path / name, *FAULTS)
        numbers[name] = defaultdict(list)
        for line in tshark(tmp_path / name, "-Y", "rtp", "-T", "fields", "-e", "rtp.ssrc", "-e", "ip.id"):
            numbers[name][line.split()[0]].append(int(line.split()[1], 16))
    passed, dropped = numbers.values()
    assert sum(map(len, dropped.values())) == sum(flow["dropped"] for flow in found) > 0
    streams = [
        line.split() for line in tshark(tmp_path / "e.pcap", "-q", "-z", "rtp,streams") if "0x" in line
    ]
    assert len(streams) == 4
    for cells in streams:
        ssrc, lost = cells[6].lower(), cells[next(n for n, cell in enumerate(cells) if "%" in cell) - 1]
        assert int(lost) == sum(passed[ssrc][0] < number < passed[ssrc][-1] for number in dropped[ssrc])


def test_both_engines_write_the_same_video(tmp_path):
    network = {"e": Queue.model_validate({k: v for k, v in ELEMENTS["reordering"].items() if k != "kind"})}
    layout = build_layout(network, {"v": Flow(source=Mpeg(), path=["e"], count=3)}, 2.0)
    for engine in ("array", "simpy"):
        with Captures(layout, tmp_path / engine) as captures:
            simulate(layout, engine, [captures])
    for name in captures.counts:
        assert (tmp_path / "array" / name).read_bytes() == (tmp_path / "simpy" / name).read_bytes()


def test_pictures_are_marked_timed_and_typed(tshark, tmp_path):
    path = tmp_path / "v.pcap"
    count = write_pcap(Mpeg(gop="IBBPBB"), path, count=10)
    assert not tshark(path, *FAULTS)
    assert len(tshark(path, "-Y", "rtp")) == count
    fields = ("-e", "rtp.timestamp", "-e", "rtp.payload_mpeg_tr", "-e", "udp.payload")
    rows = [line.split() for line in tshark(path, "-Y", "rtp.marker == 1", "-T", "fields", *fields)]
    assert [(int(row[0]) - int(rows[0][0])) / 3600 for row in rows] == [0, 3, 1, 2, 6, 4, 5, 9, 7, 8]
    assert [int(row[1]) for row in rows] == [2, 5, 3, 4, 2, 0, 1, 5, 3, 4]
    assert "".join(" IPB"[bytes.fromhex(row[2])[14] & 7] for row in rows) == "IPBBIBBPBB"
    assert write_pcap(Poisson(rate="10 pps"), path, count=30) == len(tshark(path, "-Y", "udp")) == 30
