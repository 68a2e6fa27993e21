"""The programs that a repository can make git run: its hooks, and commands in its own config."""

import os
import re
from collections.abc import Iterable, Iterator

from adapters.effects.folder import entries
from adapters.effects.git.repository import Repository
from adapters.effects.path import file_state, follow, target
from closurebound.kernel.effect import Effect

#: The settings that hold a command, by what makes git run it.
READS_INDEX = (r"core\.fsmonitor",)
READS_FILES = (*READS_INDEX, r"filter\..*\.(clean|process)")
WRITES_FILES = (*READS_FILES, r"filter\..*\.smudge")
SHOWS_PATCH = (*WRITES_FILES, r"diff\.external", r"diff\..*\.(command|textconv)")
#: A partial clone fetches an object whenever one is missing.
_FETCHES = (
    r"core\.(sshcommand|gitproxy|askpass|alternaterefscommand)",
    r"remote\..*\.uploadpack",
    r"credential\.(.*\.)?helper",
)
_BOOLEAN = re.compile(r"true|false|yes|no|on|off|\d+", re.I)


def commands(repository: Repository, settings: Iterable[str]) -> Iterator[Effect]:
    """The target is the whole command: git hands it to a shell, so its first word says little."""
    own = [each for each in repository.settings if each.own]
    if any(each.name.endswith((".promisor", ".partialclone")) for each in own):
        settings = (*settings, *_FETCHES)
        yield from (
            _run(text) for each in own for text in (each.name, each.value) if "ext::" in text
        )
    for name, command in {each.name: each.value for each in own}.items():
        if any(re.fullmatch(each, name) for each in settings):
            switch = name == "core.fsmonitor" and _BOOLEAN.fullmatch(command)  # git's own monitor
            if command and not switch:
                yield _run(command)


def hooks(repository: Repository, *names: str) -> Iterator[Effect]:
    """Those of `names` that git would run."""
    yield from hooks_in(repository, [_hooks_folder(repository)], names)
    for name, event, _ in repository.settings:
        if name.startswith("hook.") and name.endswith(".event") and event in names:
            yield from commands(repository, [re.escape(name.removesuffix("event") + "command")])


def hooks_in(repository: Repository, folders: list[str], names: Iterable[str]) -> Iterator[Effect]:
    for folder in map(repository.configured_path, folders):
        for name in names:
            if os.access(f"{folder}/{name}", os.X_OK):
                state = file_state(follow(f"{folder}/{name}"), durable=True)
                yield _run(f"{follow(folder)}/{name}")._replace(pre_state_digest=state)


def hook_places(repository: Repository) -> Iterator[str]:
    """Where a new file, or a new mode, could make a hook."""
    for each in (repository, *repository.submodules):
        folder = each.configured_path(_hooks_folder(each))
        yield from [folder] * (folder != "/")
        yield from (f"{folder}/{entry.name}" for entry in entries(folder) if entry.link)


def _hooks_folder(repository: Repository) -> str:
    folder = repository.setting("core.hookspath")
    return f"{repository.common}/hooks" if folder is None else folder or "/"


def scanning(repository: Repository, settings: Iterable[str]) -> Iterator[Effect]:
    """For a command that looks at the work tree: it updates the index, and enters submodules."""
    for each in (repository, *repository.submodules):
        yield from commands(each, settings)
        yield from hooks(each, "post-index-change")


def _run(program: str) -> Effect:
    return Effect("process.run", target(program))
