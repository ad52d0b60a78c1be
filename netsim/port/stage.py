"""The managed port as a stage of the array engine."""

import numpy as np

from netsim.elements.cells import packets_among, segment
from netsim.layout import Layout
from netsim.port.core import Core, Design
from netsim.records.visits import LINE_LOSS, Visits, no_visits


class PortStage:
    def __init__(self, layout: Layout, place: int) -> None:
        streams = layout.places[place].streams
        self._design = design = Design.in_run(layout, place)
        self._core = Core(design, streams)
        self._core.introduce_all(layout, place)
        self._random = streams.generator("loss")
        self._bursts = design.bursts(streams)

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        if self._design.setting.cells:
            arrivals = segment(arrivals)
        elif self._design.loss:
            arrivals["fate"][self._random.random(len(arrivals)) < self._design.loss] = LINE_LOSS
        packets, cells = self._core.serve(arrivals, until)
        tables = self._core.tables
        return self._struck(_copy(tables.packets[:packets])), _copy(tables.cells[:cells])

    def finish(self, end: int) -> tuple[Visits, Visits]:
        inside = self._core.inside(end)
        if not self._design.setting.cells:
            return self._struck(inside), no_visits()
        return packets_among(inside), inside

    def _struck(self, packets: Visits) -> Visits:
        if self._bursts is not None:
            self._bursts.strike(packets)
        return packets


def _copy(visits: Visits) -> Visits:
    """NumPy copies records field by field, but plain bytes at once."""
    return visits.view(np.uint8).copy().view(visits.dtype)
