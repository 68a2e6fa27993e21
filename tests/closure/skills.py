"""Small Skills, and their closures."""

from adapters.closure.disk import Disk
from adapters.closure.resolve import Resolution, World, resolve_closure
from adapters.closure.skill import Setup, find_skills, links_to
from closurebound.kernel.graph import NodeKind
from tests.closure.pythons import locators


def skill(name, text="", folder=None):
    head = f"---\nname: {name}\ndescription: A Skill.\n---\n"
    return {f"{folder or name}/SKILL.md": f"{head}{text}\n"}


def closure(folder, name=None, binds_caches=False, ops=None, workspace="", **setup):
    world = World(Disk(notify=False), binds_caches, str(workspace))
    try:
        found = [each for each in find_skills(world.disk, str(folder)) if name in (None, each.name)]
        links = links_to(world, found, Setup(ops=ops, **setup))
        return resolve_closure(Resolution(NodeKind.SKILL, "root", {}, links=links), world)
    finally:
        world.disk.close()


def unknown_names(found):
    return locators(found, "unknown")
