"""`${VAR}` in a server's settings, and the form in which a setting is bound: never a secret."""

import hashlib
import os
import re

from adapters.closure.launch.spec import Pins, ServerSpec

LOADS_CODE = re.compile(
    r"PATH|HOME|ENV|BASH_ENV|(DY)?LD_\w+|PYTHON[A-Z]+|NODE_(OPTIONS|PATH)|CLASSPATH"
    r"|_?(JDK_)?JAVA_(TOOL_)?OPTIONS|RUBY(OPT|LIB)|PERL5(OPT|LIB)|DOTNET_STARTUP_HOOKS"
)
_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
_HINT = r"(?:token|secret|key|pass|pwd|credential|auth|cookie|(?<![a-z])(?:pat|sig)(?![a-z]))"
_MAYBE_SECRET = re.compile(_HINT, re.IGNORECASE)
_SURELY_SECRET = re.compile(r"(?i).*(token|secret|password|passwd|api_?key|_key|_pass|_pat)")
_PASSWORD = re.compile(r"(?<=://)[^/\s]*(?=@)")
_SECRETS = re.compile(
    rf"""(?ix) (?P<lead>
        ://(?=[^/\s]*@)
      | {_HINT}[\w-]{{0,40}}["']?(?:=|:(?!//))\s*["']?(?:(?:bearer|basic|token)\s+)?
      | (?<![\w-])--[\w-]{{0,40}}{_HINT}[\w-]{{0,40}}\s+["']? | \bbearer\s+
      | (?<![\w./:@-])(?=(?:gh[pousr]_|github_pat_|glpat-|xox[a-z]-|[sr]k[-_]|eyJ)[\w-]{{12}})
    ) (?P<secret>(?<=://)[^/\s]*(?=@) | [^\s"'&]+)"""
)
_RANDOM = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[\w+=]{24,}")


class Values:
    """PATH and HOME are those of the approval. Other variables are the gateway's own."""

    def __init__(self, spec: ServerSpec, pins: Pins) -> None:
        self._spec, self._pinned = spec, {"PATH": pins.path, "HOME": pins.home}

    def expand(self, text: str) -> str:
        if "\0" in text:
            raise self._spec.problem("a setting holds a NUL character. Remove it.")
        return _VARIABLE.sub(self._value, text)

    def tilde(self, path: str) -> str:
        if path == "~" or path.startswith("~/"):
            return self._pinned["HOME"] + path[1:]
        return os.path.expanduser(path)

    def path(self, written: str) -> str:
        return os.path.abspath(os.path.join(self._spec.home, self.tilde(self.expand(written))))

    def bound_words(self, written: tuple[str, ...]) -> list[str]:
        """An argument's value decides what a server may touch, so it is bound, by digest."""
        bound = redact_words(written)
        for index, word in enumerate(written):
            if _VARIABLE.search(word):
                value = without_password(_VARIABLE.sub(self._unless_secret, word))
                bound[index] += f" = {_fingerprint(value)}"
        return bound

    def bound_variable(self, name: str, written: str) -> str:
        """Unless it loads code a reference is bound as such, so a rotated secret is no drift."""
        if LOADS_CODE.fullmatch(name):
            value = _VARIABLE.sub(lambda m: m[0] if m[1] == "PATH" else self._value(m), written)
            return _redact(value)
        return _hidden(written) if _MAYBE_SECRET.search(name) else _redact(written)

    def shown(self, written: tuple[str, ...], words: tuple[str, ...]) -> list[str]:
        """Words that came of expanding `written`, with each reference put back."""
        whole = {self.expand(word): word for word in written}
        used = (match for word in written for match in _VARIABLE.finditer(word))
        parts = {self._value(m): m[0] for m in used if m[1] not in self._pinned and self._value(m)}
        longest = "|".join(map(re.escape, sorted(parts, key=len, reverse=True))) or "(?!)"
        back = (whole.get(word) or re.sub(longest, lambda m: parts[m[0]], word) for word in words)
        return redact_words(tuple(back))

    def _value(self, match: re.Match[str]) -> str:
        name, default = match.groups()
        found = self._pinned.get(name, os.environ.get(name))
        if found is None and default is None:
            raise self._spec.problem(
                f"variable {name} is not set. Set it where the gateway starts, or give a default "
                f"as ${{{name}:-value}}."
            )
        return found or default or ""

    def _unless_secret(self, match: re.Match[str]) -> str:
        return match[0] if _SURELY_SECRET.fullmatch(match[1]) else self._value(match)


def without_password(text: str) -> str:
    return _PASSWORD.sub(lambda match: match[0].partition(":")[0], text)


def redact_words(words: tuple[str, ...]) -> list[str]:
    def names_secret(flag: str) -> bool:
        return flag.startswith("-") and "=" not in flag and bool(_MAYBE_SECRET.search(flag))

    return [
        _hidden(word) if names_secret(before) and not word.startswith("--") else _redact(word)
        for before, word in zip(("", *words), words, strict=False)
    ]


def _redact(text: str) -> str:
    if _RANDOM.fullmatch(text):
        return _fingerprint(text)
    return _SECRETS.sub(lambda match: match["lead"] + _hidden(match["secret"]), text)


def _hidden(text: str) -> str:
    """A reference with no default tells nothing. Anything else may be the secret itself."""
    bare = re.fullmatch(r"(?:\w+[ :])?\$\{\w+\}", text)
    return text if bare else _fingerprint(text)


def _fingerprint(value: str) -> str:
    return f"sha256:{hashlib.sha256(os.fsencode(value)).hexdigest()}"
