"""The gateway's public keys, kept current, and the server's own private one."""

import ipaddress
import json
import math
import os
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from closurebound.kernel import jwk
from closurebound.kernel.canonical import Json
from closurebound.receiver.log import log

PAUSE = 1  # seconds between two fetches
FRESH = 60  # seconds until a URL is fetched again, so that a dropped key stops working
USABLE = 600  # seconds for which its keys outlast an outage
_TIMEOUT = 5
_MAX_JWKS = 1 << 20

KeySource = Mapping[str, Json] | str | os.PathLike[str]


class Keys(Protocol):
    def __call__(self, kid: str, /) -> Mapping[str, str]:
        """The public keys by `kid`, with this one if it can be had. It may block."""


def open_keys(source: KeySource) -> Keys:
    if isinstance(source, Mapping):
        fixed = _by_id(source)
        return lambda _: fixed
    return _Url(source) if isinstance(source, str) and "://" in source else _File(Path(source))


def _by_id(jwks: Json) -> dict[str, str]:
    listed = jwks.get("keys") if isinstance(jwks, Mapping) else None
    found = {}
    for key in listed if isinstance(listed, list) else ():
        if isinstance(key, Mapping) and (key.get("kty"), key.get("crv")) == ("OKP", "Ed25519"):
            if not isinstance(key.get("x"), str) or len(jwk.decode(key["x"])) != 32:
                raise ValueError("a key in the JWKS is malformed. Copy it again.")
            found[jwk.public_jwk(key["x"])["kid"]] = key["x"]
    if not found:
        raise ValueError("it is no JWKS with an Ed25519 key. Use `closurebound keys --json`.")
    return found


def _parse(data: bytes) -> dict[str, str]:
    if len(data) > _MAX_JWKS:
        raise ValueError("it is over 1 MiB, so it is no JWKS. Use `closurebound keys --json`.")
    try:
        jwks = json.loads(data)  # which also reads UTF-16, and a BOM
    except (ValueError, RecursionError):
        jwks = None
    return _by_id(jwks)


class _File:
    """Read for every fence, which costs less than its signature. It need not exist yet."""

    def __init__(self, path: Path) -> None:
        self._path, self._complaint = path.expanduser().absolute(), ""
        if os.path.exists(self._path):
            self._read()
        else:
            self("")

    def _read(self) -> dict[str, str]:
        try:
            with self._path.open("rb") as file:
                return _parse(file.read(_MAX_JWKS + 1))
        except OSError as error:
            advice = "Save `closurebound keys --json` there."
            raise ValueError(f"{self._path}: {error.strerror}. {advice}") from None
        except ValueError as error:
            raise ValueError(f"{self._path}: {error}") from None

    def __call__(self, _: str) -> Mapping[str, str]:
        try:
            keys, self._complaint = self._read(), ""
        except ValueError as error:
            if str(error) != self._complaint:
                log.warning("Every fence is refused for now. %s", error)
            keys, self._complaint = {}, str(error)
        return keys


class _Url:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self._local = _is_loopback(parts.hostname or "")
        if not parts.hostname or parts.scheme not in ("https", "http" if self._local else "https"):
            raise ValueError("the keys' URL must be https, or http on loopback. Or name a file.")
        if "@" in parts.netloc:
            raise ValueError("the keys' URL cannot hold a password. The keys are public.")
        self._url, self._lock = url, threading.Lock()
        self._keys: Mapping[str, str] = {}
        self._tried = self._fetched = -math.inf

    def __call__(self, kid: str) -> Mapping[str, str]:
        known = kid in self._usable()
        due = not known or time.monotonic() - self._fetched > FRESH
        # A fence whose key is at hand never queues behind another's fetch.
        if due and self._lock.acquire(blocking=not known):
            try:
                if time.monotonic() - self._tried >= PAUSE:
                    self._refresh()
            finally:
                self._lock.release()
        return self._usable()

    def _usable(self) -> Mapping[str, str]:
        return self._keys if time.monotonic() - self._fetched <= USABLE else {}

    def _refresh(self) -> None:
        from http.client import HTTPException
        from urllib import request

        # No handler for redirects, which could lead from https to http.
        opener = request.OpenerDirector()
        opener.add_handler(request.ProxyHandler({} if self._local else None))
        opener.add_handler(request.HTTPHandler())
        opener.add_handler(request.HTTPSHandler())
        try:
            with opener.open(self._url, timeout=_TIMEOUT) as answer:
                if answer.status != 200:
                    raise ValueError(f"it answered HTTP {answer.status}")
                self._keys = _parse(answer.read(_MAX_JWKS + 1))
            self._fetched = time.monotonic()
        except (OSError, ValueError, HTTPException) as error:
            log.warning("The gateway's keys cannot be read from %s: %s", self._url, error)
        self._tried = time.monotonic()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def private_key(path: str | os.PathLike[str]) -> Ed25519PrivateKey:
    advice = "Make one with `closurebound keys --server-key FILE`."
    try:
        key = load_pem_private_key(Path(path).expanduser().read_bytes(), None)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}. {advice}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise ValueError(f"{path} is no unencrypted Ed25519 key in PEM. {advice}")
    return key
