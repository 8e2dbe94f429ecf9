"""Finds the tables in a file, and gives the cells of one column.

A table is a heading and the rows that have its shape. Lines between rows wait in a `gap` until the
next row shows what they were: a new heading, or only a remark.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from oracles.readers.cells import COMMENT, Style, components, is_number, row_styles
from oracles.readers.found import Found
from oracles.readers.headings import (
    Column,
    Place,
    fits,
    is_message,
    is_sentence,
    place_of,
    share_a_word,
    splittings,
)
from oracles.readers.patterns import hits
from oracles.readers.rows import Rows, row_style
from oracles.text import TextFile

MAX_GAP = 200
_UNSURE = "cannot tell whether it belongs to the table above {!r:.80}; use after, row or regex"


def column_cells(file: TextFile, column: str | int, after: str | None) -> Iterator[Found]:
    marks = (
        (hit.line_at(max(hit.match.end() - 1, 0)) for hit in hits(file, after)) if after else None
    )
    if isinstance(column, int):
        return _without_strays(_Numbered(column - 1, marks).cells(enumerate(file.lines(), 1)))
    return _named(file, column, next(marks) if marks else 0)


def _named(file: TextFile, name: str, start: int) -> Iterator[Found]:
    """The closest spelling that heads any rows is the column."""
    spellings = [Column(name, case, unit) for unit in (False, True) for case in (False, True)]
    spellings.append(Column(name, in_prose=True))
    options: list[tuple[Column, int | None]] = [(column, None) for column in spellings]
    if indexed := re.fullmatch(r"(.+)\[(\d+)\]", name):
        options += [(replace(column, name=indexed[1]), int(indexed[2])) for column in spellings]
    seen, unmatched = list[str](), ""
    for column, component in options:
        if seen and not any(column.name.split(" ")[0].casefold() in line for line in _folded(file)):
            continue
        scan, found = _Named(column, start), None
        for found in scan.cells(enumerate(file.lines(), 1)):
            yield found if component is None else _component(found, component)
        if found:
            return
        seen = scan.seen or seen or ["no heading"]
        unmatched = unmatched or scan.unmatched
    if unmatched:
        raise ValueError(
            f"no row of {file.path.name} has a cell for each name in {unmatched.strip()!r:.120}; "
            "give the column's number, or use regex"
        )
    raise ValueError(f"{file.path.name} has no column headed {name!r}; it has {seen!r:.200}")


def _folded(file: TextFile) -> Iterator[str]:
    return (file.block(index).casefold() for index in file.blocks)


def _component(found: Found, index: int) -> Found:
    parts = components(found.text)
    if index < len(parts):
        return found._replace(text=parts[index])
    return found._replace(doubt=found.doubt or f"{found.text!r:.80} has no component {index}")


class _Scan:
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


class _Named(_Scan):
    """Every table whose heading has the name."""

    def __init__(self, column: Column, start: int) -> None:
        super().__init__()
        self._column, self._start = column, start
        self._heading: str | None = None  # of the table that the rows now belong to, if it is ours
        self._misfit: Found | None = None  # the last row that the heading did not fit
        self.seen: list[str] = []  # the names in the last heading
        self.unmatched = ""  # a line with the name, which fitted no row

    def is_passed_over(self, number: int, line: str) -> bool:
        if number == self._start:
            self.gap.append(line)  # `after` may well match the heading
        return number <= self._start or not (
            self._heading or self.gap or re.search(r"[^\W\deE]", line)
        )

    def expected_style(self, line: str) -> Style | None:
        is_first = self.gap and any(map(is_number, line.split())) and not COMMENT.match(line)
        if is_first and self._column.is_in(self.gap[-1]) and self.new_heading(line) == self.gap[-1]:
            return None if is_message(line) else Style()
        return super().expected_style(line)

    def take_row(self, number: int, line: str, style: Style) -> Found | None:
        if self.gap and not self._cross_gap(line):
            self.gap.append(line)
            return None
        self.gap.clear()
        if self._heading is None:
            return None
        if not self.rows:
            try:
                self.rows = Rows(place_of(self._column, self._heading, line))
            except ValueError as error:
                self._misfit = Found("", number, line, str(error))
                return self._misfit
            if self._misfit and not _starts_with_value(line):  # a footer that happens to fit
                self.rows = None
                return self._misfit
        if self.rows.is_foreign(line):
            self.gap.append(line)
            return None
        return self.rows.cell(line, number)

    def _cross_gap(self, row: str) -> bool:
        """Works out whose row this is. False if it is itself only part of the text."""
        nearest, gap = self.new_heading(row), list(self.gap)
        if nearest:
            self.seen = max(splittings(nearest), key=len)
        named = [line for line in gap if self._column.is_in(line)]
        headings = [line for line in named if not is_sentence(line)]
        if self._column.in_prose and not nearest and not headings:
            headings = [line for line in named if fits(line, row)]
        if not headings:
            if self.rows and not nearest and self.rows.is_foreign(row):
                return False
            if self.rows:
                self._go_on(row, nearest)
            elif nearest:
                self._heading = None
            return True
        ours = next((line for line in reversed(headings) if fits(line, row)), headings[-1])
        below = gap[len(gap) - gap[::-1].index(ours) :]
        is_ours = fits(ours, row)
        if not (is_ours or nearest or _starts_with_value(row) or self._can_place(ours, row)):
            self.unmatched = ours
            return False
        if nearest in below and nearest and not (is_ours and _is_second_line(ours, nearest, below)):
            if is_ours or len(below) > 1 or not self._can_place(ours, row):
                self._heading, self.rows = None, None
                return True
        elif self.rows and not is_ours and not self._can_place(ours, row) and COMMENT.match(ours):
            self._go_on(row, nearest)  # a comment that mentions the name
            return True
        self._heading, self.rows, self._doubt, self._misfit = ours, None, "", None
        return True

    def _can_place(self, heading: str, row: str) -> bool:
        try:
            return bool(place_of(self._column, heading, row))
        except ValueError:
            return False

    def _go_on(self, row: str, heading: str | None) -> None:
        """Text without our name has come between the rows."""
        assert self.rows and self._heading
        rows, text = self.rows, [line for line in self.gap if not is_message(line)]
        counts_on = rows.goes_on(row) if rows.has_shape(row) else False
        are_remarks = all(COMMENT.match(line) for line in text)
        if heading and (share_a_word(heading, self._heading) or not counts_on):
            is_remark = are_remarks and not COMMENT.match(self._heading) and rows.has_shape(row)
            if not is_remark or share_a_word(heading, self._heading):
                self._heading, self.rows = None, None
                return
        elif heading and not are_remarks and not rows.goes_on(row, evenly=True):
            self._heading, self.rows = None, None
            return
        if text and not (rows.has_shape(row) or are_remarks or rows.goes_on(row, evenly=True)):
            self._heading, self.rows = None, None
        elif heading or (text and not counts_on and not (are_remarks and counts_on is None)):
            if not (are_remarks and rows.goes_on(row, evenly=True)):
                self._doubt = self._doubt or _UNSURE.format((heading or text[-1]).strip())
        elif any(share_a_word(line, self._heading) and _is_bare(line) for line in text):
            self._doubt = self._doubt or _UNSURE.format(text[-1].strip())


def _starts_with_value(row: str) -> bool:
    return any(is_number(style.split(row)[0]) for style in row_styles(row))


def _is_bare(line: str) -> bool:
    """Words alone, which could be a heading that does not fit its rows."""
    return bool(splittings(line)) and not is_sentence(line)


def _is_second_line(heading: str, line: str, below: list[str]) -> bool:
    """Units, or the rest of the names."""
    between = below[: below.index(line)]
    is_next = len(between) < 3 and not any(map(is_number, re.split(r"[\s,;|]", " ".join(between))))
    return is_next and not share_a_word(heading, line)


class _Numbered(_Scan):
    """Every run of rows of one shape; with marks, only the first such run after each."""

    def __init__(self, position: int, marks: Iterator[int] | None) -> None:
        super().__init__()
        self._position, self._marks = position, marks
        self._next_mark = next(marks, None) if marks else None
        self._is_open = marks is None
        self._heading: str | None = None
        self._table = 0

    def is_passed_over(self, number: int, line: str) -> bool:
        if self._marks is None or number != self._next_mark:
            return not self._is_open
        self._next_mark = next((mark for mark in self._marks if mark > number), None)
        self._is_open, self.rows = True, None
        self.gap.clear()
        return True

    def take_row(self, number: int, line: str, style: Style) -> Found | None:
        rows, heading = self.rows, self.new_heading(line)
        is_bare_list = bool(style.separator) and not rows
        is_remark = (
            not (rows and rows.has_kinds(line)) and _is_prose(line) and not _starts_with_value(line)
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
            rows = Rows(Place(style, len(style.split(line)), (self._position,)))
            self.rows, self._heading, self._doubt = rows, heading, ""
            above = [text for text in self.gap if "," in text and not is_sentence(text)][-1:]
            if style == Style(",") and not heading and above and splittings(above[0]):
                is_wider = rows.place.width > len(style.split(above[0]))
                self._doubt = "it has more cells than the heading above it" * is_wider
        self.gap.clear()
        return rows.cell(line, number)

    def _belongs(self, rows: Rows, line: str, heading: str | None) -> bool:
        if not self.gap:
            # A short row may be one that was cut off; a lone line of numbers is no table yet.
            return rows.has_shape(line) or (rows.count > 1 or bool(self._heading))
        if self._marks:  # a title or a comment begins what `after` did not ask for
            return all(is_message(text) or text == self._heading for text in self.gap)
        if heading and self._heading:
            return heading.split() == self._heading.split()
        are_remarks = all(COMMENT.match(text) or is_message(text) for text in self.gap)
        counts_on = rows.goes_on(line, evenly=bool(heading) or not are_remarks)
        return rows.has_shape(line) and (bool(counts_on) or (are_remarks and not heading))

    def marked(self, found: Found) -> Found:
        # Odd numbers mark the tables that have no heading.
        table = 2 * self._table + (not self._heading and not self._marks)
        return super().marked(found)._replace(table=table)


def _is_prose(line: str) -> bool:
    cells = Style().split(line)
    return 2 * sum(map(is_number, cells)) <= len(cells)


def _without_strays(cells: Iterator[Found]) -> Iterator[Found]:
    """A lone line of numbers before a table, or after one, may be a count or a total."""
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
