"""Grant files, and the one way from them to a grant that the gateway will look at."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from adapters.closure.closure import Closure
from adapters.closure.listing import Listing, listing_in
from adapters.errors import Problem
from closurebound.kernel.canonical import Json
from closurebound.kernel.grant import Grant, SignedGrant
from gateway.workspace.keys import key_id
from gateway.workspace.layout import Layout, dump, load, write_whole


@dataclass(frozen=True, eq=False)
class Approval:
    """An authentic grant with the closure that it commits to."""

    signed: SignedGrant
    closure: Closure

    @property
    def grant(self) -> Grant:
        return self.signed.grant

    @cached_property
    def listings(self) -> dict[str, Listing]:
        found = {name: listing_in(self.closure, name) for name in self.grant.resources}
        return {name: listing for name, listing in found.items() if listing}


def signed_record(signed: SignedGrant) -> dict[str, Json]:
    return {"grant": signed.grant.record(), "issuer": signed.issuer, "signature": signed.signature}


def signed_from(record: Json) -> SignedGrant:
    """Raises ValueError unless the signature holds."""
    grant = Grant.from_record(record.get("grant"))
    if "signature" not in record:
        raise ValueError("it is not signed")
    signed = SignedGrant(grant, record.get("issuer"), record["signature"])
    if not signed.verifies:
        raise ValueError("its signature does not match, so it was edited or forged")
    return signed


def closure_from(record: Json, grant: Grant) -> Closure:
    closure = Closure.from_record(record.get("closure"))
    if closure.root != grant.root:
        raise ValueError("it is not the closure that the grant commits to")
    return closure


def read_approval(
    layout: Layout, task: str, issuers: frozenset[str], read: Callable[[str], bytes]
) -> Approval:
    path = layout.grant(task)
    try:
        signed = signed_from(load(read(str(path)), path))
        if signed.issuer not in issuers:
            raise ValueError(f"its signer {key_id(signed.issuer)} is not trusted here")
        if signed.grant.task != task:
            raise ValueError(f"it is the grant of task '{signed.grant.task}'")
        path = layout.closure(task, signed.grant.root)
        return Approval(signed, closure_from(load(read(str(path)), path), signed.grant))
    except ValueError as error:
        raise Problem(f"{path}: {error}. Run `closurebound approve {task}`.") from None


def write_approval(layout: Layout, approval: Approval) -> None:
    """The closure goes first, so that the grant file never names one that is not there."""
    task = approval.grant.task
    current = layout.closure(task, approval.grant.root)
    write_whole(current, dump({"closure": approval.closure.record()}))
    write_whole(layout.grant(task), dump(signed_record(approval.signed)))
    # A gateway may be between the two files of the last grant, so that one's closure stays.
    kept = current.parent.glob(f"{task}.{'?' * 16}.closure.json")
    for old in sorted(set(kept) - {current}, key=lambda path: path.stat().st_mtime)[:-1]:
        old.unlink()
