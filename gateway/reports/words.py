"""Small pieces of wording."""

import re

from adapters.text import visible
from closurebound.kernel.canonical import Json


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def yaml_text(value: Json) -> str:
    """Flow style. Hidden characters become escapes, which show and still mean the same."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {yaml_text(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(yaml_text, value))}]"
    if re.fullmatch(r"[A-Za-z0-9/][A-Za-z0-9/._-]*", value) and value != "null":
        return str(value)
    quoted = re.sub(r'["\\]', r"\\\g<0>", value)
    return '"' + "".join(c if visible(c) == c else f"\\U{ord(c):08X}" for c in quoted) + '"'
