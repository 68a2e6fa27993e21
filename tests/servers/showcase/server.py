"""A server with every feature of MCP, and no SDK.

    python server.py FOLDER stdio|http|sse [PORT]

Its script gives its `era`: "stateless", "handshake" or "both". Over HTTP the script can also give,
per method, a `fault` (a status, "drop" or "pause"), and a new `generation` forgets every session.
"""

# ruff: noqa: E402
import sys

sys.pycache_prefix = None  # or each start would compile the standard library anew

import json
import queue
import select
import socket
import threading
import uuid
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from protocol import STATELESS, Server, Session

SERVER, TRANSPORT = Server(sys.argv[1]), sys.argv[2]
SESSIONS, PAUSED = {}, {}
STATUS = {-32601: 404, -32021: 400}


def serve_stdio():
    lock = threading.Lock()

    def send(message):
        with lock:
            print(json.dumps(message), flush=True)

    session = Session(SERVER, send)
    for message in map(json.loads, sys.stdin):
        SERVER.note(message)
        threading.Thread(target=session.take, args=(message, send), daemon=True).start()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        headers = {name.lower(): value for name, value in self.headers.items()}
        SERVER.note(message | {"headers": headers, "path": self.path})
        fault = SERVER.script().get("fault", {}).get(message.get("method"))
        self.streaming, self.extra = False, {}
        if fault == "drop":
            self.connection.shutdown(socket.SHUT_RDWR)
        elif type(fault) is int:
            self.whole(fault, None, Location=f"http://{self.headers['Host']}/moved")
        elif TRANSPORT == "sse":
            self.post_to_stream(message)
        elif headers.get("mcp-protocol-version") == STATELESS:
            Session(SERVER, None).take(message, self.send, self.gone)
        elif session := self.session(message):
            if "id" not in message or "method" not in message:
                session.take(message, None)
                self.whole(202)
            elif fault == "pause":
                self.pause(session, message)
            else:
                session.take(message, self.send)

    def session(self, message):
        name = (SERVER.script().get("generation"), self.headers.get("Mcp-Session-Id"))
        if message.get("method") == "initialize":
            name = (name[0], uuid.uuid4().hex)
            self.extra["Mcp-Session-Id"], outbox = name[1], queue.Queue()
            SESSIONS[name] = Session(SERVER, outbox.put)
            SESSIONS[name].outbox = outbox
        return SESSIONS.get(name) or self.whole(404)

    def pause(self, session, message):
        """Ends the stream at once. The answer is there for whoever takes it up again."""
        name, outbox = uuid.uuid4().hex, queue.Queue()
        PAUSED[name] = outbox
        self.event(f"id: {name}\r\nretry: 10\r\ndata:\r\n\r\n", last=True)
        session.take(message, outbox.put)

    def post_to_stream(self, message):
        session = SESSIONS.get(self.path.partition("=")[2])
        self.whole(202 if session else 405)
        if session:
            threading.Thread(target=session.take, args=(message, session.send), daemon=True).start()

    def do_GET(self):
        self.streaming, self.extra = False, {}
        if TRANSPORT == "sse":
            name, outbox = uuid.uuid4().hex, queue.Queue()
            SESSIONS[name] = Session(SERVER, outbox.put)
            self.event(
                f"event: endpoint\ndata: {SERVER.script().get('post_to', '')}/post?id={name}\n\n"
            )
        elif name := self.headers.get("Last-Event-ID"):
            self.event(f"data: {json.dumps(PAUSED[name].get())}\n\n", last=True)
            return
        elif session := self.session({}):
            outbox = session.outbox
            self.event(":\n\n")
        else:
            return
        while not self.gone():
            with suppress(queue.Empty):
                self.event(f"data: {json.dumps(outbox.get(timeout=0.1))}\n\n")

    def do_DELETE(self):
        SERVER.note({"deleted": self.headers["Mcp-Session-Id"]})
        self.extra = {}
        self.whole(200)

    def send(self, message):
        if self.streaming or "method" in message:
            self.event(f"data: {json.dumps(message)}\n\n", last="method" not in message)
        else:
            stateless = self.headers.get("MCP-Protocol-Version") == STATELESS
            self.whole(STATUS.get(stateless and message.get("error", {}).get("code"), 200), message)

    def whole(self, status, message=None, **headers):
        body = json.dumps(message).encode() if message else b""
        self.begin(
            status, {"Content-Type": "application/json", "Content-Length": len(body), **headers}
        )
        self.wfile.write(body)

    def event(self, text, last=False):
        if not self.streaming:
            self.streaming = True
            self.begin(200, {"Content-Type": "text/event-stream", "Transfer-Encoding": "chunked"})
        data = text.encode()
        self.wfile.write(b"%x\r\n%b\r\n%b" % (len(data), data, b"0\r\n\r\n" * last))

    def begin(self, status, headers):
        self.send_response(status)
        for name, value in (headers | self.extra).items():
            self.send_header(name, str(value))
        self.end_headers()

    def gone(self):
        readable = select.select([self.connection], [], [], 0)[0]
        return bool(readable) and not self.connection.recv(1, socket.MSG_PEEK)

    def handle(self):
        with suppress(OSError):
            super().handle()

    def log_message(self, *_):
        """received.jsonl is the log."""


if TRANSPORT == "stdio":
    serve_stdio()
else:
    ThreadingHTTPServer.request_queue_size = 128
    web = ThreadingHTTPServer(("127.0.0.1", int([*sys.argv[3:], 0][0])), Handler)
    print(f"Listening on http://127.0.0.1:{web.server_port}/mcp", file=sys.stderr, flush=True)
    web.serve_forever()
