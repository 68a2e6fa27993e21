"""Skills in a task, through the installed command and a running gateway."""

import os
import shutil
import sys
import venv

import pytest

from gateway.skills import pin_skills, pinned_python
from tests.closure.pythons import write
from tests.closure.skills import closure, skill, unknown_names
from tests.harness import ANY_TOOL, ROOT, tool

PAY = {
    "op": "payment.send",
    "target": "account",
    "recipient": {"arg": "payee"},
    "amount": {"arg": "amount", "currency": "USD"},
}


def append(path, text):
    path.write_text(path.read_text() + text)


def test_a_change_in_a_helper_and_then_in_its_package_stops_the_call(space):
    skills = shutil.copytree(ROOT / "fixtures/skills", space.root / "skills")
    venv.create(skills / ".venv", symlinks=True)
    [site] = (skills / ".venv").glob("lib/*/site-packages")
    shutil.copytree(skills / "packages", site, dirs_exist_ok=True)
    bank = space.scripted("bank", ["pay"])
    space.configure(skills=["../skills"])
    client = space.start(task={"skills": ["invoice-pay"]})
    write(skills, skill("unrelated"))
    assert client.call("bank__pay").admitted

    path = ["skill:invoice-pay", "skill:bank-wire", "pypi:wirefmt"]
    changes = [(skills / "bank-wire/scripts/prepare.py", 2), (site / "wirefmt/__init__.py", 3)]
    for sent, (file, depth) in enumerate(changes, 1):
        append(file, "# changed\n")
        refused = client.call("bank__pay")
        assert refused.verdict[0] == "REAUTHORIZE"
        assert " → ".join(path[:depth]) in refused.text
        assert len(bank.calls) == sent
        [[changed]] = [each["nodes_changed"] for each in space.json("diff", status=1)]
        assert changed["path"] == ["task:work", *path[:depth]]
        assert changed["details"][0].endswith(file.name)
        space.approve()
        assert client.call("bank__pay").admitted


def test_a_skills_deny_holds_for_what_a_call_entails_and_its_allow_is_not_needed(space):
    up = space.scripted(tools=["read"])
    space.contract("up", {"read": {"effects": [{"op": "file.read", "target": {"arg": "path"}}]}})
    effects = (
        "{allow: [{op: file.read, target: '**/a'}], deny: [{op: file.read, target: '**/.env'}]}"
    )
    files = skill("s") | {"s/closure.yaml": f"version: 1\neffects: {effects}\n"}
    write(space.root / "skills", files)
    space.configure(skills=["../skills"])
    for name in (".env", "link"):
        (space.root / name).symlink_to("a")
    client = space.start({"op": "file.read"})
    assert client.call("up__read", {"path": f"{space.root}/.env"}).verdict[1] == "outside_contract"
    assert not up.calls
    assert client.call("up__read", {"path": f"{space.root}/link"}).admitted


def test_a_skill_narrows_effects_and_never_widens_them(space):
    fields = {"payee": {"type": "string"}, "amount": {"type": "number"}}
    schema = {"type": "object", "properties": fields}
    bank = space.scripted("bank", [tool("pay", inputSchema=schema), "ping"])
    space.contract("bank", {"pay": {"effects": [PAY]}})
    ceiling = "version: 1\neffects:\n  allow: [{op: payment.send, recipient: [a, c]}]\n"
    head = "---\nname: s\ndescription: d\nallowed-tools: bank__pay Bash\n---\n"
    write(space.root / "skills", {"s/SKILL.md": head, "s/closure.yaml": ceiling})
    space.configure(skills=["../skills"])
    client = space.start({"op": "payment.send", "recipient": ["a", "b"]}, ANY_TOOL)

    def pay(payee):
        return client.call("bank__pay", {"payee": payee, "amount": 1})

    assert pay("b").verdict == ("DENY", "outside_contract")
    assert pay("c").verdict == ("DENY", "outside_ceiling")
    assert not bank.calls
    assert pay("a").admitted
    assert client.call("bank__ping").admitted

    write(space.root / "skills", skill("later"))
    assert pay("a").verdict[0] == "REAUTHORIZE"
    os.mkfifo(space.root / "skills/later/pipe")
    assert pay("a").verdict[0] == "DENY"
    assert len(bank.calls) == 2


def test_strict_takes_a_clean_skill_and_diff_shows_lines_and_unknowns(space):
    write(space.root / "skills", skill("a", "Be careful.") | {"a/b.py": "import json\n"})
    space.configure(skills=["../skills"])
    space.policy(task={"profile": "strict"})
    space.approve(env={"PATH": ""})
    entry = space.root / "skills/a/SKILL.md"
    entry.write_bytes(entry.read_bytes().replace(b"\n", b"\r\n"))
    assert "only line endings differ" in space.run("diff", status=1).stdout
    append(entry, "Run npx x@latest\n")
    shown = space.run("diff", status=1).stdout
    assert "+ | Run npx x@latest" in shown
    assert "+ unknown:npx x@latest in a" in shown
    assert "profile strict admits none" in space.approve(status=2).stderr


@pytest.mark.parametrize(
    ("folder", "name", "said"),
    [("skills", "bank-wir", "Did you mean 'bank-wire'?"), ("skils", "a", "Did you mean 'skills'?")],
)
def test_a_misspelt_name_or_folder_is_an_error(space, folder, name, said):
    write(space.root / "skills", skill("bank-wire"))
    space.configure(skills=[f"../{folder}"])
    space.policy(task={"skills": [name]})
    error = space.approve(status=2).stderr
    assert "policy.yaml:4: task 'work'" in error
    assert said in error
    assert not list(space.home.glob("grants/*"))


def test_the_pinned_python_is_the_one_behind_a_shim_or_else_an_unknown(tmp_path, monkeypatch):
    root = tmp_path.resolve()
    write(root, {"shims/python3": '#!/bin/sh\nexec pyenv exec python3 "$@"\n'})
    write(root, {"manager/pyenv": f"#!/bin/sh\necho {sys.executable}\n", "bin/python3": "ELF"})
    for name in ("shims/python3", "manager/pyenv", "bin/python3"):
        (root / name).chmod(0o755)
    write(root / "skills", skill("a") | {"a/run.py": ""})
    monkeypatch.setenv("PATH", f"{root}/shims:{root}/bin")
    unseen = pin_skills(None, update=False)
    found = closure(root / "skills", python=pinned_python(unseen))
    assert unknown_names(found) == {f"{root}/shims/python3"}

    monkeypatch.setenv("PATH", f"{root}/shims:{root}/bin:{root}/manager")
    pins = pin_skills(unseen, update=False)
    assert pinned_python(pins) == sys.executable
    monkeypatch.setenv("PATH", f"{root}/bin")
    monkeypatch.setenv("HOME", f"{root}/bin")
    assert pin_skills(pins, update=False) == pins
    updated = pin_skills(pins, update=True)
    assert (pinned_python(updated), updated.home) == (f"{root}/bin/python3", f"{root}/bin")
