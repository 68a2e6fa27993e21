"""Prepare and Atomic-Validate-Consume. Everything here runs inside one store transaction."""

from dataclasses import dataclass, replace

from closurebound.kernel.admission import Admission, Decision, Refusal, admit, eligible
from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.effect import Effect
from closurebound.kernel.fence import request_digest, sinks_digest
from closurebound.kernel.witness import Reservation, Snapshot, Standing, Witness
from gateway.monitor.call import Call
from gateway.monitor.scene import Scene
from gateway.monitor.survey import Survey
from gateway.store import (
    Transaction,
    audit,
    confirmations,
    grants,
    handles,
    marks,
    reservations,
    rounds,
)
from gateway.store.confirmations import Answer
from gateway.wire.protocol import MAX_ROUNDS
from gateway.wire.tracing import trace_id

MAX_WAITING = 100  # questions to a person, per principal
_RECORDED = 50  # effects per audit record; the digest covers them all
_SHOWN = 4000  # characters of each argument that the person who is asked sees
_STATE_INVALID = Refusal("A5", "state_invalid")


@dataclass(slots=True)
class Ruling:
    """What one grant says of a call."""

    scene: Scene
    survey: Survey
    seen: Snapshot
    standing: Standing
    refusal: Refusal | None
    admission: Admission | None = None
    confirmed: str = ""  # the question that a person said yes to
    #: If it now waits for a person: the witness that commit must match, and the question's key.
    waits_as: tuple[Witness, str] | None = None
    #: If it is admitted on condition that the client asks its user: about what.
    prompts_for: list[Effect] | None = None

    @property
    def asks(self) -> bool:
        return self.refusal is not None and self.refusal.reason == "unconfirmed"

    @property
    def refusal_stands(self) -> bool:
        return self.refusal is not None and not self.asks

    @property
    def may_proceed(self) -> bool:
        """Whether a call could still be admitted, after a person's answer or a probe's."""
        waits = self.scene.normalized.probe and not self.seen.effects
        reason = self.refusal and self.refusal.reason
        return not reason or self.asks or bool(waits and reason == "effect_unreadable")

    def facts(self) -> dict[str, Json]:
        grant, effects = self.survey.approval.grant, self.seen.effects
        facts = {
            "task": grant.task,
            "grant": grant.hash,
            "root": self.seen.root,
            **effect_facts(effects),
            "partial": self.scene.partial,
        }
        if self.refusal:
            culprit = self.refusal.effect
            facts |= {"check": self.refusal.check, "refused": culprit and effect_fields(culprit)}
        if self.scene.whole:
            facts |= {"effect": self.seen.effect_hash, "state": self.seen.state_hash}
        return facts


def effect_facts(effects: tuple[Effect, ...]) -> dict[str, Json]:
    return {"effects": list(map(effect_fields, effects[:_RECORDED])), "effect_count": len(effects)}


def effect_fields(effect: Effect) -> dict[str, Json]:
    fields = {
        "op": effect.op,
        "target": effect.target,
        "recipient": effect.recipient,
        "amount": effect.amount and str(effect.amount),
        "data": sorted(effect.data_class) or None,
        "idempotency": effect.idempotency_scope,
        "auth_key": effect.auth_key if effect.args_digest else None,
    }
    return {name: value for name, value in fields.items() if value is not None}


def rule(tx: Transaction, scene: Scene) -> Ruling:
    """The first grant under which the call is eligible, or else the most telling refusal.

    Grants are asked one by one and never pooled. Nothing is written.
    """
    marked, rulings = marks.of(tx, scene.call.principal), []
    prepared = scene.call.prepared
    same = [s for s in scene.surveys if prepared and s.approval.grant.hash == prepared.grant]
    if earlier := scene.call.earlier:  # a call stays with the task whose budget it holds
        same = same or [s for s in scene.surveys if s.task.name == earlier.task]
    for survey in same or scene.surveys:
        seen = scene.snapshot(survey, marked)
        standing = _standing(tx, scene, survey, seen)
        refusal = eligible(survey.approval.signed, seen, standing)
        rulings.append(Ruling(scene, survey, seen, standing, refusal))
        if refusal is None:
            return rulings[-1]
    return max(rulings, key=_relevance)


def screen(tx: Transaction, scene: Scene) -> Ruling:
    """As `rule`, once a later round's state has led to the round before it."""
    call = scene.call
    if call.state is not None:
        call.earlier = rounds.find(tx, call.round_key(call.state))
        if call.earlier is None:
            return replace(rule(tx, scene), refusal=_STATE_INVALID)
    return rule(tx, scene)


