"""The order of simultaneous events, in every engine: by rising rank."""

EARLIEST = -(2**62)
BEFORE_ARRIVALS = -1
"""An element's own business, which precedes every packet's arrival at the same tick."""
SEQ_BITS = 43
"""Packets go by sender and then by number. `rank` gives theirs."""
AFTER_ARRIVALS = 2**62
"""TCP's timers, in the order in which they were set. A segment that comes at the very deadline is in time."""


def rank(sender: int, seq: int) -> int:
    return (sender << SEQ_BITS) + seq + 1
