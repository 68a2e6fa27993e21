"""A scratch workspace, driven as a user drives one: through the command."""

import itertools
import json
import os
import queue
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PEERS = ROOT / ".peers"
COMMAND = str(Path(sys.executable).with_name("closurebound"))
#: The servers' own environment. It holds mcp-server-git and the SDK, and nothing of ours.
PEER_PYTHON = str(PEERS / "python/bin/python")
#: An environment with no packages, which is quicker to bind.
BARE_PYTHON = str(PEERS / "bare/bin/python")
GIT_SERVER = str(PEERS / "python/bin/mcp-server-git")
PATIENCE = 120  # seconds before a test that hangs is failed

ANY_TOOL = {"op": "tool.call"}


def tool(name, description="A tool.", **fields):
    return {"name": name, "description": description, "inputSchema": {"type": "object"}, **fields}


def eventually(condition):
    deadline = time.monotonic() + PATIENCE / 4
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


class Result(dict):
    """A `tools/call` result."""

    @property
    def stamp(self):
        return self["_meta"]["dev.closurebound/decision"]

    @property
    def verdict(self):
        return self.stamp["decision"], self.stamp["reason"]

    @property
    def admitted(self):
        return self.stamp["decision"] == "ALLOW_COMMIT"

    @property
    def text(self):
        return "".join(part.get("text", "") for part in self["content"])


class Scripted:
    """The steering of one tests/servers/scripted.py."""

    def __init__(self, folder, script):
        self.folder, self._script = folder, {}
        folder.mkdir(parents=True)
        (folder / "received.jsonl").touch()
        self.script(**script)

    def script(self, **changes):
        self._script = {k: v for k, v in (self._script | changes).items() if v is not None}
        (self.folder / "next.json").write_text(json.dumps(self._script))
        (self.folder / "next.json").replace(self.folder / "script.json")

    @property
    def received(self):
        *whole, _ = (self.folder / "received.jsonl").read_text().split("\n")
        return [json.loads(line) for line in whole]

    def requests(self, method):
        return [message for message in self.received if message.get("method") == method]

    @property
    def calls(self):
        return [message["params"] for message in self.requests("tools/call")]

    @property
    def starts(self):
        return [entry for entry in self.received if "started" in entry]


class Client:
    """A raw JSON-RPC client, so that tests see exactly what is on the wire."""

    def __init__(self, argv, log, revision="2025-11-25", popen=subprocess.Popen, **options):
        self.log = log
        with log.open("ab") as stderr:
            self.process = popen(
                argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **{"stderr": stderr} | options
            )
        self.notifications, self._answers, self._ids = [], {}, itertools.count(1)
        threading.Thread(target=self._read, daemon=True).start()
        hello = {"capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}
        self.hello = self.request("initialize", hello | {"protocolVersion": revision})["result"]
        self.write({"jsonrpc": "2.0", "method": "notifications/initialized"})

    def _box(self, key):
        return self._answers.setdefault(key, queue.Queue())

    def _read(self):
        with self.process.stdout as lines:
            for message in map(json.loads, lines):
                if isinstance(message, list):
                    self._box("batch").put(message)
                elif "id" in message:
                    self._box(message["id"]).put(message)
                else:
                    self.notifications.append(message)

    def write(self, message):
        line = message if isinstance(message, bytes) else json.dumps(message).encode()
        self.process.stdin.write(line + b"\n")
        self.process.stdin.flush()

    def send(self, method, params=None):
        request = next(self._ids)
        self.write({"jsonrpc": "2.0", "id": request, "method": method, "params": params or {}})
        return request

    def answer(self, request):
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            ended = self.process.poll() is not None
            try:
                return self._box(request).get(timeout=0.5)
            except queue.Empty:
                if ended:
                    break
        raise AssertionError(f"no answer to {request}; stderr:\n{self.log.read_text()[-3000:]}")

    def request(self, method, params=None):
        return self.answer(self.send(method, params))

    def begin(self, name, arguments=None, **params):
        return self.send("tools/call", {"name": name, "arguments": arguments or {}, **params})

    def finish(self, request):
        return Result(self.answer(request)["result"])

    def call(self, name, arguments=None, **params):
        return self.finish(self.begin(name, arguments, **params))

    def tools(self):
        return {each["name"]: each for each in self.request("tools/list")["result"]["tools"]}

    def close(self):
        try:
            self.process.stdin.close()
        except BrokenPipeError:
            assert self.process.poll() is not None
        try:
            return self.process.wait(PATIENCE / 4)
        finally:
            self.process.kill()


class Listening:
    """A program that serves HTTP on a free loopback port, and prints its URL to stderr."""

    def __init__(self, argv, log, popen=subprocess.Popen, **options):
        self.log, earlier = log, log.stat().st_size if log.exists() else 0
        with log.open("ab") as stderr:
            self.process = popen(argv, stdin=subprocess.DEVNULL, stderr=stderr, **options)

        def announced():
            said = log.read_bytes()[earlier:].decode(errors="replace")
            assert self.process.poll() is None, said
            return re.search(r"Listening on (\S+)\n", said)

        self.url = eventually(announced)[1]

    def close(self):
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE / 4)
        finally:
            self.process.kill()


