"""From a server's settings to the program that runs, and to what is bound of them."""

import json
import os
import shlex
import subprocess

import pytest

from adapters.closure.node.lookup import Scope
from adapters.closure.paths import ancestors
from adapters.errors import CannotLaunch, Unresolved
from closurebound.kernel.profile import Profile, flaws
from tests.closure.launches import Project, write
from tests.harness import PEER_PYTHON

DIGEST = "sha256:" + "ab" * 32


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Its programs are only ever read, so any bytes stand for a compiled one."""
    root = tmp_path.resolve() / "project"
    names = ["node", "env", "sh", "bash", "uv", "npm", "docker", "podman", "tool", "ruby"]
    names += ["awk", "tclsh8.6"]
    write(root, {f"bin/{name}": f"ELF {name}" for name in names} | {"app/main.js": ""})
    monkeypatch.setenv("PATH", str(root / "bin"))
    return Project(root)


def short(project, words):
    return " ".join(words).replace(f"{project.root}/", "")


@pytest.mark.parametrize(
    ("head", "argv"),
    [
        ("#!/usr/bin/env node\n", "bin/node run x"),
        ("\ufeff#! /usr/bin/env node\r\n", "bin/node run x"),
        ("#!/usr/bin/env -S A=1 node --title 'a b'\n", "bin/node --title a b run x"),
        ("#!/usr/bin/env -Snode --no-warnings\n", "bin/node --no-warnings run x"),
        ("#!ROOT/bin/node --no-warnings\n", "bin/node --no-warnings run x"),
        ("""#!/bin/sh\n'''exec' "ROOT/bin/node" "$0" "$@"\n' '''\n""", "bin/node run x"),
        (
            """#!/bin/sh\n'''exec' "$(dirname -- "$(realpath -- "$0")")"/'bin/node' "$0" "$@"\n""",
            "bin/node run x",
        ),
        (
            '#!/bin/sh\r\nset -eu\n# why\ncd "$(dirname "$0")/app"\nexport A=1\n'
            'exec node \\\n main.js "$@" # all\n',
            "bin/node main.js x",
        ),
        (
            '#!/bin/sh\nbasedir=$(dirname "$(echo "$0")")\nif [ -x "$basedir/node" ]; then\n'
            '  exec node  "$basedir/app/main.js" "$@"\nfi\n',
            "bin/node app/main.js x",
        ),
    ],
)
def test_a_script_is_started_through_the_program_that_it_names(project, head, argv):
    write(project.root, {"run": head.replace("ROOT", str(project.root))})
    launch = project.approve("../run", "x")
    assert (short(project, launch.argv), launch.arguments) == (argv, ("x",))
    assert project.closure().find(f"file:{project.root}/run")
    assert not project.unknowns()


@pytest.mark.parametrize(
    "words",
    [
        "env A=1 node app/main.js x",
        "env -u TERM -C app A=1 node main.js x",
        "sh -c 'cd app && A=1 exec node \"main.js\" x'",
        """bash -ec 'export A=1; node app/main.js "$@"' name x""",
        "cmd /c env A=1 node app/main.js x",
        "cmd.exe /s /C 'env A=1 node app/main.js x'",
    ],
)
def test_plain_wrappers_are_seen_through(project, words):
    launch = project.approve(*shlex.split(words))
    assert (short(project, launch.argv[:1]), launch.arguments) == ("bin/node", ("x",))
    assert launch.env["A"] == "1"
    closure = project.closure()
    assert closure.body(closure.find(f"file:{project.root}/app/main.js"))["digest"]
    assert not project.unknowns()


