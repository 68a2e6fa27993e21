"""The Skills that clients load, and which of them a task could be approved with."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from adapters.clients.known import Client, located
from adapters.closure.coverage import contract_ceilings
from adapters.closure.disk import Disk
from adapters.closure.paths import within
from adapters.closure.resolve import Resolution, World, resolve_closure
from adapters.closure.skill import Found, Setup, find_skills, links_to
from adapters.errors import Problem
from closurebound.kernel.graph import NodeKind
from closurebound.kernel.profile import flaws
from gateway.setup.site import Site
from gateway.skills import pin_skills, pinned_python
from gateway.workspace.profiles import PROFILES
from gateway.workspace.settings import Settings


class Shelf(NamedTuple):
    """A folder of Skills."""

    path: Path
    usable: list[str]
    #: Why each of the others would stop every approval.
    broken: dict[str, str]


def shelves(
    site: Site, clients: Iterable[Client], settings: Settings, offered: Iterable[str]
) -> Iterator[Shelf]:
    """Those that hold a Skill, and are neither listed nor `offered` before."""
    seen = [os.path.realpath(each) for each in (*settings.skills, *offered)]
    with closing(Disk(notify=False)) as disk:
        for path in (located(each, site.project) for client in clients for each in client.skills):
            real = os.path.realpath(path)
            if os.path.isdir(real) and not any(within(real, each) for each in seen):
                seen.append(real)
                shelf = _examined(
                    site, path, World(disk, workspace=str(site.layout.home)), settings
                )
                yield from [shelf] * bool(shelf.usable or shelf.broken)


def places(settings: Settings) -> list[str]:
    """Where the listed Skills really lie, since one may be a link out of its folder."""
    folders = [each for each in settings.skills if os.path.isdir(each)]
    with closing(Disk(notify=False)) as disk:
        real = [disk.real(each.path) for folder in folders for each in find_skills(disk, folder)]
    tops = list(map(os.path.realpath, folders))
    return folders + [each for each in real if not any(within(each, top) for top in tops)]


def _examined(site: Site, path: Path, world: World, settings: Settings) -> Shelf:
    pins = pin_skills(None, update=True, project=str(site.project))
    setup = Setup(pinned_python(pins), settings.ops, pins.home)

    def fault(skills: Iterable[Found]) -> str | None:
        try:
            root = Resolution(NodeKind.SKILL, "init", {}, links=links_to(world, skills, setup))
            closure = resolve_closure(root, world)
            contract_ceilings(closure)
        except Problem as problem:
            return str(problem)
        return next((f"{each}." for each in flaws(closure.graph, PROFILES["standard"], True)), None)

    try:
        found = find_skills(world.disk, str(path))
    except Problem as problem:
        return Shelf(path, [], {str(path): str(problem)})
    faults = {each.path: fault([each]) for each in found} if found and fault(found) else {}
    broken = {skill: why for skill, why in faults.items() if why}
    usable = [each.path for each in found if not any(within(bad, each.path) for bad in broken)]
    return Shelf(path, usable, broken)
