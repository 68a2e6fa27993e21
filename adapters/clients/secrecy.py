"""Which of an entry's values may be copied. A wrong no costs little: the value stays behind."""

import os
import re
from collections.abc import Sequence

from adapters.closure.redaction import redact, redact_words

#: Names under which a word is a setting. Under any other it may be a password.
_SETTING = re.compile(
    r"(?i)(.*[_-])?(mode|level|env|region|zone|tz|timezone|lang|locale|all|encoding|format|profile"
    r"|context|namespace|host|hostname|commands|tools|toolsets|transport|model|version|browser"
    r"|options|path|dir|file|debug)"
)
_PLAIN = re.compile(r"(?i)|true|false|yes|no|on|off|\d{1,5}")
_PATH = re.compile(r"(~|\.\.?|\$\{HOME\})?(/|\Z).*|[A-Za-z]:[\\/].*", re.DOTALL)
_URL = re.compile(r"[A-Za-z][\w+.-]*://\S*")
_LOGIN = re.compile(r"[^\s/:@]*:[^\s/]+@|[?#&;][\w-]+=")
_KEY_LIKE = re.compile(r"(?=[\w+=]*\d)(?=[\w+=]*[A-Za-z])[\w+=]{16,}|[0-9a-f]{8}(-[0-9a-f]{4}){3}")
_OBJECT = re.compile(r'\{\s*\\?"')
_DIGEST = re.compile(r"@?sha256:[0-9a-f]{64}")
_NAMES_SECRET = re.compile(r"(?i)pin|otp|dsn|code|seed|salt|session|license")
#: Short flags that often give a key, a password or a token.
_SHORT = ("-k", "-p", "-P", "-s", "-t", "-u", "-w")
_LAUNCHERS = re.compile(r"npx|npm|exec|uvx?|run|tool|cmd|/c|-.*")


def is_setting(name: str, value: str) -> bool:
    """Whether the value of a variable or a header is plainly no secret."""
    if hints_at_secret(name) or looks_secret(value):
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
    if before in _SHORT and not word.startswith("-"):
        own = all(_LAUNCHERS.fullmatch(os.path.basename(each)) for each in words[:index])
        return not (own or _PATH.fullmatch(word) or re.fullmatch(r"[\d.:]{1,21}|stdio", word))
    return before in ("-H", "--header") or redact_words((before, word))[1] != word


def only_secret(words: Sequence[str], index: int) -> bool:
    """Whether a secret word says nothing else, so that a new value of it is no change."""
    before, word = words[index - 1] if index else "", words[index]
    named = re.fullmatch(r"([\w-]+)(?:=|: ?(?!//))(?:Bearer |Basic )?[^\s/]\S*", word)
    name = named[1] if named else before
    return redact("-", name) != "-" and not (_URL.search(word) or _PATH.fullmatch(word))
