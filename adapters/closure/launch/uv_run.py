"""The environment in which `uv run` would start its command."""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

from adapters.closure.disk import Disk
from adapters.closure.launch.flags import UnknownFlag, names, take
from adapters.closure.launch.floating import UV_SWITCHES, UV_VALUED, Request, uv_request
from adapters.closure.launch.scripts import text_of
from adapters.closure.launch.spec import ServerSpec
from adapters.closure.paths import ancestors

_SWITCHES = UV_SWITCHES | names(
    "-m --module -s --script --no-project --frozen --locked --no-sync --no-dev --all-extras "
    "--all-groups --all-packages --exact"
)
_VALUED = UV_VALUED | names("--project --extra --group --package")
_ADDS = names("-w --with --with-requirements --isolated")
_MAX_SCRIPT = 1 << 20  # bytes that are searched for a script's own dependencies


class Run(NamedTuple):
    environment: Request | str  # one to install, or the folder of a project's own
    words: list[str]
    cwd: str


def read(
    spec: ServerSpec, disk: Disk, words: list[str], env: Mapping[str, str], cwd: str
) -> Run | None:
    """None for another subcommand, and wherever uv would choose or combine environments."""
    try:
        before, words = take(words, _SWITCHES, _VALUED)
        after, command = take(words[1:], _SWITCHES, _VALUED)
    except UnknownFlag:
        return None
    if words[:1] != ["run"] or not command or "://" in command[0]:
        return None
    flags, given = before + after, dict(before + after)
    cwd = os.path.abspath(os.path.join(cwd, given.get("--directory", "")))
    if given.keys() & {"-m", "--module"}:
        command = ["python", "-m", *command]
    elif given.keys() & {"-s", "--script"} or command[0].endswith(".py"):
        script, command = os.path.abspath(os.path.join(cwd, command[0])), ["python", *command]
        text = text_of(disk.read(script, _MAX_SCRIPT)) if disk.kind(script) == "file" else ""
        if "# /// script\n" in text:
            request = _inline(text, flags, cwd)
            return Run(request, command, cwd) if request else None
    start = os.path.abspath(os.path.join(cwd, given.get("--project", "")))
    above = list(ancestors(start))
    projects = [each for each in above if disk.kind(f"{each}/pyproject.toml") == "file"]
    if "--no-project" in given or not projects:
        plain = not any(disk.kind(os.path.join(each, ".venv")) == "folder" for each in above)
        wanted = plain and given.keys() & _ADDS
        return Run(uv_request(flags, [], cwd), command, cwd) if wanted else None
    if given.keys() & _ADDS:
        return None
    # A member of a uv workspace shares the environment beside the lock file.
    project = next(
        (each for each in projects if disk.kind(f"{each}/uv.lock") == "file"), projects[0]
    )
    folder = os.path.abspath(os.path.join(project, env.get("UV_PROJECT_ENVIRONMENT", ".venv")))
    if disk.kind(os.path.join(folder, "bin/python")) != "file":
        raise spec.problem(f"{folder} holds no environment yet. Run `uv sync` in {project}.")
    return Run(folder, command, cwd)


def _inline(text: str, flags: list[tuple[str, str]], cwd: str) -> Request | None:
    """What a script's PEP 723 block asks for, unless it also names sources of its own."""
    from adapters.closure.python.requirements import script_requirements

    try:
        packages = script_requirements(text)
    except ValueError:
        return None
    python = re.findall(r"""(?m)^# requires-python *= *["'](.+)["']""", text)[:1]
    flags = [*(("-p", each) for each in python), *flags]
    return None if "[tool.uv" in text else uv_request(flags, packages, cwd)
