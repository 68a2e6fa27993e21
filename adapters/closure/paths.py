"""Absolute paths as text. Nothing here looks at the disk."""

import os
from collections.abc import Iterator


def within(path: str, folder: str) -> bool:
    return path == folder or path.startswith(folder.rstrip("/") + "/")


def ancestors(folder: str, last: str = "/") -> Iterator[str]:
    """`folder` and each one above it, up to `last`."""
    yield folder
    # Not only `/` is its own parent: so is `//`.
    while folder not in (last, above := os.path.dirname(folder)) and within(above, last):
        yield (folder := above)
