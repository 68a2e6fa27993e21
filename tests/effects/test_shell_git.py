"""git's commands in a shell: how they are read, and what the real git then does."""

import os
import re
import shutil

import pytest

from adapters.errors import Unreadable
from tests.effects.direct import commit, git, targets, write
from tests.effects.test_shell import bash_effects, brief, site_at
from tests.effects.test_shell_differential import bash


@pytest.fixture
def repository(tmp_path):
    root = tmp_path.resolve() / "repository"
    commit(root, {"a": "1", ".env": "1"})
    write(root, {"a": "2", ".env": "2"})
    return root


@pytest.mark.parametrize(
    ("text", "entailed"),
    [
        ("git diff", "r:.env r:a"),
        ("git diff a | tee ../patch", "r:a"),
        ("git diff --stat; git status; git log; git branch", ""),
        ("git show HEAD:.env", "r:.env"),
        ("git blame .env", "r:.env"),
        ("git remote -v; git ls-files; git rev-parse HEAD; git show --stat", ""),
        ("touch new && git add a new && git commit -m x", "r:a r:new"),
    ],
)
def test_git_entails_only_the_files_that_it_reveals(repository, text, entailed):
    assert brief(bash_effects(site_at(repository), text).entailed, repository) == entailed


@pytest.mark.parametrize(
    "text",
    [
        "git diff ../repository/.env a",
        "git diff -- /dev/null .env",
        "git add . && git diff --cached",
        "echo x >>.git/config; git status",
        "git status | tee .gitattributes",
        "git checkout -- a && cat a",
        "git commit",
        "git log -p",
        "git diff --cached HEAD HEAD",
        "git show HEAD..HEAD",
        "git blame HEAD a",
        "rm a; git show a",
        "git -C .. status",
    ],
)
def test_git_is_refused_where_its_answers_would_not_hold(repository, text):
    with pytest.raises(Unreadable):
        bash_effects(site_at(repository), text)


def test_a_hook_or_a_configured_command_is_a_program_that_runs(repository):
    write(repository, {".git/hooks/prepare-commit-msg": "#!/bin/sh\n"})
    (repository / ".git/hooks/prepare-commit-msg").chmod(0o755)
    git(repository, "config", "gpg.program", "./sign")
    found = bash_effects(site_at(repository), "git commit -nm x")
    expected = "process.run:./sign process.run:.git/hooks/prepare-commit-msg vcs.write:."
    assert sorted(brief(found.effects, repository).split()) == sorted(expected.split())


def test_a_revision_is_not_taken_for_the_file_that_has_its_name(repository):
    write(repository, {"HEAD:.env": "", "main": ""})
    for text in ("git show HEAD:.env", "git diff main"):
        with pytest.raises(Unreadable, match="both a revision and a file"):
            bash_effects(site_at(repository), text)
    found = bash_effects(site_at(repository), "git show HEAD:.env --")
    assert brief(found.entailed, repository) == "r:.env"


def test_a_remotes_url_is_shown_unless_it_holds_a_credential(repository):
    git(repository, "remote", "add", "origin", "ssh://git@host.example/a")
    assert brief(bash_effects(site_at(repository), "git remote -v").effects, repository)
    git(repository, "remote", "add", "other", "https://hunter2@host.example/a")
    assert brief(bash_effects(site_at(repository), "git remote").effects, repository)
    for text in ("git remote -v", "git remote get-url other"):
        with pytest.raises(Unreadable, match="credential"):
            bash_effects(site_at(repository), text)


