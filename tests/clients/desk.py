"""A project and a home folder with clients' configs in them, and a stand-in for each client."""

import json
import os
import re
import tomllib

import typer

from adapters.document import Document
from adapters.errors import Problem
from gateway.cli.init import init
from gateway.cli.output import complain
from tests.closure.launches import write
from tests.harness import BARE_PYTHON, ROOT, Client, Scripted, Space, tool

#: Where each client keeps a config, and the key of its servers.
FORMATS = {
    "claude-code": (".mcp.json", "mcpServers"),
    "claude-desktop": ("~/.config/Claude/claude_desktop_config.json", "mcpServers"),
    "cursor": (".cursor/mcp.json", "mcpServers"),
    "vscode": (".vscode/mcp.json", "servers"),
    "codex": ("~/.codex/config.toml", "mcp_servers"),
    "gemini": (".gemini/settings.json", "mcpServers"),
}


def npx(package, *args):
    return {"command": "npx", "args": ["-y", package, *map(str, args)]}


def files(*folders):
    return npx("@modelcontextprotocol/server-filesystem", *folders)


def config_text(client, servers):
    if client != "codex":
        comment = "  // mine\n" * (client in ("vscode", "gemini"))
        return "{\n" + comment + json.dumps({FORMATS[client][1]: servers}, indent=2)[2:] + "\n"
    lines = ['model = "any" # mine']
    for key, fields in servers.items():
        lines += ["", f"[mcp_servers.{json.dumps(key)}]"]
        for name, value in fields.items():
            if isinstance(value, dict):
                pairs = (f"{json.dumps(k)} = {json.dumps(v)}" for k, v in value.items())
                lines.append(f"{name} = {{ {', '.join(pairs)} }}")
            else:
                lines.append(f"{name} = {json.dumps(value)}")
    return "\n".join(lines) + "\n"


def entries(path):
    text = path.read_text()
    if path.suffix == ".toml":
        return tomllib.loads(text)["mcp_servers"]
    found = json.loads(re.sub(r"(?m)^\s*//.*", "", text))
    return found.get("mcpServers") or found["servers"]


class Desk(Space):
    def __init__(self, project, user, capsys, popen):
        project.mkdir()
        super().__init__(project, popen)
        self.home.rmdir()
        self.project, self.user, self._capsys = project, user, capsys

    def path(self, written):
        return self.user / written[2:] if written.startswith("~/") else self.project / written

    def write(self, written, content):
        path = self.path(written)
        write(path.parent, {path.name: content})
        return path

    def config(self, client="claude-code", at=None, **servers):
        return self.write(at or FORMATS[client][0], config_text(client, servers))

    def entry(self, name="up", *args):
        """An entry for a scripted server, and its steering."""
        steering = Scripted(self.project.parent / name, {"tools": [tool("echo")]})
        words = [str(ROOT / "tests/servers/scripted.py"), str(steering.folder), *args]
        return {"command": BARE_PYTHON, "args": words}, steering

    def init(self, *, status=0, **options):
        """In this process, which spares its start. Gives all that it printed."""
        try:
            init(**options)
        except typer.Exit as ended:
            code = ended.exit_code
        except Problem as problem:
            complain(problem)
            code = 2
        said = "".join(self._capsys.readouterr())
        assert code == status, said
        return said

    def yaml(self, name):
        return Document(name, (self.home / name).read_bytes()).value

    @property
    def servers(self):
        return self.yaml("gateway.yaml")["servers"]

    @property
    def tasks(self):
        return self.yaml("policy.yaml")["tasks"]

    def kept(self):
        """All that the workspace holds."""
        found = (each for each in self.home.rglob("*") if each.is_file())
        return b"".join(each.read_bytes() for each in found).decode(errors="replace")

    def launch(self, entry, **env):
        """As a client with next to no environment would. `env` is what it fills in."""
        given = {"HOME": str(self.user), "PATH": os.defpath} | entry.get("env", {}) | env
        argv, log = [entry["command"], *entry["args"]], self.project.parent / "serve.log"
        return self.end_later(Client(argv, log, popen=self.popen, env=given, cwd="/"))
