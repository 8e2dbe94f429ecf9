"""The rows of one table: which lines have its shape, and the cell that each gives."""

import re
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import pairwise

from oracles.numerals import last_digit
from oracles.readers.found import Found
from oracles.readers.spellings import number_or_none
from oracles.readers.table.headings import Place, is_message, is_sentence
from oracles.readers.table.splitting.alignment import (
    column_of,
    has_moved,
    is_padded,
    overlap,
    placed,
)
from oracles.readers.table.splitting.cells import (
    COMMENT,
    Span,
    Style,
    is_merged,
    is_number,
    is_value,
    row_styles,
    spans,
)

_PLAIN = re.compile(r"[ \t]*[+-]?\.?\d[-+.\deE \t]*")
_PLAIN_CSV = re.compile(r" *[+-]?\.?\d[-+.\deE ,;]*")
_TOTAL = re.compile(r"(?i)\b((sub)?totals?|sum|mean|average|avg|overall)\b")
_DIRECTIVE = re.compile(r"\s*(\$\s*[A-Za-z]|[*;] +[A-Za-z][^;]*$)|0 {4,}[A-Z]{4,} \d+\s*$")
_HAS_VALUE = re.compile(r"(?i)\d|\*\*|nan|inf")


def row_style(line: str) -> Style | None:
    """Return how to split the line, if it could be a row of some table."""
    if not _HAS_VALUE.search(line) or COMMENT.match(line) or is_message(line):
        return None
    if _DIRECTIVE.match(line):
        return None
    for style in row_styles(line):
        cells = [cell for cell in style.split(line) if cell]
        # Strictly more than half of the cells must be values, so that "elapsed 3.2" is no row.
        is_mostly_values = 2 * sum(map(is_value, cells)) > len(cells)
        has_number = any(is_number(cell.strip("()[]").split(" ")[0]) for cell in cells)
        has_gaps = bool(style.separator or re.search(r"\S(\s{2,}|\t)\S", line.strip()))
        if (is_mostly_values and re.search(r"(?i)\w", line)) or (has_number and has_gaps):
            return style
    return None


def _is_label(cell: str) -> bool:
    """Return whether a cell is a name that begins with a digit, as 2nd_stage or "10 mm bolt" is."""
    return bool(re.match(r"\d.*[^\W\d]{4}|\d[^,]*, .*[^\W\d]", cell))


