"""What every element is: a declared kind, a SimPy component, and perhaps a stage of the array engine."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol

import simpy
from pydantic import BeforeValidator, PlainSerializer

from netsim.records.clock import Clock
from netsim.records.packet import Receiver
from netsim.records.visits import BUFFER_FULL, NOT_A_CELL, PASSED, Visits, no_visits, pack_visit
from traffic import units
from traffic.compiled import Ints
from traffic.errors import InputError
from traffic.kinds import Described, Kind
from traffic.streams import Streams
from traffic.ticks import LONGEST, NEVER

if TYPE_CHECKING:
    from netsim.layout import Layout


@dataclass(frozen=True)
class Capacity:
    """What a buffer holds, the one in service included."""

    count: int = NEVER
    bytes: int = NEVER

    @property
    def bounded(self) -> bool:
        return self != UNBOUNDED

    def plain(self) -> int | str:
        """As a scenario gives it."""
        return self.count if self.count < NEVER else f"{self.bytes} B" if self.bounded else "unbounded"


UNBOUNDED = Capacity()


def _capacity(value: Any) -> Capacity:
    if isinstance(value, Capacity):
        return value
    if value is None or value in ("unbounded", "inf", float("inf")):
        return UNBOUNDED
    amount, dimension = units.parse_any(value, units.COUNT, units.SIZE)
    if amount < 1 or (dimension is not units.SIZE and amount % 1):
        raise InputError("a buffer counts the one in service, so give a whole number from 1, or leave it out")
    whole = min(int(amount), LONGEST)
    return Capacity(bytes=whole) if dimension is units.SIZE else Capacity(count=whole)


Buffer = Annotated[
    Capacity,
    BeforeValidator(_capacity, json_schema_input_type=int | str),
    PlainSerializer(Capacity.plain),
    Described("count or size"),
]


class Stage(Protocol):
    """One or more elements in the array engine."""

    def advance(self, arrivals: Visits, until: int) -> tuple[Visits, Visits]:
        """Take the remaining arrivals before tick `until`, in order; give visits of packets and of cells.

        The stage may overwrite `arrivals`. It must have given every visit that ends before `until`.
        """

    def finish(self, end: int) -> tuple[Visits, Visits]:
        """The visits, of packets and of cells, that are not yet given when the run ends."""


class Foreseeing:
    """A stage that knows each packet's future on arrival. It holds nothing back, and may be fed past `until`."""

    def finish(self, end: int) -> tuple[Visits, Visits]:
        return no_visits(), no_visits()


class Element(Kind):
    """A network element. Declare `kind` and the parameters, and write `component`."""

    carries_cells: ClassVar[bool] = False
    compiled: ClassVar[bool] = False
    """Whether `stage` is written."""

    def attach(self, env: simpy.Environment, name: str | None = None, seed: int = 1) -> Any:
        """This element as a component of `env`: `put` packets into it, and set its `out`.

        Its random numbers follow from `seed` and `name`; unnamed elements are numbered as they are attached.
        """
        return self.component(env, Streams(seed).child("network", name or Clock.of(env).new_name()))

    @abstractmethod
    def component(self, env: simpy.Environment, streams: Streams) -> Any:
        """An object that takes packets by `put`, hands them to `out.put`, and dropped ones to `drops.put`."""

    def stage(self, layout: "Layout", places: list[int]) -> Stage:
        """The array engine's stage for `places`, of which this element is the first."""
        raise NotImplementedError

    def largest_packet(self) -> int | None:
        """The MTU in bytes, if there is one."""
        return None

    def propagation(self) -> float:
        """Seconds from a visit's end to the packet's arrival at whatever follows."""
        return 0.0

    def line_rate(self) -> float | None:
        """Bits a second, if the element is a line."""
        rate = getattr(self, "rate", None)
        return rate if isinstance(rate, int | float) else None

    def line_bits(self, sizes: Ints) -> Ints:
        """For how many bits' time packets of these IP sizes take the line."""
        return 8 * sizes

    def capacity(self) -> Capacity:
        buffer = getattr(self, "buffer", None)
        return buffer if isinstance(buffer, Capacity) else UNBOUNDED

    def _drops_early(self) -> bool:
        """Whether congestion can make it drop before its buffer is full. Of a plug-in, nobody knows."""
        return not self.compiled

    def _can_overflow(self) -> bool:
        """Whether congestion can make it drop at all."""
        return self._drops_early() or self.capacity().bounded

    def _loss_burst(self) -> float:
        """The packets in a burst of losses that the element makes by itself; 0 if it makes none."""
        return 0.0

    def _heavy_tailed(self) -> bool:
        """Whether rare, long services decide how its queue behaves."""
        return False

    def server_count(self) -> int:
        return 1

    def exits(self) -> dict[str, float]:
        """The elements to which this one routes packets by chance, and the chances."""
        return {}


class Component:
    """A built-in element in a SimPy Environment."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.out: Receiver | None = None
        """Takes the packets that leave."""
        self.drops: Receiver | None = None
        """Takes the packets that are dropped."""
        self.received = 0
        self.dropped = 0
        self._clock = Clock.of(env)
        self._packet_log: bytearray | None = None
        self._cell_log: bytearray | None = None

    def put(self, packet: Any) -> None:
        """Take `packet` now."""
        raise NotImplementedError

    def resize(self, buffer: Capacity) -> None:
        """Admit packets by this buffer from now on. Those inside stay."""
        self._buffer = buffer

    def _join_run(self, layout: "Layout", place: int) -> None:
        """Told, before any packet comes, that it is `place` in a scenario's run."""

    def _hand_on(self, packet: Any) -> None:
        if self.out is not None:
            self.out.put(packet)

    def _drop(self, packet: Any) -> None:
        self.dropped += 1
        if self.drops is not None:
            self.drops.put(packet)

    def _turn_away(self, packet: Any, now: int, found: int) -> None:
        self._record(packet, now, now, 0, found, BUFFER_FULL)
        self._drop(packet)

    def _record(
        self,
        packet: Any,
        time: int,
        arrived: int,
        busy: int,
        found: int,
        fate: int = PASSED,
        exit: int = 0,
        collisions: int = 0,
    ) -> None:
        if self._packet_log is not None:
            self._packet_log += pack_visit(
                time, arrived, busy, packet.born, packet.packet_id, 0, packet.sender, packet.leg, packet.size,
                packet.tag, found, packet.piece, packet.marks, NOT_A_CELL, exit, fate, collisions, 0, 0,
            )  # fmt: skip

    def _record_held(self, end: int) -> None:
        """Record the visits that are not yet recorded when the run ends."""
