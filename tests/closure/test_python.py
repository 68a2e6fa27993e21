"""What is bound of a Python server, on small installations."""

import json
import os
import subprocess
import sys

import pytest

from adapters.closure.disk import Disk
from adapters.closure.python import is_interpreter, program
from adapters.closure.python.environment import discover
from adapters.closure.resolve import Resolution, World, resolve_closure
from adapters.errors import Unresolved
from closurebound.kernel.graph import NodeKind
from tests.closure.pythons import (
    SITE,
    closure_of,
    drift,
    install,
    locators,
    make_base,
    make_venv,
    path_to,
    server,
    unknowns,
    write,
)
from tests.harness import PEER_PYTHON


class Setup:
    """app/server.py imports `top`, which needs `middle`, which needs `leaf`."""

    def __init__(self, root, own):
        self.root, self.app = root, root / "app"
        self.python, self.prefix = make_base(root / "base"), root / "base"
        if own:
            self.python, self.prefix = make_venv(root / "venv", self.python), root / "venv"
        self.site = self.prefix / SITE
        script = {"../../../bin/serve": f"#!{self.python}\nfrom top import main\n"}
        install(
            self.site, "Top", {"top/__init__.py": "", "top/__main__.py": ""} | script, ["middle"]
        )
        install(self.site, "middle", requires=["Leaf>=1", "missing"])
        install(self.site, "leaf", {"leaf/__init__.py": "", "leaf/util.py": "", "lone.py": ""})
        write(self.app, {"server.py": "import json, top, helper", "helper.py": ""})

    def resolve(self, *words, **options):
        return server(self.python, *words or ["server.py"], cwd=self.app, **options)

    def files(self, closure):
        return {os.path.relpath(path, self.app) for path in locators(closure, "file")}


@pytest.fixture
def own(tmp_path):
    return Setup(tmp_path.resolve(), own=True)


@pytest.fixture
def shared(tmp_path):
    return Setup(tmp_path.resolve(), own=False)


@pytest.fixture(params=["own", "shared"])
def any_setup(request):
    return request.getfixturevalue(request.param)


def test_interpreters_are_known_by_name():
    assert all(map(is_interpreter, ["/a/python", "/a/python3", "/a/python3.13t", "/a/pypy3"]))
    assert not any(map(is_interpreter, ["/python/node", "/a/python3-config", "/a/ipython"]))


@pytest.mark.parametrize(
    ("words", "arguments", "package"),
    [
        (["server.py", "-m", "x"], ("-m", "x"), None),
        (["-uB", "-W", "ignore", "-Xutf8", "--", "server.py", "a"], ("a",), None),
        (["--check-hash-based-pycs", "always", "server.py"], (), None),
        (["-um", "top", "-c", "a"], ("-c", "a"), "pypi:top"),
        (["-mleaf.util"], (), "pypi:leaf"),
        (["-m", "helper"], (), None),
        (["-c", "import top", "a"], ("a",), None),
        (["../venv/bin/serve", "a"], ("a",), "pypi:top"),
    ],
)
def test_the_command_line_gives_arguments_and_package(own, words, arguments, package):
    found = program(World(Disk(notify=False)), (str(own.python), *words), {}, str(own.app))
    assert (found.arguments, found.package) == (arguments, package)


def test_a_package_is_reached_by_its_real_path(any_setup):
    closure = any_setup.resolve(any_setup.prefix / "bin/serve")
    assert path_to(closure, "pypi:leaf") == ["pypi:top", "pypi:middle", "pypi:leaf"]
    assert closure.find("pypi:leaf").version == "1.0"
    assert locators(closure, "pypi") == {"top", "middle", "leaf", "missing"}
    assert closure.body(closure.find("pypi:missing")) == {"absent": True}
    assert not unknowns(closure)


