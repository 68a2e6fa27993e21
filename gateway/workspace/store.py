"""Which store a workspace uses. In doubt it is none: a revocation in another would do nothing."""

import os
import re
from contextlib import closing, suppress
from dataclasses import replace

from adapters.closure.launch.values import VARIABLE
from adapters.document import MAX_BYTES, Document
from adapters.errors import Problem
from adapters.text import decode
from gateway.store import Store, move
from gateway.store.sqlite import SqliteStore
from gateway.workspace.layout import Layout, dump, load, write_whole
from gateway.workspace.settings import store_in

_MENTION = re.compile(r"""(?m)^(?:[^#\n]*[^\w#\n-])?store["']?\s*:""")


def written_store(layout: Layout) -> str:
    """`store` as gateway.yaml has it, or "" for SQLite, even while the file does not load."""
    with layout.settings.open("rb") as file:
        data = file.read(MAX_BYTES)
    try:
        return store_in(Document(str(layout.settings), data))
    except Problem as problem:
        text, last = decode(data, str(layout.settings)), _last_used(layout)
        if last and re.search(f"""(?m)^[^#\n]*{re.escape(last)}(?![^\\s"',}}])""", text):
            return last
        if last == "" and not _MENTION.search(text) and (layout.state / "store.db").exists():
            return ""
        raise Problem(f"{problem} Until then it is not known which store is meant.") from None


def held_to_store(layout: Layout) -> Layout:
    """For a process that keeps its store open: gateway.yaml loads only while it names that one."""
    return replace(layout, store=written_store(layout))


def store_at(layout: Layout, written: str, *, patience: float = 10) -> Store:
    state = layout.make_state()
    store = shared_store(layout, written, patience) if written else None
    if store and (state / "store.db").exists():
        with closing(SqliteStore(state, moving=True)) as old:
            if move.awaits(old):
                raise Problem(
                    f"gateway.yaml names a `store`, but grants and budgets are still in {state}/"
                    "store.db. Run `closurebound store move`, or delete that file to start anew."
                )
    if _last_used(layout) != written:
        with suppress(OSError):
            write_whole(layout.last_store, dump({"store": written}), mode=0o600)
    return store or SqliteStore(state, patience=patience)


def shared_store(layout: Layout, written: str, patience: float = 10) -> Store:
    def value(found: re.Match[str]) -> str:
        name, default = found.groups()
        if given := os.environ.get(name) or default:
            return given
        if default is None:
            raise Problem(f"{layout.settings}: `store` needs the variable {name}. Set it.")
        return ""

    url = VARIABLE.sub(value, written)
    if not url.startswith(("postgresql://", "postgres://")):
        raise Problem(
            f"{layout.settings}: with its variables filled in, `store` does not start with "
            "postgresql://. Correct them."
        )
    try:
        from gateway.store.postgres import PostgresStore
    except ImportError:
        raise Problem(
            "a store in PostgreSQL needs psycopg. Install closurebound with its extra, as in "
            "`pip install '.[postgres]'`."
        ) from None
    return PostgresStore(url, patience=patience)


def _last_used(layout: Layout) -> str | None:
    """None if that cannot be told."""
    try:
        return str(load(layout.last_store.read_bytes(), layout.last_store)["store"])
    except FileNotFoundError:
        return ""
    except (OSError, ValueError, KeyError):
        return None
