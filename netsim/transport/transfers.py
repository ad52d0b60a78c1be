"""When a run's TCP flows open their connections, and how much each carries."""

from collections.abc import Mapping, Sequence

from netsim.engines.injection import Injector
from netsim.layout import Layout
from netsim.metrics.meter import Meter
from netsim.records.clock import Clock
from netsim.records.packet import Packet
from netsim.records.visits import Observer
from netsim.transport.connection import Hosts, SendingEnd
from netsim.transport.source import Tcp
from netsim.transport.watcher import TcpWatcher

_LARGEST_TRANSFER = 2.0**60


def start_transfers(
    layout: Layout, clock: Clock, injectors: Mapping[str, list[Injector]], observers: Sequence[Observer]
) -> None:
    """Set every copy of every TCP flow going. The ends report to the watchers of the run's meter."""
    meter = next((observer for observer in observers if isinstance(observer, Meter)), None) or Meter(layout)
    for watcher in meter.watchers.values():
        name, flow = watcher.name, watcher.flow
        if not (isinstance(watcher, TcpWatcher) and isinstance(flow.source, Tcp) and flow.count):
            continue
        for forth, back in zip(injectors[name], injectors[layout.answers[name]], strict=True):
            forth.on_packet = back.on_packet = _deliver
            mss = flow.source.segment_size(forth.emission.mtu)
            _Application(Hosts(clock, flow.source, mss, flow.ecn, forth.say, back.say, watcher), forth)


def _deliver(packet: Packet) -> None:
    packet.payload[0].put(packet)


class _Application:
    """Begins one copy's transfers. At the flow's stop an endless one closes, and the others run their course."""

    def __init__(self, hosts: Hosts, injector: Injector) -> None:
        self._hosts, self._rank = hosts, injector.rank
        self._stop = injector.start + injector.emission.horizon
        if hosts.source.size is not None:
            self._gaps, self._sizes = injector.emission.random("gaps"), injector.emission.random("sizes")
        self._plan(0, injector.start)

    def _plan(self, number: int, tick: int) -> None:
        clock, rate = self._hosts.clock, self._hosts.source.rate
        if rate:
            tick += round(
                min(self._gaps.standard_exponential() / rate * clock.timebase.per_second, self._stop)
            )
        if tick < self._stop:
            clock.at(tick, self._rank, self._begin, number)

    def _begin(self, number: int) -> None:
        hosts, source = self._hosts, self._hosts.source
        if source.size is None:
            hosts.clock.at(self._stop, self._rank, SendingEnd.finish, SendingEnd(hosts, number, None))
            return
        size = float(source.size.sample(self._sizes, 1)[0])
        SendingEnd(hosts, number, round(min(max(size, 1.0), _LARGEST_TRANSFER)))
        if source.rate:
            self._plan(number + 1, hosts.clock.now())