@pytest.mark.parametrize(
    ("file", "node"),
    [
        ("{site}/leaf/util.py", "pypi:leaf"),
        ("{site}/leaf/unrecorded.py", "pypi:leaf"),
        ("{site}/leaf/util/__init__.py", "pypi:leaf"),
        ("{site}/leaf/sourceless.pyc", "pypi:leaf"),
        ("{site}/lone/__init__.py", "pypi:leaf"),
        ("{site}/lone.cpython-312-x86_64-linux-gnu.so", "pypi:leaf"),
        ("{site}/leaf-1.0.dist-info/entry_points.txt", "pypi:leaf"),
        ("{site}/../../../bin/serve", "pypi:top"),
        ("{site}/hook.pth", "python:site"),
        ("{site}/sitecustomize.py", "file:{site}/sitecustomize.py"),
        ("{site}/usercustomize/__init__.py", "file:{site}/usercustomize/__init__.py"),
        ("base/bin/python3.12", "python:interpreter"),
        ("base/lib/libpython3.12.so.1.0", "python:interpreter"),
        ("base/lib/python312.zip", "python:interpreter"),
        ("base/lib/python3.12/json/__init__.py", "python:stdlib"),
        ("base/lib/python3.12/leaf.py", "python:stdlib"),
        ("app/helper.py", "file:{app}/helper.py"),
        ("app/helper/__init__.py", "file:{app}/helper/__init__.py"),
        ("app/leaf.py", "file:{app}/leaf.py"),
        ("app/lone.pyc", "file:{app}/lone.pyc"),
        ("app/random/__init__.py", "file:{app}/random/__init__.py"),
    ],
)
def test_code_that_could_run_is_drift(any_setup, file, node):
    before, places = any_setup.resolve(), vars(any_setup)
    write(any_setup.root, {file.format(**places): "x = 1"})
    assert node.format(**places) in drift(before, any_setup.resolve())


def test_data_caches_and_tests_are_not_drift(any_setup):
    before = any_setup.resolve()
    data = ["notes.db", "json", "html/a.html", "leaf/x.csv", "unused.py", "__pycache__/helper.pyc"]
    write(any_setup.app, dict.fromkeys(data, "x"))
    write(any_setup.site, {"leaf/__pycache__/util.pyc": "x", "__pycache__/lone.pyc": "x"})
    write(any_setup.root / "base/lib/python3.12", {"test/a.py": "x", "__pycache__/os.pyc": "x"})
    assert any_setup.resolve().root == before.root


@pytest.mark.parametrize(
    "file",
    [
        f"venv/{SITE}/leaf/__pycache__/util.cpython-312.pyc",
        f"venv/{SITE}/__pycache__/lone.cpython-312.pyc",
        "app/__pycache__/helper.cpython-312.pyc",
    ],
)
def test_a_profile_can_bind_caches(own, file):
    before = own.resolve(binds_caches=True)
    write(own.root, {file: "x"})
    assert len(drift(before, own.resolve(binds_caches=True))) == 1


def test_a_servers_own_environment_is_bound_whole(own):
    before = own.resolve()
    install(own.site, "ping", requires=["pong"])
    install(own.site, "pong", requires=["ping"])
    write(own.site, {"stray.py": ""})
    assert drift(before, own.resolve()) == {"pypi:ping", "pypi:pong", "python:site"}


def test_in_a_shared_environment_only_what_is_related_is_drift(shared):
    wanted = ["speedup; extra == 'fast'", "checker; extra == 'dev'"]
    install(shared.site, "middle", requires=["leaf", "missing", *wanted])
    before = shared.resolve()
    install(shared.site, "unrelated", info={"entry_points.txt": "[console_scripts]\na = b:c"})
    install(shared.site, "checker")
    assert shared.resolve().root == before.root
    install(shared.site, "missing")
    install(shared.site, "speedup")
    install(shared.site, "plugin", info={"entry_points.txt": "[leaf.backends]\na = plugin"})
    assert drift(before, shared.resolve()) == {"pypi:missing", "pypi:speedup", "pypi:plugin"}


def test_markers_and_extras_are_read_for_that_interpreter(shared):
    markers = ["old; python_version < '3.12'", "new; python_version == '3.12'"]
    install(shared.site, "middle", requires=[*markers, "leaf[Go_Fast]", "w; os_name == 'nt'"])
    install(shared.site, "leaf", requires=["a; extra == 'go-fast'", "b; extra == 'other'"])
    closure = shared.resolve()
    assert locators(closure, "pypi") == {"top", "middle", "new", "leaf", "leaf[go-fast]", "a"}
    context = closure.body(closure.find("pypi:middle"))["context"]
    assert context["markers"]["python_version < '3.12'"] is False
    assert context["platform"].startswith(sys.platform)
    assert closure.body(closure.find("pypi:leaf[go-fast]"))["context"]["extras"] == ["go-fast"]


def test_a_namespace_is_shared_but_hides_nothing(shared):
    install(shared.site, "cloud-a", {"cloud/a/__init__.py": "", "cloud/a/x.py": ""})
    write(shared.app, {"helper.py": "from cloud import a"})
    before = shared.resolve()
    install(shared.site, "cloud-b", {"cloud/b/__init__.py": ""})
    assert shared.resolve().root == before.root
    for file in ("cloud/a/x/__init__.py", "cloud/__init__.py"):
        before = shared.resolve()
        install(shared.site, "intruder", {file: ""})
        assert "pypi:cloud-a" in drift(before, shared.resolve())


