"""A buffer and its sources as the tables of the splitting kernel, and replicas of them in their steady state."""

import numpy as np
from scipy.linalg import block_diag

from netsim.elements.link import Link
from netsim.rare import splitting_kernel as compiled
from netsim.rare.feeds import Feed, PacketFeed, Port, VideoFeed
from netsim.rare.laws import Law
from netsim.rare.splitting_kernel import DUE, FIELDS, HEADER, PLACE, SIZE, STATE, System
from netsim.rare.twist import Twist, twist
from traffic.compiled import Floats, Ints
from traffic.formats import rtp
from traffic.models.chains import Histogram
from traffic.sources.base import whole_bytes
from traffic.sources.mmpp import Mmpp
from traffic.sources.onoff import OnOff
from traffic.sources.traits import is_random
from traffic.streams import Streams
from traffic.ticks import NEVER

_GOPS = 256  # drawn for each class of a video, afresh for each ensemble


class Tables:
    """Builds a `System` and its first replicas for each ensemble."""

    def __init__(self, port: Port, streams: Streams) -> None:
        self.port = port
        self._videos = [feed for feed in port.feeds if isinstance(feed, VideoFeed)]
        gops = {
            feed.name: _work(port, feed, _frames(feed, streams)).sum(axis=1).reshape(-1, _GOPS)
            for feed in self._videos
        }
        self.twist: Twist = twist(port, gops)
        self._first_states = np.cumsum([0, *(len(feed.shares) for feed in port.feeds)])
        self.system = self._system()

    def _system(self) -> System:
        port, element, theta = self.port, self.port.element, self.twist.theta
        capacity, table = element.capacity(), np.zeros(len(port.feeds), compiled.FEED)
        laws: list[Law] = [port.service] if port.service else []
        rates, shown, senders = [], [np.empty(0, np.int64)], 0
        for feed, entry in zip(port.feeds, table, strict=True):
            copies = 1 if _pooled(feed) else feed.flow.count
            entry["first"], entry["last"], entry["mtu"] = senders, senders + copies, feed.mtu
            entry["worth"] = port.service.log_moment(theta / element.server_count()) if port.service else 0.0
            senders += copies
            if isinstance(feed, VideoFeed):
                stream, cycle = feed.stream, feed.stream.cycle
                entry["kind"], entry["gop"], entry["rows"] = compiled.VIDEO, len(cycle), _GOPS
                entry["header"], entry["payload"] = rtp.OVERHEAD, stream.packet_size - rtp.OVERHEAD
                entry["paced"], entry["period"], entry["places"] = (
                    stream.paced,
                    1 / stream.fps,
                    sum(map(len, shown)),
                )
                shown.append(_columns(feed))
                rates.append(np.zeros(len(feed.shares)))
                continue
            even = compiled.GAP_BEFORE if type(feed.flow.source) is Mmpp else compiled.GAP_AFTER
            entry["kind"], entry["in_bits"] = even if feed.even else compiled.POISSON, feed.in_bits
            entry["law"] = sum(len(law.values) for law in laws)
            entry["law_end"], entry["mean_size"] = entry["law"] + len(feed.sizes.values), _mean_size(feed)
            # A size that nothing depends on until it is sent is drawn then, so that clones do not share it.
            free = not (feed.even and feed.in_bits) and feed.sizes.values[-1] <= feed.mtu
            if (
                type(element) is Link
                and capacity.bytes == NEVER
                and free
                and entry["kind"] != compiled.GAP_BEFORE
            ):
                entry["unsized"], entry["worth"] = 1, port.work_law(feed).log_moment(theta)
            laws.append(feed.sizes)
            rates.append(feed.rates * feed.flow.count / copies)
        moves = block_diag(*(feed.moves for feed in port.feeds))
        running, servers = (
            moves.cumsum(axis=1),
            int(min(element.server_count(), capacity.count, capacity.bytes)),
        )
        first_rows = np.zeros(len(moves), np.int64)
        classes = np.concatenate([np.empty(0, np.int64), *(self._states(feed) for feed in self._videos)])
        first_rows[classes] = _GOPS * np.arange(len(classes))
        blank = np.zeros((len(classes) * _GOPS, max(map(len, shown))))
        return System(
            feeds=table,
            rates=np.concatenate(rates),
            worths=np.concatenate(list(self.twist.worths.values())),
            leaving=running[:, -1].copy(),
            onward=running / running[:, -1:].clip(1e-300),
            values=np.concatenate([np.empty(0), *(law.values for law in laws)]),
            tails=np.concatenate(
                [np.empty(0), *(np.append(law.chances[:0:-1].cumsum()[::-1], 0) for law in laws)]
            ),
            frames=blank,
            frame_worths=blank.copy(),
            classes=np.repeat(classes, _GOPS),
            first_rows=first_rows,
            shown=np.concatenate(shown),
            services=len(port.service.values) if port.service else 0,
            servers=servers,
            most_packets=float(capacity.count),
            most_bytes=float(capacity.bytes),
            cell_time=port.cell_time,
            byte_time=8 / (element.line_rate() or np.inf),
            overhead=float(getattr(element, "overhead", 0)),
            fill_scale=compiled.FILLS / self.twist.reach,
            theta=theta,
            step=self.twist.step,
            senders_at=HEADER + 2 * servers,
            waiting_at=HEADER + 2 * servers + FIELDS * senders,
        )

    def _states(self, feed: Feed) -> Ints:
        number = self.port.feeds.index(feed)
        return np.arange(self._first_states[number], self._first_states[number + 1])

    def draw_frames(self, streams: Streams) -> None:
        """Fill the system with fresh GOPs, and the worth of being at each place in them."""
        for feed in self._videos:
            frames, columns = _frames(feed, streams), _columns(feed)
            first = self.system.first_rows[self._states(feed)[0]]
            part = slice(first, first + len(frames)), slice(len(columns))
            gains = self.twist.theta * _work(self.port, feed, frames)[:, columns]
            gains -= self.twist.growths[feed.name] / feed.stream.fps
            later = np.repeat(self.twist.worths[feed.name], _GOPS)[:, None]
            self.system.frames[part] = frames
            self.system.frame_worths[part] = later + gains[:, ::-1].cumsum(axis=1)[:, ::-1]

    def start(self, rows: Floats, random: np.random.Generator) -> None:
        """Give each of `rows` an empty buffer, and senders in their steady state with the phases of a run."""
        system = self.system
        rows[:, : system.waiting_at] = 0.0
        for feed, entry in zip(self.port.feeds, system.feeds, strict=True):
            shape = len(rows), int(entry["last"] - entry["first"])
            senders, states = np.zeros((*shape, FIELDS)), self._states(feed)
            now, phases = random.choice(len(states), shape, p=feed.shares), random.random(shape)
            phase = getattr(feed.flow.source, "phase", None)
            fixed = [copy for copy in range(shape[1]) if not is_random(phase, copy)]
            start = feed.flow.start + (phase if isinstance(phase, float) else 0.0)
            if isinstance(feed, VideoFeed):
                length, fps = len(feed.stream.cycle), feed.stream.fps
                bounds = feed.moves.cumsum(axis=1)[:, :-1]
                following = (bounds[now] <= random.random((*shape, 1))).sum(axis=2)
                for field, classes in ((SIZE, now), (STATE, following)):
                    senders[..., field] = system.first_rows[states[classes]] + random.integers(
                        _GOPS, size=shape
                    )
                senders[..., PLACE] = random.integers(length, size=shape)
                # A copy whose phase is set opens with an I frame, and skips the B frames before it.
                slots, phases[:, fixed] = divmod(start * fps, 1)
                senders[:, fixed, PLACE] = (feed.stream.cycle.leading - slots) % length
                senders[..., DUE] = phases / fps
            else:
                senders[..., STATE], senders[..., DUE] = states[now], phases
                senders[..., SIZE] = random.choice(feed.sizes.values, shape, p=feed.sizes.chances)
                if feed.even and not isinstance(feed.flow.source, OnOff | Mmpp):
                    senders[:, fixed, DUE] = start * feed.rates[0] % 1
            at = system.senders_at + FIELDS * entry["first"]
            rows[:, at : at + senders[0].size] = senders.reshape(len(rows), -1)


