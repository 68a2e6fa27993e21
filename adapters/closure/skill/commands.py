"""Commands and calls, in prose or in scripts, that fetch code or weights when they are run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from adapters.closure.redaction import public_url
from adapters.closure.resolve import Reference, Resolution, Unknown, World, stated_version
from adapters.errors import Unreadable
from closurebound.kernel.graph import Evidence, NodeKind

_RUNNERS = {
    "npm": r"npx|bunx|pnpx|(?:pnpm|yarn) dlx|npm exec",
    "pypi": r"uvx|uv tool run|pipx run",
}
_INSTALLERS = {
    "npm": r"(?:npm|pnpm|yarn|bun) (?:install|add|i)",
    "pypi": r"(?:pip3?|pipx|uv tool) install|(?:uv|poetry) add",
    "": r"(?:go|cargo|gem|brew|conda|apt|apt-get) install|git clone",
}
_ANY = "|".join([*_RUNNERS.values(), *_INSTALLERS.values(), "uv run"])
_COMMAND = re.compile(rf"(?<![\w-])({_ANY}) ")
_END = re.compile(r"[\n`|&;#()]")
#: Each command and call here holds one of these, and few lines do.
_HINT = re.compile(
    r"npx|npm|bun|yarn|uv|pip|poetry|install|clone|curl|wget|irm|iwr|Invoke-|docker|podman"
    r"|pretrained|_download|Transformer|\.hub\."
)
_FETCH = r"(?:curl|wget|irm|iwr|Invoke-WebRequest|Invoke-RestMethod)\b"
_SHELL = r"(?:(?:ba|z|da|k|fi)?sh\b|iex\b|(?:python3?|node|perl|ruby)(?= - | -$|$| ?[`'\"]))"
_PIPED = re.compile(
    rf"{_FETCH}([^\n`|]{{0,400}}+)\| ?(?:sudo (?:-\w+ )?)?(?:env )?"
    rf"(?:\w+=\S* ){{0,8}}(?:/[\w/]*/)?{_SHELL}"
    rf"|(?:sh|source|eval|iex) (?:-\w+ )?[\"']?[<$]?\( ?{_FETCH}([^\n`)]{{0,400}})",
    re.MULTILINE,
)
_IMAGE = re.compile(r"(?:docker|podman) (?:run|pull) (?=([^\n`]{0,400}))")
_WEIGHTS = re.compile(
    r"(from_pretrained|hf_hub_download|snapshot_download|SentenceTransformer|torch\.hub\.load)"
    r"""\(\s?(?:\w+ ?= ?)?(?:["']([\w./-]{1,100})["'])?"""
)
_PACKAGE = re.compile(
    r"(@?[A-Za-z0-9][\w./-]*)(?:\[[\w,-]*\])?((?:@|[<>=!~]=|[<>])[\w.*^~+<>=,-]*)?"
)
_EXACT = {"npm": r"@(\d+\.\d+\.\d+(?:-[\w.]+)?)", "pypi": r"(?:==|@)(\d[\w.+]*)"}
_NAMES_A_PACKAGE = ("--package", "--from", "--spec", "--with")
_TAKES_A_VALUE = re.compile(
    r"-[rcitfpb]|--(requirement|constraint|(extra-)?index(-url)?|find-links|target|python|prefix"
    r"|registry|depth|branch|filter|group|version)"
)
#: What follows a command's name in a sentence about it.
_ENGLISH = re.compile(
    r"an?|and|are|as|at|before|but|by|can|commands?|directly|does|fails?|first|for|from|has"
    r"|if|in|instead|is|it|may|must|needs|not|on|once|or|runs?|should|so|that|the|then|to"
    r"|was|when|which|will|with|without"
)


@dataclass(frozen=True)
class Pinned:
    """A package that a command names by its exact version. That is a claim about its bytes."""

    locator: str
    version: str

    def resolve(self, world: World) -> Resolution:
        body = {"fetched": "when a command is run"}
        return Resolution(
            NodeKind.PACKAGE, self.locator, body, self.version, evidence=Evidence.DECLARED
        )


def fetched(text: str) -> tuple[Reference, ...]:
    """Each is named by what it fetches, not by its line, so other edits leave it the same."""
    lines = text.replace("\\\n", " ").replace("(\n", "(").split("\n")
    text = "\n".join(" ".join(line.split()) for line in lines if _HINT.search(line))
    return tuple(dict.fromkeys([*_packages(text), *_downloads(text), *_weights(text)]))


def _packages(text: str) -> Iterator[Reference]:
    _, *pieces = split = _COMMAND.split(text)
    for before, command, after in zip(split[::2], pieces[::2], pieces[1::2], strict=False):
        registry, runs = next(
            (
                (registry, table is _RUNNERS)
                for table in (_RUNNERS, _INSTALLERS)
                for registry, pattern in table.items()
                if re.fullmatch(pattern, command)
            ),
            ("pypi", True),
        )
        # In a sentence, nothing tells where a list of packages ends.
        is_code = re.search(r"(^|[\n`$&;\"'!(]|sudo|RUN|uv|-m) ?\Z", before[-12:]) is not None
        single = runs or not is_code or command == "git clone"
        for word in _arguments(command, _END.split(after, 1)[0].split(), single):
            package = _PACKAGE.fullmatch(word)
            exact = package and registry and re.fullmatch(_EXACT[registry], package[2] or "")
            if package and exact:
                yield Pinned(f"{registry}:{package[1].lower()}", stated_version(exact[1]))
            else:
                shown = word if package else _address(word)
                why = "is fetched when it is run, in no exact version"
                how = "uv run --with" if command == "uv run" else command
                yield Unknown(NodeKind.PACKAGE, f"{how} {shown[:200]}", why, dynamic=True)


def _arguments(command: str, words: list[str], single: bool) -> Iterator[str]:
    provided, rest = command == "uv run", iter(words)
    for written in rest:
        flag, _, value = written.partition("=")
        if flag in _NAMES_A_PACKAGE or (flag == "-p" and command == "npx"):
            provided |= flag != "--with"
            yield (value or next(rest, "")).strip("\"'")
        elif _TAKES_A_VALUE.fullmatch(written):
            next(rest, "")
        elif not written.startswith("-"):
            word = written.strip("\"'*").rstrip(".,:!?\"'")
            named = _PACKAGE.fullmatch(word) or "://" in word or re.match(r"\$|git@|github:", word)
            if provided or not named or _ENGLISH.fullmatch(word) or re.match(r"\d(>|$)", word):
                return
            yield word
            if single or written[-1] in ".,:":
                return


def _downloads(text: str) -> Iterator[Unknown]:
    for match in _PIPED.finditer(text):
        what = f"script from {_address(match[1] or match[2] or '')}"
        yield Unknown(NodeKind.FILE, what, "is downloaded and run", dynamic=True)
    if any("@sha256:" not in words for words in _IMAGE.findall(text)):
        yield Unknown(NodeKind.PACKAGE, "a container image", "is named by no digest", dynamic=True)


def _weights(text: str) -> Iterator[Unknown]:
    for call, model in _WEIGHTS.findall(text):
        if not model.startswith("."):
            why = "loads weights that are not bound"
            yield Unknown(NodeKind.MODEL, f"{call}({model or '…'})", why, dynamic=True)


def _address(words: str) -> str:
    """Only a URL is shown, as the other words of a command may hold a secret."""
    url = re.search(r"""https?://[^\s"'\\]+""", words)
    try:
        return public_url(url[0] if url else "")
    except Unreadable:
        return "…"
