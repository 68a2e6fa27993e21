import os

import pytest

from tests.closure.pythons import write
from tests.closure.skills import skill

LINKS = "[b](../b/SKILL.md#x) [b](../b/SKILL.md) [web](/docs) [gone](no.md) [u](https://x.example)"


@pytest.fixture
def bare(space):
    """No workspace."""
    space.home.rename(space.root / "elsewhere")
    return space


def test_scan_reports_the_audit_and_what_is_reached_and_runs_nothing(bare):
    ran = bare.root / "ran"
    files = skill("a", f"{LINKS} [r](run.py) `[code](span.md)`") | skill("b", "npx x@latest")
    files |= skill("c", folder="b/c") | {"a/run.py": f"open({str(ran)!r}, 'w')\nimport absent"}
    write(bare.root / "skills", files)
    report = bare.json("scan", "skills", env={"PATH": ""})
    assert {key: value for key, value in report.items() if isinstance(value, int)} == {
        "skills": 3,
        "unique_files": 4,
        "root_file_instances": 5,
        "roots_with_bundled_files": 2,
        "roots_naming_every_file": 1,
        "link_targets": 4,
        "cross_root_links": 1,
        "roots_with_cross_root_links": 1,
        "absolute_links": 1,
        "unresolved_links": 1,
        "roots_with_dependencies_field": 0,
    }
    first = report["roots"][0]
    assert first["reaches"] == ["pypi:absent", "skill:b", "skill:c"]
    assert [each.partition(":")[0] for each in first["unknowns"]] == ["npx x@latest in b"]
    assert not ran.exists()
    assert not bare.home.exists()


def test_scan_names_what_it_cannot_resolve_and_goes_on(bare):
    write(bare.root / "skills", skill("a") | skill("b", folder="b\x1b[2J") | skill("c"))
    os.mkfifo(bare.root / "skills/a/pipe")
    (bare.root / "skills/c").rename(bare.root / "skills" / os.fsdecode(b"caf\xe9"))
    done = bare.run("scan", "skills", status=2)
    assert "a/pipe: not a regular file" in done.stderr
    assert "not UTF-8" in done.stderr
    assert "b<U+001B>[2J: 1 file" in done.stdout
    assert bare.json("scan", "skills", status=2)["root"] is None


def test_scan_of_a_missing_folder_is_an_error(bare):
    assert "does not exist" in bare.run("scan", "absent", status=2).stderr
