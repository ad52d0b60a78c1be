"""The lrd, chaotic and mmpp sources in a network."""

import numpy as np
import pytest
import simpy

from netsim import Atm
from netsim.engines.sending import send
from traffic import Chaotic, Lrd, Mmpp

SOURCES = [
    Lrd(rate="1 Mbps"),
    Lrd(rate="1 Mbps", model="onoff", interval="10 ms"),
    Chaotic(rate="1 Mbps", model="logistic"),
    Mmpp(rates=[0, "2 Mbps"], generator=[[0, 10], [10, 0]]),
]


@pytest.mark.parametrize("source", SOURCES)
def test_both_engines_give_every_packet_the_same_fate(visits_of, source):
    network = {"port": Atm(rate="2.5 Mbps", buffer=60)}
    flows = {"data": {"source": source, "path": ["port"], "count": 2}}
    visits = visits_of(network, flows, 3, "simpy")
    assert len(visits) > 100
    assert np.array_equal(visits, visits_of(network, flows, 3, "array", window=50))


@pytest.mark.parametrize("source", SOURCES[::2] + SOURCES[3:])
def test_they_send_in_an_environment_with_no_end(source):
    env = simpy.Environment()
    feeder = send(env, source)
    env.run(60)
    assert feeder.sent == pytest.approx(60 * source.packet_rate(), rel=0.5)
