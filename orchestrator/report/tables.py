"""Jobs and designs as rows, and rows as CSV."""

import csv
import json
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Any, TextIO

import numpy as np

from oracles.curves import Curve, plain
from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import AttemptRecord, History, Job, JobRecord, Start
from orchestrator.campaign.evaluations.worth import UPSTREAM
from orchestrator.campaign.schema.cases import CASE
from orchestrator.campaign.space.cube import SCATTERED, built_constants, properties_at
from orchestrator.inputs.earlier import POINTS_OF
from orchestrator.inputs.earlier_rows import STANDS_IN_FOR
from orchestrator.inputs.sheets import ATTEMPT, label_columns
from orchestrator.results.front import YIELDS
from orchestrator.results.progress import Progress
from orchestrator.results.wording import job_numbers

MAX_EXTRA_COLUMNS = 1000
_JOB_COLUMNS = ["job", "design", "oracle", "status", "cost", "started", "finished"]


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Any]]
    units: dict[str, str] = field(default_factory=dict)  # The keys are column names.


def jobs_table(history: History) -> Table:
    campaign, said = history.campaign, defaultdict[int, list[str]](list)
    for flag in Progress(history).flags:
        said[flag.job].append(flag.message)
    outputs = [name for name in {**campaign.outputs, **campaign.owners} if name in campaign.owners]
    numbers = [name for name in campaign.formulas if name not in campaign.calculator.curves]
    labels = [CASE] * bool(campaign.cases or any(job.case for job in history.jobs))
    labels += [STANDS_IN_FOR] * any(oracle.stands_in_for for oracle in campaign.oracles.values())
    labels += ["before_edit"] * any(job.before_edit for job in history.jobs)
    labels += ["flag"] * bool(said)
    labels += ["scattered_from"] * any(SCATTERED in design.x for design in history.designs)
    given = list(map(partial(_fixed_inputs, history), history.jobs))
    constants = list({name: None for own in given for name in own})
    constants = [
        name for name in constants if name not in [*campaign.variables, *outputs, *numbers]
    ]
    curves = [name for name in outputs if name in campaign.curves]
    labels += ["restarted_from"] * any(attempt.start.restart for attempt in history.attempts)
    labels += ["retried_with"] * any(attempt.start.constants for attempt in history.attempts)
    names = [*campaign.variables, *constants, *outputs, *numbers]
    formulas = _formulas_by_job(history, numbers)
    by_job = [{f"earlier_{n}": v for n, v in j.earlier.items()} | j.extras for j in history.jobs]
    extras = list({key: None for items in by_job for key in items})[:MAX_EXTRA_COLUMNS]
    attempts: dict[int, list[AttemptRecord]] = defaultdict(list)
    for attempt in history.attempts:
        attempts[attempt.job].append(attempt)
    rows = []
    for job in history.jobs:
        items, x = attempts[job.id], history.designs[job.design - 1].x
        cost = round(sum((attempt.cost for attempt in items), 0.0), 9)
        times = [_time(items[0].started), _time(items[-1].finished)] if items else [None, None]
        oracle = campaign.oracles.get(job.oracle)
        task: dict[str, Any] = {CASE: job.case, STANDS_IN_FOR: oracle and oracle.stands_in_for}
        task |= {"before_edit": job.before_edit, "flag": "; ".join(said.get(job.id, ()))}
        task["scattered_from"] = x.get(SCATTERED, {}).get("design")
        start = items[-1].start if items else Start()
        task |= {"restarted_from": start.restart, "retried_with": start.constants or None}
        is_retried = start.constants and job.status is not Status.SET_ASIDE
        retried = history.inputs(job, start.constants) if is_retried else {}
        retried |= job.basis.whole_inputs if job.basis else {}
        values = job.values or job.taught
        rows.append(
            [job.id, job.design, job.oracle, str(history.status_of(job)), cost, *times]
            + [task[label] for label in labels]
            + [retried.get(name, x[name]) for name in campaign.variables]
            + [(given[job.id - 1] | retried).get(name) for name in constants]
            + [_in_brief(values.get(name)) for name in outputs]
            + [retried.get(name, value) for name, value in zip(numbers, formulas(job), strict=True)]
            + [_in_brief(by_job[job.id - 1].get(name)) for name in extras]
            + [items[-1].message if items else ""]
            + [json.dumps(plain(values)[name]) if name in values else None for name in curves]
        )
    columns = [_unclaimed(column, names, "job_") for column in _JOB_COLUMNS + labels] + names
    for extra in extras:
        columns.append(_unclaimed(extra, columns, "extra_"))
    columns.append(_unclaimed("message", columns, "job_"))
    return Table([*columns, *(_unclaimed(POINTS_OF + n, columns, "job_") for n in curves)], rows)


