"""The processes that are measured, and the workspaces that the gateway runs in."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from benchmarks.clients import DECISION, Client, Http, Json, Stdio
from benchmarks.freshness import plant
from tests.harness import BARE_PYTHON, COMMAND, PEERS, ROOT, Listening, eventually

PROGRAMS = ROOT / "benchmarks/programs"
ECHO = [BARE_PYTHON, str(PROGRAMS / "echo.py")]
_CONTRACT = {"effects": [{"op": "db.write", "target": "echo/notes"}], "payload": ["text"]}
_MEDIAN_FILE = 4096  # bytes


class Stage:
    def __init__(self, scratch: Path) -> None:
        self.scratch, self.stack = scratch, ExitStack()
        unwanted = ("XDG_", "CLOSUREBOUND_", "PYTHONDONTWRITEBYTECODE")
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(unwanted)} | {
            "HOME": str(scratch),
            "FASTMCP_CHECK_FOR_UPDATES": "off",
            "FASTMCP_TELEMETRY_MODE": "off",
        }

    def tree(self, files: int) -> Path:
        if not (folder := self.scratch / f"tree-{files}").exists():
            plant(folder, files, _MEDIAN_FILE)
            os.sync()  # or writing them back would slow the store's own syncs
        return folder

    def stdio(self, *argv: object, governed: bool = False) -> Stdio:
        return Stdio(argv, self.env, governed=governed)

    def listen(self, *argv: object) -> str:
        log = self.scratch / f"{time.monotonic_ns()}.log"
        started = Listening(list(map(str, argv)), log, env=self.env)
        return self.stack.enter_context(closing(started)).url

    def fastmcp(self) -> Stdio:
        return self.stdio(PEERS / "bench-fastmcp/bin/python", PROGRAMS / "with_fastmcp.py", *ECHO)

    def mcp_proxy(self) -> Http:
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        argv = [
            PEERS / "bench-mcp-proxy/bin/mcp-proxy",
            "--log-level",
            "ERROR",
            "--port",
            str(port),
        ]
        process = subprocess.Popen([*argv, *ECHO], env=self.env, stderr=subprocess.DEVNULL)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)

        def connect() -> Http | None:
            with suppress(ConnectionRefusedError):
                return Http(f"http://127.0.0.1:{port}/mcp", governed=False)

        return eventually(connect)


class Governed:
    """A workspace as it is shipped: a durable effect, and a closure with a tree of files."""

    def __init__(
        self,
        stage: Stage,
        files: int = 5000,
        clauses: int = 10,
        server: Json = None,
        allow: Json = None,
        deny: Json = None,
        **settings: Json,
    ) -> None:
        self._stage, self.home = stage, stage.scratch / f"{time.monotonic_ns()}/.closurebound"
        self.home.mkdir(parents=True)
        self.tree = stage.tree(files)
        echo = {"command": ECHO[0], "args": ECHO[1:]} if server is None else server
        contract = {} if allow else {"contract": "echo.yaml"}
        bound = {} if "command" in echo else {"skills": [str(self._skill())]}
        own = {"code": str(self.tree)} if "command" in echo else {}
        others = [{"op": "db.write", "target": f"echo/table{n}/**"} for n in range(clauses - 1)]
        allowed = [*others, allow or {"op": "db.write", "target": "echo/notes"}]
        for name, content in {
            "gateway": {"servers": {"echo": echo | contract | own}} | bound | settings,
            "echo": {"name": "echo", "revision": 1, "tools": {"echo": _CONTRACT}},
            "policy": {"tasks": {"work": {"allow": allowed, "deny": deny}}},
        }.items():
            (self.home / f"{name}.yaml").write_text(json.dumps({"version": 1} | content))
        began = time.perf_counter()
        self.run("approve", "--yes")
        self.approved_in = time.perf_counter() - began

    def _skill(self) -> Path:
        """A remote server or a hook has no code here, so a Skill holds the files."""
        shutil.copytree(self.tree, folder := self.home.parent / "skill")
        for path in folder.rglob("*.py"):
            path.rename(path.with_suffix(".bin"))
        (folder / "SKILL.md").write_text("---\nname: skill\ndescription: Files.\n---\n")
        self.tree = folder
        return folder

    def run(self, *words: str) -> str:
        argv = [COMMAND, *words, "--home", self.home]
        return subprocess.check_output(
            argv, env=self._stage.env, text=True, stderr=subprocess.DEVNULL
        )

    def stdio(self, *program: object) -> Stdio:
        words = ["serve", "--server", "echo", "--home", self.home]
        return self._stage.stdio(*program or [COMMAND], *words, governed=True)

    def http(self) -> Http:
        words = ["serve", "--server", "echo", "--home", self.home, "--http", "127.0.0.1:0"]
        token = self.run("token", "issue", "local").strip()
        return Http(self._stage.listen(COMMAND, *words), token, governed=True)

    def sees_a_change(self, client: Client) -> float:
        """The seconds that the refusal took. It shows that the checks were on all along."""
        path = min((self.tree / "0/0").iterdir())
        before = path.read_bytes()
        path.write_bytes(before + b"\n")
        began = time.perf_counter()
        result = client.call("echo", {"text": ""})
        took = time.perf_counter() - began
        path.write_bytes(before)
        assert result["_meta"][DECISION]["decision"] == "REAUTHORIZE", result
        return took
