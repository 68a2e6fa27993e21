"""Taking the servers of clients' configs into gateway.yaml and policy.yaml."""

import itertools
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from adapters.clients import known, lending, variables
from adapters.clients.config import Config, Entry
from adapters.clients.record import Imported, Record, Seen
from adapters.clients.secrecy import holds_secret
from adapters.clients.translation import Translation
from adapters.clients.variables import Missing
from adapters.closure.launch.values import VARIABLE
from adapters.errors import Problem
from closurebound.kernel.pattern import escape
from gateway.setup import starter
from gateway.setup.drafts import Drafts
from gateway.setup.probe import Probed, probe
from gateway.setup.site import Site, user_home

_ELICITS = "revision: 2025-11-25 # if its tools call ctx.elicit()"
_LOGIN = "oauth: {login: true} # if it has you log in. Then run `closurebound login`"


@dataclass
class Outcome:
    """What became of one entry."""

    entry: Entry
    #: Set if it is in gateway.yaml and does not start the gateway yet.
    imported: Imported | None = None
    left: str | None = None  # why it is not
    is_new: bool = False
    contract: str | None = None
    notes: list[str] = field(default_factory=list)


class Importer:
    """Changes only `drafts` and `record`, and writes nothing."""

    def __init__(self, site: Site, drafts: Drafts, record: Record) -> None:
        self._site, self._drafts, self._record = site, drafts, record
        self._home = site.layout.home
        self._values: dict[str, Mapping[str, object]] = {}  # of the servers that were met
        self._were_there = set(drafts.loaded.servers)

    def take(self, config: Config) -> list[Outcome]:
        """Raises Problem for a file whose entries cannot be told."""
        entries, seen = list(config.entries()), self._record.seen(config.path)
        if seen is None:
            seen = Seen(path=str(config.path), client=config.client.id, project=str(config.project))
            self._record.configs.append(seen)
        outcomes = [Outcome(entry) for entry in entries]
        for outcome in outcomes:
            try:
                self._take(outcome, seen)
            except Problem as problem:
                outcome.left = str(problem)
            except UnicodeError:
                outcome.left = "Its text is not valid Unicode. Check its \\u escapes."
        if not seen.hidden and any(holds_secret(e.fields, config.client.variable) for e in entries):
            self._hide(seen.path)
            seen.hidden = True
        return outcomes

    def add_task(
        self, server: str, allow: Iterable[str], folders: list[Path], deny: Iterable[str] = ()
    ) -> dict[str, list[str]]:
        """The lines for policy.yaml, with a `deny` for secrets that it does not name yet."""
        name, deny = next(n for n in _names(server) if n not in self._drafts.tasks), list(deny)
        if folders and not self._denies("**/.env"):  # the operator's own file, and other tasks
            deny += starter.SECRETS
        usual = " ".join(starter.SECRETS)
        others = [each for each in starter.env_files(folders) if f'"{each}"' not in usual]
        others = [each for each in others if not (self._denies(each) or each.endswith(".local"))]
        return {
            "tasks": starter.task(name, server, allow, deny),
            "deny": [starter.clause("file.*", others)] if others else [],
        }

    def _take(self, outcome: Outcome, seen: Seen) -> None:
        entry = outcome.entry
        before = seen.entry(entry.place)
        if entry.gateway_words is not None:
            self._note_wrapped(outcome, seen)
            return
        if entry.disabled:
            raise Problem("It is disabled. Once it is not, run this again.")
        if entry.marked_disabled:
            raise Problem(
                f"It is marked as disabled, but {entry.client.title} may start it all the same. "
                "Remove the entry, or remove the mark and run this again."
            )
        name, translation, values = self._place(entry, before)
        if name not in self._drafts.loaded.servers or self._lacks_task(name, before):
            self._add(outcome, seen, name, translation, values)
        self._values.setdefault(name, values)
        if before and before.name != name and before.name in self._were_there:
            outcome.notes.append(
                f"It has changed since it became the server '{before.name}'. If nothing else "
                "uses that one, take it out of gateway.yaml and policy.yaml."
            )
        needed = (each for each in translation.required if each not in os.environ)
        passed = {each: Missing(f"Codex takes {each} from its environment") for each in needed}
        for variable, missing in (passed | dict(values)).items():
            if isinstance(missing, Missing):
                outcome.notes.append(missing.advice(variable))
        env_file = variables.env_file(entry)
        if env_file and not (before and before.env_file == str(env_file)):
            self._hide(env_file)
        outcome.imported = seen.note(entry.place, name, translation.server, env_file)

    def _note_wrapped(self, outcome: Outcome, seen: Seen) -> None:
        entry = outcome.entry
        name = entry.option("--server") or ""
        if not lending.serves(entry, self._home):
            if other := entry.option("--home"):
                outcome.notes.append(
                    f"Its workspace {other} is gone. Move it back and run `closurebound init "
                    "--undo` there, or write the entry anew."
                    if variables.is_gone(other)
                    else f"Its workspace is {other}."
                )
            return
        if name and name not in self._drafts.loaded.servers:
            undone = (before := seen.entry(entry.place)) and before.wrapping
            back = "run `closurebound init --undo`" if undone else "write the entry anew"
            outcome.notes.append(f"gateway.yaml has no server '{name}'. Put it back, or {back}.")
        if seen.entry(entry.place) is None:
            seen.note(entry.place, name, {}, None)

    def _place(
        self, entry: Entry, before: Imported | None
    ) -> tuple[str, Translation, Mapping[str, object]]:
        """Its name in gateway.yaml: the one that it had, that of an equal server, or a free one."""
        servers = self._drafts.loaded.servers
        if before:
            translation, values = self._translated(entry, before.name)
            if translation.server == before.server:
                if before.name not in servers and not self._drafts.settings.is_new:
                    raise Problem(
                        f"'{before.name}' was taken out of gateway.yaml. `closurebound init "
                        "--undo` forgets that."
                    )
                return before.name, translation, values
        for name in _names(entry.key, None if before else entry.client.id):
            translation, values = self._translated(entry, name)
            taken = name.lower() in map(str.lower, (*servers, known.CLAUDE_CODE.id))
            if not taken or (name in servers and self._is_same(name, translation, values)):
                return name, translation, values
        raise AssertionError("names do not end")

    def _translated(self, entry: Entry, name: str) -> tuple[Translation, Mapping[str, object]]:
        translation = Translation(entry, name, str(self._home))
        used = {each[1] for each in VARIABLE.finditer(json.dumps(translation.server))}
        found = lending.values(entry, translation.moved)
        return translation, {variable: value for variable, value in found if variable in used}

    def _is_same(self, name: str, translation: Translation, values: Mapping[str, object]) -> bool:
        """Other credentials make another server."""
        earlier = [each.server for each in self._imported() if each.name == name and each.server]
        if not earlier:
            return bool(self._drafts.settings.section("servers")[name] == translation.server)
        known_values = (
            self._values[name] if name in self._values else lending.lent(self._home, name)
        )
        return translation.server in earlier and all(
            known_values.get(variable, value) == value
            for variable, value in values.items()
            if isinstance(value, str)
        )

    def _lacks_task(self, name: str, before: Imported | None) -> bool:
        """One that the operator took out stays out."""
        covered = any(name in each.servers for each in self._drafts.tasks.values())
        return not covered and (before is None or self._drafts.policy.is_new)

    def _add(
        self,
        outcome: Outcome,
        seen: Seen,
        name: str,
        translation: Translation,
        values: Mapping[str, object],
    ) -> None:
        server, entry = translation.server, outcome.entry
        found = probe(self._site, server, values)
        settings = {}
        if entry.project == user_home() and (found.follows_cwd or variables.follows_project(entry)):
            raise Problem(
                "It works in whichever project is open, and here it would get your home folder. "
                "Name its folders in full, or move it to a project's config."
            )
        if name not in self._drafts.loaded.servers:
            if found.extra:
                args = [*server.get("args", ()), *found.extra]
                server = {"command": "", "args": args} | server | {"args": args}
            origin = f"from {entry.client.title}, {self._site.written(seen.path)}"
            settings["servers"] = starter.server(name, server, origin, _hints(server, found))
        allow = starter.allowed(self._site, name, found.contract, found.folders)
        folders = found.folders if found.contract in ("filesystem", "git", "shell") else []
        policy = self.add_task(name, allow, folders, starter.denied(name, found.contract))
        try:
            self._drafts.add(settings, policy)
        except Problem as problem:
            cause = re.sub(r"\A.*?\.yaml:\d+: ", "", str(problem))
            raise Problem(f"The workspace would not load with it: {cause}") from None
        outcome.is_new, outcome.contract = True, found.contract
        if found.warning:
            outcome.notes.append(found.warning)
        if found.extra:
            outcome.notes.append(f"It also gets the argument {found.extra[0]}.")
        if _LOGIN in _hints(server, found):
            outcome.notes.append("If it has you log in, turn on its `oauth` in gateway.yaml.")

    def _hide(self, path: str | Path) -> None:
        """A file that holds a secret is one more that agents should not read."""
        pattern = escape(self._site.written(path))
        if not (self._denies(pattern) or self._denies(f"**/{os.path.basename(pattern)}")):
            line = starter.clause("file.read", pattern) + " # it holds a server's secret"
            self._drafts.add(policy={"deny": [line]})

    def _denies(self, pattern: str) -> bool:
        clauses = self._drafts.policy.section("deny")
        targets = (each.get("target") for each in clauses)
        return any(pattern in (each if isinstance(each, list) else [each]) for each in targets)

    def _imported(self) -> Iterator[Imported]:
        return (each for seen in self._record.configs for each in seen.entries)


def _hints(server: Mapping[str, object], found: Probed) -> list[str]:
    if "url" in server:
        return [_LOGIN] * ("headers" not in server and not str(server["url"]).startswith("http:"))
    return [_ELICITS] * (found.is_python and not found.contract)


def _names(key: str, client: str | None = None) -> Iterator[str]:
    """Names that gateway.yaml takes, the nearest to `key` first."""
    plain = unicodedata.normalize("NFKD", key).encode("ascii", "ignore").decode()
    words = re.sub(r"[^A-Za-z0-9]{2,}|[^\w.-]", "-", os.path.basename(plain.rstrip("/")))
    name = words[:48].strip("-_.") or "server"
    yield name
    yield from [f"{name}-{client}"] * bool(client)
    yield from (f"{name}-{number}" for number in itertools.count(2))
