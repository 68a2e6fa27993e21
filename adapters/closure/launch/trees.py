"""Installing one exact tree for a floating request. Only `approve` does this."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from adapters.closure.disk import Disk
from adapters.closure.launch.floating import Request
from adapters.closure.launch.spec import ServerSpec
from adapters.closure.launch.values import LOADS_CODE
from adapters.closure.paths import ancestors
from adapters.closure.redaction import redact_words
from adapters.text import visible
from closurebound.kernel.canonical import digest

_PATIENCE = 900  # seconds for one run of an installer


def is_whole(disk: Disk, request: Request, tree: str) -> bool:
    """An environment is also lost when the Python that it was made from is removed."""
    mark = "node_modules" if request.installer == "npm" else "bin/python"
    return disk.kind(os.path.join(tree, mark)) != "absent"


def install(
    spec: ServerSpec, request: Request, tool: str, env: Mapping[str, str], cwd: str, keep: set[str]
) -> str:
    """Returns the new tree's name, which follows from its bytes. Removes those not in `keep`."""
    trees = Path(spec.state("trees"))
    trees.mkdir(parents=True, exist_ok=True)
    wanted = " ".join(redact_words(request.packages)) or "Python"
    print(visible(f"Installing {wanted} for server {spec.name} ..."), file=sys.stderr, flush=True)
    # The server's own settings may name a registry, but none of its code may run yet.
    env = os.environ | {name: env[name] for name, _ in spec.env if not LOADS_CODE.fullmatch(name)}
    with open(trees / ".lock", "wb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        fresh = Path(tempfile.mkdtemp(dir=trees, prefix="new-"))
        try:
            if request.installer == "npm":
                _npm(spec, request, tool, env, cwd, fresh)
            else:
                _uv(spec, request, tool, env, fresh)
            name = _name(fresh)
            if (trees / name).exists() and _name(trees / name) != name:
                (trees / name).rename(tempfile.mkdtemp(dir=trees, prefix="altered-"))
            if not (trees / name).exists():
                fresh.rename(trees / name)
        finally:
            shutil.rmtree(fresh, ignore_errors=True)
        for each in trees.iterdir():
            if each.name not in (name, *keep) and each.is_dir():
                shutil.rmtree(each, ignore_errors=True)
    return name


def _name(tree: Path) -> str:
    disk = Disk(notify=False)
    try:
        files = sorted(map(ascii, disk.tree(str(tree)).items()))
    finally:
        disk.close()
    return digest("CB:tree:v1", files)[:16]


def _npm(
    spec: ServerSpec, request: Request, npm: str, env: dict[str, str], cwd: str, tree: Path
) -> None:
    (tree / "package.json").write_text(json.dumps({"name": "server", "private": True}))
    # npx reads the .npmrc of the project that it is started in.
    above = map(Path, ancestors(cwd))
    project = next((each for each in above if (each / "package.json").exists()), Path(cwd))
    if (project / ".npmrc").exists():
        (tree / ".npmrc").symlink_to(project / ".npmrc")
    fixed = "--ignore-scripts --no-audit --no-fund --no-update-notifier --no-global --no-dry-run "
    fixed += "--save --package-lock --bin-links --install-strategy=hoisted --loglevel=error"
    fresh = [] if "--offline" in request.options else ["--prefer-online"]
    words = [*fixed.split(), *fresh, f"--prefix={tree}", *request.options, "--", *request.packages]
    # As a variable, it also reaches the npm that is started to pack a git dependency.
    env |= {"npm_config_ignore_scripts": "true"}
    env["PATH"] = os.pathsep.join([env.get("PATH", os.defpath), os.path.dirname(npm)])
    _run(spec, [npm, "install", *words], env, str(tree))
    (tree / ".npmrc").unlink(missing_ok=True)


def _uv(spec: ServerSpec, request: Request, uv: str, env: dict[str, str], tree: Path) -> None:
    python = [f"--python={request.python}"] if request.python else []
    offline = [each for each in request.options if each == "--offline"]
    # From the root folder, as uvx ignores the settings of the project that it is started in.
    making = ["--quiet", "--relocatable", "--no-project", *offline, *python, str(tree)]
    _run(spec, [uv, "venv", *making], env, os.sep)
    if request.packages or any(each.startswith("--requirements") for each in request.options):
        # Hard links would share the files with uv's cache, and building runs a package's code.
        fixed = ["--quiet", "--link-mode=copy", "--no-build", "--no-compile-bytecode"]
        fresh = [] if offline or env.get("UV_OFFLINE") else ["--refresh"]
        words = [*fixed, *fresh, f"--python={tree}/bin/python", *request.options]
        _run(spec, [uv, "pip", "install", *words, "--", *request.packages], env, os.sep)


def _run(spec: ServerSpec, argv: list[str], env: Mapping[str, str], cwd: str) -> None:
    name = os.path.basename(argv[0])
    try:
        done = subprocess.run(
            argv,
            env=env,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=_PATIENCE,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise spec.problem(f"{name} took over {_PATIENCE} s. Check your network.") from None
    except OSError as error:
        raise spec.problem(f"{argv[0]} cannot start: {error.strerror}. Repair it.") from None
    if done.returncode:
        problem = spec.problem(
            f"{name} could not install it. Check the package's name and version, and your registry "
            "settings. One that must be built is not installed here: install it yourself, and give "
            "its program as the command."
        )
        for line in redact_words(tuple(done.stdout.decode(errors="replace").splitlines()[-12:])):
            problem.add_note(line)
        raise problem