GIT = [
    "git status -sb",
    "git log --oneline --stat -3 --all",
    "git log --graph --left-right --follow --name-status main...side -- a",
    "git diff",
    "git diff --cached",
    "git diff --cached HEAD",
    "git diff --staged side -- d",
    "git diff --stat HEAD~1",
    "git diff --stat -p HEAD~1",
    "git diff --name-only -U1 side",
    "git diff -M --diff-filter=AM HEAD~1",
    "git diff --check; git diff --exit-code a || git diff --quiet kept",
    "git diff HEAD~1",
    "git diff --word-diff; git show --word-diff=color",
    "git diff --stat --word-diff; git show -s --word-diff",
    "git diff main..side",
    "git diff main...side",
    "git diff side...",
    "git diff side main d",
    "git diff HEAD -- d",
    "cd d && git diff HEAD~1 .",
    "git -C d diff",
    "git show",
    "git show side -- d",
    "git show side d",
    "git show HEAD~1:a",
    "git show main side :b",
    "git blame a",
    "cd d && git blame -L1,1 side -- side",
    "git ls-files -om --exclude-standard",
    "git rev-parse --abbrev-ref HEAD --show-toplevel",
    "git remote -v",
    "echo x >> kept && git diff",
    "rm kept && git diff",
    "git add -A && git commit -qm x",
    "git add -u && git commit --amend --no-edit && git show --stat",
    "cd d && git add . && git commit -m x",
    "git commit -am x --author='A <a@example.org>' --date=2020-01-01",
    "git commit -F untracked",
    "git branch new && git branch -a",
    "git branch --merged main; git branch --list 's*'; git branch --contains HEAD",
    "git branch -m side other && git branch -D other",
    "git checkout -b new",
    "git checkout -- a d",
    "git checkout side",
    "git checkout -",
    "git checkout -B side HEAD~1",
    "git switch -c new side",
    "git switch --detach side",
    "git restore a d",
    "git restore --staged b",
    "git rm -rf d old",
    "cd d && git rm y",
    "git rm --cached kept",
    "git mv kept new",
    "git mv a d old",
    "cd d && git mv y ..",
]


def marked(version, *names):
    return {name: f"CANARY<{name}> {version}\n" for name in names}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    root = tmp_path_factory.mktemp("model")
    commit(root, marked(1, "a", "b", "kept", "d/x", "d/y", "old/o"))
    git(root, "config", "user.name", "Test")
    git(root, "config", "user.email", "test@example.org")
    git(root, "checkout", "-b", "side")
    git(root, "rm", "old/o")
    commit(root, marked(2, "d/side", "e/side"))
    git(root, "checkout", "main")
    commit(root, marked(3, "last"))
    write(root, marked(4, "a", "b", "d/x", "untracked", "d/untracked"))
    git(root, "add", "b")
    return root


@pytest.mark.parametrize("text", GIT)
def test_git_reveals_and_changes_only_what_was_reported(tmp_path, model, text):
    root = shutil.copytree(model, tmp_path.resolve() / "repository")
    git(root, "update-index", "--refresh", check=False)
    found = bash_effects(site_at(root), text)

    def named(op):
        return {os.path.relpath(each, root) for each in targets(found.effects + found.entailed, op)}

    def state():
        files = (p for p in root.rglob("*") if p.is_file() and ".git" not in p.parts)
        texts = {str(p.relative_to(root)): p.read_text() for p in files}
        return texts, git(root, "ls-files", "-s").splitlines(), git(root, "show-ref", "--head")

    files, index, refs = state()
    output = bash(f"{text} && echo DONE", root)
    files_after, index_after, refs_after = state()
    assert "DONE" in output
    assert not named("process.run")
    assert set(re.findall("CANARY<(.*?)>", output)) <= named("file.read")
    assert files.keys() - files_after.keys() <= named("file.delete")
    written = {path for path, _ in files_after.items() - files.items()}
    assert written <= named("file.write")
    committed = {
        each.split()[2] for each in git(root, "ls-tree", "-r", refs.split()[0]).split("\n")
    }
    staged = (each for each in set(index_after) - set(index) if each.split()[1] not in committed)
    assert {each.partition("\t")[2] for each in staged} - written <= named("file.read")
    changed = (index, refs) != (index_after, refs_after)
    assert targets(found.effects, "vcs.write") == {str(root)} or not changed
