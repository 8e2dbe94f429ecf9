"""Cases from a table: a heading with the parameters' names, and a row for each case."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.cases import CASE
from orchestrator.errors import InputError
from orchestrator.inputs.cells import (
    Uncomputed,
    cell_number,
    cell_text,
    decimal_mark,
    folded,
    is_blank,
    uncommented,
)
from orchestrator.inputs.tables import HEADER_SEARCH_ROWS, Grid, read_grids

Rows = list[tuple[int, list[Any]]]
_MEAN = re.compile(r"(mean|average|avg|mittelwert|moyenne)\W*")
_SUM = r"((grand|sub) ?)?(totale?s?|sum(me|ma)?|gesamt\w*|somme|overall|all)\b.*|合計|合计"
_SUMMARY = re.compile(
    rf"{_SUM}|\N{{GREEK SMALL LETTER SIGMA}}|\N{{N-ARY SUMMATION}}|{_MEAN.pattern}"
)


class Remark(NamedTuple):
    text: str
    label: str = ""  # A remark that has a label is a doubt, which the user must settle.


def read_cases(path: Path, decimal: str | None) -> tuple[list[dict[str, Any]], list[Remark]]:
    """Return the cases, and remarks. A column `case` or `name` names them, or else a number."""
    grid, ((start, header), *rows) = _find_table(path)
    names = [uncommented(header[0]), *map(cell_text, header[1:])]
    if not names[0] and not {CASE, "name"} & set(map(folded, names)):
        names[0] = CASE  # the index of a data frame
    rows, remarks = _without_totals(path, names, rows, decimal)
    for line, cells in rows:
        if len(cells) > len(names) or any(
            cell_text(c) and not n for n, c in zip(names, cells, strict=False)
        ):
            raise InputError(
                f"{path}:{line}: a cell has no heading; quote values that hold {grid.separator!r}"
            )
    columns = {
        name: [(line, cells[i] if i < len(cells) else None) for line, cells in rows]
        for i, name in enumerate(names)
        if name
    }
    if len(columns) < len(list(filter(None, names))):
        raise InputError(f"{path}:{start}: two columns have one heading; rename one")
    label = next((name for name in columns if folded(name) in (CASE, "name")), None)
    labels = (
        [cell_text(cell) for _, cell in columns.pop(label)] if label else range(1, len(rows) + 1)
    )
    numeric = [name for name, cells in columns.items() if _is_numeric(cells)]
    try:
        usual = None if grid.separator == ";" else "."
        decimal = decimal or decimal_mark((c for name in numeric for c in columns[name]), usual)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    values = {
        name: _values(path, name, cells, decimal if name in numeric else None)
        for name, cells in columns.items()
    }
    cases = [
        {CASE: str(name)} | {key: column[i] for key, column in values.items()}
        for i, name in enumerate(labels)
    ]
    return cases, remarks


def _without_totals(
    path: Path, names: list[str], rows: Rows, decimal: str | None
) -> tuple[Rows, list[Remark]]:
    """A row that sums others up is no case, if its name says so too or it has none."""
    label = next((i for i, name in enumerate(names) if folded(name) in (CASE, "name")), None)
    kept, since, remarks = Rows(), 0, []
    for line, cells in rows:
        texts = [t for t in map(cell_text, cells) if t and not _looks_numeric(t)]
        is_named = any(_SUMMARY.fullmatch(folded(text)) for text in texts)
        is_bare = label is not None and not cell_text([*cells, *[""] * len(names)][label])
        is_last = line == rows[-1][0] and not texts
        if not kept and is_named and _summed_columns(cells, rows[1:], decimal):
            remarks.append(
                Remark(f"{path}:{line}: left out the row {texts[0]!r}, which sums up the cases")
            )
            continue
        if len(kept) > 1 and (is_named or is_bare or is_last):
            agreeing = max(
                _summed_columns(cells, summed, decimal) for summed in (kept, kept[since:])
            )
            if agreeing and (is_named or is_bare):
                said = f"the row {texts[0]!r}" if is_named else "a row without a name"
                remarks.append(
                    Remark(f"{path}:{line}: left out {said}, which sums up the cases above")
                )
                since = len(kept)
                continue
            if is_named or agreeing == len(cells) > 1:
                text = f"{path}:{line}: this row may sum up the others; if so, delete it"
                remarks.append(Remark(text, f"case {texts[0] if texts else 'in the last row'}"))
        kept.append((line, cells))
    return kept, remarks


def _summed_columns(cells: list[Any], above: Rows, decimal: str | None) -> int:
    """How many of the cells are the sum of their column; or its mean, in a row of that name."""
    count, is_mean = 0, any(_MEAN.fullmatch(folded(cell)) for cell in cells)
    for index, cell in enumerate(cells if len(above) > 1 else ()):
        for mark in decimal or ".,":
            with suppress(ValueError, IndexError):
                parts = [cell_number(row[index], mark) for _, row in above]
                expected = sum(parts) / (len(parts) if is_mean else 1)
                if expected and math.isclose(cell_number(cell, mark), expected, rel_tol=5e-3):
                    count += 1
                    break
    return count


def _find_table(path: Path) -> tuple[Grid, Rows]:
    """The reading in which most rows have as many cells as a heading above them."""
    options, errors = [], []
    for grid in read_grids(path):
        try:
            rows = [
                (n, _trimmed(c))
                for n, c in islice(grid.rows, limits.CASES + HEADER_SEARCH_ROWS + 1)
            ]
        except InputError as error:
            errors.append(error)
            continue
        rows = [row for row in rows if not re.match(r"(?i)sep=", cell_text(row[1][0]))]
        filled = [1 + sum(bool(cell_text(cell)) for cell in cells[1:]) for _, cells in rows]
        usual = max(reversed(filled), key=filled.count, default=0)
        starts = [
            i for i, (_, cells) in enumerate(rows[:-1]) if filled[i] >= usual and _is_heading(cells)
        ]
        if starts:
            table = [
                row
                for index, row in enumerate(rows[starts[0] :], starts[0])
                # A comment does not have the table's shape, as a case called "#2" has.
                if not cell_text(row[1][0]).startswith("#") or filled[index] == filled[starts[0]]
            ]
            # Spaces part the words of any cell, so they count only where nothing else parts cells.
            width = filled[starts[0]]
            options.append(((width > 1, grid.separator != " ", width), grid, table))
    if len(sheets := [grid.sheet for _, grid, _ in options if grid.sheet]) > 1:
        raise InputError(f"{path}: the sheets {', '.join(sheets)} all hold a table; keep one")
    if not options:
        raise errors[0] if errors else InputError(f"{path}: holds no heading with cases under it")
    return max(options, key=lambda option: option[0])[1:]


def _trimmed(cells: Sequence[Any]) -> list[Any]:
    last = max(i for i, cell in enumerate(cells) if cell_text(cell) or not i)
    return list(cells[: last + 1])


def _is_heading(cells: list[Any]) -> bool:
    return all(
        re.search(r"[^\W\d]", text) and not _looks_numeric(text)
        for text in map(cell_text, cells)
        if text
    )


def _looks_numeric(cell: Any) -> bool:
    return bool(
        re.fullmatch(
            r"[(+\-\u2212\s]*[.,]?\d[\d.,'\u2019\s]*([eEdD][+-]?\d+)?[)-]?", cell_text(cell)
        )
    )


def _is_numeric(cells: list[tuple[int, Any]]) -> bool:
    """One typo among numbers is an error, and does not make the column text. 0012 is a name."""
    texts = [cell_text(cell) for _, cell in cells if not is_blank(cell)]
    starts = [bool(re.match(r"[(+\-\u2212$€£\s]*[.,]?\d", text)) for text in texts]
    return not any(re.fullmatch(r"0\d+", text) for text in texts) and (
        2 * sum(map(_looks_numeric, texts)) >= len(texts) > 0
        or (all(starts) and all(text.endswith("%") for text in texts))
    )


def _values(path: Path, name: str, cells: list[tuple[int, Any]], decimal: str | None) -> list[Any]:
    values: list[Any] = []
    for line, cell in cells:
        try:
            if not cell_text(cell) or (decimal and is_blank(cell)):
                raise ValueError("blank; every case needs a value")
            if decimal or isinstance(cell, Uncomputed):
                values.append(cell_number(cell, decimal or "."))
            else:
                values.append({"true": True, "false": False}.get(folded(cell), cell_text(cell)))
        except ValueError as error:
            raise InputError(f"{path}:{line}: {name}: {error}") from None
    is_whole = decimal and all(re.fullmatch(r"\W?\d{1,15}", cell_text(cell)) for _, cell in cells)
    return list(map(int, values)) if is_whole else values
