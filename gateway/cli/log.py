"""`log`: reading, verifying and pruning the audit trail."""

import math
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter

from adapters.effects.clauses import Duration
from adapters.errors import Problem, suggest
from closurebound.kernel.admission import Decision
from gateway.cli.context import AsJson, Home, open_store
from gateway.cli.keys import ask_passphrase
from gateway.cli.output import complain, moment, show, show_json
from gateway.reports.trail import Wanted, caught_up, main_effect
from gateway.reports.words import count
from gateway.store import Store, StoreFailure, audit, chain
from gateway.store.audit import Entry
from gateway.workspace.keys import issuer_key, key_id, own_issuer, parse_issuers
from gateway.workspace.layout import Layout, dump, load

_POLL = 0.2  # seconds
_MAX_CHECKPOINT = 1 << 16


def _filter(name: str, metavar: str, text: str, *short: str, **more: Any) -> Any:
    return typer.Option(name, *short, metavar=metavar, help=text, rich_help_panel="Filters", **more)


def _upkeep(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="The chain")


def log(
    last: Annotated[int | None, _filter("--last", "N", "The last N calls.", "-n", min=0)] = None,
    decision: Annotated[str | None, _filter("--decision", "NAME", "As in DENY.")] = None,
    tool: Annotated[str | None, _filter("--tool", "NAME", "As the agent called it.")] = None,
    server: Annotated[str | None, _filter("--server", "NAME", "Calls to this server.")] = None,
    principal: Annotated[str | None, _filter("--principal", "NAME", "Calls by them.")] = None,
    task: Annotated[str | None, _filter("--task", "NAME", "Calls under this task.")] = None,
    call: Annotated[str | None, _filter("--id", "ID", "This one call.")] = None,
    since: Annotated[
        str | None, _filter("--since", "TIME", "As in 2026-03-01T12:00, in UTC, or an age: 12h.")
    ] = None,
    until: Annotated[str | None, _filter("--until", "TIME", "Calls before this time.")] = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on showing calls as they come and settle.")
    ] = False,
    verify: Annotated[bool, _upkeep("--verify", "Check it. Exits 1 if it is broken.")] = False,
    checkpoint: Annotated[
        bool, _upkeep("--checkpoint", "Check it, and print its end signed with your issuer key.")
    ] = False,
    prune: Annotated[
        str | None, _upkeep("--prune", "Check it, and remove what is older than TIME.", "TIME")
    ] = None,
    against: Annotated[
        Path | None, _upkeep("--against", "Also check it against this checkpoint.", "FILE")
    ] = None,
    trust: Annotated[
        list[str] | None, _upkeep("--trust", "Accept signatures of this issuer key too.", "ID")
    ] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Show the audit trail: one line for each call, oldest first."""
    if decision is not None and (decision := decision.upper()) not in list(Decision):
        raise Problem(f"--decision: there is none called {decision}. {suggest(decision, Decision)}")
    fields = dict(decision=decision, tool=tool, server=server, principal=principal, task=task)  # noqa: C408
    fields = {key: value for key, value in (fields | {"id": call}).items() if value is not None}
    lists = bool(fields) or follow or (last, since, until) != (None, None, None)
    on_chain = verify + checkpoint + (prune is not None)
    if on_chain + lists > 1:
        raise Problem("`--verify`, `--checkpoint` and `--prune` each go alone, with no filter.")
    if (against or trust) and not on_chain:
        raise Problem("`--against` and `--trust` need `--verify`, `--checkpoint` or `--prune`.")
    with open_store(home) as store:
        with store.reading() as tx:
            now = tx.now
        if not on_chain:
            start = -math.inf if since is None else _time("--since", since, now)
            end = math.inf if until is None else _time("--until", until, now)
            _list(store, Wanted(fields, start, end), last, call, follow, as_json)
            return
        # Whoever rewrote the store may have edited the list of issuers too.
        trusts = _trust(trust or [], None if against else Layout.find(home))
        point = _read_checkpoint(against, trusts) if against else None
        if prune is not None:
            before = _time("--prune", prune, now)
            _pruned(chain.prune(store, before, issuer_key(ask_passphrase), trusts, point), as_json)
            return
        verdict = chain.verify(store, trusts, point)
        if checkpoint:  # or a crash that loses its last records would look like tampering
            chain.flush(store)
    if checkpoint and not verdict.broken_at:
        sealed = chain.seal(
            issuer_key(ask_passphrase), chain.CHECKPOINT, verdict.holds, at=int(now)
        )
        typer.echo(dump(sealed), nl=False)
    elif checkpoint:
        complain(f"nothing was signed. {verdict.cause}")
    else:
        _verified(verdict, point, as_json)
    raise typer.Exit(verdict.broken_at is not None)


def _time(option: str, text: str, now: float) -> float:
    with suppress(ValueError, OverflowError):
        given = datetime.fromisoformat(text.removesuffix(" UTC"))
        return given.replace(tzinfo=given.tzinfo or UTC).timestamp()
    with suppress(ValueError):
        return now - float(TypeAdapter(Duration).validate_python(text))
    raise Problem(f"{option}: write a time as in 2026-03-01T12:00, or an age as in 12h or 90d.")


def _list(
    store: Store, wanted: Wanted, last: int | None, call: str | None, follow: bool, as_json: bool
) -> None:
    def tell(entry: Entry) -> None:
        show_json(entry, indent=None) if as_json else show(_line(entry))

    seq = caught_up(store)
    for entry in audit.calls(store, last, wanted, call_id=call, until=seq):
        tell(entry)
    failing = False
    while follow:
        after = seq
        try:
            (seq, entries), failing = audit.news(store, after), False
        except StoreFailure as failure:
            if not failing:
                complain(failure)
            entries, failing = [], True
        for entry in filter(wanted, entries):
            tell(entry)
        if seq == after:
            time.sleep(_POLL)


def _line(entry: Entry) -> str:
    admitted = entry["decision"] == Decision.ALLOW_COMMIT
    outcome = (entry["settlement"] or "in flight") if admitted else entry["reason"]
    what = f": {effect}" if (effect := main_effect(entry)) else ""
    verdict = f"{entry['decision']:<12} {outcome:<15}"
    return f"{moment(entry['at'])}  {entry['id']}  {verdict} {entry['tool']}{what}"


def _trust(named: list[str], layout: Layout | None) -> chain.Trust:
    known = {own_issuer()}
    if layout and layout.issuers.exists():
        known |= parse_issuers(layout.issuers.read_bytes(), layout.issuers)

    def check(issuer: str) -> None:
        if issuer not in known and key_id(issuer) not in named:
            raise ValueError(
                f"its signer {key_id(issuer)} is not you. If that key's owner confirms the id, "
                "add `--trust ID`"
            )

    return check


def _read_checkpoint(path: Path, trusts: chain.Trust) -> chain.Point:
    with path.open("rb") as file:
        data = file.read(_MAX_CHECKPOINT)
    try:
        return chain.unseal(load(data, path), chain.CHECKPOINT, trusts)[0]
    except ValueError as error:
        raise Problem(f"{path} cannot serve as a checkpoint: {error}.") from None


def _verified(verdict: chain.Verdict, point: chain.Point | None, as_json: bool) -> None:
    intact = max(min(verdict.holds.seq + 1, verdict.broken_at or 1 << 62) - 1 - verdict.pruned, 0)
    if as_json:
        more = {"pruned": verdict.pruned, "cause": verdict.cause}
        given = {key: value for key, value in more.items() if value}
        show_json({"intact": intact, "broken_at": verdict.broken_at} | given)
    elif verdict.broken_at:
        show(verdict.cause)
    else:
        pruned = f", after {verdict.pruned:,} that were pruned" * bool(verdict.pruned)
        show(f"The hash chain holds over {count(intact, 'record')}{pruned}.")
        show([f"It agrees with the checkpoint, up to record {point.seq:,}."] if point else [])


def _pruned(cut: audit.Cut, as_json: bool) -> None:
    if as_json:
        show_json({"pruned": cut.seq, "kept": len(cut.kept)})
    elif cut.seq:
        kept = f", except {count(len(cut.kept), 'record')} of unsettled calls" * bool(cut.kept)
        show(f"The trail is pruned through record {cut.seq:,}{kept}.")
    else:
        show("No record is that old.")
