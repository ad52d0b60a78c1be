"""A run with controllers, left to themselves or with one of them stepped from outside."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from netsim.control.agent import ControlAgent
from netsim.control.base import Observation
from netsim.control.knobs import Knob
from netsim.control.loop import AFTER_SENDERS, Loop
from netsim.control.sensors import Gauge, Sensors
from netsim.control.signals import Signal
from netsim.devs.simulator import Simulator
from netsim.engines.groups import obstacle
from netsim.engines.simpy import SimpyRun
from netsim.engines.stepped import CoreRun
from netsim.layout import Layout
from netsim.metrics.meter import BINS, Meter, Tally
from netsim.records.order import BEFORE_ARRIVALS
from netsim.records.visits import Observer
from traffic.errors import InputError, suggest


class _Loops:
    """A run and its control loops. All but the one that is `stepped` follow their own rules."""

    def __init__(
        self,
        layout: Layout,
        engine: str,
        observers: Sequence[Observer],
        window: int | None,
        bins: int,
        stepped: str | None = None,
        measures: Sequence[str] = (),
    ) -> None:
        self._layout, self._meter = layout, Meter(layout, bins)
        signals = {
            name: {
                key: Signal.at(key)
                for key in (*controller.measures(), *(measures if name == stepped else ()))
            }
            for name, controller in layout.controllers.items()
        }
        sensors = Sensors(layout, (signal for own in signals.values() for signal in own.values()))
        paced = [knob.target for knob in layout.knobs.values() if knob.kind != "buffer"]
        self.run = run = (SimpyRun if engine == "simpy" else CoreRun)(
            layout, [self._meter, sensors, *observers], window, paced
        )
        self.loops: dict[str, Loop] = {}
        for name, controller in layout.controllers.items():
            gauges = {
                key: Gauge(signal, layout, sensors, run, self._meter.monitors)
                for key, signal in signals[name].items()
            }
            knob = layout.knobs[name]
            highest = knob.high if name == stepped else controller.highest(knob)
            self.loops[name] = loop = Loop(run, layout, name, gauges, self._meter.edges, highest)
            if name != stepped:
                self._engage(name, loop)

    def _engage(self, name: str, loop: Loop) -> None:
        rule = self._layout.controllers[name].start(
            loop.knob, self._layout.streams.child("controllers", name)
        )
        agent = ControlAgent(name, rule)
        simulator = Simulator(self.run.env, agent)
        simulator.listen(agent.commands, loop.command)
        loop.agent = partial(simulator.inject, agent.observations)

    def finish(self) -> dict[str, Observation]:
        """Run to the end, and give each loop's last observation."""
        self.run.advance(self._layout.end)
        return {name: loop.close() for name, loop in self.loops.items()}

    def tally(self) -> Tally:
        return replace(
            self._meter.tally(), controlled={name: loop.totals() for name, loop in self.loops.items()}
        )


def run_controlled(
    layout: Layout, engine: str, observers: Sequence[Observer], window: int | None, bins: int
) -> Tally:
    """Run `layout` once, with each controller following its own rule."""
    loops = _Loops(layout, engine, observers, window, bins)
    loops.finish()
    return loops.tally()


class ControlledRun:
    """A run in which you take the place of one controller's rule, an interval at a time.

    `controller` names it, if there are several. `measures` adds signals to each observation's `measured`.
    """

    def __init__(
        self,
        layout: Layout,
        controller: str | None = None,
        measures: Sequence[str] = (),
        observers: Sequence[Observer] = (),
        bins: int = BINS,
    ) -> None:
        names = list(layout.controllers)
        if not names:
            raise InputError(
                "the scenario has no controller; add one, under a header such as [controllers.pace]"
            )
        if controller is None and len(names) > 1:
            raise InputError(f"say which controller to step: {', '.join(names)}")
        self.name = names[0] if controller is None else controller
        if self.name not in names:
            raise InputError(f"there is no controller {controller!r}; {suggest(self.name, names)}")
        for key in measures:
            Signal.at(key).check({place.name: place.element for place in layout.places}, layout.flows)
        self.knob: Knob = layout.knobs[self.name]
        self.done = False
        """Whether the run has reached its end."""
        engine = "simpy" if layout.shared(obstacle) else "array"
        self._loops = _Loops(layout, engine, observers, None, bins, self.name, measures)
        self._loop = self._loops.loops[self.name]
        self._inbox: list[Observation | None] = []
        clock = self._loops.run.clock
        self._loop.agent = lambda seen: clock.at(clock.now(), AFTER_SENDERS, self._inbox.append, seen)
        clock.at(layout.end, BEFORE_ARRIVALS - 1, self._inbox.append, None)
        self._tally: Tally | None = None

    @property
    def value(self) -> float:
        """The knob's value in force."""
        return self._loop.value

    def step(self, value: float | None = None) -> Observation:
        """Command `value`, or nothing, and run until the next observation reaches the controller.

        A rule first decides after one interval; to act as one does, begin with `step()`.
        """
        if self.done:
            raise InputError("the run is over; start a new one")
        if value is not None:
            self._loop.command(value)
        inbox, step = self._inbox, self._loops.run.step
        while not inbox:
            step()
        if (observation := inbox.pop()) is None:
            self.done = True
            return self._loops.finish()[self.name]
        return observation

    def tally(self) -> Tally:
        """The run's totals. If it is not over, it goes on to its end with no further command."""
        while not self.done:
            self.step()
        self._tally = self._tally or self._loops.tally()
        return self._tally
