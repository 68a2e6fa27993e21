"""The tables that SELECT, INSERT, UPDATE, DELETE and MERGE read and write."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlglot import exp

from adapters.effects.sql.dialects import POSTGRES, PRAGMA_TABLES, SQLITE, words
from adapters.effects.sql.findings import READ, SCHEMA, WRITE, Findings, Name
from adapters.effects.sql.lexer import Token
from adapters.effects.sql.outline import CONSTANTS, Outline
from adapters.errors import Unreadable

#: The kinds of node that have been reviewed. Those without a case below only hold others.
_NODES = words("""
    Add Alias And Anonymous Between Bracket CTE Case Collate Column ColumnDef DataType Delete
    Distinct EQ Except Exists Extract Fetch Filter From Group Having Identifier If In Insert
    Intersect Into Is Join Lateral Like Limit LimitOptions Literal Lock Merge Mul Not Null Offset
    OnConflict Or Order Ordered Overlay Paren Pos Returning Schema Select Star StrPosition Subquery
    Substring Table TableAlias Trim Tuple Union Update Values Var When Whens Where Window WindowSpec
    With WithinGroup Boolean
""")
_CHANGES = (exp.Insert, exp.Update, exp.Delete, exp.Merge)
#: In FROM, PostgreSQL reads these as calls.
_CALLS = words("""
    current_catalog current_role current_schema current_user session_user system_user user
