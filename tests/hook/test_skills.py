"""A Skill is used only while it is the approved one."""

import pytest

from tests.hook.client import PROJECT


def skill(folder, name, text="Do it."):
    (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / name / "SKILL.md").write_text(f"---\nname: {name}\ndescription: A.\n---\n{text}\n")
    return folder / name


def typed(hook, name):
    event = {"hook_event_name": "UserPromptExpansion", "command_name": name, "command_args": ""}
    return hook.send(event | {"expansion_type": "slash_command", "cwd": str(hook.space.root)})


@pytest.fixture
def skills(space):
    space.configure(skills=["../.claude/skills"])
    return space.root / ".claude/skills"


def test_a_changed_skill_is_stopped_however_it_is_reached(space, hook, skills):
    script = skill(skills, "deploy") / "run.sh"
    script.write_text("echo one")
    hook.start(PROJECT)
    assert hook.use("Skill", skill="deploy", args="prod").passes and typed(hook, "deploy").passes
    script.write_text("echo two")
    outcomes = [hook.use("Skill", skill="deploy"), typed(hook, "deploy"), hook.read(script)]
    assert all("has changed, at skill:deploy" in each.refusal for each in outcomes)
    assert [each["decision"] for each in space.log()] == ["ALLOW_COMMIT"] * 2 + ["REAUTHORIZE"] * 3
    assert typed(hook, "some-command").passes
    space.approve()
    assert hook.use("Skill", skill="/deploy").passes

    skill(skills, "added", "Text that nobody approved.")
    assert "has changed" in typed(hook, "added").refusal
    (skills / "added/closure.yaml").write_text("[")
    assert "cannot be identified" in typed(hook, "added").refusal


def test_a_bound_skill_does_not_vouch_for_a_namesake(space, hook, skills, scratch_home):
    plugin = space.root / "plugins/office/1.0/skills"
    skill(skills, "deploy"), skill(plugin, "pdf")
    space.configure(skills=[str(skills), str(plugin)])
    hook.start(PROJECT)
    assert hook.use("Skill", skill="office:pdf").passes
    skill(scratch_home / ".claude/skills", "deploy")  # the client prefers a personal one
    assert "tool.call on claude/Skill" in typed(hook, "deploy").refusal
    skill(space.root / "apps/web/.claude/skills", "pdf")
    for name in ("pdf", f"{space.root.name}:pdf"):
        assert "tool.call on claude/Skill" in hook.use("Skill", skill=name).refusal
    (space.root / ".claude/commands").mkdir()
    (space.root / ".claude/commands/pdf.md").touch()
    for name in ("deploy", "other:pdf", "pdf", "unknown", 7):
        assert "tool.call on claude/Skill is outside" in hook.use("Skill", skill=name).refusal
