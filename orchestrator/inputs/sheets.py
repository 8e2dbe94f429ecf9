"""A sheet of jobs that a person has filled in."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from oracles.curves import Values
from oracles.numerals import last_digit
from oracles.templates import as_text
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import History, JobRecord
from orchestrator.campaign.schema.cases import CASE
from orchestrator.errors import InputError
from orchestrator.inputs.cells import (
    cell_digits,
    cell_number,
    cell_text,
    decimal_mark,
    folded,
    is_blank,
    places_of,
)
from orchestrator.inputs.curve_tables import told_curve
from orchestrator.inputs.tables import HEADER_SEARCH_ROWS, Grid, body_of, read_grids

_FAILED = re.compile(r"(?i)fail(ed|ure)?\b.*", re.DOTALL)
ATTEMPT = "attempt"  # A sheet has this column only if it lists a retry.
_LABELS = ("job", ATTEMPT, "design", "oracle", CASE)


@dataclass(frozen=True)
class Row:
    job: int
    values: Values
    failure: str | None
    notes: dict[str, Any]  # the cells of columns that the campaign does not name
    place: str
    attempt: int | None


def label_columns(campaign: Campaign) -> dict[str, str]:
    """The headings of our own columns. The user's names win."""
    labels = {}
    for label in _LABELS if campaign.cases else _LABELS[:-1]:
        labels[label] = label
        while labels[label] in [*campaign.variables, *campaign.owners]:
            labels[label] = f"job_{labels[label]}"
    return labels


def read_sheet(path: Path, history: History) -> list[Row]:
    """The rows that hold an answer. Raises InputError with the line of each fault."""
    campaign = history.campaign
    grid, heading, places = _find_table(campaign, path)
    table = body_of(path, grid)
    numeric = [
        n
        for n in places
        if n in campaign.owners or (n in campaign.variables and not campaign.variables[n].choices)
    ]
    try:
        cells = (
            (line, row[places[n]]) for line, row in table for n in numeric if places[n] < len(row)
        )
        decimal = campaign.initial.decimal or decimal_mark(
            cells, None if grid.separator == ";" else "."
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}. Nothing was changed") from None
    rows, faults = dict[int, Row](), []
    # All rows may end in a separator. If only some do, a decimal comma has shifted their cells.
    width = max(len(heading), min((len(row) for _, row in table if any(row)), default=0))
    for line, row in table:
        named = {name: row[at] if at < len(row) else None for name, at in places.items()}
        others = zip(map(cell_text, heading), row, strict=False)
        notes = {
            n: cell_text(c)
            for at, (n, c) in enumerate(others)
            if at not in places.values() and n and cell_text(c) and n not in campaign.scatter
        }
        try:
            is_too_long = any(map(cell_text, row[len(heading) :])) or len(row) > width
            if grid.separator and is_too_long:
                remedy = f"quote values that hold {grid.separator!r}"
                raise ValueError(f"{len(row)} cells under {len(heading)} headings; {remedy}")
            if grid.separator == " " and len(row) < len(heading) and _has_answer(campaign, named):
                raise ValueError("spaces do not show which cell is blank; write NA in it")
            if _has_answer(campaign, named):
                job = _job_of(history, named, decimal)
                found = Row(
                    job.id,
                    *_answer(campaign, job, named, decimal, path.parent),
                    notes,
                    f"{path}:{line}",
                    _attempt_in(campaign, named, decimal),
                )
                first = rows.setdefault(job.id, found)
                if (first.values, first.failure) != (found.values, found.failure):
                    raise ValueError(f"job {job.id} has another answer at {first.place}; keep one")
        except ValueError as error:
            faults.append(f"{path}:{line}: {error}")
    if faults:
        more = [f"and {len(faults) - 20} more"] * (len(faults) > 20)
        raise InputError("\n".join([*faults[:20], *more, "Nothing was changed"]))
    return list(rows.values())


