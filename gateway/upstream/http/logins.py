"""A server's OAuth tokens on disk, which every process and principal of a workspace shares."""

import asyncio
import fcntl
import hashlib
import json
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mcp.client.oauth import Tokens

from gateway.upstream.transport import NotSent
from gateway.wire.jsonrpc import Message
from gateway.workspace.layout import Layout, dump, load, write_whole

_PATIENCE, _POLL = 50, 0.02  # seconds


class Login(NamedTuple):
    tokens: Tokens
    #: Issuer, client and subject, as they were when it began. A refresh leaves them alone.
    identity: Message
    #: A digest of the settings that it was made under. It serves no others.
    terms: str
    began: float


class Logins:
    """One file for each issuer: `state/credentials/ISSUER-DIGEST/SERVER.json`."""

    def __init__(self, name: str, home: str) -> None:
        self._name, self._layout = name, Layout(Path(home))
        self._folder = self._layout.state / "credentials"
        self._parsed: dict[Path, tuple[bytes, Login]] = {}

    def find(self, terms: str) -> Login | None:
        fitting = (each for each in self.every() if each.terms == terms)
        return max(fitting, key=lambda each: each.began, default=None)

    def every(self) -> list[Login]:
        found = []
        for path in self._paths():
            try:
                found.append(self._read(path))
            except FileNotFoundError:
                continue
            except (OSError, ValueError, KeyError, TypeError):
                raise NotSent(
                    f"{path} is damaged, or from a newer release. The operator can remove it with "
                    f"`closurebound login {self._name} --logout`."
                ) from None
        return found

    def save(self, login: Login) -> None:
        issuer = login.tokens.authorization_server.issuer
        folder = self._folder / hashlib.sha256(issuer.encode()).hexdigest()[:32]
        record = login._asdict() | {"tokens": login.tokens.model_dump(mode="json")}
        write_whole(_private(folder) / f"{self._name}.json", dump(record), mode=0o600)

    def forget(self) -> bool:
        """Whether there was any."""
        paths = self._paths()
        for path in paths:
            path.unlink(missing_ok=True)
        return bool(paths)

    @asynccontextmanager
    async def locked(self) -> AsyncIterator[None]:
        """Held for every change. An issuer may end a login whose refresh token comes twice."""
        try:
            self._layout.make_state()
            lock = _private(self._folder) / f"{self._name}.lock"
            with open(os.open(lock, os.O_CREAT | os.O_RDWR, 0o600)) as file:
                await self._take(file.fileno())
                yield
        except OSError as error:
            advice = "The operator can check its permissions and the disk."
            raise NotSent(f"{self._folder}: {error.strerror}. {advice}") from None

    async def _take(self, handle: int) -> None:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                return fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            await asyncio.sleep(_POLL)
        raise NotSent(f"another process is still renewing the token for server '{self._name}'.")

    def _paths(self) -> list[Path]:
        return list(self._folder.glob(f"*/{self._name}.json"))

    def _read(self, path: Path) -> Login:
        if path.stat().st_mode & 0o077:
            raise NotSent(f"{path} can be read by other users. Run `chmod 600` on it.")
        data = path.read_bytes()
        if path not in self._parsed or self._parsed[path][0] != data:
            record = load(data, path)
            tokens = Tokens.model_validate_json(json.dumps(record["tokens"]))
            login = Login(tokens, dict(record["identity"]), record["terms"], float(record["began"]))
            self._parsed[path] = data, login
        return self._parsed[path][1]


def _private(folder: Path) -> Path:
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.stat().st_mode & 0o077:
        folder.chmod(0o700)
    return folder
