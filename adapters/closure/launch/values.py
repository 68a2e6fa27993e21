"""`${VAR}` in a server's settings, and the form in which a setting is bound: never a secret."""

import os
import re
from collections.abc import Callable

from adapters.closure.launch import supply
from adapters.closure.launch.scripts import CODE, split
from adapters.closure.launch.spec import Pins, ServerSpec
from adapters.closure.redaction import (
    fingerprint,
    names_secret,
    redact,
    redact_words,
    without_password,
)
from adapters.errors import CannotLaunch

LOADS_CODE = re.compile(
    r"PATH|HOME|ENV|BASH_ENV|(DY)?LD_\w+|PYTHON[A-Z]+|NODE_(OPTIONS|PATH)|CLASSPATH"
    r"|_?(JDK_)?JAVA_(TOOL_)?OPTIONS|RUBY(OPT|LIB)|PERL5(OPT|LIB)|DOTNET_STARTUP_HOOKS"
    r"|UV_PROJECT_ENVIRONMENT"
)
VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
_FLAG_OR_PATH = re.compile(r"-[A-Za-z]{1,2}|--[a-z][a-z-]*|/[^=+]*")


class Values:
    """PATH and HOME are those of the approval. Others are looked up when they are needed."""

    def __init__(self, spec: ServerSpec, pins: Pins) -> None:
        self._spec, self._pinned = spec, {"PATH": pins.path, "HOME": pins.home}
        #: Why the server cannot start, though all that is bound of it is known.
        self.unset: CannotLaunch | None = None

    def expand(self, text: str, unbound: Callable[[str], bool] = lambda _: False) -> str:
        """An `unbound` variable that is not set stays a reference, and is noted in `unset`."""

        def value(match: re.Match[str]) -> str:
            try:
                return self._value(match)
            except CannotLaunch as problem:
                if not unbound(match[1]):
                    raise
                self.unset = self.unset or problem
                return match[0]

        if "\0" in text:
            raise self._spec.problem("a setting holds a NUL character. Remove it.")
        return VARIABLE.sub(value, text)

    def argument(self, written: str) -> str:
        return self.expand(written, names_secret)

    def variable(self, name: str, written: str) -> str:
        return self.expand(written, lambda _: not LOADS_CODE.fullmatch(name))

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
            if VARIABLE.search(word):
                value = without_password(VARIABLE.sub(self._unless_secret, word))
                bound[index] += f" = {fingerprint(value)}"
        return bound

    def bound_variable(self, name: str, written: str) -> str:
        """Unless it loads code a reference is bound as such, so a rotated secret is no drift."""
        if LOADS_CODE.fullmatch(name):
            value = VARIABLE.sub(lambda m: m[0] if m[1] == "PATH" else self._value(m), written)
            return redact(value)
        return redact(written, name)

    def shown(self, written: tuple[str, ...], words: tuple[str, ...]) -> list[str]:
        """The words that came of `written`, each as the operator wrote it.

        A value is never searched for inside a word, where it may stand by chance. Wrappers keep
        the order and the end of what they pass on, so words are matched from the end. Any other
        word is a script's, and may be its secret.
        """
        sources = [each for word in written for each in dict.fromkeys([*split(word), word])]
        values, shown = list(map(self.argument, sources)), []
        for before, word in reversed(list(zip(("", *words), words, strict=False))):
            if word in values:
                del values[len(values) - 1 - values[::-1].index(word) :]
                shown.append(sources[len(values)])
            elif before == "-m" or _FLAG_OR_PATH.fullmatch(word) or CODE.fullmatch(word):
                shown.append(word)
            else:
                shown.append(fingerprint(word))
        return redact_words(tuple(reversed(shown)))

    def _value(self, match: re.Match[str]) -> str:
        name, default = match.groups()
        found = self._pinned[name] if name in self._pinned else supply.value_of(self._spec, name)
        if found is None and default is None:
            advice = supply.advice(self._spec, name)
            raise self._spec.problem(f"variable {name} is not set. {advice}")
        return found or default or ""

    def _unless_secret(self, match: re.Match[str]) -> str:
        return match[0] if names_secret(match[1]) else self._value(match)
