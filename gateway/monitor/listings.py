"""The listings behind a decision: the called server's afresh, and what is known of the others."""

import asyncio
import time
from contextlib import suppress

from adapters.closure.listing import Listing
from gateway.monitor.scene import Scene
from gateway.upstream.supervisor import Supervisor, Upstream
from gateway.upstream.transport import UpstreamFailure

_SIBLING_PATIENCE = 2  # seconds; a server that hangs must not hold up another's calls for long


async def current_listings(
    scene: Scene, called: Upstream, supervisor: Supervisor
) -> dict[str, Listing]:
    """A server that is not running is left out: it has said nothing that was not approved."""
    bound = 0 if scene.durable else min(s.task.profile.listing_bound for s in scene.surveys)
    since, listings = scene.call.since, {}
    for name in sorted({name for survey in scene.surveys for name in survey.approval.listings}):
        upstream = called if name == scene.call.server else supervisor.serving(name)
        if upstream is None:
            continue
        connection = upstream.connection
        approved = {
            survey.approval.grant.hash: survey.approval.listings[name].digest
            for survey in scene.surveys
            if name in survey.approval.listings
        }
        if upstream is called:
            await connection.list_since(since, bound)
        if connection.listing is None:
            continue
        # An old difference may be over, and is never grounds for a refusal.
        if connection.announced_change or set(approved.values()) != {connection.listing.digest}:
            if upstream is called:
                await connection.list_since(since)
            else:
                with suppress(UpstreamFailure, TimeoutError):
                    asking = connection.list_since(time.monotonic())
                    await asyncio.wait_for(asking, _SIBLING_PATIENCE)
        # `approve` lists a fresh process. One that is older than the grant may just be out of date.
        newer = (digest for grant, digest in approved.items() if grant not in upstream.grants)
        if any(digest != connection.listing.digest for digest in newer):
            upstream.retire()
        else:
            listings[name] = connection.listing
    return listings
