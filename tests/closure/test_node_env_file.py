"""What an `--env-file` makes Node preload, against Node itself."""

import shutil
import subprocess

import pytest

from adapters.closure import node
from adapters.closure.disk import Disk
from adapters.closure.node.code import Module
from adapters.closure.resolve import World
from tests.closure.launches import write


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node")
@pytest.mark.parametrize(
    ("text", "preloads"),
    [
        ('NODE_OPTIONS="--require ./x.js" # tracing\n', True),
        ("NODE_OPTIONS=--require ./x.js# tracing\n", True),
        ("export NODE_OPTIONS='--require ./x.js'\r\nA=1\r\n", True),
        ("A=\nNODE_OPTIONS=--require ./x.js", True),
        ('NODE_OPTIONS=--require ./x.js\nNOTE="unset it with\nNODE_OPTIONS=\n"\n', True),
        ('NOTE="try\nNODE_OPTIONS=--require ./x.js\n"\n', False),
        ("NODE_OPTIONS=--no-warnings # --require ./x.js\n", False),
        ("# NODE_OPTIONS=--require ./x.js\n", False),
    ],
)
def test_a_preload_is_bound_exactly_when_node_runs_it(tmp_path, text, preloads):
    write(tmp_path, {".env": text, "x.js": "console.log('ran')", "main.js": ""})
    argv = (shutil.which("node"), "--env-file=.env", "main.js")
    ran = subprocess.run(argv, cwd=tmp_path, env={}, capture_output=True, check=True).stdout
    links = node.program(World(Disk(notify=False)), argv, {}, str(tmp_path)).links
    bound = any(isinstance(e.to, Module) and e.to.path.endswith("/x.js") for e in links)
    assert bool(ran) == bound == preloads
