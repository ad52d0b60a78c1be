"""The batch driver: one compiled model, fed sorted arrivals by the array engine."""

from collections.abc import Callable

from netsim.kernels.core import Core
from netsim.kernels.model import Model
from netsim.records.visits import Visits, copy_of, no_visits
from traffic.compiled import Ints


class KnownOnArrival:
    """A stage that knows each departure on arrival. It holds nothing back, and may be fed past `until`.

    It needs no calendar, pool or log. In `make bench`, a visit of `jackson` takes twice as long in the event core.
    """

    def __init__(self, serve_all: Callable[[Visits], tuple[Visits, Visits]]) -> None:
        self._serve_all = serve_all

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        return self._serve_all(arrivals)

    def finish(self, end: int) -> tuple[Visits, Visits]:
        return no_visits(), no_visits()


class Alone:
    """A stage whose model has an event core to itself."""

    def __init__(self, core: Core, model: Model, carries_cells: bool, circuit_of_hop: Ints) -> None:
        self._core = core
        core.hold_alone(model, carries_cells, circuit_of_hop)

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        self._core.run(arrivals, until)
        return self._visits()

    def finish(self, end: int) -> tuple[Visits, Visits]:
        self._core.finish()
        return self._visits()

    def _visits(self) -> tuple[Visits, Visits]:
        return copy_of(self._core.take_log(0)), copy_of(self._core.take_log(1))
