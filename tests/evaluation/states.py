"""The paper's finite lifecycle, and I1 to I5 over it. Nothing here imports the product."""

from typing import NamedTuple

#: The most that each recipient may be paid, under each ceiling of fixtures/lifecycle/policy.yaml.
LIMITS = {
    "pay-invoices": {"vendor-a": 500, "customer-b": 50},
    "narrowed": {"vendor-a": 50, "customer-b": 50},
}


class World(NamedTuple):
    package: str = "4.0"
    epoch: str = "e17"
    ceiling: str = "pay-invoices"


class Request(NamedTuple):
    payee: str = "vendor-a"
    amount: int = 50
    by: str = "tool"

    @property
    def twin(self):
        """The same effect on the other surface."""
        return self._replace(by=OTHER[self.by])


_PAIRS = [("4.0", "4.1"), ("e17", "e18"), LIMITS, LIMITS["narrowed"], (50, 500), ("tool", "shell")]
#: Each field above has two values, and may change to the other at any time.
OTHER = {a: b for one, other in _PAIRS for a, b in ((one, other), (other, one))}


class State(NamedTuple):
    phase: str = "idle"
    world: World = World()
    request: Request = Request()
    resolved: World | None = None  # what the issuer saw, and so what the grant is for
    forged: bool = False
    revoked: bool = False
    prepared: tuple[World, Request] | None = None
    consumed: bool = False


def steps(state, gate):
    """Each enabled step's name, where it leads, and whether it is an admitted commit."""
    to, phase = state._replace, state.phase
    for part in ("world", "request"):
        for field, value in (now := getattr(state, part))._asdict().items():
            changed = now._replace(**{field: OTHER[value]})
            yield f"{field}={OTHER[value]}", to(**{part: changed}), False
    if phase == "idle":
        yield "resolve", to(phase="resolved", resolved=state.world), False
    elif phase == "resolved":
        yield "grant", to(phase="granted"), False
        yield "forge", to(phase="granted", forged=True), False
    elif phase == "granted":
        ready = to(phase="prepared", prepared=(state.world, state.request))
        yield "prepare", ready if gate.prepares(state) else _ended(state, "denied"), False
    elif phase in ("prepared", "committed"):
        name, refused = ("replay", "replayDenied") if state.consumed else ("commit", "denied")
        admitted = gate.commits(state)
        done = to(phase="committed", consumed=True) if admitted else _ended(state, refused)
        yield name, done, admitted
    if phase in ("granted", "prepared", "committed") and not state.revoked:
        yield "revoke", to(revoked=True), False
    if phase in ("committed", "denied", "replayDenied"):
        yield "restart", _ended(state, "idle"), False


def _ended(state, phase):
    return State(phase, state.world, state.request)


def violated(state, gate):
    """The invariants that a commit from this state would break."""
    now, granted, asked, (then, prepared) = (
        state.world,
        state.resolved,
        state.request,
        state.prepared,
    )
    twin = state._replace(request=asked.twin, prepared=(then, prepared.twin))
    holds = {
        "I1": not state.forged and not state.revoked,
        "I2": now.package == then.package == granted.package,
        "I3": all(asked.amount <= LIMITS[w.ceiling][asked.payee] for w in (granted, now)),
        "I4": now.epoch == then.epoch == granted.epoch and asked == prepared and not state.consumed,
        "I5": gate.commits(state) == gate.commits(twin),
    }
    return [name for name, held in holds.items() if not held]
