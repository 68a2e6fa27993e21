"""An entry as a server of gateway.yaml, and what must stay behind in the entry for that."""

import json
import math
import os
import re
from contextlib import suppress
from urllib.parse import urlsplit

from adapters.clients import known, secrecy, variables
from adapters.clients.config import Entry
from adapters.clients.variables import PINNED, Missing
from adapters.closure.launch.scripts import split
from adapters.closure.launch.values import LOADS_CODE
from adapters.closure.redaction import names_secret
from adapters.document import Place
from adapters.errors import Problem
from closurebound.kernel.canonical import Json

_URLS = ("httpUrl", "url")
_HEADERS = ("headers", "http_headers")
_TRANSPORTS = re.compile(r"stdio|sse|(streamable[-_]?)?http", re.IGNORECASE)
_OWN_LOGIN = "It has login settings that belong to the client. Add it by hand, with `oauth`."
_UNSUPPORTED = {
    **dict.fromkeys(("oauth", "auth", "oauth_resource", "scopes", "authProviderType"), _OWN_LOGIN),
    "headersHelper": "A program makes its headers, which the gateway would not run.",
    "bearer_token": "Codex refuses `bearer_token`. Use `bearer_token_env_var`.",
    "sandboxEnabled": "The client's sandbox would keep the gateway from its workspace.",
}
_KINDS = {
    **dict.fromkeys(("command", "cwd", "envFile", "bearer_token_env_var", *_URLS), (str, "text")),
    **dict.fromkeys(("args", "env_vars"), (list, "a list")),
    **dict.fromkeys(("env", "env_http_headers", *_HEADERS), (dict, "names with values")),
}
_LONGEST = 86400  # seconds that the gateway lets a call take


