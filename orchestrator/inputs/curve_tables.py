"""Reads a curve that the user supplies in a table, such as test data or a target response."""

import re
from collections import defaultdict
from collections.abc import Collection
from itertools import accumulate
from operator import sub
from pathlib import Path

from oracles.curves import MAX_POINTS, Curve, checked
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.schema.cases import CASE
from orchestrator.errors import InputError
from orchestrator.inputs.cells import (
    cell_number,
    cell_text,
    is_blank,
    places_of,
)
from orchestrator.inputs.grids import Row
from orchestrator.inputs.tables import (
    Heading,
    NoHeading,
    Table,
    filled,
    heading_with,
    read_table,
)

Column = int | str
JITTER = 0.05  # An abscissa may go back by this share of its range.
_X, _Y = " x", " y"  # No name of a user's starts with a space.


def read_curves(
    path: Path,
    against: Column,
    column: Column,
    sheet: str | None = None,
    decimal: str | None = None,
) -> dict[str | None, Curve]:
    """Return a table's curves by its column `case`, or under None without such a column."""
    table = _table(path, against, column, sheet)
    decimal = decimal or table.decimal([_X, _Y], "decimal")
    points = defaultdict[str | None, list[tuple[int, float, float]]](list)
    at = [table.places[name] for name in (_X, _Y, CASE) if name in table.places]
    for line, cells in table.rows:
        x, y, *case = (cells[place] for place in at)
        if not (x or cell_text(x) or cell_text(y)):  # Other columns are longer.
            continue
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
    """Read a curve that a person has measured, from a table that names it and its abscissa."""
    against = campaign.curves[name].against
    if against is None:
        table = _table(path, 1, 2, None)
        if len(table.heading) > len(table.places):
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


def _table(path: Path, against: Column, column: Column, sheet: str | None) -> Table:
    columns = {_X: against, _Y: column}
    counted = {key: own - 1 for key, own in columns.items() if isinstance(own, int)}
    named = {key: own for key, own in columns.items() if isinstance(own, str)}

    def lacks(found: Collection[str]) -> str:
        return " or ".join(name for name in named.values() if name not in found)

    def heading(top: list[Row]) -> Heading:
        if not named:
            return _above_numbers(top, counted)
        wide = [(line, cells if len(cells) > 1 else ()) for line, cells in top]
        found = heading_with(
            path, wide, [*named.values(), CASE], lacks, "check the curve's columns"
        )
        if max(counted.values(), default=0) >= len(found.cells):
            raise NoHeading(f"has no column {max(counted.values()) + 1}")
        places = {key: found.places.pop(name) for key, name in named.items()}
        return found._replace(places=found.places | places | counted)

    if against == column:
        raise InputError(f"{path}: the column {column} is both the abscissa and the values")
    return read_table(path, heading, sheet, "sheet", MAX_POINTS)


def _above_numbers(top: list[Row], places: dict[str, int]) -> Heading:
    """Return the heading, which may be blank, of the first row with numbers in these places."""
    for start, (_, cells) in enumerate(top):
        texts = (cell_text(cells[at]) if at < len(cells) else "" for at in places.values())
        if all(re.fullmatch(r"[+\-\u2212]?[\d.,]*\d\.?([eEdD][+-]?\d+)?", t) for t in texts):
            above = top[start - 1][1] if start else ()
            if above and re.match(r"[(+\-\u2212]*[.,]?\d", cell_text(above[0])):
                return Heading(start - 1, [""] * len(cells), places)  # That row is faulty.
            names = [*above, *[""] * len(cells)][: max(len(cells), filled(above))]
            cases = dict(zip([CASE], places_of(CASE, names), strict=False))
            return Heading(start, names, places | cases)
    raise NoHeading(f"no table with the columns {places[_X] + 1} and {places[_Y] + 1}")
