"""Atomic and coupled models of Parallel DEVS (Chow and Zeigler, 1994)."""

from math import inf
from typing import Any, ClassVar, Protocol, TypeVar

from netsim.devs.ports import InPort, ModelError, OutPort, Port, compatible


class Simulating(Protocol):
    """What a model may ask of its `Simulator`."""

    env: Any

    @property
    def now(self) -> float: ...

    def remaining(self, model: Any) -> float: ...

    def inject(self, port: Any, value: Any) -> None: ...


_Part = TypeVar("_Part", bound="Model")


class Model:
    """What has a name and ports. The name is the class's unless you give one."""

    is_atomic: ClassVar[bool] = False

    def __init__(self, name: str | None = None) -> None:
        self.name = type(self).__name__ if name is None else name
        if not isinstance(self.name, str) or not self.name or "." in self.name:
            raise ModelError(f"{type(self).__name__}: a model's name is text without a dot, and not {name!r}")
        self.parent: Coupled | None = None
        self._devs_simulator: Simulating | None = None
        self.in_ports: dict[str, InPort] = {}
        self.out_ports: dict[str, OutPort] = {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.path}>"

    @property
    def path(self) -> str:
        """Its name after those of the coupled models around it, but for the outermost: "team.agent"."""
        names, model = [self.name], self.parent
        while model is not None and model.parent is not None:
            names.append(model.name)
            model = model.parent
        return ".".join(reversed(names))

    @property
    def simulator(self) -> Simulating:
        if self._devs_simulator is None:
            raise ModelError(f"{self.path} is in no simulator yet; give the outermost model to Simulator")
        return self._devs_simulator

    def in_port(self, name: str, carries: Any = object) -> InPort:
        """A new input, for values of the type `carries`."""
        self._admit_port(name)
        port = self.in_ports[name] = InPort(self, name, carries)
        return port

    def out_port(self, name: str, carries: Any = object) -> OutPort:
        """A new output, for values of the type `carries`."""
        self._admit_port(name)
        port = self.out_ports[name] = OutPort(self, name, carries)
        return port

    def _admit_port(self, name: str) -> None:
        self._require_changeable()
        if not isinstance(name, str) or not name:
            raise ModelError(f"{self.path}: give a port's name first, as text, and not {name!r}")
        if name in self.in_ports or name in self.out_ports:
            raise ModelError(f"{self.path} already has a port named {name!r}; choose another name")

    def _require_changeable(self) -> None:
        if not hasattr(self, "out_ports"):
            raise ModelError(f"{type(self).__name__}: call super().__init__(name) first in its __init__")
        if self._devs_simulator is not None:
            raise ModelError(
                f"{self.path} is already in a simulator; finish the wiring first, and build a new model for a new run"
            )


class Atomic(Model):
    """A state that changes at events. Override the transitions and `output` that you need.

    Set the time advance with `hold`, `passivate` and `resume`, or override `time_advance`. A model starts passive.
    """

    is_atomic = True
    phase: str = ""
    """A name for the state, which the trace records."""
    sigma: float = inf
    """What `time_advance` gives unless it is overridden."""

    def time_advance(self) -> float:
        """Seconds until the next internal event, or `math.inf`. It is asked at the start and after each transition."""
        return self.sigma

    def output(self) -> None:
        """Send on the ports, just before an internal or confluent transition."""

    def internal(self) -> None:
        """The time advance has run out. By default the model turns passive."""
        self.passivate()

    def external(self, elapsed: float) -> None:
        """Input has come, `elapsed` seconds after the last transition. By default it is ignored.

        The time advance then starts afresh, unless you `resume`.
        """
        self.resume()

    def confluent(self) -> None:
        """Input has come just as the time advance ran out."""
        self.internal()
        self.external(0.0)

    def hold(self, seconds: float, phase: str | None = None) -> None:
        """Have the next internal event in `seconds`."""
        self.sigma = seconds
        if phase is not None:
            self.phase = phase

    def passivate(self, phase: str | None = None) -> None:
        """Have no internal event until input comes."""
        self.sigma = inf
        if phase is not None:
            self.phase = phase

    def resume(self) -> None:
        """In `external`: leave the next internal event where it was."""
        self.sigma = self.remaining

    @property
    def now(self) -> float:
        """The time in seconds."""
        return self.simulator.now

    @property
    def remaining(self) -> float:
        """Seconds until the planned internal event; as a time advance, it hits the very same tick.

        In a confluent transition that event is now, so this is the time advance as `internal` has left it.
        """
        return self.simulator.remaining(self)


class Coupled(Model):
    """Models, atomic or coupled, and the couplings between their ports and its own."""

    def __init__(self, name: str | None = None) -> None:
        super().__init__(name)
        self.parts: dict[str, Model] = {}

    def add(self, part: _Part) -> _Part:
        """Take in `part`, and give it back."""
        self._require_changeable()
        if not isinstance(part, Model):
            raise ModelError(f"{self.path}: add an instance of Atomic or Coupled, and not {part!r}")
        part._require_changeable()
        if part.parent is not None:
            raise ModelError(f"{part.name} is already a part of {part.parent.path}; build another")
        if part.name in self.parts:
            raise ModelError(f"{self.path} already has a part named {part.name!r}; give each its own name")
        outer: Model | None = None if part.is_atomic else self
        while outer is not None:
            if outer is part:
                raise ModelError(f"{part.path} cannot be a part of itself")
            outer = outer.parent
        part.parent, self.parts[part.name] = self, part
        return part

    def connect(self, source: Port, target: Port) -> None:
        """Couple a part's output, or an input of this model, to a part's input, or an output of this model."""
        self._require_changeable()
        if fault := self._fault(source, target):
            raise ModelError(f"{self.path}: cannot connect {source!r} to {target!r}: {fault}")
        source.links[target] = None

    def _fault(self, source: Port, target: Port) -> str | None:
        for port in (source, target):
            if not isinstance(port, Port):
                return f"{port!r} is no port; give what in_port() or out_port() returned"
            if port.model is not self and port.model.parent is not self:
                cure = "add() it first" if port.model.parent is None else "go through its parent's ports"
                return f"{port.model.path} is not one of its parts; {cure}"
        if isinstance(source, InPort) != (source.model is self):
            return "a coupling starts at a part's output, or at the coupled model's own input"
        if isinstance(target, OutPort) != (target.model is self):
            return "a coupling ends at a part's input, or at the coupled model's own output"
        if source.model is target.model:
            return "DEVS couples no model to itself; put another model in between"
        if target in source.links:
            return "they are connected already"
        if not compatible(source, target):
            return f"the first carries {source.type_name} and the second {target.type_name}; make them agree"
        return None
