"""The least that any gateway of this design must do for a durable call, with no check at all.

    python least.py STORE COMMAND...

It lists the server again, syncs one record and signs. It blocks, and so needs no event loop.
"""

import json
import sqlite3
import subprocess
import sys

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

key, store = Ed25519PrivateKey.generate(), sqlite3.connect(sys.argv[1], isolation_level=None)
store.executescript(
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE IF NOT EXISTS calls (line)"
)
server = subprocess.Popen(sys.argv[2:], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def exchange(message: dict[str, object]) -> object:
    server.stdin.write(json.dumps(message).encode() + b"\n")
    server.stdin.flush()
    return json.loads(server.stdout.readline()) if "id" in message else None


for line in sys.stdin.buffer:
    if (request := json.loads(line))["method"] == "tools/call":
        exchange({"jsonrpc": "2.0", "id": 0, "method": "tools/list"})
        store.execute("INSERT INTO calls VALUES (?)", [line])
        request["params"]["_meta"] = {"signature": key.sign(line).hex()}
    if answer := exchange(request):
        print(json.dumps(answer), flush=True)
server.stdin.close()
