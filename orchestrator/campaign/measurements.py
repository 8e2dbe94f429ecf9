"""The results that count, by design: as columns of numbers, and the curves behind some of them."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from oracles.curves import Curve, Values
from orchestrator.arrays import Floats
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.reducing import UNDEFINED, Reducer, reductions_reading
from orchestrator.campaign.signals import Short
from orchestrator.campaign.sketches import Sketch, Sketches
from orchestrator.campaign.space import Design
from orchestrator.campaign.tasks import Task
from orchestrator.campaign.twins import Twins


class _Result(NamedTuple):
    row: int
    values: Values
    is_run: bool
    is_private: bool


def _differing(results: list[_Result], needed: set[str]) -> tuple[str, int, int] | None:
    """Only between runs, as imported values may have been rounded."""
    first: dict[str, tuple[int, Any]] = {}
    for result in (own for own in results if own.is_run and not own.is_private):
        for name, value in result.values.items():
            numbers = value.y if isinstance(value, Curve) else [value]
            row, other = first.setdefault(name, (result.row, numbers))
            if name not in needed or row == result.row:
                continue
            if len(numbers) != len(other) or not np.allclose(numbers, other, rtol=1e-6, atol=0):
                return name, row, result.row
    return None


class Measurements:
    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._tasks = campaign, campaign.tasks
        self.designs: list[Design] = []
        self.readings, self.twins = Readings(campaign), Twins(campaign)
        self.changed: set[int] = set()  # rows, for whoever keeps something worked out from them
        self._shared: dict[tuple[int, Task], list[_Result]] = defaultdict(list)  # by first twin
        self._values = self._runs = np.zeros((0, self._tasks.width))
        self._whole: dict[int, dict[Task, Values]] = defaultdict(dict)  # only if there are curves
        self._sketches: dict[tuple[str, str, int], dict[int, Sketch]] = defaultdict(dict)
        self._unsketched: dict[tuple[int, Task], None] = {}

    @property
    def values(self) -> Floats:
        """(designs, columns), NaN where nothing was measured."""
        return self._values[: len(self.designs)]

    @property
    def runs(self) -> Floats:
        """(designs, columns): of how many runs each noisy value is the mean; 0 for any other."""
        return self._runs[: len(self.designs)]

    def add_design(self, design: Design) -> None:
        if len(self.designs) == len(self._values):
            more = ((0, max(len(self.designs), 16)), (0, 0))
            self._runs = np.pad(self._runs, more)
            self._values = np.pad(self._values, more, constant_values=np.nan)
        self.designs.append(design)
        self.twins.add(design)
        row = len(self.designs) - 1
        for task in self._tasks.all if self._shared else ():
            if self._shared.get(self._class_of(row, task)):
                self._gather(row, task)

    def record(
        self, row: int, task: Task, values: Values, is_run: bool, is_private: bool = False
    ) -> None:
        """Only runs of a noisy value are averaged. A private result serves no twin."""
        if not self.twins.shares(task.oracle):
            self._take(row, task, values, is_run)
            return
        self._shared[self._class_of(row, task)].append(_Result(row, values, is_run, is_private))
        for twin in self.twins.rows(row, task.oracle):
            self._gather(twin, task)

    def forget(self, row: int, task: Task) -> None:
        """The results that were measured at this design itself."""
        if results := self._shared.get(self._class_of(row, task)):
            results[:] = [result for result in results if result.row != row]
        for twin in self.twins.rows(row, task.oracle):
            self._gather(twin, task)

    def contradictions(self) -> Iterator[tuple[Task, str, int, int]]:
        """Exact outputs that differ between twins, with the rows of two."""
        for (_, task), results in self._shared.items():
            is_noisy = self._tasks.noisy[list(self._tasks.columns_of(task).values())].any()
            if not is_noisy and (found := _differing(results, self._campaign.needed_outputs)):
                yield task, *found

    def _class_of(self, row: int, task: Task) -> tuple[int, Task]:
        return self.twins.rows(row, task.oracle)[0], task

    def _gather(self, row: int, task: Task) -> None:
        """Noisy runs are averaged over twins. Exact ones serve twins only if they agree."""
        columns = list(self._tasks.columns_of(task).values())
        self._values[row, columns], self._runs[row, columns] = np.nan, 0
        self.changed.add(row)
        self.readings.forget(row, task)
        if self._whole.get(row, {}).pop(task, None):
            self._reduced(row, task)
        is_noisy, results = (
            self._tasks.noisy[columns].any(),
            self._shared.get(self._class_of(row, task), []),
        )
        is_shared = is_noisy or not _differing(results, self._campaign.needed_outputs)
        for result in sorted(results, key=lambda r: (is_noisy and r.is_run, r.row == row)):
            if result.row == row or (is_shared and not result.is_private):
                self._take(row, task, result.values, result.is_run)

    def _take(self, row: int, task: Task, values: Values, is_run: bool) -> None:
        if self._campaign.curves:
            self._whole[row][task] = self._whole[row].get(task, {}) | values
            values = {name: v for name, v in values.items() if name not in self._campaign.curves}
            values |= self._reduced(row, task)
        self._tasks.fill(self._values[row], task, values, self._runs[row] if is_run else None)
        self.changed.add(row)
        self.readings.note(row, task, values, self._values[row])

    def reducer(self, row: int) -> Reducer:
        return Reducer(self._campaign, self.designs[row], self._whole[row])

    def reduction(self, name: str) -> Floats:
        """(designs, cases), whether or not a goal needs it. NaN where it is not known."""
        if quantity := self._tasks.quantities.get(name):
            return self.values[:, quantity.real]
        cases = self._campaign.cases.get(self._campaign.calculator.cases_of(name) or "", [None])
        found = np.full((len(self.designs), len(cases)), np.nan)
        for row, case in np.ndindex(found.shape):
            with suppress(Short):
                found[row, case] = self.reducer(row).number(name, case)
        return found

    def shortfall(self, row: int, task: Task, values: Values) -> str:
        """What would be wrong with this result, if one of its curves stops short."""
        if not self._campaign.curves:
            return ""
        results = self._whole[row] | {task: values}
        return Reducer(self._campaign, self.designs[row], results).shortfall(task)

    def sketches(self) -> Sketches:
        formulas = self._campaign.calculator
        for row, task in self._unsketched:
            for name, case, source, _ in reductions_reading(self._campaign, task):
                if norm := self._campaign.norms.get(name):
                    by_row = self._sketches[
                        name, source or formulas.reductions[name].sources[0], case
                    ]
                    by_row.pop(row, None)
                    if sketch := self.reducer(row).sketch(name, norm, case, source):
                        by_row[row] = sketch
        self._unsketched = {}
        return {key: dict(by_row) for key, by_row in self._sketches.items()}

    def _reduced(self, row: int, task: Task) -> dict[str, float]:
        """The reductions that this task gives. Those that take several tasks are filled in."""
        found, self._unsketched[row, task] = {}, None
        for name, case, source, column in reductions_reading(self._campaign, task):
            try:
                value = self.reducer(row).number(name, case, source)
            except Short:
                value = np.nan if source else UNDEFINED
            if not source:
                self._values[row, column] = value
            elif not np.isnan(value):
                found[name] = value
        return found


class Readings:
    """The measured numbers that are no goal themselves, by design; those with cases by case too."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._rows = campaign, dict[int, dict[str, Any]]()
        self.names = [
            name for name in campaign.owners if name not in campaign.goals | campaign.curves
        ]

    def note(self, row: int, task: Task, values: dict[str, float], means: Floats) -> None:
        """`means` is the design's row of values, in which repeated runs are averaged."""
        columns = self._campaign.tasks.columns_of(task)
        values = {n: float(means[columns[n]]) if n in columns else v for n, v in values.items()}
        for name in self.names:
            if name in values and self._campaign.owners[name] == task.oracle:
                by_task = self._rows.setdefault(row, {})
                is_single = task.case is None
                by_task[name] = (
                    values[name] if is_single else by_task.get(name, {}) | {task.case: values[name]}
                )

    def forget(self, row: int, task: Task) -> None:
        by_task = self._rows.get(row, {})
        for name in [name for name in by_task if self._campaign.owners[name] == task.oracle]:
            if task.case is None:
                del by_task[name]
            else:
                by_task[name] = {case: v for case, v in by_task[name].items() if case != task.case}

    def at(self, row: int) -> dict[str, Any]:
        by_task = self._rows.get(row, {})
        return {name: by_task[name] for name in self.names if name in by_task}
