"""What the agent is told: what was refused, why, and what the operator can run.

No sentence quotes text that a server or a Skill wrote after it was approved.
"""

import shlex
from pathlib import Path

from adapters.errors import CannotLaunch
from adapters.text import visible
from closurebound.kernel.admission import Refusal
from closurebound.kernel.effect import Effect
from gateway.monitor.call import Call, Refused, Subject
from gateway.monitor.catalog import name_prefix
from gateway.monitor.ruling import MAX_WAITING, Ruling
from gateway.wire.jsonrpc import members
from gateway.wire.protocol import MAX_ROUNDS
from gateway.workspace.policy import LOCAL_PRINCIPAL
from gateway.workspace.protected import PROVENANCE
from gateway.workspace.settings import Terms
from gateway.workspace.view import View

_APPROVE = "The operator can run {approve}."
_REVIEW = "The operator can review it with {diff}, then run `closurebound approve {task}`."
_WIDEN = "The operator can allow it in policy.yaml, then run {approve}."
_RETRY = "Call again to have it judged as things now stand."

_SENTENCES = {
    "grant_invalid": f"the grant of task '{{task}}' is not authentic. {_APPROVE}",
    "grant_unknown": f"the grant of task '{{task}}' was never loaded here. {_APPROVE}",
    "grant_revoked": f"the grant of task '{{task}}' was revoked. {_APPROVE}",
    "grant_superseded": f"the grant file of task '{{task}}' is not its newest. {_APPROVE}",
    "grant_expired": f"the grant of task '{{task}}' has expired. {_APPROVE}",
    "grant_not_yet_valid": "the grant of task '{task}' starts later than this machine's clock "
    "says it is. The operator can correct the clock, or run {approve}.",
    "task_withdrawn": f"task '{{task}}' now has another principal or tenant. {_APPROVE}",
    "wrong_principal": f"task '{{task}}' was granted to another principal. {_APPROVE}",
    "closure_unresolved": "what task '{task}' depends on cannot be identified exactly now. "
    "The operator can see the cause with {diff}.",
    "cannot_launch": "{failure}",
    "closure_changed": f"the closure of task '{{task}}' has changed, at {{drift}}. {_REVIEW}",
    "epoch_changed": f"the store is not the one that task '{{task}}' was approved with. {_APPROVE}",
    "contract_changed": f"this release reads effects otherwise than at approval. {_REVIEW}",
    "profile_changed": f"the evidence profile of task '{{task}}' has changed. {_REVIEW}",
    "effect_unreadable": "its effects cannot be told exactly, as {unreadable}. Change the "
    "arguments, or have the operator extend the server's contract.",
    "prohibited": "{effect} is denied by {origin}. Only the operator can lift that, by editing "
    "policy.yaml and running {approve}.",
    "protected": "{effect} would reach the gateway's own files, keys, command or launch settings. "
    "No policy can allow that: leave it out (grep has `--exclude-dir`), or ask the operator.",
    "outside_ceiling": f"{{effect}} is outside what task '{{task}}' was approved for. {_WIDEN}",
    "not_yet_approved": "{effect} is allowed by policy.yaml, but that edit is not approved yet. "
    + _APPROVE,
    "labelled": "{effect} is not cleared for data labelled {labels}, which this agent has read or "
    "this call would. The operator can add it to a clause's `data` and run {approve}{clear}.",
    "outside_policy": "{effect} is no longer allowed by policy.yaml. The operator can restore "
    "its clause in task '{task}'.",
    "outside_contract": "{effect} is outside what a Skill's closure.yaml allows. The operator can "
    "change that file or leave the Skill out of the task, then run {approve}.",
    "label_misfit": f"the purpose of task '{{task}}' is not the approved one. {_APPROVE}",
    "repeat": "it would repeat call {earlier}, which went through or may have. Do not retry; if "
    "{pending} lists that call, the operator can check on it and run `closurebound settle`.",
    "foreign_handle": "it presents a handle that this agent did not get from the server under the "
    "closure that is approved now. Ask the server for a new one.",
    "budget_exhausted": "{effect} would exceed the budget at {origin}. The operator can see it "
    "with {status}, or raise it in policy.yaml and run {approve}.",
    "unconfirmed": "{effect} needs a person's confirmation, which covers one call only. Call "
    "again, and the operator can answer from {pending}.",
    "too_many_waiting": f"{MAX_WAITING} calls of this agent already wait for a person. Call again "
    "once the operator has answered some from {pending}.",
    "state_changed": f"what it acts on changed while it waited. {_RETRY}",
    "effect_changed": f"its effects changed while it waited. {_RETRY}",
    "reservation_spent": f"its reservation is no longer fresh. {_RETRY}",
    "state_invalid": "its `requestState` was edited, was used before, has run out, or belongs to "
    "another request. Start the call again without it.",
    "too_many_rounds": f"its server still wants input after {MAX_ROUNDS} rounds. Check what it did "
    "before you call again.",
    "binding_broken": f"the grant changed while it waited. {_RETRY}",
}


