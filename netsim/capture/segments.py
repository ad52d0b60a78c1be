"""The TCP segments behind a run's packets: what their ends said, under each connection's ports and numbers."""

from typing import cast

import numpy as np

from netsim.capture.addresses import Addresses, connection_ports, first_numbers
from netsim.layout import Layout
from netsim.records.segments import HEADERS, SEGMENT, SYN_OPTIONS, TcpKeys
from traffic.compiled import Ints
from traffic.formats import headers
from traffic.formats.frames import Frames
from traffic.formats.tcp_flags import ACK, SYN

_LARGEST_WINDOW = 65535


class Segments:
    """Gives the TCP segments of a layout's senders, in either direction."""

    def __init__(self, layout: Layout, addresses: Addresses) -> None:
        self._addresses = addresses
        self._terms = np.zeros((len(layout.senders), 3), np.int64)
        for sender in layout.senders:
            if sender.name in layout.ack_flows:
                source = cast(TcpKeys, sender.flow.source)
                both = [sender.number, addresses.peers[sender.number]]
                self._terms[both] = source.segment_size(sender.mtu), source.window, source.window_scale

    def of(self, said: Frames, senders: Ints, sizes: Ints) -> Frames:
        """`said` holds a SEGMENT for each packet, and `sizes` are their IP sizes."""
        fields = said.data[said.starts[:, None] + np.arange(SEGMENT.itemsize)].view(SEGMENT)[:, 0]
        addresses, connections, flags = self._addresses, fields["connection"], fields["flags"].copy()
        peers, answering = addresses.peers[senders], addresses.answering[senders]
        ports = addresses.source_ports[senders], addresses.destination_ports[senders]
        mss, windows, scales = self._terms[senders].T.copy()
        opening = flags & SYN > 0
        own, other = (first_numbers(addresses.identities[end], connections) for end in (senders, peers))
        header = headers.TcpFields(
            source_ports=connection_ports(ports[0], connections * ~answering),
            destination_ports=connection_ports(ports[1], connections * answering),
            seqs=own + fields["seq"],
            acks=np.where(flags & ACK, other + fields["ack"], 0),
            flags=flags,
            windows=np.where(opening, np.minimum(windows, _LARGEST_WINDOW), windows >> scales),
        )
        rest = Frames.zeros(sizes - HEADERS - SYN_OPTIONS * opening)
        if len(rows := np.flatnonzero(opening)):
            rest = rest.replacing(rows, rest.take(rows).behind(headers.syn_options(mss[rows], scales[rows])))
        ends = addresses.sources[senders], addresses.destinations[senders]
        return headers.tcp(rest, *ends, header, SYN_OPTIONS * opening)