def _relevance(ruling: Ruling) -> tuple[bool, int, str]:
    """The task that was meant is the one whose ceiling would hold the effects."""
    ceiling = ruling.survey.approval.grant.ceiling
    held = sum(bool(ceiling.admitting(effect)) for effect in ruling.seen.effects[:_RECORDED])
    return ruling.may_proceed, held, ruling.refusal.check if ruling.refusal else ""


def commit(tx: Transaction, scene: Scene) -> Ruling:
    """Prepares, if that is still to do. Then validates and consumes, or asks a person."""
    assert scene.whole
    ruling, call = rule(tx, scene), scene.call
    if ruling.asks and call.hooked and call.hooked.prompts:
        standing = ruling.standing._replace(confirmed=True)
        ruling = replace(ruling, standing=standing, refusal=None, prompts_for=_asked(ruling))
    signed, seen, standing = ruling.survey.approval.signed, ruling.seen, ruling.standing
    witness, earlier = call.prepared, call.earlier
    if (
        earlier
        and (witness or not ruling.refusal_stands)
        and (broken := _discontinuity(tx, ruling, earlier))
    ):
        return replace(ruling, refusal=broken)
    if witness is None:
        if ruling.refusal_stands:
            return ruling
        if ruling.asks and _crowded(tx, ruling):
            return replace(ruling, refusal=Refusal("A4", "too_many_waiting"))
        witness = Witness.of(signed.grant, seen, standing, call.id)
        reservation: Reservation | None = reservations.reserve(
            tx, witness, consumed=not ruling.asks
        )
        if ruling.asks:
            return replace(ruling, waits_as=(witness, _ask(tx, ruling)))
    else:
        # The answer was given to what was prepared. If that has changed, A5 and A6 will say so.
        answer = confirmations.find(tx, call.question)
        standing = standing._replace(confirmed=bool(answer and answer[1] is Answer.CONFIRMED))
        reservation = reservations.consume(tx, call.id)

    outcome = admit(signed, witness, seen, standing, reservation)
    if isinstance(outcome, Refusal):
        reservations.drop(tx, call.id)
        return replace(ruling, refusal=outcome)
    confirmed = (
        (call.question or _question(call, ruling.survey, seen)) if standing.confirmed else ""
    )
    ruling.refusal, ruling.admission, ruling.confirmed = None, outcome, confirmed
    if earlier:
        rounds.close(tx, earlier.calls[-1])
        reservations.hand_over(tx, earlier.calls[-1])
    reservations.claim(tx, call.id, _claims(signed.grant.tenant, seen))
    reservations.spend(tx, call.id, signed.grant.task, _budgeted(ruling.survey, seen))
    marks.add(tx, call.principal, scene.labels_read(ruling.survey), call.id)
    facts = ruling.facts()
    if ruling.prompts_for:
        facts["asked"] = "client"
    elif confirmed:
        if not earlier or earlier.confirmed != confirmed:
            confirmations.use_up(tx, confirmed)
        facts["confirmed"] = True
    record(tx, call, Decision.ALLOW_COMMIT, "admitted", facts)
    return ruling


def _discontinuity(tx: Transaction, ruling: Ruling, earlier: rounds.Round) -> Refusal | None:
    """A round takes over what the last one holds, so it must be its only heir, and do the same."""
    call = ruling.scene.call
    if rounds.find(tx, call.round_key(call.state or "")) != earlier:
        return _STATE_INVALID
    if len(earlier.calls) >= MAX_ROUNDS:
        return Refusal("A5", "too_many_rounds")
    if (ruling.survey.task.name, sinks_digest(ruling.seen.effects)) != (
        earlier.task,
        earlier.sinks,
    ):
        return Refusal("A6", "effect_changed")
    return None


def record(
    tx: Transaction, call: Call, decision: Decision, reason: str, facts: dict[str, Json]
) -> None:
    """Digests and effect fields only: never a payload."""
    about = {"principal": call.principal, "tool": call.name[:200], "server": call.server or None}
    if call.method != "tools/call":
        about["method"] = call.method
    if trace := trace_id(call.meta):
        about["trace"] = trace
    if call.earlier:
        about["round_of"] = call.earlier.calls[0]
    verdict = {"decision": decision.value, "reason": reason}
    if call.probe_for:
        audit.append(tx, "probe", call.id, about | verdict | facts | {"for": call.probe_for})
    else:
        audit.append(tx, "decision", call.id, about | verdict | facts)


