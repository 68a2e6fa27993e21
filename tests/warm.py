"""Starts the command by forking it from a warm process, since imports take most of its time.

`space` does so, except in tests that are marked `installed`.
"""

import json
import os
import select
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.harness import COMMAND, ROOT, Space

#: Variables that act as the interpreter starts.
_EARLY = ("PYTHON", "LANG", "LC_", "LD_", "TZ")
_OPTIONS = {"stdin", "stdout", "stderr", "cwd", "env", "text", "start_new_session"}


def _early(env):
    return {name: value for name, value in env.items() if name.startswith(_EARLY)}


class _Forked(subprocess.Popen):
    """It is not our child, so its status comes over a socket."""

    def __init__(self, address, argv, **options):
        self._link, self._reading = socket.socket(socket.AF_UNIX), threading.Lock()
        self._link.connect(address)
        super().__init__(argv, **options)

    def _execute_child(self, argv, _file, _before, _close, _pass, cwd, env, *more):
        pipes = more[3:9]
        streams = [own if fd == -1 else fd for own, fd in enumerate([pipes[0], *pipes[3::2]])]
        job = {"argv": list(map(str, argv)), "cwd": str(cwd or Path.cwd())}
        job["env"] = {name: str(value) for name, value in (env or os.environ).items()}
        socket.send_fds(self._link, [b"."], streams)
        self._link.sendall(json.dumps(job).encode() + b"\n")
        self._close_pipe_fds(*pipes)
        self.pid = self._number()

    def _number(self):
        return int(self._link.recv(8, socket.MSG_WAITALL))

    def poll(self):
        with self._reading:
            if self.returncode is None and select.select([self._link], [], [], 0)[0]:
                self.returncode = self._number()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll() is None:
            select.select([self._link], [], [], timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def __del__(self):
        self._link.close()


@pytest.fixture(scope="session")
def forking():
    """A stand-in for `subprocess.Popen`."""
    with ExitStack() as stack:
        folder, addresses = stack.enter_context(tempfile.TemporaryDirectory()), {}
        usual = {name: os.environ[name] for name in os.environ if name != "PYTHONDONTWRITEBYTECODE"}

        def warm(role):
            address = f"{folder}/{role}"
            with socket.create_server(address, family=socket.AF_UNIX) as listener:
                argv = [sys.executable, "-P", ROOT / "tests/servers/forking.py"]
                process = subprocess.Popen(
                    [*argv, str(listener.fileno())],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=usual | {"HOME": folder},
                    pass_fds=[listener.fileno()],
                )
            stack.enter_context(process)
            return address

        def popen(argv, **options):
            alike = _early(options.get("env") or os.environ) == _early(usual)
            if not (str(argv[0]) == COMMAND and alike and options.keys() <= _OPTIONS):
                return subprocess.Popen(argv, **options)
            if not addresses:
                # Two, so that a root must still be the same under two hash seeds.
                addresses.update({role: warm(role) for role in ("approve", "other")})
            role = "approve" if list(argv[1:2]) == ["approve"] else "other"
            return _Forked(addresses[role], argv, **options)

        yield popen


@pytest.fixture
def space(request, tmp_path, tmp_path_factory, forking):
    installed = request.node.get_closest_marker("installed")
    made = Space(tmp_path.resolve(), subprocess.Popen if installed else forking)
    # Shared, or each test would spend seconds compiling the same libraries.
    base = tmp_path_factory.getbasetemp()
    bytecode = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "bytecode"
    bytecode.mkdir(exist_ok=True)
    (made.home / "state").mkdir(mode=0o700)
    (made.home / "state/pycache").symlink_to(bytecode)
    yield made
    made.close()