def test_a_debian_package_without_a_record_is_bound(shared):
    info = {"PKG-INFO": "Version: 6.0", "top_level.txt": "yaml", "requires.txt": "one\n[x]\ntwo"}
    site = shared.prefix / "lib/python3/dist-packages"
    write(site / "PyYAML-6.0.egg-info", info)
    write(site, {"yaml/__init__.py": ""})
    closure = shared.resolve("-c", "import yaml")
    assert locators(closure, "pypi") == {"pyyaml", "one"}
    assert "yaml/__init__.py" in closure.body(closure.find("pypi:pyyaml"))["files"]


def test_a_linked_file_is_bound_by_its_targets_bytes(own):
    before = own.resolve()
    (own.site / "leaf/util.py").rename(own.root / "cached")
    (own.site / "leaf/util.py").symlink_to(own.root / "cached")
    assert own.resolve().root == before.root
    write(own.root, {"cached": "x"})
    assert drift(before, own.resolve()) == {"pypi:leaf"}


@pytest.mark.parametrize(
    "make", [os.mkfifo, lambda p: p.symlink_to("."), lambda p: p.symlink_to(p)]
)
def test_a_fifo_or_a_loop_in_a_package_is_named(own, make):
    make(own.site / "leaf/odd")
    with pytest.raises(Unresolved, match="odd"):
        own.resolve()


@pytest.mark.parametrize(
    "name", [b"leaf/caf\xe9.py", b"caf\xe9.pth", b"caf\xe9-1.dist-info/RECORD"]
)
def test_a_name_that_is_not_utf8_is_refused_only_where_it_counts(own, name):
    before = own.resolve()
    write(own.app, {os.fsdecode(b"caf\xe9.py"): ""})
    assert own.resolve().root == before.root
    write(own.site, {os.fsdecode(name): ""})
    with pytest.raises(Unresolved, match="caf"):
        own.resolve()


def test_a_direct_url_gives_the_registry_and_no_secret(own):
    url = "https://me:hunter2@git.example/hunter2/leaf.git?token=hunter2"
    install(own.site, "leaf", origin={"url": url, "vcs_info": {"commit_id": "abc"}})
    closure = own.resolve()
    body = closure.body(closure.find("pypi:leaf"))
    assert (body["registry"], body["commit"]) == ("https://git.example", "abc")
    assert "hunter2" not in json.dumps(closure.record())


@pytest.mark.parametrize(
    "hooks",
    [
        {"_tool.pth": "{project}"},
        {"_tool.pth": "import _finder", "_finder.py": "MAPPING: dict = {{'kit': '{project}/kit'}}"},
        {"_tool.pth": "import _impl", "_impl.py": "F.map('kit', '{project}/kit/__init__.py')"},
    ],
)
def test_an_editable_install_binds_its_source_and_not_its_project(any_setup, hooks):
    project = any_setup.root / "project"
    write(project, {"pyproject.toml": "", "kit/__init__.py": "", "kit/__main__.py": ""})
    hooks = {name: text.format(project=project) for name, text in hooks.items()}
    origin = {"url": project.as_uri(), "dir_info": {"editable": True}}
    install(any_setup.site, "tool", hooks, ["leaf"], origin=origin)
    before = any_setup.resolve("-m", "kit")
    assert path_to(before, "pypi:leaf") == ["pypi:tool", "pypi:leaf"]
    write(project, {"tests/__init__.py": "", "data/notes.db": "", "LICENSE": ""})
    assert any_setup.resolve("-m", "kit").root == before.root
    write(project, {"kit/new.py": ""})
    assert drift(before, any_setup.resolve("-m", "kit")) == {"pypi:tool"}
    write(project, {"kit/__main__.py": "exec(code)"})
    assert unknowns(any_setup.resolve("-m", "kit")) == [True]


def test_a_flat_editable_project_binds_only_the_lone_modules_that_something_names(own):
    project = own.root / "project"
    modules = {"cli.py": "", "helper2.py": "import deep", "deep.py": ""}
    write(project, modules | {"pyproject.toml": "", "kit/__init__.py": "from helper2 import x"})
    origin = {"url": project.as_uri(), "dir_info": {"editable": True}}
    info = {"entry_points.txt": "[console_scripts]\ntool = cli:main"}
    install(own.site, "tool", {"_tool.pth": str(project)}, info=info, origin=origin)
    before = own.resolve()
    write(project, {"scratch.py": ""})
    assert own.resolve().root == before.root
    assert modules.keys() <= before.body(before.find("pypi:tool"))["files"].keys()