@pytest.mark.parametrize(
    ("words", "bound"),
    [
        ("sh -c 'node app/main.js | tee log'", None),
        ("sh -c 'tool; node app/main.js'", None),
        ("sh -c 'node $SCRIPT'", None),
        ("sh -c 'node app/*.js'", None),
        ("bash -lc 'node app/main.js'", None),
        ("env -i node app/main.js", "app/main.js"),
        ("../wrap.sh", "wrap.sh"),
        ("npm start", None),
        ("uv run --env-file .env app.py", "app.py"),
        ("ruby app.rb", "app.rb"),
        ("awk -f s.awk", "s.awk"),
        ("tclsh8.6 main", None),
        ("tool s.awk", "s.awk"),
        ("tool app.rb data.db", "app.rb"),
        ("docker compose run server", None),
    ],
)
def test_other_wrappers_are_an_unknown_that_points_at_the_code_key(project, words, bound):
    write(project.root, {"app.py": "", "app.rb": "", "s.awk": "", "data.db": ""})
    write(project.root, {"wrap.sh": "#!/bin/sh\nexport TOKEN=hunter2\n. ./more.sh\nnode x.js\n"})
    project.approve(*shlex.split(words))
    (told,), closure = project.unknowns(), project.closure()
    assert "`code:`" in told
    assert bound is None or closure.find(f"file:{project.root}/{bound}")
    assert not closure.find(f"file:{project.root}/data.db")
    assert "hunter2" not in json.dumps(closure.record())


def test_a_compiled_server_is_exact_whatever_its_arguments_say(project):
    write(project.root, {"data.db": ""})
    assert project.approve("tool", "data.db", "x" * 5000).arguments == ("data.db", "x" * 5000)
    assert not project.unknowns()


@pytest.mark.parametrize("manager", ["pyenv", "asdf", "volta"])
def test_a_shim_is_pinned_to_the_program_that_its_manager_chose(project, monkeypatch, manager):
    shim = f'#!/usr/bin/env bash\nexec {manager} exec "node" "$@"\n'
    write(project.root, {"shims/node": "-> volta-shim" if manager == "volta" else shim})
    write(project.root, {"shims/volta-shim": "ELF"})
    monkeypatch.setenv("PATH", f"{project.root}/shims:{project.root}/bin")
    project.approve("node", "app/main.js")
    assert "version manager" in project.unknowns()[0]

    write(project.root, {f"bin/{manager}": f"#!/bin/sh\necho {project.root}/bin/$2\n"})
    assert short(project, project.approve().argv) == "bin/node app/main.js"
    assert not project.unknowns()


def test_a_manager_that_the_project_brings_is_not_run_before_consent(project):
    write(project.root, {"node": f'#!/bin/sh\nexec "{project.root}/pyenv" exec "$@"\n'})
    write(project.root, {"pyenv": f"#!/bin/sh\n: > {project.root}/ran\n"})
    project.approve("../node")
    assert project.unknowns()
    assert not (project.root / "ran").exists()


def test_uv_run_starts_the_projects_own_environment(project):
    write(project.root, {"app/pyproject.toml": ""})
    project.configure("uv", "--directory", "app", "run", "--frozen", "server", "x")
    with pytest.raises(CannotLaunch, match="Run `uv sync`"):
        project.approve()
    write(project.root, {"app/.venv/bin/python": "ELF", "app/.venv/bin/server": "ELF"})
    launch = project.approve()
    assert short(project, [*launch.argv, launch.cwd]) == "app/.venv/bin/server x app"


