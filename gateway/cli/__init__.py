"""The `closurebound` command."""

import gc
import os
import sys


def main() -> None:
    if sys.getfilesystemencoding() != "utf-8":
        _start_again_in_utf8()
    # No other package may look on while settings are read, and finding none takes time.
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "__all__"
    gc.disable()  # what imports make is there to stay, so looking through it gains nothing
    match sys.argv[1:]:
        # The parser takes longer to load than a hook may, so its usual forms go around it.
        case ["hook", "claude-code", *rest] if not rest or (rest[0], len(rest)) == ("--home", 2):
            from gateway.hook.command import run_hook

            run_hook(rest[1] if rest else None)
        case _:
            from gateway.cli.commands import run

            run()


def _start_again_in_utf8() -> None:
    """Servers spell paths in UTF-8. In another encoding, we would look at other files than they."""
    try:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    except OSError as error:
        print(f"closurebound: {error.strerror}. Run it in a UTF-8 locale.", file=sys.stderr)
        sys.exit(2)
