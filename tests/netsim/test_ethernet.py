"""The segment against the arithmetic of IEEE 802.3."""

import numpy as np
import pytest
from scipy import stats

from netsim import Ethernet
from netsim.kernels.ethernet import backoff_slots
from netsim.records.visits import EXCESSIVE_COLLISIONS, PASSED
from traffic import Cbr, Poisson

US = 10**6  # ticks


def saturating(size, **more):
    return {"source": Cbr(rate="11 Mbps", size=size, phase=0), "path": "lan", **more}


@pytest.mark.parametrize("engine", ["array", "simpy"])
@pytest.mark.parametrize(("size", "frames"), [(46, 14880.95), (20, 14880.95), (1500, 812.74)])
def test_one_station_reaches_the_ceiling(visits_of, engine, size, frames):
    visits = visits_of({"lan": Ethernet(buffer=3)}, {"f": saturating(size)}, 0.1, engine)
    assert 1e12 / np.diff(visits[visits["fate"] == PASSED]["time"]) == pytest.approx(frames, abs=0.01)


@pytest.mark.parametrize("engine", ["array", "simpy"])
@pytest.mark.parametrize(
    ("rate", "size", "on_the_wire"),
    [(1e8, 46, 84), (2e8, 46, 532), (1e9, 46, 532), (1e9, 494, 532), (1e9, 495, 533), (1e9, 1500, 1538)],
)
def test_above_100_mbps_short_frames_are_extended_to_the_slot(visits_of, engine, rate, size, on_the_wire):
    """8 B of preamble, a frame of at least 64 B or 512 B, and a gap of 12 B."""
    lan, flow = Ethernet(rate=rate, buffer=3), {"source": Cbr(rate=f"{rate} bps", size=size), "path": "lan"}
    visits = visits_of({"lan": lan}, {"f": flow}, 0.001, engine)
    assert set(np.diff(visits[visits["fate"] == PASSED]["time"])) == {8 * on_the_wire * 10**12 // rate}
    assert lan.line_bits(np.array([size])) == 8 * on_the_wire


@pytest.mark.parametrize("engine", ["array", "simpy"])
def test_gigabit_backoff_counts_slots_of_4096_bits(visits_of, engine):
    """After two collisions, both have waited 0 or 1 slots, and then the winner 0, 1 or 2."""
    flows = {"f": {"source": Cbr(rate="100 pps", size=46, phase=0), "path": "lan", "count": 2}}
    pairs = visits_of({"lan": Ethernet(rate="1 Gbps", length=0)}, flows, 10, engine).reshape(-1, 2)
    first = pairs[np.arange(len(pairs)), pairs["time"].argmin(axis=1)]
    twice = first[first["collisions"] == 2]
    waits = (96, 4096), (96, 4096, 2 * 4096)  # a backoff of no slots still keeps the gap
    expected = {96 + one + 96 + other + 64 + 4096 for one in waits[0] for other in waits[1]}
    assert set((twice["time"] - twice["created"]) / 1000) == expected


def test_on_the_longest_gigabit_cable_no_collision_goes_unheard(visits_of):
    flows = {"f": {"source": Poisson(rate="8000 pps", size=46), "path": "lan", "count": 20}}
    visits = visits_of({"lan": Ethernet(rate="1 Gbps", length="472 m", buffer=5)}, flows, 0.1)
    sent = np.sort(visits[visits["fate"] == PASSED], order="time")
    assert visits["collisions"].sum() > 5000
    assert (np.diff(sent["time"]) >= sent["busy"][1:]).all()


def test_a_pause_follows_each_frame(visits_of):
    visits = visits_of({"lan": Ethernet(pause="100 us", buffer=3)}, {"f": saturating(50)}, 0.1)
    assert set(np.diff(visits[visits["fate"] == PASSED]["time"])) == {160_800_000}


@pytest.fixture(scope="module")
def duels(visits_of):
    """Two stations with one frame each at the same instant, again and again: each duel's first success."""
    flows = {"f": {"source": Cbr(rate="4 pps", size=46, phase=0), "path": "lan", "count": 2}}
    pairs = visits_of({"lan": Ethernet(length=0)}, flows, 10_000).reshape(-1, 2)
    return pairs[np.arange(len(pairs)), pairs["time"].argmin(axis=1)]


def test_two_stations_collide_again_only_when_they_draw_the_same_slot(duels):
    assert duels["collisions"].min() == 1
    going_on = np.cumprod([1, 1 / 2, 1 / 4, 1 / 8])
    chances = going_on - np.append(going_on[1:], 0)
    seen = np.bincount(np.minimum(duels["collisions"], 4))[1:]
    assert stats.chisquare(seen, chances * len(duels)).pvalue > 0.001


def test_a_collision_costs_preamble_jam_and_gap(duels):
    once = duels[duels["collisions"] == 1]
    assert set((once["time"] - once["created"]) / US) == {9.6 + 9.6 + 57.6}


@pytest.mark.parametrize(("collisions", "slots"), [(3, 8), (10, 1024), (15, 1024)])
def test_backoff_is_uniform_and_truncated(collisions, slots):
    draws = np.bincount([backoff_slots(12345, number, collisions) for number in range(40_000)])
    assert len(draws) == slots
    assert stats.chisquare(draws).pvalue > 0.001


def winning_streak(visits):
    senders = visits[visits["fate"] == PASSED]
    senders = senders[np.argsort(senders["time"])]["sender"]
    return len(senders) / (1 + np.count_nonzero(np.diff(senders)))


def test_the_capture_effect_appears_and_a_pause_ends_it(visits_of):
    flows = {"f": saturating(1500, count=2)}
    captured = visits_of({"lan": Ethernet(buffer=50)}, flows, 20)
    assert winning_streak(captured) > 50
    assert set(captured[captured["fate"] == EXCESSIVE_COLLISIONS]["collisions"]) == {16}
    assert winning_streak(visits_of({"lan": Ethernet(buffer=50, pause="100 us")}, flows, 20)) < 1.1


def test_successful_frames_never_overlap(visits_of):
    flows = {"f": {"source": Poisson(rate="400 pps", size=100), "path": "lan", "count": 20}}
    visits = visits_of({"lan": Ethernet(length="2500 m", buffer=5)}, flows, 3)
    sent = np.sort(visits[visits["fate"] == PASSED], order="time")
    assert visits["collisions"].sum() > 5000
    assert (np.diff(sent["time"]) >= sent["busy"][1:]).all()


def test_a_longer_cable_makes_more_collisions(summary_of):
    flows = {"f": {"source": Poisson(rate="100 pps", size=100), "path": "lan", "count": 20}}
    short, long = (
        summary_of({"lan": Ethernet(length=length)}, flows, 50).network["lan"]["collisions_per_frame"]
        for length in ("10 m", "5 km")
    )
    assert short["high"] < long["low"]


def test_flows_that_name_one_station_never_collide(summary_of):
    flows = {"a": saturating(500, station="host"), "b": saturating(100, station="host", count=3)}
    lan = summary_of({"lan": Ethernet(buffer=5)}, flows, 1).network["lan"]
    assert lan["collisions"] == 0
    assert lan["occupancy_max"] == 5


def test_a_cable_too_long_to_hear_collisions_is_refused():
    with pytest.raises(ValueError, match="keep it under 591 m"):
        Ethernet(rate="100 Mbps", length="2 km")
    with pytest.raises(ValueError, match="keep it under 473 m"):
        Ethernet(rate="1 Gbps", length="500 m")


def test_above_a_gigabit_the_refusal_points_to_links():
    with pytest.raises(ValueError, match=r'switched.*kind = "link"'):
        Ethernet(rate="2.5 Gbps")