def test_a_test_module_beside_the_server_shadows_nothing(own):
    before = own.resolve()
    write(own.app, {"test.py": ""})
    assert own.resolve().root == before.root


@pytest.mark.parametrize("words", [["server.py"], ["-m", "server"]])
def test_only_the_entry_script_is_kept_as_text_and_not_with_a_secret(own, words):
    write(own.app, {"helper.py": "import server; DSN = 'hunter2'"})
    before = own.resolve(*words)
    assert before.body(before.find(f"file:{own.app}/server.py"))["text"].startswith("import json")
    write(own.app, {"server.py": "import helper; API_KEY = 'hunter2'"})
    after = own.resolve(*words)
    assert drift(before, after) >= {f"file:{own.app}/server.py"}
    assert "hunter2" not in json.dumps([before.record(), after.record()])


def test_what_a_path_file_imports_or_adds_is_followed(shared):
    install(shared.site, "hook")
    write(shared.root, {"extra/helper2.py": "", "app/helper.py": "import helper2"})
    write(shared.site, {"a.pth": f"# note\n{shared.root}/extra\nimport hook; hook.go()"})
    closure = shared.resolve()
    assert "hook" in locators(closure, "pypi")
    assert "../extra/helper2.py" in shared.files(closure)


@pytest.mark.parametrize(("flags", "counts"), [([], True), (["-E"], False), (["-I"], False)])
@pytest.mark.parametrize("file", ["leaf.py", "json.py", "sitecustomize.py"])
def test_pythonpath_counts_unless_it_is_ignored(own, flags, counts, file):
    def root():
        return own.resolve(*flags, "server.py", env={"PYTHONPATH": "../extra"}).root

    before = root()
    write(own.root, {"extra/data.txt": ""})
    assert root() == before
    write(own.root, {f"extra/{file}": ""})
    assert (root() != before) == counts


def test_the_user_site_counts_where_python_would_use_it(own, scratch_home):
    base = own.root / "base/bin/python3.12"
    open_venv = make_venv(own.root / "open", base, system=True)
    runs = [(base,), (open_venv,), (base, "-s"), (own.python,)]

    def roots():
        return [server(*run, "server.py", cwd=own.app).root for run in runs]

    before = roots()
    write(scratch_home / ".local" / SITE, {"usercustomize.py": ""})
    assert [a != b for a, b in zip(before, roots(), strict=True)] == [True, True, False, False]


def test_a_package_that_hides_another_from_the_user_site_is_drift(shared, scratch_home):
    before = shared.resolve()
    install(scratch_home / ".local" / SITE, "other", {"leaf/__init__.py": ""})
    assert drift(before, shared.resolve()) == {"pypi:other"}


def test_the_settings_of_a_virtual_environment_are_bound(own):
    before, settings = own.resolve(), own.prefix / "pyvenv.cfg"
    settings.write_text(settings.read_text().replace("false", "true"))
    assert drift(before, own.resolve()) == {"python:interpreter"}


def test_two_environments_share_no_node_with_other_dependencies(tmp_path):
    first, second = (Setup(tmp_path / name, own=True) for name in "ab")
    write(second.site, {"leaf/util.py": "x"})

    def launch(setup, world):
        links = program(world, (str(setup.python), "-m", "top"), {}, "/").links
        return Resolution(NodeKind.SERVICE, setup.root.name, {}, links=links)

    world = World(Disk(notify=False))
    [link] = launch(first, world).links[:1]
    both = closure_of(lambda _: tuple(link._replace(to=launch(s, world)) for s in (first, second)))
    assert both.below(both.find("a")).root == resolve_closure(launch(first, world), world).root


def test_local_imports_are_followed_all_the_way(own):
    reached = {
        "server.py": "def f():\n import pkg.a\nfrom space.deep import b\nfrom star import *",
        "pkg/__init__.py": "",
        "pkg/a.py": "from . import c\nfrom .sub.d import name",
        "pkg/c.py": "import importlib\nimportlib.import_module('.e', __package__)",
        "pkg/e.py": "__import__('helper')",
        "helper.py": b"\xef\xbb\xbfimport server\r\nimport latin\r\n",
        "latin.py": b"# coding: latin-1\nx = '\xe9'",
        "pkg/sub/d.py": "from ..f import x",
        "pkg/f.py": "",
        "space/deep/b.py": "",
        "star/__init__.py": "",
        "star/g.py": "",
    }
    write(own.app, reached | {"pkg/unused.py": "", "space/unused.py": ""})
    closure = own.resolve()
    assert own.files(closure) == reached.keys()
    assert "text" not in closure.body(closure.find(f"file:{own.app}/pkg/a.py"))
    assert not unknowns(closure)


