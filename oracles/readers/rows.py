"""The rows of one table: which lines have its shape, and the cell that each gives."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from oracles.readers.cells import (
    COMMENT,
    Style,
    is_merged,
    is_number,
    is_value,
    number_or_none,
    row_styles,
    spans,
)
from oracles.readers.found import Found
from oracles.readers.headings import Place, is_message

_PLAIN = re.compile(r"[ \t]*[+-]?\.?\d[-+.\deE \t]*")
_PLAIN_CSV = re.compile(r" *[+-]?\.?\d[-+.\deE ,;]*")
_TOTAL = re.compile(r"(?i)\b((sub)?totals?|sum|mean|average|avg|overall)\b")
_HAS_VALUE = re.compile(r"(?i)\d|\*\*|nan|inf")


def row_style(line: str) -> Style | None:
    """How to split the line, if it could be a row of some table."""
    if not _HAS_VALUE.search(line) or COMMENT.match(line) or is_message(line):
        return None
    for style in row_styles(line):
        cells = [cell for cell in style.split(line) if cell]
        # Strictly more than half, so that "elapsed 3.2" after a table is no row.
        is_mostly_values = 2 * sum(map(is_value, cells)) > len(cells)
        has_number = any(is_number(cell.strip("()[]").split(" ")[0]) for cell in cells)
        is_padded = bool(style.separator or re.search(r"\S(\s{2,}|\t)\S", line.strip()))
        if (is_mostly_values and re.search(r"(?i)\w", line)) or (has_number and is_padded):
            return style
    return None


@dataclass
class Rows:
    """Follows one table. Its first cells show whether a row after some text still belongs."""

    place: Place
    count: int = 0
    _latest: str = ""  # the last whole row
    _words: list[bool] = field(default_factory=list)  # which of its cells are text
    _counter: list[str] = field(default_factory=list)  # the last first cells

    def plain_cell(self, line: str, number: int) -> Found | None:
        """The quick way for a row of nothing but numbers, as nearly all rows of a long table."""
        place, separator = self.place, self.place.style.separator
        if not self.count or any(self._words) or len(place.positions) > 1:
            return None
        if not (_PLAIN_CSV if separator else _PLAIN).fullmatch(line):
            return None
        cells = line.split(separator or None)
        if len(cells) != place.width:
            return None
        self._note(line, cells[0])
        return Found(cells[place.positions[0]], number, line)

    def is_foreign(self, line: str) -> bool:
        """A label or a remark with numbers in it, where this table has only numbers."""
        cells = self.place.style.split(line)
        if not self.count:
            return False
        was_value = [cell for cell, word in zip(cells, self._words, strict=False) if not word]
        if cells[0].endswith((":", "=")) and not self._counter[-1].endswith((":", "=")):
            return True
        if not self._words[0] and cells[0] and not is_value(cells[0]):
            is_name = bool(self.place.style.separator or re.search(r"\d", cells[0]))
            return not (is_name and len(cells) == self.place.width) or bool(_TOTAL.search(cells[0]))
        return 2 * sum(not cell or is_value(cell) for cell in was_value) < len(was_value)

    def has_kinds(self, line: str) -> bool:
        """Text and values in the very places of the row above."""
        cells = self.place.style.split(line)
        return [bool(cell) and not is_value(cell) for cell in cells] == self._words

    def has_shape(self, line: str) -> bool:
        cells, width = self.place.style.split(line), self.place.width
        extra = [cell for cell in cells[width:] if cell]
        is_remark = not extra or not is_value(extra[0].replace("*", "x"))
        return len(cells) >= width and is_remark and (not extra or not self._is_shifted(cells))

    def goes_on(self, line: str, evenly: bool = False) -> bool | None:
        """Whether the first column still counts up; None if it never did."""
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
        is_labelled = bool(self._words and self._words[0])
        is_total = bool(_TOTAL.search(cells[0])) or (is_labelled and not cells[0])
        self._words = [bool(cell) and not is_value(cell) for cell in cells[: place.width]]
        # One odd label does not change what the first column holds.
        self._words[0] = is_labelled if self.count else self._words[0]
        self._note(line, cells[0])
        return Found(min(texts, default=""), number, line, doubt, 0, is_total)

    def _is_shifted(self, cells: list[str]) -> bool:
        pairs = zip(cells[1:], self._words[1:], strict=False)
        return any(cell and not was_word and not is_value(cell) for cell, was_word in pairs)

    def _note(self, line: str, first: str) -> None:
        self.count, self._latest, self._counter = self.count + 1, line, [*self._counter[-2:], first]

    def _cell_of_odd_row(self, line: str, number: int, cells: list[str]) -> Found:
        """A short row counts only where separators or padding show which cells it lacks."""
        place, position = self.place, self.place.positions[0]
        if self.count and len(cells) < place.width and not self._words[0]:
            if place.style.separator and len(cells) > 1 and position != len(cells) - 1:
                return Found([*cells, *[""] * place.width][position], number, line)
            above = spans(self._latest) if place.style == Style() else []
            ends = {end: line[start:end] for start, end in spans(line)}
            is_padded = "  " in line.strip() and "\t" not in line and position < len(above)
            if is_padded and ends.keys() <= {end for _, end in above}:
                return Found(ends.get(above[position][1], ""), number, line)
        return Found("", number, line, f"it has {len(cells)} cells, and the table {place.width}")
