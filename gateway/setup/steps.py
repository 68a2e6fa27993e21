"""What `init` does, in order, and what it says of that."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from adapters.clients import known
from adapters.clients.config import Config
from adapters.clients.lending import own_record
from adapters.clients.record import Record
from adapters.errors import Problem
from gateway.reports.words import count, yaml_text
from gateway.setup import configs, hook, skills, starter
from gateway.setup.drafts import Drafts
from gateway.setup.importing import Importer, Outcome
from gateway.setup.site import Site, shown, user_home
from gateway.workspace.layout import Layout
from gateway.workspace.schemas import write_schemas

_Taken = list[tuple[Config, list[Outcome]]]


@dataclass
class Report:
    lines: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    to_wrap: bool = False
    to_approve: bool = False
    to_restart: list[str] = field(default_factory=list)

    def section(self, *lines: str) -> None:
        self.lines += [""] * bool(self.lines) + list(lines)

    def restart(self, client: known.Client) -> None:
        self.to_restart += [client.title] * (client.title not in self.to_restart)


def set_up(site: Site, source: Path | None, *, write: bool, hook_too: bool) -> Report:
    report, layout = Report(), site.layout
    record, drafts = own_record(layout.home), Drafts(layout)
    importer, settings = Importer(site, drafts, record), hook_too and hook.Hook(site, record)
    is_new, tasks, taken = drafts.settings.is_new, drafts.tasks, _Taken()
    if source:
        config = configs.named(site, record, source)
        taken.append((config, importer.take(config)))
    elif write or is_new or not hook_too:
        for _, found in configs.discover(site, record):
            try:
                if isinstance(found, Problem):
                    raise found
                taken.append((found, importer.take(found)))
            except Problem as problem:
                report.problems.append(problem)
    if not hook_too and (not drafts.loaded.servers if is_new else source and not taken[0][1]):
        _describe(report, site, taken, write=False)
        report.problems = report.problems or [_nothing(source, taken)]
        return report

    clients = [config.client for config, outcomes in taken if any(o.imported for o in outcomes)]
    offered = [*_add_skills(site, drafts, record, clients + [known.CLAUDE_CODE] * hook_too)]
    if hook_too:
        _add_hook(site, drafts, importer)
    written = drafts.save()
    write_schemas(layout)
    site.save(record)
    for config, outcomes in taken if write else ():
        try:
            configs.wrap_all(site, record, config, outcomes)
        except Problem as problem:
            report.problems.append(problem)
            for each in (each for each in outcomes if each.imported):
                each.left = "Its file could not be written."
    _describe(report, site, taken, write=write)
    if offered:
        report.section("Skills", *offered)
    if settings:
        _install(report, settings)
    files = [f"  {'+' if each.is_new else '~'} {each.path.name}" for each in written]
    for name in (each for each in tasks if tasks[each].servers != drafts.tasks[each].servers):
        files.append(f"  ! Task {name} names no `servers`, so it now holds the new ones too.")
    report.section(f"Workspace {shown(layout.home)}", *files or ["    needs no change"])
    report.to_approve = bool(written) or not all(layout.grant(t).exists() for t in drafts.tasks)
    return report


def take_back(site: Site, source: Path | None, *, only_hook: bool) -> Report:
    """gateway.yaml and policy.yaml stay, and need not load."""
    if not site.layout.home.is_dir():  # it may lie further up than a new one would be made
        layout = Layout.find(None if site.layout.home.name == ".closurebound" else site.layout.home)
        site = Site(layout, layout.home.parent)
    report, record = Report(), own_record(site.layout.home)
    chosen = [] if only_hook and not source else record.configs
    if source:
        chosen = [
            each for each in [record.seen(Path(os.path.abspath(source.expanduser())))] if each
        ]
        if not chosen:
            raise Problem(f"{site.layout.home} has taken no server from {source}. Check the path.")
    gone = _taken_out(site, record)
    for seen in chosen:
        if not os.path.exists(seen.path):
            if any(each.wrapping for each in seen.entries):
                report.section(
                    f"{seen.path} is gone. If its project has moved, move it back first."
                )
            continue
        try:
            results = configs.unwrap_all(site, seen)
        except Problem as problem:
            report.problems.append(problem)
            continue
        client = known.CLIENTS[seen.client]
        if restored := [f"  - {key}: restored" for key, why in results.items() if not why]:
            report.section(f"{client.title}: {shown(Path(seen.path))}", *restored)
            report.restart(client)
        left = {key: why for key, why in results.items() if why}
        report.problems += [Problem(f"{seen.path}: '{k}' stays wrapped. {left[k]}") for k in left]
        seen.entries = [e for e in seen.entries if e.place[-1] in left or e.name not in gone]
    if only_hook or not source:
        try:
            if (settings := hook.Hook(site, record)).remove():
                report.section(f"Claude Code: {shown(settings.path)}", "  - runs no hook now")
                report.restart(known.CLAUDE_CODE)
        except Problem as problem:
            report.problems += [problem] * bool(record.hook or only_hook)
    elif record.hook:
        report.section("The hook stays. `closurebound init --undo --hook` takes it out.")
    if site.layout.clients.exists():
        site.save(record)
    if not (report.lines or report.problems):
        report.section("There is nothing to undo.")
    return report


def _install(report: Report, settings: hook.Hook) -> None:
    try:
        changed = settings.install()
    except Problem as problem:
        report.problems.append(problem)
        return
    state = "+ runs the hook now" if changed else "  runs the hook already"
    report.section(f"Claude Code: {shown(settings.path)}", f"  {state}")
    if off := settings.disabled_by:
        report.lines.append(
            f"  ! {shown(off)} has `disableAllHooks`, so no hook runs. Remove that."
        )
    if changed:
        report.restart(known.CLAUDE_CODE)


def _taken_out(site: Site, record: Record) -> set[str]:
    """The servers that were imported, and are known to be in gateway.yaml no more."""
    try:
        servers = Drafts(site.layout).loaded.servers
    except Problem:
        return set()
    return {each.name for seen in record.configs for each in seen.entries} - servers.keys()


def _nothing(source: Path | None, taken: _Taken) -> Problem:
    if any(outcomes for _, outcomes in taken):
        return Problem("no server is left to take, so no workspace was made.")
    if source:
        keys = "`mcpServers`, `servers` or `mcp_servers`"
        return Problem(f"{source} names no server of this project under {keys}. Check the path.")
    return Problem(
        "no client's config with a server was found, here or in your home folder. Name one with "
        "--from FILE, or govern only Claude Code's own tools with --hook."
    )


def _add_skills(
    site: Site, drafts: Drafts, record: Record, clients: list[known.Client]
) -> Iterator[str]:
    """Gives the lines for the report. A folder that the operator took out stays out."""
    record.skills = [] if drafts.settings.is_new else record.skills
    for shelf in list(skills.shelves(site, clients, drafts.loaded, record.skills)):
        record.skills.append(str(shelf.path))
        listed = shelf.usable if shelf.broken else [str(shelf.path)]
        lines = [f"- {yaml_text(site.written(each))}" for each in listed]
        if lines and shelf.broken:
            whole = site.written(shelf.path)
            lines.insert(0, starter.comment(f"Once all its Skills resolve, list {whole} instead."))
        drafts.add({"skills": lines})
        yield f"  + {shown(shelf.path)}: {count(len(shelf.usable), 'Skill')}"
        for path, why in shelf.broken.items():
            yield f"  ! {shown(Path(path))} is left out. {why} Then add it to `skills`."


def _add_hook(site: Site, drafts: Drafts, importer: Importer) -> None:
    if hooked := drafts.loaded.hooked:
        if not drafts.policy.is_new:
            return
        name = hooked.name
    else:
        name = known.CLAUDE_CODE.id
        name += "-hook" * (name in drafts.loaded.servers)
        drafts.add({"servers": [f"{name}: # Claude Code's built-in tools", *hook.SERVER]})
    allow = starter.hook_allowed(site, name, skills.places(drafts.loaded))
    drafts.add(policy=importer.add_task(name, allow, [site.project]))


def _describe(report: Report, site: Site, taken: _Taken, *, write: bool) -> None:
    for config, outcomes in taken:
        lines = [line for each in outcomes for line in _outcome(each, write)]
        ready = any(each.imported and not each.left for each in outcomes)
        report.to_wrap |= ready and not write
        if ready and write:
            report.restart(config.client)
        everywhere = any(each.imported and each.entry.place[0] != "projects" for each in outcomes)
        if everywhere and site.project != user_home() and _is_users(config):
            lines.append(
                "  ! This file holds in every project, and its servers will run as in this one. "
                "To keep it apart, use --from, and run `init` for it in your home folder."
            )
        if others := config.other_projects():
            lines.append(f"    Run `init` in each of these for its servers: {', '.join(others)}")
        if lines:
            report.section(f"{config.client.title}: {shown(config.path)}", *lines)


def _is_users(config: Config) -> bool:
    usual = config.path in known.configs_of(config.client, config.project)
    return usual and not configs.is_projects(config.path, config.project)


def _outcome(outcome: Outcome, write: bool) -> Iterator[str]:
    key, imported = outcome.entry.key, outcome.imported
    if outcome.left:
        yield f"  ! {key}: left as it is. {outcome.left}"
    elif imported is None:
        yield f"    {key}: starts the gateway already"
    else:
        name = f", as the server '{imported.name}'" * (imported.name != key)
        kind = f"the {outcome.contract} contract" if outcome.contract else "no contract: calls ask"
        state = "wrapped" if write else "would be wrapped"
        yield f"  + {key}: {state}{name}{f' ({kind})' * outcome.is_new}"
    yield from (f"    ! {each}" for each in outcome.notes if not outcome.left)
