"""Closed-form paths, on which a predictor's error can be worked out by hand."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from traffic.compiled import Array
from traffic.kinds import PositiveDuration
from traffic.motion.base import Motion, Movement, Poses, PositiveLength, shares
from traffic.motion.speeds import Speed
from traffic.streams import Streams


class Line(Motion):
    """Straight on for ever at one speed, each entity from its own place and in its own direction."""

    kind: ClassVar[str] = "line"
    speed: Speed = 10.0
    """The speed."""
    area: PositiveLength = 1000.0
    """The side of the square in which the entities start."""

    def sides(self) -> tuple[float, ...]:
        return self.area, self.area

    def start(self, entities: int, tick_seconds: float, streams: Streams) -> Movement:
        draws = shares(entities, 3, streams)
        origins, angles = self.area * draws[:, :2], 2 * np.pi * draws[:, 2]
        steps = self.speed * tick_seconds * np.column_stack((np.cos(angles), np.sin(angles)))
        return Movement(lambda ticks: Poses(origins + ticks[:, None, None] * steps), continuous=True)


class Circle(Motion):
    """Round a circle about the origin at one speed, facing forwards, each entity from its own angle."""

    kind: ClassVar[str] = "circle"
    radius: PositiveLength = 100.0
    """The radius."""
    speed: Speed = 10.0
    """The speed."""

    @property
    def oriented(self) -> bool:
        return True

    def sides(self) -> tuple[float, ...]:
        return 2 * self.radius, 2 * self.radius

    def start(self, entities: int, tick_seconds: float, streams: Streams) -> Movement:
        phases = 2 * np.pi * shares(entities, 1, streams)[:, 0]

        def at(ticks: Array) -> Poses:
            angles = phases + ticks[:, None] * (tick_seconds * self.speed / self.radius)
            orientations = np.zeros((*angles.shape, 3))
            orientations[..., 0] = (angles + 1.5 * np.pi) % (2 * np.pi) - np.pi
            return Poses(self.radius * np.stack((np.cos(angles), np.sin(angles)), axis=-1), orientations)

        return Movement(at, continuous=True)


class Lissajous(Motion):
    """A sine wave along each axis, each entity with its own phases."""

    kind: ClassVar[str] = "lissajous"
    amplitude: PositiveLength = 100.0
    """How far it swings either way."""
    periods: Annotated[list[PositiveDuration], Field(min_length=1, max_length=3)] = [30.0, 20.0]  # noqa: RUF012
    """The period along each of one to three axes."""

    def sides(self) -> tuple[float, ...]:
        return (2 * self.amplitude,) * len(self.periods)

    def start(self, entities: int, tick_seconds: float, streams: Streams) -> Movement:
        phases = 2 * np.pi * shares(entities, self.dimensions, streams)
        steps = 2 * np.pi * tick_seconds / np.array(self.periods)

        def at(ticks: Array) -> Poses:
            return Poses(self.amplitude * np.sin(phases + ticks[:, None, None] * steps))

        return Movement(at, continuous=True)
