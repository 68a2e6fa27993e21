"""Runs one target under atheris, where it can start nothing and open only its scratch folder."""

import os
import sys
from pathlib import Path

import atheris

_SHIPPED = ("closurebound", "adapters", "gateway")
_ACTS = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.fork", "socket.connect")
_OPENS = ("open", "os.listdir", "os.scandir")


def confine(scratch):
    """A generated path may name anything, and a reader would walk it or hash it."""
    root = Path(__file__).resolve().parents[2]
    code = [sys.prefix, sys.base_prefix, root / "tests", *(root / each for each in _SHIPPED)]
    allowed = tuple(f"{os.path.realpath(each)}/" for each in (scratch, *code))

    def hook(event, arguments):
        if event in _ACTS:
            raise PermissionError(1, f"{event} while fuzzing")
        named = event in _OPENS and isinstance(arguments[0], str | bytes | os.PathLike)
        if named and not f"{os.path.realpath(os.fsdecode(arguments[0]))}/".startswith(allowed):
            raise PermissionError(13, "outside the scratch folder")

    sys.addaudithook(hook)


def main(name, scratch, *options):
    with atheris.instrument_imports(include=_SHIPPED):
        from tests.fuzz.targets import TARGETS

        check = TARGETS[name][0](Path(scratch))
    confine(scratch)
    atheris.Setup([sys.argv[0], *options], lambda data: check(data))  # noqa: PLW0108
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
