"""The receiving end of a connection. It acknowledges what has come in order, and its application reads at once."""

from netsim.kernels.memory import Record, address_of, at, give_back, take, whole
from netsim.records.segments import HEADERS, SYN_OPTIONS
from netsim.records.visits import CONGESTED
from netsim.transport.monitor import totals_at
from netsim.transport.state import DELAYED_ACK, RANGE, arm, flow_of, to_sender
from traffic.compiled import subroutine
from traffic.formats.tcp_flags import ACK, CWR, ECE, FIN, SYN
from traffic.ticks import NEVER


@subroutine
def acknowledge(core: Record, connection: Record) -> None:
    connection["delayed_ack"]["deadline"] = NEVER
    to_sender(core, connection, whole(HEADERS), whole(1), connection["rcv_nxt"], ACK | connection["ece"])


@subroutine
def _keep(connection: Record, start: int, end: int) -> None:
    """Add data beyond a hole to the sorted list."""
    kept = connection["out_of_order"]
    before, behind = whole(0), kept["first"]
    if behind and at(kept["last"], RANGE)["start"] <= start:
        before, behind = kept["last"], 0
    while behind and at(behind, RANGE)["start"] <= start:
        before, behind = behind, at(behind, RANGE)["next"]
    if before and at(before, RANGE)["end"] >= start:
        at(before, RANGE)["end"] = max(at(before, RANGE)["end"], end)
        return
    new = at(take(flow_of(connection)["ranges"]), RANGE)
    new["start"], new["end"], new["next"] = start, end, behind
    if before:
        at(before, RANGE)["next"] = address_of(new)
    else:
        kept["first"] = address_of(new)
    if not behind:
        kept["last"] = address_of(new)


@subroutine
def _on_data(core: Record, connection: Record, seq: int, length: int) -> None:
    flow, kept = flow_of(connection), connection["out_of_order"]
    if seq > connection["rcv_nxt"]:
        _keep(connection, seq, seq + length)
    elif seq == connection["rcv_nxt"]:
        may_wait, reached = flow["ack_delay"] > 0 and not kept["first"], seq + length
        while kept["first"] and at(kept["first"], RANGE)["start"] <= reached:
            first = kept["first"]
            reached, kept["first"] = max(reached, at(first, RANGE)["end"]), at(first, RANGE)["next"]
            give_back(flow["ranges"], first)
        connection["rcv_nxt"] = reached
        totals_at(flow["monitor"], core["now"])["bytes"] += reached - seq
        if may_wait and connection["delayed_ack"]["deadline"] == NEVER:
            arm(
                core,
                connection,
                connection["delayed_ack"],
                whole(DELAYED_ACK),
                core["now"] + flow["ack_delay"],
            )
            return
    acknowledge(core, connection)


@subroutine
def on_segment(core: Record, connection: Record, packet: Record) -> None:
    flow, seq, flags = flow_of(connection), packet["segment_seq"], packet["segment_flags"]
    if flags & SYN:
        to_sender(
            core, connection, whole(HEADERS + SYN_OPTIONS), whole(0), whole(1), SYN | ACK | (flags & ECE)
        )
    elif flags & FIN:
        to_sender(core, connection, whole(HEADERS), whole(1), seq + 1, whole(FIN | ACK))
    elif packet["size"] > HEADERS:
        ece = ECE if packet["marks"] & CONGESTED and flow["ecn"] else 0
        if not flow["exact_echo"]:  # RFC 3168: from a mark until the sender says that it has slowed down
            ece |= 0 if flags & CWR else connection["ece"]
        elif ece != connection["ece"] and connection["delayed_ack"]["deadline"] != NEVER:
            acknowledge(core, connection)  # RFC 8257: no acknowledgement covers both marked and unmarked data
        connection["ece"] = ece
        _on_data(core, connection, seq, packet["size"] - HEADERS)
