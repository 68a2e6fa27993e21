"""The listings behind a decision: the called server's afresh, and what is known of the others."""

import asyncio
import time
from contextlib import suppress

from adapters.closure.listing import Listing
from gateway.monitor.scene import Scene
from gateway.upstream.supervisor import Supervisor, Upstream
from gateway.upstream.transport import Ended, Lapsed, UpstreamFailure

_SIBLING_PATIENCE = 2  # seconds; a server that hangs must not hold up another's calls for long


async def current_listings(
    scene: Scene, called: Upstream, supervisor: Supervisor
) -> dict[str, Listing]:
    """A server that is not running is left out: it has said nothing that was not approved."""
    bound = 0 if scene.durable else min(s.task.profile.listing_bound for s in scene.surveys)
    since, principal, listings = scene.call.since, scene.call.principal, {}
    for name in sorted({name for survey in scene.surveys for name in survey.approval.listings}):
        upstream = called if name == scene.call.server else supervisor.serving(principal, name)
        if upstream is None:
            continue
        lister = upstream.connection.lister
        approved = {
            survey.approval.grant.hash: survey.approval.listings[name].digest
            for survey in scene.surveys
            if name in survey.approval.listings
        }
        if upstream is called:
            try:
                await lister.since(since, bound)
            except Ended as failure:
                if called.began > scene.call.arrived:
                    raise
                raise Lapsed(str(failure)) from None  # it had died before we noticed: start it anew
        if lister.listing is None:
            continue
        # An old difference may be over, and is never grounds for a refusal.
        if lister.announced_change or set(approved.values()) != {lister.listing.digest}:
            if upstream is called:
                await lister.since(since)
            else:
                with suppress(UpstreamFailure, TimeoutError):
                    asking = lister.since(time.monotonic())
                    await asyncio.wait_for(asking, _SIBLING_PATIENCE)
        # `approve` lists a fresh process. One that is older than the grant may just be out of date.
        newer = (digest for grant, digest in approved.items() if grant not in upstream.grants)
        if any(digest != lister.listing.digest for digest in newer):
            upstream.retire()
        else:
            listings[name] = lister.listing
    return listings
