"""Each refusal for the operator: why it happened, and what to do next.

The trail keeps a reason's code, and not the sentence that the agent was told.
"""

from closurebound.kernel.canonical import Json
from gateway.store.audit import Entry

_APPROVE = "Review the task, and approve it again."
_REVIEW = "Review what changed, and approve it if you trust it."
_RETRY = "Nothing to do: the agent can call again."
_MISUSE = "Nothing to do, unless it goes on: then the client or the server is at fault."

#: By where the page leads from them: the task's review, its policy, or elsewhere.
_REASONS: dict[str, dict[str, tuple[str, str]]] = {
    "review": {
        "closure_changed": ("A server, a Skill or their code changed after approval", _REVIEW),
        "epoch_changed": ("The store is not the one that the task was approved with", _APPROVE),
        "contract_changed": ("This release reads effects otherwise than at approval", _REVIEW),
        "profile_changed": ("The task's evidence profile changed after approval", _REVIEW),
        "no_grant": ("Its task is not approved yet", "Review the task, and approve it."),
        "grant_invalid": ("The task's grant is damaged, or its signer is not trusted", _APPROVE),
        "grant_unknown": ("The task's grant was never loaded into this store", _APPROVE),
        "grant_revoked": ("The task's grant was revoked", "To let it work again, approve it."),
        "grant_superseded": ("The task's grant file is not its newest", _APPROVE),
        "grant_expired": ("The task's grant has expired", _APPROVE),
        "grant_not_yet_valid": (
            "The task's grant starts later than the clock says it is",
            "Correct the clock, or approve the task again.",
        ),
        "task_withdrawn": ("The task now has another principal or tenant", _APPROVE),
        "wrong_principal": ("The task was granted to another principal", _APPROVE),
        "label_misfit": ("The task's purpose is not the approved one", _APPROVE),
        "not_yet_approved": ("policy.yaml allows it, but that edit was not approved", _APPROVE),
        "closure_unresolved": (
            "Something that the task depends on could not be identified",
            "The task's page names it. Restore or pin it.",
        ),
        "cannot_launch": (
            "Its server could not be launched",
            "A program or a variable is missing. `closurebound diff` names it.",
        ),
        "upstream_unavailable": (
            "Its server did not start or did not answer",
            "`closurebound diff` tries the server, and shows what it says.",
        ),
        "unknown_tool": (
            "No approved tool has this name",
            "If the server has gained it, review the task to see and approve it.",
        ),
        "unknown_prompt": (
            "No approved prompt has this name",
            "If the server has gained it, review the task to see and approve it.",
        ),
        "unknown_resource": (
            "No approved server offers this resource",
            "If a server has gained it, review the task to see and approve it.",
        ),
    },
    "policy": {
        "outside_ceiling": (
            "No clause of the task allows this",
            "If it should, add an `allow` clause to policy.yaml, and approve the task.",
        ),
        "outside_policy": (
            "policy.yaml no longer allows this",
            "If it should, restore the clause. That needs no new approval.",
        ),
        "prohibited": (
            "A deny clause forbids this",
            "If it should pass, narrow that `deny` in policy.yaml, and approve the task.",
        ),
        "labelled": (
            "The agent has read labelled data, which this may not carry",
            "List the label in the clause's `data` and approve, or clear it on the overview once "
            "the agent's context is gone.",
        ),
        "budget_exhausted": (
            "It would exceed a budget",
            "Wait for the budget's period, or raise it in policy.yaml and approve the task.",
        ),
        "outside_contract": (
            "A Skill's closure.yaml does not allow this",
            "Change that file or leave the Skill out of the task, and approve the task.",
        ),
    },
    "waiting": {
        "repeat": (
            "It repeats a call that went through, or may have",
            "If that call waits to be settled, check with its server and settle it.",
        ),
        "unconfirmed": (
            "It needs a person's confirmation, and had none",
            "If it still waits, answer it. Either way, the agent must then call again.",
        ),
        "too_many_waiting": ("Too many calls of this agent were waiting", "Answer some of them."),
    },
    "": {
        "protected": (
            "It would reach the gateway's own files, keys or launch settings",
            "No policy can allow that. If it is needed, do it yourself.",
        ),
        "effect_unreadable": (
            "What it would do could not be told exactly",
            "The agent was told why, and can reword it. `closurebound explain` shows the cause.",
        ),
        "not_asked": (
            "It handed roots to a server that may not use them",
            "If it may, add `roots` to its `client_capabilities` in gateway.yaml.",
        ),
        "rejected": ("An operator rejected it", "Nothing to do: the agent was told not to retry."),
        "cancelled": ("The client gave up, or the gateway was stopping", _RETRY),
        "state_changed": ("What it acts on changed while it waited", _RETRY),
        "effect_changed": ("Its effects changed while it waited", _RETRY),
        "binding_broken": ("The grant changed while it waited", _RETRY),
        "reservation_spent": ("Its reservation was no longer fresh", _RETRY),
        "unsettled": ("Its server or its files kept changing", _RETRY),
        "foreign_handle": ("It used a handle that this agent was not given", _MISUSE),
        "state_invalid": ("Its request state was edited, used before or too old", _MISUSE),
        "too_many_rounds": ("Its server kept asking for more input", _MISUSE),
        "workspace_invalid": (
            "gateway.yaml, policy.yaml or a contract did not load",
            "If that is still so, the overview names the line.",
        ),
        "store_unavailable": (
            "The store could not be reached",
            "Check the disk or the database. The agent can then call again.",
        ),
        "internal_error": (
            "The gateway itself failed",
            "Its stderr has the cause. Please report it.",
        ),
    },
}
_EXPLAINED = {
    reason: {"title": title, "advice": advice, "leads": leads}
    for leads, reasons in _REASONS.items()
    for reason, (title, advice) in reasons.items()
}
_ADMITTED = {"title": "", "advice": "", "leads": ""}


def explained(entry: Entry) -> dict[str, Json]:
    """A newer gateway may share the store, and have reasons of its own."""
    reason = entry["reason"]
    unknown = {"title": reason, "advice": "The agent was told why.", "leads": ""}
    return _ADMITTED if reason == "admitted" else _EXPLAINED.get(reason, unknown)
