"""Node's command line: which code it names, and which words are left for that code."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_PRELOADS = ("-r", "--require", "--import", "--loader", "--experimental-loader")
_INLINE = ("-e", "--eval", "-p", "--print", "-pe")
_ENV_FILES = ("--env-file", "--env-file-if-exists")
#: These change what is loaded, in ways that are not followed.
_UNFOLLOWED = re.compile(
    r"--(run|test|watch.*|preserve-symlinks.*|snapshot-blob|openssl-config"
    r"|experimental-(policy|network-imports|(default-)?config-file))"
)
#: The other options whose value may be the next word.
_VALUED = re.compile(
    r"-C|--(conditions|run|title|input-type|allow-fs-\w+|disable-(proto|warning)|dns-result-order"
    r"|experimental-(default-type|policy|config-file)|(debug|inspect)-port|max-http-header-size"
    r"|[\w-]+-(dir|directory|name|interval|signal|filename|timeout|path)|localstorage-file"
    r"|openssl-config|redirect-warnings|secure-heap(-min)?|snapshot-blob|tls-(cipher-list|keylog)"
    r"|trace-event-[\w-]+|unhandled-rejections|use-largepages|v8-pool-size)"
)
_OPTION = re.compile(r'(?:"(?:\\.|[^"\\])*"|[^ "])+')


class Command(NamedTuple):
    preloads: list[str]
    inline: list[str]
    env_files: list[str]
    unfollowed: list[str]
    #: The script, unless the code is inline, and then its arguments.
    rest: tuple[str, ...]


def read_command(words: Sequence[str]) -> Command:
    found, rest = Command([], [], [], [], ()), list(words)
    lists = {_PRELOADS: found.preloads, _INLINE: found.inline, _ENV_FILES: found.env_files}
    while rest and rest[0].startswith("-") and rest[0] != "-":
        flag, given, value = rest.pop(0).partition("=")
        if (flag := flag.replace("_", "-")) == "--":
            break
        into = next((each for flags, each in lists.items() if flag in flags), None)
        if not given and rest and (into is not None or _VALUED.fullmatch(flag)):
            value = rest.pop(0)
        if into is not None:
            into.append(value)
        elif _UNFOLLOWED.fullmatch(flag):
            found.unfollowed.append(flag)
    return found._replace(rest=tuple(rest))


def split_options(text: str) -> list[str]:
    """NODE_OPTIONS knows spaces and double quotes, and no other quoting."""
    return [re.sub(r'\\(.)|"', r"\1", word) for word in _OPTION.findall(text)]
