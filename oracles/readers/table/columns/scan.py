"""Walks through a file, and tells the rows of its tables from the lines between them.

A table is a heading and the rows that have its shape. Lines between rows wait in a `gap` until the
next row shows what they were: a new heading, or only a remark.
"""

import re
from collections import deque
from collections.abc import Iterator

from oracles.readers.found import Found
from oracles.readers.spellings import doubt_of_unit, unit_after
from oracles.readers.table.columns.rows import Rows, row_style
from oracles.readers.table.finding.pages import SKIPPED
from oracles.readers.table.finding.passage import Passage
from oracles.readers.table.finding.sections import borrowing
from oracles.readers.table.headings import fits, is_message, is_sentence
from oracles.readers.table.splitting.cells import COMMENT, Style, is_number, is_value, row_styles

MAX_GAP = 200


class Scan:
    may_begin_anew = False  # A row of numbers may match `after`, and begin another table.

    def __init__(self, passage: Passage) -> None:
        self.passage = passage
        self.gap: deque[str] = deque(maxlen=MAX_GAP)
        self.rows: Rows | None = None
        self.heading: str | None = None
        self._doubt = ""  # This doubt holds for all rows until the next heading.
        self._caution = ""  # This caution holds for all further rows.
        self._section: list[str] = []  # These lines run from the match of `after` to the first row.
        # These lines came since the last row.
        self._passed: deque[tuple[int, str]] = deque(maxlen=MAX_GAP)
        self._is_set_off = False  # A rule or a blank line sets off the coming row.
        self._count = self._count_set_off = 0  # Both count rows of the current table.
        self._latest: deque[str] = deque(maxlen=MAX_GAP)  # These are the last rows.
        self._printed: set[str] = set()  # These rows came before the last lines that were no rows.
        self._layout: tuple[Rows | None, str] = None, ""

    def cells(self) -> Iterator[Found]:
        for number, line in self.passage.lines():
            if self.is_passed_over(number, line) or line is SKIPPED:
                continue
            text = self.rows.plain_text(line) if self.rows and not self.gap else None
            if found := self.look_at(number, line) if text is None else Found(text, number, line):
                if self._passed:
                    self._printed = set(self._latest)
                    yield from map(self.marked, self._short_rows_above())
                yield (found := self.marked(found))
                if text is not None and not (found.is_set_off or self.may_begin_anew):
                    yield from self._plain_rows(found)
                continue
            if 0 < len(self._section) < MAX_GAP:
                self._section.append(line)
            if re.search(r"\w", line):
                self._passed.append((number, line))

    def _plain_rows(self, above: Found) -> Iterator[Found]:
        """Yield the cells of the rows of numbers that follow, for which no stage has any work."""
        assert self.rows
        marks, plain_text, printed = above[3:-1], self.rows.plain_text, self._printed
        for number, line in self.passage.raw_after(above.line):
            if (text := plain_text(line)) is None:
                self.passage.put_back(number, line)
                return
            self._count += 1
            self._latest.append(line)
            yield tuple.__new__(Found, (text, number, line, *marks, line in printed))

    def _short_rows_above(self) -> list[Found]:
        """Return the cells of short rows between the heading and the first whole row.

        Only the first whole row shows which lines above it were rows too.
        """
        rows, found = self.rows, list[Found]()
        while rows and rows.count == 1 and self._passed:
            number, line = self._passed.pop()
            if short := rows.short_cell(line, number):
                found.insert(0, short)
            elif rows.could_be_short(line):
                found.insert(0, Found("", number, line, "it may be a row that lacks some cells"))
            else:
                found *= line == self.heading or not re.search(r"\d", line)
                break
        self._passed.clear()
        return found * bool(self.heading)

    def begin_section(self, title: str) -> None:
        self._section = [] if self.passage.has_end else [title]

    def look_at(self, number: int, line: str) -> Found | None:
        if not re.search(r"\w|\*\*.*\s.*\*\*", line) and not row_style(line):
            self._is_set_off = True
            return None
        if self.rows and not self.gap and (found := self.rows.aligned_cell(line, number)):
            return found
        style = None if self._ends_heading(line) else row_style(line) or self.expected_style(line)
        rows, is_adjoining = self.rows, all(COMMENT.match(t) or is_message(t) for t in self.gap)
        if rows and is_adjoining and (found := rows.short_cell(line, number)):
            self.gap.clear()
            return found
        if style and (found := self.take_row(number, line, style)):
            return found
        if not style and re.search(r"\w", line):
            self.gap.append(line)
        if rows and is_adjoining and not self._is_set_off and rows.could_be_short(line):
            self.passage.caution = f"line {number} may be a row that lacks some cells"
        elif rows and is_adjoining and rows.may_hide_a_row(line):
            self.passage.caution = f"the message on line {number} may have run into a row"
        return None

    def expected_style(self, line: str) -> Style | None:
        """Return the table's style if a line fits it, even with as many words as numbers."""
        rows = self.rows
        if not rows or COMMENT.match(line) or is_message(line) or not re.search(r"\d", line):
            return None
        cells = rows.place.style.split(line)
        is_whole = len(cells) == rows.place.width and is_number(cells[0]) and not self.gap
        is_own = rows.has_kinds(line) or (is_whole and not rows.is_foreign(line))
        return rows.place.style if is_own else None

    def new_heading(self, row: str) -> str | None:
        """Return the nearest line in the gap that names the row's cells."""
        lines = (line for line in reversed(self.gap) if not is_sentence(line) and fits(line, row))
        return next(lines, None)

    def is_passed_over(self, number: int, line: str) -> bool:
        raise NotImplementedError

    def take_row(self, number: int, line: str, style: Style) -> Found | None:
        raise NotImplementedError

    def marked(self, found: Found) -> Found:
        rows = self.rows
        if self._section:
            title, *between = self._section
            refusal, caution = borrowing(title, between, found.context)
            self._section, self._caution = [], self._caution or caution
            self._doubt = self._doubt or refusal
        if self._layout[0] is not rows:
            names = re.sub(r"(?<![\w.^(\[])[-+]?\d[\d.eE+-]*", "0", self.heading or "").split()
            width = rows.place.width if rows else 0
            self._layout = rows, f"{width}: {' '.join(names):.200}"
            self._count = self._count_set_off = 0
        # In a table with a rule under every row, a rule says nothing.
        is_boxed = self._count_set_off == self._count > 1
        is_set_off = self._is_set_off and self._count > 0 and not is_boxed
        self._count_set_off += self._is_set_off or not self._count
        self._count, self._is_set_off = self._count + 1, False
        self._latest.append(row := found.context)
        # Only a row with more words than its heading can hold a unit beside a number.
        is_wider = row.rstrip()[-1:].isalpha() or (rows and rows.has_text)
        is_wider = is_wider and len(row.split()) > len((self.heading or "").split())
        unit = unit_after(f" {row}".partition(f" {found.text}")[2]) if is_wider else ""
        return found._replace(
            unit=unit,
            is_reprinted=row in self._printed,
            doubt=self._doubt or found.doubt or (unit and doubt_of_unit(found.text, unit)),
            caution=found.caution or self._caution,
            is_set_off=found.is_set_off or is_set_off,
            layout=self._layout[1],
        )

    def _ends_heading(self, line: str) -> bool:
        """Return whether a line ends a heading with names such as "Pt   @Loc 1   @Loc 1"."""
        cells = re.split(r"\s{2,}", line.strip())
        is_words = (
            len(cells) > 1 and not any(map(is_value, cells)) and not re.search("[,;|\t]", line)
        )
        is_row = self.rows and self.rows.has_kinds(line)
        return bool(self.gap) and is_words and not is_row and not re.search(r"\d\.\d", line)


def starts_with_value(row: str) -> bool:
    return any(is_number(style.split(row)[0]) for style in row_styles(row))