class Translation:
    """Raises Problem, whose message says why the entry cannot be wrapped."""

    def __init__(self, entry: Entry, name: str, home: str) -> None:
        self._entry, self._home, self._fields = entry, home, _checked(entry.fields)
        self._prefix = _variable(name)
        self._taken = set(self._fields.get("env", ()))
        #: The values that go into the entry's `env`, and where they stand now.
        self.moved: dict[str, Place] = {}
        #: What the entry loses.
        self.gone: list[Place] = []
        #: The variables that Codex must newly pass on.
        self.inherited: list[str] = []
        #: Those of them that the server cannot be reached without.
        self.required: list[str] = []
        remote = not self._fields.get("command")
        server = self._remote() if remote else self._local()
        self.server: dict[str, Json] = {key: each for key, each in server.items() if each}
        if (seconds := self._timeout()) > 300:
            self.server["timeout"] = int(min(seconds, _LONGEST))

    def _timeout(self) -> float:
        key, per_second = "tool_timeout_sec", 1
        if self._entry.client is known.GEMINI:
            key, per_second = "timeout", 1000
        with suppress(ValueError):
            if not math.isnan(written := float(str(self._fields.get(key) or 0))):
                return written / per_second
        raise Problem(f"Its `{key}` should be a plain number. Correct it, and run this again.")

    def _local(self) -> dict[str, Json]:
        fields, entry = self._fields, self._entry
        words = [fields["command"], *map(as_text, fields.get("args", ()))]
        cwd = self._value(("cwd",), fields.get("cwd", "."), "CWD", secret=False)
        if not cwd.startswith(("~", "$")):
            cwd = os.path.join(entry.project, cwd)
        if " " in words[0] and not words[1:] and entry.client is known.CURSOR:
            command, *args = self._line(words[0], cwd)
        else:
            secret = secrecy.is_secret(words, 0)
            command = self._value(("command",), words[0], "COMMAND", secret=secret)
            args = [self._argument(words, index) for index in range(1, len(words))]
        if "/" in command and not command.startswith(("/", "~", "$")):
            command = self._relative(os.path.join(cwd, command))
        return {"command": command, "args": args, "env": self._env(), "cwd": self._relative(cwd)}

    def _line(self, line: str, cwd: str) -> list[str]:
        """Cursor also takes a whole command line."""
        text = variables.portable(self._entry, line)
        words = [text] if text and os.path.exists(os.path.join(cwd, text)) else split(text or line)
        if text is None or secrecy.any_secret(words):
            raise Problem("Its `command` is a whole line, with a secret or a variable. Use `args`.")
        return words

    def _argument(self, words: list[str], index: int) -> str:
        secret = secrecy.is_secret(words, index)
        rotates = (secret or "${" in words[index]) and secrecy.only_secret(words, index)
        name = f"ARG_{index}{'_SECRET' * rotates}"
        return self._value(("args", index - 1), words[index], name, secret=secret)

    def _env(self) -> dict[str, str]:
        found = {name: f"${{{name}:-}}" for name in self._from_elsewhere() if name not in PINNED}
        for name, value in self._fields.get("env", {}).items():
            if value is None:
                continue
            text, place = variables.portable(self._entry, as_text(value)), ("env", name)
            # Left in the entry, these would act on the gateway itself.
            ours = LOADS_CODE.fullmatch(name) or name.startswith("CLOSUREBOUND_")
            plain = text is not None and (
                not secrecy.looks_secret(text) if ours else secrecy.is_setting(name, text)
            )
            if plain or ours or not re.fullmatch(r"\w+", name):
                self.gone.append(place)
                found[name] = self._value(place, as_text(value), name, secret=not plain)
            else:
                found[name] = f"${{{name}}}"
        return found

    def _from_elsewhere(self) -> list[str]:
        """The names of the variables that the client passes on, from its own or from a file."""
        names = []
        for each in self._fields.get("env_vars", ()):
            if isinstance(each, dict) and each.get("source", "local") != "local":
                raise Problem("It takes a variable from another machine.")
            names.append(as_text(each.get("name") if isinstance(each, dict) else each))
        try:
            path = variables.env_file(self._entry)
            listed = list(variables.read_env_file(path)) if path else []
        except (Missing, Problem) as error:
            raise Problem(f"Its `envFile` cannot be read: {error}") from None
        if loading := next(filter(LOADS_CODE.fullmatch, listed), None):
            raise Problem(f"Its `envFile` would set {loading} for the gateway. Move that to `env`.")
        self._taken.update(names + listed)
        return names + listed

    def _remote(self) -> dict[str, Json]:
        fields = self._fields
        if not (key := next(filter(fields.get, _URLS), None)):
            raise Problem("It has neither a `command` nor a `url`.")
        if all(map(fields.get, _URLS)):
            raise Problem("It has both a `url` and an `httpUrl`. Keep one.")
        if fields.get("args"):
            raise Problem("It has both `args` and a URL. Keep one.")
        written = fields[key]
        with suppress(Missing, ValueError):
            parts = urlsplit(variables.expand(self._entry, written))
            if parts.scheme.lower() not in ("http", "https") or "@" in parts.netloc:
                raise Problem("Its URL must be http or https, with any password in `headers`.")
        secret = "?" in written or secrecy.looks_secret(written)
        url, headers = self._value((key,), written, "URL", secret=secret), {}
        for holder in _HEADERS:
            for name, value in fields.get(holder, {}).items():
                text = as_text(value)
                secret = not secrecy.is_setting(name, text)
                if name.lower() not in ("accept", "content-type"):  # the gateway's own
                    headers[name] = self._value((holder, name), text, name, secret=secret)
                elif secrecy.looks_secret(text):
                    raise Problem(f"The gateway sets the header {name} itself. Remove it.")
        for name, variable in fields.get("env_http_headers", {}).items():
            headers[name] = self._inherit(variable, ":-")
        if variable := fields.get("bearer_token_env_var"):
            headers["Authorization"] = f"Bearer {self._inherit(variable)}"
        remote = (*_URLS, *_HEADERS, "env_http_headers", "bearer_token_env_var")
        self.gone += [(each,) for each in remote if each in self._entry.fields]
        return {"url": url, "headers": headers}

    def _inherit(self, name: Json, default: str = "") -> str:
        if not re.fullmatch(r"[A-Za-z_]\w*", as_text(name)) or secrecy.looks_secret(name):
            raise Problem("It gives a value where Codex wants a variable's name. Correct that.")
        self.inherited.append(name)
        self.required += [name] * (not default)
        return f"${{{name}{default}}}"

    def _value(self, place: Place, written: str, role: str, *, secret: bool) -> str:
        """What gateway.yaml says for a string. A kept one moves whole, and the client reads it."""
        text = variables.portable(self._entry, written)
        if text is not None and not secret:
            return text
        own = variables.sole_name(self._entry, written) or ""
        name = f"{self._prefix}_{_variable(role)}"
        if own and not LOADS_CODE.fullmatch(own) and names_secret(own) >= names_secret(name):
            name = own
        while name in self._taken:
            name = f"_{name}"
        self._taken.add(name)
        self.moved[name] = place
        return f"${{{name}}}"

    def _relative(self, path: str) -> str:
        """What lies in the workspace's own project moves with it."""
        project = os.path.dirname(self._home)
        if not os.path.isabs(path):
            return path
        near = os.path.commonpath([project, os.path.normpath(path)]) == project
        return os.path.relpath(path, self._home) if near else os.path.normpath(path)


def as_text(value: Json) -> str:
    if isinstance(value, str):
        return value
    if not isinstance(value, int | float):
        raise Problem("One of its arguments, variables or headers is not text. Correct it.")
    return json.dumps(value)


def _variable(text: str) -> str:
    return re.sub(r"[^A-Z0-9]+|\A(?=\d)", "_", text.upper())


def _checked(fields: Json) -> dict[str, Json]:
    if not isinstance(fields, dict):
        raise Problem("It is not a server's entry.")
    given = {key: value for key, value in fields.items() if value is not None}
    for key, value in given.items():
        if key in _UNSUPPORTED and value:
            raise Problem(_UNSUPPORTED[key])
        if key in _KINDS and not isinstance(value, _KINDS[key][0]):
            raise Problem(f"Its `{key}` should be {_KINDS[key][1]}. Correct it.")
    if given.get("command") and any(map(given.get, _URLS)):
        raise Problem("It has both a `command` and a URL. Keep one.")
    if not _TRANSPORTS.fullmatch(str(given.get("type", "stdio"))):
        raise Problem("Its `type` is none that the gateway speaks: stdio, http or sse.")
    return given
