"""The paper's lexical audit: what a Skill bundles, beside what its SKILL.md names."""

import os
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from adapters.closure.files import folder_body
from adapters.closure.paths import within
from adapters.closure.resolve import World
from adapters.closure.skill.frontmatter import frontmatter, read_text
from adapters.closure.skill.layout import boundary_of, entry_of
from adapters.closure.skill.mentions import is_path, local_target


class Audit(NamedTuple):
    files: frozenset[str]  # absolute, since nested Skills share them
    counts: dict[str, int]


COUNTS = (
    "root_file_instances",
    "roots_with_bundled_files",
    "roots_naming_every_file",
    "link_targets",
    "cross_root_links",
    "roots_with_cross_root_links",
    "absolute_links",
    "unresolved_links",
    "roots_with_dependencies_field",
)


def audit(world: World, folder: str) -> Audit:
    disk, root = world.disk, world.disk.real(folder)
    entry, files = entry_of(disk, root) or root, folder_body(world, root)["files"]
    text, boundary = read_text(disk, entry) or "", boundary_of(disk, root)
    bundled = files.keys() - {os.path.basename(entry)}

    def leads(target: str) -> str:
        path = os.path.normpath(os.path.join(root, target))
        if target.startswith("/"):
            return "absolute"
        if not (is_path(target) and within(path, boundary)) or disk.kind(path) == "absent":
            return "unresolved"
        return "inside" if within(path, root) else "across"

    links = Counter(map(leads, set(filter(None, map(local_target, _links(text))))))
    counts = (
        len(files),
        bool(bundled),
        bool(bundled) and all(name in text for name in bundled),
        links.total(),
        links["across"],
        links["across"] > 0,
        links["absolute"],
        links["unresolved"],
        "dependencies" in frontmatter(disk, entry).fields,
    )
    paths = frozenset(os.path.join(root, name) for name in files)
    return Audit(paths, dict(zip(COUNTS, map(int, counts), strict=True)))


def _links(text: str) -> Iterator[str]:
    """Those that CommonMark renders as a link or an image."""
    from markdown_it import MarkdownIt

    for block in MarkdownIt().parse(text) if "](" in text or "]:" in text else ():
        for token in block.children or ():
            if token.type in ("link_open", "image"):
                yield str(token.attrs.get("href") or token.attrs.get("src") or "")
