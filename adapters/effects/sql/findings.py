"""What the statements of one call do, and the one target that each table has."""

import re

from adapters.effects.reader import Entailed, Found
from adapters.effects.sql.dialects import PRAGMA_TABLES, REVEALING, SQLITE, Dialect
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

READ, WRITE, SCHEMA, PERMISSION = "db.read", "db.write", "db.schema", "permission.change"
MAX_PARSED = 10_000  # tokens in one call, bulk constants aside
_MAX_NAME = 1_000
_MASTER = frozenset({"sqlite_schema", "sqlite_temp_master", "sqlite_temp_schema"})

Name = tuple[str, ...]


def segment(name: str) -> str:
    """A name within a target, where it can pass for no separator, wildcard or other name."""
    if len(name) > _MAX_NAME:
        raise Unreadable(f"a name is longer than {_MAX_NAME:,} characters; shorten it")
    return re.sub(r"[\x00-\x1f%*./\\]", lambda odd: f"%{ord(odd[0]):02x}", name.lower())


class Findings:
    def __init__(self, server: str, dialect: Dialect) -> None:
        self.server, self.dialect = server, dialect
        #: Set within a statement that is planned and not run. Its plan tells of each table.
        self.planning = False
        self._parsed = 0
        self._effects: dict[Effect, None] = {}
        self._entailed: dict[Effect, None] = {}

    def add(self, op: str, target: str, recipient: str | None = None, entail: bool = False) -> None:
        self.count(1)  # one GRANT has an effect for each pair of table and role
        effect = Effect(READ if self.planning else op, f"{self.server}/{target}", recipient)
        (self._entailed if entail else self._effects)[effect] = None

    def catalog(self, op: str) -> None:
        self.add(op, self.dialect.catalog)

    def table(
        self, op: str, name: Name, recipient: str | None = None, entail: bool = False
    ) -> None:
        # PostgreSQL takes a database's name first, but only that of the current one.
        *_, schema, table = ("", *map(segment, name))
        if table in REVEALING or schema.startswith("pg_toast"):
            raise Unreadable(f"'{table}' holds values of other tables; query those tables instead")
        if self.dialect is SQLITE:
            if table in _MASTER or table in PRAGMA_TABLES:
                table = self.dialect.catalog
            elif table.startswith("pragma_"):
                raise Unreadable(f"'{table}' may run a pragma that is not known; leave it out")
            system = table.startswith("sqlite_") and table != "sqlite_sequence"
        else:
            system = table.startswith("pg_") or schema == "information_schema"
        if system and op != READ:
            raise Unreadable(f"changing '{table}' could change anything; use CREATE, ALTER or DROP")
        if len(name) == 1 or name[-2] in self.dialect.default_schemas:
            self.add(op, table, recipient, entail)
        else:
            self.add(op, f"{schema}.{table}", recipient, entail)
            # The server's search path may make the bare name another spelling of this table.
            self.add(op, table, recipient, entail=True)

    def function(self, name: str) -> None:
        if name not in self.dialect.functions:
            raise Unreadable(
                f"what the function '{name[:63]}' reads or changes is not known; "
                "use common built-in functions only"
            )

    def count(self, parsed: int) -> None:
        self._parsed += parsed
        if self._parsed > MAX_PARSED:
            raise Unreadable(f"the SQL has more than {MAX_PARSED:,} tokens; send it in parts")

    def all(self) -> tuple[Found, ...]:
        """Changes come first: a refusal names the first effect that fails."""
        if not self._effects:
            self.catalog(READ)
        effects = sorted(self._effects, key=lambda effect: effect.op == READ)
        return (*effects, *(Entailed(each) for each in self._entailed if each not in self._effects))
