"""The showcase server's side of MCP, in both eras, whatever carries it."""

import inspect
import itertools
import json
import os
import queue
import threading
from contextlib import suppress

from features import PROMPTS, RESOURCES, TEMPLATES, TOOLS, Failure

KEY = "io.modelcontextprotocol/"
STATELESS = "2026-07-28"
LEVELS = ["debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"]
CHANGING = {"listChanged": True}
HELLO = {
    "capabilities": {
        "tools": CHANGING,
        "prompts": CHANGING,
        "resources": CHANGING | {"subscribe": True},
        "logging": {},
        "completions": {},
        "extensions": {f"{KEY}tasks": {}},
    },
    "instructions": "Try everything.",
}
INFO = {"name": "showcase", "version": "1"}


def notification(method, **params):
    return {"jsonrpc": "2.0", "method": method, "params": params}


class Server:
    """Steered through FOLDER/script.json. All that it receives goes to FOLDER/received.jsonl."""

    def __init__(self, folder):
        self.folder, self.count, self.listeners = folder, 0, {}
        self.note({"started": os.getpid()})

    def script(self):
        with open(os.path.join(self.folder, "script.json"), encoding="utf-8") as file:
            return json.load(file)

    def note(self, entry):
        with open(os.path.join(self.folder, "received.jsonl"), "a") as file:
            file.write(json.dumps(entry) + "\n")

    def announce(self, method, uri=None):
        for listener in list(self.listeners.values()):
            with suppress(OSError, ValueError):
                listener(method, {"uri": uri} if uri else {})


class Call:
    def __init__(self, session, message, send, gone):
        self.session, self.server, self.send = session, session.server, send
        self.id, self.params = message["id"], message.get("params", {})
        self.meta, self.arguments = self.params.get("_meta", {}), self.params.get("arguments", {})
        self.stateless = f"{KEY}protocolVersion" in self.meta
        self.capabilities = self.meta.get(f"{KEY}clientCapabilities", session.capabilities)
        self.level = self.meta.get(f"{KEY}logLevel") if self.stateless else session.level
        self._gone = gone

    def cancelled(self):
        if found := self.id in self.session.cancelled or self._gone():
            self.server.note({"cancelled": self.id})
        return found

    def log(self, level, data):
        if self.level and LEVELS.index(level) >= LEVELS.index(self.level):
            self.send(notification("notifications/message", level=level, data=data))

    def progress(self, done, total):
        if "progressToken" in self.meta:
            facts = {"progressToken": self.meta["progressToken"], "progress": done, "total": total}
            self.send(notification("notifications/progress", **facts))


