"""Claude Code's side of a hook, by its documentation: an event in, and a status and output back."""

import itertools
import json
import os
import subprocess
from typing import NamedTuple

from tests.harness import COMMAND, PATIENCE, eventually

PROJECT = {"op": ["file.*", "vcs.*"], "target": "../**"}
NO_ENV = [{"op": "file.*", "target": "**/.env"}]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def passes(self):
        """No decision at all, so that the client's own permissions apply."""
        return self == (0, "", "")

    @property
    def refusal(self):
        assert (self.status, self.out) == (2, ""), self
        return self.err

    @property
    def question(self):
        said = json.loads(self.out)["hookSpecificOutput"]
        assert (self.status, said["hookEventName"], said["permissionDecision"]) == (
            0,
            "PreToolUse",
            "ask",
        )
        return said["permissionDecisionReason"]


class Hook:
    def __init__(self, space):
        self.space, self._ids, self.last = space, itertools.count(1), None
        self.argv = [COMMAND, "hook", "claude-code", "--home", str(space.home)]
        space.server("claude", hook="claude-code")

    def start(self, *allow, **keys):
        self.space.policy(*allow, **keys)
        self.space.approve()

    def event(self, tool, arguments, **fields):
        return {
            "session_id": "abc123",
            "transcript_path": "/nowhere/transcript.jsonl",
            "cwd": str(self.space.root),
            "permission_mode": "default",
            "hook_event_name": "PreToolUse",
            "tool_name": tool,
            "tool_input": arguments,
            "tool_use_id": f"toolu_{next(self._ids)}",
        } | fields

    def send(self, event, *words, env=None):
        done = subprocess.run(
            [*self.argv, *words],
            input=event if isinstance(event, bytes) else json.dumps(event).encode(),
            cwd=self.space.root,
            env=os.environ | (env or {}),
            capture_output=True,
            timeout=PATIENCE,
            check=False,
        )
        assert b"Traceback" not in done.stderr and b'"allow"' not in done.stdout
        return Outcome(done.returncode, done.stdout.decode(), done.stderr.decode())

    def use(self, tool, fields=None, **arguments):
        self.last = self.event(tool, arguments, **fields or {})
        return self.send(self.last)

    def bash(self, command, **fields):
        return self.use("Bash", fields, command=command, description="A command")

    def write(self, name, **fields):
        return self.use("Write", fields, file_path=str(self.space.root / name), content="x")

    def read(self, name):
        return self.use("Read", file_path=str(self.space.root / name))

    def report(self, name="PostToolUse", **fields):
        assert self.send(self.last | {"hook_event_name": name} | fields).passes

    def sockets(self):
        return list((self.space.home / "state").glob("hook-*.sock"))

    def residents(self):
        """A resident is a fork, so it has the arguments of the relay that started it."""
        wanted = "\0".join(self.argv[1:]).encode()
        return [
            int(pid) for pid in filter(str.isdigit, os.listdir("/proc")) if wanted in _argv(pid)
        ]

    def close(self):
        for each in self.sockets():
            each.unlink()
        eventually(lambda: not self.residents())


def _argv(pid):
    try:
        with open(f"/proc/{pid}/cmdline", "rb") as file:
            return file.read()
    except OSError:
        return b""