def _fixed_inputs(history: History, job: JobRecord) -> dict[str, Any]:
    """Return the constants, properties and case parameters that a job's result applies to."""
    campaign, x = history.campaign, history.designs[job.design - 1].x
    if job.basis:
        formulas = campaign.formulas
        return {
            n: v
            for n, v in job.basis.inputs.items()
            if n not in formulas and n != CASE and not n.startswith(UPSTREAM)
        }
    if job.status is Status.SET_ASIDE:
        return built_constants(x)
    cases = campaign.cases.get(campaign.cases_of(job.oracle) or "", {})
    found = campaign.constants | campaign.oracles[job.oracle].constants | built_constants(x)
    properties = properties_at(campaign.variables, x) if campaign.space.can_place(x) else {}
    return found | properties | cases.get(job.case or "", {})


def _formulas_by_job(
    history: History, names: list[str]
) -> Callable[[JobRecord], list[float | None]]:
    """Return a function that gives each formula's value at a job's design and in its case.

    A value is None unless the real oracles' results there determine it.
    """
    campaign, formulas = history.campaign, history.campaign.calculator
    outputs, tables = {}, {}
    cases: Collection[str | None]
    for name in formulas.reductions:
        outputs[name] = history.measurements.reduction(name)
    for name, oracle in campaign.owners.items() if names else ():
        if name in campaign.curves:
            continue
        cases = campaign.cases.get(campaign.cases_of(oracle) or "") or [None]
        outputs[name], place = np.full((len(history.designs), len(cases)), np.nan), _places(cases)
        for job in history.counted_jobs:
            if job.oracle == oracle and name in job.values:
                outputs[name][job.design - 1, place[job.case]] = job.values[name]
    for case_set in {campaign.cases_of(oracle) for oracle in campaign.oracles}:
        cases = campaign.cases.get(case_set or "") or [None]
        in_scope = [n for n in names if not (scope := formulas.scopes[n]) or case_set in scope]
        values = formulas.evaluate(in_scope, history.given | outputs, case_set)
        shape = len(history.designs), len(cases)
        tables[case_set] = {n: np.broadcast_to(values[n], shape) for n in in_scope}, _places(cases)

    def at(job: JobRecord) -> list[float | None]:
        if job.status is Status.SET_ASIDE:
            return [None] * len(names)
        values, place = tables[campaign.cases_of(job.oracle)]
        is_rough = campaign.oracles[job.oracle].stands_in_for
        found = (
            values[name][job.design - 1, place[job.case]]
            if name in values and not (is_rough and formulas.needs[name])
            else np.nan
            for name in names
        )
        return [None if np.isnan(value) else float(f"{value:.12g}") for value in found]

    return at


def _places(cases: Collection[Any]) -> dict[Any, int]:
    return {case: index for index, case in enumerate(cases)}


