"""What one piece of Python source loads, as far as reading it can tell."""

import ast
import os
import re
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

_STATEMENT = re.compile(
    r"^[ \t]*(from[ \t]+[\w.]+[ \t]+import[ \t]*(?:\([^()]{0,4000}\)|[\w ,*]+)"
    r"|import[ \t][\w., ]+)",
    re.M,
)
_BY_NAME = frozenset({"import_module", "__import__", "run_module"})
#: With the position of the argument that holds the path.
_BY_PATH = {
    "run_path": 0,
    "spec_from_file_location": 1,
    "SourceFileLoader": 1,
    "SourcelessFileLoader": 1,
    "ExtensionFileLoader": 1,
    "load_source": 1,
}
_OPAQUE = re.compile(r"(builtins\.)?(exec|eval)|zipimport\.zipimporter|pkgutil\.resolve_name")
_SAME_PATH = frozenset({"str", "fspath", "abspath", "realpath", "normpath", "resolve", "absolute"})
_MAX_STEPS = 200


class Import(NamedTuple):
    module: str
    names: tuple[str, ...] = ()  # each may be a submodule
    level: int = 0


@dataclass
class Loads:
    parsed: bool = True
    imports: list[Import] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # loaded by path
    folders: list[str] = field(default_factory=list)  # put on sys.path
    dynamic: set[str] = field(default_factory=set)


def parse(source: str | bytes) -> ast.Module | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def read_loads(source: bytes, path: str | None) -> Loads:
    """Relative paths in the result start from the working directory."""
    if tree := parse(source):
        return _Reader(tree, path).loads
    # It may be written for another version of Python, where its imports do run.
    lines = _STATEMENT.findall(source.decode("utf-8-sig", "replace"))
    statements = [each for tree in map(parse, lines) if tree for each in tree.body]
    return Loads(False, _Reader(ast.Module(statements, []), path).loads.imports)


