"""`npx` and `uvx`, with the real installers against a loopback registry and local wheels."""

import io
import json
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from adapters.closure.launch import floating
from adapters.errors import CannotLaunch
from closurebound.kernel.diff import diff
from closurebound.kernel.profile import Profile, flaws
from tests.closure.launches import Project, write

UVX = str(Path(sys.executable).with_name("uvx"))
MEMORY = "@modelcontextprotocol/server-memory"


class Registry(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        self.server.asked.append(self.path)

    def do_GET(self):
        del self.headers["If-Modified-Since"]  # two releases may come within one second
        super().do_GET()


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.upper().startswith(("NPM_", "UV_")) or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    (tmp_path / "project").mkdir()
    return Project(tmp_path.resolve() / "project")


@pytest.fixture
def registry(project, tmp_path, scratch_home):
    """Named only by the user's own .npmrc."""
    if not shutil.which("npm"):
        pytest.skip("needs Node and npm")
    folder = tmp_path / "registry"
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Registry, directory=folder))
    address, releases = f"http://127.0.0.1:{server.server_port}", {}

    def publish(name, version, code="", **fields):
        record = {"name": name, "version": version, "bin": {"serve": "dist/index.js"}} | fields
        files = {
            "package.json": json.dumps(record),
            "dist/index.js": f"#!/usr/bin/env node\n{code}",
        }
        versions = releases.setdefault(name, {})
        versions[version] = record | {"dist": {"tarball": f"{address}/{name}-{version}.tgz"}}
        write(
            folder, {name: {"name": name, "versions": versions, "dist-tags": {"latest": version}}}
        )
        with tarfile.open(folder / f"{name}-{version}.tgz", "w:gz") as archive:
            for path, text in files.items():
                entry = tarfile.TarInfo(f"package/{path}")
                entry.size = len(text)
                archive.addfile(entry, io.BytesIO(text.encode()))

    server.publish, server.asked = publish, []
    (scratch_home / ".npmrc").write_text(f"registry={address}\n")
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def output(launch):
    return subprocess.check_output(launch.argv, env=launch.env, cwd=launch.cwd, text=True).strip()


def trees(project):
    return {each for each in (project.home / "state/trees/up").iterdir() if each.is_dir()}


def changes(before, after):
    delta = diff(before.graph, after.graph, None)
    assert not delta.added + delta.removed
    return {old.locator: (old.version, new.version) for old, new in delta.changed}


def test_npx_is_installed_once_and_moves_only_on_update(project, registry, capsys):
    marker = project.root / "ran"
    registry.publish("leaf", "1.0.0", "module.exports = 1", main="dist", bin={})
    script = "console.log(require('leaf'), process.argv[2])"
    fields = {"dependencies": {"leaf": "^1"}, "scripts": {"postinstall": f"touch {marker}"}}
    registry.publish("@team/server", "1.0.0", script, **fields)
    launch = project.approve("npx", "-y", "@team/server@latest", "x")
    first, old_pins = project.closure(), project.pins
    assert "Installing @team/server@latest" in capsys.readouterr().err
    assert (output(launch), launch.package, marker.exists()) == ("1 x", "npm:@team/server", False)
    assert first.body(first.find("npm:leaf"))["registry"] == f"127.0.0.1:{registry.server_port}"

    registry.publish("leaf", "1.1.0", "module.exports = 2", main="dist", bin={})
    registry.asked.clear()
    assert project.approve() == launch
    assert (registry.asked, project.closure().root) == ([], first.root)

    assert output(project.approve(update=True)) == "2 x"
    assert changes(first, project.closure()) == {"npm:leaf": ("1.0.0", "1.1.0")}
    assert output(launch) == "1 x"

    project.pins, declined = old_pins, trees(project)
    registry.publish("leaf", "1.2.0", "module.exports = 3", main="dist", bin={})
    assert output(project.approve(update=True)) == "3 x"
    assert output(launch) == "1 x"
    assert len(trees(project)) == 2 and trees(project) != declined


def test_only_approval_installs_a_missing_tree_or_a_changed_request(project, registry):
    registry.publish("server", "1.0.0")
    project.approve("cmd", "/c", "npx.cmd", "--package=server@1.0.0", "serve")
    approved, spec, (tree,) = project.closure(), project.spec, trees(project)
    registry.asked.clear()

    project.configure("npx", "--package=server@2.0.0", "serve")
    assert project.plan().argv == (os.devnull,)
    assert project.closure().find("npm:server").version == "not installed"
    assert not list(flaws(project.closure().graph, Profile("exact"), durable=True))

    project.spec = spec
    shutil.rmtree(tree)
    with pytest.raises(CannotLaunch, match="Run `closurebound approve`"):
        project.plan()
    assert registry.asked == []
    project.approve()
    assert project.closure().root == approved.root

    write(tree, {"node_modules/server/added.js": ""})
    project.approve(update=True)
    assert (project.closure().root, trees(project)) == (approved.root, {tree})


def test_a_failed_install_quotes_the_installer_and_leaves_nothing(project, registry):
    with pytest.raises(CannotLaunch, match="npm could not install it") as caught:
        project.approve("npm", "exec", "--yes", "absent")
    assert "404" in " ".join(caught.value.__notes__)
    assert not trees(project)


