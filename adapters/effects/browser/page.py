"""Asking the page what a gesture would request, and turning its answer into effects."""

import re
from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import Literal
from urllib.parse import urlencode

from adapters.document import Model
from adapters.effects.http import request_effects
from adapters.effects.reader import Found, Probe, Request, Site, as_entailed, effect_of
from adapters.effects.results import first_text
from adapters.effects.url import read_url
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json, digest
from closurebound.kernel.effect import Effect

Doubt = Literal["invalid", "image", "gesture", "typed"]
_DOUBTS: dict[Doubt, str] = {
    "invalid": "the form is not ready to be sent; correct its fields first",
    "image": "an image button adds the pointer's position to the form",
    "gesture": "it may or may not send a form or follow a link; click that button or link, once",
    "typed": "the field may not hold exactly this text; type without `submit`, then click",
}
#: What the server puts in place of a secret, in the probe's answer too.
_REDACTED = re.compile("<secret>|<redacted>")


class Departure(Model):
    """A link, or a form with its fields."""

    url: str
    method: Literal["GET", "POST"] = "GET"
    enctype: str = ""
    unicode: bool = True
    fields: list[tuple[str, str]] | None = None
    doubt: Doubt | None = None

    def request(self) -> Request:
        url, encoded = read_url(self.url), urlencode(self.fields or [])
        if self.method == "POST":
            return Request("POST", url, (("Content-Type", self.enctype),), encoded)
        return Request("GET", url if self.fields is None else url._replace(query=encoded))


class Answer(Model):
    """What probe.js returns."""

    #: A one-line text field, a longer one, or any other field.
    field: Literal["line", "text", "choice"] | None = None
    name: str = ""
    type: str = ""
    limit: int = -1
    hidden: bool = False  # the gesture would land inside a frame that was not read
    requests: list[Departure] = []
    possible: list[Departure] = []


@cache
def _script() -> str:
    return resources.files(__package__).joinpath("probe.js").read_text("utf-8")


def ask(gesture: str, target: Json = None) -> Probe:
    """The script is fixed: nothing of the agent's but the target goes to the server."""
    function = f'(element) => (\n{_script()})("{gesture}", element)'
    return Probe(
        "browser_evaluate", {"function": function} | ({"target": target} if target else {})
    )


def read_answer(witness: Json) -> Answer:
    heading, _, rest = first_text(witness).partition("\n")
    try:
        if witness.get("isError") or heading != "### Result":
            raise ValueError
        answer = Answer.model_validate_json(rest.partition("\n### ")[0])
    except ValueError:
        raise Unreadable(
            "the page could not be read; close any dialog, take a new snapshot, and name exactly "
            "one element of it"
        ) from None
    if answer.hidden:
        raise Unreadable("it would land somewhere in a frame; name the element inside the frame")
    return answer


def effects(site: Site, answer: Answer, otherwise: Effect, *, exact: bool = True) -> list[Found]:
    """A route's effects if the gesture makes that request, else `otherwise`.

    The server adds notes on the page's events to its answer, so the pre-state is not the answer's
    digest but that of what the page said.
    """
    departures = [e for e in answer.requests + answer.possible if re.match("https?:", e.url)]
    found: list[Found] = [otherwise]
    for each in departures:
        if not is_governed(site, each):
            found += map(as_entailed, request_effects(site, each.request()))
        elif not exact or answer.requests != [each] or answer.possible:
            raise Unreadable(_DOUBTS["gesture"])
        else:
            found = list(_routed(site, each))
    stated = [[each.url, each.method, [*map(list, each.fields or [])]] for each in answer.requests]
    state = digest("CB:form:v1", stated)
    return [e._replace(pre_state_digest=state) if isinstance(e, Effect) else e for e in found]


def is_governed(site: Site, departure: Departure) -> bool:
    """Any form for a service that has routes, and any link to a route. Neither is ever opaque."""
    if site.routes is None or not re.match("https?:", departure.url):
        return False
    request = departure.request()
    if not site.routes.covers(request.url):
        return False
    if departure.fields is not None or _REDACTED.search(departure.url):
        return True
    return site.routes.effects(site, request) is not None


def _routed(site: Site, departure: Departure) -> Iterator[Found]:
    if departure.doubt:
        raise Unreadable(_DOUBTS[departure.doubt])
    if not (departure.unicode or all((k + v).isascii() for k, v in departure.fields or ())):
        raise Unreadable("the form is not sent as UTF-8, so its fields must be plain ASCII")
    for found in request_effects(site, departure.request()):
        effect = effect_of(found)
        judged = (departure.url, effect.target, effect.recipient, effect.idempotency_scope)
        if any(_REDACTED.search(each or "") for each in judged):
            raise Unreadable("the server hides a value that the policy must see, as a secret")
        yield found
