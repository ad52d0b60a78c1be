"""The source whose rate follows a chaotic system."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from traffic import chaos
from traffic.compiled import Floats
from traffic.kinds import Integer, KeyProblem
from traffic.sources.base import Emission
from traffic.sources.series import Interval, RateSeries
from traffic.sources.traits import Traits

_OWNERS = {"tau": "mackey-glass", "growth": "logistic", "hurst": "intermittency"}


class Chaotic(RateSeries):
    """A rate in proportion to a chaotic orbit: irregular, yet predictable a few intervals ahead."""

    kind: ClassVar[str] = "chaotic"
    model: Literal["mackey-glass", "logistic", "intermittency"] = "mackey-glass"
    """The system. The intermittency map is on for half the time, at twice the mean rate."""
    interval: Interval = 0.1
    """How long each rate holds: one step of a map, or one unit of the equation's time."""
    tau: Annotated[Integer, Field(ge=5, le=1000)] | None = None
    """Mackey-Glass's delay, in intervals; 17 if left out. Below 17 the orbit is periodic."""
    growth: Annotated[float, Field(ge=3.57, le=4, strict=True)] | None = None
    """The logistic map's factor; 4 if left out."""
    hurst: Annotated[float, Field(ge=0.5, le=0.95, strict=True)] | None = None
    """The intermittency map's Hurst parameter at long time scales; 0.8 if left out."""
    start: Annotated[float, Field(ge=1e-6, le=10, strict=True)] | None = None
    """The first copy's first value. By default each copy starts at a random point of the attractor."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, owner in _OWNERS.items():
            if getattr(self, key) is not None and self.model != owner:
                raise KeyProblem(key, f'is for model = "{owner}"; set that, or remove {key}')
        if self.model != "mackey-glass" and (self.start or 0) >= 1:
            raise KeyProblem("start", "must be below 1, because the map takes values between 0 and 1")
        if self.model == "intermittency" and self.start == 0.5:
            raise KeyProblem("start", "0.5 leads straight to a fixed point; choose another value")
        return self

    def time_step(self) -> float:
        return self.interval

    def _traits(self, copies: int) -> Traits:
        if self.model == "intermittency":
            return Traits(burst=4 * self.interval, long_memory=True)
        # Mackey-Glass swings once in about three delays, and below 4 the logistic map alternates between bands.
        steps = (self.tau or 17) if self.model == "mackey-glass" else 1
        swings = self.model == "mackey-glass" or (self.growth or 4) < 4
        return Traits(burst=steps * self.interval, period=3 * steps * self.interval * swings)

    def levels(self, count: int, emission: Emission) -> Iterator[Floats]:
        random, start = emission.random("orbit"), None if emission.copy else self.start
        if self.model == "mackey-glass":
            orbit = chaos.mackey_glass(start or random.uniform(0.5, 1.3), self.tau or 17)
            mean = _mackey_glass_mean(self.tau or 17)
        elif self.model == "logistic":
            orbit = chaos.logistic(start or random.uniform(0.01, 0.99), self.growth or 4, random)
            mean = _logistic_mean(self.growth or 4)
        else:
            # In the steady state the orbit is mostly close to an end, and running in would take for ever.
            hurst = self.hurst or 0.8
            distance = max(random.random() ** ((3 - 2 * hurst) / (2 - 2 * hurst)) / 2, 1e-15)
            orbit = chaos.intermittency(start or abs(int(random.integers(2)) - distance), hurst, random)
            mean = 0.5
        if start is None:
            next(orbit)
            yield next(orbit)[random.integers(chaos.CHUNK) :] / mean
        yield from (part / mean for part in orbit)


def _mean(orbit: Iterator[Floats]) -> float:
    return float(np.mean([part.mean() for part in islice(orbit, 2, 130)]))


@lru_cache(maxsize=32)
def _mackey_glass_mean(tau: int) -> float:
    return _mean(chaos.mackey_glass(tau=tau))


@lru_cache(maxsize=32)
def _logistic_mean(growth: float) -> float:
    return 0.5 if growth == 4 else _mean(chaos.logistic(0.3, growth, np.random.default_rng(0)))
