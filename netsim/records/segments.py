"""What a TCP segment is to the rest of the simulator."""

import numpy as np

HEADERS = 40
"""Bytes of IP and TCP header on every segment."""
SYN_OPTIONS = 8
"""Bytes that announce the MSS and the window scale."""

SEGMENT = np.dtype([(name, np.int64) for name in ("connection", "seq", "ack", "flags")])
"""What a capture must remember of a segment. Sequence numbers count bytes, from each direction's SYN at 0."""
