"""A real server with no gateway before it, and what its contract says of the same calls."""

import os
import subprocess
from pathlib import Path

from adapters.effects.contract import built_in
from adapters.effects.engine import normalize
from adapters.effects.path import DIALECTS
from adapters.effects.reader import Site
from tests.harness import Client

IDENTITY = {
    f"GIT_{role}_{part}": value
    for role in ("AUTHOR", "COMMITTER")
    for part, value in (("NAME", "Test"), ("EMAIL", "test@example.org"))
}


class Direct:
    def __init__(self, contract, program, arguments, cwd, home, log):
        env = {"PATH": os.environ["PATH"], "HOME": str(home), "GIT_CONFIG_NOSYSTEM": "1"} | IDENTITY
        env["PYTHONDONTWRITEBYTECODE"] = "1"  # the peers stay as they were installed
        arguments = tuple(map(str, arguments))
        self.contract = built_in(contract)
        paths = DIALECTS[self.contract.file.paths](arguments, env, str(cwd))
        self.site = Site(contract, arguments, env, str(cwd), paths)
        self.client = Client([program, *arguments], log, cwd=cwd, env=env)

    def effects(self, tool, arguments, **options):
        return normalize(self.contract, self.site, tool, arguments, **options)


def targets(effects, op):
    return {effect.target for effect in effects if effect.op == op}


def git(folder, *words, check=True):
    env = os.environ | IDENTITY | {"GIT_CONFIG_NOSYSTEM": "1"}
    argv = ["git", "-c", "protocol.file.allow=always", *map(str, words)]
    done = subprocess.run(argv, cwd=folder, env=env, capture_output=True, text=True, check=False)
    assert not (check and done.returncode), done.stderr
    return done.stdout.strip()


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)


def commit(folder, files):
    """Makes `folder` a repository if it is none yet."""
    write(folder, files)
    if not (folder / ".git").exists():
        git(folder, "init", "-b", "main", "--template=")
    git(folder, "add", "--force", "--", *files)
    git(folder, "commit", "-m", "A commit")


def snapshot(folder):
    """Each entry below `folder`, so that any write, replacement or removal shows."""
    found = {}
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in folders + files):
            is_file = path.is_file() and not path.is_symlink()
            found[str(path)] = is_file and (path.stat().st_mtime_ns, path.read_bytes())
    return found


def differences(before, after):
    return {path for path in before | after if before.get(path) != after.get(path)}
