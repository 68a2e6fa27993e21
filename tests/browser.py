"""Real Chromium behind the real @playwright/mcp, and the bank's form for it to fill in."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.harness import PEERS, ROOT

SERVER = PEERS / "playwright/node_modules/@playwright/mcp/cli.js"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
#: No name resolves, so that the browser can reach nothing but the test's own servers.
OFFLINE = [
    "--no-proxy-server",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ^NOTFOUND, EXCLUDE 127.0.0.1",
]
#: Enough to open a form and fill it in. It allows no script and no other click.
FILLING = {"op": ["db.read", "db.write"], "target": "browser/page"}


def browser_server(folder):
    """The server's entry for gateway.yaml, with its files under `folder`. It may skip the test."""
    if not (CHROMIUM and shutil.which("node") and SERVER.exists()):
        pytest.skip("needs Node, npm and Debian's chromium; `make test` then installs the server")
    (folder / "files").mkdir(parents=True)
    launcher = folder / "chromium"
    launcher.write_text(f'#!/bin/sh\nexec {shlex.join([CHROMIUM, *OFFLINE])} "$@"\n')
    launcher.chmod(0o755)
    options = ["--headless", "--isolated", "--no-webmcp", "--executable-path", str(launcher)]
    options += ["--timeout-settle", "50", "--timeout-action", "30000"]
    options += ["--no-sandbox"] if os.geteuid() == 0 else []
    return {"command": "node", "args": [str(SERVER), *options], "cwd": str(folder / "files")}


@contextmanager
def bank_site(data):
    """Serves fixtures/bank/web.py with its ledger in `data`, and gives its origin."""
    argv = [sys.executable, "-B", str(ROOT / "fixtures/bank/web.py"), str(data)]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


def bank_contract(origin):
    """The text of the bank's contract, with its routes at `origin`."""
    return (ROOT / "config/contracts/bank.yaml").read_text().replace("https://bank.example", origin)


def ledger(data):
    file = data / "ledger.jsonl"
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def fill(client, **values):
    """Fills in fields by name, on the server named `browser`."""
    fields = [
        {"name": name, "target": f"[name={name}]", "type": "textbox", "value": str(value)}
        for name, value in values.items()
    ]
    result = client.call("browser__browser_fill_form", {"fields": fields})
    assert result.admitted and not result.get("isError"), result.text


def open_form(client, origin, **values):
    result = client.call("browser__browser_navigate", {"url": origin})
    assert result.admitted and not result.get("isError"), result.text
    fill(client, **values)


def begin_submit(client):
    """Clicks the form's button. `client.finish` gives the result."""
    return client.begin("browser__browser_click", {"target": "button"})
