"""The one reader of people's tables: cases, earlier results, filled-in sheets and curves.

A caller says only what its heading looks like. Title rows, separators, worksheets, comments, a row
of units, footers and decimal marks are dealt with here, so every kind of table may have them.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from oracles.readers.table.splitting.cells import are_units
from orchestrator.campaign.schema import limits
from orchestrator.errors import InputError
from orchestrator.inputs.cells import (
    cell_text,
    decimal_mark,
    is_blank,
    looks_numeric,
    places_of,
    unit_of,
)
from orchestrator.inputs.grids import HEADER_SEARCH_ROWS, Grid, Row, read_grids, too_large

LONGEST_HEADING = 500  # A longer cell, such as a whole curve, is slow to compare with a name.


class Heading(NamedTuple):
    start: int  # This is the index of the first row under the heading.
    cells: Sequence[Any]
    places: dict[str, int]  # These are the columns that the caller wants, by its names for them.


class NoHeading(Exception):
    """One reading of a file lacks the wanted heading. Only the `nearest` miss is reported."""

    def __init__(self, message: str, nearest: tuple[int, int] = (0, 0)) -> None:
        super().__init__(message)
        self.nearest = nearest  # This counts the wanted names in the best row, and its cells.


@dataclass(frozen=True)
class Table:
    path: Path
    heading: list[str]
    units: list[str]  # Each column has its unit from its heading or the row below, or else "".
    places: dict[str, int]
    rows: list[Row]  # Every row has a cell under each heading.
    separator: str

    def named(self, cells: Sequence[Any]) -> dict[str, Any]:
        return {name: cells[place] for name, place in self.places.items()}

    def others(self, cells: Sequence[Any]) -> dict[str, Any]:
        """Return a row's cells in the columns that the caller did not ask for."""
        taken = self.places.values()
        return {n: cells[i] for i, n in enumerate(self.heading) if n and i not in taken}

    def require_units(self, stated: Mapping[str, str]) -> None:
        for name, place in self.places.items():
            theirs = "" if unit_of(name) else self.units[place]
            if theirs and stated.get(name, theirs) != theirs:
                ours = f"in {stated[name]} in the campaign"
                raise InputError(f"{self.path}: {name} is in {theirs}, but {ours}")

    def decimal(self, numeric: Iterable[str], key: str = "initial.decimal") -> str:
        """Return the decimal mark that these columns prove. The user can settle it with `key`."""
        places = [self.places[name] for name in numeric if name in self.places]
        cells = ((line, cells[place]) for line, cells in self.rows for place in places)
        try:
            return decimal_mark(cells, None if self.separator == ";" else ".", key)
        except ValueError as error:
            raise InputError(f"{self.path}: {error}") from None


def read_table(
    path: Path,
    find_heading: Callable[[list[Row]], Heading],
    sheet: str | None = None,
    sheet_key: str = "",
    max_rows: int = limits.TABLE_ROWS,
    frame: Iterable[Sequence[Any]] | None = None,
) -> Table:
    """Read the worksheet, or split the text at the separator, that gives the wanted heading.

    `find_heading` is shown the first rows of each reading, and raises NoHeading if they have none.
    The user can choose a worksheet with `sheet_key`. A `frame` has rows in place of the file's.
    """
    grids = read_grids(path, max_rows) if frame is None else [Grid(enumerate(frame, 1))]
    found: list[tuple[Grid, Heading, Iterable[Row]]] = []
    misses, faults = list[NoHeading](), list[InputError]()
    for grid in (grid for grid in grids if sheet in (None, grid.sheet)):
        try:
            top = list(islice(grid.rows, HEADER_SEARCH_ROWS))
        except InputError as fault:  # Quotes that fit one separator need not fit another.
            faults += [fault] * (grid.separator != " ")
            continue
        try:
            heading = find_heading(top)
        except NoHeading as miss:
            misses.append(miss)
            continue
        found.append((grid, heading, chain(top[heading.start :], grid.rows)))
        if grid.separator:
            break
    if len(found) > 1:
        remedy = f"name one with {sheet_key}" if sheet_key else "keep one"
        sheets = ", ".join(grid.sheet for grid, _, _ in found)
        raise InputError(f"{path}: the sheets {sheets} all fit; {remedy}")
    if not found:
        nearest = max(misses, key=lambda miss: miss.nearest, default=None)
        if faults and not (nearest and nearest.nearest[0]):
            raise faults[0]
        raise InputError(f"{path}: {nearest or f'has no sheet {sheet}'}")
    grid, heading, rows = found[0]
    if len(body := list(rows)) > max_rows:
        raise too_large(path, max_rows)
    return _tidied(path, heading, body, grid.separator)


