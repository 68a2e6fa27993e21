"""What a search is said to read, against what ripgrep reads."""

import os
import random
import shutil
import subprocess

import pytest

from adapters.clients.hook.tools import client_site
from adapters.effects.contract import built_in
from adapters.effects.engine import normalize
from adapters.errors import Unreadable


def read(root, tool, env=None, **arguments):
    site = client_site("claude", {"HOME": str(root)} | (env or {}), str(root))
    found = normalize(built_in("claude-code"), site, tool, {"pattern": "x"} | arguments)
    return {os.path.relpath(each.target, root) for each in found.effects}


def grow(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.fixture
def project(tmp_path):
    ignored = (
        "# secrets\r\n.env\r\nnode_modules/\r\n/dist\r\n*.py[cod]\r\n!*.[ch]\r\n!/docs/a.md\r\n"
    )
    names = [".env", ".git/config", "dist/a.js", "node_modules/a/b.js", "src/a.ts", "src/.env"]
    grow(tmp_path, dict.fromkeys(names, "") | {".gitignore": ignored})
    (tmp_path / "src/link").symlink_to("../.env")
    return tmp_path.resolve()


@pytest.mark.parametrize(
    ("arguments", "files"),
    [
        ({}, {".", ".gitignore", "src/a.ts"}),
        ({"path": "src"}, {"src", "src/a.ts"}),
        ({"path": "~/.env"}, {".env"}),
        ({"path": "node_modules"}, {"node_modules", "node_modules/a/b.js"}),
        ({"glob": "*.{ts,tsx}"}, {".", "src/a.ts"}),
        ({"glob": "*.js,*.ts"}, {".", "src/a.ts"}),
        ({"glob": "{src,lib}/**/*.{ts,h}"}, {".", "src/a.ts"}),
        ({"glob": "*.[ch]"}, {"."}),
        ({"glob": "!*.ts"}, {".", ".gitignore"}),
        ({"glob": ".env"}, {".", ".env", "src/.env"}),
        ({"glob": "src/**"}, {".", "src/a.ts", "src/.env"}),
    ],
)
def test_a_search_reads_ignored_files_only_when_it_names_them(project, arguments, files):
    assert read(project, "Grep", **arguments) == files


def test_ignore_files_count_only_where_ripgrep_heeds_them(project):
    for settings, widens in (("--smart-case\n--glob=!*.min.js", False), ("-S\n-Lu", True)):
        grow(project, {"rc": settings})
        assert (
            ".env" in read(project, "Grep", {"RIPGREP_CONFIG_PATH": "rc"}, path="src")
        ) == widens
    grow(project, {"src/.ignore": "!.env"})
    assert {".env", "src/.env"} & read(project, "Grep") == {"src/.env"}
    shutil.rmtree(project / ".git")
    assert ".env" in read(project, "Grep")


def test_a_glob_reads_the_folders_that_it_can_show(project):
    assert read(project, "Glob", pattern="src/**/*.ts") == {"src"}
    assert read(project, "Glob", pattern="*.js", path="node_modules") == {
        "node_modules",
        "node_modules/a",
    }
    assert read(project, "Glob", pattern=f"{project}/dist/*", path="src") == {"dist"}
    assert "dist" in read(project, "Glob", pattern="../dist/*", path="src")
    with pytest.raises(Unreadable, match="after a wildcard"):
        read(project, "Glob", pattern="*/../../*")


NAMES = ["a", "b.c", ".d", "e"]
PARTS = [
    *NAMES,
    *NAMES,
    "*",
    "**",
    "*.c",
    "?",
    "[ae]",
    "[a-e]",
    "[!a]",
    "[{a,e}]",
    "{a,e}",
    ".*",
    "\\a",
]


@pytest.mark.skipif(not shutil.which("rg"), reason="needs ripgrep")
def test_no_file_that_ripgrep_opens_is_missed(tmp_path):
    pick, exact = random.Random(8), 0

    def rule():
        body = "/".join(pick.choices(PARTS, k=pick.choice([1, 1, 2, 3])))
        return pick.choice(["", "", "", "!", "/", "!/"]) + body + pick.choice(["", "", "", "/"])

    for number in range(40):
        root = tmp_path.resolve() / str(number)
        folders = ["", "a/", "e/", "a/a/", "a/e/", "e/a/"]
        grow(root, {f"{folder}{name}": "" for folder in folders for name in ("b.c", ".d")})
        for _ in range(5):
            kind = pick.choice([".gitignore"] * 4 + [".ignore", ".rgignore", ".git/HEAD"])
            lines = "\n".join(rule() for _ in range(pick.randint(1, 4)))
            grow(root, {pick.choice(["", *folders]) + kind: lines})
        grow(root, {".git/HEAD": ""} if number % 5 else {})
        for _ in range(6):
            path, glob = root / pick.choice(["", *folders]), pick.choice(["", rule()])
            said = read(root, "Grep", path=str(path), glob=glob)
            for cwd in {root, path}:
                argv = [
                    "rg",
                    "--files",
                    "--hidden",
                    "-g",
                    "!.git",
                    *["-g", glob] * bool(glob),
                    path,
                ]
                done = subprocess.run(argv, cwd=cwd, capture_output=True, text=True, check=False)
                opened = {os.path.relpath(each, root) for each in done.stdout.splitlines()}
                assert opened <= said, (root, path, glob, cwd)
                exact += len(said) == len(opened) + 1
    assert exact > 150  # of about 400: reporting every file would not do
