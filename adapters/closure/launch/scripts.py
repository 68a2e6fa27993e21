"""What a script's first lines, or a plain shell text, would start.

The gateway then starts that itself, with no shell, so what is read here is what runs.
"""

import codecs
import os
import re
import shlex
from typing import NamedTuple

#: The name of a file that some interpreter runs.
CODE = re.compile(
    r".*\.([cm]?[jt]sx?|py[wz]?|(ba|z|k|c|fi)?sh|rb|pl|php|phar|lua|jar|java|dll|go|R|ps1|wasm|awk"
    r"|jl|tcl|exs?|erl|escript|clj[sc]?|bb|groovy|kts|scala|hs|rkt|scm|lisp|dart|swift|nu|raku"
    r"|csx|fsx)"
)
#: No expansion, pattern, redirection or escape: a word that means just what it says.
_TOKEN = re.compile(
    r"""[ \t]*(?:(?P<end>&&|;|\n|(?<!\S)\#.*)|(?P<all>"\$@")(?!\S)"""
    r"""|(?P<word>(?:[\w@%+=:,./-]|'[^'\n]*'|"[^"$`\\\n]*")+)(?=[\s;&]|$))"""
)
_OWN_FOLDER = re.compile(r'\$\(dirname (?:-- )?"\$0"\)')
_ASSIGNMENT = re.compile(r"[A-Za-z_]\w*=.*", re.DOTALL)
_SHELL_WORDS = (".", "source", "eval", "command", "cd", "export", "set", "time", "exit")
#: How pip and uv name an interpreter whose path is too long, has a space, or may move.
_PYTHON_HEADER = re.compile(
    r"""#!/bin/sh\n'''exec' (?P<beside>"\$\(dirname -- "\$\(realpath -- "\$0"\)"\)"/)?"""
    r"""(?P<words>.+) "\$0" "\$@"\n"""
)
_PNPM_TARGET = re.compile(r'^\s*exec node +"\$basedir/([^"$]+)" "\$@"$', re.MULTILINE)
_PNPM_PATH = re.compile(r'export (NODE_PATH=)"([^"$]*)"')


class Plain(NamedTuple):
    folders: list[str]  # changed into, in order
    words: list[str]  # NAME=value, as many as there are, and then the command


def text_of(data: bytes) -> str:
    return os.fsdecode(data.removeprefix(codecs.BOM_UTF8)).replace("\r\n", "\n")


def interpreter(head: str, real_path: str) -> list[str]:
    """The words that go before a script's path. None go before a compiled program's."""
    if header := _PYTHON_HEADER.match(head):
        first, *flags = split(header["words"])
        folder = os.path.dirname(real_path) if header["beside"] else ""
        return [os.path.join(folder, first), *flags]
    return split(head[2:].partition("\n")[0]) if head.startswith("#!") else []


def split(text: str) -> list[str]:
    try:
        return shlex.split(text) or [""]
    except ValueError:
        return text.split()


def is_assignment(word: str) -> bool:
    return _ASSIGNMENT.fullmatch(word) is not None


def plain_script(text: str, path: str, arguments: list[str]) -> Plain | None:
    folder = os.path.dirname(path)
    if "basedir=$(dirname" in text and (target := _PNPM_TARGET.search(text)):
        script = os.path.normpath(os.path.join(folder, target[1]))
        return Plain([], [*map("".join, _PNPM_PATH.findall(text)[:1]), "node", script, *arguments])
    return plain(_OWN_FOLDER.sub(lambda _: folder, text), arguments)


def plain(text: str, arguments: list[str]) -> Plain | None:
    """None unless the text is one command, after nothing but `cd`, `export` and `set -e`."""
    commands: list[list[str]] = [[]]
    at, text = 0, text.replace("\\\n", "").rstrip()
    while at < len(text):
        if not (token := _TOKEN.match(text, at)):
            return None
        at = token.end()
        if token["end"]:
            commands.append([])
        else:
            commands[-1] += arguments if token["all"] else shlex.split(token["word"])
    *before, last = [each for each in commands if each] or [[]]
    found = Plain([], [])
    for name, *rest in before:
        if name == "cd" and len(rest) == 1:
            found.folders.append(rest[0])
        elif name == "export" and all(map(is_assignment, rest)):
            found.words.extend(rest)
        elif name != "set" or not re.fullmatch(r"(-[euo]+ ?|pipefail ?)+", " ".join(rest)):
            return None
    while last and (is_assignment(last[0]) or last[0] == "exec"):
        found.words.extend({last.pop(0)} - {"exec"})
    if not last or last[0] in _SHELL_WORDS or last[0].startswith("-"):
        return None
    return Plain(found.folders, found.words + last)
