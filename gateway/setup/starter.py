"""The text of a new workspace: what each kind of server may do until someone edits it."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from adapters.clients.hook.folders import own_folders
from adapters.text import visible
from closurebound.kernel.canonical import Json
from closurebound.kernel.pattern import escape
from gateway.reports.words import yaml_text
from gateway.setup.site import Site, user_home

SETTINGS = """\
# yaml-language-server: $schema=schemas/gateway.schema.json
# What exists. Relative paths start from this folder. After an edit, run `closurebound approve`.
# A ${VARIABLE} stands for a value that stays in the client's file, or in the environment.
version: 1
servers:
"""
#: Files, and no folders: a denied folder stops every search of a folder above it.
SECRETS = """\
# Patterns cannot leave out .env.example, so the others are named.
- op: ["file.*", "vcs.*"]
  target: ["**/.env", "**/.env.local", "**/.env.*.local", "**/.env.dev", "**/.env.development",
    "**/.env.test", "**/.env.staging", "**/.env.prod", "**/.env.production", "**/.envrc"]
# Private keys, and where tools keep their logins.
- op: ["file.*", "vcs.*"]
  target: ["**/*.pem", "**/*.key", "**/*.p12", "**/*.pfx", "**/*.p8", "**/*.ppk", "**/id_rsa",
    "**/id_dsa", "**/id_ecdsa", "**/id_ed25519", "**/.ssh/*", "**/.netrc", "**/.pypirc",
    "**/.git-credentials", "**/.aws/credentials", ~/.npmrc, ~/.kube/config, ~/.docker/config.json,
    ~/.config/gh/hosts.yml, ~/.claude.json, ~/.claude/.credentials.json, ~/.codex/auth.json,
    ~/.gemini/oauth_creds.json]
""".splitlines()
POLICY = """\
# yaml-language-server: $schema=schemas/policy.schema.json
# What may happen. All else is refused, and `closurebound suggest` prints clauses for that.
# With `ask: true` a call waits for `closurebound confirm`. Take it out for what you trust.
# Narrowing acts at once. After widening, run `closurebound approve`.
version: 1
tasks: # one for each server, so that an update of one stops only that one

