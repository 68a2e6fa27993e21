"""Links that would take an effect past the policy: in `.git`, or above a client's config."""

import os

import pytest

from adapters.effects.targets import Targets
from adapters.errors import Unreadable
from tests.effects.direct import commit, differences, git, snapshot, targets, write
from tests.effects.test_shell import SHELL_SERVER, bash_effects, site_at


@pytest.fixture
def repository(tmp_path):
    root = tmp_path.resolve() / "repository"
    write(tmp_path, {"outside": "text"})
    commit(root, {"a": "1"})
    return root


@pytest.mark.parametrize(
    "name",
    ["COMMIT_EDITMSG", "MERGE_MSG", "SQUASH_MSG", "logs/HEAD", "refs/heads/x", "packed-refs"],
)
def test_a_link_among_gits_own_files_is_refused(repository, name):
    (repository / ".git" / name).unlink(missing_ok=True)
    (repository / ".git" / name).symlink_to(repository.parent / "outside")
    for text in ("git commit --allow-empty -m x", "git commit --no-edit", "git log"):
        with pytest.raises(Unreadable, match=f"{name}' is a symlink.*remove the link"):
            bash_effects(site_at(repository), text)


def test_the_usual_links_in_a_repository_are_followed(repository):
    near, shared = repository.parent, repository.parent / "main"
    commit(shared, {"a": "1"})
    (repository / ".git/hooks").symlink_to("../tools")
    (repository / ".git/config").rename(near / "settings")
    (repository / ".git/config").symlink_to(near / "settings")
    (repository / ".git/rr-cache").symlink_to(shared / ".git/rr-cache")
    found = bash_effects(site_at(repository), "git branch new")
    assert targets(found.effects, "vcs.write") == {str(repository)}
    assert targets(found.entailed, "vcs.write") == {str(shared)}
    assert targets(found.entailed, "file.write") == {str(near / "settings")}


@pytest.mark.parametrize("program", ["mv", "cp -r"])
def test_a_carried_link_is_followed_through_the_links_that_come_along(tmp_path, program):
    root = tmp_path.resolve()
    write(root, {"work/kit/a": "", "home/secret": ""})
    (root / "work/kit/here").symlink_to(".")
    (root / "work/kit/door").symlink_to("here/../secret")
    found = bash_effects(site_at(root), f"{program} work/kit home/kit")
    assert f"{root}/home/secret" in targets(found.entailed, "file.read")

    (root / "home/loop").symlink_to("loop")
    (root / "home/link").symlink_to("secret")
    (root / "work/kit/hidden").symlink_to("../missing/../loop/../link")
    with pytest.raises(Unreadable, match="hidden' cannot be followed"):
        bash_effects(site_at(root), f"{program} work/kit home/kit")


def test_a_loop_takes_a_pattern_nowhere_else(tmp_path):
    root = tmp_path.resolve()
    (root / "loop").symlink_to("loop")
    (root / "out").symlink_to("missing/../loop//etc")
    forms = Targets(str(root)).forms("./out/**", {"file.read"}, others=False, denies=False)
    assert list(forms) == [f"{root}/out/**"]


def test_no_link_can_stand_in_for_a_clients_folder(space):
    work = space.root.resolve() / "work"
    commit(work, {"a": ""})
    git(work, "checkout", "-b", "linked")
    (work / ".codex").symlink_to("cfg")
    git(work, "add", ".codex")
    git(work, "commit", "-m", "A link")
    git(work, "checkout", "main")
    for folder in ("cfg", "kit", "dotfiles"):
        (work / folder).mkdir()
    (work / "kit/.gemini").symlink_to(work / "cfg")
    (work / "kit/User").symlink_to(work / "cfg")
    (space.root / ".cursor").symlink_to(work / "dotfiles")  # the operator's own, still empty
    env = {"ALLOW_COMMANDS": "ln,mv,cp,mkdir,touch,git", "MCP_SHELL_SAFE_PATH": os.environ["PATH"]}
    space.server("sh", command=SHELL_SERVER, env=env, cwd=str(work))
    client = space.start({"op": "*"})

    def run(text):
        return client.call("sh__shell_execute", {"command": text.split()})

    assert run("ln -s cfg plain").admitted
    before = snapshot(work)
    for text in [
        *(f"ln -s cfg {name}" for name in (".cursor", ".vscode/", ".codex", ".gemini", "Code")),
        "ln -s missing kit/.cursor",
        "ln -s kit/.gemini",
        "ln plain .cursor",
        "mv plain .cursor",
        "cp -P plain .vscode",
        "cp -r kit/. .",
        "mv kit Code",
        "git checkout linked",
        "touch dotfiles/mcp.json",
    ]:
        assert run(text).verdict == ("DENY", "protected"), text
    assert not differences(before, snapshot(work))
    for text in ("mkdir .vscode", "touch .vscode/settings.json", "ln -s ../a .vscode/tasks.json"):
        assert run(text).admitted, text
    assert sorted(os.listdir(work / ".vscode")) == ["settings.json", "tasks.json"]
