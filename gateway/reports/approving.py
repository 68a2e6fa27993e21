"""The parts of an approval that are the same in a terminal and in a browser."""

from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from adapters.closure.closure import Closure
from adapters.closure.disk import Disk
from closurebound.kernel.grant import SignedGrant
from gateway import approval
from gateway.closures import task_closure
from gateway.review import Review
from gateway.skills import SKILL_PINS, pin_skills
from gateway.store import Store
from gateway.workspace.grants import Approval
from gateway.workspace.layout import Layout
from gateway.workspace.policy import TaskPolicy
from gateway.workspace.view import View


class Start(NamedTuple):
    """What is asked before a server runs, or is contacted, that no current grant covers."""

    heading: str
    details: list[str]
    question: str
    #: Whether it differs from approved code, so that there is a diff to show in place of details.
    changed: bool


def start_of(name: str, before: Closure | None, code: Closure) -> Start:
    body = code.body(code.graph.root)
    remote = "url" in body
    question = f"{'Contact' if remote else 'Start'} {name} to list its tools?"
    if before is not None and before.root != code.root:
        heading = f"The {'endpoint' if remote else 'code'} of server {name} has changed:"
        return Start(heading, [], question, True)
    if remote:
        heading = f"Server {name} will be reached at {body['url']}"
        details = [f"with {header}: {value}" for header, value in body["headers"].items()]
    else:
        heading = f"Server {name} will run: {' '.join([body['executable'], *body['args']])}"
        details = [f"in {body['cwd']}", *(f"with {k}={v}" for k, v in body["env"].items())]
    return Start(heading, details, question, False)


def unlisted_closure(view: View, task: TaskPolicy, disk: Disk) -> Closure:
    """All that is known of a task with no grant, while nothing is started or installed."""
    pins = {**view.pins, SKILL_PINS: pin_skills(view.pins.get(SKILL_PINS), update=False)}
    return task_closure(view.settings, task, pins, {}, disk)


def sign(layout: Layout, view: View, store: Store, review: Review, key: Ed25519PrivateKey) -> None:
    """Makes what was reviewed its task's current grant. The caller has run `check_trust`."""
    signed = Approval(SignedGrant.sign(review.grant, key), review.closure)
    approval.load(layout, view, store, signed)