""")
_SQLITE_ROWS = PRAGMA_TABLES | words("generate_series json_each json_tree")


class _Place(NamedTuple):
    node: exp.Expr
    ctes: frozenset[str]  # the names that mean no table here
    ops: tuple[str, ...]  # what is done to a table that is named here


def read_query(statement: list[Token], findings: Findings, *, view: bool = False) -> None:
    outline = Outline(statement, findings)
    tree = outline.parse()
    if not isinstance(tree, (exp.Query, exp.Values, *_CHANGES)):
        raise Unreadable("the statement is no query; write SELECT, INSERT, UPDATE or DELETE")
    _Walk(outline.names, findings).run(tree, writable=view and findings.dialect is POSTGRES)


class _Walk:
    def __init__(self, names: dict[str, Token], findings: Findings) -> None:
        self._names, self._findings = names, findings
        self._dialect = findings.dialect
        self._fields: list[tuple[str, str]] = []  # each `alias.column`
        self._results: list[tuple[str, set[str]]] = []  # each function in FROM, and its columns

    def run(self, tree: exp.Expr, writable: bool) -> None:
        unseen = set(self._names)
        pending = [_Place(tree, frozenset(), (READ,))]
        if writable:
            # PostgreSQL passes a write on a simple view to the table under it.
            for table in _under(tree):
                self._findings.table(WRITE, self._name(table))
        while pending:
            place = pending.pop()
            if (kind := type(place.node).__name__) not in _NODES:
                raise Unreadable(f"its '{kind}' syntax cannot be read; write it in a plainer form")
            unseen -= {each for each in place.node.args.values() if isinstance(each, str)}
            self._visit(place)
            pending += reversed(list(self._children(place)))
        if unseen:
            name = self._names[min(unseen)].text[:63]
            raise Unreadable(f"what '{name}' means there is not known; write it in a plainer form")
        self._check_fields()

    def _children(self, place: _Place) -> Iterator[_Place]:
        node, ctes, ops = place
        if node.args.get("locks"):
            ops = (READ, WRITE)  # a lock on rows stops other writers
        elif isinstance(node, _CHANGES):
            ops = (READ,)
        if isinstance(clause := node.args.get("with_"), exp.With):
            names = [self._text(cte.args["alias"].this) for cte in clause.expressions]
            if self._dialect is SQLITE or clause.args.get("recursive"):
                ctes = ctes.union(names)  # otherwise each sees only those before it
            for name, cte in zip(names, clause.expressions, strict=True):
                yield _Place(cte, ctes, (READ,))
                ctes = ctes if name in ctes else ctes | {name}
        for child in node.iter_expressions():
            key = child.arg_key
            if key == "with_":
                continue
            if (
                key == "this"
                and isinstance(node, _CHANGES)
                and not isinstance(node.parent, exp.When)
            ):
                if not isinstance(child.this if type(child) is exp.Schema else child, exp.Table):
                    raise Unreadable("what it changes is not a table; name the table")
                yield _Place(child, ctes, (WRITE, READ) if self._looks(node) else (WRITE,))
            elif isinstance(child, exp.Into):
                yield _Place(child, ctes, (SCHEMA, WRITE))
            elif isinstance(child, exp.Lock):
                yield _Place(child, ctes, ())  # it names aliases
            elif key in ("where", "expressions") and not isinstance(node, exp.Lock):
                # A lock reaches no subquery there.
                yield _Place(child, ctes, (READ,))
            else:
                yield _Place(child, ctes, ops)

    def _looks(self, change: exp.Expr) -> bool:
        """Whether a change's outcome or answer depends on the rows that the table holds."""
        if isinstance(change, exp.Insert):
            conflict = change.args["conflict"].args if change.args.get("conflict") else {}
            keyed = any(map(conflict.get, ("conflict_keys", "constraint", "expressions")))
            return keyed or bool(change.args.get("returning"))
        if any(value for key, value in change.args.items() if key not in ("this", "expressions")):
            return True
        for assignment in change.expressions:
            # `SET a = b = c` is parsed as `(a = b) = c`.
            assigned = assignment
            while isinstance(assigned, (exp.Binary, exp.Predicate)) and assigned.this:
                assigned = assigned.this
            for column in assignment.find_all(exp.Column):
                token = self._names.get(column.name)
                constant = token and (token.kind == "string" or token.key in CONSTANTS)
                if assigned not in (column, column.parent) and not constant:
                    return True
        return False

    def _visit(self, place: _Place) -> None:
        node, ctes, ops = place
        if isinstance(node, exp.Anonymous):
            self._call(node)
        elif isinstance(node, exp.Table) and not isinstance(node.this, exp.Anonymous):
            # A change's target is a table even if a CTE has its name.
            self._relation(node, ctes if ops[:1] == (READ,) else frozenset(), ops)
        elif isinstance(node, exp.In) and (field := node.args.get("field")):
            if not isinstance(field, exp.Column) or self._dialect is POSTGRES:
                raise Unreadable("IN must be followed by a list, a subquery or a table; add one")
            self._relation(field, ctes, (READ,))
        elif isinstance(node, exp.Column) and node.table and not node.is_star:
            self._fields.append((self._text(node.args["table"]), self._text(node.this)))
        elif isinstance(node, exp.Lateral) and not isinstance(
            node.this, (exp.Anonymous, exp.Subquery)
        ):
            raise Unreadable("LATERAL must be followed by a subquery or a function; add one")

    def _relation(self, node: exp.Table | exp.Column, ctes: frozenset[str], ops: Name) -> None:
        name = self._name(node)
        if len(name) > 1 or name[0] not in ctes:
            for op in ops:
                self._findings.table(op, name)

    def _call(self, call: exp.Anonymous) -> None:
        name, holder = self._text(call.this), call.parent
        self._findings.function(name)
        if name in PRAGMA_TABLES:
            self._findings.catalog(READ)
        if call.arg_key != "this" or not isinstance(holder, (exp.Table, exp.Lateral)):
            return
        if holder.args.get("db") or name == "cast":
            raise Unreadable(f"this '{name}' cannot be read in FROM; call it in a subquery")
        alias, columns = name, {"key", "value", "ordinality"}
        if given := holder.args.get("alias"):
            alias = self._text(given.this)
            columns |= {
                self._text(c.this if type(c) is exp.ColumnDef else c) for c in given.columns
            }
        self._results.append((alias, columns))
        if self._dialect is SQLITE and name not in _SQLITE_ROWS:
            self._findings.table(READ, (name,))  # only a table can be called there

    def _check_fields(self) -> None:
        """PostgreSQL reads `t.f` as `f(t)` if t has no such column, and t may then be any text."""
        allowed: dict[str, set[str]] = {}
        for alias, columns in self._results if self._dialect is POSTGRES else ():
            allowed[alias] = allowed.get(alias, columns) & columns
        for alias, column in self._fields:
            if alias in allowed and column not in allowed[alias]:
                raise Unreadable(
                    f"'{alias}.{column}' may call a function; name the columns, as in "
                    f"AS {alias}({column})"
                )

    def _name(self, node: exp.Table | exp.Column) -> Name:
        parts = [node.args.get(key) for key in ("catalog", "db", "table", "this")]
        name = tuple(self._text(part) for part in parts if part is not None)
        token = self._names.get(node.name) if len(name) == 1 else None
        if not name or (self._dialect is POSTGRES and token and token.key in _CALLS):
            raise Unreadable("a table's name is a reserved word; put it in double quotes")
        return name

    def _text(self, part: object) -> str:
        written = part.this if isinstance(part, exp.Identifier) else part
        if not isinstance(written, str):
            raise Unreadable("something stands where a name must; write the name")
        return self._names[written].text if written in self._names else written.lower()


def _under(query: exp.Expr) -> Iterator[exp.Table]:
    """The table of a view that has one, and that neither joins nor groups."""
    query = query.unnest()
    if isinstance(query, exp.Select) and not any(
        query.args.get(key) for key in ("joins", "group", "having", "distinct", "with_", "limit")
    ):
        source = query.args.get("from_")
        if (
            source
            and isinstance(source.this, exp.Table)
            and type(source.this.this) is exp.Identifier
        ):
            yield source.this
