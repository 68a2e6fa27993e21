"""Clicks and keys. Each is input to the page, a request that has a route, or opaque."""

import re

from adapters.effects.browser import page
from adapters.effects.browser.page import Answer, Departure
from adapters.effects.reader import Found, Given, Probe, Site, text
from adapters.errors import Unreadable
from closurebound.kernel.canonical import Json
from closurebound.kernel.effect import Effect

_MODIFIER = "(?:Shift|Control|ControlOrMeta|Meta|Alt)"
#: The server holds down every key before a "+", and leaves them down if the last is unknown.
_KEY = re.compile(
    rf"(?P<held>(?:{_MODIFIER}\+)*)(?:(?P<enter>Enter|NumpadEnter|[\r\n])|(?P<space>Space| )"
    r"|(?P<move>Tab|Escape|Home|End|Page(?:Up|Down)|Arrow(?:Up|Down|Left|Right))"
    r"|(?P<edit>[!-~]|Key[A-Z]|Digit[0-9]|Backspace|Delete)"
    rf"|F[1-9]|F1[0-2]|Insert|{_MODIFIER})"
)
#: By these the server may be given secrets, which it types in place of their names.
_SECRETS = re.compile("--secrets|--config|PLAYWRIGHT_MCP_(SECRETS_FILE|CONFIG)")


def page_input(site: Site) -> Effect:
    return Effect("db.write", f"{site.server}/page")


def opaque(site: Site, given: Given) -> Effect:
    return Effect("tool.call", f"{site.server}/{given['tool']}")


def probe_click(given: Given) -> Probe:
    return page.ask("click", _target(given))


def click(site: Site, given: Given) -> list[Found]:
    answer = page.read_answer(given["witness"])
    fills = answer.field and not answer.requests
    once = not given.get("double") and given.get("button") in (None, "left")
    return page.effects(
        site, answer, page_input(site) if fills else opaque(site, given), exact=once
    )


def drag(site: Site, given: Given) -> list[Found]:
    """A drag that ends where it began is a click."""
    return page.effects(site, page.read_answer(given["witness"]), opaque(site, given), exact=False)


def probe_key(given: Given) -> Probe | None:
    key = _key(given)
    if key["move"]:
        return None
    if key["enter"] or key["space"]:
        return page.ask("enter" if key["enter"] else "space")
    return page.ask("accesskey" if "Alt" in key["held"] else "key")


def press(site: Site, given: Given) -> list[Found]:
    key = _key(given)
    if key["move"]:
        return [page_input(site) if key["held"] in ("", "Shift+") else opaque(site, given)]
    answer = page.read_answer(given["witness"])
    fills = answer.field and (key["edit"] or key["space"])
    otherwise = page_input(site) if fills else opaque(site, given)
    return page.effects(site, answer, otherwise, exact=not key["held"])


def probe_typing(given: Given) -> Probe | None:
    """Typed slowly, a line break is the Enter key, and a space presses a button."""
    typed = text(given["text"], "text")
    if not given.get("slowly"):
        _check_inserted(typed)
    if given.get("submit") or (given.get("slowly") and re.search(r"[\r\n]", typed)):
        return page.ask("enter", _target(given))
    return page.ask("space", _target(given)) if given.get("slowly") and " " in typed else None


def type_text(site: Site, given: Given) -> list[Found]:
    if "witness" not in given:
        return [page_input(site)]
    answer = page.read_answer(given["witness"])
    if answer.field not in ("line", "text"):
        raise Unreadable(
            "its target is no text field that can take the keys; name the field itself"
        )
    enters = given.get("submit") or re.search(r"[\r\n]", given["text"])
    requests = [_after_typing(site, given, answer, each) for each in answer.requests]
    otherwise = opaque(site, given) if enters else page_input(site)
    return page.effects(site, answer.model_copy(update={"requests": requests}), otherwise)


def _after_typing(site: Site, given: Given, answer: Answer, form: Departure) -> Departure:
    """The probe runs before the text is typed, so the form is as it will be only in plain cases."""
    typed, fields = given["text"], form.fields or []
    kept = {"number": r"[0-9]+(\.[0-9]+)?", "email": "[!-~]*", "url": "[!-~]*"}.get(
        answer.type, ".*"
    )
    plain = (
        not given.get("slowly")
        and typed.isprintable()
        and re.fullmatch(kept, typed)
        and not 0 <= answer.limit < len(typed.encode("utf-16-le")) // 2
        and [name for name, _ in fields].count(answer.name) == bool(answer.name)
        and not any(map(_SECRETS.match, [*site.arguments, *site.env]))
    )
    filled = [(name, typed if name == answer.name else value) for name, value in fields]
    return form.model_copy(update={"fields": filled, "doubt": form.doubt if plain else "typed"})


def probe_fields(given: Given) -> Probe | None:
    """The server sets a checkbox by clicking it, and anything may call itself a checkbox."""
    fields = given["fields"]
    if not isinstance(fields, list) or not all(isinstance(each, dict) for each in fields):
        raise Unreadable("'fields' must be a list of objects")
    for field in fields:
        _check_inserted(field.get("value"))
    clicks = any(field.get("type") in ("checkbox", "radio") for field in fields)
    return page.ask("toggle") if clicks else None


def fill(site: Site, given: Given) -> list[Found]:
    if "witness" not in given:
        return [page_input(site)]
    toggles = page.read_answer(given["witness"]).possible
    if any(each.fields is not None or page.is_governed(site, each) for each in toggles):
        raise Unreadable("a checkbox on this page makes a request; set each one by clicking it")
    return page.effects(site, Answer(), page_input(site))


def _check_inserted(typed: Json) -> None:
    if typed == "\n":
        raise Unreadable("a browser takes a lone line break for the Enter key; press that instead")


def _target(given: Given) -> str:
    if not text(given["target"], "target"):
        raise Unreadable("'target' must name an element")
    return str(given["target"])


def _key(given: Given) -> re.Match[str]:
    key = _KEY.fullmatch(text(given["key"], "key"))
    if key is None:
        raise Unreadable("'key' must be one key, such as Enter, Tab or a, after any modifiers")
    return key
