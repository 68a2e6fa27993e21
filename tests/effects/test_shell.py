"""The shell readers, on tables of commands."""

import json
import os

import pytest

from adapters.document import Document
from adapters.effects.contract import Contract, built_in
from adapters.effects.engine import normalize
from adapters.effects.path import Paths
from adapters.effects.reader import Site
from adapters.effects.shell import disk
from adapters.errors import Unreadable
from tests.effects.direct import targets, write
from tests.harness import PEERS

PATH = "/usr/bin:/bin"
SHELL_SERVER = str(PEERS / "shell/bin/mcp-shell-server")
TOOLS = {
    name: {"effects": [{"reader": f"shell.{name}", "with": {"command": {"arg": "command"}}}]}
    for name in ("argv", "bash")
}
OWN = Contract(
    Document(
        "own", json.dumps({"version": 1, "name": "own", "revision": 1, "tools": TOOLS}).encode()
    )
)
SHORT = {"file.read": "r", "file.write": "w", "file.delete": "d", "permission.change": "p"}


def site_at(cwd, **env):
    env = {"PATH": PATH} | env
    return Site("shell", (), env, str(cwd), Paths((), env, str(cwd)))


def bash_effects(site, text, **options):
    return normalize(OWN, site, "bash", {"command": text}, **options)


def server_effects(site, *command, **arguments):
    call = {"command": list(command), **arguments}
    return normalize(built_in("shell"), site, "shell_execute", call)


def brief(effects, root):
    """As in "r:a w:d/b"."""
    names = (
        f"{SHORT.get(e.op, e.op)}:{'.' if e.target == str(root) else e.target}" for e in effects
    )
    return " ".join(sorted(name.replace(f"{root}/", "") for name in names))


@pytest.fixture
def root(tmp_path):
    root = tmp_path.resolve()
    write(root, dict.fromkeys(["a", "b.txt", "c.txt", "d/x", "d/e/y.py", "secret/key"], "text"))
    (root / "link").symlink_to("secret/key")
    (root / "door").symlink_to("d/e")
    (root / "mine").symlink_to("/proc/self/cwd")
    return root


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("echo hi", "r:."),
        ("# nothing", "r:."),
        ("echo hi >/dev/null 2>&1; printf '100%%\\n' >/dev/stderr", "r:."),
        ("cat a | tr a-z A-Z | sort -o out", "r:a w:out"),
        ("LC_ALL=C cat -- -n 'a b' c\\ d", "r:-n r:a b r:c d"),
        ("head a --li 3 -qc5", "r:a"),
        ("echo >out a b", "w:out"),
        ("cat a \\\n  b.txt # c.txt", "r:a r:b.txt"),
        ("cat <<'E' >out\n$(rm a)\n E\nE\nrm b.txt", "d:b.txt w:out"),
        ("cat <<E\n E\necho '\nE\nrm a #'", "d:a"),
        ("cat <<-E; rm a\n\tE", "d:a"),
        ("echo a\n\\rm a", "d:a"),
        ("[ -f a ] && [ a = b ] >out", "r:a w:out"),
        ("cat ~/a", "r:d/a"),
        ("cat *.txt '*.txt' *.none", "r:*.none r:*.txt r:. r:b.txt r:c.txt"),
        ("mkdir o && cp *.txt o", "r:. r:b.txt r:c.txt w:o w:o/b.txt w:o/c.txt"),
        ("cd d; cat x", "r:d/x"),
        ("set -euo pipefail\ncd d || exit 1\ncat x", "r:d/x"),
        ("(cd d && cat x); cd d | cat a", "r:a r:d/x"),
        ("mkdir -p n/m && cd n/m && touch f", "w:n w:n/m w:n/m/f"),
        ("cat link", "r:secret/key"),
        ("echo >link", "w:secret/key"),
        ("cp a link", "r:a w:secret/key"),
        ("rm link door", "d:door d:link"),
        ("rm -r door/", "d:d/e d:d/e/y.py"),
        ("mv door new", "d:door r:door w:new"),
        ("mv a door", "d:a r:a w:d/e/a"),
        ("mv a old && echo new >a", "d:a r:a w:a w:old"),
        ("mv a new && cat new", "d:a r:a r:new w:new"),
        ("cp -P link new", "r:link w:new"),
        ("cp -r d/e n", "r:d/e r:d/e/y.py w:n w:n/y.py"),
        ("cp /dev/null a", "w:a"),
        ("touch d/e/new; rm -r d/e", "d:d/e d:d/e/new d:d/e/y.py w:d/e/new"),
        ("grep -r x d/e | tee d/e/out", "r:d/e r:d/e/out r:d/e/y.py w:d/e/out"),
        ("grep -rn x --include=*.py --exclude-dir=secret .", "r:. r:d r:d/e r:d/e/y.py"),
        ("ls -R d; find . -maxdepth 1 -name a", "r:. r:d r:d/e"),
        ("ln secret/key k", "r:secret/key w:k w:secret/key"),
        ("chmod -R -x d/e", "p:d/e p:d/e/y.py"),
        ("make all <a 2>log", "process.run:make r:a w:log"),
        ('make; echo $? "status $?"; exit $?', "process.run:make"),
        ("command -v rm && sort --version && git --version", "r:."),
        ("CI=1 NODE_ENV=test npm test", "process.run:npm"),
        ("date -d yesterday; find d/e -newermt 2020-01-01", "r:d/e"),
        ("make; make", "process.run:make process.run:make"),
        ("./cat a", "process.run:cat"),
        ("d/../door/cat a", "process.run:d/e/cat"),
        ("git push", "process.run:git"),
    ],
)
def test_a_command_string_yields_exactly_its_effects(root, text, expected):
    assert brief(bash_effects(site_at(root, HOME=f"{root}/d"), text).effects, root) == expected