def front_table(
    campaign: Campaign, entries: list[dict[str, Any]], predicted: bool = False
) -> Table:
    """Return entries of a front as a table.

    The headings of predicted values have a prefix, so that they cannot be imported as measurements.
    """
    goals = [name for name in campaign.goals if name not in campaign.variables]
    single = [
        n
        for n, oracle in campaign.owners.items()
        if n not in [*goals, *campaign.curves] and not campaign.cases_of(oracle)
    ]
    parts = [("x", "", list(campaign.variables))]
    if predicted:
        names = goals + [name for name in single if name in campaign.outputs]
        if any(CASE in entry for entry in entries):
            names += [name for name in campaign.outputs if name not in names]
        parts += [("values", "predicted_", names), ("std", "std_", names)]
    else:
        parts += [("values", "", goals), ("outputs", "", single)]
    if entries and "smoothed" in entries[0]:
        needs = campaign.calculator.needs
        noisy = [name for name in goals if any(campaign.outputs[n].noise for n in needs[name])]
        parts.append(("smoothed", "smoothed_", noisy))
    if entries and "worst_case" in entries[0]:
        parts.append(("worst_case", "worst_case_", list(entries[0]["worst_case"])))
    cells = [(key, prefix, name) for key, prefix, names in parts for name in names]
    columns = [prefix + name for _, prefix, name in cells]
    units = {
        prefix + name: campaign.unit_of(name) for key, prefix, name in cells if key != "worst_case"
    }
    rows = [[entry[key].get(name) for key, _, name in cells] for entry in entries]
    for key in YIELDS if entries and YIELDS[0] in entries[0] else ():
        columns.append(_unclaimed(key, columns, "front_"))
        rows = [[*row, entry[key]] for row, entry in zip(rows, entries, strict=True)]
    for heading, marks in _marks(entries).items():
        columns.append(_unclaimed(heading, columns, "front_"))
        rows = [[*row, mark] for row, mark in zip(rows, marks, strict=True)]
    if predicted:
        return Table(columns, rows, units)
    numbered = [[entry["design"], *row] for entry, row in zip(entries, rows, strict=True)]
    return Table([_unclaimed("design", columns, "front_"), *columns], numbered, units)


def _marks(entries: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Return the columns `case` and `flagged`, each only if some entry has a value for it."""
    flagged = ([flag["job"] for flag in entry.get("flags", ())] for entry in entries)
    marks = {
        CASE: [entry.get(CASE, "") for entry in entries],
        "flagged": [job_numbers(jobs) if jobs else "" for jobs in flagged],
    }
    return {heading: cells for heading, cells in marks.items() if any(cells)}


def pending_table(campaign: Campaign, jobs: list[Job]) -> Table:
    inputs = [job.x if job.case is None else {CASE: job.case} | job.x for job in jobs]
    names = list({name: None for x in inputs for name in x})
    rows = [
        [
            job.id,
            job.oracle,
            *(_in_full(x.get(name)) for name in names),
            ", ".join(campaign.oracles[job.oracle].outputs),
        ]
        for job, x in zip(jobs, inputs, strict=True)
    ]
    return Table(
        ["job", "oracle", *names, "to measure"], rows, {n: campaign.unit_of(n) for n in names}
    )


def sheet_table(history: History, jobs: list[Job]) -> Table:
    """Return a sheet of jobs for a person to fill in and pass to `tell --from`."""
    campaign, labels = history.campaign, label_columns(history.campaign)
    inputs = [*campaign.variables, *campaign.space.constant_axes]
    told = [name for name, oracle in campaign.oracles.items() if oracle.is_told]
    oracles = dict.fromkeys([*told, *(job.oracle for job in jobs)])
    outputs = list({output: None for name in oracles for output in campaign.oracles[name].outputs})
    if all(job.attempt == 1 for job in jobs):
        del labels[ATTEMPT]
    rows = [
        [getattr(job, "id" if label == "job" else label) for label in labels]
        + [job.x.get(name) for name in inputs]
        + [None] * len(outputs)
        for job in jobs
    ]
    return Table([*labels.values(), *inputs, *outputs], rows)


def write_csv(table: Table, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in [table.columns, *table.rows])


def _cell(value: Any) -> Any:
    """Return a value as a CSV cell.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which is removed on
    import.
    """
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, list | dict | bool):
        return json.dumps(value)
    if isinstance(value, str):
        text = value.replace("\r", "\n").encode(errors="backslashreplace").decode()
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text
    return value


def _in_brief(value: Any) -> Any:
    return repr(value) if isinstance(value, Curve) else value


def _in_full(value: Any) -> Any:
    """Format a float with 12 digits, so that a person who sets up a rig sees the stored design."""
    return f"{value:.12g}" if isinstance(value, float) else value


def _unclaimed(column: str, taken: Collection[str], prefix: str) -> str:
    """Prefix a built-in column's name until it differs from every name in `taken`.

    The user's names take priority: an objective called `cost` keeps that heading.
    """
    while column in taken:
        column = prefix + column
    return column


def _time(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
