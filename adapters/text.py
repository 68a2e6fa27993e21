"""Text on its way in from people's files, and on its way out to their eyes."""

import codecs
import re
import unicodedata
from typing import NamedTuple

from adapters.errors import Problem

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Letters and marks that draw nothing, which no general category gives away.
_BLANK = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0"
    "\U000e0100-\U000e01ef]"
)


class Saved(NamedTuple):
    """A file's text with its own line ends, and how to save it again in the same way."""

    text: str
    mark: bytes = b""
    encoding: str = "utf-8"

    def holding(self, text: str) -> bytes:
        return self.mark + text.encode(self.encoding)


def as_saved(data: bytes, name: str) -> Saved:
    """A legacy code page is never guessed."""
    mark, encoding = next((each for each in _MARKS if data.startswith(each[0])), (b"", "utf-8"))
    if not mark and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    data = data.removeprefix(mark)
    try:
        return Saved(data.decode(encoding), mark, encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Problem(
            f"{name}:{line}: byte 0x{data[error.start]:02x} is not valid "
            f"{error.encoding.upper()}. Save the file as UTF-8."
        ) from None


def decode(data: bytes, name: str) -> str:
    """The text of a saved file, with LF line ends."""
    return with_lf(as_saved(data, name).text)


def with_lf(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def line_end(text: str) -> str:
    """The one that a new line in `text` should have."""
    found = re.search(r"\r\n?|\n", text)
    return found[0] if found else "\n"


def visible(text: str, keep: str = "") -> str:
    """`text` with every hidden or control character spelled out, except those in `keep`."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(c if c in keep or not _hidden(c) else _spelled(c) for c in text)


def _hidden(character: str) -> bool:
    category = unicodedata.category(character)
    return character != " " and (category[0] in "CZ" or _BLANK.match(character) is not None)


def _spelled(character: str) -> str:
    if 0xE0020 <= ord(character) <= 0xE007E:  # tag characters smuggle ASCII: show which
        return f"<tag:{chr(ord(character) - 0xE0000)}>"
    return f"<U+{ord(character):04X}>"
