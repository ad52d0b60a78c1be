"""The event core: one loop that runs compiled models in any topology, and returns when Python is needed."""

import ctypes
from collections.abc import Callable, Iterator
from typing import NoReturn

import numba
import numpy as np

from netsim.kernels import calendar
from netsim.kernels.calendar import EVENT, precedes
from netsim.kernels.memory import (
    WORD,
    Memory,
    Record,
    address_of,
    at,
    call,
    compile_at,
    rows,
    take,
    view,
    whole,
)
from netsim.kernels.model import (
    ACTOR,
    CORE,
    LOG,
    MODEL,
    PACKET,
    Model,
    arrive,
    copy_visit,
    model_at,
    rank_of,
)
from netsim.records.order import EARLIEST
from netsim.records.site import Routes
from netsim.records.visits import VISIT, Visits, no_visits
from traffic.compiled import Array, Ints, folded, lean_kernel
from traffic.errors import InputError
from traffic.ticks import NEVER

IDLE = 2 * NEVER
"""The time of the next event, when there is none."""


class Core:
    """Models, their calendar and their logs. Nothing happens at or after tick `end`."""

    def __init__(self, end: int, logs: int, slack: int = 0) -> None:
        self.end = end
        self.memory = memory = Memory()
        records = memory.new(CORE)
        self.record, self.address = records[0], int(records.ctypes.data)
        core = self.record
        core["end"], core["slack"], core["room"] = end, slack, NEVER
        core["blocks"] = core["calendar"]["blocks"] = core["timeouts"]["blocks"] = memory.blocks
        memory.stock(core["packets"], PACKET.itemsize)
        self.models: list[Model] = []
        self.attendants: dict[int, Callable[[], None]] = {}
        """By its address, what Python does for an actor that asks. If there is nothing, `run` returns."""
        self.hook_names: dict[int, str] = {}
        self._logs, self._logs_used = memory.new(LOG, logs), 0
        self._sizes, self._starts = self._logs["size"], self._logs["table"]["address"]

    def new_log(self) -> tuple[int, int]:
        """An unused log's number and address. Models have the first two each: of packets, and of cells."""
        self._logs_used += 1
        return self._logs_used - 1, self._logs[self._logs_used - 1 :].ctypes.data

    def add(self, model: Model, delay: int, carries_cells: bool, feeds_core: bool) -> None:
        """Take in a model, whose kernels are compiled now. `delay` is its ticks of propagation."""
        header, dtype, (on_arrival, on_timer, on_finish) = model.header, model.dtype, model.handlers
        header["on_arrival"] = compile_at(on_arrival, CORE, dtype, PACKET)
        header["on_timer"] = compile_at(on_timer, CORE, dtype, numba.int64) if on_timer else 0
        header["on_finish"] = compile_at(on_finish, CORE, dtype) if on_finish else 0
        header["delay"], header["carries_cells"], header["feeds_core"] = delay, carries_cells, feeds_core
        header["due"], header["packet_log"], header["cell_log"] = IDLE, self.new_log()[1], self.new_log()[1]
        self.models.append(model)
        self.attendants[model.address] = model.attend

    def hold_alone(self, model: Model, carries_cells: bool, circuits: Ints) -> None:
        """Make `model` the only one. `circuits` numbers them by hop."""
        self.add(model, 0, carries_cells, feeds_core=False)
        self.record["sole"] = model.address
        self.memory.point(self.record["circuits"], circuits)
        self.memory.point(self.record["lazy_models"], np.array([model.address]))

    def wire(self, routes: Routes, places: list[int]) -> None:
        """Connect the models, which stand at these places."""
        by_place, core, point = np.zeros(len(routes.places), np.int64), self.record, self.memory.point
        by_place[places] = [model.address for model in self.models]
        point(core["models"], by_place[routes.hop_place])
        point(core["onward"], routes.hop_onward)
        point(core["keeps_cells"], routes.hop_keeps_cells)
        point(core["circuits"], routes.hop_circuit)
        lazy = [model.address for model in self.models if model.handlers.on_timer]
        point(core["lazy_models"], np.array(lazy, np.int64))

    def run(self, arrivals: Visits, until: int, rank: int = EARLIEST) -> tuple[Visits, int, int]:
        """Run the events before `until` and `rank`, among them the sorted `arrivals` from outside.

        It stops sooner if the logs have no more room, or an actor asks for its owner. It gives the arrivals
        that are left, and the time and rank of the next event.
        """
        while True:
            try:
                taken, asking, time, next_rank = _run(self.address, arrivals, until, rank)
            except Exception as error:
                self.blame(error)
            arrivals = arrivals[taken:] if taken < len(arrivals) else _NOTHING
            if asking not in self.attendants:
                return arrivals, time, next_rank
            self.attendants[asking]()

    def blame(self, error: Exception) -> NoReturn:
        """Raise a kernel's `error`, as the fault of the hook in which it arose, if it did."""
        if hook := int(self.record["hook"]):
            raise InputError(f"{self.hook_names[hook]} failed: {error}; mend that hook") from error
        raise error

    def inject(self, packets: Visits, owner: int) -> None:
        """Let one sender's packets enter at their times, which have not passed. `owner` hears of deliveries."""
        _inject(self.address, packets, owner)

    def set_timer(self, actor: int, time: int, rank: int) -> None:
        _set_timer(self.address, actor, time, rank)

    def finish(self) -> None:
        """Log those that are still inside."""
        for model in self.models:
            if model.handlers.on_finish:
                _finish(self.address, model.address)

    def close(self) -> None:
        """Free its memory. It cannot run again."""
        del self.address
        self._sizes[:] = 0
        self.memory.free()

    def take_bytes(self, number: int) -> bytes:
        """Empty a log of visits. For a few, this is quicker than an array."""
        if not (size := self._sizes.item(number)):
            return b""
        self._sizes[number] = 0
        return ctypes.string_at(self._starts.item(number), size * VISIT.itemsize)

    def take_log(self, number: int, dtype: np.dtype = VISIT) -> Array:
        """Empty a log. Its rows are valid until the core runs again."""
        if not (size := self._sizes[number]):
            return _NOTHING if dtype is VISIT else np.empty(0, dtype)
        self._sizes[number] = 0
        return view(int(self._starts[number]), size, dtype)

    def take_visits(self) -> Iterator[tuple[int, Visits, Visits]]:
        """Empty the models' logs. Gives each model's number with its visits of packets and of cells."""
        self.record["logged"], sizes = 0, self._sizes[: 2 * len(self.models)]
        for number in np.flatnonzero(sizes[::2] | sizes[1::2]).tolist():
            yield number, self.take_log(2 * number), self.take_log(2 * number + 1)

    def rewind(self, ticks: int) -> None:
        """Move all times back."""
        events = self.record["calendar"]
        view(int(events["events"]["address"]), events["size"], EVENT)["time"] -= ticks
        for model in self.models:
            model.rewind(ticks)


