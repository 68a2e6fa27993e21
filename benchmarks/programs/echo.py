"""The server behind every proxy: as little work as MCP allows. With `http`, on a free port."""

import json
import socket
import sys
import threading

SCHEMA = {"type": "object", "properties": {"text": {"type": "string"}}, "required": ["text"]}
TOOLS = [{"name": "echo", "description": "Gives its text back.", "inputSchema": SCHEMA}]


def answer(line: bytes) -> bytes:
    message = json.loads(line)
    if "id" not in message:
        return b""
    params = message.get("params", {})
    match message["method"]:
        case "tools/call":
            found = {"result": {"content": [{"type": "text", "text": params["arguments"]["text"]}]}}
        case "tools/list":
            found = {"result": {"tools": TOOLS}}
        case "initialize":
            hello = {"capabilities": {"tools": {}}, "serverInfo": {"name": "echo", "version": "1"}}
            found = {"result": hello | {"protocolVersion": params["protocolVersion"]}}
        case _:
            found = {"error": {"code": -32601, "message": "Method not found"}}
    return json.dumps({"jsonrpc": "2.0", "id": message["id"]} | found).encode() + b"\n"


def converse(connection: socket.socket) -> None:
    with connection, connection.makefile("rb") as stream:
        while first := stream.readline():
            headers = dict(line.lower().split(b":", 1) for line in iter(stream.readline, b"\r\n"))
            body = stream.read(int(headers.get(b"content-length", 0)))
            reply = answer(body) if body else b""
            status = 200 if reply else 202 if first.startswith(b"POST") else 405
            head = b"HTTP/1.1 %d .\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
            connection.sendall(head % (status, len(reply)) + reply)


if sys.argv[1:] == ["http"]:
    listener = socket.create_server(("127.0.0.1", 0))
    print(f"Listening on http://127.0.0.1:{listener.getsockname()[1]}/mcp", file=sys.stderr)
    while True:
        threading.Thread(target=converse, args=(listener.accept()[0],), daemon=True).start()
for request in sys.stdin.buffer:
    sys.stdout.buffer.write(answer(request))
    sys.stdout.buffer.flush()
