"""The packet that SimPy components hand to each other, and what receives it."""

from dataclasses import dataclass, field
from typing import Any, Protocol


@dataclass(slots=True, eq=False)
class Packet:
    """An IP packet. Components need only its `size` and `flow_id`, so ns.py's packets pass through too."""

    size: int
    """Bytes."""
    flow_id: Any = 0
    """Which circuit it belongs to on ATM, and on Ethernet which station sends it unless `station` is set."""
    packet_id: int = 0
    time: float = 0.0
    """When it was sent, in seconds."""
    station: str | None = None
    payload: Any = None
    """Yours: it travels with the packet."""

    # The engine's own fields; netsim.records.visits says what they mean.
    rank: int = field(default=0, repr=False)
    born: int = field(default=0, repr=False)
    sender: int = field(default=0, repr=False)
    leg: int = field(default=0, repr=False)
    tag: int = field(default=0, repr=False)
    piece: int = field(default=0, repr=False)
    marks: int = field(default=0, repr=False)

    traffic_class: int = field(default=0, kw_only=True)
    """What a scheduler and queue management read in your own Environment, as they do a flow's keys in a run."""
    weight: float = field(default=1.0, kw_only=True)
    ecn: bool = field(default=False, kw_only=True)


class Receiver(Protocol):
    """Anything that takes packets: an element, a `Sink`, a `simpy.Store`, or an object of your own."""

    def put(self, packet: Any, /) -> Any: ...


@dataclass
class Sink:
    """Counts what reaches it. Give it an `out` to count in passing."""

    env: Any
    packets: int = 0
    bytes: int = 0
    delay_total: float = 0.0
    delay_max: float = 0.0
    out: Receiver | None = None

    def put(self, packet: Packet) -> None:
        delay = self.env.now - packet.time
        self.packets += 1
        self.bytes += packet.size
        self.delay_total += delay
        self.delay_max = max(self.delay_max, delay)
        if self.out is not None:
            self.out.put(packet)

    @property
    def delay_mean(self) -> float | None:
        """Seconds from each packet's `time` to its arrival here."""
        return self.delay_total / self.packets if self.packets else None
