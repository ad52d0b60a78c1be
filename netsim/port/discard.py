"""Discarding at an ATM port: by cell loss priority, and early or partial packet discard (Romanow and Floyd, 1995)."""

from typing import ClassVar

from pydantic import Field

from netsim.port.rules import Aqm, AqmHooks, Record, Setting, State
from netsim.records.visits import CLP_DISCARD, PACKET_DISCARD, PASSED, RED, YELLOW
from traffic.compiled import Array, lean_kernel
from traffic.kinds import Integer, KeyProblem
from traffic.ticks import LONGEST, NEVER

_EARLY_LEVEL, _CLP_LEVEL, _PARTIAL = range(3)
_TWO_PACKETS = 64  # the cells of two packets of 1500 bytes: the least room kept for packets under way


class _Discard(Aqm):
    elements: ClassVar[tuple[str, ...]] = ("atm",)

    def hooks(self) -> AqmHooks:
        return AqmHooks(on_arrival=_on_arrival)

    def check(self, setting: Setting) -> None:
        if getattr(self, "threshold", 0) is None and setting.most_count >= NEVER:
            raise KeyProblem("threshold", "the buffer is unbounded; give it a size, or give this in cells")
        for key in ("threshold", "clp_threshold"):
            if (getattr(self, key, None) or 0) > setting.most_count:
                raise KeyProblem(
                    key, f"is never reached; make it at most the buffer, {setting.most_count} cells"
                )


class Clp(_Discard):
    """Drops the cells with CLP = 1, which a contract has tagged, once the buffer holds a threshold."""

    kind: ClassVar[str] = "clp"
    threshold: Integer | None = Field(None, ge=1, le=LONGEST)
    """Cells, counting the one being sent. By default half the buffer."""

    def state(self, setting: Setting) -> State:
        return State.of([NEVER, self.threshold or max(setting.most_count // 2, 1), False], queue_ints=1)


class Ppd(_Discard):
    """Partial packet discard: once a cell is lost, drops the rest of its packet but for the last cell."""

    kind: ClassVar[str] = "ppd"
    clp_threshold: Integer | None = Field(None, ge=1, le=LONGEST)
    """If given, cells with CLP = 1 are dropped once the buffer holds this many."""

    def state(self, setting: Setting) -> State:
        return State.of([NEVER, self.clp_threshold or NEVER, True], queue_ints=1)


class Epd(_Discard):
    """Early packet discard: drops all of a packet whose first cell finds the buffer at a threshold."""

    kind: ClassVar[str] = "epd"
    threshold: Integer | None = Field(None, ge=1, le=LONGEST)
    """Cells, counting the one being sent. By default it leaves a tenth of the buffer, or 64 cells, up to half."""
    partial: bool = True
    """Whether a packet that loses a cell all the same meets partial packet discard."""
    clp_threshold: Integer | None = Field(None, ge=1, le=LONGEST)
    """If given, cells with CLP = 1 are dropped once the buffer holds this many."""

    def state(self, setting: Setting) -> State:
        room = setting.most_count
        level = self.threshold or room - min(max(room // 10, _TWO_PACKETS), room // 2)
        return State.of([level, self.clp_threshold or NEVER, self.partial], queue_ints=1)


@lean_kernel
def _on_arrival(port: Record, items: Array, queues: Array, slot: int, state: State) -> int:
    cell, ints, refused = items[slot], state.ints, state.queue_ints
    found = port["count"] + (port["sending"] > 0)
    if not cell["damaged"]:
        refused[cell["sender"], 0] = cell["first"] != 0 and found >= ints[_EARLY_LEVEL]
    if refused[cell["sender"], 0]:
        return PACKET_DISCARD
    if cell["damaged"] and ints[_PARTIAL]:
        # The last cell tells the receiver where the next packet begins.
        return PASSED if cell["last"] else PACKET_DISCARD
    return CLP_DISCARD if cell["marks"] & (YELLOW | RED) and found >= ints[_CLP_LEVEL] else PASSED