def _find_table(campaign: Campaign, path: Path) -> tuple[Grid, Sequence[Any], dict[str, int]]:
    labels, found = label_columns(campaign), list[tuple[Grid, Sequence[Any], dict[str, int]]]()
    names = [*labels.values(), *campaign.variables, *campaign.owners]
    needed, nearest = [labels["job"], *campaign.variables], dict[str, list[int]]()
    for grid in read_grids(path):
        for line, heading in islice(
            grid.rows, 0 if found and grid.separator else HEADER_SEARCH_ROWS
        ):
            matches = {name: at for name in names if (at := places_of(name, heading, names))}
            nearest = max(nearest, matches, key=len)
            if matches.keys() >= set(needed) and matches.keys() & campaign.owners.keys():
                for name in (name for name, at in matches.items() if len(at) > 1):
                    raise InputError(f"{path}:{line}: two columns could be {name}; rename one")
                found.append((grid, heading, {name: at[0] for name, at in matches.items()}))
                break
    if len(found) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(g.sheet for g, *_ in found)} all fit; keep one"
        )
    if not found:
        missing = (
            ", ".join(n for n in needed if n not in nearest)
            or f"any of {', '.join(campaign.owners)}"
        )
        raise InputError(
            f"{path}: no column for {missing}; fill in the sheet that `orchestrator ask --csv` gave"
        )
    return found[0]


def _has_answer(campaign: Campaign, row: dict[str, Any]) -> bool:
    return not all(is_blank(row.get(name)) for name in campaign.owners)


def _attempt_in(campaign: Campaign, row: dict[str, Any], decimal: str) -> int | None:
    cell = row.get(label_columns(campaign)[ATTEMPT])
    return None if is_blank(cell) else int(cell_number(cell, decimal))


def _job_of(history: History, row: dict[str, Any], decimal: str) -> JobRecord:
    labels = label_columns(history.campaign)
    try:
        number = cell_number(row[labels["job"]], decimal)
    except ValueError:
        raise ValueError(
            f"it has values, but {cell_text(row[labels['job']])!r} is no job's number"
        ) from None
    if number % 1 or not 1 <= number <= len(history.jobs):
        raise ValueError(f"this run has no job {number:g}; is it another run's sheet?")
    job = history.jobs[int(number) - 1]
    if fault := next(_differences(history, job, row, decimal), None):
        raise ValueError(f"{fault}; is it another run's sheet?")
    return job


def _differences(
    history: History, job: JobRecord, row: dict[str, Any], decimal: str
) -> Iterator[str]:
    campaign, labels = history.campaign, label_columns(history.campaign)
    own = {"design": job.design, "oracle": job.oracle, CASE: job.case}
    stated = {
        labels[k]: v for k, v in own.items() if k in labels and not is_blank(row.get(labels[k]))
    }
    used = campaign.oracles[job.oracle].uses if job.oracle in campaign.oracles else ()
    stated |= {n: history.designs[job.design - 1].x[n] for n in used or campaign.variables}
    for name, value in stated.items():
        variable = campaign.variables.get(name)
        span = variable.bounds[1] - variable.bounds[0] if variable and not variable.choices else 0
        if not _shows(row[name], value, span, decimal):
            shown = "no value" if value is None else as_text(value)
            yield f"{name} is {cell_text(row[name]) or 'blank'}, where job {job.id} has {shown}"


def _shows(cell: Any, value: Any, span: float, decimal: str) -> bool:
    """A spreadsheet may have saved fewer digits, but those that it shows must agree."""
    if value is None or folded(cell) == folded(as_text(value)):
        return value is not None or is_blank(cell)
    with suppress(ValueError, TypeError):
        rounding = min(last_digit(cell_digits(cell, decimal)) / 2, 0.01 * span)
        return bool(
            abs(cell_number(cell, decimal) - float(value)) <= rounding + 1e-12 * abs(float(value))
        )
    return False


def _answer(
    campaign: Campaign, job: JobRecord, row: dict[str, Any], decimal: str, folder: Path
) -> tuple[Values, str | None]:
    outputs = campaign.oracles[job.oracle].outputs if job.oracle in campaign.oracles else {}
    filled = {name: row[name] for name in campaign.owners if not is_blank(row.get(name))}
    for name in (name for name in filled if name not in outputs):
        raise ValueError(f"job {job.id} is of {job.oracle}, which does not measure {name}")
    if failures := [text for text in map(cell_text, filled.values()) if _FAILED.fullmatch(text)]:
        if len(failures) < len(filled):
            raise ValueError("it is marked as failed, and has values too; keep one or the other")
        return {}, failures[0]
    values: Values = {}
    for name, cell in filled.items():
        try:
            is_curve = name in campaign.curves
            values[name] = (
                told_curve(campaign, job.task, name, folder / cell_text(cell))
                if is_curve
                else cell_number(cell, decimal)
            )
        except ValueError as error:
            raise ValueError(f"{name}: {error}; write a number, or failed") from None
    return values, None
