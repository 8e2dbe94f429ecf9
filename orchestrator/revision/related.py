"""Reads the runs and tables under `initial.related`, and matches them with the campaign by name."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oracles.curves import Values
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.lessons import is_within_reach
from orchestrator.campaign.evaluations.measurements import Measurements
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.schema.cases import CASE
from orchestrator.campaign.space.cube import Design, as_built
from orchestrator.errors import InputError
from orchestrator.inputs.cells import cell_number, cell_text, is_blank
from orchestrator.inputs.earlier import refuse_unless_finished, state_columns
from orchestrator.inputs.earlier_rows import STANDS_IN_FOR, choice_in
from orchestrator.inputs.tables import heading_with, read_table
from orchestrator.store.reading import read_history

Source = dict[str, Any]  # A source is stored with its `name`, `designs`, `columns` and `notes`.
_OTHERS = ""  # No variable has this name, under which a row has its further cells.


@dataclass(frozen=True)
class _Found:
    """What a run or table holds, under its own names."""

    rows: list[tuple[Design, str | None, Values]]  # Each row has a design, a case and some outputs.
    variables: Collection[str]
    outputs: Collection[str]


def related_sources(campaign: Campaign, stored: Collection[Source] = ()) -> list[Source]:
    """Return each source as it is to be stored. A source that is gone keeps its stored copy."""
    copies, found = {source["name"]: source for source in stored}, []
    for name in dict.fromkeys(campaign.initial.related):
        path = campaign.folder / Path(name).expanduser()
        if name in copies and not path.exists():
            found.append(
                copies[name] | {"notes": [f"related: {name} is gone, so its copy is used"]}
            )
            continue
        try:
            read = _of_a_run if path.is_dir() else _of_a_table
            found.append(_matched(campaign, name, read(campaign, path)))
        except InputError as error:
            raise InputError(f"initial.related: {error}") from None
    return found


def _of_a_run(campaign: Campaign, path: Path) -> _Found:
    """Read a related run. A variable that it held constant has that value at all its designs."""
    history = read_history(path)
    old = history.campaign
    for name in [*campaign.variables, *campaign.owners]:
        theirs, ours = old.unit_of(name), campaign.unit_of(name)
        if theirs and ours and theirs != ours:
            raise InputError(f"{path}: {name} is in {theirs}, but in {ours} in this campaign")
    rows = []
    for job in history.counted_jobs:
        constants = old.constants | old.oracles[job.oracle].constants
        held = {name: value for name, value in constants.items() if name in campaign.variables}
        real = {n: value for n, value in job.values.items() if old.owners.get(n) == job.oracle}
        rows.append((held | as_built(history.designs[job.design - 1].x), job.case, real))
    return _Found(rows, {*old.variables, *(name for x, _, _ in rows for name in x)}, old.owners)


def _of_a_table(campaign: Campaign, path: Path) -> _Found:
    outputs = [name for name in campaign.owners if name not in campaign.curves]
    states = state_columns(campaign)
    names = [*campaign.variables, *outputs, *states, CASE, STANDS_IN_FOR]

    def lacks(found: Collection[str]) -> str:
        groups = (own for own in (campaign.variables, outputs) if not set(own) & set(found))
        return next((f"any of {', '.join(own)}" for own in groups), "")

    remedy = "so it has nothing in common with this campaign"
    table = read_table(path, lambda top: heading_with(path, top, names, lacks, remedy))
    table.require_units(campaign.units)
    numbers = [*outputs, *(name for name, own in campaign.variables.items() if not own.choices)]
    decimal, rows = campaign.initial.decimal or table.decimal(numbers), []
    for _, cells in table.rows:
        row = {name: cell for name, cell in table.named(cells).items() if not is_blank(cell)}
        with suppress(ValueError):  # A row that cannot be read is skipped.
            refuse_unless_finished(row, states, table.others(cells))
            x = {
                name: choice_in(own.choices, row[name], decimal)
                if own.choices
                else cell_number(row[name], decimal)
                for name, own in campaign.variables.items()
                if name in row
            }
            is_whole = all(
                n in x or v.when or n not in table.places for n, v in campaign.variables.items()
            )
            if is_whole and STANDS_IN_FOR not in row:
                values = {name: cell_number(row[name], decimal) for name in outputs if name in row}
                # Rows that differ in another column, such as a load, stay apart.
                others = {_OTHERS: list(map(cell_text, table.others(cells).values()))}
                rows.append((x | others, cell_text(row.get(CASE)) or None, values))
    unused = table.others(table.heading)
    return _Found(
        rows,
        table.places.keys() & campaign.variables.keys(),
        {*outputs} & {*table.places} | {*unused},
    )


def _matched(campaign: Campaign, name: str, found: _Found) -> Source:
    space, measured, rows = campaign.space, Measurements(campaign), dict[str, int]()
    middle, designs = space.decode(np.full(space.dim, 0.5)), list[Design]()
    for given, case, values in found.rows:
        x = {key: given[key] for key in campaign.variables if given.get(key) is not None}
        if not (x and space.can_place(middle | x)):
            continue
        # Designs that differ only in variables that this campaign lacks stay apart.
        if (row := rows.setdefault(repr(sorted(given.items())), len(rows))) == len(designs):
            designs.append(x)
            measured.add_design(space.canonical(middle | x))
        for oracle in {campaign.owners[key] for key in values if key in campaign.owners}:
            own = {
                key: value
                for key, value in values.items()
                if campaign.owners.get(key) == oracle
                and isinstance(value, float | int) != (key in campaign.curves)
            }
            if own and Task(oracle, case) in campaign.tasks.index:
                measured.record(row, Task(oracle, case), own, is_run=True)
    columns = list(_columns(campaign, measured))
    if not columns:
        raise InputError(
            f"{name} has nothing in common with this campaign. It needs a result with one of the "
            "campaign's variables and one of its outputs, as plain numbers under the same names "
            "and cases"
        )
    points = space.encode_all([middle | x for x in designs])
    if not (near := int(is_within_reach(points).sum())):
        raise InputError(f"no design of {name} lies near the bounds; check its units")
    notes = list(_notes(campaign, name, found, columns, len(designs)))
    if far := len(designs) - near:
        notes.append(f"related: {far} designs of {name} lie too far beyond the bounds to teach")
    if repeats := len(designs) - len(np.unique(points, axis=0)):
        notes.append(f"related: {repeats} designs of {name} repeat others, but for unused columns")
    return {"name": name, "designs": designs, "columns": columns, "notes": notes}


def _columns(campaign: Campaign, measured: Measurements) -> Iterator[list[Any]]:
    """Yield the output, the case, the values and the variances of each column with a value."""
    for name, quantity in campaign.tasks.quantities.items():
        cases = campaign.cases.get(quantity.cases or "", [None])
        for place, case in enumerate(cases, quantity.real.start):
            if np.isfinite(values := measured.values[:, place]).any():
                column = [value if np.isfinite(value) else None for value in values.tolist()]
                yield [name, case, column, measured.variances[:, place].tolist()]


def _notes(
    campaign: Campaign, name: str, found: _Found, columns: list[list[Any]], count: int
) -> Iterator[str]:
    outputs = dict.fromkeys(output for output, *_ in columns)
    shared = [key for key in campaign.variables if key in found.variables]
    yield f"related: {name} has {count} designs, with {', '.join([*shared, *outputs])}"
    cases = {case for _, case, *_ in columns}
    unmatched = {
        "these variables, which are taken to be at the middle of their range": [
            key for key in campaign.variables if key not in shared
        ],
        "these outputs": [key for key in campaign.tasks.quantities if key not in outputs],
        "these cases": [
            own for group in campaign.cases.values() for own in group if own not in cases
        ],
    }
    for what, names in unmatched.items():
        yield from [f"related: {name} lacks {what}: {', '.join(names[:20])}"] * bool(names)
    known = {*campaign.variables, *campaign.owners}
    if others := sorted({*found.variables, *found.outputs} - known):
        yield f"related: {name} also has these, which are not used: {', '.join(others[:20])}"