@pytest.mark.parametrize(
    ("text", "entailed"),
    [
        ("cat link", "r:link"),
        ("ln -s ../link d/new", "r:link r:secret/key w:d/new/** w:link w:secret/key"),
        ("mv link new", "r:secret/key w:new/** w:secret/key"),
        ("cp -P link d/new", "r:d/secret/key w:d/new/** w:d/secret/key"),
        ("mv door new", "r:d/e w:d/e w:new/** w:new/y.py"),
        ("chmod 644 a", "w:a"),
        ("door/rm a", "process.run:door/rm process.run:rm"),
    ],
)
def test_a_deny_also_sees_other_names_for_the_same_thing(root, text, entailed):
    found = brief(bash_effects(site_at(root), text).entailed, root)
    assert sorted(found.split()) == sorted(entailed.split())


@pytest.mark.parametrize(
    ("advice", "texts"),
    {
        "write the value out": ["cat $F", 'cat "$(echo a)"', "cat `echo a`", "cat $'a'"],
        "stands for is not known": ["cat $?", 'rm "a$?"', "echo >$?", "echo *$?", "echo $$"],
        "run other code": ["NODE_OPTIONS=-rx npm test", "LD_PRELOAD=x make", "A='$(a)' make"],
        "can change what": ["CI=1 cat a", "A=1 cd d", "A=1 git status", "A=1 echo"],
        "braces": ["cat {a,link}", "cat a{1..3}", "echo {fd}>a"],
        "'~'": ["cat ~root/a", "cat ~/a", "echo x=~/a"],
        "quote it": ["cat lin?", "cat [l]ink", "cat */key", "cat <<E\n`rm a`\nE"],
        "write the names out": ["cp *.txt", "grep *.txt", "head -n *.txt", "rm -r .*"],
        "glob": ["ca* a"],
        "variable": ["PATH=. cat a", "PATH=.; cat a", "LANG=../x cat a", "a[0]=1", "LANG=C"],
        "background": ["rm a &"],
        "LF": ["cat a\r\n"],
        "simple commands": [
            *("if true; then rm a; fi", "f() { rm a; }", "{ rm a; }", "unset A", "eval rm a"),
            *("((echo, PATH=1))", "command rm a", "set -f", "cat 'a", "cat a |", "ca\\\nt a", "()"),
            *("command -p rm a", "command '-v rm' a"),
        ],
        "before its command": ["export A=1"],
        "redirection": ["cat 3<a", "cat 1<a", "cat 0>a", "cat <>a", "echo >&0", "echo >*.txt"],
        "file's name": ["cat <(rm a)", "echo >"],
        "here-document": ["cat <<E", "cat <<E\ntext"],
        "is not known; leave it out": [
            *("cat --frob a", "sort --compress-program=rm a", "sort --vers a", "cp -l a b"),
            *("find . -delete", "find -L .", "wc --files0-from=a", "tail -f a", "head -5c a"),
            *("printf -v PATH .", "printf %n PATH", "test -v 'a[$(rm a)]'", "date 0101"),
            *("git -c alias.x=y x", "git log -L1:a", "git diff --no-index a link", "git add -f a"),
        ],
        "not the same thing to each process": [
            *("echo >/dev/tcp/127.0.0.1/9", "cat /proc/self/environ", "cat /dev/fd/3"),
            *("cat mine/a", "tee /dev/stdin <a", "cat /dev/stdout >>link", "cat /proc/1/root/a"),
        ],
        "separate calls": [
            *("ln -s secret s; cat s/key", "cat s/key | ln -s secret s", "mv link k && cat k"),
            *("cp -r d n && rm -r .", "rm link; echo >link", "touch z.txt; cat *.txt"),
            *("cd d && mv ../d ../n && cat x", "touch /usr/bin/cat; cat a", "rm door door/y.py"),
        ],
        "join them with &&": ["cd nowhere; rm a", "true && cd d; rm x", "cd d >no/f; rm a"],
        "after a symlink": ["cd door/.. && cat x", "cd door && cd .. && cat a"],
        "split it up": ["true;" * 201, "echo" + " a" * 30_000, "( " * 9 + "true" + " )" * 9],
        "control code": ["cat a\0", "#" * 2_000_000],
    }.items(),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_known_is_refused_with_advice(root, advice, texts):
    for text in texts:
        with pytest.raises(Unreadable) as refusal:
            bash_effects(site_at(root), text)
        assert advice in str(refusal.value), text[:80]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["cat", "", "*.txt", "$HOME", "~", "2>", ">x"], "r:$HOME r:*.txt r:2> r:>x r:~"),
        ([">", "out", "cat", "<", "a"], "r:a w:out"),
        (["echo", ">", "unused", ">>", "out"], "w:out"),
        (["echo", ">", "1", "|", "cat", ">", "2", "|", "cat", "<", "a"], "r:a w:1"),
        (["cd", "d", "|", "cat", "x"], "process.run:cd r:x"),
    ],
)
def test_the_servers_operators_are_whole_elements(root, words, expected):
    assert brief(server_effects(site_at(root), *words).effects, root) == expected


