"""The part of bash's syntax that can be read exactly. Anything else is ⊥.

tree-sitter-bash is made for editors, and reports no error where it parts from bash: it ends a
here-document at an indented delimiter, and joins a line that starts with a backslash to the one
before. Either hides a command, so the words are cut here.
"""

import re
import sys
from dataclasses import dataclass, field
from typing import NamedTuple

from adapters.errors import Unreadable

MAX_TEXT = 1 << 20
MAX_COMMANDS = 200
MAX_WORDS = 5_000
_MAX_DEPTH = 4
_GAP = re.compile(r"(?:(?:\\\n)*+[ \t]++(?:\\\n)*+)*+(?:#[^\n]*+)?")
_OPERATOR = re.compile(r"&>>?|[0-9]*+(?:<<<|<<-?|<[&>(]?|>[>&|(]?)|&&|\|[|&]?|[;&()\n]|\Z")
_PART = re.compile(
    r"""(?P<bare>[^ \t\n|&;()<>'"\\$`\r]++)|'(?P<single>[^']*+)'|\\(?P<escaped>[^\n])"""
    r"""|(?P<status>\$\?)|"(?P<double>(?:[^"\\$`]++|\\.|\$(?=["\s|/)?]))*+)\"""",
    re.DOTALL,
)
#: How agents write a commit's message. No line may start like the last, as `END)` would end it too.
_PASTED = re.compile(
    r""""\$\(cat <<'(\w+)'\n((?:(?!\1)[^\n]*+\n)*+)\1\n[ \t]*+\)"(?=[ \t\n|&;)]|\Z)"""
)
_ASSIGNMENT = re.compile(r"[A-Za-z_]\w*+(\[|\+?=)")
_HARMLESS = re.compile(r"(LANG|LC_[A-Z]+|TZ|NO_COLOR|COLUMNS)=[\w.+-]*")
#: The variables by which well-known programs choose or load other code, or find settings that do.
_LOADS_CODE = re.compile(
    r"(BASH|CARGO|CGO|DOTNET|DYLD|GCC|GEM|GIT|GLIBC|LD|LESS|LUA|PERL|PHP|SSH|SUDO|XDG|YARN).*"
    r"|(BUN|BUNDLE|COREPACK|NPM|PIP|PNPM|R|UV)_.*|NODE_(?!ENV\Z).*|RUBY.*|RUST(?!_LOG|_BACKTRACE).*"
    r"|PYTHON(?!(UNBUFFERED|DONTWRITEBYTECODE|HASHSEED|UTF8)\Z).*|PYTEST_.*|MAKE.*|GO(ENV|PROXY)"
    r"|.*(PATH|HOME|ROOT|SHELL|EDITOR|PAGER|BROWSER|ASKPASS|PRELOAD|PLUGINS?|MODULE|TOOLCHAIN)"
    r"|.*(OPTS?|OPTIONS|FLAGS|CONFIG|CONF|RC|CMD|COMMAND)(_FILE|_DIR)?"
    r"|AR|AS|CC|CPP|CXX|ENV|EXECIGNORE|IFS|POSIXLY_CORRECT|PS4|VIRTUAL_ENV|VISUAL|ZDOTDIR",
    re.IGNORECASE,
)
_WRITES = re.compile(r"[12]?>[>|]?|&>>?")
_EXPANDS = "what `$` or a backtick stands for is not known beforehand; write the value out"


class Word(NamedTuple):
    text: str
    bare: str  # the same, with a NUL for each character that was quoted


def literal(text: str) -> Word:
    return Word(text, "\0" * len(text))


class Redirection(NamedTuple):
    writes: bool
    path: str


@dataclass
class Command:
    words: list[Word] = field(default_factory=list)
    redirections: list[Redirection] = field(default_factory=list)
    stdin: str | None = None  # where the call itself holds it
    group: "list[Step]" = field(default_factory=list)  # `( ... )`, in place of words
    substituted: "list[Step]" = field(default_factory=list)  # what runs to give its words
    variables: list[str] = field(default_factory=list)  # set before it, harmless ones aside


class Step(NamedTuple):
    after: str  # ";", "&&" or "||"
    stages: list[Command]


