"""Oracles, cases, stand-ins and needs, resolved once into tasks and the columns that they fill."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.goals.names import Names, Use
from orchestrator.campaign.schema.quantities import Output
from orchestrator.campaign.schema.sections import Sections


@dataclass(frozen=True)
class Task:
    """The smallest thing that can be paid for: one oracle in one case."""

    oracle: str
    case: str | None = None

    def __str__(self) -> str:
        return self.oracle if self.case is None else f"{self.oracle} in the case {self.case}"


@dataclass(frozen=True)
class Quantity:
    """An output or reduction that a goal depends on.

    Its columns go source by source, and then case by case."""

    cases: str | None
    sources: list[str]  # The oracle that gives the quantity comes first, then its stand-ins.
    columns: slice
    real: slice

    @property
    def is_family(self) -> bool:
        """A family has several columns, which are modelled together."""
        return self.columns.stop - self.columns.start > 1

    @property
    def is_plain(self) -> bool:
        return self.cases is None and len(self.sources) == 1


def needed_by(campaign: Sections, task: Task) -> list[Task]:
    needs = dict.fromkeys(campaign.oracles[task.oracle].needs)
    return [Task(name, task.case if campaign.cases_of(name) else None) for name in needs]


class Tasks:
    """The campaign's tasks, and the columns that they fill.

    Every array of values has a column for each quantity, source and case. Quantities with a single
    column come first.
    """

    def __init__(self, campaign: Sections, names: Names, outputs: Mapping[str, Output]) -> None:
        self.quantities: dict[str, Quantity] = {}
        self._columns: dict[Task, dict[str, int]] = {}

        def giving(output: str) -> list[str]:
            return [name for name, oracle in campaign.oracles.items() if output in oracle.outputs]

        sources = {
            output: names.reductions[output].sources
            if output in names.reductions
            else [*dict.fromkeys([campaign.owners[output], *giving(output)])]
            for output in outputs
        }
        self.width = 0

        def tasks_of(output: str) -> list[Task]:
            cases: Iterable[str | None] = campaign.cases.get(names.cases_of(output) or "", [None])
            return [Task(oracle, case) for oracle in sources[output] for case in cases]

        for output in sorted(sources, key=lambda output: len(tasks_of(output)) > 1):
            start, tasks = self.width, tasks_of(output)
            self.width += len(tasks)
            if not (output in names.reductions and names.reductions[output].is_joint):
                for column, task in enumerate(tasks, start):
                    self._columns.setdefault(task, {})[output] = column
            real = slice(start, start + len(tasks) // len(sources[output]))
            indices = slice(start, self.width), real
            self.quantities[output] = Quantity(names.cases_of(output), sources[output], *indices)
        self.wanted: Mask = np.zeros(self.width, dtype=bool)  # Some goal needs these columns.
        for goal in campaign.goals:
            counted = campaign.counted_cases(goal, names.cases_of(goal))
            self.wanted |= self.columns_for(names.uses[goal], counted)
        for quantity in self.quantities.values():
            self.wanted[quantity.columns] = np.tile(
                self.wanted[quantity.real], len(quantity.sources)
            )
        self.noisy: Mask = np.zeros(self.width, dtype=bool)
        for output, quantity in self.quantities.items():
            self.noisy[quantity.columns] = bool(outputs[output].noise)
        order, unresolved = list(campaign.oracles), list(self._columns)
        for task in unresolved:
            for needed in needed_by(campaign, task):
                if needed not in self._columns:
                    self._columns[needed] = {}
                    unresolved.append(needed)
        self.all = sorted(self._columns, key=lambda task: order.index(task.oracle))
        self.index = {task: index for index, task in enumerate(self.all)}
        self.costs: Floats = np.array(
            [campaign.oracles[task.oracle].cost for task in self.all], dtype=float
        )
        self.gives: Mask = np.zeros((len(self.all), self.width), dtype=bool)
        for row, task in zip(self.gives, self.all, strict=True):
            row[list(self._columns[task].values())] = True
        self.gives &= self.wanted
        # A task that measures nothing runs only because another task needs it.
        self.measures: Mask = np.asarray(self.gives.any(axis=1))
        self.needs = [[self.index[n] for n in needed_by(campaign, task)] for task in self.all]
        self.is_needed: Mask = np.isin(
            range(len(self.all)), [n for indices in self.needs for n in indices]
        )
        self._links = np.array(
            [np.isin(np.flatnonzero(self.is_needed), indices) for indices in self.needs],
            dtype=np.float32,
        )

    def columns_for(self, uses: Iterable[Use], counted: Mask) -> Mask:
        """Return the real oracles' columns that a goal needs in the `counted` cases."""
        columns = np.zeros(self.width, dtype=bool)
        for output, case in uses:
            quantity = self.quantities[output]
            if case is not None:
                columns[quantity.real.start + case] = True
            else:
                columns[quantity.real] |= counted if quantity.cases else True
        return columns

    def needed_by(self, tasks: Mask) -> Mask:
        """Return a mask (..., tasks) of the tasks that the given tasks need directly."""
        needed = np.zeros_like(tasks)
        needed[..., self.is_needed] = tasks @ self._links > 0
        return needed

    def with_needs(self, tasks: Mask, provided: Mask | bool = False) -> Mask:
        """Return the tasks with all that must run before them and is not yet `provided`."""
        while (more := self.needed_by(tasks) & ~(tasks | provided)).any():
            tasks = tasks | more
        return tasks

    def with_followers(self, tasks: Mask) -> Mask:
        """Return the tasks with all other tasks that cannot run without them."""
        while (more := (tasks[..., self.is_needed] @ self._links.T > 0) & ~tasks).any():
            tasks = tasks | more
        return tasks

    def columns_of(self, task: Task) -> dict[str, int]:
        return self._columns.get(task, {})

    def fill(
        self, row: Floats, task: Task, values: dict[str, float], runs: Floats | None = None
    ) -> None:
        """Write a task's values into a design's row, skipping outputs that no goal needs.

        `runs` counts the design's measurements of each column, so that noisy values are averaged.
        """
        for output, column in self.columns_of(task).items():
            if output not in values:
                continue
            share = 1.0
            if runs is not None and self.noisy[column]:
                runs[column] += 1
                share /= runs[column]
            earlier = (1 - share) * row[column] if share < 1 else 0
            row[column] = share * values[output] + earlier

    def by_output(self, values: Floats) -> dict[str, Floats]:
        """Split values (..., columns) into (..., cases) for each output, without stand-ins."""
        return {name: values[..., quantity.real] for name, quantity in self.quantities.items()}
