"""What is bound of the Python that a Skill uses."""

import json
import shutil

import pytest

from tests.closure.pythons import (
    SITE,
    drift,
    install,
    locators,
    make_base,
    make_venv,
    path_to,
    skill,
    unknowns,
    write,
)

CLIMB = "import sys, pathlib\nsys.path.insert(0, str(pathlib.Path(__file__).parents[{}] / 'lib'))\n"


@pytest.fixture
def folder(tmp_path):
    return tmp_path.resolve() / "repo/pay"


def test_a_skill_without_python_binds_none(folder, tmp_path):
    write(folder, {"SKILL.md": ""})
    make_venv(folder / ".venv", make_base(tmp_path / "base"))
    install(folder / ".venv" / SITE, "unused")
    assert len(skill(folder).graph.nodes) == 1


def test_without_an_environment_every_package_is_absent(folder):
    code = "import os, PIL.Image, helper\nfrom scripts.util import x\nfrom requests import get"
    write(folder / "scripts", {"run.py": code, "helper.py": "", "util.py": ""})
    closure = skill(folder)
    assert locators(closure, "pypi") == {"pillow", "requests"}
    assert closure.body(closure.find("pypi:pillow")) == {"absent": True}
    assert len(closure.graph.nodes) == 3


@pytest.mark.parametrize("place", ["repo/pay/.venv", "repo/venv", "given"])
def test_only_the_packages_that_it_uses_are_bound(folder, tmp_path, place):
    write(folder, {"run.py": "import Imaging, later"})
    python = make_venv(tmp_path / place, make_base(tmp_path / "base"))
    site, given = tmp_path / place / SITE, python if place == "given" else None
    install(site, "pictures", {"Imaging/__init__.py": "import os"}, ["codec"])
    install(site, "codec")
    before = skill(folder, python=given)
    assert path_to(before, "pypi:codec") == ["pypi:pictures", "pypi:codec"]
    install(site, "unrelated")
    assert skill(folder, python=given).root == before.root
    write(site, {"codec/__init__.py": "x"})
    install(site, "later")
    write(site, {"sitecustomize.py": ""})
    changed = drift(before, skill(folder, python=given))
    assert {each.rpartition("/")[2] for each in changed} == {
        "pypi:codec",
        "pypi:later",
        "sitecustomize.py",
    }


def test_an_environment_past_the_boundary_is_not_used(folder, tmp_path):
    write(folder, {"run.py": "import codec"})
    make_venv(tmp_path / ".venv", make_base(tmp_path / "base"))
    install(tmp_path / ".venv" / SITE, "codec")
    assert skill(folder).find("pypi:codec").version == ""


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "requirements.txt",
            "# c\n-i https://x.example\nA_b==1 \\\n --hash=sha256:0\nc>2 # why\n.",
        ),
        ("requirements-dev.txt", "a.b\r\nc\r\n".encode("utf-16")),
        ("requirements/base.in", "a-b @ https://x.example/a.whl\n-e git+https://x.example/c#egg=c"),
        ("pyproject.toml", "[project]\ndependencies=['a-b']\noptional-dependencies={x=['c']}"),
        ("pyproject.toml", "[dependency-groups]\nx=['a-b', {include-group='y'}]\ny=['c']"),
        ("pyproject.toml", "[tool.poetry.dependencies]\npython='*'\na-b='*'\nc={version='1'}"),
        ("uv.lock", "version=1\n[[package]]\nname='a-b'\n[[package]]\nname='c'"),
        ("pylock.toml", "[[packages]]\nname='a-b'\n[[packages]]\nname='c'"),
        ("Pipfile", "[packages]\na-b='*'\n[dev-packages]\nc='*'"),
        ("Pipfile.lock", '{"default": {"a-b": {}}, "develop": {"c": {}}}'),
        ("run.py", "# /// script\r\n# dependencies = [\r\n#  'a-b==1', 'c==2']\r\n# ///\r\n"),
    ],
)
def test_declared_packages_are_found(folder, name, text):
    write(folder, {name: text})
    closure = skill(folder)
    assert locators(closure, "pypi") == {"a-b", "c"}
    assert not unknowns(closure)


@pytest.mark.parametrize(
    ("name", "text", "dynamic"),
    [
        ("pyproject.toml", "[project", False),
        ("pyproject.toml", "project = 1", False),
        ("requirements.txt", b"caf\xe9", False),
        ("requirements.txt", "https://me:hunter2@x.example/a.whl?key=hunter2", False),
        ("requirements.txt", "-r https://me:hunter2@x.example/r.txt", False),
        ("requirements.txt", "-r ../../outside.txt", False),
        ("run.py", "# /// script\n# dependencies = [\n# ///\n", False),
        ("run.py", "# /// script\n# dependencies = ['rich>=1']\n# ///\n", True),
        ("run.py", CLIMB.format(2), True),
    ],
)
def test_what_cannot_be_told_is_an_unknown(folder, name, text, dynamic):
    write(folder, {name: text})
    closure = skill(folder)
    assert unknowns(closure) == [dynamic]
    assert "hunter2" not in json.dumps(closure.record())


def test_files_outside_are_followed_within_the_boundary(folder, tmp_path):
    write(folder, {"a/run.py": CLIMB.format(2) + "import b.inner", "b/inner.py": "import common"})
    write(folder, {"requirements.txt": "-r ../base.txt", "far.py": CLIMB.format(2) + "import out"})
    write(tmp_path / "repo", {"lib/common.py": "import deep", "base.txt": "c\n-r base.txt"})
    write(tmp_path, {"lib/out.py": ""})
    closure = skill(folder)
    assert locators(closure, "file") == {"../lib/common.py", "../base.txt"}
    assert {"deep", "c"} <= locators(closure, "pypi")


@pytest.mark.parametrize("venv", ["pay/.venv", ".venv", None])
def test_the_root_is_the_same_from_two_places(tmp_path, venv):
    base = make_base(tmp_path / "base")

    def build(repo):
        code = CLIMB.format(1) + "import common, tool\nexec(x)"
        write(repo, {"pay/run.py": code, "pay/old.py": "print 1", "lib/common.py": "eval(x)"})
        if venv:
            python = make_venv(repo / venv, base)
            install(repo / venv / SITE, "tool", {"tool.py": "", "../../../bin/t": f"#!{python}\n"})
            write(repo / venv / SITE, {"sitecustomize.py": "", "a.pth": "import tool"})
        return repo

    copy = shutil.copytree(build(tmp_path / "one"), tmp_path / "a/copy", symlinks=True)
    repos = (tmp_path / "one", copy, build(tmp_path / "built/again"))
    closures = [skill(repo / "pay", python=base) for repo in repos]
    assert len({closure.root for closure in closures}) == 1
    assert "file:../lib/common.py" in path_to(closures[0], "unknown:../lib/common.py")