def _standing(tx: Transaction, scene: Scene, survey: Survey, seen: Snapshot) -> Standing:
    grant = survey.approval.grant
    now, status, epochs = tx.now, grants.status(tx, grant), grants.epochs(tx)
    if not scene.whole:  # the screen leaves the call's own state to commit
        return Standing(now, status, epochs)
    holder = handles.Holder(scene.call.principal, grant.root, scene.call.server)
    earlier = scene.call.earlier
    last_round = earlier.calls[-1] if earlier else ""
    standing = Standing(
        now,
        status,
        epochs,
        repeats=reservations.repeated(tx, _claims(grant.tenant, seen), but=last_round),
        owns_handles=handles.held(tx, holder, scene.normalized.handles),
    )
    if not (grant.ceiling.has_terms(seen.ops) or survey.task.ceiling.has_terms(seen.ops)):
        return standing
    periods = [
        budget.per or tx.now
        for op in seen.ops
        for policy in (grant.ceiling, survey.task.ceiling)
        for clause in policy.about(op)[0]
        for budget in clause.budgets
    ]
    history = reservations.history(tx, grant.task, tx.now - max(periods)) if periods else ()
    question = _question(scene.call, survey, seen)
    answer = confirmations.find(tx, question)
    confirmed = answer is not None and answer[1] is Answer.CONFIRMED
    return standing._replace(
        history=[each for each in history if each.call != last_round],
        confirmed=confirmed or (earlier is not None and earlier.confirmed == question),
    )


def _claims(tenant: str, seen: Snapshot) -> dict[str, bool]:
    """The keys by which a repeat is known, and whether each outlasts a commit."""
    keys = {}
    for effect in seen.effects:
        sink = [tenant, effect.op, effect.target]
        if effect.idempotency_scope is not None:
            keys[digest("CB:idempotency:v1", [*sink, effect.idempotency_scope])] = True
        elif effect.op in ("payment.send", "message.send"):
            same = [effect.recipient, effect.amount and str(effect.amount), effect.args_digest]
            keys[digest("CB:identical:v1", sink + same)] = False
    return keys


def _budgeted(survey: Survey, seen: Snapshot) -> list[Effect]:
    both = survey.approval.grant.ceiling, survey.task.ceiling
    policies = [each for each in both if each.has_terms(seen.ops)]
    return [
        Effect(effect.op, effect.target, effect.recipient, amount=effect.amount)
        for effect in seen.effects
        if any(clause.budgets for policy in policies for clause in policy.admitting(effect))
    ]


def _question(call: Call, survey: Survey, seen: Snapshot) -> str:
    """A later round asks the same as the first. Answers that no server asked for are part of it."""
    request = request_digest(call.base_params if call.earlier else call.params)
    asked = [survey.approval.grant.hash, seen.effect_hash, call.server, call.method, request]
    return digest("CB:confirmation:v1", asked)


def _crowded(tx: Transaction, ruling: Ruling) -> bool:
    call = ruling.scene.call
    own = [each for each in confirmations.waiting(tx) if each["principal"] == call.principal]
    full = len(own) >= MAX_WAITING
    return full and not confirmations.find(tx, _question(call, ruling.survey, ruling.seen))


def _asked(ruling: Ruling) -> list[Effect]:
    """Every effect that a question is about, however many others there are."""
    policies = (ruling.survey.approval.grant.ceiling, ruling.survey.task.ceiling)
    return [e for e in ruling.seen.effects if any(c.ask for p in policies for c in p.admitting(e))]


def _ask(tx: Transaction, ruling: Ruling) -> str:
    call = ruling.scene.call
    question = _question(call, ruling.survey, ruling.seen)
    if confirmations.find(tx, question) is None:
        summary = {
            "principal": call.principal,
            "tool": call.name,
            "task": ruling.survey.task.name,
            "arguments": _shortened(call.arguments),
            "answers": _shortened(call.answers),
            "effects": [effect_fields(effect) for effect in _asked(ruling)],
            "effect_count": len(ruling.seen.effects),
        }
        confirmations.ask(tx, call.id, question, summary)
    return question


def _shortened(value: Json) -> Json:
    """Text by text, so that a long one cannot push another out of sight."""
    if isinstance(value, dict):
        return {key: _shortened(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_shortened, value))
    if isinstance(value, str) and len(value) > _SHOWN:
        return f"{value[:_SHOWN]}… ({len(value) - _SHOWN:,} more characters)"
    return value
