"""What the manual names exists: commands, flags, links, anchors, files and targets of make."""

import re
from functools import cache
from itertools import pairwise
from urllib.parse import unquote, urlsplit

import pytest
from typer.main import get_command

from gateway.cli import commands
from tests.harness import ROOT
from tests.manual.pages import PAGES, blocks, inline, tokens

FOLDERS = (
    "adapters|benchmarks|closurebound/(kernel|receiver)|config|docs|fixtures|gateway|policies|tests"
)


@cache
def tree():
    """Each command, as the words that lead to it, with its flags."""
    commands._register("")

    def walk(command, words):
        flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        shown = {p.opts[0] for p in command.params if not getattr(p, "hidden", False)}
        yield words, (flags | {"--help", "-h"}, {flag for flag in shown if flag[:2] == "--"})
        for name, inner in getattr(command, "commands", {}).items():
            yield from walk(inner, (*words, name))

    return dict(walk(get_command(commands.app), ()))


def fault(line):
    """What is wrong with the words that follow `closurebound`."""
    words = re.split(r" -- | [#|>&]|;", line)[0].replace("[", " ").replace("]", " ").split()
    command = ()
    while words and (*command, words[0]) in tree():
        command += (words.pop(0),)
    has_steps = any(each[:-1] == command for each in tree() if each)
    if has_steps and words and re.fullmatch("[a-z-]+", words[0]) and words[0][0] != "-":
        return f"`{line}`: no command {words[0]}"
    flags = {flag for word in words for flag in re.findall(r"(?:^|\|)(--?[a-z][\w-]*)", word)}
    unknown = flags - tree()[command][0]
    return f"`{line}`: no flag {sorted(unknown)}" if unknown else None


def spans(page):
    return [each.content for each in inline(page, "code_inline")]


def command_lines(page):
    names = "|".join(words[0] for words in tree() if words)
    for span in spans(page):
        if found := re.match(rf"closurebound (.*)|((?:{names}) (?:\S+ )?\[?--.*)", span):
            yield found[1] or found[2]
    for block in blocks("sh", "console", pages=[page]):
        prompt = r"\$ " if block.kind == "console" else ""
        start = r"(?:.*(?:&&|\|) )?(?:(?:\S*/)?closurebound|docker compose run --rm operator)"
        yield from re.findall(rf"(?m)^{prompt}{start} (.*)", block.text)


def test_the_check_of_a_command_line_finds_each_kind_of_fault():
    assert not any(map(fault, ["log --verify > a --b", "token issue ann --json", "guard -- a -x"]))
    assert all(map(fault, ["aprove", "token mint", "log [--verfy]", "status --yes", "--yes"]))


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_flags_exist(page):
    assert list(filter(None, map(fault, command_lines(page)))) == []


def test_the_commands_that_messages_advise_exist():
    sources = [path for name in ("adapters", "gateway") for path in (ROOT / name).rglob("*.py")]
    advised = {
        m
        for path in sources
        for m in re.findall(r'`closurebound ([a-z][^`"\n]*)`', path.read_text())
    }
    assert len(advised) > 10 and list(filter(None, map(fault, advised))) == []


def test_every_command_is_listed_and_every_flag_is_explained():
    listed = [f"{span.removeprefix('closurebound ')} " for span in spans("docs/commands.md")]
    names = [" ".join(words) + " " for words in tree() if words]
    assert [name for name in names if not any(each.startswith(name) for each in listed)] == []
    manual = "".join((ROOT / page).read_text() for page in PAGES)
    flags = {flag for _, shown in tree().values() for flag in shown}
    assert sorted(flag for flag in flags if not re.search(rf"{flag}\b", manual)) == []


def anchors(page):
    """As GitHub makes them."""
    found, parts = [], tokens(page)
    for opening, title in pairwise(parts):
        if opening.type == "heading_open":
            text = "".join(each.content for each in title.children).lower()
            found.append(re.sub(r"[^\w -]", "", text).replace(" ", "-"))
    return {f"{name}-{n}" if n else name for name in found for n in range(found.count(name))}


def links(page):
    written = [each.attrs["href"] for each in inline(page, "link_open")]
    written += [each.attrs["src"] for each in inline(page, "image")]
    for url in map(urlsplit, written):
        if not url.scheme:
            target = (ROOT / page).parent / unquote(url.path) if url.path else ROOT / page
            yield str(target.resolve().relative_to(ROOT)), url.fragment


@pytest.mark.parametrize("page", PAGES)
def test_links_and_anchors_resolve(page):
    assert [
        (target, anchor)
        for target, anchor in links(page)
        if not (ROOT / target).exists() or (anchor and anchor not in anchors(target))
    ] == []


def test_every_page_can_be_reached_from_the_readme():
    reached = ["README.md"]
    for page in reached:
        reached += sorted({target for target, _ in links(page)} & set(PAGES) - set(reached))
    assert set(PAGES) - set(reached) == set()


@pytest.mark.parametrize("page", PAGES)
def test_the_projects_files_and_targets_exist(page):
    named = [span for span in spans(page) if re.fullmatch(rf"({FOLDERS})/[\w./-]*", span)]
    assert [path for path in named if not (ROOT / path).exists()] == []
    lines = spans(page) + [block.text for block in blocks("sh", "console", pages=[page])]
    targets = set(re.findall(r"(?m)^(?:\$ )?make (\w+)", "\n".join(lines)))
    assert targets <= set(re.findall(r"(?m)^(\w+):", (ROOT / "Makefile").read_text()))


def test_the_files_that_the_architecture_names_in_short_exist():
    named = [span for span in spans("docs/architecture.md") if re.fullmatch(r"[\w/]+\.py", span)]
    sources = [
        path
        for name in ("adapters", "closurebound", "gateway", "tests")
        for path in (ROOT / name).rglob("*.py")
    ]
    assert len(named) > 10
    assert [name for name in named if not any(path.match(name) for path in sources)] == []
