"""When the receiver's display draws a host's entities: one frame for each of the host's steps."""

import numpy as np

from netsim.entities.host import World
from predictors.motion.display import frame_offsets
from traffic.compiled import Floats, Ints
from traffic.sources.base import Emission


class FrameClock:
    """The instants of the frames. Times are the network's ticks from the flow's start."""

    def __init__(self, world: World, emission: Emission) -> None:
        self._world, self._horizon = world, emission.horizon
        self._phase = None if world.source.in_step else emission.random("display").random()
        # No link is instant, so in step a millionth of a step counts as no delay, as in `ticks_late`.
        self._grace = world.period // 10**6 if world.source.in_step else 0

    def _lags(self, steps: Ints) -> Ints:
        if self._phase is None:
            return np.zeros_like(steps)
        # The last step may be cut short, and what arrives after the end is not known.
        lengths = np.clip(self._horizon - self._world.times(steps), 0, self._world.period)
        return (frame_offsets(steps, self._phase) * lengths).astype(np.int64)

    def offsets(self, steps: Ints) -> Floats:
        """The fraction of a step by which each one's frame follows it."""
        return self._lags(steps) / self._world.period

    def frame_at(self, times: Ints | int) -> Ints:
        """The step of the first frame at or after each of `times`."""
        world, graced = self._world, np.asarray(times) - self._grace
        before = world.step_at(graced) - 1
        return before + (world.times(before) + self._lags(before) < graced)
