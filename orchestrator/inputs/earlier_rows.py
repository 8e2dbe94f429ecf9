"""Which task a row of earlier data is of, and whether it was measured with today's inputs."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from oracles.templates import as_text
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import Version, unused_inputs
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.schema.cases import CASE, parameters_of
from orchestrator.campaign.schema.quantities import Choice
from orchestrator.campaign.space.cube import Design
from orchestrator.errors import suggestion
from orchestrator.inputs.cells import cell_number, cell_text, folded, is_blank, shows
from orchestrator.inputs.sources import sources_of

Row = dict[str, Any]
STANDS_IN_FOR = "stands_in_for"  # In an export, this marks the rows that are no real measurements.


class OtherInputs(ValueError):
    """A row is sound, but was not measured as today's campaign would measure it."""


class RowTasks:
    def __init__(self, campaign: Campaign, rows: list[Row], decimal: str) -> None:
        self._campaign, self._decimal = campaign, decimal
        self._unused: dict[str, set[str]] = {}
        self._labels = {
            output: {_label(row) for row in rows if not is_blank(row.get(output))} - {""}
            for output in campaign.owners
        }

    @staticmethod
    def columns(campaign: Campaign) -> list[str]:
        """Return the names of the columns that say how a row was measured."""
        names = [STANDS_IN_FOR, "oracle", "job_oracle", *campaign.constants]
        names += [name for oracle in campaign.oracles.values() for name in oracle.constants]
        names += [name for variable in campaign.variables.values() for name in variable.properties]
        for cases in campaign.cases.values():
            names += [CASE, f"job_{CASE}", *parameters_of(cases)]
        return names + [name for name in campaign.calculator.known if name not in campaign.goals]

    def task_of(self, output: str, row: Row, design: Design) -> Task:
        """Return the task that measured the row's output.

        Raises ValueError if the row does not show its task for certain, or has other inputs.
        """
        faults = []
        for oracle in self._sources(output, row):
            task = Task(oracle, self._case(oracle, row))
            given = self._campaign.inputs(design, oracle, task.case)
            names = given.keys() & row.keys() - design.keys() - {CASE}
            differing = [name for name in sorted(names) if not self._shows(row[name], given[name])]
            if not (differing := [name for name in differing if self._is_used(oracle, name)]):
                return task
            cell, value = cell_text(row[differing[0]]), as_text(given[differing[0]])
            faults.append(f"its {differing[0]} is {cell:.80}, where the campaign has {value:.80}")
        raise OtherInputs(faults[0])

    def _sources(self, output: str, row: Row) -> list[str]:
        """Return the oracle and stand-ins that the row may be from.

        A table with one oracle for an output may call it by another name than the campaign does.
        """
        campaign, label, labels = self._campaign, _label(row), self._labels[output]
        owner = campaign.owners[output]
        stand_ins = [name for name, o in campaign.oracles.items() if o.stands_in_for == owner]
        is_rough = not (is_blank(row.get(STANDS_IN_FOR)) or campaign.oracles[owner].stands_in_for)
        sources = stand_ins if is_rough else [owner, *stand_ins]
        is_renamed = len(labels) == 1 and label not in map(folded, campaign.oracles)
        if label and (stand_ins or not is_renamed) and "oracle" not in campaign.variables:
            sources = [name for name in sources if folded(name) == label]
        if not sources:
            whose = f"{label}, which" if label else "a stand-in that"
            raise OtherInputs(f"it is from {whose} does not give {output} in this campaign")
        return sources

    def _case(self, oracle: str, row: Row) -> str | None:
        if not (name := self._campaign.cases_of(oracle)):
            return None
        cases, label = self._campaign.cases[name], row.get(f"job_{CASE}", row.get(CASE))
        if cell_text(label):
            return str(choice_in(list(cases), label, self._decimal))
        given = {
            key: choice_in(list(dict.fromkeys(values)), row[key], self._decimal)
            for key, values in parameters_of(cases).items()
            if key in row
        }
        matches = [case for case, stated in cases.items() if given.items() <= stated.items()]
        if len(matches) != 1:
            raise ValueError(f"which of the {name} it is from is not clear; add a column `{CASE}`")
        return matches[0]

    def _is_used(self, oracle: str, name: str) -> bool:
        if oracle not in self._unused:
            version = Version(named=frozenset(sources_of(self._campaign, oracle).words))
            self._unused[oracle] = unused_inputs(self._campaign, oracle, version)
        return name not in self._unused[oracle]

    def _shows(self, cell: Any, value: Any) -> bool:
        """Return whether a cell is blank, or agrees with `value` in the digits that it shows."""
        if is_blank(cell) or folded(cell) == folded(as_text(value)):
            return True
        with suppress(ValueError, TypeError):
            if isinstance(value, list | Mapping):
                return bool((json.loads(cell) if isinstance(cell, str) else cell) == value)
            return shows(cell, value, self._decimal, 1e-3 * abs(value))
        return False


def _label(row: Row) -> str:
    return folded(row.get("job_oracle", row.get("oracle")))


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