def heading_with(
    path: Path,
    top: list[Row],
    names: Collection[str],
    lacks: Callable[[Collection[str]], str],
    remedy: str,
) -> Heading:
    """Return the first row that has enough of the names. `lacks` says what a row still needs."""
    nearest: tuple[dict[str, list[int]], Sequence[Any]] = {}, ()
    for start, (line, cells) in enumerate(top, 1):
        is_words = any(re.search(r"[^\W\deE]|^[eE]", cell_text(cell)) for cell in cells)
        short = [cell[:LONGEST_HEADING] if isinstance(cell, str) else cell for cell in cells]
        matches = {n: at for n in names if is_words and (at := places_of(n, short, names))}
        if not lacks(matches):
            for name in (name for name, at in matches.items() if len(at) > 1):
                raise InputError(f"{path}:{line}: two columns could be {name}; rename one")
            return Heading(start, cells, {name: at[0] for name, at in matches.items()})
        if is_words:
            nearest = max(nearest, (matches, cells), key=lambda own: (len(own[0]), filled(own[1])))
    seen = ", ".join(filter(None, map(cell_text, nearest[1][:30])))
    message = f"no column for {lacks(nearest[0])}" + f" (found {seen})" * bool(seen)
    raise NoHeading(f"{message}; {remedy}", (len(nearest[0]), filled(nearest[1])))


def filled(cells: Sequence[Any]) -> int:
    return sum(bool(cell_text(cell)) for cell in cells)


def is_comment(cells: Sequence[Any], width: int = 0) -> bool:
    """Return whether a row is a comment.

    Where rows have labels, a full row of this `width` is no comment, even if it is labelled #2. Nor
    is a row that begins with #N/A, which a spreadsheet writes for a gap.
    """
    first = cells[0].lstrip() if isinstance(cells[0], str) else ""
    if not first.startswith(("#", "%", "!", "//", "```")):
        return False
    return filled(cells) != width and not (first.isupper() and _has_numbers(cells[1:]))


def _tidied(path: Path, heading: Heading, rows: list[Row], separator: str) -> Table:
    names = list(map(cell_text, heading.cells))
    firsts = [cell for _, cells in rows[:HEADER_SEARCH_ROWS] if cell_text(cell := cells[0])]
    has_labels = not any(map(looks_numeric, firsts)) or bool(places_of("case", names[:1]))
    full = (1 + filled(names[1:])) * has_labels
    rows = [row for row in rows if row[1] != heading.cells and not is_comment(row[1], full)]
    # A row of nothing but dashes is a rule, or says that no column has a unit.
    rows = [row for row in rows if any(cell_text(cell).strip("-=") for cell in row[1])]
    while rows and not has_labels and _is_footer(rows[-1][1], separator):
        rows.pop()
    units = list(map(unit_of, names))
    if len(rows) > 1 and _names_units(rows[0][1], rows[1][1], has_labels):
        below = ["" if is_blank(c) else cell_text(c).strip("()[] ") for c in rows.pop(0)[1]]
        units = [own or under for own, under in zip(units, [*below, *units], strict=False)]
    # All rows may end in a separator. If only some do, a decimal comma has shifted their cells.
    width = len(names)
    longest = max(width, min((len(cells) for _, cells in rows), default=0))
    for line, cells in rows if separator else ():
        if len(cells) > longest or (len(cells) > width and filled(cells[width:])):
            remedy = f"quote values that hold {separator!r}"
            raise InputError(f"{path}:{line}: {len(cells)} cells under {width} headings; {remedy}")
        if separator == " " and len(cells) < width:
            fault = "spaces do not show which cell is blank; write NA in it"
            raise InputError(f"{path}:{line}: {len(cells)} cells under {width} headings; {fault}")
    rows = [(line, [*cells, *[None] * (width - len(cells))]) for line, cells in rows]
    return Table(path, names, units, heading.places, rows, separator)


def _has_numbers(cells: Sequence[Any]) -> bool:
    return any(re.match(r"[(+\-\u2212\s]*[.,]?\d", cell_text(cell)) for cell in cells)


def _is_footer(cells: Sequence[Any], separator: str) -> bool:
    """Return whether a row is a closing sentence, such as "End of test" or "Operator: Kim"."""
    is_sentence = re.match(r"\W*[^\W\d]+:? [^\W\d]{2}", " ".join(map(cell_text, cells)))
    return bool(is_sentence) and (separator == " " or sum(map(looks_numeric, cells)) < 2)


def _names_units(first: Sequence[Any], second: Sequence[Any], has_labels: bool) -> bool:
    """Return whether the `first` row holds units. A row with a label never does."""
    texts = [list(map(cell_text, cells)) for cells in (first, second)]
    is_unlabelled = not has_labels or is_blank(texts[0][0].strip("()[]"))
    return is_unlabelled and are_units(*texts) and not _has_numbers([*{*texts[0]} - {"1"}])
