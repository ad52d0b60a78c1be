"""The `buffer` key: a number of packets or cells, or of bytes."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from traffic import units
from traffic.errors import InputError
from traffic.kinds import Described
from traffic.ticks import LONGEST, NEVER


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
