"""One event's way to the resident and back. It imports little: an agent waits for every start."""

import hashlib
import json
import os
import re
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from adapters.errors import Problem
from gateway.hook.messages import MAX_EVENT, Answer, Request, line
from gateway.workspace.finding import find_home

#: Seconds. A client lets a call through when its hook times out, so this must come first.
PATIENCE = 25
LOG = "hook.log"
_MAX_LOG = 1 << 20
_ENDINGS = (signal.SIGALRM, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

#: Runs in the new process. It gets the workspace, its first connection and any name to listen on.
Reside = Callable[[Path, socket.socket, str | None], None]


def relay(home: Path | None, principal: str, reside: Reside, *, stay: bool) -> Answer:
    """Never raises, and never takes longer than PATIENCE."""
    try:
        for ending in _ENDINGS:
            signal.signal(ending, _interrupt)
        signal.setitimer(signal.ITIMER_REAL, PATIENCE, 1)  # again, should one land between calls
        return _ask(home, principal, reside, stay)
    except Problem as problem:
        return Answer.refusal(problem)
    except BaseException as error:
        advice = f"Call again; the operator can look for the cause in the workspace's state/{LOG}."
        return Answer.refusal(f"the hook failed ({type(error).__name__}: {error}). {advice}")
    finally:
        for ending in _ENDINGS:
            signal.signal(ending, signal.SIG_IGN)


def _interrupt(number: int, _: object) -> None:
    why = f"no decision came in {PATIENCE} s" if number == signal.SIGALRM else "it was interrupted"
    raise Problem(
        f"{why}. Call again; if this lasts, the operator can delete the workspace's "
        "state/hook-*.sock, which starts the hook's process anew."
    )


def _ask(home: Path | None, principal: str, reside: Reside, stay: bool) -> Answer:
    event = bytearray()
    while chunk := os.read(0, 1 << 20):
        event += chunk
        if len(event) > MAX_EVENT:
            raise Problem(f"it is larger than {MAX_EVENT >> 20} MiB. Do it in smaller parts.")
    home = find_home(home)
    request = Request(principal, dict(os.environ), os.getcwd(), len(event))
    (home / "state").mkdir(mode=0o700, exist_ok=True)
    os.chdir(home / "state")  # a socket's whole path may be too long to connect to
    name = _socket_name(home) if stay else None
    with (name and _connected(name)) or _started(home, reside, name) as connection:
        connection.sendall(line(request) + event)
        if not (said := connection.makefile("rb").readline()):
            raise ConnectionError("its process ended")
    return Answer(*json.loads(said))


def _socket_name(home: Path) -> str:
    """A resident serves only the relays that would have started one just like it."""
    settings = (home / "gateway.yaml").read_bytes()
    named = {each.decode() for each in re.findall(rb"\$\{(\w+)", settings.replace(b"\0", b""))}
    named |= {"HOME", "XDG_CONFIG_HOME", "CLAUDE_CONFIG_DIR", "CODEX_HOME"}
    named |= {each for each in os.environ if each.startswith("PG")}
    values = sorted((each, os.environ[each]) for each in named if each in os.environ)
    places = str(home), sys.executable, __file__, os.stat(__file__).st_ctime_ns
    return f"hook-{hashlib.sha256(repr((settings, values, places)).encode()).hexdigest()[:16]}.sock"


def _connected(name: str) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX)
    with suppress(OSError):
        if os.lstat(name).st_uid == os.geteuid():
            connection.connect(name)
            return connection
    connection.close()
    return None


def _started(home: Path, reside: Reside, name: str | None) -> socket.socket:
    ours, theirs = socket.socketpair()
    full = os.path.exists(LOG) and os.path.getsize(LOG) > _MAX_LOG
    log = os.open(LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_TRUNC * full, 0o600)
    if os.fork():
        theirs.close()
        return ours
    try:
        # The client waits for the hook's output to close, and may end its process group.
        os.setsid()
        for ending in _ENDINGS:
            signal.signal(ending, signal.SIG_DFL)
        for stream, handle in enumerate((os.open(os.devnull, os.O_RDONLY), log, log)):
            os.dup2(handle, stream)
        ours.close()
        os.closerange(3, theirs.fileno())
        os.closerange(theirs.fileno() + 1, 1024)
        reside(home, theirs, name)
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        sys.stderr.flush()
    finally:
        os._exit(0)
