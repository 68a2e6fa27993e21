"""The real git server, from a copy of its environment."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.closure.pythons import server
from tests.harness import GIT_SERVER, PEER_PYTHON, PEERS


def test_every_module_that_the_server_loads_is_bound(tmp_path):
    code = (
        "import json, sys, mcp_server_git.server\n"
        "print(json.dumps([getattr(m, '__file__', None) for m in list(sys.modules.values())]))"
    )
    loaded = json.loads(subprocess.check_output([PEER_PYTHON, "-B", "-c", code], cwd=tmp_path))
    closure = server(PEER_PYTHON, GIT_SERVER, cwd=tmp_path)
    bound = {
        os.path.join(place, name)
        for node, place in closure.places.items()
        for name in closure.body(closure.graph.nodes[node]).get("files", ())
    }
    assert any("/gitdb/" in path for path in filter(None, loaded))
    assert set(filter(None, loaded)) - bound == set()


def test_one_byte_in_a_transitive_dependency_stops_the_git_server(space):
    if not (git := shutil.which("git")):
        pytest.skip("needs git")
    env = Path(shutil.copytree(PEERS / "python", space.root / "env", symlinks=True))
    command, repo, starts = env / "bin/mcp-server-git", space.root / "repo", space.root / "starts"
    command.write_text(command.read_text().replace(str(PEERS / "python"), str(env)))
    [site] = env.glob("lib/*/site-packages")
    (site / "count.pth").write_text(f"import os; open({str(starts)!r}, 'a').write('.')\n")
    subprocess.run([git, "init", "-q", repo], check=True)
    space.server("git", command=str(command), args=["--repository", str(repo)], contract="none")
    client = space.start()
    here = {"repo_path": str(repo)}

    for name in ("a.txt", "b.txt"):
        (repo / name).write_text(name)
        added = client.call("git__git_add", here | {"files": [name]})
        assert added.admitted and not added.get("isError"), added

    victim = site / "gitdb/util.py"
    victim.write_bytes(victim.read_bytes().replace(b"Copyright", b"copyright", 1))
    before = starts.read_text()
    (repo / "c.txt").write_text("c")
    for caller in (client, space.serve()):
        refused = caller.call("git__git_add", here | {"files": ["c.txt"]})
        assert refused.stamp["decision"] == "REAUTHORIZE"
    shown = " ".join(space.run("diff", status=1).stdout.split())
    assert "gitdb/util.py" in shown
    assert "pypi:gitdb" in shown
    assert "launch:git → pypi:mcp-server-git → pypi:gitpython" in shown
    assert starts.read_text() == before
    assert subprocess.check_output([git, "ls-files"], cwd=repo).split() == [b"a.txt", b"b.txt"]

    space.approve()
    assert "c.txt" in client.call("git__git_status", here).text
    assert starts.read_text() != before