def parse(text: str, home: str | None) -> list[Step]:
    if len(text) > MAX_TEXT or re.search(r"[\0\1\x7f]", text):
        raise Unreadable(f"a command holds a control code, or over {MAX_TEXT:,} characters")
    return _Parser(text, home).steps("", 0)


def _variable(assignment: str) -> str:
    name, _, value = assignment.partition("=")
    # Where bash reads a value as a number, `a[$(command)]` runs the command.
    if not name.isidentifier() or _LOADS_CODE.fullmatch(name) or re.search("[$`]", value):
        raise Unreadable(
            f"the variable {name[:80]} can make a program run other code; leave it out"
        )
    return name


class _Parser:
    def __init__(self, text: str, home: str | None) -> None:
        self._text, self._home, self._at = text, home, 0
        self._commands = self._parts = 0
        #: Here-documents whose text starts after the next line break.
        self._awaited: list[tuple[Command, str, Word]] = []

    def steps(self, end: str, depth: int) -> list[Step]:
        steps = []
        while self._after_breaks() != end:
            after = ";"
            while after:
                steps.append(Step(after, self._pipeline(depth)))
                after = self._take("&&", "||")
            if not self._take(";") and self._peek() not in ("\n", end):
                raise self._unexpected()
        if self._awaited and not end:
            raise Unreadable("a here-document has no text; put it on the lines below")
        return steps

    def _pipeline(self, depth: int) -> list[Command]:
        stages = [self._command(depth)]
        while self._take("|", "|&"):
            stages.append(self._command(depth))
        return stages

    def _command(self, depth: int) -> Command:
        self._commands += 1
        if self._commands > MAX_COMMANDS or depth > _MAX_DEPTH:
            raise Unreadable(
                f"it has over {MAX_COMMANDS} commands or {_MAX_DEPTH} levels of (); split it up"
            )
        self._after_breaks()
        command, start, assigns = Command(), self._at, False
        if self._text.startswith("((", start):  # arithmetic, which can assign
            raise self._unexpected()
        if self._take("("):
            command.group = self.steps(")", depth + 1)
            if not command.group or not self._take(")"):
                raise self._unexpected()
        while (operator := self._peek()) is None or set(operator) & set("<>"):
            if operator:
                self._redirect(command, self._take(operator))
            elif command.group:
                raise self._unexpected()
            elif command.words and (pasted := _PASTED.match(self._text, self._at)):
                self._paste(command, pasted)
            elif command.words or not _ASSIGNMENT.match(self._text, self._at):
                shows = bool(command.words) and command.words[0].text in ("echo", "exit")
                command.words.append(self._word(status=shows))
            else:
                assigns = True
                if not _HARMLESS.fullmatch(assignment := self._word().text):
                    command.variables.append(_variable(assignment))
        if assigns and not command.words:
            raise Unreadable("a variable can change what later programs do; leave it out")
        if self._at == start:
            raise self._unexpected()
        return command

    def _paste(self, command: Command, pasted: re.Match[str]) -> None:
        # Some releases of bash join lines here, and that of macOS looks for the closing bracket.
        doubt = r"\\\n" if sys.platform == "linux" else r"\\\n|[()]"
        if self._awaited or re.search(doubt, pasted[2]):
            raise Unreadable(_EXPANDS)
        self._at, self._commands = pasted.end(), self._commands + 1
        command.substituted.append(Step(";", [Command([literal("cat")], stdin=pasted[2])]))
        command.words.append(literal(pasted[2].rstrip("\n")))

    def _redirect(self, command: Command, operator: str) -> None:
        # To zsh, which a client may run instead, `>!` is an operator.
        if self._peek() is not None or "(" in operator or self._text.startswith("!", self._at):
            raise Unreadable(f"'{operator}' must be followed by a file's name")
        word, operator = self._word(), re.sub("^0<", "<", operator)
        if operator in (">&", "1>&", "2>&") and word.text in ("1", "2"):
            return
        if operator.startswith("<") and any(each[0] is command for each in self._awaited):
            raise Unreadable("a command has more than one input; give it one")
        if operator in ("<<", "<<-") and re.fullmatch(r"[\w.-]+", word.text):
            self._awaited.append((command, operator, word))
        elif operator == "<<<" and "~" not in word.bare:
            command.stdin = word.text + "\n"
        elif (operator == "<" or _WRITES.fullmatch(operator)) and not set("*?[") & set(word.bare):
            command.redirections.append(Redirection(operator != "<", word.text))
            command.stdin = None if operator == "<" else command.stdin
        else:
            raise Unreadable(
                f"the redirection '{operator}{word.text[:80]}' is not understood; use <, >, >>, "
                "2> or &> with a quoted name, 2>&1, or <<'END'"
            )

    def _word(self, *, status: bool = False) -> Word:
        """With `status`, the word is only printed, so it may hold `$?`, which is some number."""
        start, texts, bares, unknown = self._at, [], [], False
        while part := _PART.match(self._text, self._at):
            self._at, self._parts = part.end(), self._parts + 1
            if self._parts > 4 * MAX_WORDS:
                raise Unreadable("it has too many words; split it up")
            text = part[part.lastgroup or 0]
            if part.lastgroup in ("status", "double"):
                unknown |= "$?" in re.sub(r"(?s)\\.", " ", text)
                text = re.sub(r'\\(?:([$`"\\])|\n)', r"\1", text)
            texts.append(text)
            bares.append(text if part.lastgroup == "bare" else "\0" * len(text))
        following = self._text[self._at : self._at + 1]
        if following not in " \t\n|&;()<>":
            raise self._unexpected()
        word, written = Word("".join(texts), "".join(bares)), self._text[start : self._at]
        if unknown and (not status or set("*?[") & set(word.bare)):
            raise Unreadable(_EXPANDS)
        inside = word.bare.partition("{")[2].rpartition("}")[0]
        if "," in inside or ".." in inside or (inside and following in ("<", ">")):
            raise Unreadable("bash would expand the braces; quote them, or write each word out")
        if re.match(r"~(/|\Z)", written) and self._home and not re.search("[=:]~", word.bare):
            home = literal(self._home)
            return Word(home.text + word.text[1:], home.bare + word.bare[1:])
        if word.bare[:1] == "=" and re.fullmatch("=[^=]+", word.text):
            raise Unreadable("zsh takes a word that starts with '=' for a program's path; quote it")
        if written[0] == "~" or (re.search("[=:]~", word.bare) and re.match(r"\w+[+=[]", written)):
            raise Unreadable("what '~' stands for is not known here; give the whole path")
        return word

    def _peek(self) -> str | None:
        """The next operator, "" at the end, or None before a word."""
        if gap := _GAP.match(self._text, self._at):
            self._at = gap.end()
        operator = _OPERATOR.match(self._text, self._at)
        return operator[0] if operator else None

    def _take(self, *wanted: str) -> str:
        if (operator := self._peek()) is None or operator not in wanted:
            return ""
        self._at += len(operator)
        return operator

    def _after_breaks(self) -> str | None:
        while self._take("\n"):
            while self._awaited:
                self._here_document(*self._awaited.pop(0))
        return self._peek()

    def _here_document(self, command: Command, operator: str, end: Word) -> None:
        indent = r"\t*" if operator == "<<-" else ""
        last = re.compile(rf"^{indent}{re.escape(end.text)}(\n|\Z)", re.M)
        if not (found := last.search(self._text, self._at)):
            raise Unreadable(f"a here-document lacks its last line, '{end.text[:80]}'")
        body, self._at = self._text[self._at : found.start()], found.end()
        if "\0" not in end.bare and re.search(r"[$`\\]", body):
            raise Unreadable("bash would expand the here-document; quote its word, as in <<'END'")
        command.stdin = re.sub(rf"(?m)^{indent}", "", body)

    def _unexpected(self) -> Unreadable:
        rest = self._text[self._at :]
        if rest.startswith(("$", "`")) or (rest.startswith('"') and re.search("[$`]", rest)):
            return Unreadable(_EXPANDS)
        if rest.startswith("\r"):
            return Unreadable("bash takes a carriage return for part of a word; end lines with LF")
        if rest.startswith("&") and not rest.startswith("&&"):
            return Unreadable("a background job outlives the decision; leave '&' out")
        place = f"from {rest[:20]!r} on" if rest else "to its end"
        return Unreadable(
            f"it cannot be read {place}; write simple commands joined by |, &&, || or ;"
        )
