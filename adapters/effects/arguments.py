"""A call's arguments, addressed by name or by JSON pointer."""

from collections.abc import Iterable
from typing import TypeAlias

from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json

Pointer = tuple[str, ...]
#: The pointers that a contract reads, as a tree. None stands for a whole value.
Coverage: TypeAlias = "dict[str, Coverage] | None"
ABSENT = object()


def pointer(written: str) -> Pointer:
    """A name, or an RFC 6901 pointer in which `*` stands for each member of a list."""
    if not written.startswith("/"):
        return (written,)
    return tuple(step.replace("~1", "/").replace("~0", "~") for step in written[1:].split("/"))


def look_up(arguments: Json, path: Pointer, index: int = 0) -> Json:
    value = arguments
    for step in path:
        if isinstance(value, list) and (step == "*" or step.isdecimal()):
            position = index if step == "*" else int(step)
            value = value[position] if position < len(value) else ABSENT
        elif isinstance(value, dict) and step != "*":
            value = value.get(step, ABSENT)
        else:
            return ABSENT
    return value


def coverage(pointers: Iterable[Pointer]) -> Coverage:
    paths = list(pointers)
    if () in paths:
        return None
    return {p[0]: coverage(q[1:] for q in paths if q[0] == p[0]) for p in paths}


def account_for(value: Json, covered: Coverage, at: str = "") -> None:
    """Raises Unreadable for any part of `value` that the contract does not read."""
    if covered is None or value is None:
        return
    if isinstance(value, list) and all(step == "*" or step.isdecimal() for step in covered):
        members = [(str(i), "*" if "*" in covered else str(i), m) for i, m in enumerate(value)]
    elif isinstance(value, dict) and "*" not in covered:
        members = [(name, name, member) for name, member in value.items()]
    else:
        raise Unreadable(f"argument '{at[1:]}' does not have the shape that the contract reads")
    for name, step, member in members:
        if step not in covered:
            raise Unreadable(f"the contract does not account for argument '{f'{at}/{name}'[1:]}'")
        account_for(member, covered[step], f"{at}/{name}")
