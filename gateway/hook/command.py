"""How each of the two processes starts and ends."""

import gc
import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from gateway.hook.messages import BLOCK
from gateway.hook.relay import relay


def run_hook(home: Path | str | None, principal: str = "", *, stay: bool = True) -> NoReturn:
    answer = relay(Path(home) if home else None, principal, _reside, stay=stay)
    status = BLOCK
    with suppress(BaseException):  # a question that was not printed would be a yes
        for stream, text in ((sys.stdout, answer.out), (sys.stderr, answer.err)):
            print(text, end="\n" * bool(text), file=stream, flush=True)
        status = BLOCK if answer.out and sys.stdout is None else answer.status
    os._exit(status)  # Python's own way out takes time, and can change the status


def _reside(home: Path, first: socket.socket, name: str | None) -> None:
    import asyncio

    from gateway.hook.judge import Judge
    from gateway.hook.resident import Resident
    from gateway.store.upkeep import with_upkeep
    from gateway.workspace.layout import Layout

    async def run() -> None:
        judge = Judge(Layout(home), watch=name is not None)
        try:
            await with_upkeep(Resident(judge.answer).run(first, name), judge.transact)
        finally:
            await judge.close()

    gc.freeze()
    gc.enable()
    asyncio.run(run())
