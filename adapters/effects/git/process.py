"""Asking git a question, so that it runs nothing else, takes no lock and writes nothing."""

import os
import selectors
import shutil
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from adapters.errors import Unreadable

PATIENCE = 20  # seconds for all the questions about one call
MAX_ANSWER = 64 << 20
_QUIET = {
    "GIT_OPTIONAL_LOCKS": "0",
    "GIT_NO_LAZY_FETCH": "1",
    "GIT_ALLOW_PROTOCOL": "",  # stops a lazy fetch in a git that does not know the line above
    "CLOSUREBOUND_BLANK": "",
}


def ask(
    words: Sequence[str],
    cwd: str,
    env: Mapping[str, str],
    deadline: float,
    *,
    blank: Iterable[str] = (),
    stdin: str = "",
    good: tuple[int, ...] = (0,),
) -> str:
    """The output of `git WORDS`, with the settings in `blank` switched off."""
    # A relative entry would be looked up in the repository.
    folders = filter(os.path.isabs, env.get("PATH", os.defpath).split(os.pathsep))
    program = shutil.which("git", path=os.pathsep.join(folders))
    if program is None:
        raise Unreadable("there is no `git` on the server's PATH")
    # Unlike -c, this can name a setting with "=" in it. A git older than 2.31 refuses it.
    off = [f"--config-env={name}=CLOSUREBOUND_BLANK" for name in ("core.fsmonitor", *blank)]
    argv, pipe = [program, "--no-pager", *off, *words], subprocess.PIPE
    try:
        with subprocess.Popen(
            argv, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe, cwd=cwd, env={**env, **_QUIET}
        ) as process:
            try:
                output, errors = _exchange(process, os.fsencode(stdin), deadline)
            except BaseException:
                process.kill()
                raise
    except (OSError, ValueError) as error:
        raise Unreadable(f"git cannot be asked about it: {error}") from None
    if process.returncode not in good:
        lines = errors.decode(errors="replace").splitlines() or ["no reason given"]
        cause = next((line for line in lines if line.startswith("fatal: ")), lines[0])
        raise Unreadable(f"`git {words[0]}` fails on it ({cause[:200]})")
    return os.fsdecode(bytes(output))


def _exchange(process: subprocess.Popen[bytes], stdin: bytes, deadline: float) -> list[bytearray]:
    assert process.stdin and process.stdout and process.stderr
    with suppress(BrokenPipeError), process.stdin:
        process.stdin.write(stdin)  # a line or two, which a pipe holds
    answers = [bytearray(), bytearray()]
    with selectors.DefaultSelector() as waiting:
        for stream, answer in zip((process.stdout, process.stderr), answers, strict=True):
            waiting.register(stream, selectors.EVENT_READ, answer)
        while waiting.get_map():
            if time.monotonic() > deadline or max(map(len, answers)) > MAX_ANSWER:
                raise Unreadable(
                    f"git needs more than {PATIENCE} s or {MAX_ANSWER >> 20} MB to say what it "
                    "would touch; work on a smaller part"
                )
            for key, _ in waiting.select(deadline - time.monotonic()):
                if chunk := os.read(key.fd, 1 << 16):
                    key.data.extend(chunk)
                else:
                    waiting.unregister(key.fileobj)
    return answers
