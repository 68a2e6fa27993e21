"""The demo, the package as it is installed away from the checkout, and the container's files."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
from urllib.parse import urlsplit

import pytest

from tests.harness import COMMAND, ROOT, Client, eventually
from tests.manual.pages import blocks, pattern, typed

pytestmark = pytest.mark.installed

SHIPPED = ("closurebound", "adapters", "gateway")
CONTAINER = ROOT / "config/container"
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")


def instructions(name):
    return re.findall(rf"(?m)^{name} (.*)", DOCKERFILE)


def copied():
    """What the image takes from the checkout."""
    lines = (line.split() for line in instructions("COPY") if not line.startswith("--from"))
    return {source for words in lines for source in words[:-1]}


def files_in(folder):
    found = (path for name in SHIPPED for path in (folder / name).rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in found if "__pycache__" not in path.parts}


def run(*argv, **options):
    done = subprocess.run(argv, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_demo_tells_its_story_and_leaves_a_workspace_that_serves(tmp_path):
    shown = run(sys.executable, ROOT / "fixtures/demo.py", tmp_path / "demo")
    (transcript,) = blocks("console", pages=["README.md"])
    lines = map(str.strip, shown.splitlines())
    for wanted in map(pattern, transcript.text.splitlines()):
        assert any(re.fullmatch(wanted, line) for line in lines), wanted
    assert "at skill:invoice-pay → skill:bank-wire → pypi:wirefmt" in shown
    launch = json.loads(shown[shown.index('{\n  "mcpServers"') :])["mcpServers"]["demo"]
    client = Client([launch["command"], *launch["args"]], tmp_path / "log", cwd="/")
    try:
        assert client.call("bank__balance").text == "9650.00 USD"
    finally:
        client.close()


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_approves_and_serves_with_its_built_in_contracts(
    space, node_peers, tmp_path_factory, source
):
    scratch = tmp_path_factory.mktemp("install")
    clone, env = scratch / "source", scratch / "env"
    for name in {*copied(), ".gitignore"}:
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
        copy(ROOT / name, clone / name)
    shipped = files_in(clone)
    # No test may reach a registry, so the build tools and the dependencies are our own.
    pip = [sys.executable, "-m", "pip", "--python", env / "bin/python", "install", "--no-index"]
    run(sys.executable, "-m", "venv", "--without-pip", env)
    (site,) = env.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    if source == "wheel":
        # This builds the source archive, and the wheel from that.
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", scratch, clone)
        (wanted,) = scratch.glob("*.whl")
    else:
        who = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
        for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Source"]):
            run("git", *who, *words, cwd=clone)
        wanted = f"git+{clone.as_uri()}"
    run(*pip, "--no-build-isolation", "--no-deps", "--ignore-installed", wanted)
    shutil.rmtree(clone)
    where = run(env / "bin/python", "-c", "import gateway; print(gateway.__file__)", cwd=scratch)
    assert where.startswith(str(site))
    assert files_in(site) == shipped

    (space.root / "a.txt").write_text("hello")
    space.server("files", command=str(node_peers / "mcp-server-filesystem"), args=[str(space.root)])
    space.policy({"op": "file.read", "target": "../*.txt"})
    run(env / "bin/closurebound", "approve", "--yes", cwd=space.root)
    client = Client([env / "bin/closurebound", "serve"], scratch / "log", cwd=space.root)
    try:
        assert client.call("files__read_text_file", {"path": "a.txt"}).text == "hello"
        assert not client.call("files__write_file", {"path": "a.txt", "content": ""}).admitted
        assert (space.root / "a.txt").read_text() == "hello"
    finally:
        client.close()


def test_the_dockerfile_and_the_compose_file_agree():
    assert copied() == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    stages = re.split(r"(?m)^FROM ", DOCKERFILE)[1:]
    user = instructions("USER")[-1]
    assert not user.startswith(("0", "root")) and stages[-1].strip() == "gateway"
    assert all(re.findall(r"(?m)^USER (.*)", each)[-1:] in ([], [user]) for each in stages)

    services = typed((CONTAINER / "compose.yaml").read_text())["services"]
    gateway, operator = services["gateway"], services["operator"]
    assert (CONTAINER / gateway["build"]["context"]).resolve() == ROOT
    assert f" AS {gateway['build']['target']}\n" in DOCKERFILE
    (port,) = instructions("EXPOSE")
    assert gateway["ports"] == [f"127.0.0.1:{port}:{port}"]
    assert f':{port}"]' in instructions("CMD")[0] and f'"{port}"]' in instructions("HEALTHCHECK")[0]

    home = "/home/" + re.search(r"--create-home (\w+)", DOCKERFILE)[1]
    owned = {home, *" ".join(re.findall(r"install -d ([^&\n]*)", DOCKERFILE)).split()}
    assert {each.split(":")[1] for each in operator["volumes"] + gateway["volumes"]} <= owned
    assert home in str(operator["volumes"]) and home not in str(gateway["volumes"])
    for inside in re.findall(r":/workspace/(\w+)", str(operator["volumes"])):
        assert (CONTAINER / "workspace" / inside).is_dir(), "none can be made in a read-only mount"

    store = urlsplit(typed((CONTAINER / "workspace/gateway.yaml").read_text())["store"])
    database = services[store.hostname]["environment"]
    assert store.username == store.path[1:] == database["POSTGRES_USER"]
    assert gateway["environment"]["PGPASSWORD"] == database["POSTGRES_PASSWORD"]


def test_the_images_command_serves_the_example_and_its_health_check_follows_it(
    space, postgres, database
):
    example = typed((CONTAINER / "workspace/gateway.yaml").read_text())
    space.configure(**example | {"store": database})
    shutil.copy(CONTAINER / "workspace/policy.yaml", space.home)
    assert json.loads(instructions("ENTRYPOINT")[0]) == [COMMAND.rpartition("/")[2]]
    words = json.loads(re.sub(r"0\.0\.0\.0:\d+", "127.0.0.1:0", instructions("CMD")[0]))
    gateway = space.listen(COMMAND, *words, env={"CLOSUREBOUND_HOME": str(space.home)})
    _, flag, script, _ = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    (source,) = (line.split()[0] for line in instructions("COPY") if line.endswith(script))

    def health():
        argv = [sys.executable, flag, ROOT / source, str(urlsplit(gateway.url).port)]
        done = subprocess.run(argv, capture_output=True, text=True, check=False)
        return done.returncode, done.stderr[:9]

    assert health() == (0, "")
    with postgres.down():
        assert health() == (1, "Not ready")
    eventually(lambda: health() == (0, ""))
    gateway.close()
    assert health() == (1, "No answer")