@dataclass
class Rows:
    """Follows one table. Its first cells show whether a row after some text still belongs."""

    place: Place
    count: int = 0
    _latest: str = ""  # This is the last whole row.
    # This marks the cells of the last whole row that are text.
    _words: list[bool] = field(default_factory=list)
    # These are the first cells of the last rows.
    _counter: deque[str] = field(default_factory=lambda: deque(maxlen=3))
    _is_numeric: bool = False  # The last whole row had no text, and one column has the name.
    # The wanted cell has this span, for as long as the rows have fixed widths.
    _span: Span | None = None
    # Each column is summed, in a table whose rows have labels.
    _sums: dict[int, float] = field(default_factory=dict)
    _had_words: set[int] = field(default_factory=set)  # These columns may hold text.

    @property
    def has_text(self) -> bool:
        return bool(self._had_words)

    def plain_text(self, line: str) -> str | None:
        """Return the cell of a row that holds only numbers, as most rows of a long table do."""
        place = self.place
        separator, position = place.style.separator, place.positions[0]
        if not self._is_numeric or not (_PLAIN_CSV if separator else _PLAIN).fullmatch(line):
            return None
        cells = line.split(separator or None)
        if len(cells) != place.width or position >= place.width:
            return None
        text, span = cells[position], self._span
        if span and not (line.endswith(text, 0, span[1]) or line.startswith(text, span[0])):
            return None
        self.count, self._latest = self.count + 1, line
        self._counter.append(cells[0])
        return text

    def short_cell(self, line: str, number: int) -> Found | None:
        """Return the cell of a row with text and blank cells, if alignment places every cell."""
        cells = self.place.style.split(line)
        if not self._had_words or len(cells) >= self.place.width or not self._may_be_row(line):
            return None
        found = placed(line, self._latest) if self.place.style == Style() else None
        if not found or any(not is_value(c) and i not in self._had_words for i, c in found.items()):
            return None
        text = found.get(self.place.positions[0], "")
        return Found(
            text,
            number,
            line,
            is_total=bool(_TOTAL.search(cells[0])) or self._adds_up(found),
            is_set_off=0 not in found,
            is_labelled=self._words[0] and 0 in found,
            is_blank=not text,
        )

    def aligned_cell(self, line: str, number: int) -> Found | None:
        """Return the cell of a line that looks like a remark but has all of a row's values."""
        place, position = self.place, self.place.positions[0]
        if not self.count or place.width < 3 or not 0 < position < place.width:
            return None
        cells, mark = place.style.split(line), place.style.separator
        values = cells[1 - place.width :]
        if len(cells) < place.width or any(self._words[1:]) or not all(map(is_number, values)):
            return None
        if mark:  # A label may begin like a comment, as the bolt #10 does.
            is_row = self._words[0] and len(cells) == place.width
            is_row = is_row and bool(re.match(r"#\d", cells[0]))
        else:
            pairs = zip(*(spans(t)[1 - place.width :] for t in (line, self._latest)), strict=False)
            label = line[: spans(line)[1 - place.width][0]] if place.style == Style() else ""
            words = cells[: 1 - place.width]
            is_text = self._words[0] and len(words) > 1 and not any(map(is_number, words))
            is_remark = (is_text or is_message(line)) and label.endswith("  ")
            is_remark = is_remark and not COMMENT.match(line)
            is_row = is_remark and all(column_of(cell, [above]) == 0 for cell, above in pairs)
        if not is_row or len(place.positions) > 1:
            return None
        is_total = bool(_TOTAL.search(line))
        if not self._words[0] and is_total:
            return None
        doubt = "" if self._words[0] else "a message has taken the place of its first cell"
        self.count += 1
        return Found(values[position - 1], number, line, doubt, 0, is_total, is_labelled=True)

    def may_hide_a_row(self, line: str) -> bool:
        """Return whether a message ends like a row, as when two streams have written at once."""
        tail = self.place.style.split(line)[1 - self.place.width :]
        has_tail = len(tail) > 1 and all(is_number(cell) and "." in cell for cell in tail)
        return is_message(line) and has_tail

    def lines_up_with(self, line: str, heading: str) -> bool:
        """Return whether a line aligns with a first row that is shorter than its heading."""
        is_short = self.place.positions[0] < self.place.width < len(heading.split())
        return is_short and bool(placed(line, self._latest) or placed(self._latest, line))

    def could_be_short(self, line: str) -> bool:
        """Return whether a line begins with text as the rows do, and then has too few values."""
        kinds = [not is_value(cell) for cell in self.place.style.split(line)]
        is_start = self.count and self._words[0] and kinds == self._words[: len(kinds)]
        return bool(is_start) and self._may_be_row(line) and not _TOTAL.search(line)

    def _may_be_row(self, line: str) -> bool:
        cells = self.place.style.split(line)
        is_remark = COMMENT.match(line) or is_message(line) or re.search(r"[:=](\s|$)", line)
        return any(map(is_number, cells)) and not is_remark

    def is_foreign(self, line: str) -> bool:
        """Return whether a line is a label or a remark with numbers, in a table of only numbers."""
        cells = self.place.style.split(line)
        if not self.count:
            return False
        was_value = [cell for cell, word in zip(cells, self._words, strict=False) if not word]
        if cells[0].endswith((":", "=")) and not self._counter[-1].endswith((":", "=")):
            return True
        if not self._words[0] and cells[0] and not is_value(cells[0]):
            is_name = bool(self.place.style.separator or re.search(r"\d", cells[0]))
            is_footer = _TOTAL.search(cells[0]) or self._is_written_otherwise(line, cells)
            return not (is_name and len(cells) == self.place.width) or bool(is_footer)
        return 2 * sum(not cell or is_value(cell) for cell in was_value) < len(was_value)

    def _is_written_otherwise(self, line: str, cells: list[str]) -> bool:
        """Return whether a line with a label in a numeric column is formatted unlike the rows.

        The label may be an id, unless the rest of its line differs too.
        """
        mark, above = self.place.style.separator, self.place.style.split(self._latest)
        is_spaced = bool(mark) and (f"{mark} " in line) != (f"{mark} " in self._latest)
        are_counts = all(map(str.isdigit, cells[1:])) and not any(map(str.isdigit, above[1:]))
        is_name = re.search(r"\d", cells[0]) and " " not in cells[0]
        is_phrase = is_sentence(cells[0]) or len(cells[0].split()) > 2
        return not is_name and (is_spaced or are_counts or is_phrase or "." in self._counter[-1])

    def has_kinds(self, line: str) -> bool:
        """Return whether a line has text and values in the same places as the row above."""
        cells = self.place.style.split(line)
        return [bool(cell) and not is_value(cell) for cell in cells] == self._words

    def has_shape(self, line: str) -> bool:
        cells, width = self.place.style.split(line), self.place.width
        extra = [cell for cell in cells[width:] if cell]
        is_remark = not extra or not is_value(extra[0].replace("*", "x"))
        return len(cells) >= width and is_remark and (not extra or not self._is_shifted(cells))

    def goes_on(self, line: str, evenly: bool = False) -> bool | None:
        """Return whether the first column still counts up, or None if it never did."""
        counter = [*self._counter, self.place.style.split(line)[0]]
        values = [value for cell in counter if (value := number_or_none(cell)) is not None]
        steps = [after - before for before, after in pairwise(values)]
        if len(values) < len(counter) or len(steps) < 1 + evenly or min(steps[:-1], default=1) <= 0:
            return None
        return abs(steps[-1] - steps[-2]) <= 1e-6 * steps[-2] if evenly else steps[-1] > 0

    def cell(self, line: str, number: int) -> Found:
        place, cells = self.place, self.place.style.split(line)
        if not self.has_shape(line):
            return self._cell_of_odd_row(line, number, cells)
        texts = {cells[position] for position in place.positions if position < len(cells)}
        doubt = ""
        if not texts:
            doubt = f"the row has only {len(cells)} cells"
        elif len(texts) > 1:
            doubt = "several columns have that name; give the number of one"
        elif not place.style.separator and any(map(is_merged, cells[: place.positions[0]])):
            doubt = "two of its numbers have run together"
        elif self._is_shifted(cells) and not self.goes_on(line, evenly=True):
            doubt = "it has words where the rows above have numbers"
        elif self._span and has_moved(line, self._latest, place.positions[0]):
            return Found("", number, line, "its cells do not stand under those of the row above")
        is_labelled, caution = bool(self._words and self._words[0]), ""
        is_total = bool(_TOTAL.search(cells[0])) or (is_labelled and not cells[0])
        self._words = [bool(cell) and not is_value(cell) for cell in cells[: place.width]]
        if self.count and self._words[0] and not is_labelled and not re.search(r"\d", cells[0]):
            caution = f"its row begins with {cells[0]!r:.40}, where the others have a number"
        # One odd label does not change what the first column holds.
        self._words[0] = is_labelled if self.count else self._words[0] or _is_label(cells[0])
        self._had_words |= {index for index, is_word in enumerate(self._words) if is_word}
        is_total |= self._words[0] and self._adds_up(dict(enumerate(cells)))
        self._follow_span(line)
        self.count, self._latest = self.count + 1, line
        self._counter.append(cells[0])
        self._is_numeric = not any(self._words) and len(place.positions) == 1
        text = min(texts, default="")
        return Found(text, number, line, doubt, 0, is_total, False, is_labelled, caution=caution)

    def _adds_up(self, cells: dict[int, str]) -> bool:
        """Add a row to the column sums, and return whether the row looks like a total.

        Two of its cells, each with at least three digits, must equal the sums of their columns.
        """
        matches = 0
        for index, cell in cells.items():
            if (value := number_or_none(cell)) is not None:
                above = self._sums.get(index, 0.0)
                is_telling = len(re.sub(r"\D", "", cell.lower().partition("e")[0]).lstrip("0")) > 2
                slack = min((self.count + 1) * last_digit(cell) / 2, abs(value) / 200)
                matches += is_telling and self.count > 1 and abs(value - above) <= slack
                self._sums[index] = above + value
        return matches > 1

    def _follow_span(self, line: str) -> None:
        """Track the wanted cell's span, until a row shows that the widths are not fixed."""
        if self.count and not self._span:
            return
        cells, position = spans(line), self.place.positions[0]
        sought = cells[position] if position < len(cells) and self.place.style == Style() else None
        if not self.count:
            self._span = sought if "  " in line and "\t" not in line else None
        elif self._span and not (sought and overlap(sought, self._span) and is_padded(line)):
            self._span = None

    def _is_shifted(self, cells: list[str]) -> bool:
        pairs = zip(cells[1:], self._words[1:], strict=False)
        return any(cell and not was_word and not is_value(cell) for cell, was_word in pairs)

    def _cell_of_odd_row(self, line: str, number: int, cells: list[str]) -> Found:
        """Return the cell of a row whose width differs from the table's.

        A short row counts only where separators or padding show which cells it lacks.
        """
        place, position = self.place, self.place.positions[0]
        if self.count and len(cells) < place.width and not self._words[0]:
            if place.style.separator and len(cells) > 1 and position != len(cells) - 1:
                return Found([*cells, *[""] * place.width][position], number, line)
            above = spans(self._latest) if place.style == Style() else []
            ends = {end: line[start:end] for start, end in spans(line)}
            has_gaps = "  " in line.strip() and "\t" not in line and position < len(above)
            if has_gaps and ends.keys() <= {end for _, end in above}:
                text = ends.get(above[position][1], "")
                return Found(text, number, line, is_set_off=above[0][1] not in ends)
            if above and (found := placed(line, self._latest)):
                return Found(found.get(position, ""), number, line, is_set_off=0 not in found)
        is_wider = self.count and len(cells) > place.width and place.style == Style()
        earlier = list(placed(self._latest, line) or ()) if is_wider else []
        # The rows above are the short rows, and this row is whole.
        if position < len(earlier) == place.width:
            moved = position if place.is_counted else earlier[position]
            self.place = replace(place, width=len(cells), positions=(moved,))
            self._words, self._span, self._latest = (
                [not is_value(c) for c in cells],
                spans(line)[moved],
                line,
            )
            self._had_words, self._sums = {earlier[i] for i in self._had_words}, {}
            return self.cell(line, number)._replace(shifts_earlier=moved != earlier[position])
        return Found("", number, line, f"it has {len(cells)} cells, and the table {place.width}")
