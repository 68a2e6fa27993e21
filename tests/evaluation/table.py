"""What a producer hands back: one table of docs/evaluation.md, and what it missed."""

import re
from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    name: str  # it stands between <!-- name --> and <!-- /name -->
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    misses: Sequence[str] = ()  # each one fails the evaluation

    def markdown(self):
        lines = [_line(self.header), "|" + "---|" * len(self.header), *map(_line, self.rows)]
        return "\n".join(lines)

    def placed_in(self, page):
        place = re.compile(f"(?<=<!-- {self.name} -->\n).*?(?=<!-- /{self.name} -->)", re.DOTALL)
        page, found = place.subn(lambda _: f"{self.markdown()}\n", page)
        if found != 1:
            raise ValueError(f"the page needs one pair of markers for the table '{self.name}'")
        return page


def _line(cells):
    texts = (f"{cell:,}" if type(cell) is int else str(cell) for cell in cells)
    return "| " + " | ".join(text.replace("|", "\\|") for text in texts) + " |"
