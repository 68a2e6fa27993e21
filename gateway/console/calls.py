"""Calls as the page shows them: those that wait, and those in the log."""

from collections.abc import Callable, Mapping

from closurebound.kernel.canonical import Json
from gateway.console.reasons import explained
from gateway.console.sides import fields_json
from gateway.monitor.handover import HANDED
from gateway.reports.describe import effect_text
from gateway.reports.trail import Wanted, caught_up, main_effect
from gateway.reports.words import yaml_text
from gateway.store import Store, audit
from gateway.store.audit import Entry
from gateway.suggestions import suggestions
from gateway.workspace.view import View

_PAGE = 100  # calls
_SEARCHED = 10_000  # calls that one request looks through; the page asks again for more
_ID_PART = 8  # characters
_SHOWN = ("id", "at", "tool", "server", "principal", "task", "decision", "reason", "settlement")
_DETAILS = ("settled_by", "confirmed", "asked", "cause", "root", "trace", "effect_count")


def waiting_json(call: Json) -> Json:
    about = {key: call.get(key) for key in (*_SHOWN, "needs", "expires", "effect_count")}
    return about | {
        "handed": _is_handed(call),
        "effects": list(map(effect_text, call["effects"])),
        "arguments": fields_json(call.get("arguments") or {}),
        "answers": fields_json(call.get("answers") or {}),
    }


def page(store: Store, fields: Mapping[str, str], text: str, before: int | None) -> Json:
    """The newest calls that match, and the record to go on `before`, unless that is all."""
    seq, wanted, found = caught_up(store), _wanted(fields, text), []
    every = audit.numbered(store, backwards=True, until=seq, before=before or seq + 1)
    for seen, (number, entry) in enumerate(every, 1):
        if wanted(entry):
            found.append(_entry_json(entry))
        if len(found) == _PAGE or seen == _SEARCHED:
            return {"seq": seq, "calls": found, "before": number, "reached": entry["at"]}
    return {"seq": seq, "calls": found, "before": None}


def news(store: Store, fields: Mapping[str, str], text: str, after: int) -> Json:
    seq, entries = audit.news(store, after)
    return {"seq": seq, "calls": list(map(_entry_json, filter(_wanted(fields, text), entries)))}


def remedy(store: Store, view: View, call: str) -> Json:
    """The narrowest clauses that would admit a refused call, as `suggest` finds them."""
    found = suggestions(audit.calls(store, call_id=call), view.tasks)
    clauses = [f"- {yaml_text(each.clause())}" for each in found]
    return {"clauses": clauses, "partial": any(each.partial for each in found)}


def _is_handed(entry: Entry) -> bool:
    """To a client by its hook, which may never hear how it went."""
    return entry.get("settled_by") == HANDED


def _wanted(fields: Mapping[str, str], text: str) -> Callable[[Entry], bool]:
    exact, words = Wanted(fields), text.casefold().split()

    def wanted(entry: Entry) -> bool:
        if not (exact(entry) and words):
            return exact(entry)
        effects = filter(None, (*entry.get("effects", ()), entry.get("refused")))
        told = [str(entry.get(key) or "") for key in _SHOWN if key not in ("id", "at")]
        told += (*map(effect_text, effects), explained(entry)["title"])
        searched = " ".join(told).casefold()
        # Any short number, such as an amount, lies in many an id.
        return all(w in searched or (len(w) >= _ID_PART and w in entry["id"]) for w in words)

    return wanted


def _entry_json(entry: Entry) -> Json:
    about = {key: entry.get(key) for key in (*_SHOWN, *_DETAILS)} | explained(entry)
    return about | {
        "handed": _is_handed(entry),
        "effect": main_effect(entry),
        "refused": entry.get("refused") and effect_text(entry["refused"]),
        "effects": list(map(effect_text, entry.get("effects", ()))),
    }
