"""Moves packets through time. The elements attach to your own SimPy Environment."""

from typing import TYPE_CHECKING

from traffic.exports import lazy_exports

if TYPE_CHECKING:
    from netsim.elements.atm import Atm
    from netsim.elements.base import Element
    from netsim.elements.ethernet import Ethernet
    from netsim.elements.link import Link
    from netsim.elements.queue import Queue
    from netsim.elements.shaper import Shaper
    from netsim.engines.sending import send
    from netsim.entities.source import Entities
    from netsim.records.packet import Packet, Sink
    from netsim.transport.congestion import CongestionControl, CongestionHooks, Cubic, NewReno
    from netsim.transport.source import Tcp

__all__ = [
    "Atm",
    "CongestionControl",
    "CongestionHooks",
    "Cubic",
    "Element",
    "Entities",
    "Ethernet",
    "Link",
    "NewReno",
    "Packet",
    "Queue",
    "Shaper",
    "Sink",
    "Tcp",
    "send",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "elements.atm": ["Atm"],
        "elements.base": ["Element"],
        "elements.ethernet": ["Ethernet"],
        "elements.link": ["Link"],
        "elements.queue": ["Queue"],
        "elements.shaper": ["Shaper"],
        "entities.source": ["Entities"],
        "records.packet": ["Packet", "Sink"],
        "engines.sending": ["send"],
        "transport.congestion": ["CongestionControl", "CongestionHooks", "Cubic", "NewReno"],
        "transport.source": ["Tcp"],
    },
)
