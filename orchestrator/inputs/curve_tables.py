"""A known curve from a table."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, islice
from operator import sub
from pathlib import Path
from typing import Any

from oracles.curves import MAX_POINTS, Curve, checked
from oracles.readers.cells import are_units
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema.cases import CASE
from orchestrator.campaign.tasks import Task
from orchestrator.errors import InputError
from orchestrator.inputs.cells import (
    cell_number,
    cell_text,
    decimal_mark,
    is_blank,
    places_of,
)
from orchestrator.inputs.tables import HEADER_SEARCH_ROWS, Grid, read_grids

Row = tuple[int, Sequence[Any]]
Column = int | str
JITTER = 0.05  # An abscissa may go back by this share of its range.
_STARTS_AS_NUMBER = re.compile(r"[(+\-\u2212\s]*[.,]?\d")
# A comma may be a decimal mark, so columns that have only numbers are parted by it last.
_SURER_FIRST = ["", ";", "\t", "|", " ", ","]


def read_curves(
    path: Path,
    against: Column,
    column: Column,
    sheet: str | None = None,
    decimal: str | None = None,
) -> dict[str | None, Curve]:
    """By the table's column `case`; under None if it has no such column."""
    grid, width, places, rows = _find_table(path, [against, column], sheet)
    table: list[tuple[Any, ...]] = []
    body = list(rows)
    while body and _is_footer(body[-1][1]):
        body.pop()
    for line, cells in body:
        if _is_comment(cells, len(places) > 2):
            continue
        is_longer = any(map(cell_text, cells[width:]))
        if grid.separator and (is_longer or (grid.separator == " " and len(cells) < width)):
            raise InputError(f"{path}:{line}: {len(cells)} cells, where the table has {width}")
        picked = [cells[place] if place < len(cells) else None for place in places]
        if picked[0] or any(map(cell_text, picked[:2])):  # else a longer column's row
            table.append((line, *picked))
    try:
        numbers = ((row[0], cell) for row in table for cell in row[1:3])
        decimal = decimal or decimal_mark(numbers, None if grid.separator == ";" else ".")
    except ValueError as error:
        raise InputError(f"{path}: {str(error).replace('initial.decimal', 'decimal')}") from None
    points = defaultdict[str | None, list[tuple[int, float, float]]](list)
    for line, x, y, *case in table:
        try:
            if case and not cell_text(case[0]):
                raise ValueError("its case is blank")
            point = line, cell_number(x, decimal), cell_number(y, decimal)
        except ValueError as error:
            blank = [name for name, cell in ((against, x), (column, y)) if is_blank(cell)]
            fault = (
                f"the curve has a gap: no value for {blank[0]}; fill it, or remove the row"
                if blank
                else error
            )
            raise InputError(f"{path}:{line}: {fault}") from None
        points[cell_text(case[0]) if case else None].append(point)
    if not points:
        raise InputError(f"{path}: has no rows under its heading")
    return {case: _curve(path, case, rows) for case, rows in points.items()}


def told_curve(campaign: Campaign, task: Task, name: str, path: Path) -> Curve:
    """An output that a person has measured, from a table with its name and its abscissa's."""
    against = campaign.curves[name].against
    if against is None:
        _, width, places, _ = _find_table(path, [1, 2], None)
        if width > len(places):
            raise InputError(
                f"{path}: has more than two columns; give the curve {name} an `against`"
            )
    found = read_curves(path, against or 1, name if isinstance(against, str) else 2)
    if not (curve := found.get(None) or found.get(task.case)):
        raise InputError(f"{path}: has no rows for the case {task.case}")
    return curve


def _curve(path: Path, case: str | None, points: list[tuple[int, float, float]]) -> Curve:
    lines, xs, ys = zip(*points, strict=True)
    # Readings that only jitter are put in order. A curve that truly turns back is refused.
    rising = xs if xs[-1] >= xs[0] else xs[::-1]
    if 0 < max(map(sub, accumulate(rising, max), rising)) <= JITTER * (max(xs) - min(xs)):
        lines, xs, ys = zip(*sorted(points, key=lambda point: point[1]), strict=True)
    if len(xs) < 2:
        alone = f", and this is the only row of the case {case!r}" if case else ""
        raise InputError(f"{path}:{lines[0]}: a curve needs two points or more{alone}")
    try:
        return checked(xs, ys, lambda index: f"{path}:{lines[index]}")
    except ValueError as error:
        raise InputError(str(error)) from None


