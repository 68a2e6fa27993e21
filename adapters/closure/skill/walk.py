"""From Skills to nodes: finds every part first, so that each gets a name of its own.

No name tells where a Skill lies. A Skill has the name in its SKILL.md, and any other part the
path to it from the first Skill that reached it.
"""

import os
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from adapters.closure.disk import Disk
from adapters.closure.files import file_body
from adapters.closure.paths import within
from adapters.closure.resolve import MAX_NODES, Link, Reference, Resolution, Unknown, World
from adapters.closure.skill.contents import contents, is_prose
from adapters.closure.skill.layout import Found, boundary_of, entry_of, name_of
from adapters.closure.skill.part import Part, Setup, Step
from adapters.closure.skill.plugin import plugin_name
from adapters.errors import Unresolved
from closurebound.kernel.graph import EdgeKind, NodeKind

_Key = tuple[str, str]  # a part's kind and real path


@dataclass(frozen=True, eq=False)
class _Names:
    locators: Mapping[_Key, str]
    setup: Setup


@dataclass(frozen=True)
class _Named:
    part: Part
    names: _Names

    def resolve(self, world: World) -> Resolution:
        disk, found = world.disk, contents(world, self.part, self.names.setup)
        _, path = key = _key(disk, self.part)
        locator = self.names.locators[key]
        name = locator.partition(":")[2]
        links = [Link(step.kind, self._end(step, name), step.source) for step in found.steps]
        kind = NodeKind.INSTRUCTION if locator.startswith("instruction:") else NodeKind.FILE
        if self.part.kind == "skill":
            kind, entry = NodeKind.SKILL, entry_of(disk, path) or path
            body, title = file_body(world, entry, text=True), f"instruction:{name}/SKILL.md"
            text = Resolution(NodeKind.INSTRUCTION, title, body, place=entry)
            links.insert(0, Link(EdgeKind.CONTAINS, text, "SKILL.md"))
        return Resolution(
            kind,
            locator,
            found.body,
            links=(*links, *found.packages),
            warnings=found.warnings,
            place=path,
        )

    def _end(self, step: Step, name: str) -> Reference:
        if isinstance(step.to, Part):
            return _Named(step.to, self.names)
        if isinstance(step.to, Unknown):
            return replace(step.to, what=f"{step.to.what} in {name}")
        if isinstance(step.to, Resolution):  # its ceiling
            return replace(step.to, locator=f"{step.to.locator}:{name}")
        return step.to


def links_to(world: World, skills: Iterable[Found], setup: Setup) -> tuple[Link, ...]:
    """From a task to these Skills, and so to all that they reach."""
    disk, roots = world.disk, sorted(skills, key=lambda each: (each.name, each.relative))
    wanted: dict[_Key, tuple[str, str]] = {}  # a locator, and what would tell it from another
    owners: dict[Part, str] = {}
    for each in roots:
        root = Part("skill", each.path)
        owners[root] = disk.real(each.path)
        wanted.setdefault(_key(disk, root), (f"skill:{each.name}", each.relative))
    named, queue = list(owners), deque(owners)
    while queue:
        parent = queue.popleft()
        for step in contents(world, parent, setup).steps:
            if isinstance(part := step.to, Part) and part not in owners:
                key, owner = _key(disk, part), owners[parent]
                owners[part] = key[1] if part.kind == "skill" else owner
                wanted.setdefault(key, _wanted(disk, key, step, owner))
                queue.append(part)
        if len(owners) > MAX_NODES:
            raise Unresolved(
                f"the Skills reach more than {MAX_NODES:,} others and files, as at {parent.path}. "
                "Split the task into smaller ones."
            )
    locators = _distinct(wanted)
    # While no name changes, these stay the references that the disk has results for.
    names = disk.memo((_Names, frozenset(locators.items()), setup), lambda: _Names(locators, setup))
    return tuple(Link(EdgeKind.LOADS, _Named(part, names), "skills") for part in named)


def _key(disk: Disk, part: Part) -> _Key:
    return part.kind, disk.real(part.path) if part.kind == "skill" else part.path


def _wanted(disk: Disk, key: _Key, step: Step, owner: str) -> tuple[str, str]:
    kind, path = key
    near = within(path, boundary_of(disk, owner))
    relative = os.path.relpath(path, owner) if near else step.written
    if kind == "skill":
        return f"skill:{name_of(disk, path)}", relative
    if kind == "plugin":
        return f"plugin:{plugin_name(disk, path)}", name_of(disk, owner)
    scheme = "instruction" if kind == "path" and is_prose(path) else "file"
    return f"{scheme}:{relative}", name_of(disk, owner)


def _distinct(wanted: Mapping[_Key, tuple[str, str]]) -> dict[_Key, str]:
    """Equal nodes would be one, and then hide which of them leads where."""
    claims, taken, locators = Counter(locator for locator, _ in wanted.values()), set(), {}
    for key, (locator, hint) in wanted.items():
        base = chosen = locator if claims[locator] == 1 else f"{locator}@{hint}"
        number = 1
        while chosen in taken:
            chosen = f"{base}#{(number := number + 1)}"
        taken.add(chosen)
        locators[key] = chosen
    return locators
