"""A sheet of jobs that a person has filled in."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oracles.curves import Values
from oracles.templates import as_text
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.schema.cases import CASE
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.errors import InputError
from orchestrator.inputs.cells import (
    cell_number,
    cell_text,
    folded,
    is_blank,
    shows,
)
from orchestrator.inputs.curve_tables import told_curve
from orchestrator.inputs.earlier_rows import choice_in
from orchestrator.inputs.tables import Table, heading_with, read_table

_FAILED = re.compile(r"(?i)fail(ed|ure)?\b.*", re.DOTALL)
ATTEMPT = "attempt"  # A sheet has this column only if it lists a retry.
_LABELS = ("job", ATTEMPT, "design", "oracle", CASE)


@dataclass(frozen=True)
class Row:
    job: int
    values: Values
    failure: str | None
    notes: dict[str, Any]  # These are the cells of columns that the campaign does not name.
    place: str
    attempt: int | None
    made: dict[str, Any]  # These variables differ from what the job asked for.


def label_columns(campaign: Campaign) -> dict[str, str]:
    """Return the headings of a sheet's own columns, renamed if the user has taken a name."""
    labels = {}
    for label in _LABELS if campaign.cases else _LABELS[:-1]:
        labels[label] = label
        while labels[label] in [*campaign.variables, *campaign.owners]:
            labels[label] = f"job_{labels[label]}"
    return labels


def read_sheet(path: Path, history: History, as_made: bool = False) -> list[Row]:
    """Return the rows that hold an answer, or raise InputError with the line of each fault."""
    campaign = history.campaign
    try:
        table = _table(campaign, path)
        numbers = [*campaign.owners, *(n for n, v in campaign.variables.items() if not v.choices)]
        decimal = campaign.initial.decimal or table.decimal(numbers)
    except InputError as error:
        raise InputError(f"{error}\nNothing was changed") from None
    rows, faults = dict[int, Row](), []
    for line, cells in table.rows:
        named, others = table.named(cells), table.others(cells).items()
        notes = {n: cell_text(c) for n, c in others if cell_text(c) and n not in campaign.scatter}
        try:
            if _has_answer(campaign, named):
                job, made = _job_of(history, named, decimal, as_made)
                found = Row(
                    job.id,
                    *_answer(campaign, job, named, decimal, path.parent),
                    notes,
                    f"{path}:{line}",
                    _attempt_in(campaign, named, decimal),
                    made,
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


def _table(campaign: Campaign, path: Path) -> Table:
    labels = label_columns(campaign)
    names = [*labels.values(), *campaign.variables, *campaign.owners]

    def lacks(found: Collection[str]) -> str:
        missing = [name for name in (labels["job"], *campaign.variables) if name not in found]
        has_output = any(name in found for name in campaign.owners)
        return ", ".join(missing) or f"any of {', '.join(campaign.owners)}" * (not has_output)

    remedy = "fill in the sheet that `orchestrator ask --csv` gave"
    table = read_table(path, lambda top: heading_with(path, top, names, lacks, remedy))
    table.require_units(campaign.units)
    return table


def _has_answer(campaign: Campaign, row: dict[str, Any]) -> bool:
    return not all(is_blank(row.get(name)) for name in campaign.owners)


def _attempt_in(campaign: Campaign, row: dict[str, Any], decimal: str) -> int | None:
    cell = row.get(label_columns(campaign)[ATTEMPT])
    return None if is_blank(cell) else int(cell_number(cell, decimal))


def _job_of(
    history: History, row: dict[str, Any], decimal: str, as_made: bool
) -> tuple[JobRecord, dict[str, Any]]:
    """Return the row's job, and the variables that it gives otherwise than the job asked."""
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
    made: dict[str, Any] = {}
    for name, fault in _differences(history, job, row, decimal):
        variable = history.campaign.variables.get(name)
        if not (variable and as_made):
            offer = " If it was made so, add --as-made" * bool(variable)
            raise ValueError(f"{fault}; is it another run's sheet?{offer}")
    asked = history.designs[job.design - 1].x
    for name, variable in history.campaign.variables.items() if as_made else ():
        # Even a value that looks like the asked one rounded is what was made.
        value = asked[name] if is_blank(row.get(name)) else made_value(variable, row[name], decimal)
        made |= {name: value} if value != asked[name] else {}
    return job, made


def made_value(variable: Variable, cell: Any, decimal: str) -> Any:
    if variable.choices:
        return choice_in(variable.choices, cell, decimal)
    value = cell_number(cell, decimal)
    return int(value) if variable.type == "int" and value.is_integer() else value


def _differences(
    history: History, job: JobRecord, row: dict[str, Any], decimal: str
) -> Iterator[tuple[str, str]]:
    campaign, labels = history.campaign, label_columns(history.campaign)
    own = {"design": job.design, "oracle": job.oracle, CASE: job.case}
    if any(number == job.id for number, _ in history.made):  # The job has moved to another design.
        del own["design"]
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
            yield (
                name,
                f"{name} is {cell_text(row[name]) or 'blank'}, where job {job.id} has {shown}",
            )


def _shows(cell: Any, value: Any, span: float, decimal: str) -> bool:
    """Return whether a cell agrees with `value` in the digits that a spreadsheet has saved."""
    if value is None or folded(cell) == folded(as_text(value)):
        return value is not None or is_blank(cell)
    # A spreadsheet shows a small number with three digits, however narrow its range is.
    is_number = isinstance(value, int | float)
    most = max(0.01 * span, 0.005 * abs(value) * ("e" in folded(cell))) if is_number else 0
    return is_number and shows(cell, value, decimal, most)


def _answer(
    campaign: Campaign, job: JobRecord, row: dict[str, Any], decimal: str, folder: Path
) -> tuple[Values, str | None]:
    outputs = campaign.oracles[job.oracle].outputs if job.oracle in campaign.oracles else {}
    filled = {name: row[name] for name in campaign.owners if not is_blank(row.get(name))}
    for name in (name for name in filled if name not in outputs):
        raise ValueError(f"job {job.id} is of {job.oracle}, which does not measure {name}")
    failures = {
        n: cell_text(cell) for n, cell in filled.items() if _FAILED.fullmatch(cell_text(cell))
    }
    values: Values = {}
    for name, cell in (pair for pair in filled.items() if pair[0] not in failures):
        try:
            is_curve = name in campaign.curves
            values[name] = (
                told_curve(campaign, job.task, name, folder / cell_text(cell))
                if is_curve
                else cell_number(cell, decimal)
            )
        except ValueError as error:
            raise ValueError(f"{name}: {error}; write a number, or failed") from None
    return values, next(iter(failures.values()), None)
