"""Earlier results from `initial.data`."""

import json
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from oracles.curves import Curve, Values, curve_of
from oracles.numerals import last_digit
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.reducing import Reducer
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.schema.cases import parameters_of
from orchestrator.campaign.schema.quantities import Choice, Variable
from orchestrator.campaign.space.axes import axis_for
from orchestrator.campaign.space.cube import Design
from orchestrator.errors import InputError
from orchestrator.inputs import grids
from orchestrator.inputs.cells import (
    ROUNDOFF,
    cell_digits,
    cell_number,
    cell_text,
    folded,
    is_blank,
)
from orchestrator.inputs.curve_tables import told_curve
from orchestrator.inputs.earlier_rows import OtherInputs, Row, RowTasks, choice_in
from orchestrator.inputs.optuna_headings import from_optuna
from orchestrator.inputs.repeats import Repeat, merged
from orchestrator.inputs.tables import Heading, Table, heading_with, read_table

Results = dict[Task, Values]
POINTS_OF = "points_of_"  # In an export, such a column holds a whole curve as JSON.
_BEFORE_EDIT = ["before_edit", "job_before_edit"]
_STATE_COLUMNS = ["state", "status", "trial_status", "trial_state", "job_status"]
_SAYS_ENDED = re.compile(r"\b(ended|finished|completed?|converged|success(ful)?|done|valid)$")
_SUMMARY = re.compile(
    r"(?i)(average|avg|mean|median|max|min|maximum|minimum|(grand |sub)?total|sum|count|range"
    r"|std\.? ?(dev)?|stdev|sd|standard deviation|variance)[.:]?"
)
_SAYS_FAILED = re.compile(
    r"\b(failed|crashed|killed|aborted|diverged|cancell?ed|timed out|not \w+ed)$"
)
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")
OUTSIDE = 0.1  # A row teaches the model if it lies within this share of the range beyond a bound.
_UNFINISHED = re.compile(
    r"(\w+\.)?(pruned|fail(ed|ure)?|running|waiting|pending|queued|staged|candidate|abandoned|stale"
    r"|(early )?stopped|abort(ed)?|cancell?ed( by .*)?|killed|crashed|error|diverged|timed? ?out"
    r"|lost|incomplete|interrupted|(un|not )(converged|finished)|bad output|set aside"
    r"|out of memory|(node|boot) fail|pre-?empted|deadline|suspended|requeued|revoked)"
)