class _Reader:
    def __init__(self, tree: ast.Module, path: str | None) -> None:
        self.loads, self._path, self._steps = Loads(), path, 0
        self._aliases: dict[str, str] = {}
        self._values: dict[str, ast.expr] = {}
        self._stores: dict[str, int] = {}
        nodes = list(ast.walk(tree))
        for node in nodes:
            self._note_names(node)
        for node in nodes:
            if isinstance(node, ast.Call):
                self._call(node)
            elif isinstance(node, ast.Assign | ast.AugAssign):
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                target = target.value if isinstance(target, ast.Subscript) else target
                if self._name(target) in ("sys.path", "__path__"):
                    self._extend(node.value)

    def _note_names(self, node: ast.AST) -> None:
        match node:
            case ast.Name(name, ast.Store()) | ast.arg(name):
                self._stores[name] = self._stores.get(name, 0) + 1
            case ast.Import(names):
                self.loads.imports += [Import(each.name) for each in names]
                self._aliases |= {each.asname: each.name for each in names if each.asname}
            case ast.ImportFrom(module, names, level):
                self.loads.imports.append(Import(module or "", tuple(n.name for n in names), level))
                self._aliases |= {n.asname or n.name: f"{module}.{n.name}" for n in names}
            case ast.Assign([ast.Name(name)], value):
                self._values[name] = value
            case ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                self._values[name] = value

    def _name(self, node: ast.expr) -> str:
        """A dotted name, with what `import ... as` hid put back."""
        parts = []
        while isinstance(node, ast.Attribute):
            parts.append(node.attr)
            node = node.value
        first = self._aliases.get(node.id, node.id) if isinstance(node, ast.Name) else ""
        return ".".join([first, *reversed(parts)])

    def _call(self, node: ast.Call) -> None:
        name = self._name(node.func)
        last = name.rpartition(".")[2]
        arguments = [*node.args, *(each.value for each in node.keywords)]
        if last in _BY_NAME:
            if found := self._named_import(last, arguments):
                self.loads.imports.append(found)
            else:
                self.loads.dynamic.add(last)
        elif last in _BY_PATH:
            given = node.args[_BY_PATH[last] :]
            if given and (path := self._evaluate(given[0])):
                self.loads.files.append(path)
            else:
                self.loads.dynamic.add(last)
        elif _OPAQUE.fullmatch(name):
            self.loads.dynamic.add(last)
        elif arguments and name in ("sys.path.insert", "sys.path.append", "__path__.append"):
            self._extend(ast.List(arguments[-1:]))
        elif arguments and name in ("sys.path.extend", "__path__.extend"):
            self._extend(arguments[0])
        elif arguments and name == "site.addsitedir":
            self._extend(ast.List(arguments[:1]))
            self.loads.dynamic.add(last)  # it runs the folder's .pth files

    def _named_import(self, function: str, arguments: list[ast.expr]) -> Import | None:
        match arguments:
            case [ast.Constant(str(name))] if re.fullmatch(r"\w[\w.]*", name):
                return Import(name, ("__main__",) if function == "run_module" else ())
            case [ast.Constant(str(name)), package] if function == "import_module":
                module = name.lstrip(".")
                level = len(name) - len(module)
                known = not level or self._name(package) == "__package__"
                return (
                    Import(module, (), level) if known and re.fullmatch(r"[\w.]*", name) else None
                )
        return None

    def _extend(self, value: ast.expr) -> None:
        pending = [value]
        while pending:
            match pending.pop():
                case ast.BinOp(left, ast.Add(), right):
                    pending += [left, right]
                case ast.List(items) | ast.Tuple(items):
                    for item in items:
                        if (folder := self._evaluate(item)) is not None:
                            self.loads.folders.append(folder)
                        elif not isinstance(item, ast.Starred):
                            self.loads.dynamic.add("sys.path")
                        else:
                            pending.append(item.value)
                case other if self._name(other) != "sys.path":
                    self.loads.dynamic.add("sys.path")

    def _evaluate(self, node: ast.expr) -> str | None:
        """The path that an expression spells from literals and `__file__`, if it does."""
        self._steps = 0
        try:
            path = self._spell(node)
        except ValueError:
            return None
        return path if path.isprintable() else None

    def _spell(self, node: ast.expr) -> str:
        self._steps += 1
        if self._steps > _MAX_STEPS:
            raise ValueError
        match node:
            case ast.Constant(str(text)):
                return text
            case ast.Name("__file__") if self._path:
                return self._path
            case ast.Name(name) if self._stores.get(name) == 1 and name in self._values:
                return self._spell(self._values[name])
            case ast.Attribute(value, "parent"):
                return self._above(value, 1)
            case ast.Subscript(ast.Attribute(value, "parents"), ast.Constant(int(n))) if n < 99:
                return self._above(value, n + 1)
            case ast.BinOp(left, ast.Div(), right):
                return os.path.join(self._spell(left), self._spell(right))
            case ast.BinOp(left, ast.Add(), ast.Constant(str(text))) if text.startswith("/"):
                return self._spell(left) + text
            case ast.Call(function, arguments, []):
                return self._spell_call(function, arguments)
        raise ValueError

    def _spell_call(self, function: ast.expr, arguments: list[ast.expr]) -> str:
        name = self._name(function)
        match name.rpartition(".")[2], function, arguments:
            case "dirname", _, [value]:
                return self._above(value, 1)
            case "with_name", ast.Attribute(value), [other]:
                return os.path.join(self._above(value, 1), self._spell(other))
            case "joinpath", ast.Attribute(value), _:
                return os.path.join(*map(self._spell, [value, *arguments]))
            case _ if arguments and name in ("os.path.join", "pathlib.Path"):
                return os.path.join(*map(self._spell, arguments))
            case (last, _, [value]) | (last, ast.Attribute(value), []) if last in _SAME_PATH:
                return self._spell(value)
        raise ValueError

    def _above(self, node: ast.expr, levels: int) -> str:
        return os.path.normpath(os.path.join(self._spell(node), *[".."] * levels))
