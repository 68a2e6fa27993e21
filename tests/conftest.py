import os
import shutil

import pytest
from hypothesis import settings

from tests.harness import PEERS
from tests.postgres import Postgres
from tests.warm import forking, space

__all__ = ["forking", "space"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI skips nothing: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def scratch_home(tmp_path_factory, monkeypatch):
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("HOME", str(home))
    for name in list(os.environ):
        if name.startswith(("XDG_", "CLOSUREBOUND_", "GIT_DIR", "GIT_WORK", "GIT_INDEX")):
            monkeypatch.delenv(name)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    return home


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def database(postgres):
    """The URL of an empty database."""
    return postgres.database()


@pytest.fixture
def node_peers():
    """The folder of npm programs that tests run."""
    programs = PEERS / "node/node_modules/.bin"
    if not (shutil.which("node") and programs.is_dir()):
        pytest.skip("needs Node and npm; `make test` then installs the packages")
    return programs