@dataclass
class EarlierData:
    rows: list[tuple[Design, Results]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # The notes say what was taken and left out.
    # Each row's values come from these lines of the table.
    lines: list[dict[tuple[Task, str], int]] = field(default_factory=list)


def read_earlier(campaign: Campaign) -> EarlierData:
    if campaign.initial.data is None:
        return EarlierData()
    path = (
        campaign.folder / campaign.initial.data
        if campaign._frame is None
        else Path(campaign.initial.data)
    )
    table = _table(campaign, path)
    columns, unused = table.places, list(table.others(table.heading))
    rows = []
    for line, cells in table.rows:
        others = {n: cell for n, cell in table.others(cells).items() if n not in campaign.formulas}
        rows.append((line, table.named(cells), others))
    numbers = {name for name, v in campaign.variables.items() if not v.choices}
    numbers |= campaign.owners.keys() - campaign.curves.keys()
    decimal = campaign.initial.decimal or table.decimal(numbers)
    try:
        data, has_other_inputs = _collect(campaign, rows, decimal)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if unused:
        data.notes.append(f"left out columns that the campaign does not name: {', '.join(unused)}")
    if absent := [n for n in campaign.owners if n in campaign.needed_outputs and n not in columns]:
        data.notes.append(f"no column for {', '.join(absent)}")
    if not (data.rows or has_other_inputs):
        raise InputError("\n  ".join([f"{path}: holds no usable value", *data.notes[1:]]))
    designs = campaign.space.columns_of([design for design, _ in data.rows])
    if broken := int(campaign.space.groups.broken(designs).any(axis=1).sum()):
        data.notes.append(
            f"{broken} of them break a group; they teach the model, and stay off the front"
        )
    return data


def _table(campaign: Campaign, path: Path) -> Table:
    """Read the table whose heading names every variable and some output."""
    names = [*campaign.variables, *campaign.owners, *RowTasks.columns(campaign), *_BEFORE_EDIT]
    names += [*state_columns(campaign), *(POINTS_OF + name for name in campaign.curves)]

    def lacks(found: Collection[str]) -> str:
        missing = [n for n, own in campaign.variables.items() if n not in found and not own.when]
        has_output = any(name in found for name in campaign.owners)
        return ", ".join(missing) or f"any of {', '.join(campaign.owners)}" * (not has_output)

    def heading(top: list[grids.Row]) -> Heading:
        top = [(line, from_optuna(campaign, cells)) for line, cells in top]
        remedy = "head the columns with these names"
        return heading_with(path, top, dict.fromkeys(names), lacks, remedy)

    table = read_table(
        path, heading, campaign.initial.sheet, "initial.sheet", frame=campaign._frame
    )
    table.require_units(campaign.units)
    return table


def state_columns(campaign: Campaign) -> list[str]:
    """Return the names of the columns in which another optimiser says whether a run finished."""
    reserved = {*campaign.variables, *campaign.owners, *campaign.constants}
    reserved |= {name for cases in campaign.cases.values() for name in parameters_of(cases)}
    return [name for name in _STATE_COLUMNS if name not in reserved]


def _collect(
    campaign: Campaign, rows: list[tuple[int, Row, Row]], decimal: str
) -> tuple[EarlierData, bool]:
    """Merge the rows of each design, since an export has a row for each job.

    Also return whether some values were left out only because they are for other inputs.
    """
    found: dict[tuple[Choice, ...], dict[tuple[Task, str], list[Repeat]]] = {}
    tasks, states = (
        RowTasks(campaign, [row for _, row, _ in rows], decimal),
        state_columns(campaign),
    )
    left_out, has_other_inputs = [], False
    for line, row, others in rows:
        if not (outputs := [name for name in campaign.owners if not is_blank(row.get(name))]):
            continue
        try:
            refuse_unless_finished(row, states, others)
            design = _design_in(campaign, row, decimal)
        except ValueError as error:
            left_out.append(f"left out line {line}: {error}")
            has_other_inputs |= isinstance(error, OtherInputs)
            continue
        for name in outputs:
            try:
                task = tasks.task_of(name, row, design)
                is_curve = name in campaign.curves
                value = (
                    _curve_at(campaign, design, task, name, row)
                    if is_curve
                    else cell_number(row[name], decimal)
                )
            except ValueError as error:
                left_out.append(f"left out {name} on line {line}: {error}")
                has_other_inputs |= isinstance(error, OtherInputs)
            else:
                at_design = found.setdefault(tuple(design.values()), {})
                at_design.setdefault((task, name), []).append(Repeat(line, value, others))
    counts = [len(repeats) for outputs_ in found.values() for repeats in outputs_.values()]
    notes = [f"took {sum(counts)} values at {len(found)} designs from {campaign.initial.data}"]
    if repeated := sum(count > 1 for count in counts):
        notes.append(f"averaged the repeats of {repeated} values")
    notes += left_out[:20]
    if len(left_out) > 20:
        notes.append(f"left out {len(left_out) - 20} more")
    data = EarlierData([], notes)
    for x, at_design in found.items():
        results: Results = defaultdict(dict)
        for (task, name), repeats in at_design.items():
            results[task][name] = merged(campaign, name, repeats)
        data.rows.append((dict(zip(campaign.variables, x, strict=True)), dict(results)))
        data.lines.append({key: repeats[-1].line for key, repeats in at_design.items()})
    return data, has_other_inputs


def refuse_unless_finished(row: Row, states: list[str], others: Row) -> None:
    for name, cell in islice(others.items(), 1):
        if _SUMMARY.fullmatch(cell_text(cell)):
            raise ValueError(f"its {name} is {cell_text(cell)}, so it sums up other rows")
    for name, cell in others.items():
        is_bad = _SAYS_FAILED.search(folded(name))
        if (is_bad or _SAYS_ENDED.search(folded(name))) and folded(cell) in (
            _YES if is_bad else _NO
        ):
            raise ValueError(f"its {name} is {cell_text(cell)}")
    for name in (name for name in states if _UNFINISHED.fullmatch(folded(row.get(name)))):
        raise ValueError(f"its {name} is {cell_text(row[name])}")
    if any(folded(row.get(name)) in ("true", "1") for name in _BEFORE_EDIT):
        raise OtherInputs("it is from before an edit, and did not count in its own run")


def _design_in(campaign: Campaign, row: dict[str, Any], decimal: str) -> Design:
    design, faults = {}, {}
    for name, variable in campaign.variables.items():
        try:
            design[name] = _variable_value(variable, row.get(name), decimal)
        except ValueError as error:
            faults[name] = f"{name}: {error}"
    inactive = campaign.space.inactive_in(design)
    for name in (name for name in faults if name not in inactive):
        raise ValueError(faults[name])
    for group in (group for group in campaign.groups if group.total is not None):
        # Values such as thirds meet their total only to the digits that the table shows.
        used = [n for n in group.of if design.get(n) and campaign.variables[n].is_continuous]
        rounding = sum(last_digit(cell_digits(row[name], decimal)) / 2 for name in used)
        missing = (group.total or 0) - sum(float(design.get(name) or 0) for name in group.of)
        if used and 1e-12 < abs(missing) <= min(rounding, 0.011 * abs(group.total or 0)):
            largest = max(used, key=lambda name: float(design[name]))
            design[largest] = round(float(design[largest]) + missing, 12)
    return campaign.space.canonical(design)


def _curve_at(campaign: Campaign, design: Design, task: Task, name: str, row: Row) -> Curve:
    """Return a row's curve, from the points in an export or else from the file that it names."""
    if not is_blank(points := row.get(POINTS_OF + name)):
        try:
            curve = curve_of(json.loads(str(points)))
        except (json.JSONDecodeError, TypeError):
            raise ValueError(f"{POINTS_OF}{name} is cut short, as a spreadsheet does") from None
    else:
        path = (campaign.folder / (campaign.initial.data or "")).parent / cell_text(row[name])
        curve = told_curve(campaign, task, name, path)
    if fault := Reducer(campaign, design, {task: {name: curve}}).shortfall(task):
        raise ValueError(fault)
    return curve


def _variable_value(variable: Variable, cell: Any, decimal: str) -> Choice:
    if variable.choices:
        return choice_in(variable.choices, cell, decimal)
    if is_blank(cell):
        raise ValueError("blank")
    value, (low, high) = cell_number(cell, decimal), variable.bounds
    slack = min(ROUNDOFF * max(abs(low), abs(high)), 1e-6 * (high - low))
    value = min(max(value, low), high) if low - slack <= value <= high + slack else value
    if variable.type == "int" and abs(value - round(value)) < 1e-9:
        value = round(value)
    margin = OUTSIDE * (high - low) * (variable.is_continuous and (value > 0 or not variable.log))
    if not low - margin <= value <= high + margin:
        raise ValueError(f"{value!r} is outside {low:g} to {high:g}")
    if variable.type == "int" and value % 1:
        raise ValueError(f"{value!r} is not a whole number")
    if variable.is_continuous:
        return value
    axis = axis_for(variable)
    level = axis.value(axis.to_unit(np.array(value)))
    if abs(level - value) > max(slack, 1e-9 * (high - low)):
        raise ValueError(f"{value!r} is not one of its values; the nearest is {level!r}")
    return level