def command(words: str, home: Path) -> str:
    return f"`closurebound {words} --home {shlex.quote(str(home))}`"


def describe(effect: Effect) -> str:
    amount = f" of {effect.amount}" if effect.amount else ""
    recipient = f" to {effect.recipient}" if effect.recipient is not None else ""
    return f"{effect.op}{amount}{recipient} on {effect.target}"


def refused(ruling: Ruling, refusal: Refusal, home: Path) -> Refused:
    reason, task = _finer(ruling, refusal), ruling.survey.task.name
    effect = refusal.effect or Effect("", "")
    labels = sorted(effect.data_class)
    earlier = sorted(effect.data_class - ruling.scene.labels_read(ruling.survey))
    holder = ruling.seen.principal
    clear = shlex.join(["clear", *earlier, *["--principal", holder] * (holder != LOCAL_PRINCIPAL)])
    drift = ruling.survey.drift if reason == "closure_changed" else ""
    text = _SENTENCES[reason].format(
        task=task,
        effect=describe(effect)[:600],
        origin=(refusal.clause and refusal.clause.origin) or f"the grant of task '{task}'",
        drift=drift,
        failure=ruling.scene.failure,
        unreadable=(ruling.scene.unreadable or "")[:600],
        earlier=ruling.standing.repeats,
        labels=", ".join(labels),
        approve=command(f"approve {task}", home),
        diff=command(f"diff {task}", home),
        status=command("status", home),
        pending=command("pending", home),
        clear=f", or run {command(clear, home)}" if earlier else "",
    )
    cause = drift or (refusal.clause and refusal.clause.origin)
    return Refused(reason, text, refusal.decision, ruling.facts() | {"cause": cause or None})


def _finer(ruling: Ruling, refusal: Refusal) -> str:
    """Some of the kernel's reasons have several causes, each with its own remedy."""
    effect, reason = refusal.effect, refusal.reason
    failure = ruling.scene.failure
    if reason == "closure_unresolved" and isinstance(failure, CannotLaunch) and failure.quotable:
        return "cannot_launch"
    if refusal.clause and refusal.clause.provenance == PROVENANCE:
        return "protected"
    if effect and reason in ("outside_ceiling", "outside_policy"):
        policies = (ruling.survey.approval.grant.ceiling, ruling.survey.task.ceiling)
        if effect in policies[1]:
            return "not_yet_approved"
        if all(effect._replace(data_class=frozenset()) in policy for policy in policies):
            return "labelled"
    return reason


def unrouted(call: Call, view: View, only: str | None, home: Path) -> Refused:
    """No grant has a tool of this name. Says why, if the name points at a server."""
    for task in view.tasks.values():
        prefixes = tuple(name_prefix(server) for server in task.servers)
        named = call.server if call.hooked else only
        meant = named in task.servers if named else call.name.startswith(prefixes)
        if not meant or task.current.principal != call.principal:
            continue
        if task.name in view.broken:
            return Refused("grant_invalid", str(view.broken[task.name]))
        if task.name not in view.approvals:
            approve = _APPROVE.format(approve=command(f"approve {task.name}", home))
            return Refused("no_grant", f"task '{task.name}' has no grant. {approve}")
    if call.hooked:
        advice = (
            f"The operator can add it to a task's `servers`, then run {command('approve', home)}."
        )
        return Refused("no_grant", f"no grant of '{call.principal}' has '{call.server}'. {advice}")
    what = call.subject.value if call.subject in (Subject.TOOL, Subject.PROMPT) else "resource"
    advice = (
        f"Use a listed {what}; the operator can look for new ones with {command('diff', home)}."
    )
    return Refused(f"unknown_{what}", f"no approved {what} has this name. {advice}")


def check_answers(call: Call, terms: Terms) -> None:
    """A server that may not ask for roots must not be handed them unasked."""
    gives_roots = any("roots" in members(each) for each in (call.answers or {}).values())
    if gives_roots and "roots" not in terms.client_capabilities:
        advice = "Leave them out, or have the operator add it to `client_capabilities`."
        raise Refused(
            "not_asked", f"its answers hold roots, which its server may not use. {advice}"
        )


def sentence(call: Call, refusal: Refused) -> str:
    return visible(f"ClosureBound refused {call.name[:100]}: {refusal}")
