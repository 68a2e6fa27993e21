"""What `make fuzz` has found, and its seeds, so that the targets keep up with the code."""

import pytest

from adapters.effects.path import DIALECTS
from adapters.errors import Unreadable
from tests.fuzz.signed import GRANT_FILE
from tests.fuzz.targets import TARGETS

FINDINGS = {
    "grant": [GRANT_FILE.replace(b'[["a*"]]', b"[[2]]")],
    "path": [b"x/../loop/../l", b"~x/../loop///loop/lo"],
}


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_passes_its_seeds_and_earlier_findings(name, tmp_path):
    target, seeds = TARGETS[name]
    check = target(tmp_path.resolve())
    try:
        for data in (*seeds, *FINDINGS.get(name, ())):
            check(data)
    finally:
        getattr(check, "close", tuple)()


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("tail", ["loop/../link", "loop/../link/new", "loop//a", "loop/../door"])
def test_a_loop_behind_a_missing_name_hides_no_link(tmp_path, dialect, tail):
    (tmp_path / "secrets").mkdir()
    for name, leads in {"loop": "loop", "link": "secrets", "door": f"missing/../{tail}"}.items():
        (tmp_path / name).symlink_to(leads)
    with pytest.raises(Unreadable, match="cannot be followed"):
        DIALECTS[dialect]([str(tmp_path)], {}, str(tmp_path)).read("door")