@pytest.mark.parametrize(
    "code",
    [
        "sys.path.insert(0, os.path.join(os.path.dirname(__file__), '..', 'lib'))",
        "ROOT = Path(__file__).resolve().parents[1]\nsys.path.append(str(ROOT / 'lib'))",
        "sys.path[:0] = [str(Path(__file__).parent.parent.joinpath('lib'))]",
        "sys.path = ['../lib', *sys.path]",
        "import runpy\nrunpy.run_path(Path(__file__).parent / '../lib/far.py')",
    ],
)
def test_a_path_that_the_code_spells_out_is_followed(own, code):
    write(own.root, {"lib/far.py": "", "app/server.py": "import helper, far"})
    write(own.app, {"helper.py": f"import os, sys\nfrom pathlib import Path\n{code}"})
    closure = own.resolve()
    assert "../lib/far.py" in own.files(closure)
    assert not unknowns(closure)


def test_a_linked_script_imports_from_beside_its_target(own):
    code = "import sys, pathlib\nsys.path.append(pathlib.Path(__file__).resolve().parent / 'lib')"
    write(own.app, {"server.py": f"{code}\nimport helper, far", "lib/far.py": ""})
    (own.root / "link.py").symlink_to(own.app / "server.py")
    assert own.files(own.resolve("../link.py")) == {"../link.py", "helper.py", "lib/far.py"}


@pytest.mark.parametrize("word", ["server.py", "server.py:app", "server:app"])
def test_what_a_runner_is_told_to_run_is_bound(own, word):
    assert {"server.py", "helper.py"} <= own.files(own.resolve("../venv/bin/serve", "run", word))


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("import importlib\nimportlib.import_module(name)", [True]),
        ("from importlib import import_module as load\nload(f'a.{b}')", [True]),
        ("__import__(name)", [True]),
        ("exec(open('x').read())", [True]),
        ("import sys, os\nsys.path.append(os.environ['X'])", [True]),
        ("import sys\np = 'a'\np = input()\nsys.path.append(p)", [True]),
        ("import sys\na = b\nb = a\nsys.path.append(a)", [True]),
        ("import importlib.util as u\nu.spec_from_file_location('x', path)", [True]),
        ("model.eval()\nimport re\nre.compile('\\d')", []),
        ("x = " + "(" * 500, [False]),
        ("\0", [False]),
    ],
)
def test_a_load_that_cannot_be_told_is_an_unknown(own, code, expected):
    write(own.app, {"helper.py": code})
    assert unknowns(own.resolve()) == expected


def test_a_script_that_does_not_parse_keeps_its_imports(own):
    write(
        own.app, {"server.py": "import helper\nprint 'old'\nfrom a import (b,\n c)", "a/c.py": ""}
    )
    closure = own.resolve()
    assert own.files(closure) == {"server.py", "helper.py", "a/c.py"}
    assert unknowns(closure) == [False]


def test_what_defeats_the_layout_is_an_unknown(own):
    write(own.root, {"base/shims/python3.12": "#!/bin/sh\n"})
    assert unknowns(server(own.root / "base/shims/python3.12", "server.py", cwd=own.app)) == [False]
    assert unknowns(own.resolve("-")) == [True]


@pytest.mark.parametrize("flags", ["", "s", "S"])
@pytest.mark.parametrize("python", [PEER_PYTHON, sys.executable, os.path.realpath(PEER_PYTHON)])
def test_the_search_path_is_the_one_that_python_reports(python, flags, scratch_home):
    code = (
        "import json, os, sys; print(json.dumps([os.__file__, sys.version.split()[0], sys.path]))"
    )
    variables = {"HOME": str(scratch_home)}
    library = f"python{sys.version_info.major}.{sys.version_info.minor}"
    (scratch_home / ".local/lib" / library / "site-packages").mkdir(parents=True)
    output = subprocess.check_output([python, f"-PB{flags}", "-c", code], env=variables)
    landmark, version, path = json.loads(output)
    env = discover(World(Disk(notify=False)), python, variables, frozenset(flags))
    assert os.path.samefile(env.stdlib, os.path.dirname(landmark))
    assert version.startswith(env.version)
    assert list(env.path) == [each for each in path[3:] if os.path.exists(each)]
