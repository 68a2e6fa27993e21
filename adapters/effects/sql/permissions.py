"""GRANT, REVOKE and roles. The recipient is the role whose rights change."""

from adapters.effects.sql.dialects import words
from adapters.effects.sql.findings import PERMISSION, Findings, Name, segment
from adapters.effects.sql.lexer import Cursor
from adapters.errors import Unreadable

_SELF = words("current_role current_user session_user group")
_ATTRIBUTES = words("bypassrls createdb createrole inherit login replication superuser")
_OPTIONS = (
    _ATTRIBUTES
    | {f"no{each}" for each in _ATTRIBUTES}
    | words("""
    connection encrypted limit null password until valid with -
""")
)


def grant(cursor: Cursor, findings: Findings) -> None:
    cursor.take("grant option for", "admin option for")
    granted = Cursor(cursor.until("on", "to", "from"))
    names: list[Name]
    if not cursor.take("on"):
        kind, names = "role", [(each,) for each in _roles(granted)]
        granted.end()
    elif cursor.key() == "all":
        raise Unreadable("ON ALL reaches objects that it does not name; name each one instead")
    else:
        kind = cursor.take("table", "sequence")
        # Neither word is reserved, so either may be a table's name.
        if not kind and cursor.key(1) not in ("to", "from", ",", "."):
            kind = cursor.take("schema", "database")
        names = cursor.names()
    cursor.expect("to", "from")
    for grantee in _roles(cursor):
        for name in names:
            if kind in ("role", "schema", "database"):
                findings.add(PERMISSION, f"{kind}/{segment(name[-1])}", grantee)
            else:
                findings.table(PERMISSION, name, grantee)
    cursor.take("with grant option", "with admin option", "restrict")
    cursor.end()


def role(cursor: Cursor, findings: Findings) -> None:
    """CREATE, ALTER or DROP ROLE. Memberships and settings of a role are not taken here."""
    cursor.take("if exists")
    for name in _roles(cursor):
        findings.add(PERMISSION, f"role/{segment(name)}", name)
    while cursor and (cursor.key() in _OPTIONS or cursor.tokens[cursor.at].kind == "value"):
        cursor.next()
    cursor.end()


def owner(cursor: Cursor, findings: Findings, table: Name) -> None:
    findings.table(PERMISSION, table, _role(cursor))


def _roles(cursor: Cursor) -> list[str]:
    roles = [_role(cursor)]
    while cursor.take(","):
        roles.append(_role(cursor))
    return roles


def _role(cursor: Cursor) -> str:
    if cursor.key() in _SELF:
        raise Unreadable(f"which role {cursor.key().upper()} means is not known; name the role")
    return cursor.word()
