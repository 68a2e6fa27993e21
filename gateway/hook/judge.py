"""From a client's event to the monitor, and from the monitor's result to the hook's answer."""

import re
from collections.abc import Callable
from functools import partial

from adapters.clients.hook import skills
from adapters.clients.hook.events import Event, Moment, is_judged, prompt, read_event
from adapters.clients.hook.tools import client_site
from adapters.effects.results import first_text
from adapters.errors import Problem
from adapters.text import visible
from gateway.hook.messages import BLOCK, Answer, Request
from gateway.monitor import handover
from gateway.monitor.answers import as_refusal
from gateway.monitor.call import DECISION_KEY, Call, Hooked, Refused
from gateway.monitor.monitor import Monitor
from gateway.monitor.opening import open_monitor
from gateway.monitor.refusals import command
from gateway.store import Transaction
from gateway.workspace.layout import Layout
from gateway.workspace.policy import LOCAL_PRINCIPAL
from gateway.workspace.store import held_to_store
from gateway.workspace.view import Workspace

_NARROW = " To search around it, give a narrower `path` or `glob`."
_NARROW_BASH = " To search around it, name narrower folders, or use Grep, which heeds .gitignore."


class Judge:
    def __init__(self, layout: Layout, *, watch: bool) -> None:
        self._layout, self._watch = layout, watch
        self._opened: tuple[Workspace, Monitor] | None = None

    async def answer(self, request: Request, data: bytes) -> Answer:
        request = request._replace(principal=request.principal or LOCAL_PRINCIPAL)
        try:
            event = read_event(data, request.cwd)
            if not is_judged(event.tool):
                return Answer()
            if event.moment in (Moment.BEFORE, Moment.TYPED):
                return await self._decide(event, request)
        except Exception as error:
            return Answer.refusal(visible(str(as_refusal(error, self._layout.home))))
        return await self._settle(event, request.principal)

    def transact(self, work: Callable[[Transaction], None]) -> None:
        if self._opened:
            self._opened[1].clerk.now(work)

    async def close(self) -> None:
        if self._opened:
            await self._opened[1].close()

    def _open(self) -> tuple[Workspace, Monitor]:
        """Not before it is needed, so that an agent can still talk while the files do not load."""
        if self._opened is None:
            workspace = Workspace(held_to_store(self._layout), watch=self._watch)
            self._opened = workspace, open_monitor(workspace, None, watch=self._watch)
        return self._opened

    async def _decide(self, event: Event, request: Request) -> Answer:
        workspace, monitor = self._open()
        server = workspace.view().settings.hooked
        if not (server and server.hook):
            advice = f"The operator can run {command('init --hook', self._layout.home)}."
            raise Refused("no_grant", f"gateway.yaml has no server with a `hook`. {advice}")
        site = client_site(server.name, request.env, event.cwd)
        call = Call(request.principal, event.tool, event.arguments)
        call.server, call.tool = server.name, event.tool
        call.hooked = Hooked(site, event.use, event.prompts and server.hook.confirm == "client")
        if event.moment is Moment.TYPED:
            scene, typed = (await monitor.explain(call)).scene, event.arguments["skill"]
            closures = [each.closure for each in scene.surveys]
            closures += [each.closure for each in scene.view.approvals.values()]
            if not any(each is None or skills.named(each, typed) for each in closures):
                return Answer()  # the user's own choice, of something that no closure speaks for
        result = await monitor.call(call)
        text, reason = first_text(result), result["_meta"][DECISION_KEY]["reason"]
        if not call.admitted or result.get("isError"):
            denied = reason in ("prohibited", "protected")
            return Answer(BLOCK, err=text + _way_around(event) * denied)
        return Answer(out=text and prompt(text))

    async def _settle(self, event: Event, principal: str) -> Answer:
        """The tool has run, so there is nothing left to refuse."""
        record = partial(handover.report, principal, event.use, event.moment is Moment.SUCCEEDED)
        try:
            await self._open()[1].clerk.patiently(record)
        except Problem as problem:
            return Answer(err=visible(f"ClosureBound did not record the outcome: {problem}"))
        return Answer()


def _way_around(event: Event) -> str:
    """A search that only comes across a denied file needs no operator."""
    if event.tool in ("Grep", "Glob"):
        return _NARROW
    return _NARROW_BASH * bool(re.search(r"\bgrep -\w*[rR]", str(event.arguments.get("command"))))
