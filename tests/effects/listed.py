"""Checks of a built-in contract that need no more of its real server than the listing."""

import shutil

import pytest

from adapters.closure.disk import Disk
from adapters.closure.launch import ServerSpec, pin, plan
from adapters.effects.contract import built_in, detect
from adapters.effects.path import CautiousPaths
from adapters.effects.reader import Site
from tests.harness import PEERS, Client


def npm_program(peer, name):
    program = PEERS / peer / "node_modules/.bin" / name
    if not (shutil.which("node") and program.exists()):
        pytest.skip("needs Node and npm; `make test` then installs the packages")
    return str(program)


def assert_covers(name, folder, command, *arguments, env=()):
    """The contract is detected from the command, and has the server's tools and arguments."""
    spec, disk = ServerSpec(name, str(folder), command, arguments, tuple(dict(env).items())), Disk()
    launch = plan(spec, pin(spec, None, disk), disk)
    contract = built_in(name)
    assert detect(launch.package) is contract
    # The peers' bytecode is shared, or each start would compile the SDK again.
    env = launch.env | {"PYTHONPYCACHEPREFIX": str(folder.parent / "bytecode")}
    client = Client(launch.argv, folder / "server.log", cwd=launch.cwd, env=env)
    try:
        tools = client.tools()
    finally:
        client.close()
    assert tools.keys() == contract.tools.keys()
    contract.check_against(tools)
    assert list(contract.unaccounted(tools)) == []


def site_of(server, folder, routes=None):
    return Site(server, (), {}, str(folder), CautiousPaths((), {}, str(folder)), routes)


def spelled(effects):
    return [f"{effect.op} {effect.target}" for effect in effects]
