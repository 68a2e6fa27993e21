"""A distribution's version is its author's text, and never one of the kernel's marks."""

import pytest

from adapters.closure.coverage import coverage
from closurebound.kernel.graph import FLOATING, NOASSERTION, UNKNOWN
from closurebound.kernel.profile import Profile, flaws
from tests.closure.pythons import SITE, install, make_base, make_venv, server, write


@pytest.mark.parametrize("version", [UNKNOWN, FLOATING, NOASSERTION])
def test_a_package_is_bound_by_its_bytes_whatever_its_version_says(tmp_path, version):
    python = make_venv(tmp_path / "venv", make_base(tmp_path / "base"))
    install(tmp_path / "venv" / SITE, "old", version=version)
    write(tmp_path, {"app/main.py": "import old"})
    closure = server(python, "app/main.py", cwd=tmp_path)
    assert "old/__init__.py" in closure.body(closure.find("pypi:old"))["files"]
    assert coverage(closure).unknowns == []
    assert list(flaws(closure.graph, Profile("exact"), durable=True)) == []
