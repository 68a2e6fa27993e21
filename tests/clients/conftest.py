import os

import pytest

from tests.clients.desk import Desk


@pytest.fixture
def desk(tmp_path, scratch_home, monkeypatch, capsys, forking):
    for name in list(os.environ):
        if name in ("CLAUDE_CONFIG_DIR", "CODEX_HOME", "APPDATA") or name.startswith("NPM_"):
            monkeypatch.delenv(name)
    made = Desk(tmp_path.resolve() / "project", scratch_home.resolve(), capsys, forking)
    monkeypatch.chdir(made.project)
    yield made
    made.close()
