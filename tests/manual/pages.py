"""The manual's pages, and the examples in them."""

import json
import re
import shlex
import textwrap
from functools import cache
from typing import NamedTuple

from markdown_it import MarkdownIt
from ruamel.yaml import YAML

from tests.harness import ROOT

PAGES = ["README.md", *sorted(str(p.relative_to(ROOT)) for p in ROOT.glob("docs/**/*.md"))]


class Example(NamedTuple):
    page: str
    line: int
    kind: str  # a block's language, or a YAML file's kind
    text: str

    def __str__(self):
        return f"{self.page}:{self.line}"


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse((ROOT / page).read_text())


def inline(page, kind):
    return [each for token in tokens(page) for each in token.children or () if each.type == kind]


def blocks(*languages, pages=PAGES):
    return [
        Example(page, token.map[0] + 1, token.info, token.content)
        for page in pages
        for token in tokens(page)
        if token.type == "fence" and token.info in languages
    ]


def steps(page):
    """Each command's words, and the text that is shown below it."""
    # The README's first commands are the first page's, and need a client's config.
    for block in blocks("console", *["sh"] * (page != "README.md"), pages=[page]):
        prompt = r"\$ " if block.kind == "console" else ""
        below = r"((?:(?!\$ ).*\n)*)" if prompt else "()"
        for line, shown in re.findall(rf"(?m)^{prompt}closurebound (.*)\n{below}", block.text):
            yield shlex.split(line, comments=True), shown


def pattern(shown):
    """Any port will do, and … stands for any text."""
    return re.sub(r":\d{4,5}/", r":\\d+/", re.escape(shown.strip()).replace("…", ".*"))


def typed(text):
    """As an editor reads it: with YAML's types, except for dates and keys."""
    return json.loads(json.dumps(YAML(typ="safe", pure=True).load(text), default=str))


_TASK = "version: 1\ntasks:\n  work:\n"
#: A key that tells what an example is, its kind of file, and what the page leaves out above it.
_PARTS = [
    ("models", "skill", ""),
    ("tasks|labels|profiles", "policy", "version: 1\n"),
    ("allow", "policy", _TASK),
    ("deny", "policy", "version: 1\n"),
    ("- .?op", "policy", f"{_TASK}    allow:\n"),
    ("tools|origins", "contract", "version: 1\nname: example\nrevision: 1\n"),
    ("servers|skills|routes|store|http", "gateway", "version: 1\n"),
    ("command|url|hook", "gateway", "version: 1\nservers:\n  example:\n"),
]


def yaml_files():
    """Each YAML example, completed to a file. A comment that names a file starts another."""
    for block in blocks("yaml", "yml"):
        for text in filter(None, re.split(r"(?m)^(?=# \S*(?:gateway|policy)\.yaml)", block.text)):
            fitting = [(k, above) for key, k, above in _PARTS if re.search(f"(?m)^({key}):", text)]
            kind, above = fitting[0] if fitting else ("unknown", "")
            if re.search("(?m)^version:", text):
                above = ""
            depth = re.search(r"( *)\S+:\n\Z", above)
            whole = above + textwrap.indent(text, f"{depth[1]}  " if depth else "")
            yield block._replace(kind=kind, text=whole)
