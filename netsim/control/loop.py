"""One control loop in a run: gauges, perhaps a forecaster, messages, and the knob. Its agent decides."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from netsim.control.actuators import actuator
from netsim.control.base import Controller, Observation
from netsim.control.sensors import Gauge
from netsim.control.signals import Signal
from netsim.engines.stepped import SteppedRun
from netsim.layout import Layout
from netsim.metrics.controls import Record
from netsim.records.order import BEFORE_ARRIVALS
from predictors.forecast.base import Forecaster
from traffic.compiled import Floats, Ints
from traffic.errors import InputError

_BEFORE_SENDERS = BEFORE_ARRIVALS - 2
AFTER_SENDERS = 2**79
"""The rank at which an agent is told. As any DEVS model, it acts after the packets of its tick."""


class _Outlook:
    """One signal's forecast for the next interval."""

    def __init__(self, controller: Controller, name: str, key: str, seed: int) -> None:
        self._controller, self._name, self._seed = controller, name, seed
        self._most = 1.0 if Signal.at(key).unit == "share" else math.inf
        self._history: list[float] = []
        self._fitted: Forecaster | None = None

    def after(self, value: float) -> float:
        forecaster = self._controller.forecaster
        if self._fitted:
            self._fitted.update(value)
        elif forecaster:
            self._history.append(value)
            if len(self._history) == self._controller.history:
                try:
                    self._fitted = forecaster.fitted(np.array(self._history), 1, self._seed)
                except InputError as error:
                    raise InputError(f"controllers.{self._name}.history: {error}") from error
        forecast = float(self._fitted.predict()) if self._fitted else value
        return min(max(forecast, 0.0), self._most) if math.isfinite(forecast) else value


class Loop:
    """Hands `agent` an observation at every interval, or when one arrives, and takes its `command`."""

    def __init__(
        self,
        run: SteppedRun,
        layout: Layout,
        name: str,
        gauges: Mapping[str, Gauge],
        edges: Ints,
        highest: float,
    ) -> None:
        self.agent: Callable[[Observation], Any] = lambda _: None
        self._controller = controller = layout.controllers[name]
        self.knob = layout.knobs[name]
        self.value = self.knob.nearest(controller.first(self.knob))
        """The value in force."""
        self._run, self._clock, self._layout, self._gauges = run, run.clock, layout, gauges
        self._interval = max(layout.timebase.ticks(controller.interval), 1)
        seed = int(layout.streams.child("controllers", name).generator("forecaster").integers(2**31))
        self._outlooks = [(key, _Outlook(controller, name, key, seed)) for key in controller.observes]
        self._record = Record(edges, ["value", *gauges])
        self._set_at = self._read_at = self._sent = self._heard = 0
        self._steady_until = self._interval + 1
        self._carried = controller.carries if controller.path else None
        if self._carried:
            (self._injector,) = run.injectors[name]
            self._injector.on_delivery = self._hear
        self._turn = actuator(run, layout, self.knob, highest, self._certain)
        self._turn(self.value)
        self._sleep()

    def command(self, value: float) -> None:
        """Set the knob, or send the command to. Before the run has begun, that takes no message."""
        value, now = self.knob.nearest(value), self._clock.now()
        if now:
            self._record.count("decisions", now)
        if now and self._carried == "commands":
            self._send(value)
        else:
            self._set(value)

    def close(self) -> Observation:
        """When the run is over: the last interval, which may be a short one."""
        self._record.held({"value": self.value}, self._set_at, self._layout.end)
        return self._observe(self._layout.end)

    def totals(self) -> dict[str, Floats]:
        return self._record.totals()

    def _certain(self) -> int:
        """While the newest message is on its way, or lost, the knob may change at any time."""
        return self._steady_until if self._heard == self._sent else 0

    def _sleep(self) -> None:
        if (tick := self._read_at + self._interval) < self._layout.end:
            self._clock.at(tick, _BEFORE_SENDERS, self._wake, tick)

    def _wake(self, now: int) -> None:
        self._run.report(now)
        self._clock.at(now, AFTER_SENDERS, self._present, self._observe(now))
        self._sleep()

    def _present(self, observation: Observation) -> None:
        self._steady_until = self._read_at + self._interval + 1
        if self._carried == "observations":
            self._send(observation)
        else:
            self.agent(observation)

    def _observe(self, now: int) -> Observation:
        measured = {key: float(gauge.read(now)) for key, gauge in self._gauges.items()}
        self._record.held(measured, self._read_at, now)
        self._read_at = now
        values = tuple(outlook.after(measured[key]) for key, outlook in self._outlooks)
        return Observation(now / self._layout.timebase.per_second, self.value, values, measured)

    def _send(self, content: float | Observation) -> None:
        self._sent += 1
        self._injector.send(self._controller.size, (self._sent, content))

    def _hear(self, message: tuple[int, float | Observation]) -> None:
        self._heard, content = message
        if isinstance(content, Observation):
            self.agent(content)
        else:
            self._set(content)

    def _set(self, value: float) -> None:
        if value != self.value:
            now = self._clock.now()
            self._record.held({"value": self.value}, self._set_at, now)
            if now:
                self._record.count("changes", now)
            self.value, self._set_at = value, now
            self._turn(value)
