"""Adapters between ports and packet flows, so that messages travel through the simulated network."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

from netsim.devs.models import Atomic
from netsim.devs.ports import ModelError
from netsim.records.packet import Packet, Receiver


class ToNetwork(Atomic):
    """Puts each value that reaches its `port` into `out` at once, as the payload of a packet.

    `size` is the packet's bytes, or a function of the value. `flow_id` is the model's path unless given.
    """

    def __init__(
        self,
        name: str | None = None,
        out: Receiver | None = None,
        *,
        size: int | Callable[[Any], int],
        carries: Any = object,
        flow_id: Any = None,
    ) -> None:
        super().__init__(name)
        self.port = self.in_port("port", carries)
        self.out = out
        self.size = size if callable(size) else self._checked(size)
        self.flow_id = flow_id
        self.sent = 0

    def external(self, elapsed: float) -> None:
        if self.out is None or not hasattr(self.out, "put"):
            raise ModelError(
                f"{self.path}: its `out` takes no packets; set it to an element, as in Link(...).attach(env)"
            )
        if getattr(self.out, "env", self.simulator.env) is not self.simulator.env:
            raise ModelError(f"{self.path}: its `out` is in another Environment; call Simulator(env, model)")
        flow_id = self.path if self.flow_id is None else self.flow_id
        for value in self.port:
            size = self._checked(self.size(value)) if callable(self.size) else self.size
            self.out.put(_Message(size, flow_id, self.sent, self.now, payload=value))
            self.sent += 1

    def _checked(self, size: Any) -> int:
        if not isinstance(size, Integral) or int(size) < 1:
            raise ModelError(
                f"{self.path}: a packet's size is a whole number of bytes from 1, and not {size!r}"
            )
        return int(size)


class FromNetwork(Atomic):
    """Takes packets by `put`, as an element's `out`. Each one's payload leaves its `port` at once.

    With `flow_id` it takes that flow's packets; without, all that have a payload. The rest go to `out`, which may
    be another FromNetwork. With `packets`, the port gives the whole packet, with or without a payload.
    """

    def __init__(
        self, name: str | None = None, *, carries: Any = object, flow_id: Any = None, packets: bool = False
    ) -> None:
        super().__init__(name)
        self.port = self.out_port("port", carries)
        self.flow_id, self.packets = flow_id, packets
        self.out: Receiver | None = None
        self.received = 0

    def put(self, packet: Any) -> None:
        value = packet if self.packets else getattr(packet, "payload", None)
        if self.flow_id is None:
            wanted = value is not None or isinstance(packet, _Message)
        else:
            wanted = packet.flow_id == self.flow_id
        if wanted:
            self.received += 1
            self.simulator.inject(self.port, value)
        elif self.out is not None:
            self.out.put(packet)


class _Message(Packet):
    """A packet that carries a port's value, even if that is None."""

    __slots__ = ()
