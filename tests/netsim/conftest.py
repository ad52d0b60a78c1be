"""Running a network without the layers above it."""

import numpy as np
import pytest

from netsim.build import build_layout
from netsim.flow import Flow
from netsim.metrics.summary import summarise
from netsim.records.visits import join
from netsim.simulation import simulate


class Recorder:
    """Keeps every visit, of packets and of cells."""

    def __init__(self):
        self.batches = []
        self.watermark = 0

    def sent(self, packets):
        pass

    def visited(self, place, packets, cells):
        for visits in (packets, cells):
            assert (visits["time"] >= self.watermark).all()
            self.batches.append(visits.copy())

    def reached(self, tick):
        assert tick >= self.watermark
        self.watermark = tick

    def visits(self):
        visits = join(self.batches)
        return visits[np.lexsort([visits[key] for key in ("cell", "hop", "seq", "sender", "arrived")])]


def _layout(network, flows, duration, **settings):
    return build_layout(network, {name: Flow(**flow) for name, flow in flows.items()}, duration, **settings)


@pytest.fixture(scope="session")
def visits_of():
    """A function that runs a network and gives all its visits, in order of arrival."""

    def run(network, flows, duration, engine="auto", window=None, **settings):
        recorder = Recorder()
        simulate(_layout(network, flows, duration, **settings), engine, [recorder], window)
        return recorder.visits()

    return run


@pytest.fixture(scope="session")
def summary_of():
    """A function that runs a network and gives its Summary."""

    def run(network, flows, duration, engine="auto", replications=1, **settings):
        layouts = [_layout(network, flows, duration, replication=n, **settings) for n in range(replications)]
        return summarise(layouts[0], [simulate(layout, engine) for layout in layouts])

    return run