_NOTHING = no_visits()
_CALENDAR, _JUST_SENT, _OUTSIDE = range(3)


@folded
def _entered(core: Record, visit: Record) -> Record:
    """The packet for an arrival from outside."""
    packet = at(take(core["packets"]), PACKET)
    copy_visit(address_of(packet), address_of(visit))
    packet["target"], packet["owner"], packet["next"] = model_at(core, whole(packet["hop"])), 0, 0
    return packet


@lean_kernel
def _run(address: int, arrivals: Visits, until: int, until_rank: int) -> tuple[int, int, int, int]:
    core, taken = at(address, CORE), 0
    core["asking"] = 0
    while True:
        time, rank, source, events = whole(IDLE), whole(0), whole(_CALENDAR), core["calendar"]
        if events["size"]:
            time, rank = calendar.first(events)["time"], calendar.first(events)["rank"]
        if core["timeouts"]["size"] and calendar.first(core["timeouts"])["time"] < time:
            events = core["timeouts"]
            time, rank = calendar.first(events)["time"], calendar.first(events)["rank"]
        if core["sent_first"]:
            packet = at(core["sent_first"], PACKET)
            if precedes(packet["time"], rank_of(packet), time, rank):
                time, rank, source = packet["time"], rank_of(packet), _JUST_SENT
        if taken < len(arrivals):
            packet = at(address_of(arrivals[np.uint64(taken)]), PACKET)
            if precedes(packet["time"], rank_of(packet), time, rank):
                time, rank, source = packet["time"], rank_of(packet), _OUTSIDE
        if not precedes(time, rank, until, until_rank) or core["asking"] or core["logged"] >= core["room"]:
            break

        core["now"] = time
        if source == _OUTSIDE:
            packet = _entered(core, arrivals[np.uint64(taken)])
            taken += 1
        elif source == _JUST_SENT:
            packet = at(core["sent_first"], PACKET)
            core["sent_first"] = packet["next"]
        elif calendar.first(events)["actor"]:
            actor, argument = calendar.first(events)["actor"], calendar.first(events)["argument"]
            calendar.pop(events)
            call(at(actor, ACTOR)["on_timer"], (core, at(actor, ACTOR), argument))
            continue
        else:
            packet = at(calendar.first(events)["argument"], PACKET)
            if packet["next"]:
                follower = at(packet["next"], PACKET)
                calendar.replace_first(events, follower["time"], rank_of(follower), whole(0), packet["next"])
            else:
                calendar.pop(events)
        arrive(core, packet["target"], packet)

    reached = min(time, until)
    for lazy in rows(core["lazy_models"], WORD):
        model = at(lazy, MODEL)
        if model["due"] < reached:
            core["now"] = reached - 1
            call(model["on_timer"], (core, model, whole(0)))
        if core["sole"]:
            time = min(time, model["due"])
    return taken, core["asking"], time, rank


@lean_kernel
def _inject(address: int, visits: Visits, owner: int) -> None:
    core, behind = at(address, CORE), whole(0)
    for index in range(len(visits) - 1, -1, -1):
        packet = _entered(core, visits[index])
        packet["owner"], packet["next"], behind = owner, behind, address_of(packet)
    packet = at(behind, PACKET)
    calendar.push(core["calendar"], packet["time"], rank_of(packet), whole(0), behind)


@lean_kernel
def _set_timer(address: int, actor: int, time: int, rank: int) -> None:
    calendar.push(at(address, CORE)["calendar"], time, rank, actor, whole(0))


@lean_kernel
def _finish(address: int, model: int) -> None:
    call(at(model, MODEL)["on_finish"], (at(address, CORE), at(model, MODEL)))