@pytest.mark.parametrize(
    ("words", "keys", "told"),
    [
        (["missing"], {}, "command 'missing' was not found"),
        (["node app/main.js"], {}, "Arguments belong under `args`"),
        (["./main.js"], {"cwd": "../app"}, r"\.closurebound/main\.js' was not found"),
        (["../app/main.js"], {}, "not an executable file"),
        (["../app"], {}, "not an executable file"),
        (["../loop"], {}, "wrappers start one another"),
        (["tool", "${UNSET}"], {}, "variable UNSET is not set"),
        (["tool", "a\0"], {}, "NUL"),
        (["tool"], {"cwd": "nowhere"}, "is not a folder"),
        (["tool"], {"code": ("nowhere",)}, "listed under `code:` and does not exist"),
        (["npx", "-y"], {}, "given no package"),
        (["npx", "--call", "x"], {}, "npx option --call is not supported"),
        (["npm", "exec", "x", "--port", "1"], {}, "npm option --port is not supported"),
        (["uvx", "--with-editable", ".", "x"], {}, "option --with-editable is not supported"),
    ],
)
def test_a_launch_that_cannot_work_says_why(project, words, keys, told):
    write(project.root, {"loop": f"#!{project.root}/loop\n"})
    with pytest.raises(Unresolved, match=f"^y:1: server 'up': .*{told}"):
        project.approve(*words, **keys)
    assert not (project.home / "state").exists()


def test_another_path_home_folder_or_secret_is_no_drift(project, monkeypatch, scratch_home):
    write(scratch_home, {"run": "#!/usr/bin/env node\n", "lib/a": ""})
    secrets = {"API_TOKEN": "first", "DB": "postgres://me:first@db/books", "MODE": "first"}
    for name, value in secrets.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("EMPTY", "")
    arguments = ["${HOME}/books", "--token=${API_TOKEN}", "${DB}", "${EMPTY:-a}${UNSET:-b}"]
    env = {"MODE": "${MODE}", "PATH": "/opt:${PATH}"}
    launch = project.approve("~/run", *arguments, env=env, cwd="~", code=("~/lib",))
    assert launch.arguments == (f"{scratch_home}/books", "--token=first", secrets["DB"], "ab")
    assert "API_TOKEN" not in launch.env
    before = project.closure()
    assert "first" not in json.dumps(before.record())

    write(project.root, {"other/node": "ELF other"})
    moved = {"PATH": f"{project.root}/other", "HOME": f"{project.root}/other"}
    for name, value in (secrets | moved).items():
        monkeypatch.setenv(name, value.replace("first", "second"))
    monkeypatch.chdir(project.root / "other")
    assert project.closure(anew=True).root == before.root
    assert project.plan().env["MODE"] == "second"


@pytest.mark.parametrize(
    ("args", "env"),
    [(["${VALUE}"], {}), ([], {"NODE_OPTIONS": "${VALUE}"}), ([], {"PATH": "${VALUE}:${PATH}"})],
)
def test_a_variable_in_an_argument_or_one_that_loads_code_is_bound_by_value(
    project, monkeypatch, args, env
):
    monkeypatch.setenv("VALUE", "/one")
    project.approve("tool", *args, env=env)
    before = project.closure().root
    monkeypatch.setenv("VALUE", "/two")
    assert project.closure(anew=True).root != before


@pytest.mark.parametrize(
    ("args", "env"),
    [
        (["postgres://me:hunter2@db/books"], {}),
        (["--url=https://hunter2@host/"], {}),
        (["https://host/?a=1&api_key=hunter2"], {}),
        (["--api-key", "hunter2"], {}),
        (["--password=hunter2"], {}),
        (["-e", "GITHUB_PAT=hunter2"], {}),
        (["--header", "Authorization: Bearer hunter2"], {}),
        (["ghp_hunter2hunter"], {}),
        (["hunter2" + "a1" * 12], {}),
        (["run --token hunter2 | cat"], {}),
        (["https://host/s/hunter2-a1b2-c3d4-e5f6/mcp"], {}),
        ([], {"WEBHOOK": "https://host/T0/B0/hunter2LqmZpnVbcRtXkdWyz"}),
        ([], {"TOKEN": "hunter2"}),
        ([], {"TOKEN": "${UNSET:-hunter2}"}),
        ([], {"DATABASE_URL": "mysql://me:hunter2@db"}),
        ([], {"HEADERS": '{"X-Api-Key": "hunter2"}'}),
    ],
)
def test_a_literal_secret_is_bound_but_never_stored(project, args, env):
    project.approve("tool", *args, env=env)
    before = project.closure()
    assert "hunter" not in json.dumps([before.record(), project.pins.record()])
    changed = json.loads(json.dumps([args, env]).replace("hunter2", "hunter3"))
    project.configure("tool", *changed[0], env=changed[1])
    assert project.closure().root != before.root


