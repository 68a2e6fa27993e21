"""Which of an entry's values may be copied. A wrong no costs little: the value stays behind."""

import os
import re
from collections.abc import Sequence

from adapters.closure.launch.image import ENGINES
from adapters.closure.launch.scripts import split
from adapters.closure.redaction import names_secret, redact
from closurebound.kernel.canonical import Json

#: Names under which a word is a setting. Under any other it may be a password.
_SETTING = re.compile(
    r"(?i)(.*[_-])?(mode|level|env|region|zone|tz|timezone|lang|locale|all|encoding|format|profile"
    r"|context|namespace|host|hostname|commands|tools|toolsets|transport|model|version|browser"
    r"|options|path|dir|file|debug)"
)
_PLAIN = re.compile(r"(?i)|true|false|yes|no|on|off|\d{1,5}")
_PATH = re.compile(r"(~|\.\.?|\$\{HOME\})?(/|\Z).*|[A-Za-z]:[\\/].*", re.DOTALL)
_URL = re.compile(r"[A-Za-z][\w+.-]*://\S*")
#: user:password@, also with a slash that was not escaped; Oracle's user/password@host:; a query.
_LOGIN = re.compile(r":[^\s/]+@|://[^\s/:@]*:.*@|\A\w+/[^\s/]+@[\w./-]+[:/]|[?#&;][\w-]+=")
_KEY_LIKE = re.compile(r"(?=[\w+=]*\d)(?=[\w+=]*[A-Za-z])[\w+=]{16,}|[0-9a-f]{8}(-[0-9a-f]{4}){3}")
_OBJECT = re.compile(r'\{\s*\\?"')
_DIGEST = re.compile(r"@?sha256:[0-9a-f]{64}")
_NAMES_SECRET = re.compile(r"(?i)pin|pw|otp|jwt|bearer|dsn|code|seed|salt|session|license")
#: Short flags that often give a key, a password or a token.
_SHORT = ("-k", "-p", "-P", "-s", "-t", "-u", "-w")
_LAUNCHERS = re.compile(r"npx|npm|exec|uvx?|run|tool|python[\d.]*|cmd|/c|-.*")
_HEADER = ("-H", "--header", "--headers")
_VARIABLE = ("-e", "--env")


def is_setting(name: str, value: str) -> bool:
    """Whether the value of a variable or a header is plainly no secret."""
    if hints_at_secret(name) or is_secret([value], 0):
        return False
    return any(each.fullmatch(value) for each in (_PLAIN, _PATH, _URL)) or bool(
        _SETTING.fullmatch(name)
    )


def hints_at_secret(name: str) -> bool:
    return redact("-", name) != "-" or any(map(_NAMES_SECRET.fullmatch, re.split("[_-]", name)))


def looks_secret(text: str) -> bool:
    """By its form alone."""
    text = _DIGEST.sub("", text)
    if redact(text) != text or _LOGIN.search(text):
        return True
    # A path has its share of ids, and base64 may start with a slash.
    is_path = _PATH.fullmatch(text) and (text[:1] != "/" or os.path.isdir("/" + text.split("/")[1]))
    return not is_path and _KEY_LIKE.search(text) is not None


def is_secret(words: Sequence[str], index: int) -> bool:
    """Whether a word of a command line may hold one."""
    before, word = words[index - 1] if index else "", words[index]
    assigned = re.fullmatch(r"(?s)(?:--?[\w-]+=)?([A-Z][A-Z0-9_]*)=(.*)", word)
    if _OBJECT.search(word):  # settings of any kind
        return True
    if looks_secret(word) or (assigned and not is_setting(*assigned.groups())):
        return True
    if len(word.split()) > 1 and (line := split(word)) != [word] and any_secret(line):
        return True
    if word.startswith("-") and "=" in word:
        before, _, word = word.partition("=")
    elif _is_second_of_pair(words, index):
        return not is_setting(before, word)
    if before in _SHORT and not word.startswith("-"):
        own = index > 1 and all(_LAUNCHERS.fullmatch(os.path.basename(w)) for w in words[:index])
        return not (own or _PATH.fullmatch(word) or re.fullmatch(r"[\d.:]{1,21}|stdio", word))
    told = re.fullmatch(r"-[\w.-]+", before) and hints_at_secret(before)
    return before in _HEADER or bool(told and not word.startswith("--"))


def any_secret(words: Sequence[str]) -> bool:
    return any(is_secret(words, index) for index in range(len(words)))


def _is_second_of_pair(words: Sequence[str], index: int) -> bool:
    """As in mcp-proxy's `-H NAME VALUE`. After an engine's `-e NAME` comes the image."""
    if index < 2 or words[index].startswith("-") or not re.fullmatch(r"[\w-]+", words[index - 1]):
        return False
    contained = any(os.path.basename(each) in ENGINES for each in words[:index])
    return words[index - 2] in _HEADER or (words[index - 2] in _VARIABLE and not contained)


def holds_secret(fields: Json, variable: re.Pattern[str]) -> bool:
    """Whether an entry spells one out. Text with a `variable` only says where it is."""
    if not isinstance(fields, dict):
        return False
    args = fields.get("args")
    words = [str(each) for each in (fields.get("command"), *(args if type(args) is list else ()))]
    named = [("", fields.get(key)) for key in ("url", "httpUrl")]
    named.append(("token", fields.get("bearer_token")))
    for key in ("env", "headers", "http_headers", "auth", "oauth"):
        named += fields[key].items() if isinstance(fields.get(key), dict) else ()
    return any(is_secret(words, i) and not variable.search(w) for i, w in enumerate(words)) or any(
        hints_at_secret(name) or looks_secret(value)
        for name, value in named
        if value and isinstance(value, str) and not variable.search(value)
    )


def only_secret(words: Sequence[str], index: int) -> bool:
    """Whether a secret word says nothing else, so that a new value of it is no change."""
    before, word = words[index - 1] if index else "", words[index]
    named = re.fullmatch(r"([\w-]+)(?:=|: ?(?!//))(?:Bearer |Basic )?[^\s/]\S*", word)
    name = named[1] if named else before
    return names_secret(name) and not (_URL.search(word) or _PATH.fullmatch(word))