def test_the_memory_servers_data_outlives_an_update(project, registry, scratch_home, capsys):
    write(scratch_home, {f".npm/_npx/1/node_modules/{MEMORY}/dist/memory.jsonl": ""})
    script = "const fs = require('fs'), file = process.env.MEMORY_FILE_PATH\n"
    script += "fs.appendFileSync(file, 'x'); console.log(fs.readFileSync(file, 'utf8'))"
    for version, remembered in (("1.0.0", "x"), ("2.0.0", "xx")):
        registry.publish(MEMORY, version, script)
        launch, before = project.approve("npx", MEMORY, update=True), project.closure().root
        assert (output(launch), project.closure().root) == (remembered, before)
    assert capsys.readouterr().err.count("has earlier data in") == 1


@pytest.mark.parametrize("name", ["own-package", "own-package@1.0.0", "own-command"])
def test_npx_prefers_the_projects_own_copy_and_asks_no_registry(project, registry, name):
    record = {"name": "own-package", "version": "1.0.0", "bin": {"own-command": "cli.js"}}
    files = {"own-package/package.json": record, "own-package/cli.js": "#!/usr/bin/env node\n"}
    write(project.root / "node_modules", files | {".bin/own-command": "-> ../own-package/cli.js"})
    assert project.approve("npx", name).package == "npm:own-package"
    assert registry.asked == []


def wheel(project, name, version, code, *needs):
    module = name.replace("-", "_")
    info = f"{module}-{version}.dist-info"
    metadata = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    files = {
        f"{module}.py": code,
        f"{info}/METADATA": "\n".join(metadata + [f"Requires-Dist: {each}" for each in needs]),
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": f"[console_scripts]\n{name} = {module}:main\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{path},,\n" for path in [*files, f"{info}/RECORD"])
    (project.root / "wheels").mkdir(exist_ok=True)
    with zipfile.ZipFile(project.root / f"wheels/{module}-{version}-py3-none-any.whl", "w") as file:
        for path, text in files.items():
            file.writestr(path, text)


LOCAL = ("--offline", "--no-index", "--find-links", "wheels", "--python", sys.executable)


def test_uvx_is_installed_as_copies_and_an_update_reads_as_a_version_change(project):
    wheel(project, "leaf", "1.0", "value = 1")
    code = "import leaf, shutil\ndef main(): print(leaf.value, shutil.which('sh'))"
    wheel(project, "mcp-server-fetch", "1.0", code, "leaf")
    launch = project.approve(UVX, *LOCAL, "mcp-server-fetch@latest")
    first, (tree,) = project.closure(), trees(project)
    assert output(launch) == "1 None"  # with no PATH, the fetch server cannot find npm
    assert project.closure().root == first.root
    assert next(tree.rglob("leaf.py")).stat().st_nlink == 1
    assert tree.name not in json.dumps(first.record())

    shutil.rmtree(tree)
    project.approve()
    assert project.closure().root == first.root

    wheel(project, "leaf", "2.0", "value = 2")
    assert output(project.approve(update=True)) == "2 None"
    assert changes(first, project.closure()) == {"pypi:leaf": ("1.0", "2.0")}


def test_uvx_runs_in_the_directory_that_it_is_given(project):
    wheel(project, "here", "1.0", "import os\ndef main(): print(os.getcwd())")
    (inner := project.root / "inner").mkdir()
    wheels = ["../wheels" if each == "wheels" else each for each in LOCAL]
    assert output(project.approve(UVX, "--directory", "inner", *wheels, "here")) == str(inner)


def test_uv_run_of_a_script_with_its_own_dependencies_is_pinned_too(project):
    wheel(project, "leaf", "1.0", "value = 1")
    script = '# /// script\n# dependencies = ["leaf"]\n# ///\nimport leaf\nprint(leaf.value)\n'
    write(project.root, {"server.py": script})
    assert output(project.approve(UVX[:-1], "run", *LOCAL, "server.py")) == "1"
    assert project.closure().find("pypi:leaf").version == "1.0"


@pytest.mark.parametrize(
    ("read", "words", "packages", "command", "arguments"),
    [
        (floating.npx, "-y a@1 -p b -- c", "a@1", None, "-p b -- c"),
        (floating.npx, "-q -p a --package=@s/b run x", "a @s/b", "run", "x"),
        (floating.npx, "--yes -- ./a.tgz", "/p/a.tgz", None, ""),
        (floating.npm_exec, "a --yes x -- --port 1", "a", None, "x --port 1"),
        (floating.npm_exec, "--package a -- run -x", "a", "run", "-x"),
        (floating.uvx, "a@1.2 --with x", "a==1.2", "a", "--with x"),
        (floating.uvx, "a[cli]>=1", "a[cli]>=1", "a", ""),
        (floating.uvx, "--from a@latest -w b[x,y],c>1,<2 run", "a b[x,y] c>1,<2", "run", ""),
        (floating.uvx, "-p3.12 a_b-1-py3-none-any.whl", "/p/a_b-1-py3-none-any.whl", "a-b", ""),
        (floating.uvx, "--with a python -m a", "a", "python", "-m a"),
    ],
)
def test_a_launchers_flags_are_read_as_it_reads_them(read, words, packages, command, arguments):
    call = read(shlex.split(words), "/p")
    assert call.request.packages == tuple(packages.split())
    assert (call.command, call.arguments) == (command, arguments.split())


@pytest.mark.parametrize("userinfo", ["{}", "me:{}"])
def test_a_rotated_token_for_an_index_asks_for_the_same_tree(userinfo):
    def request(token, host="index.example"):
        url = f"https://{userinfo.format(token)}@{host}/simple"
        return floating.uvx(["--index-url", url, "a"], "/p").request.id

    assert request("one") == request("two") != request("one", "other.example")