class Session:
    def __init__(self, server, send):
        self.server, self.send = server, send
        self.capabilities, self.level, self.greeted = {}, "info", False
        self.cancelled, self.watched, self.answers = set(), set(), {}
        self._ids = itertools.count(1)

    def take(self, message, send, gone=lambda: False):
        """Blocks until it has answered."""
        if "method" not in message:
            self.answers[message["id"]].put(message)
        elif message["method"] == "notifications/cancelled":
            self.cancelled.add(message["params"]["requestId"])
        elif "id" in message:
            call = Call(self, message, send, gone)
            try:
                era = self._stateless if call.stateless else self._handshake
                answer = {"result": era(message["method"], call)}
            except Failure as failure:
                answer = {"error": failure.error}
            send({"jsonrpc": "2.0", "id": call.id} | answer)

    def _handshake(self, method, call):
        if self.server.script()["era"] == "stateless":
            raise Failure(-32601, "Only 2026-07-28 is spoken.")
        if method == "initialize":
            if self.greeted:
                raise Failure(-32600, "Already initialized.")
            self.greeted, self.capabilities = True, call.params["capabilities"]
            self.server.listeners[self] = self._heard
            return HELLO | {"protocolVersion": call.params["protocolVersion"], "serverInfo": INFO}
        if method == "logging/setLevel":
            self.level = call.params["level"]
        elif method == "resources/subscribe":
            self.watched.add(call.params["uri"])
        elif method == "resources/unsubscribe":
            self.watched.discard(call.params["uri"])
        elif method != "ping":
            return self._common(method, call)
        return {}

    def _heard(self, method, params):
        if not params or any(params["uri"].startswith(uri) for uri in self.watched):
            self.send(notification(method, **params))

    def _stateless(self, method, call):
        if self.server.script()["era"] == "handshake":
            raise Failure(-32601, "Method not found")
        if method == "server/discover":
            result = (
                HELLO
                | self.server.script().get("hello", {})
                | {"supportedVersions": [STATELESS], "_meta": {f"{KEY}serverInfo": INFO}}
            )
        else:
            result = self._listen(call) if method.startswith("subs") else self._common(method, call)
        cached = method.endswith(("/list", "/read", "/discover")) and "resultType" not in result
        return (
            {"resultType": "complete"}
            | result
            | ({"ttlMs": 60_000, "cacheScope": "public"} if cached else {})
        )

    def _listen(self, call):
        wanted, tag = call.params["notifications"], {"_meta": {f"{KEY}subscriptionId": call.id}}

        def heard(method, params):
            uris = wanted.get("resourceSubscriptions", ())
            listed = not params and wanted.get(f"{method.split('/')[1]}ListChanged")
            if listed or (params and any(map(params["uri"].startswith, uris))):
                call.send(notification(method, **params, **tag))

        self.server.listeners[call] = heard
        call.send(
            notification("notifications/subscriptions/acknowledged", notifications=wanted, **tag)
        )
        while not call.cancelled():
            threading.Event().wait(0.05)
        del self.server.listeners[call]
        return tag

    def _common(self, method, call):
        script, params = self.server.script(), call.params
        resources = RESOURCES | script.get("resources", {})
        match method.split("/"):
            case ["tools", "list"]:
                return {"tools": [each for each, _ in TOOLS.values()] + script.get("tools", [])}
            case ["prompts", "list"]:
                return {"prompts": [each for each, _ in PROMPTS.values()]}
            case ["resources", "templates", "list"]:
                return {"resourceTemplates": script.get("templates", TEMPLATES)}
            case ["resources", "list"]:
                uris, start = list(resources), int(params.get("cursor", 0))
                page = [
                    {"uri": uri, "name": uri, "description": "Data."} for uri in uris[start:][:2]
                ]
                return {"resources": page} | (
                    {"nextCursor": str(start + 2)} if uris[start + 2 :] else {}
                )
            case ["resources", "read"]:
                uri = params["uri"]
                if uri not in resources and not uri.startswith(
                    ("test://template/", "file:", "made:")
                ):
                    raise Failure(-32602 if call.stateless else -32002, "Not found.", {"uri": uri})
                made = {"mimeType": "text/plain", "text": f"{uri} at {self.server.folder}"}
                return {"contents": [{"uri": uri} | resources.get(uri, made)]}
            case ["completion", "complete"]:
                return {"completion": {"values": [params["argument"]["value"] + "is"]}}
            case ["tools", "call"]:
                return self._run(TOOLS.get(params["name"], TOOLS["steered"])[1](call), call)
            case ["prompts", "get"]:
                return self._run(PROMPTS[params["name"]][1](call), call)
        raise Failure(-32601, "Method not found")

    def _run(self, work, call):
        """Without a session a handler starts over in each round, with the answers so far."""
        if not inspect.isgenerator(work):
            return work
        known = [
            *json.loads(call.params.get("requestState", "[]")),
            call.params.get("inputResponses", {}),
        ]
        used, answers = [], None
        try:
            while True:
                questions = work.send(answers)
                if not call.stateless:
                    answers = {key: self._ask(call, each) for key, each in questions.items()}
                elif known and questions.keys() <= known[0].keys():
                    used.append(answers := known.pop(0))
                else:
                    return {
                        "resultType": "input_required",
                        "inputRequests": questions,
                        "requestState": json.dumps(used),
                    }
        except StopIteration as done:
            return done.value

    def _ask(self, call, question):
        request = next(self._ids)
        self.answers[request] = queue.Queue()
        call.send({"jsonrpc": "2.0", "id": request} | question)
        self.server.note({"asked": request})
        answer = self.answers[request].get()
        return answer.get("result") or {"error": answer["error"]}
