"""YAML as people type and paste it: what does not parse, and what parses as something else."""

import re
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.scanner import Scanner

from adapters.errors import Problem
from adapters.text import visible

#: What web pages and word processors leave in text. Joiners and wide spaces have their uses.
_PASTED = re.compile("[\xa0\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")


class _Scanner(Scanner):
    def scan_to_next_token(self) -> None:
        """YAML forbids a tab only as indentation, and the library everywhere outside brackets."""
        super().scan_to_next_token()
        while self.reader.peek() == "\t":
            here = self.reader.pointer
            indents = not self.reader.buffer[here - self.reader.column : here].strip(" \t")
            while self.reader.peek() in " \t":
                self.reader.forward()
            if indents and self.reader.peek() not in "#\n\0":
                raise MarkedYAMLError(None, None, "found a tab", self.reader.get_mark())
            super().scan_to_next_token()


def compose(text: str, name: str) -> Any:
    """The tree of nodes, or None for a file with none."""
    yaml = YAML(typ="base", pure=True)
    yaml.Scanner = _Scanner
    try:
        with warnings.catch_warnings(action="ignore"):
            return yaml.compose(text)
    except MarkedYAMLError as error:
        raise Problem(f"{name}:{_fault(error, text)}") from None
    except YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise Problem(f"{name}:{line}: {str(error).splitlines()[0]}. Remove it.") from None
    except AssertionError:  # the library's answer to a version that it does not know
        raise Problem(f"{name}:1: this is read as YAML 1.2. Remove the %YAML line.") from None


def _fault(error: MarkedYAMLError, text: str) -> str:
    mark = error.problem_mark or error.context_mark
    line = mark.line if mark else 0
    above, source = ["", *text.split("\n"), ""][line : line + 2]
    said = f"{error.context or ''} {error.problem or ''}"
    hint = "Check the indentation, brackets and quotes."
    if "single document" in said:
        return f"{line + 1}: not valid YAML for us: `---` starts a second document. Remove it."
    if re.search(r"(?m)^<{7} ", text):
        hint = "Resolve the merge conflict, which starts at <<<<<<<."
    elif "alias" in said:
        hint = 'Put a value that starts with * in quotes, as in "**/.env".'
    elif source.startswith("```"):
        hint = "Remove the Markdown fence around the text."
    elif pasted := re.search(r"[^\S \t\n]", above + source):
        hint = f"Replace the {visible(pasted[0])} on or above that line with a plain space."
    elif "\t" in source:
        hint = "Indent with spaces, not tabs."
    elif "escape" in said:
        hint = "Put a value with backslashes in single quotes."
    elif "${" in source:
        hint = 'Inside brackets, put a variable in quotes, as in "${NAME}".'
    elif "'@'" in said:
        hint = "Put a value that starts with @ in quotes."
    elif re.match(r" *(- )?\w+:[^\s/]", above):
        hint = "Put a space after the colon on the line above."
    start = error.context_mark.line if error.context_mark else line
    opened = f" (in what starts on line {start + 1})" if start != line else ""
    return f"{line + 1}: not valid YAML: {error.problem}{opened}. {hint}"


def slip(node: Any, text: str) -> str | None:
    """Why a scalar is hardly what its writer sees. It is not quoted, since it may be a secret."""
    start = node.start_mark
    written = text[start.index : node.end_mark.index]
    if found := _PASTED.search(written):
        return (
            f"this text holds the hidden character {visible(found[0])}. Type it again or, if that "
            f"is meant, write \\u{ord(found[0]):04X} inside double quotes."
        )
    if node.style:
        return None
    if re.match("[\u2018\u2019\u201c-\u201e]", written):
        return "a curly quote is no quote in YAML. Use \" or '."
    if re.match("[\u2013\u2014]", written):
        return "this starts with a long dash. Type - or --, or put the text in quotes."
    if "\n" in written and (
        re.search(r"\n *- ", written) or not text[start.index - start.column : start.index].strip()
    ):
        return (
            "these lines read as one piece of text. For a list, align them and start each with -."
        )
    return None
