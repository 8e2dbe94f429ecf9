"""The cells of a column that is given by its heading."""

import re
from collections.abc import Iterator
from dataclasses import replace

from oracles.readers.found import Found
from oracles.readers.spellings import components
from oracles.readers.table.columns.rows import Rows, row_style
from oracles.readers.table.columns.scan import Scan, starts_with_value
from oracles.readers.table.finding.pages import HAS_WORD
from oracles.readers.table.finding.passage import Passage
from oracles.readers.table.finding.sections import is_another_title
from oracles.readers.table.headings import (
    Column,
    fits,
    is_message,
    is_sentence,
    place_of,
    share_a_word,
    splittings,
)
from oracles.readers.table.splitting.cells import COMMENT, Style, is_number
from oracles.text import TextFile

_UNSURE = "cannot tell whether it belongs to the table above {!r:.80}; use after, row or regex"


def named_cells(passage: Passage, name: str) -> Iterator[Found]:
    """Yield the cells of the column with the closest spelling of `name` that heads any rows."""
    spellings = [Column(name, case, unit) for case in (False, True) for unit in (False, True)]
    spellings.append(Column(name, in_prose=True))
    options: list[tuple[Column, int | None]] = [(column, None) for column in spellings]
    if indexed := re.fullmatch(r"(.+)\[(\d+)\]", name):
        options += [(replace(column, name=indexed[1]), int(indexed[2])) for column in spellings]
    file, seen, unmatched, rowless = passage.file, list[str](), "", ""
    for column, component in options:
        if seen and not any(column.name.split(" ")[0].casefold() in line for line in _folded(file)):
            continue
        scan, found = _Named(passage, column), None
        for found in scan.cells():
            yield found if component is None else component_of(found, component)
        if found:
            if scan.rowless and scan.rowless.split() == (scan.heading or "").split():
                passage.caution = "the file ends with this table's heading, and no rows under it"
            return
        seen = scan.seen or seen or ["no heading"]
        unmatched, rowless = unmatched or scan.unmatched, rowless or scan.rowless
    if rowless:
        raise ValueError(f"{file.path.name}: the table has no rows under {rowless.strip()!r:.120}")
    if unmatched:
        raise ValueError(
            f"no row of {file.path.name} has a cell for each name in {unmatched.strip()!r:.120}; "
            "give the column's number, or use regex"
        )
    raise ValueError(f"{file.path.name} has no column headed {name!r}; it has {seen!r:.200}")


def _folded(file: TextFile) -> Iterator[str]:
    return (file.block(index).casefold() for index in file.blocks)


def component_of(found: Found, index: int) -> Found:
    parts = components(found.text)
    if index < len(parts):
        return found._replace(text=parts[index])
    return found._replace(doubt=found.doubt or f"{found.text!r:.80} has no component {index}")


