"""The bearer tokens of HTTP callers. Only a digest is kept, so the store can give none away."""

import secrets
from typing import NamedTuple

from closurebound.kernel.canonical import digest
from gateway.store import Reader, Transaction, audit

_PREFIX = "cbt_"  # lets a secret scanner know one
_COLUMNS = "id, principal, issued, expires, revoked"


class Token(NamedTuple):
    id: str
    principal: str
    issued: float
    expires: float
    revoked: float | None

    def status(self, now: float) -> str:
        if self.revoked is not None:
            return "revoked"
        return "valid" if now < self.expires else "expired"


def _digest(secret: str) -> str:
    """A token is 256 random bits, so a fast hash is enough."""
    return digest("CB:token:v1", secret)


def issue(tx: Transaction, principal: str, valid_for: int) -> tuple[Token, str]:
    """The record, and the secret."""
    secret = _PREFIX + secrets.token_urlsafe(32)
    token = Token(secrets.token_hex(6), principal, tx.now, tx.now + valid_for, None)
    tx.execute(
        f"INSERT INTO tokens ({_COLUMNS}, digest) VALUES (?, ?, ?, ?, ?, ?)",
        [*token, _digest(secret)],
    )
    audit.append(tx, "token", token.id, {"principal": principal, "expires": token.expires})
    return token, secret


def find(tx: Reader, secret: str) -> Token | None:
    rows = tx.execute(f"SELECT {_COLUMNS} FROM tokens WHERE digest = ?", [_digest(secret)])
    return Token(*rows[0]) if rows else None


def every(tx: Transaction) -> list[Token]:
    return [Token(*row) for row in tx.execute(f"SELECT {_COLUMNS} FROM tokens ORDER BY issued, id")]


def revoke(tx: Transaction, token: Token) -> Token:
    tx.execute("UPDATE tokens SET revoked = ? WHERE id = ?", [tx.now, token.id])
    audit.append(tx, "token revocation", token.id, {"principal": token.principal})
    return token._replace(revoked=tx.now)
