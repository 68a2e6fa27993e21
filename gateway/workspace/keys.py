"""The issuer's key, which signs grants, and the gateway's, which signs fences."""

from collections.abc import Callable, Iterable
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from adapters.errors import Problem
from closurebound.kernel import jwk
from closurebound.kernel.canonical import Json
from closurebound.kernel.fence import FenceSigner
from gateway.workspace.layout import Layout, dump, load, user_folder, write_whole


def issuer_file() -> Path:
    return user_folder() / "issuer.pem"


def issuer_key(passphrase: Callable[[], str]) -> Ed25519PrivateKey:
    """Made on first use. Only the commands that sign call this; `serve` never does."""
    user_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    return _private_key(issuer_file(), passphrase)


def fence_key(layout: Layout) -> Ed25519PrivateKey:
    layout.make_state()
    return _private_key(layout.fence_key, lambda: "")


class FenceKeys:
    def __init__(self, layout: Layout) -> None:
        key = fence_key(layout)
        self._signer, self._public = FenceSigner(key), jwk.public_key(key)

    def signer(self) -> FenceSigner:
        """For the next fence."""
        return self._signer

    def jwks(self) -> dict[str, Json]:
        """The keys that a receiver should accept, the one that signs now first."""
        return {"keys": [jwk.public_jwk(self._public)]}


def _private_key(path: Path, passphrase: Callable[[], str]) -> Ed25519PrivateKey:
    if not path.exists():
        save_key(path, Ed25519PrivateKey.generate(), "", replace=False)
    if path.stat().st_mode & 0o077:
        raise Problem(f"{path} can be read by other users. Run `chmod 600` on it.")
    data = path.read_bytes()
    locked = b"ENCRYPTED" in data
    try:
        key = serialization.load_pem_private_key(data, passphrase().encode() if locked else None)
    except (ValueError, TypeError):
        if locked:
            raise Problem(f"{path}: the passphrase is wrong. Try again.") from None
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise Problem(f"{path} is no Ed25519 key. Restore it, or remove it to have a new one made.")
    return key


def save_key(path: Path, key: Ed25519PrivateKey, passphrase: str, *, replace: bool) -> None:
    lock = (
        serialization.BestAvailableEncryption(passphrase.encode())
        if passphrase
        else serialization.NoEncryption()
    )
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
    write_whole(path, pem, mode=0o600, replace=replace)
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
