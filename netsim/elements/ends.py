"""The keys by which a line joins two nodes, and the second direction of a duplex one."""

from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_serializer,
    model_validator,
)

from netsim.elements.base import Compiled
from traffic.errors import InputError
from traffic.kinds import Described, Integer, KeyProblem, as_table

_SHARED = ("kind", "from", "to", "from_node", "to_node", "duplex", "reverse")


def _node(name: Any) -> Any:
    name = str(name) if type(name) is int else name
    if isinstance(name, str) and (not name.strip() or not name.isprintable() or len(name) > 100):
        raise InputError(f"{name!r} cannot name a node; use 1 to 100 printable characters")
    return name


Node = Annotated[str, BeforeValidator(_node), Described("node")]


def check_ends(start: str | None, end: str | None) -> None:
    """Raise a KeyProblem unless `from` and `to` are two nodes, or both absent."""
    if (start is None) != (end is None):
        given, missing = ("from", "to") if end is None else ("to", "from")
        raise KeyProblem(given, f'needs the node at the other end too; add {missing} = "NODE"')
    if start is not None and start == end:
        raise KeyProblem("to", f"is {end!r}, the same node as `from`; name another")


class Joining(Compiled):
    """An element that may lead from one node to another."""

    from_node: Node | None = Field(None, alias="from")
    """The node at which it begins. Naming a node creates it."""
    to_node: Node | None = Field(None, alias="to")
    """The node at which it ends."""
    duplex: bool = False
    """Whether there is a second direction: an element of its own, named NAME.reverse."""
    reverse: Annotated[dict[str, Any] | None, Described("table of keys")] = None
    """The keys in which the second direction differs, as in { rate = "1 Mbps" }."""
    cost: Integer = Field(1, ge=1, le=10**9)
    """What it adds to the length of a route."""

    def turned(self) -> Self:
        """The second direction."""
        ends = {"from_node": self.to_node, "to_node": self.from_node, "duplex": False, "reverse": None}
        return self.model_copy(update={**(self.reverse or {}), **ends})

    @model_validator(mode="after")
    def _joins(self, info: ValidationInfo) -> Self:
        check_ends(self.from_node, self.to_node)
        if self.reverse is not None and not self.duplex:
            raise KeyProblem("reverse", "there is no second direction; add duplex = true, or remove this")
        if self.reverse:
            self.__dict__["reverse"] = self._checked(self.reverse, info.context)
        return self

    def _checked(self, changes: dict[str, Any], context: Any) -> dict[str, Any]:
        """`changes` as the fields hold them, so that units are read and files are found once."""
        for key in (key for key in changes if key in _SHARED):
            raise KeyProblem(("reverse", key), "follows from the first direction; remove it")
        names = {field.alias or name: name for name, field in type(self).model_fields.items()}
        changes = {names.get(key, key): value for key, value in changes.items()}
        kept = {name: getattr(self, name) for name in self.model_fields_set.difference(_SHARED)}
        try:
            other = self.model_validate({**kept, **changes}, context=context)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault.get("ctx", {}).get("error")
            keys = (*map(str, fault["loc"][:1]), *getattr(cause, "keys", ()))
            problem = str(cause or fault["msg"].replace("Input should", "must"))
            raise KeyProblem(("reverse", *keys), problem) from None
        return {name: getattr(other, name) for name in changes}

    @field_serializer("reverse")
    def _plain_reverse(self, changes: dict[str, Any] | None) -> dict[str, Any] | None:
        if not changes:
            return changes
        table, fields = as_table(self.turned()), type(self).model_fields
        return {key: table.get(key) for key in (fields[name].alias or name for name in changes)}
