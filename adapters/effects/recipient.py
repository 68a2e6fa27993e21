"""Email addresses: every one that a header would reach, each in one spelling."""

import re

from adapters.effects.url import read_host
from adapters.errors import Unreadable

# No quotes, and none of % ! /, by which a relay could be told to pass the message on.
_ADDRESS = r"[A-Za-z0-9#$&'*+=?^_`{|}~.-]+@[^\s<>()\[\]\",;:@\\/]+"
_NAME = r"""(?:"[^"\\<>]*"|[^"\\<>()\[\],;:@])*"""
_MAILBOX = re.compile(rf"(?:({_NAME})<({_ADDRESS})>| *({_ADDRESS})) *(?:[,;][ ,;]*|\Z)")


def read_addresses(text: str) -> list[str]:
    found, position, header = [], 0, text.strip(" ")
    printable = header.isprintable()
    while position < len(header):
        match = _MAILBOX.match(header, position) if printable else None
        address = match and (match[2] or match[3])
        name = (match and match[1]) or ""
        # A server that splits the header on commas would take an address out of a display name.
        hidden = "@" in name and address and name.strip('" ').lower() != address.lower()
        if not match or not address or hidden or "=?" in address:
            raise Unreadable("recipients must be written as a@b.example or Name <a@b.example>")
        local, _, domain = address.partition("@")
        found.append(f"{local.lower()}@{read_host(domain)}")
        position = match.end()
    return list(dict.fromkeys(found))