def _pooled(feed: Feed) -> bool:
    """Poisson copies add up to one Poisson sender."""
    return isinstance(feed, PacketFeed) and not feed.even and len(feed.rates) == 1


def _mean_size(feed: PacketFeed) -> float:
    """Before rounding to bytes, which is what the source paces by."""
    return float(feed.flow.source.size.mean)  # type: ignore[attr-defined]


def _columns(feed: VideoFeed) -> Ints:
    cycle = feed.stream.cycle
    return np.asarray(cycle.shown + cycle.start - cycle.leading, np.int64)


def _frames(feed: VideoFeed, streams: Streams) -> Floats:
    """The frame sizes of some GOPs of each class, with a row for each GOP."""
    length, parts = len(feed.model.pattern), []
    for number, level in enumerate(feed.levels):
        steady = feed.model.model_copy(
            update={"series": Histogram.model_construct(levels=(level,), counts=(1,))}
        )
        parts.append(steady.frames(_GOPS * length, streams.child(feed.name, number)))
    scaled = np.asarray(np.concatenate(parts) * feed.stream.scale, float)
    return whole_bytes(scaled).reshape(-1, length).astype(float)


def _work(port: Port, feed: VideoFeed, frames: Floats) -> Floats:
    whole, rest = np.divmod(frames, feed.stream.packet_size - rtp.OVERHEAD)
    full = port.work(np.array(float(feed.stream.packet_size)))
    return np.asarray(whole * full + (rest > 0) * port.work(rest + rtp.OVERHEAD))