def test_a_plain_argv_has_no_operators(root):
    found = normalize(OWN, site_at(root), "argv", {"command": ["cat", "|", ">", "a"]})
    assert brief(found.effects, root) == "r:> r:a r:|"


@pytest.mark.parametrize(
    "command", ["cat a", [], [""], ["|"], [1], ["cat", ">"], ["a\0"], [">", "a"]]
)
def test_a_malformed_argv_is_refused(root, command):
    with pytest.raises(Unreadable):
        normalize(built_in("shell"), site_at(root), "shell_execute", {"command": command})


def test_the_server_collapses_only_a_relative_directory(root):
    for directory, expected in (("door/..", "r:x"), (f"{root}/door/..", "r:d/x")):
        found = server_effects(site_at(root), "cat", "x", directory=directory, timeout=5)
        assert brief(found.effects, root) == expected


def test_a_name_means_the_known_program_only_where_the_system_provides_it(root):
    write(root, {"d/cat": "#!/bin/sh\n"})
    (root / "d/cat").chmod(0o755)
    (root / "d/wc").symlink_to("/bin/rm")
    for path in (f"d:{PATH}", f"{root}/d:{PATH}"):
        site = site_at(root, PATH=path)
        assert brief(bash_effects(site, "cat a; ls").effects, root) == "process.run:d/cat r:."
        assert targets(bash_effects(site, "wc a").effects, "process.run") == {
            os.path.realpath("/bin/rm")
        }
        # The server's children have a PATH of their own.
        assert brief(server_effects(site, "cat", "a").effects, root) == "r:a"
        for env in ({"MCP_SHELL_SAFE_PATH": path}, {"MCP_SHELL_CHILD_ENV_ALLOWLIST": "A, PATH"}):
            found = server_effects(site_at(root, PATH=path, **env), "cat", "a")
            assert brief(found.effects, root) == "process.run:d/cat"


@pytest.mark.parametrize("name", ["CDPATH", "BASH_ENV", "POSIXLY_CORRECT"])
def test_an_environment_that_changes_the_reading_is_refused(root, name):
    with pytest.raises(Unreadable):
        bash_effects(site_at(root, **{name: "1"}), "head a -n link")


def test_screening_stops_at_the_first_effect(root):
    assert brief(bash_effects(site_at(root), "rm -r d", whole=False).effects, root) == "d:d"


def test_folders_that_are_walked_again_count_again(root, monkeypatch):
    monkeypatch.setattr(disk, "MAX_LISTED", 20)
    assert brief(bash_effects(site_at(root), "ls -R d; ls -R d").effects, root) == "r:d r:d/e"
    for text in ("ls -R d;" * 10, "ls -R" + " d" * 10, "(cd d; ls -R) |" * 10 + "cat"):
        with pytest.raises(Unreadable, match="smaller part"):
            bash_effects(site_at(root), text)


def test_a_program_answers_to_its_name_and_its_path_however_it_is_called(root):
    write(root, {"d/deploy": "#!/bin/sh\n"})
    (root / "d/deploy").chmod(0o755)
    (root / "d/ship").symlink_to("deploy")
    for text in ("deploy", "d/deploy", "ship", "./d/ship"):
        found = bash_effects(site_at(root, PATH=f"{root}/d"), text)
        assert {"deploy", f"{root}/d/deploy"} <= targets(
            found.effects + found.entailed, "process.run"
        ), text
