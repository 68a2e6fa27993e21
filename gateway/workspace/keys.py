"""The issuer's key, which signs grants, and the gateway's, which signs fences."""

import fcntl
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from adapters.errors import Problem
from closurebound.kernel import jwk
from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import FenceSigner
from gateway.workspace.layout import Layout, dump, load, user_folder, write_whole

_RING_TITLE = b"# closurebound fence keys, version 1: current, next, previous\n"
_PEM = re.compile(rb"-----BEGIN .+?-----END [A-Z ]+-----", re.DOTALL)


def issuer_file() -> Path:
    return user_folder() / "issuer.pem"


def issuer_key(passphrase: Callable[[], str]) -> Ed25519PrivateKey:
    """Made on first use. Only the commands that sign call this; `serve` never does."""
    user_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    return _private_key(issuer_file(), passphrase)


def fence_key(layout: Layout) -> Ed25519PrivateKey:
    """The key that signs now. Made on first use."""
    return _open_ring(layout).current


def server_key(path: Path) -> str:
    """The public half of a server's signing key, which is made if the file is not there."""
    if not path.exists():
        write_whole(path, _pem(Ed25519PrivateKey.generate()), mode=0o600, replace=False)
    return jwk.public_key(_load(path, _read_secret(path), None))


class _Ring(NamedTuple):
    """All in one file, so that a rotation is one rename."""

    current: Ed25519PrivateKey
    upcoming: Ed25519PrivateKey | None
    previous: Ed25519PrivateKey | None = None

    def jwks(self) -> dict[str, Json]:
        return {"keys": [jwk.public_jwk(jwk.public_key(key)) for key in self if key]}


class FenceKeys:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._path = layout, str(layout.fence_key)
        self._read()

    def signer(self) -> FenceSigner:
        """For the next fence."""
        self._follow()
        return self._signer

    def jwks(self) -> dict[str, Json]:
        """The keys that a receiver should accept, the one that signs now first."""
        self._follow()
        return self._ring.jwks()

    def rotate(self) -> None:
        """The key that was published ahead takes over, so receivers know it already."""
        _open_ring(self._layout, rotate=True)

    def _follow(self) -> None:
        if self._seen is None or self._stamp() != self._seen:
            self._read()

    def _read(self) -> None:
        stamp = self._stamp()  # first, so that a change during the read is seen next time
        self._ring = _open_ring(self._layout)
        self._signer, self._seen = FenceSigner(self._ring.current), stamp

    def _stamp(self) -> tuple[int, int, int] | None:
        try:
            found = os.stat(self._path)
        except FileNotFoundError:
            return None
        return found.st_ino, found.st_ctime_ns, found.st_size


def _open_ring(layout: Layout, *, rotate: bool = False) -> _Ring:
    """Also keeps `state/jwks.json` current, for receivers on this machine."""
    path, new = layout.fence_key, Ed25519PrivateKey.generate
    with _locked(layout.make_state()):
        found = _read_ring(path) if path.exists() else None
        ring = found or _Ring(new(), new())
        if rotate:
            ring = _Ring(ring.upcoming or new(), new(), ring.current)
        if ring is not found:
            pems = b"".join(_pem(key) for key in ring if key)
            write_whole(path, _RING_TITLE + pems, mode=0o600)
        published, text = layout.state / "jwks.json", json.dumps(ring.jwks(), indent=2).encode()
        if not published.exists() or published.read_bytes() != text:
            write_whole(published, text)
    return ring


def _read_ring(path: Path) -> _Ring:
    """A plain key, such as one that an operator supplies, is a ring of one."""
    data = _read_secret(path)
    if data.startswith(b"# closurebound") and data.splitlines()[0] != _RING_TITLE.strip():
        raise Problem(f"{path} is not in format version 1, which this release reads. Upgrade.")
    current, *others = (_load(path, pem, None) for pem in _PEM.findall(data) or [b""])
    return _Ring(current, *[*others, None, None][:2])


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _private_key(path: Path, passphrase: Callable[[], str]) -> Ed25519PrivateKey:
    if not path.exists():
        save_key(path, Ed25519PrivateKey.generate(), "", replace=False)
    data = _read_secret(path)
    return _load(path, data, passphrase().encode() if b"ENCRYPTED" in data else None)


def _read_secret(path: Path) -> bytes:
    data = path.read_bytes()
    if path.stat().st_mode & 0o077:
        raise Problem(f"{path} can be read by other users. Run `chmod 600` on it.")
    return data


def _load(path: Path, data: bytes, passphrase: bytes | None) -> Ed25519PrivateKey:
    try:
        key = serialization.load_pem_private_key(data, passphrase)
    except (ValueError, TypeError):
        if passphrase is not None:
            raise Problem(f"{path}: the passphrase is wrong. Try again.") from None
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise Problem(f"{path} is no Ed25519 key. Restore it, or remove it to have a new one made.")
    return key


def _pem(key: Ed25519PrivateKey, passphrase: str = "") -> bytes:
    lock = (
        serialization.BestAvailableEncryption(passphrase.encode())
        if passphrase
        else serialization.NoEncryption()
    )
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)


def save_key(path: Path, key: Ed25519PrivateKey, passphrase: str, *, replace: bool) -> None:
    write_whole(path, _pem(key, passphrase), mode=0o600, replace=replace)
    write_whole(path.with_suffix(".pub"), _public_half(path, key, replace).encode() + b"\n")


def _public_half(path: Path, key: Ed25519PrivateKey, ours: bool) -> str:
    """Another process may have made the key first, and then its key is the one that counts."""
    return jwk.public_key(key if ours else _private_key(path, lambda: ""))


def own_issuer() -> str | None:
    """This user's public issuer key, read without opening the private one."""
    public = issuer_file().with_suffix(".pub")
    return public.read_text().strip() if public.exists() else None


def key_id(public: str) -> str:
    """The name that an operator compares and types: hex, so that it never looks like an option."""
    return jwk.decode(jwk.public_jwk(public)["kid"]).hex()[:32]


def parse_issuers(data: bytes, path: Path) -> frozenset[str]:
    try:
        issuers = load(data, path).get("issuers")
        if not isinstance(issuers, list) or not all(isinstance(each, str) for each in issuers):
            raise ValueError("it has no list of issuers")
    except ValueError as error:
        advice = "Restore it, or remove it and run `closurebound approve`."
        raise Problem(f"{path}: {error}. {advice}") from None
    return frozenset(issuers)


def save_issuers(layout: Layout, issuers: Iterable[str]) -> None:
    write_whole(layout.issuers, dump({"issuers": sorted(issuers)}))