class Space:
    def __init__(self, root, popen=subprocess.Popen):
        self.root, self.home, self.popen = root, root / ".closurebound", popen
        self.home.mkdir()
        self.settings = {"version": 1, "servers": {}}
        self._clients = []

    def configure(self, **keys):
        """Sets top-level keys of gateway.yaml. JSON is YAML."""
        self.settings |= keys
        (self.home / "gateway.yaml").write_text(json.dumps(self.settings, indent=1))

    def server(self, name, **keys):
        known = self.settings["servers"]
        self.configure(servers=known | {name: known.get(name, {}) | keys})

    def scripted(self, name="up", tools=("echo",), config=None, **script):
        """Adds a scripted server, with its own copy of the code in `<folder>/../code`."""
        tools = [tool(each) if isinstance(each, str) else each for each in tools]
        steering = Scripted(self.root / name / "steering", script | {"tools": tools})
        steering.code = self.root / name / "code/server.py"
        steering.code.parent.mkdir()
        steering.code.write_bytes((ROOT / "tests/servers/scripted.py").read_bytes())
        arguments = [str(steering.code), str(steering.folder)]
        self.server(name, **{"command": BARE_PYTHON, "args": arguments} | (config or {}))
        return steering

    def contract(self, server, tools, **keys):
        text = json.dumps({"version": 1, "name": server, "revision": 1, "tools": tools} | keys)
        (self.home / f"{server}.contract.yaml").write_text(text)
        self.server(server, contract=f"{server}.contract.yaml")

    def policy(self, *allow, task=None, **keys):
        """One task named `work` with these clauses, unless `tasks` is given."""
        tasks = {"work": {"allow": list(allow)} | (task or {})}
        policy = {"version": 1, "tasks": tasks} | keys
        (self.home / "policy.yaml").write_text(json.dumps(policy, indent=1))

    def run(self, *words, status=0, stdin="", env=None):
        with self.popen(
            [COMMAND, *map(str, words)],
            cwd=self.root,
            env=os.environ | (env or {}),
            text=True,
            start_new_session=True,  # no prompt may reach the terminal that runs the tests
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        ) as process:
            try:
                said = process.communicate(stdin, PATIENCE)
            finally:
                process.kill()
        done = subprocess.CompletedProcess(process.args, process.returncode, *said)
        assert "Traceback" not in done.stderr or "  | Traceback" in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def json(self, *words, **options):
        return json.loads(self.run(*words, "--json", **options).stdout)

    def log(self):
        return [json.loads(line) for line in self.run("log", "--json").stdout.splitlines()]

    def approve(self, *words, **options):
        return self.run("approve", "--yes", *words, **options)

    def serve(self, *words, env=None, **options):
        argv = [COMMAND, "serve", "--home", str(self.home), *words]
        options |= {"env": os.environ | (env or {}), "popen": self.popen}
        return self.end_later(Client(argv, self.root / "serve.log", **options))

    def listen(self, *argv, env=None):
        """Starts a program that serves HTTP, and ends it with the test."""
        log = self.root / f"listening-{len(self._clients)}.log"
        words = list(map(str, argv))
        return self.end_later(Listening(words, log, self.popen, env=os.environ | (env or {})))

    def end_later(self, client):
        self._clients.append(client)
        return client

    def serve_http(self, *words, at="127.0.0.1:0", env=None):
        return self.listen(COMMAND, "serve", "--home", self.home, "--http", at, *words, env=env)

    def start(self, *allow, **keys):
        """Writes the policy, approves it and serves."""
        self.policy(*allow or [ANY_TOOL], **keys)
        self.approve()
        return self.serve()

    def close(self):
        for client in reversed(self._clients):
            client.close()