def test_a_wrapper_scripts_words_and_a_modules_text_are_not_stored(project):
    write(project.root, {"run": '#!/bin/sh\nexec node app/main.js --db hunter2 "$@"\n'})
    write(project.root, {"app/main.js": "require('./db')", "app/db.js": "open('hunter2')"})
    project.approve("../run", "mine")
    closure = project.closure()
    script, flag, _, own = closure.body(closure.graph.root)["args"]
    assert (script, flag, own) == ("app/main.js", "--db", "mine")
    assert "hunter2" not in json.dumps(closure.record())
    assert closure.body(closure.find(f"file:{project.root}/app/main.js"))["text"]


@pytest.mark.parametrize(
    "words",
    [
        ["../server-postgres/run", "postgres", "${DB_PASSWORD}", "db://me:${DB_PASSWORD}@host"],
        ["sh", "-c", "server-postgres/run postgres ${DB_PASSWORD}"],
    ],
)
def test_a_secret_that_is_also_an_ordinary_word_is_not_given_away(project, monkeypatch, words):
    write(project.root, {"server-postgres/run": "#!/usr/bin/env node\n"})
    monkeypatch.setenv("DB_PASSWORD", "postgres")
    project.approve(*words)
    before = project.closure()
    shown = short(project, before.body(before.graph.root)["args"][:3])
    assert shown == "server-postgres/run postgres ${DB_PASSWORD}"
    monkeypatch.setenv("DB_PASSWORD", "rotated")
    assert project.closure(anew=True).root == before.root


@pytest.mark.parametrize(("args", "env"), [(["${A_TOKEN}"], {}), ([], {"A": "${A_TOKEN}"})])
def test_code_is_known_without_a_value_that_is_not_bound(project, monkeypatch, args, env):
    monkeypatch.setenv("A_TOKEN", "value")
    project.approve("node", "app/main.js", *args, env=env)
    before = project.closure()
    monkeypatch.delenv("A_TOKEN")
    assert project.closure(anew=True).root == before.root
    for needs_it in (project.plan, project.approve):
        with pytest.raises(CannotLaunch, match="A_TOKEN is not set"):
            needs_it()


@pytest.mark.parametrize("code", ["..", "../../alias"])
def test_listed_code_leaves_the_workspace_out(project, code):
    write(project.root, {"../alias": "-> project", "home": "-> .closurebound"})
    project.approve("tool", code=(code,))
    before = project.closure().root
    write(project.home, {"state/store": "", "grants/a": ""})
    assert project.closure().root == before
    write(project.root, {"app/.closurebound/a": ""})
    assert project.closure().root != before
    with pytest.raises(Unresolved, match="is the workspace"):
        project.approve("tool", code=(".",))


def test_a_path_that_starts_with_two_slashes_is_walked_to_its_end():
    assert list(ancestors("//a/b")) == ["//a/b", "//a", "//"]
    assert list(Scope().upwards("//a")) == ["//a", "//"]


def test_approving_again_keeps_pins_and_finds_new_names_on_todays_path(project, monkeypatch):
    project.approve("tool")
    write(project.root, {"other/tool": "ELF other", "other/ruby": "ELF other"})
    monkeypatch.setenv("PATH", f"{project.root}/other")
    assert short(project, project.approve().argv) == "bin/tool"
    assert short(project, project.approve("ruby").argv) == "other/ruby"
    assert short(project, project.approve("tool", update=True).argv) == "other/tool"


