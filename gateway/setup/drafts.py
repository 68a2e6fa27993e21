"""gateway.yaml and policy.yaml while `init` adds to them. What people wrote there stays."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from adapters.clients.config import read_saved
from adapters.document import Document
from adapters.text import Saved, line_end, with_lf
from adapters.yaml_syntax import compose
from closurebound.kernel.canonical import Json
from gateway.setup import starter
from gateway.setup.site import rewrite
from gateway.workspace.layout import Layout
from gateway.workspace.policy import read_policy
from gateway.workspace.settings import read_settings


@dataclass(frozen=True)
class Draft:
    path: Path
    saved: Saved  # empty for a new file
    text: str

    @classmethod
    def of(cls, path: Path, fresh: str) -> "Draft":
        saved = read_saved(path) if path.exists() else Saved("")
        return cls(path, saved, saved.text if saved.text.strip() else fresh)

    @property
    def is_new(self) -> bool:
        return not self.saved.text.strip()

    def document(self) -> Document:
        return Document(str(self.path), self.text.encode(errors="surrogatepass"))

    def section(self, key: str) -> Json:
        return self.document().value.get(key) or {}

    def adding(self, key: str, lines: list[str]) -> "Draft":
        """With the members that `lines` spell at the end of a top-level mapping or list."""
        text = with_lf(self.text)
        start, end, new = _insertion(text, compose(text, str(self.path)), key, lines)
        start, end = (_with_own_line_ends(self.text, index) for index in (start, end))
        new = new.replace("\n", line_end(self.text))
        return replace(self, text=self.text[:start] + new + self.text[end:])


class Drafts:
    """Both always load. Raises Problem if those on the disk do not."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._take(
            Draft.of(layout.settings, starter.SETTINGS), Draft.of(layout.policy, starter.POLICY)
        )

    def add(
        self,
        settings: dict[str, list[str]] | None = None,
        policy: dict[str, list[str]] | None = None,
    ) -> None:
        """Lines for each top-level key: all of them, or with a Problem none."""
        drafts = [self.settings, self.policy]
        for index, additions in enumerate((settings, policy)):
            for key, lines in (additions or {}).items():
                drafts[index] = drafts[index].adding(key, lines) if lines else drafts[index]
        self._take(*drafts)

    def save(self) -> list[Draft]:
        """Gives those that were written."""
        changed = [each for each in (self.settings, self.policy) if each.text != each.saved.text]
        for each in changed:
            rewrite(each.path, each.saved, each.text)
        return changed

    def _take(self, settings: Draft, policy: Draft) -> None:
        def document(path: str) -> Document:
            if path == str(settings.path):
                return settings.document()
            return Document(path, read_saved(Path(path)).text.encode())

        loaded = read_settings(self._layout, document)
        self.tasks = read_policy(self._layout, policy.document(), loaded)
        self.settings, self.policy, self.loaded = settings, policy, loaded


def _insertion(text: str, root: Any, key: str, lines: list[str]) -> tuple[int, int, str]:
    """What to put in place of which part of `text`."""
    keys = [name for name, _ in root.value]
    name, node = next((pair for pair in root.value if pair[0].value == key), (None, None))
    margin = keys[0].start_mark.column
    if node is None and root.flow_style:
        return _in_brackets(root, [f"{key}:", *(f"  {each}" for each in lines)])
    if name is None or node is None:
        ending = re.search(r"(?m)^\.\.\.", text)
        end = ending.start() if ending else len(text)
        heading = "\n" * (text[end - 1] != "\n") + f"{' ' * margin}{key}:\n"
        return end, end, heading + _block(lines, margin + 2)
    first, last = node.start_mark.index, node.end_mark.index
    empty = node.value in ([], "", "null")
    if node.id != "scalar" and node.flow_style and (root.flow_style or not empty):
        return _in_brackets(node, lines)
    if root.flow_style or (node.id == "scalar" and not empty):
        added = _flow(lines)
        return first, last, f" {added}" if empty else f"[{text[first:last]}, {added[1:]}"
    after = [each.start_mark for each in keys if each.start_mark.index > name.start_mark.index]
    limit = after[0].index - after[0].column if after else root.end_mark.index
    # Comments at the margin are about the next key.
    own = text[:limit].split("\n")
    while not own[-1].strip() or own[-1][margin:].startswith("#"):
        own.pop()
    end = len("\n".join(own))
    if empty and node.value != "":  # `{}` or `null` gives way
        return first, end, f"{text[last:end]}\n{_block(lines, margin + 2)[:-1]}"
    column = margin + 2 if empty else _column(text, name)
    return end, end, "\n" + _block(lines, column)[:-1]


def _column(text: str, key: Any) -> int:
    """Of the first member below a key."""
    found = re.search(r"\n( *)[^\s#]", text[key.end_mark.index :])
    return len(found[1]) if found else 0


def _block(lines: list[str], column: int) -> str:
    return "".join(f"{' ' * column}{each}\n" for each in lines)


def _flow(lines: list[str]) -> str:
    return json.dumps(Document("", "\n".join(lines).encode()).value, ensure_ascii=False)


def _in_brackets(node: Any, lines: list[str]) -> tuple[int, int, str]:
    inside = node.value and node.value[-1]
    if not inside:
        return node.end_mark.index - 1, node.end_mark.index - 1, _flow(lines)[1:-1]
    end = (inside[1] if isinstance(inside, tuple) else inside).end_mark.index
    return end, end, ", " + _flow(lines)[1:-1]


def _with_own_line_ends(text: str, index: int) -> int:
    """From a position in the text with LF line ends."""
    for each in re.finditer("\r\n", text):
        index += each.start() < index
    return index