def _is_footer(cells: Sequence[Any]) -> bool:
    """Whether a row begins with several words, as a closing sentence does."""
    return bool(re.match(r"\W*[^\W\d]+:? [^\W\d]{2}", " ".join(map(cell_text, cells))))


def _is_comment(cells: Sequence[Any], has_cases: bool) -> bool:
    """A case may be called #2, and a spreadsheet writes #N/A for a gap."""
    first = cells[0]
    if not (isinstance(first, str) and first.lstrip().startswith(("#", "%", "!", "//"))):
        return False
    return not ((has_cases or first.isupper()) and _has_numbers(cells[1:]))


def _has_numbers(cells: Sequence[Any]) -> bool:
    return any(_STARTS_AS_NUMBER.match(cell_text(cell)) for cell in cells)


def _find_table(
    path: Path, columns: list[Column], sheet: str | None
) -> tuple[Grid, int, list[int], Iterator[Row]]:
    """Its width, the places of the two columns and of any cases, and the rows."""
    grids = [grid for grid in read_grids(path, MAX_POINTS) if sheet in (None, grid.sheet)]
    if all(isinstance(column, int) for column in columns):
        grids.sort(
            key=lambda grid: (
                _SURER_FIRST.index(grid.separator) if grid.separator in _SURER_FIRST else 0
            )
        )
    found: list[tuple[Grid, int, list[int], Iterator[Row]]] = []
    headings, errors = list[Sequence[Any]](), []
    for grid in grids:
        if found and grid.separator:
            break
        try:
            top = list(islice(grid.rows, HEADER_SEARCH_ROWS))
        except InputError as error:
            errors.append(error)
            continue
        headings += [cells for _, cells in top if not _has_numbers(cells)]
        if located := _locate(path, top, columns):
            start, width, places = located
            found.append((grid, width, places, chain(top[start:], grid.rows)))
    if len(found) > 1:
        sheets = ", ".join(grid.sheet for grid, *_ in found)
        raise InputError(f"{path}: the sheets {sheets} all fit; name one with sheet")
    if not found:
        widest = [*filter(None, map(cell_text, max(headings, key=_filled, default=[])))]
        seen = f" (found {', '.join(widest[:30])})" if widest else ""
        where = f" in a sheet {sheet}" if sheet else ""
        wanted = f"no table{where} with the columns {columns[0]} and {columns[1]}{seen}"
        raise errors[0] if errors and not widest else InputError(f"{path}: {wanted}")
    return found[0]


def _filled(cells: Sequence[Any]) -> int:
    return sum(len(cell_text(cell)) > 0 for cell in cells)


def _locate(path: Path, top: list[Row], columns: list[Column]) -> tuple[int, int, list[int]] | None:
    """The index of the first row of numbers, the table's width, and the columns' places."""
    if all(isinstance(column, int) for column in columns):
        places = [int(column) - 1 for column in columns]
        starts = (i for i, (_, cells) in enumerate(top) if _holds_numbers(cells, places))
        if (start := next(starts, None)) is None:
            return None
        above = [cells for _, cells in top[:start] if not _is_comment(cells, False)]
        if above and _STARTS_AS_NUMBER.match(cell_text(above[-1][0])):
            start -= 1  # a faulty first row is reported, and not taken for a heading
        heading = top[start - 1][1] if start else ()
        return (
            start,
            max(len(top[start][1]), _filled(heading)),
            places + places_of(CASE, heading)[:1],
        )
    for index, (line, heading) in enumerate(top):
        each = [[c - 1] if isinstance(c, int) else places_of(c, heading) for c in columns]
        if all(each) and each[0] != each[1]:
            for column, matches in zip(columns, each, strict=True):
                if len(matches) > 1:
                    raise InputError(f"{path}:{line}: two columns could be {column}; rename one")
            below = [list(map(cell_text, cells)) for _, cells in top[index + 1 : index + 3]]
            has_units = bool(below) and not _has_numbers(below[0])
            has_units |= len(below) == 2 and "1" in below[0] and are_units(*below)
            places = [matches[0] for matches in each] + places_of(CASE, heading)[:1]
            return index + 1 + has_units, len(heading), places
    return None


def _holds_numbers(cells: Sequence[Any], places: list[int]) -> bool:
    texts = (cell_text(cells[place]) if place < len(cells) else "" for place in places)
    is_numeric = all(re.fullmatch(r"[+\-\u2212]?[\d.,]*\d\.?([eEdD][+-]?\d+)?", t) for t in texts)
    return is_numeric and not _is_comment(cells, False)
