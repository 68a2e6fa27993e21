"""An SDK server that writes down each thing that it does, in FOLDER/done.

python notes.py FOLDER plain|asgi|sdk
"""

import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import anyio
import uvicorn
from mcp.server.mcpserver import Context, MCPServer
from mcp.types import InputRequiredResult

from closurebound.receiver import FenceMiddleware, Verifier, current_fence, require_fences

FOLDER, MODE = Path(sys.argv[1]), sys.argv[2]
server = MCPServer("notes", log_level="WARNING")


def did(what):
    with (FOLDER / "done").open("a") as file:
        print(what, file=file)
    return what


@server.tool()
def note(text: str) -> str:
    return did(text)


@server.tool()
def book() -> str:
    db = sqlite3.connect(FOLDER / "books.db")
    with closing(db), current_fence().transaction(db, prestate=lambda: "open"):
        return did("booked")


@server.tool()
async def wait(context: Context) -> str:
    await context.report_progress(1)
    try:
        await anyio.sleep(100)
    finally:
        did("stopped")
    return "slept"


@server.tool()
def twice(context: Context) -> str | InputRequiredResult:
    return context.request_state or InputRequiredResult(request_state="second round")


@server.prompt()
def greet() -> str:
    return did("greeted")


@server.resource("note://first")
def first() -> str:
    return did("read")


if MODE != "plain":
    signing = {"signing_key": FOLDER / "server.pem", "deployment": ("notes", "1")}
    verifier = Verifier("up", keys=FOLDER / "jwks.json", state=FOLDER / "fences.db", **signing)
if MODE == "sdk":
    require_fences(server, verifier)
app = server.streamable_http_app()
if MODE == "asgi":
    app.add_middleware(FenceMiddleware, verifier, exempt=["/token"])
listener = socket.create_server(("127.0.0.1", 0))
print(f"http://127.0.0.1:{listener.getsockname()[1]}/mcp", flush=True)
uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
