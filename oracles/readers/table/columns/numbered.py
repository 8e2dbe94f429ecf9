"""The cells of a column that is given by its number."""

from collections.abc import Iterator

from oracles.readers.found import Found
from oracles.readers.table.columns.rows import Rows
from oracles.readers.table.columns.scan import Scan, starts_with_value
from oracles.readers.table.finding.pages import HAS_WORD
from oracles.readers.table.finding.passage import Passage
from oracles.readers.table.finding.sections import is_another_title
from oracles.readers.table.headings import (
    Place,
    is_message,
    is_sentence,
    splittings,
)
from oracles.readers.table.splitting.cells import COMMENT, Style, is_number, row_styles


def numbered_cells(passage: Passage, number: int) -> Iterator[Found]:
    return _without_strays(_Numbered(passage, number - 1).cells())


class _Numbered(Scan):
    """A scan of every run of rows of one shape, or only the first after each match of `after`."""

    def __init__(self, passage: Passage, position: int) -> None:
        super().__init__(passage)
        marks = passage.marks() if passage.start else None
        self._position, self._marks = position, marks
        self._next_mark = next(marks, None) if marks else None
        self._is_open = marks is None
        self._title: list[str] = []
        self._table, self._above = 0, ""  # `_above` is the line over the table's first row.

    def is_passed_over(self, number: int, line: str) -> bool:
        if self._marks is None or number != self._next_mark:
            return not self._is_open
        self._next_mark = next((mark for mark in self._marks if mark > number), None)
        self._is_open, self.rows = True, None
        self.may_begin_anew |= not HAS_WORD.search(line)
        self.begin_section(line)
        self.gap.clear()
        return True

    def take_row(self, number: int, line: str, style: Style) -> Found | None:
        rows, heading = self.rows, self.new_heading(line)
        is_bare_list = bool(style.separator) and not rows
        is_remark = (
            not (rows and rows.has_kinds(line)) and _is_prose(line) and not starts_with_value(line)
        )
        if not heading and ((rows and rows.is_foreign(line)) or (is_remark and not is_bare_list)):
            self.gap.append(line)
            return None
        if rows and not self._belongs(rows, line, heading):
            if self._marks:
                self._is_open = not self.gap
                return rows.cell(line, number) if self._is_open else None
            rows = None
        if not rows:
            self._table += self._marks is None
            counts = {len(names) for names in splittings(heading or "")}
            styles = sorted(row_styles(line), key=lambda s: s.separator not in (heading or ""))
            style = next((s for s in styles if len(s.split(line)) in counts), style)
            rows = Rows(Place(style, len(style.split(line)), (self._position,), True))
            self.rows, self.heading, self._doubt = rows, heading, ""
            self._title = self._titles(heading)
            self._above = self.gap[-1] if self.gap else ""
            above = [text for text in self.gap if "," in text and not is_sentence(text)][-1:]
            if style == Style(",") and not heading and above and splittings(above[0]):
                is_wider = rows.place.width > len(style.split(above[0]))
                self._doubt = "it has more cells than the heading above it" * is_wider
        self.gap.clear()
        return rows.cell(line, number)

    def _belongs(self, rows: Rows, line: str, heading: str | None) -> bool:
        if not self.gap:
            # A short row may be one that was cut off; a lone line of numbers is no table yet.
            is_table = rows.count > 1 or bool(self.heading)
            return rows.has_shape(line) or is_table or rows.lines_up_with(line, self._above)
        if self._marks:  # A title or a comment begins a table that `after` did not ask for.
            return all(is_message(text) or text == self.heading for text in self.gap)
        if heading and self.heading:
            is_retitled = is_another_title(self._title, self._titles(heading))
            return heading.split() == self.heading.split() and not is_retitled
        are_remarks = all(COMMENT.match(text) or is_message(text) for text in self.gap)
        counts_on = rows.goes_on(line, evenly=bool(heading) or not are_remarks)
        return rows.has_shape(line) and (bool(counts_on) or (are_remarks and not heading))

    def _titles(self, heading: str | None) -> list[str]:
        return [text for text in self.gap if text != heading and not is_message(text)]

    def marked(self, found: Found) -> Found:
        # Odd numbers mark the tables that have no heading.
        table = 2 * self._table + (not self.heading and not self._marks)
        return super().marked(found)._replace(table=table)


def _is_prose(line: str) -> bool:
    cells = Style().split(line)
    return 2 * sum(map(is_number, cells)) <= len(cells)


def _without_strays(cells: Iterator[Found]) -> Iterator[Found]:
    """Yield the cells, doubting a lone line of numbers beside a table as a count or a total."""
    held, is_alone, has_seen_table = next(cells, None), True, False
    doubt = "it stands apart from the table; give a heading, or use after or row"
    for found in cells:
        assert held
        is_stray = is_alone and found.table != held.table and held.table % 2 == 1
        yield held._replace(doubt=held.doubt or doubt) if is_stray else held
        has_seen_table |= not is_stray
        held, is_alone = found, found.table != held.table
    if held:
        is_stray = is_alone and has_seen_table and held.table % 2 == 1
        yield held._replace(doubt=held.doubt or doubt) if is_stray else held
