"""A raw MCP server that tests steer through a folder.

It reads FOLDER/script.json at every request, and appends all it receives to FOLDER/received.jsonl.
A call does what its arguments say, whichever tool it names.
"""

# ruff: noqa: E402
import sys

sys.pycache_prefix = None  # or each test's copy would compile the standard library anew

import json
import os
import subprocess
import threading
import time

FOLDER = sys.argv[1]
LOCK = threading.Lock()
calls = 0


def script():
    with open(os.path.join(FOLDER, "script.json"), encoding="utf-8") as file:
        return json.load(file)


def note(entry):
    with open(os.path.join(FOLDER, "received.jsonl"), "a") as file:
        file.write(json.dumps(entry) + "\n")


def write(line):
    with LOCK:
        sys.stdout.write(line + "\n")
        sys.stdout.flush()


def send(**message):
    write(json.dumps({"jsonrpc": "2.0", **message}))


def call(request, params):
    global calls  # noqa: PLW0603
    calls += 1
    told = script().get("on_call", {}) | params.get("arguments", {})
    if "progress" in told:
        token = params["_meta"]["progressToken"]
        send(method="notifications/progress", params={"progressToken": token, "progress": 1})
    while "until" in told and not os.path.exists(told["until"]):
        time.sleep(0.01)
    if "die" in told:
        os._exit(7)
    if "announce" in told:
        send(method="notifications/tools/list_changed")
    if "noise" in told:
        write("\nnot json at all")
        sys.stderr.write("noise\n" * told["noise"])
    for line in told.get("print", ()):
        write(line.replace("ID", json.dumps(request)))
    if "raw" in told:
        write(told["raw"].replace("ID", json.dumps(request)))
    elif "error" in told:
        send(id=request, error=told["error"])
    elif "result" in told:
        send(id=request, result=told["result"])
    else:
        facts = {"arguments": params.get("arguments"), "calls": calls, "env": dict(os.environ)}
        send(id=request, result={"content": [{"type": "text", "text": json.dumps(facts)}]})


def listing(what, params):
    items = (AT_START if script().get("lists_as_at_start") else script()).get(what, [])
    if calls:
        items = script().get(f"{what}_once_used", items)
    start, size = int(params.get("cursor") or 0), script().get("page_size", len(items))
    more = {"nextCursor": str(start + size)} if start + size < len(items) else {}
    return {what: items[start : start + size], **more, **script().get("page", {})}


AT_START = script()
worker = None
if AT_START.get("worker"):
    stubborn = "import signal, time; signal.signal(15, signal.SIG_IGN); time.sleep(120)"
    worker = subprocess.Popen([sys.executable, "-c", stubborn], stdin=subprocess.DEVNULL).pid
note({"started": os.getpid(), "worker": worker})
if "fail" in AT_START:
    sys.exit(AT_START["fail"])

for line in sys.stdin:
    message = json.loads(line)
    note(message)
    method, params = message.get("method"), message.get("params", {})
    if method == "initialize":
        hello = {
            "protocolVersion": params["protocolVersion"],
            "capabilities": {"tools": {}} | ({"prompts": {}} if "prompts" in AT_START else {}),
            "serverInfo": {"name": "scripted", "version": "1"},
        }
        send(id=message["id"], result=hello | AT_START.get("hello", {}))
    elif method in ("tools/list", "prompts/list"):
        send(id=message["id"], result=listing(method.split("/")[0], params))
    elif method == "tools/call" and "block" in params.get("arguments", {}):
        time.sleep(120)
    elif method == "tools/call":
        threading.Thread(target=call, args=(message["id"], params), daemon=True).start()
    elif "id" in message and AT_START.get("on_unknown") == "die":
        sys.exit(1)
    elif method and "id" in message and "on_unknown" not in AT_START:
        send(id=message["id"], error={"code": -32601, "message": "Method not found"})
