"""The guard around a server on stdio."""

import asyncio
import os
import signal
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress

from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from closurebound.receiver import Fence, Refused, Verifier, gate, messages
from closurebound.receiver.log import log
from closurebound.receiver.messages import Malformed, failure
from closurebound.strict import serialize
from gateway.wire.jsonrpc import INTERNAL_ERROR, is_id, members, salvage_id
from gateway.wire.lines import Lines
from gateway.wire.protocol import CANCELLED, LISTEN

_CHUNK = 1 << 18
_GRACE = 2  # seconds that the server gets after a signal


async def guard_stdio(verifier: Verifier, command: list[str]) -> int:
    """Runs until the server ends or closes its output, and gives its exit status."""
    pipe, loop = asyncio.subprocess.PIPE, asyncio.get_running_loop()
    try:
        child = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
    except OSError as error:
        advice = "Give the server's command after `--`."
        raise Problem(f"{command[0]} cannot start: {error.strerror}. {advice}") from None
    assert child.stdin and child.stdout

    def stop(number: int) -> None:
        with suppress(ProcessLookupError):
            child.send_signal(number)
        if number != signal.SIGKILL:
            loop.call_later(_GRACE, stop, signal.SIGKILL)

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, stop, number)
    for handle in (0, 1):  # threads read and write them
        os.set_blocking(handle, True)
    guard = _Guard(verifier, child.stdin)
    threading.Thread(target=_read_input, args=(guard, loop), daemon=True).start()
    while data := await _read_output(child, child.stdout):
        await guard.from_server(data)
    await guard.server_ended()
    loop.call_later(_GRACE, stop, signal.SIGTERM)
    while (status := child.returncode) is None:
        await asyncio.sleep(0.01)
    return status if status >= 0 else 128 - status


async def _read_output(child: asyncio.subprocess.Process, output: asyncio.StreamReader) -> bytes:
    """A worker that the server leaves behind may hold the pipe open, and even `wait` with it."""
    while True:
        ended = child.returncode is not None
        with suppress(TimeoutError):
            return await asyncio.wait_for(output.read(_CHUNK), 0.25)
        if ended:
            return b""


def _read_input(guard: "_Guard", loop: asyncio.AbstractEventLoop) -> None:
    """In a thread, since stdin may be a file, which no loop can wait for."""
    data = b"\n"
    with suppress(RuntimeError, CancelledError):  # the server ended first
        while data:
            try:
                data = os.read(0, _CHUNK)
            except OSError:
                data = b""
            asyncio.run_coroutine_threadsafe(guard.from_client(data), loop).result()


class _Guard:
    def __init__(self, verifier: Verifier, server: asyncio.StreamWriter) -> None:
        self._verifier, self._server = verifier, server
        self._requests = Lines(self._request, self._too_long, messages.MAX_MESSAGE)
        self._answers = Lines(self._answer, self._answer_too_long, messages.MAX_MESSAGE)
        self._output = ThreadPoolExecutor(1)
        self._written: asyncio.Future[None] | None = None
        self._checking: dict[Json, asyncio.Task[None]] = {}  # by the client's id
        # These are by ids of our own: under one that a client used twice, any answer might come.
        self._asked: dict[Json, asyncio.Future[Json]] = {}
        self._signing: dict[Json, tuple[Json, Fence | None]] = {}  # the request, as it came

    async def from_client(self, data: bytes) -> None:
        self._requests.feed(data or b"\n")
        with suppress(ConnectionError):
            await self._server.drain()
        if not data:
            await asyncio.gather(*self._checking.values(), return_exceptions=True)
            self._server.close()

    async def from_server(self, data: bytes) -> None:
        self._answers.feed(data)
        if self._written:
            await self._written

    async def server_ended(self) -> None:
        await self.from_server(b"\n")
        self._server.close()

    def _request(self, line: bytes) -> None:
        try:
            message = messages.read(line)
        except Malformed as malformed:
            return self._tell(serialize(malformed.answer))
        if not messages.is_fenced(message):
            for each in message if isinstance(message, list) else [message]:
                if each.get("method") == CANCELLED:
                    self._cancel(members(each.get("params")))
            return self._forward(message, None)
        if (name := message["id"]) in self._checking:
            return self._tell(serialize(Malformed("its id is in use. Take a new one").answer))
        task = self._checking[name] = asyncio.create_task(self._check(message))
        return task.add_done_callback(lambda _: self._checking.pop(name))

    def _cancel(self, params: Json) -> None:
        """Makes `params` name the request as the server knows it."""
        if not is_id(name := params.get("requestId")):
            return
        if name in self._checking:  # or this would overtake its request, and leave that to run
            self._checking[name].cancel()
        for ours, (request, _) in self._signing.items():
            if request["id"] == name:
                del self._signing[ours]
                params["requestId"] = ours
                return

    async def _check(self, request: Json) -> None:
        method, params = request["method"], request.get("params")
        try:
            fence = await gate.admit(self._verifier, method, params, None, self._ask)
        except Refused as refused:
            self._tell(serialize(failure(request, refused.rpc_error)))
        except Exception:
            log.exception("A fence could not be checked.")
            self._tell(serialize(failure(request, messages.CHECK_FAILED)))
        else:
            self._forward(request, fence)

    def _forward(self, message: Json, fence: Fence | None) -> None:
        # A subscription keeps its id, which its notifications repeat, and so gets no receipt.
        if gate.is_signed(self._verifier, message, fence) and message["method"] != LISTEN:
            self._signing[ours := gate.own_id()] = message, fence
            message = message | {"id": ours}
        self._server.write(serialize(message) + b"\n")

    async def _ask(self, request: dict[str, Json]) -> Json:
        answer = self._asked[request["id"]] = asyncio.get_running_loop().create_future()
        self._forward(request, None)
        return gate.result_of(await answer)

    def _answer(self, line: bytes) -> None:
        answer = messages.answer_in(line) if self._asked or self._signing else None
        name = answer["id"] if answer else salvage_id(line)
        if answer is None and (name in self._asked or name in self._signing):
            self._fail(name, "The server's answer is not strict JSON.")
        elif waiting := self._asked.pop(name, None):
            if not waiting.cancelled():
                waiting.set_result(answer)
        elif answer and name in self._signing:
            request, fence = self._signing.pop(name)
            signed = gate.signed(self._verifier, request, answer, fence)
            self._tell(serialize(signed | {"id": request["id"]}))
        else:
            self._tell(line)

    def _too_long(self, _: bytes) -> None:
        self._tell(serialize(messages.too_long()))

    def _answer_too_long(self, ends: bytes) -> None:
        log.warning("A message of the server is over 64 MiB, and was dropped.")
        if (name := salvage_id(ends)) is not None:
            self._fail(name, "The answer is over 64 MiB. Ask for less.")

    def _fail(self, name: Json, why: str) -> None:
        """In place of the server's answer."""
        error = {"code": INTERNAL_ERROR, "message": why}
        self._answer(serialize({"jsonrpc": "2.0", "id": name, "error": error}))

    def _tell(self, line: bytes) -> None:
        loop = asyncio.get_running_loop()
        self._written = loop.run_in_executor(self._output, _write, line + b"\n")


def _write(data: bytes) -> None:
    rest = memoryview(data)
    with suppress(BrokenPipeError, ConnectionError):  # the client has gone, so stdin ends too
        while rest:
            rest = rest[os.write(1, rest) :]