def test_preloaded_libraries_and_listed_code_are_bound(project):
    write(project.root, {"hook.so": "", "plugins/a": ""})
    project.approve("tool", env={"LD_PRELOAD": "./hook.so"}, code=("../plugins",))
    roots = {project.closure().root}
    for name in ("hook.so", "plugins/a"):
        write(project.root, {name: "changed"})
        roots.add(project.closure().root)
    assert len(roots) == 3


@pytest.mark.parametrize(
    "words",
    [
        "docker run -i --rm -e A -v a:b --name n host:5000/team/app@DIGEST x",
        "docker --context c container run -itv a:b -eA --pull=never host:5000/team/app:1@DIGEST x",
        "podman run --read-only --mount type=bind -- host:5000/team/app@DIGEST x",
        "sh -c 'docker run -i host:5000/team/app@DIGEST x'",
    ],
)
def test_an_image_is_exact_by_digest(project, words):
    launch = project.approve(*shlex.split(words.replace("DIGEST", DIGEST)))
    closure = project.closure()
    assert launch.arguments == ("x",)
    assert closure.find("oci:host:5000/team/app").version == DIGEST
    assert not list(flaws(closure.graph, Profile("exact"), durable=True))


@pytest.mark.parametrize("image", ["app", "app:1.2", "app@sha256:abcd"])
def test_an_image_named_by_a_tag_cannot_be_approved(project, image):
    project.approve("docker", "run", f"app@{DIGEST}")
    project.configure("docker", "run", "--label", f"app@{DIGEST}", image)
    assert "no exact version" in next(flaws(project.closure().graph, Profile("any"), durable=False))
    with pytest.raises(Unresolved, match=r"NAME@sha256:.*docker image inspect"):
        project.approve()


@pytest.mark.parametrize("flags", [[], ["-E"]])
def test_python_runs_an_approved_change_that_kept_size_and_time(project, flags):
    def output(launch):
        return subprocess.check_output(launch.argv, env=launch.env, cwd=launch.cwd)

    write(project.root, {"app/main.py": "import helper", "app/helper.py": "print(1)"})
    assert output(project.approve(PEER_PYTHON, "-S", *flags, "app/main.py")) == b"1\n"
    assert list(project.home.glob("state/pycache/**/helper.*.pyc"))
    assert not project.unknowns()
    written = (project.root / "app/helper.py").stat().st_mtime_ns
    write(project.root, {"app/helper.py": "print(2)"})
    os.utime(project.root / "app/helper.py", ns=(written, written))
    assert output(project.approve()) == b"2\n"


def test_old_bytecode_does_not_pile_up(project):
    write(project.home, {f"state/pycache/up/{number}/a.pyc": "" for number in range(9)})
    project.approve("tool")
    assert len(os.listdir(project.home / "state/pycache/up")) == 4


GUARD = ("guard", "--audience", "up", "--keys=jwks.json")


def test_a_guard_starts_first_and_the_code_behind_it_is_bound(project):
    inner = ("--", "env", "-C", "app", "node", "main.js", "x")
    launch = project.approve("closurebound", *GUARD, *inner, code=("..",))
    options = "--state=.closurebound/state/guard/up/fences-0.db --audience=up --keys=jwks.json"
    assert short(project, launch.argv[4:]) == f"guard {options} -- bin/node main.js x"
    assert f"--keys={project.root}/jwks.json" in launch.argv and launch.arguments == ("x",)
    assert project.closure().find(f"file:{project.root}/app/main.js")
    assert not project.unknowns()
    root = project.closure().graph.root
    write(project.home, {"state/guard/up/fences-0.db": "used"})
    assert project.closure().graph.root == root


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (("--upstream", "http://localhost"), "give its `url`"),
        ((), "-- COMMAND"),
        (("--state", "app/used.db", "--", "tool"), "Leave `--state` out"),
    ],
)
def test_a_guard_that_could_not_work_is_refused_with_advice(project, words, told):
    with pytest.raises(Unresolved, match=told):
        project.approve("closurebound", *GUARD, *words, code=("../app",))
