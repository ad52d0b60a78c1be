"""What a TCP segment is to the rest of the simulator."""

from typing import Protocol

import numpy as np

from traffic.distributions import Distribution

HEADERS = 40
"""Bytes of IP and TCP header on every segment."""
SYN_OPTIONS = 8
"""Bytes that announce the MSS and the window scale."""

SEGMENT = np.dtype([(name, np.int64) for name in ("connection", "seq", "ack", "flags")])
"""What a capture must remember of a segment. Sequence numbers count bytes, from each direction's SYN at 0."""


class TcpKeys(Protocol):
    """What observers read of a TCP flow's source."""

    size: Distribution | None
    rate: float | None
    window: int
    window_scale: int

    def segment_size(self, mtu: int | None) -> int: ...
