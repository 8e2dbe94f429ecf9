"""Walks through a file, and tells the rows of its tables from the lines between them.

A table is a heading and the rows that have its shape. Lines between rows wait in a `gap` until the
next row shows what they were: a new heading, or only a remark.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator

from oracles.readers.cells import COMMENT, Style, is_number, row_styles
from oracles.readers.found import Found
from oracles.readers.headings import (
    fits,
    is_message,
    is_sentence,
)
from oracles.readers.rows import Rows, row_style

MAX_GAP = 200


class Scan:
    def __init__(self) -> None:
        self.gap: deque[str] = deque(maxlen=MAX_GAP)
        self.rows: Rows | None = None
        self._doubt = ""  # holds for all rows until the next heading

    def cells(self, lines: Iterable[tuple[int, str]]) -> Iterator[Found]:
        for number, line in lines:
            if self.is_passed_over(number, line):
                continue
            found = self.rows.plain_cell(line, number) if self.rows and not self.gap else None
            if found or (found := self.look_at(number, line)):
                yield self.marked(found)

    def look_at(self, number: int, line: str) -> Found | None:
        if style := row_style(line) or self.expected_style(line):
            return self.take_row(number, line, style)
        if re.search(r"\w", line):
            self.gap.append(line)
        return None

    def expected_style(self, line: str) -> Style | None:
        """A row with as many words as numbers is known only by its table."""
        rows = self.rows
        if not rows or COMMENT.match(line) or is_message(line) or not re.search(r"\d", line):
            return None
        cells = rows.place.style.split(line)
        is_whole = len(cells) == rows.place.width and is_number(cells[0]) and not self.gap
        is_own = rows.has_kinds(line) or (is_whole and not rows.is_foreign(line))
        return rows.place.style if is_own else None

    def new_heading(self, row: str) -> str | None:
        """The nearest line in the gap that names the row's cells."""
        lines = (line for line in reversed(self.gap) if not is_sentence(line) and fits(line, row))
        return next(lines, None)

    def is_passed_over(self, number: int, line: str) -> bool:
        raise NotImplementedError

    def take_row(self, number: int, line: str, style: Style) -> Found | None:
        raise NotImplementedError

    def marked(self, found: Found) -> Found:
        return found._replace(doubt=self._doubt) if self._doubt else found


def starts_with_value(row: str) -> bool:
    return any(is_number(style.split(row)[0]) for style in row_styles(row))
