"""Typed ports, and the delivery of a value from one to all that it leads to."""

import reprlib
from collections.abc import Iterator, Sequence
from functools import cache
from numbers import Integral, Real
from types import UnionType
from typing import Any, TypeAlias, Union, get_args, get_origin

from traffic.errors import InputError

Model: TypeAlias = Any
Node: TypeAlias = Any
"""A port's model, and an atomic model's state in its simulator. Both are defined on top of ports."""


class ModelError(InputError):
    """A model is wired wrongly, or breaks a rule of DEVS as it runs. The message names the model."""


@cache
def _classes(carries: Any) -> tuple[type, ...]:
    """What `isinstance` takes for a declared type; nothing if any value will do."""
    origin = get_origin(carries)
    if carries is object or carries is Any:
        return ()
    if origin is Union or origin is UnionType:
        choices = [_classes(choice) for choice in get_args(carries)]
        return sum(choices, ()) if all(choices) else ()
    if not isinstance(origin or carries, type):
        raise TypeError
    # NumPy's numbers count as numbers, and a whole number will do for a float.
    return {int: (int, Integral), float: (float, Real)}.get(carries, (origin or carries,))


class Port:
    """One end of a coupling. `carries` is the type of its values."""

    __slots__ = ("carries", "classes", "links", "model", "name")

    def __init__(self, model: Model, name: str, carries: Any) -> None:
        self.model, self.name, self.carries = model, name, carries
        self.links: dict[Port, None] = {}
        """The ports to which this one is coupled, in order."""
        try:
            self.classes = _classes(carries)
        except TypeError:
            raise ModelError(f"{self}: a port carries a type, such as int, and not {carries!r}") from None

    def __repr__(self) -> str:
        return f"{self.model.path}.{self.name}"

    @property
    def type_name(self) -> str:
        return self.carries.__name__ if isinstance(self.carries, type) else str(self.carries)

    def check(self, value: Any, source: "Port") -> None:
        """Refuse a `value` from `source` that this port does not carry."""
        if self.classes and not isinstance(value, self.classes):
            origin = "" if source is self else f" from {source}"
            raise ModelError(
                f"{self} carries {self.type_name}, but was given the {type(value).__name__} "
                f"{reprlib.repr(value)}{origin}; send that type, or declare the port with another"
            )


class InPort(Port):
    """During a transition, `values` is the bag that has arrived. The port is true if there is any, and iterates."""

    __slots__ = ("node", "values")
    node: Node

    def __init__(self, model: Model, name: str, carries: Any) -> None:
        Port.__init__(self, model, name, carries)
        self.values: Sequence[Any] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __len__(self) -> int:
        return len(self.values)


class OutPort(Port):
    """An atomic model sends on it, in its `output`."""

    __slots__ = ("checks", "exits", "node", "targets", "watched")

    def __init__(self, model: Model, name: str, carries: Any) -> None:
        Port.__init__(self, model, name, carries)
        self.node: Node | None = None
        self.targets: Sequence[Any] = ()
        """The atomic models' inputs that a value reaches."""
        self.checks: Sequence[Port] = ()
        """The ports on the way whose type this one's does not vouch for."""
        self.exits: Sequence[Port] = ()
        """The outermost model's outputs that a value reaches."""
        self.watched = False
        """Whether there are checks, exits or a trace."""

    def send(self, value: Any = None) -> None:
        """Add `value` to this step's output. All receivers get the same object, so none should change it."""
        node = self.node
        if node is None or node.step.sender is not node:
            raise ModelError(
                f"{self}: only {self.model.path}'s own output() may send on it; "
                "to answer at once, hold(0) in the transition and send in output()"
            )
        if self.classes and not isinstance(value, self.classes):
            self.check(value, self)
        if self.watched:
            node.step.watch(self, value)
        for port in self.targets:
            if port.values:
                port.values.append(value)
            else:
                port.values = [value]
                receiver = port.node
                if not receiver.influenced:
                    receiver.influenced = True
                    node.step.influenced.append(receiver)


def vouches(source: Port, target: Port) -> bool:
    """Whether every value that `source` carries suits `target`."""
    if not target.classes or source.classes is target.classes:
        return True
    return bool(source.classes) and all(_within(each, target.classes) for each in source.classes)


def compatible(source: Port, target: Port) -> bool:
    """Whether the two may be coupled. An untyped source may: its values are checked one by one."""
    return not source.classes or vouches(source, target)


def _within(kind: type, classes: tuple[type, ...]) -> bool:
    try:
        return issubclass(kind, classes)
    except TypeError:  # a protocol with data members
        return kind in classes


def follow(source: Port) -> tuple[list[Any], list[Port], list[Port]]:
    """Where couplings lead from `source`: its targets, checks and exits, as `OutPort` has them."""
    targets, checks, exits = [], [], []
    ahead = [source]
    for port in ahead:
        if port.classes and port.classes is not source.classes and not vouches(source, port):
            checks.append(port)
        if port.links:
            ahead += port.links
        elif type(port) is InPort:
            if port.model.is_atomic:
                targets.append(port)
        elif port.model.parent is None:
            exits.append(port)
    return targets, checks, exits
