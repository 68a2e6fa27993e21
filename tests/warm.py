"""A `space` whose short commands are forked from one started process. `serve` starts as usual.

Importing the SDK takes most of a command's time, and tests of logins run many commands.
"""

import json
import os
import subprocess
import sys
from functools import partial
from tempfile import NamedTemporaryFile

import pytest

from tests.harness import COMMAND, PATIENCE, ROOT


@pytest.fixture(scope="session")
def forking(tmp_path_factory):
    argv = [sys.executable, "-P", ROOT / "tests/servers/forking.py"]
    env = os.environ | {"HOME": str(tmp_path_factory.mktemp("home"))}
    pipe = subprocess.PIPE
    with subprocess.Popen(argv, stdin=pipe, stdout=pipe, text=True, env=env) as process:
        yield process


@pytest.fixture
def space(space, forking):
    space.run = partial(_run, forking, space.root)
    return space


def _run(forking, cwd, *words, status=0, env=None):
    argv = [COMMAND, *map(str, words)]
    with NamedTemporaryFile("r") as out, NamedTemporaryFile("r") as err:
        job = {"argv": argv, "cwd": str(cwd), "env": os.environ | (env or {}), "patience": PATIENCE}
        job["streams"] = [os.devnull, out.name, err.name]
        print(json.dumps(job), file=forking.stdin, flush=True)
        ended = int(forking.stdout.readline())
        done = subprocess.CompletedProcess(argv, ended, out.read(), err.read())
    assert ended == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done
