"""Targets for what reads a call's arguments. They only read: no command is ever run."""

import os
from contextlib import suppress
from urllib.parse import urlsplit

from adapters.effects.engine import normalize_resource
from adapters.effects.path import DIALECTS, Paths
from adapters.effects.reader import Site
from adapters.effects.routes import Routes
from adapters.effects.shell import READERS
from adapters.effects.url import read_url
from adapters.errors import Unreadable
from closurebound.kernel.canonical import canonical_json
from closurebound.kernel.effect import Effect
from tests.evaluation.world import contract


def _text(data):
    """Any string that strict JSON lets through."""
    return data.decode(errors="ignore")


def _furnished(scratch):
    folder = scratch / "a/b/work"
    (folder / "d/e").mkdir(parents=True)
    for name in ("f", "d/g", "\xe9"):
        (folder / name).write_text("text\n")
    for name, target in {"l": "d/e", "loop": "loop", "gone": "x/y", "d/up": ".."}.items():
        (folder / name).symlink_to(target)
    return str(folder)


def _recordable(effects):
    """What is admitted gets hashed and recorded."""
    for each in effects:
        canonical_json((each if isinstance(each, Effect) else each.effect).record())


def path(scratch):
    folder = _furnished(scratch)
    readers = {name: kind([folder], {"HOME": folder}, folder) for name, kind in DIALECTS.items()}

    def check(data):
        text = _text(data)
        for name, reader in readers.items():
            try:
                real = reader.read(text).real
            except Unreadable:
                continue
            assert real == "/" + os.path.normpath(real).lstrip("/")
            assert not os.path.exists(real) or real == os.path.realpath(real)
            if name != "filesystem-server" and os.path.exists(opened := os.path.join(folder, text)):
                assert os.path.samefile(opened, real)

    return check


def url(scratch):
    def check(data):
        text = _text(data)
        with suppress(Unreadable):
            _recordable(normalize_resource("up", text).effects)
        try:
            found = read_url(text)
        except Unreadable:
            return
        assert found.target.isascii() and read_url(found.target).target == found.target
        other = urlsplit(found.target)
        assert (other.hostname, other.port) == (found.host.strip("[]"), found.port)
        assert other.path == found.path

    return check


def shell(scratch):
    """The input as a bash script, and split at spaces as the words of a command."""
    folder = _furnished(scratch)
    env = {"PATH": "/usr/bin:/bin", "HOME": folder}
    site = Site("shell", (), env, folder, Paths((), env, folder), Routes([contract("bank")]))

    def check(data):
        words = (text := _text(data)).split(" ")
        for name, command in (("bash", text), ("argv", words), ("server", words)):
            with suppress(Unreadable):
                _recordable(READERS[name].read(site, {"command": command}))

    return check
