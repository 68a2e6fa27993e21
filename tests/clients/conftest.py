import os

import pytest

from tests.clients.desk import Desk
from tests.warm import forking  # noqa: F401


@pytest.fixture
def desk(tmp_path, scratch_home, monkeypatch, capsys, request):
    for name in list(os.environ):
        if name in ("CLAUDE_CONFIG_DIR", "CODEX_HOME", "APPDATA") or name.startswith("NPM_"):
            monkeypatch.delenv(name)
    made = Desk(tmp_path.resolve() / "project", scratch_home.resolve(), capsys, request)
    monkeypatch.chdir(made.project)
    yield made
    made.close()
