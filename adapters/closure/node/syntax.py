"""What a JavaScript or TypeScript text loads, read without running it."""

import re
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from tree_sitter import Node, Parser

SCRIPTS = (".js", ".cjs", ".mjs", ".jsx")
TYPED = (".ts", ".cts", ".mts", ".tsx")

_WORD = re.compile(
    rb"\b(?:_*require\d*|import|from|createRequire|URL|eval|Function|dlopen|register)\b"
)
# One pattern per word, as a literal start makes the search many times faster.
_MENTIONS = [
    re.compile(word + rb"""["'`]([\w@#./:~%+\x80-\xff-]{1,250})["'`]""")
    for word in (rb"require(?:\.resolve)?\s*\(\s*", rb"import\s*\(?\s*", rb"from\s*")
]
_REQUIRE = re.compile(rb"_*require\d*")  # bundlers rename it
#: A name that is given to Node's `module`, and an expression that is it.
_MODULE = re.compile(
    rb"""(?:\b(\w++)(?:\s*+,\s*+\{[^{}]*+\})?\s*+(?:from|=[\w\s]*+\()|(?:from|\())"""
    rb"""\s*+["'`](?:node:)?module["'`]"""
)


class Loads(NamedTuple):
    specifiers: frozenset[str]
    dynamic: bool  # it also loads something that only running it would tell


def mentions(text: bytes) -> frozenset[str]:
    """Whatever looks like a literal import, in comments too. Far faster than parsing."""
    found = {match for pattern in _MENTIONS for match in pattern.findall(text)}
    return frozenset(each.decode(errors="replace") for each in found)


def loads(text: bytes) -> Loads:
    root = _parser().parse(text).root_node
    found: set[str | None] = set()
    modules = cache(lambda: _MODULE.findall(text))
    for word in _WORD.finditer(text):
        node = root.descendant_for_byte_range(*word.span())
        if node and node.byte_range == word.span() and node.type != "string_fragment":
            hooks = word[0] == b"register"
            found.update(_hooks(node, modules()) if hooks else _loaded_by(node, word[0]))
    literal = frozenset(each for each in found if each)
    # Types are errors to this grammar, and recovery may swallow the import next to one.
    return Loads(literal | mentions(text) if root.has_error else literal, None in found)


@cache
def _parser() -> "Parser":
    import tree_sitter_javascript
    from tree_sitter import Language, Parser

    return Parser(Language(tree_sitter_javascript.language()))


def _loaded_by(node: "Node", word: bytes) -> list[str | None]:
    """The specifiers that this use of a word loads, with None for one that is computed."""
    parent = node.parent
    if parent and parent.type == "import":  # in a call, the keyword has a node around it
        node, parent = parent, parent.parent
    if parent is None:
        return []
    if word == b"dlopen":
        return [] if node.type == "comment" else [None]
    if parent.type in ("import_statement", "export_statement"):
        source = parent.child_by_field_name("source")
        return [_literal(source)] if source else []
    if parent.type == "member_expression":
        if parent.text in (word + b".resolve", b"module.require") or (
            word == b"createRequire" and parent.child_by_field_name("property") == node
        ):
            node, parent = parent, parent.parent or parent
        else:
            return []
    arguments = parent.child_by_field_name("arguments")
    if arguments is None:
        renamed = _REQUIRE.fullmatch(word) and parent.child_by_field_name("value") == node
        return [None] if renamed else []
    given = [each for each in arguments.named_children if each.type != "comment"]
    first = _literal(given[0]) if given else None
    if word == b"URL":  # how a worker's script is named
        beside = len(given) == 2 and given[1].text == b"import.meta.url"
        return [f"./{first}"] if beside and first and first.endswith(SCRIPTS + TYPED) else []
    if word == b"createRequire":
        name = parent.parent and parent.parent.child_by_field_name("name")
        return [] if name and _REQUIRE.fullmatch(name.text or b"") else [None]
    return [] if word == b"from" else [None if word in (b"eval", b"Function") else first]


def _hooks(node: "Node", modules: list[bytes]) -> list[str | None]:
    """What `register` loads, if it is that of Node's `module`: many libraries have one too."""
    parent = node.parent
    if not (parent and modules):
        return []
    if parent.type == "member_expression":
        owner = (parent.children[0].text or b"") if parent.children[0] != node else b""
        if not (owner and (owner in modules or re.search(rb"(?i)\bmodule\b", owner))):
            return []
        parent = parent.parent or parent
    elif parent.type != "call_expression":
        renamed = parent.type == "pair_pattern" or parent.child_by_field_name("alias")
        return [None] if renamed else []
    arguments = parent.child_by_field_name("arguments")
    given = arguments.named_children if arguments else []
    if not given:
        return [None]
    # From any other base, the file beside this one is only a guess.
    exact = len(given) > 1 and given[1].text == b"import.meta.url"
    return [_literal(given[0]), *([] if exact else [None])]


def _literal(node: "Node") -> str | None:
    plain = all(part.type == "string_fragment" for part in node.named_children)
    if node.type in ("string", "template_string") and plain and node.text:
        return node.text[1:-1].decode(errors="replace")
    return None
