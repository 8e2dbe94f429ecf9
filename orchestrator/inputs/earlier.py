"""Earlier results from `initial.data`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from oracles.curves import Curve, Values
from oracles.numerals import last_digit
from oracles.templates import as_text
from orchestrator.campaign.axes import axis_for
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.reducing import Reducer
from orchestrator.campaign.schema.cases import CASE, parameters_of
from orchestrator.campaign.schema.quantities import Choice, Variable
from orchestrator.campaign.space import Design
from orchestrator.campaign.tasks import Task
from orchestrator.errors import InputError, suggestion
from orchestrator.inputs.cells import (
    cell_digits,
    cell_number,
    cell_text,
    decimal_mark,
    folded,
    is_blank,
    uncommented,
)
from orchestrator.inputs.curve_tables import told_curve
from orchestrator.inputs.optuna_headings import from_optuna
from orchestrator.inputs.tables import HEADER_SEARCH_ROWS, Grid, read_grids

Results = dict[Task, Values]
STANDS_IN_FOR = "stands_in_for"  # in an export, marks the rows that are no real measurements
ROUNDOFF = 1e-7  # relative, as of a number that has been through single precision
_STATE_COLUMNS = ["state", "status", "trial_status", "trial_state", "job_status"]
_UNFINISHED = re.compile(
    r"(\w+\.)?(pruned|fail(ed|ure)?|running|waiting|pending|queued|staged|candidate|abandoned|stale"
    r"|(early )?stopped|abort(ed)?|cancell?ed( by .*)?|killed|crashed|error|diverged|timed? ?out"
    r"|lost|incomplete|interrupted|(un|not )(converged|finished)|bad output|set aside"
    r"|out of memory|(node|boot) fail|pre-?empted|deadline|suspended|requeued|revoked)"
)


@dataclass
class EarlierData:
    rows: list[tuple[Design, Results]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was taken, and what was left out
    lines: list[dict[tuple[Task, str], int]] = field(default_factory=list)  # of each row's values


def read_earlier(campaign: Campaign) -> EarlierData:
    if campaign.initial.data is None:
        return EarlierData()
    path = (
        campaign.folder / campaign.initial.data
        if campaign._frame is None
        else Path(campaign.initial.data)
    )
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
    numbers = {name for name, v in campaign.variables.items() if not v.choices}
    numbers |= campaign.owners.keys() - campaign.curves.keys()
    numeric = ((line, row[name]) for line, row in rows for name in row.keys() & numbers)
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
    if absent := [n for n in campaign.owners if n in campaign.needed_outputs and n not in columns]:
        data.notes.append(f"no column for {', '.join(absent)}")
    if not data.rows:
        raise InputError("\n  ".join([f"{path}: holds no usable value", *data.notes[1:]]))
    designs = campaign.space.columns_of([design for design, _ in data.rows])
    if broken := int(campaign.space.groups.broken(designs).any(axis=1).sum()):
        data.notes.append(
            f"{broken} of them break a group; they teach the model, and stay off the front"
        )
    return data


def _find_table(campaign: Campaign, path: Path) -> tuple[Grid, Sequence[Any], dict[str, int]]:
    """The reading of the file, and the row in it, that names every variable and some output."""
    names = list(dict.fromkeys([*campaign.variables, *campaign.owners, *_labels(campaign)]))
    found: list[tuple[Grid, Sequence[Any], dict[str, int]]] = []
    nearest: tuple[dict[str, list[int]], Sequence[Any]] = ({}, [])
    frame, needed = campaign._frame, {n for n, v in campaign.variables.items() if not v.when}
    for grid in read_grids(path) if frame is None else [Grid(enumerate(frame, 1))]:
        if campaign.initial.sheet not in (None, grid.sheet) or (found and grid.separator):
            continue
        for line, header in islice(grid.rows, HEADER_SEARCH_ROWS):
            header = from_optuna(campaign, header)
            matches = {name: at for name in names if (at := _columns_named(name, header, names))}
            nearest = max(nearest, (matches, header), key=lambda option: len(option[0]))
            if matches.keys() >= needed and matches.keys() & campaign.owners:
                for name, at in matches.items():
                    if len(at) > 1:
                        raise InputError(f"{path}:{line}: two columns could be {name}; rename one")
                found.append((grid, header, {name: at[0] for name, at in matches.items()}))
                break
    if len(found) > 1:
        sheets = ", ".join(grid.sheet for grid, _, _ in found)
        raise InputError(f"{path}: the sheets {sheets} all fit; name one with initial.sheet")
    if not found:
        missing = [name for name in campaign.variables if name in needed - nearest[0].keys()]
        wanted = ", ".join(missing) or f"any of {', '.join(campaign.owners)}"
        seen = f" (found {', '.join(map(cell_text, nearest[1][:30]))})" if nearest[1] else ""
        raise InputError(f"{path}: no column for {wanted}{seen}; head the columns with these names")
    return found[0]


def _labels(campaign: Campaign) -> list[str]:
    """The columns that say which task a row is of."""
    labels = [STANDS_IN_FOR, *_state_columns(campaign)]
    for constants in (campaign.constants, *(o.constants for o in campaign.oracles.values())):
        labels += [
            name for name, value in constants.items() if isinstance(value, int | float | str)
        ]
    if any(oracle.stands_in_for for oracle in campaign.oracles.values()):
        labels += ["oracle", "job_oracle"]
    for cases in campaign.cases.values():
        labels += [CASE, f"job_{CASE}", *parameters_of(cases)]
    return labels


def _state_columns(campaign: Campaign) -> list[str]:
    """Those in which another optimiser says whether a run came to its end."""
    reserved = {*campaign.variables, *campaign.owners, *campaign.constants}
    reserved |= {name for cases in campaign.cases.values() for name in parameters_of(cases)}
    return [name for name in _STATE_COLUMNS if name not in reserved]


def _source_of(campaign: Campaign, output: str, row: dict[str, Any], decimal: str) -> str:
    """The oracle or stand-in that the row names, or whose constants it has."""
    owner, label = campaign.owners[output], row.get("job_oracle", row.get("oracle"))
    label = label and folded(label)
    stand_ins = [name for name, o in campaign.oracles.items() if o.stands_in_for == owner]
    sources = stand_ins if not is_blank(row.get(STANDS_IN_FOR)) else [owner, *stand_ins]
    if label and stand_ins:
        sources = [name for name in sources if folded(name) == label]
    if not sources:
        raise ValueError("it is from an oracle or stand-in that this campaign does not have")
    faults = [
        _contradiction(campaign.constants | campaign.oracles[n].constants, row, decimal)
        for n in sources
    ]
    if all(faults):
        raise ValueError(faults[0])
    return sources[faults.index("")]


def _contradiction(fixed: dict[str, Any], row: dict[str, Any], decimal: str) -> str:
    """A table may show fewer digits than the campaign has, but those that it shows must agree."""
    for name, value in fixed.items():
        if is_blank(cell := row.get(name)) or folded(cell) == folded(as_text(value)):
            continue
        with suppress(ValueError, TypeError):
            rounding = min(last_digit(cell_digits(cell, decimal)) / 2, 1e-3 * abs(value))
            if abs(cell_number(cell, decimal) - value) <= rounding + ROUNDOFF * abs(value):
                continue
        return f"its {name} is {cell_text(cell)}, where the campaign has {as_text(value)}"
    return ""


def _task_of(campaign: Campaign, output: str, row: dict[str, Any], decimal: str) -> Task:
    """Raises ValueError if the row does not show it for certain."""
    oracle = _source_of(campaign, output, row, decimal)
    label = row.get(f"job_{CASE}", row.get(CASE))
    if not (name := campaign.cases_of(oracle)):
        return Task(oracle)
    cases = campaign.cases[name]
    if cell_text(label):
        case = str(choice_in(list(cases), label, decimal))
        if fault := _contradiction(cases[case], row, decimal):
            raise ValueError(fault)
        return Task(oracle, case)
    given = {
        key: choice_in(list(dict.fromkeys(values)), row[key], decimal)
        for key, values in parameters_of(cases).items()
        if key in row
    }
    matches = [case for case, stated in cases.items() if given.items() <= stated.items()]
    if len(matches) != 1:
        raise ValueError(f"which of the {name} it is from is not clear; add a column `{CASE}`")
    return Task(oracle, matches[0])


def _columns_named(name: str, header: Sequence[Any], names: list[str]) -> list[int]:
    if exact := [i for i, cell in enumerate(header) if cell_text(cell) == name]:
        return exact
    return [
        i
        for i, cell in enumerate(header)
        if cell_text(cell) not in names and folded(uncommented(cell)) == folded(name)
    ]


def _collect(
    campaign: Campaign, rows: list[tuple[int, dict[str, Any]]], decimal: str
) -> EarlierData:
    """Rows of one design are merged, since an export has a row for each job."""
    merged: dict[tuple[Choice, ...], dict[tuple[Task, str], list[Any]]] = defaultdict(
        lambda: defaultdict(list)
    )
    left_out, states = [], _state_columns(campaign)
    lines: dict[tuple[Choice, ...], dict[tuple[Task, str], int]] = {}
    for line, row in rows:
        if state := next((n for n in states if n in row and _is_unfinished(row[n])), None):
            if not all(is_blank(row.get(name)) for name in campaign.owners):
                left_out.append(f"left out line {line}: its {state} is {cell_text(row[state])}")
            continue
        try:
            design = _design_in(campaign, row, decimal)
        except ValueError as error:
            left_out.append(f"left out line {line}: {error}")
            continue
        for name in campaign.owners:
            try:
                if not is_blank(row.get(name)):
                    key = _task_of(campaign, name, row, decimal), name
                    value = (
                        _curve_at(
                            campaign,
                            design,
                            *key,
                            row[name],
                        )
                        if name in campaign.curves
                        else cell_number(row[name], decimal)
                    )
                    merged[tuple(design.values())][key].append(value)
                    lines.setdefault(tuple(design.values()), {})[key] = line
            except (ValueError, InputError) as error:
                left_out.append(f"left out {name} on line {line}: {error}")
    counts = [len(values) for outputs in merged.values() for values in outputs.values()]
    notes = [f"took {sum(counts)} values at {len(merged)} designs from {campaign.initial.data}"]
    if repeated := sum(count > 1 for count in counts):
        notes.append(f"averaged the repeats of {repeated} values")
    notes += left_out[:20]
    if len(left_out) > 20:
        notes.append(f"left out {len(left_out) - 20} more")
    data = EarlierData([], notes)
    for x, outputs in merged.items():
        results: Results = defaultdict(dict)
        for (task, name), values in outputs.items():
            results[task][name] = values[-1] if name in campaign.curves else fmean(values)
        if results:
            data.rows.append((dict(zip(campaign.variables, x, strict=True)), dict(results)))
            data.lines.append(lines[x])
    return data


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
    return campaign.space.canonical(design)


def _curve_at(campaign: Campaign, design: Design, task: Task, name: str, cell: Any) -> Curve:
    """The cell names a file beside the table."""
    path = (campaign.folder / (campaign.initial.data or "")).parent / cell_text(cell)
    curve = told_curve(campaign, task, name, path)
    if fault := Reducer(campaign, design, {task: {name: curve}}).shortfall(task):
        raise ValueError(fault)
    return curve


def _is_unfinished(state: Any) -> bool:
    return bool(_UNFINISHED.fullmatch(folded(state)))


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
    if not low <= value <= high:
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


def choice_in(choices: list[Choice], cell: Any, decimal: str) -> Choice:
    for same in (cell_text, folded):
        matches = [choice for choice in choices if same(as_text(choice)) == same(cell)]
        if len(matches) == 1:
            return matches[0]
    try:
        return choices[choices.index(cell_number(cell, decimal))]
    except ValueError:
        remedy = suggestion(cell_text(cell), map(as_text, choices))
        raise ValueError(f"{cell_text(cell)!r} is not a choice; {remedy}") from None
