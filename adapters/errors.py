"""Failures that are the input's fault. Anything else that is raised is a bug of ours."""

import difflib
from collections.abc import Iterable


class Problem(Exception):
    """Its message names the place and the cause, and says what to do next."""


class Unresolved(Problem):
    """Part of a closure cannot be identified exactly."""


class CannotLaunch(Unresolved):
    """A server cannot be started at all, so it can shape no effect either."""

    #: False if the message may hold text from a script, which the agent must not be shown.
    quotable = True


class Unreadable(Problem):
    """⊥: a call's effects cannot be told exactly. The agent reads the message."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown X"."""
    choices = sorted(known)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "None is defined."
