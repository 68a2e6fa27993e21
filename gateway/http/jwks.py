"""An issuer's public keys, from a file or from the issuer itself, kept current."""

import asyncio
import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import httpx2
import jwt

from adapters.effects.url import read_url
from adapters.errors import Problem
from adapters.text import decode
from closurebound.strict import NotStrict, parse
from gateway.log import log
from gateway.upstream.http.client import plain_client
from gateway.wire.jsonrpc import Message, members
from gateway.workspace.http import guarded_url

_RSA = [f"{family}{bits}" for family in ("RS", "PS") for bits in (256, 384, 512)]
#: With the kind of key that each takes. None has a shared secret, which a public key could pose as.
ALGORITHMS: dict[str, tuple[str, str | None]] = dict.fromkeys(_RSA, ("RSA", None)) | {
    "ES256": ("EC", "P-256"),
    "ES384": ("EC", "P-384"),
    "ES512": ("EC", "P-521"),
    "EdDSA": ("OKP", "Ed25519"),
}
_PUBLIC = ("kty", "crv", "n", "e", "x", "y")
_MIN_RSA_BITS = 2048
_MAX_BYTES = 1 << 20
#: Seconds: until keys are fetched again; until they are trusted no more; between two fetches.
_FRESH, _USABLE, _PAUSE = 300, 3600, 2
_PATIENCE = 10


class Unavailable(Exception):
    """The cause is in the log."""


class Key(NamedTuple):
    id: str | None
    algorithm: str
    public: Any


class Saved:
    def __init__(self, path: str) -> None:
        self._path, self._keys = path, list[Key]()
        self._stamp: object = None
        self._fault = ""

    async def current(self) -> list[Key]:
        try:
            found = os.stat(self._path)
            if self._stamp != (stamp := (found.st_ino, found.st_ctime_ns, found.st_size)):
                if not os.path.isfile(self._path):
                    raise Problem(f"{self._path} is not a file.")
                with open(self._path, "rb") as file:
                    document = _document(file.read(_MAX_BYTES + 1), self._path)
                self._keys, self._stamp, self._fault = _keys(document, self._path), stamp, ""
        except (OSError, Problem) as error:
            if self._fault != str(error):  # once, since any caller can cause this
                log("`http.jwks` not read", cause=str(error))
            self._fault = str(error)
            raise Unavailable from None
        return self._keys

    newest = current

    def close(self) -> None:
        pass


class Fetched:
    def __init__(self, issuer: str, url: str) -> None:
        """Without `url`, the issuer's metadata says where."""
        self._issuer, self._url, self._keys = issuer, url, list[Key]()
        self._fetched_at = self._tried_at = -math.inf
        self._fetching: asyncio.Task[bool] | None = None

    async def current(self) -> list[Key]:
        """Keys that are merely old serve while new ones are fetched, and through a short outage."""
        age = time.time() - self._fetched_at  # not the monotonic clock, which sleeps with a laptop
        if not 0 <= age <= _USABLE:
            return await self.newest()
        if age > _FRESH:
            self._start()
        return self._keys

    async def newest(self) -> list[Key]:
        """Callers share one fetch and wait for its turn, so none can make us flood the issuer."""
        if not await asyncio.shield(self._start()):
            raise Unavailable
        return self._keys

    def close(self) -> None:
        if self._fetching:
            self._fetching.cancel()

    def _start(self) -> asyncio.Task[bool]:
        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(self._fetch())
        return self._fetching

    async def _fetch(self) -> bool:
        await asyncio.sleep(max(0, self._tried_at + _PAUSE - time.monotonic()))
        try:
            async with asyncio.timeout(_PATIENCE):
                url = self._url or await self._discover()
                self._keys, self._fetched_at = _keys(await _get(url), url), time.time()
            return True
        except (Problem, httpx2.HTTPError, httpx2.InvalidURL, OSError) as error:
            log("issuer's keys not fetched", issuer=self._issuer, cause=str(error) or repr(error))
            return False
        finally:
            self._tried_at = time.monotonic()

    async def _discover(self) -> str:
        issuer, faults = read_url(self._issuer), []
        places = (
            f"{self._issuer.rstrip('/')}/.well-known/openid-configuration",
            f"{issuer.origin}/.well-known/oauth-authorization-server{issuer.path.rstrip('/')}",
        )
        for place in places:
            try:
                found = await _get(place)
                if (named := found.get("issuer")) != self._issuer:
                    raise Problem(f"{place} names {named!r:.200}. `http.issuer` must equal that.")
                return guarded_url(str(found.get("jwks_uri")))
            except ValueError:
                faults.append(f"{place} has no https `jwks_uri`. Set `http.jwks`.")
            except Problem as problem:
                faults.append(str(problem))
        raise Problem(" ".join(faults))


async def _get(url: str) -> Message:
    body, headers = bytearray(), {"Accept": "application/json", "Accept-Encoding": "identity"}
    async with plain_client(url) as client, client.stream("GET", url, headers=headers) as response:
        if response.status_code != 200:
            raise Problem(f"{url} answered HTTP {response.status_code}.")
        async for chunk in response.aiter_bytes():
            body += chunk
            if len(body) > _MAX_BYTES:
                break
    return _document(bytes(body), url)


def _document(data: bytes, name: str) -> Message:
    if len(data) > _MAX_BYTES:
        raise Problem(f"{name} is larger than {_MAX_BYTES >> 20} MiB.")
    try:
        return members(parse(decode(data, name).encode()))
    except NotStrict:
        raise Problem(f"{name} is not JSON.") from None


def _keys(document: Message, name: str) -> list[Key]:
    """An empty set is an answer: the issuer has withdrawn every key."""
    if not isinstance(listed := document.get("keys"), list):
        raise Problem(f"{name} is no JWKS: it has no list of `keys`.")
    keys = [key for each in listed for key in _uses(members(each))]
    if not keys:
        log("issuer has no usable signing key", jwks=name, algorithms=" ".join(ALGORITHMS))
    return keys


def _uses(jwk: Message) -> Iterator[Key]:
    """A key of a kind that we do not take does not spoil its set."""
    public = {name: jwk[name] for name in _PUBLIC if name in jwk}
    for algorithm, kind in ALGORITHMS.items():
        meant = jwk.get("use", "sig") == "sig" and jwk.get("alg", algorithm) == algorithm
        if meant and kind == (jwk.get("kty"), jwk.get("crv")):
            with suppress(jwt.PyJWTError, ValueError, TypeError):
                key = jwt.PyJWK(public, algorithm).key
                if kind[0] != "RSA" or key.key_size >= _MIN_RSA_BITS:
                    yield Key(jwk.get("kid"), algorithm, key)
