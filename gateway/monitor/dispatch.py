"""From an admission to its fence, and on to the server."""

from adapters.effects.results import all_text
from adapters.errors import Problem
from closurebound.kernel.admission import Admission
from closurebound.kernel.canonical import Json
from closurebound.kernel.definition import definition_digest
from closurebound.kernel.fence import Request, prestate_digest, sinks_digest
from gateway.monitor.call import OUR_KEYS, seal_state
from gateway.monitor.ruling import Ruling
from gateway.upstream.connection import Connection
from gateway.upstream.transport import NotSent
from gateway.wire.protocol import PREFIX
from gateway.workspace.keys import FenceKeys

_RESERVED = (OUR_KEYS, PREFIX, "progressToken")


async def dispatch(
    decided: Ruling, admission: Admission, connection: Connection, keys: FenceKeys
) -> Json | BaseException:
    """Whatever goes wrong is returned, so that the call is settled before it goes on."""
    scene, call = decided.scene, decided.scene.call
    try:
        server = scene.view.settings.servers[call.server]
        listing = decided.survey.approval.listings[call.server]
        tool = schema = None
        if call.method == "tools/call":
            tool, schema = (
                listing.tool_digests[call.tool],
                listing.tools[call.tool].get("inputSchema"),
            )
        elif call.method == "prompts/get":
            tool = definition_digest(listing.prompts[call.tool])
        witnessed = scene.tool and scene.tool.rules.witness and scene.witness is not None
        request = Request(
            *connection.wire_form(call.method, call.params),
            audience=server.terms.audience,
            call=call.earlier.calls[0] if call.earlier else call.id,
            sinks=sinks_digest(decided.seen.effects),
            tool=tool,
            prestate=prestate_digest(all_text(scene.witness)) if witnessed else None,
            deployment=listing.session.get("deployment"),
        )
        try:
            fence = keys.signer().sign(admission, request, decided.standing.now)
        except Problem as problem:
            raise NotSent(f"its fence could not be signed: {problem}") from None
        meta = {key: value for key, value in call.meta.items() if not key.startswith(_RESERVED)}
        result = await connection.dispatch(fence, meta, server.timeout, call.caller, schema)
        if "resultType" in result:
            result["requestState"] = seal_state(result.get("requestState"))
        return result
    except BaseException as error:
        return error