deny:
""" + "".join(f"  {line}\n" for line in SECRETS)

_TEMPLATES = re.compile(r"(?i).*\.(example|sample|template|tmpl|tpl|dist|defaults|schema|md)")
_WRITES = ["file.write", "file.delete"]
_CHANGES = [*_WRITES, "vcs.write", "permission.change"]  # all that a shell does to a project
_GITHUB = "https://github.com/**"


def comment(text: str) -> str:
    return f"# {visible(text)}"


def server(name: str, keys: dict[str, Json], origin: str, hints: Iterable[str]) -> list[str]:
    lines = [f"{yaml_text(name)}: {comment(origin)}"]
    for key, value in keys.items():
        if isinstance(value, dict):
            lines += [f"  {key}:", *(f"    {yaml_text(k)}: {yaml_text(value[k])}" for k in value)]
        else:
            lines.append(f"  {key}: {yaml_text(value if isinstance(value, list) else str(value))}")
    return lines + [f"  # {each}" for each in hints]


def task(name: str, server: str, allow: Iterable[str], deny: Iterable[str] = ()) -> list[str]:
    lines = [f"{yaml_text(name)}:", f"  servers: {yaml_text([server])}", "  allow:"]
    lines += [f"    {each}" for each in allow]
    return lines + ["  deny:"] * bool(deny) + [f"    {each}" for each in deny]


def clause(op: str | list[str], target: str | list[str] | None = None, *, ask: bool = False) -> str:
    if isinstance(target, list) and len(target) == 1:
        target = target[0]
    fields = {"op": op, "target": target, "ask": "true" if ask else None}
    return "- " + yaml_text({key: value for key, value in fields.items() if value})


def below(site: Site, folders: Iterable[str | Path]) -> list[str]:
    return list(dict.fromkeys(f"{escape(site.written(each)).rstrip('/')}/**" for each in folders))


def allowed(site: Site, name: str, contract: str | None, folders: list[Path]) -> list[str]:
    """`folders` are those that the server was given."""
    own, files = f"{name}/**", below(site, folders)
    read, asked = clause("db.read", own), clause("tool.call", own, ask=True)
    match contract:
        case "filesystem":
            return [clause("file.read", files), clause(_WRITES, files, ask=True)]
        case "git":
            hooks = clause("process.run", files, ask=True) + " # the repository's hooks"
            return [clause("vcs.read", files), clause("vcs.write", files, ask=True), hooks]
        case "shell":
            return [
                clause(["file.read", "vcs.read"], files),
                clause(_CHANGES, files, ask=True),
                clause("net.fetch", ask=True),
                clause("process.run", ask=True) + " # no `deny` holds against what it then does",
            ]
        case "sqlite" | "postgres":
            return [read, clause(["db.write", "db.schema"], own, ask=True)]
        case "memory":
            return [read, clause("db.write", own, ask=True)]
        case "time":
            return [read]
        case "fetch":  # not its prompt, which would fetch any URL
            trusted = clause("net.fetch", "https://docs.example/**")
            return [clause("net.fetch", ask=True), f"# {trusted}"]
        case "slack":
            return [read, clause("message.send", own, ask=True)]
        case "github":
            changes = clause(["vcs.write", "message.send"], _GITHUB, ask=True)
            return [clause("vcs.read", _GITHUB), changes]
        case "kubernetes":
            unbounded = clause(["tool.call", "process.run"], own, ask=True)
            return [read, clause("deploy.apply", own, ask=True), f"# {unbounded} # Helm, exec"]
        case "playwright":
            return [
                read,
                clause("db.write", own, ask=True) + " # typing, selecting, switching tabs",
                clause("net.fetch", ask=True),
                asked + " # clicks and scripts",
                clause("file.write", files, ask=True),
            ]
    return [
        "# No contract says what its tools do, so `deny` cannot see into them.",
        asked,
        f"# {clause(['prompt.get', 'resource.read'], own)}",
    ]


def denied(name: str, contract: str | None) -> list[str]:
    return [clause("db.read", f"{name}/*/*/secrets/**")] if contract == "kubernetes" else []


def hook_allowed(site: Site, name: str, skills: Iterable[str]) -> Iterator[str]:
    project = below(site, [site.project])
    yield clause(["file.read", "vcs.read"], project)
    if folders := below(site, skills):
        yield clause("file.read", folders) + " # Skills"
    yield clause(_CHANGES, project, ask=True)
    yield clause("net.fetch", ask=True)
    yield clause("process.run", ask=True)
    yield clause("tool.call", f"{name}/*", ask=True)
    own = own_folders(site.project, every_project=site.project == user_home())
    plans, temporary = escape(site.written(own.plans)), escape(site.written(own.temporary))
    sessions = f"{escape(site.written(own.sessions))}/{own.project}"
    # A link before a pattern's first wildcard is followed when the policy loads. So no clause
    # that does not ask covers such a folder, and none lies where other users can put one.
    yield "# Claude Code's own: plans, scratch files, long results, and what it remembers."
    yield clause(["file.read", "file.write"], f"{plans}/*.md")
    yield clause(["file.read", *_WRITES], f"{temporary}/claude-*/{own.project}/*/**")
    yield clause("file.read", [f"{sessions}/*/tool-results/**", f"{sessions}/memory/**"])
    yield clause(_WRITES, [plans, f"{sessions}/memory/**"], ask=True)


def env_files(folders: Iterable[Path]) -> list[str]:
    """Patterns for the .env files of other names that lie near the top of these folders."""
    names = set[str]()
    for top in folders:
        for folder, inner, files in os.walk(top):
            names.update(each for each in files if each.startswith(".env."))
            deep = len(Path(folder).relative_to(top).parts) >= 2
            inner[:] = [] if deep else [d for d in inner if d not in (".git", "node_modules")]
    wanted = (each for each in sorted(names) if re.fullmatch(r"[\w.~+() -]*[\w~)]", each))
    return [f"**/{each}" for each in wanted if not _TEMPLATES.fullmatch(each)]