class _Named(Scan):
    """A scan of every table whose heading has the name. In other tables, `heading` is None."""

    def __init__(self, passage: Passage, column: Column) -> None:
        super().__init__(passage)
        self._column, self._start = column, passage.start
        self._misfit: Found | None = None  # This is the last row that the heading did not fit.
        self._has_had_rows, self._title = (
            False,
            list[str](),
        )  # `_title` holds the lines that the first table stands under.
        # This records, for each table, whether the name stands alone above it.
        self._is_lone: set[bool] = set()
        self._headings: list[str] = []  # These lines are above the first table.
        self.seen: list[str] = []  # These are the names in the last heading.
        self.unmatched = ""  # This line has the name, but fitted no row.

    @property
    def rowless(self) -> str:
        """This is the heading with the name that ends the passage without any rows, or empty."""
        lines = [line for line in self.gap if not is_message(line) and not is_sentence(line)]
        named = [i for i, line in enumerate(lines) if self._column.is_in(line)]
        has_rows = named and any(row_style(line) for line in lines[named[-1] :])
        return lines[named[-1]] if named and not has_rows else ""

    def is_passed_over(self, number: int, line: str) -> bool:
        if number == self._start:
            self.gap.append(line)  # `after` may well match the heading.
            self.begin_section(line)
        return number <= self._start or not (self.heading or self.gap or HAS_WORD.search(line))

    def expected_style(self, line: str) -> Style | None:
        is_first = self.gap and any(map(is_number, line.split())) and not COMMENT.match(line)
        if is_first and self._column.is_in(self.gap[-1]) and self.new_heading(line) == self.gap[-1]:
            return None if is_message(line) or self._is_title(line) else Style()
        return super().expected_style(line)

    def _is_title(self, line: str) -> bool:
        """Return whether a line is a title, such as "Load case 2" under an empty table.

        A title is a phrase with single spaces, whereas the names in a heading stand apart.
        """
        shapes = [re.sub(r"\d+", "0", text).split() for text in (line, *self.gap)]
        is_phrase = not re.search(r"\s\s|[\t,;|]|\d\.\d", line.strip())
        is_apart = bool(re.search(r"\s\s|\t", self.gap[-1].strip()))
        is_text = not is_number(line.split()[0])
        return is_phrase and is_text and (is_apart or shapes[0] in shapes[1:])

    def take_row(self, number: int, line: str, style: Style) -> Found | None:
        if self.gap and not self._cross_gap(line):
            self.gap.append(line)
            return None
        self.gap.clear()
        if self.heading is None:
            return None
        if not self.rows:
            try:
                self.rows = Rows(place_of(self._column, self.heading, line))
            except ValueError as error:
                self._misfit = Found("", number, line, str(error))
                return self._misfit
            # The line is a footer that happens to fit.
            if self._misfit and not starts_with_value(line):
                self.rows = None
                return self._misfit
        if self.rows.is_foreign(line):
            self.gap.append(line)
            return None
        return self.rows.cell(line, number)

    def _cross_gap(self, row: str) -> bool:
        """Work out which table a row after a gap belongs to.

        Return False if the row is only text.
        """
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
                self.heading = None
            return True
        ours = next((line for line in reversed(headings) if fits(line, row)), headings[-1])
        below = gap[len(gap) - gap[::-1].index(ours) :]
        is_ours = fits(ours, row)
        if not (is_ours or nearest or starts_with_value(row) or self._can_place(ours, row)):
            self.unmatched = ours
            return False
        if nearest in below and nearest and not (is_ours and _is_second_line(ours, nearest, below)):
            if is_ours or len(below) > 1 or not self._can_place(ours, row):
                self.heading, self.rows = None, None
                return True
        elif self.rows and not is_ours and not self._can_place(ours, row) and COMMENT.match(ours):
            self._go_on(row, nearest)  # The line is a comment that mentions the name.
            return True
        self._note_another_table(ours, row)
        self.heading, self.rows, self._doubt, self._misfit = ours, None, "", None
        self._is_lone.add(not is_ours and self._column.is_called(ours.strip()))
        if len(self._is_lone) > 1:
            self._doubt = "its name heads a column and is a table's title too; choose with after"
        return True

    def _note_another_table(self, heading: str, row: str) -> None:
        """Note a further table, since a user may think that `after` also says where to end."""
        gap = list(self.gap)
        self._headings = self._headings or gap
        # A line above the heading may fit the row by chance, unless the first table had it too.
        above = set(gap[: gap.index(heading)]) - set(self._headings)
        titles = [
            t
            for t in gap
            if t != heading and not is_message(t) and (t in above or not fits(t, row))
        ]
        is_next_page = self.rows and (self.rows.goes_on(row) or not titles)
        is_section = self._start or is_another_title(self._title, titles)
        self._title = self._title if self._has_had_rows else titles
        if is_section and self._has_had_rows and not (is_next_page or self.passage.has_end):
            title = f" under {titles[0].strip()!r:.80}" if titles else ""
            self._caution = self._caution or (
                f"it is from a later table{title}; say which one with after and until"
            )
        self._has_had_rows = True

    def _can_place(self, heading: str, row: str) -> bool:
        try:
            return bool(place_of(self._column, heading, row))
        except ValueError:
            return False

    def _go_on(self, row: str, heading: str | None) -> None:
        """Decide whether the table goes on after text that does not have the column's name."""
        assert self.rows and self.heading
        rows, text = self.rows, [line for line in self.gap if not is_message(line)]
        counts_on = rows.goes_on(row) if rows.has_shape(row) else False
        are_remarks = all(COMMENT.match(line) for line in text)
        if heading and (share_a_word(heading, self.heading) or not counts_on):
            is_remark = are_remarks and not COMMENT.match(self.heading) and rows.has_shape(row)
            if not is_remark or share_a_word(heading, self.heading):
                self.heading, self.rows = None, None
                return
        elif heading and not are_remarks and not rows.goes_on(row, evenly=True):
            self.heading, self.rows = None, None
            return
        if text and not (rows.has_shape(row) or are_remarks or rows.goes_on(row, evenly=True)):
            self.heading, self.rows = None, None
        elif heading or (text and not counts_on and not (are_remarks and counts_on is None)):
            if not (are_remarks and rows.goes_on(row, evenly=True)):
                self._doubt = self._doubt or _UNSURE.format((heading or text[-1]).strip())
        elif any(share_a_word(line, self.heading) and _is_bare(line) for line in text):
            self._doubt = self._doubt or _UNSURE.format(text[-1].strip())


def _is_bare(line: str) -> bool:
    """Return whether a line has only words, and so could be a heading that misfits its rows."""
    return bool(splittings(line)) and not is_sentence(line)


def _is_second_line(heading: str, line: str, below: list[str]) -> bool:
    """Return whether a line continues the heading, with units or the rest of the names."""
    between = below[: below.index(line)]
    is_next = len(between) < 3 and not any(map(is_number, re.split(r"[\s,;|]", " ".join(between))))
    return is_next and not share_a_word(heading, line)
