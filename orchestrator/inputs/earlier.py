"""Earlier results from `initial.data`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import Any

from oracles.templates import as_text
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.quantities import Choice, Variable
from orchestrator.campaign.space import Design
from orchestrator.errors import InputError, suggestion
from orchestrator.inputs.cells import cell_number, cell_text, decimal_mark, folded, is_blank
from orchestrator.inputs.tables import HEADER_SEARCH_ROWS, Grid, read_grids


@dataclass
class EarlierData:
    rows: list[tuple[Design, dict[str, float]]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was taken, and what was left out


def read_earlier(campaign: Campaign) -> EarlierData:
    if campaign.initial.data is None:
        return EarlierData()
    path = campaign.folder / campaign.initial.data
    grid, header, columns = _find_table(campaign, path)
    rows = []
    for line, cells in grid.rows:
        if grid.separator and any(cell_text(cell) for cell in cells[len(header) :]):
            raise InputError(
                f"{path}:{line}: {len(cells)} cells under {len(header)} headings; "
                f"quote values that hold {grid.separator!r}"
            )
        if grid.separator == " " and len(cells) < len(header):
            raise InputError(
                f"{path}:{line}: spaces do not show which cell is blank; write NA in it"
            )
        rows.append(
            (line, {name: cells[i] if i < len(cells) else None for name, i in columns.items()})
        )
    categorical = {name for name, variable in campaign.variables.items() if variable.choices}
    numeric = ((line, row[name]) for line, row in rows for name in row.keys() - categorical)
    try:
        usual = None if grid.separator == ";" else "."
        decimal = campaign.initial.decimal or decimal_mark(numeric, usual)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    data = _collect(campaign, rows, decimal)
    unused = [
        cell_text(h) for i, h in enumerate(header) if i not in columns.values() and cell_text(h)
    ]
    if unused:
        data.notes.append(f"left out columns that the campaign does not name: {', '.join(unused)}")
    if absent := [name for name in campaign.outputs if name not in columns]:
        data.notes.append(f"no column for {', '.join(absent)}")
    if not data.rows:
        raise InputError("\n  ".join([f"{path}: holds no usable value", *data.notes[1:]]))
    return data


def _find_table(campaign: Campaign, path: Path) -> tuple[Grid, Sequence[Any], dict[str, int]]:
    """The reading of the file, and the row in it, that names every variable and some output."""
    names = [*campaign.variables, *campaign.outputs]
    found: list[tuple[Grid, Sequence[Any], dict[str, int]]] = []
    nearest: tuple[dict[str, list[int]], Sequence[Any]] = ({}, [])
    for grid in read_grids(path):
        if campaign.initial.sheet not in (None, grid.sheet) or (found and grid.separator):
            continue
        for line, header in islice(grid.rows, HEADER_SEARCH_ROWS):
            matches = {name: at for name in names if (at := _columns_named(name, header, names))}
            nearest = max(nearest, (matches, header), key=lambda option: len(option[0]))
            if matches.keys() > campaign.variables.keys():
                for name, at in matches.items():
                    if len(at) > 1:
                        raise InputError(f"{path}:{line}: two columns could be {name}; rename one")
                found.append((grid, header, {name: at[0] for name, at in matches.items()}))
                break
    if len(found) > 1:
        sheets = ", ".join(grid.sheet for grid, _, _ in found)
        raise InputError(f"{path}: the sheets {sheets} all fit; name one with initial.sheet")
    if not found:
        missing = [name for name in campaign.variables if name not in nearest[0]]
        wanted = ", ".join(missing) or f"any of {', '.join(campaign.outputs)}"
        seen = f" (found {', '.join(map(cell_text, nearest[1][:30]))})" if nearest[1] else ""
        raise InputError(f"{path}: no column for {wanted}{seen}; head the columns with these names")
    return found[0]


def _columns_named(name: str, header: Sequence[Any], names: list[str]) -> list[int]:
    if exact := [i for i, cell in enumerate(header) if cell_text(cell) == name]:
        return exact
    return [
        i
        for i, cell in enumerate(header)
        if cell_text(cell) not in names
        and folded(re.sub(r"^#\s*", "", cell_text(cell))) == folded(name)
    ]


def _collect(
    campaign: Campaign, rows: list[tuple[int, dict[str, Any]]], decimal: str
) -> EarlierData:
    """Rows of one design are merged, since an export has a row for each job."""
    merged: dict[tuple[Choice, ...], dict[str, list[float]]] = defaultdict(
        lambda: defaultdict(list)
    )
    left_out = []
    for line, row in rows:
        design = []
        try:
            for name, variable in campaign.variables.items():
                design.append(_variable_value(variable, row[name], decimal))
        except ValueError as error:
            left_out.append(f"left out line {line}: {name}: {error}")
            continue
        for name in campaign.outputs:
            try:
                if not is_blank(row.get(name)):
                    value = cell_number(row[name], decimal)
                    merged[tuple(design)][name].append(value)
            except ValueError as error:
                left_out.append(f"left out {name} on line {line}: {error}")
    counts = [len(values) for outputs in merged.values() for values in outputs.values()]
    notes = [f"took {sum(counts)} values at {len(merged)} designs from {campaign.initial.data}"]
    if repeated := sum(count > 1 for count in counts):
        notes.append(f"averaged the repeats of {repeated} values")
    notes += left_out[:20]
    if len(left_out) > 20:
        notes.append(f"left out {len(left_out) - 20} more")
    return EarlierData(
        [
            (
                dict(zip(campaign.variables, key, strict=True)),
                {n: fmean(v) for n, v in outputs.items()},
            )
            for key, outputs in merged.items()
        ],
        notes,
    )


def _variable_value(variable: Variable, cell: Any, decimal: str) -> Choice:
    if variable.choices:
        return _choice(variable.choices, cell, decimal)
    if is_blank(cell):
        raise ValueError("blank")
    value, (low, high) = cell_number(cell, decimal), variable.bounds
    if not low <= value <= high:
        raise ValueError(f"{value!r} is outside {low:g} to {high:g}")
    if variable.type == "int" and value % 1:
        raise ValueError(f"{value!r} is not a whole number")
    return int(value) if variable.type == "int" else value


def _choice(choices: list[Choice], cell: Any, decimal: str) -> Choice:
    for same in (cell_text, folded):
        matches = [choice for choice in choices if same(as_text(choice)) == same(cell)]
        if len(matches) == 1:
            return matches[0]
    try:
        return choices[choices.index(cell_number(cell, decimal))]
    except ValueError:
        remedy = suggestion(cell_text(cell), map(as_text, choices))
        raise ValueError(f"{cell_text(cell)!r} is not a choice; {remedy}") from None
