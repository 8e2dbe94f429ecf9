"""Cases from a table: a heading with the parameters' names, and a row for each case."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.campaign.schema.cases import CASE
from orchestrator.errors import InputError
from orchestrator.inputs.cells import (
    Uncomputed,
    cell_number,
    cell_text,
    folded,
    is_blank,
    looks_numeric,
    uncommented,
)
from orchestrator.inputs.grids import Row
from orchestrator.inputs.tables import Heading, NoHeading, filled, is_comment, read_table

Rows = list[Row]
_MEAN = re.compile(r"(mean|average|avg|mittelwert|moyenne)\W*")
_SUM = r"((grand|sub) ?)?(totale?s?|sum(me|ma)?|gesamt\w*|somme|overall|all)\b.*|合計|合计"
_SUMMARY = re.compile(
    rf"{_SUM}|\N{{GREEK SMALL LETTER SIGMA}}|\N{{N-ARY SUMMATION}}|{_MEAN.pattern}"
)


class Remark(NamedTuple):
    text: str
    label: str = ""  # A remark that has a label is a doubt, which the user must settle.


def read_cases(path: Path, decimal: str | None) -> tuple[list[dict[str, Any]], list[Remark]]:
    """Return a table's cases, and remarks on its rows.

    A column `case` or `name` names the cases. Without such a column, they are numbered.
    """
    table = read_table(path, partial(_heading, path))
    names = [uncommented(table.heading[0]), *table.heading[1:]]
    if not names[0] and not {CASE, "name"} & set(map(folded, names)):
        names[0] = CASE  # A data frame's index has no heading.
    rows, remarks = _without_totals(path, names, table.rows, decimal)
    for line, cells in rows:
        if any(cell_text(cell) and not name for name, cell in zip_longest(names, cells)):
            raise InputError(f"{path}:{line}: a cell has no heading")
    places = {name: place for place, name in enumerate(names) if name}
    columns = {name: [(line, cells[at]) for line, cells in rows] for name, at in places.items()}
    label = next((name for name in columns if folded(name) in (CASE, "name")), None)
    labels = (
        [cell_text(cell) for _, cell in columns.pop(label)] if label else range(1, len(rows) + 1)
    )
    numeric = [name for name, cells in columns.items() if _is_numeric(cells)]
    decimal = decimal or replace(table, places=places, rows=rows).decimal(numeric)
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
    """Return the rows without those that sum up other rows, and remarks on them.

    A row of sums is dropped only if its name says so too, or if its name is blank.
    """
    label = next((i for i, name in enumerate(names) if folded(name) in (CASE, "name")), None)
    kept, since, remarks = Rows(), 0, []
    for line, cells in rows:
        texts = [t for t in map(cell_text, cells) if t and not looks_numeric(t)]
        is_named = any(_SUMMARY.fullmatch(folded(text)) for text in texts)
        is_bare = label is not None and not cell_text(cells[label])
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
            if is_named or agreeing == filled(cells) > 1:
                text = f"{path}:{line}: this row may sum up the others; if so, delete it"
                remarks.append(Remark(text, f"case {texts[0] if texts else 'in the last row'}"))
        kept.append((line, cells))
    return kept, remarks


def _summed_columns(cells: Sequence[Any], above: Rows, decimal: str | None) -> int:
    """Count the cells that equal their column's sum, or its mean in a row labelled as a mean."""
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


def _heading(path: Path, top: Rows) -> Heading:
    """Return the first row of words that is as wide as most rows, and has rows under it."""
    widths = [1 + filled(cells[1:]) for _, cells in top]
    counted = [width for width, row in zip(widths, top, strict=True) if not is_comment(row[1])]
    usual = max(reversed(counted), key=counted.count, default=0)
    for start, (line, cells) in enumerate(top[:-1], 1):
        names = [text for text in map(cell_text, cells) if text]
        is_words = all(re.search(r"[^\W\d]", text) and not looks_numeric(text) for text in names)
        if widths[start - 1] >= usual and is_words and not "".join(names).startswith("```"):
            if len(cells) == 1 and re.search(r"[\t|,]| .*[^\])]$", uncommented(cells[0])):
                break  # Another separator will split it.
            if len(set(names)) < len(names):
                raise InputError(f"{path}:{line}: two columns have one heading; rename one")
            return Heading(start, cells, {})
    raise NoHeading("holds no heading with cases under it")


def _is_numeric(cells: list[tuple[int, Any]]) -> bool:
    """Return whether a column holds numbers.

    One typo among numbers is an error, and does not make the column text. 0012 is a name.
    """
    texts = [cell_text(cell) for _, cell in cells if not is_blank(cell)]
    starts = [bool(re.match(r"[(+\-\u2212$€£\s]*[.,]?\d", text)) for text in texts]
    return not any(re.fullmatch(r"0\d+", text) for text in texts) and (
        2 * sum(map(looks_numeric, texts)) >= len(texts) > 0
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
