"""The results that count, by design: as columns of numbers, and the curves behind some of them."""

from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from oracles.curves import Values
from orchestrator.arrays import Floats
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.reducing import UNDEFINED, Reducer, reductions_reading
from orchestrator.campaign.evaluations.twins import Twins
from orchestrator.campaign.formulas.curves import Short
from orchestrator.campaign.formulas.sketches import Sketch, Sketches
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.space.cube import Design

UNKNOWN_NOISE = 0.03  # Until a standard deviation is told, the noise is this share of the variance.


class _Result(NamedTuple):
    row: int
    values: Values
    is_run: bool


def _differing(result: _Result, others: list[_Result], exact: set[str]) -> tuple[str, int] | None:
    """Return an exact output in which a result differs from a twin's, with that twin's row."""
    for other in (other for other in others if other.row != result.row):
        # An imported value may have been rounded.
        tolerance = 1e-6 if result.is_run and other.is_run else 1e-2
        for name in sorted(exact & result.values.keys() & other.values.keys()):
            own, theirs = (getattr(r.values[name], "y", [r.values[name]]) for r in (result, other))
            if len(own) != len(theirs) or not np.allclose(own, theirs, rtol=tolerance, atol=0):
                return name, other.row
    return None


class Measurements:
    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._tasks = campaign, campaign.tasks
        self.designs: list[Design] = []
        self.readings, self.twins = Readings(campaign), Twins(campaign)
        # These rows have changed, so anything cached from them is stale.
        self.changed: set[int] = set()
        # Shared results are keyed by the row of the first twin, and by the task.
        self._shared: dict[tuple[int, Task], list[_Result]] = defaultdict(list)
        # For each oracle whose `uses` is disproved, this has an output and two rows that show it.
        self.disproved: dict[str, tuple[str, int, int]] = {}
        self._values = self._runs = self._variances = np.zeros((0, self._tasks.width))
        # Whole results are kept only if the campaign has curves.
        self._whole: dict[int, dict[Task, Values]] = defaultdict(dict)
        self._sketches: dict[tuple[str, str, int], dict[int, Sketch]] = defaultdict(dict)
        self._unsketched: dict[tuple[int, Task], None] = {}

    @property
    def values(self) -> Floats:
        """The values have shape (designs, columns), with NaN where nothing was measured."""
        return self._values[: len(self.designs)]

    @property
    def runs(self) -> Floats:
        """Each noisy value is the mean of this many runs; other values have 0.

        The shape is (designs, columns).
        """
        return self._runs[: len(self.designs)]

    @property
    def variances(self) -> Floats:
        """This has the variance of each value whose standard deviation is measured, and else 0.

        A measurement that came without one is given the mean of the others.
        """
        variances = self._variances[: len(self.designs)].copy()
        for name in self._campaign.deviations:
            own, values = (
                t[:, self._tasks.quantities[name].real] for t in (variances, self.values)
            )
            seen = values[np.isfinite(values)]
            guess = UNKNOWN_NOISE * seen.var() if len(seen) else 0
            usual = own[own > 0].mean() if (own > 0).any() else guess
            own[(own == 0) & np.isfinite(values)] = usual
        return variances

    def add_design(self, design: Design) -> None:
        if len(self.designs) == len(self._values):
            more = ((0, max(len(self.designs), 16)), (0, 0))
            self._runs, self._variances = np.pad(self._runs, more), np.pad(self._variances, more)
            self._values = np.pad(self._values, more, constant_values=np.nan)
        self.designs.append(design)
        self.twins.add(design)
        row = len(self.designs) - 1
        for task in self._tasks.all if self._shared else ():
            if self._shared.get(self._class_of(row, task)):
                self._gather(row, task)

    def record(self, row: int, task: Task, values: Values, is_run: bool) -> None:
        """Add a result that counts. Only the runs of a noisy value are averaged."""
        if not self.twins.shares(task.oracle):
            self._take(row, task, values, is_run)
            return
        result, others = _Result(row, values, is_run), self._shared[self._class_of(row, task)]
        is_noisy = self._tasks.noisy[list(self._tasks.columns_of(task).values())].any()
        exact = set() if is_noisy else self._campaign.needed_outputs
        differing = _differing(result, others[:1] + others[-1:], exact)
        others.append(result)
        if differing:
            self.disproved[task.oracle] = *differing, row
            self._stop_sharing(task.oracle)
            return
        for twin in self.twins.rows(row, task.oracle):
            self._gather(twin, task)

    def _stop_sharing(self, oracle: str) -> None:
        """Let each of the oracle's results count only at the design where it was measured."""
        classes = {key: self._shared.pop(key) for key in [*self._shared] if key[1].oracle == oracle}
        lent = [(row, task) for first, task in classes for row in self.twins.rows(first, oracle)]
        self.twins.part(oracle)
        for row, task in lent:
            self._gather(row, task)
        for (_, task), results in classes.items():
            for result in results:
                self._take(result.row, task, result.values, result.is_run)

    def _class_of(self, row: int, task: Task) -> tuple[int, Task]:
        return self.twins.rows(row, task.oracle)[0], task

    def _gather(self, row: int, task: Task) -> None:
        """Fill the task's columns in a row from all twins' results, averaging noisy runs."""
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
        for result in sorted(results, key=lambda r: (is_noisy and r.is_run, r.row == row)):
            self._take(row, task, result.values, result.is_run)

    def _take(self, row: int, task: Task, values: Values, is_run: bool) -> None:
        if self._campaign.curves:
            self._whole[row][task] = self._whole[row].get(task, {}) | values
            values = {name: v for name, v in values.items() if name not in self._campaign.curves}
            values |= self._reduced(row, task)
        self._tasks.fill(self._values[row], task, values, self._runs[row] if is_run else None)
        for name, deviation in self._campaign.deviations.items():
            if values.keys() >= {name, deviation} and name in (
                columns := self._tasks.columns_of(task)
            ):
                cell = row, columns[name]
                # The new run has this share in the mean.
                share = 1 / max(self._runs[cell] * is_run, 1)
                variance = max((share * values[deviation]) ** 2, 1e-300)
                self._variances[cell] = (1 - share) ** 2 * self._variances[cell] + variance
        self.changed.add(row)
        self.readings.note(row, task, values, self._values[row])

    def reducer(self, row: int) -> Reducer:
        return Reducer(self._campaign, self.designs[row], self._whole[row])

    def reduction(self, name: str) -> Floats:
        """Return a reduction's values (designs, cases), even if no goal needs it.

        A value that is not known is NaN.
        """
        if quantity := self._tasks.quantities.get(name):
            return self.values[:, quantity.real]
        cases = self._campaign.cases.get(self._campaign.calculator.cases_of(name) or "", [None])
        found = np.full((len(self.designs), len(cases)), np.nan)
        for row, case in np.ndindex(found.shape):
            with suppress(Short):
                found[row, case] = self.reducer(row).number(name, case)
        return found

    def shortfall(self, row: int, task: Task, values: Values) -> str:
        """Return a message if a curve stops short or a standard deviation is negative, or ""."""
        for name in self._campaign.deviations.values():
            if isinstance(value := values.get(name), float) and value < 0:
                return f"{name} is a standard deviation, and cannot be {value:g}"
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
        """Return the reductions that this task gives alone.

        A reduction that needs several tasks is written straight into the row of values instead.
        """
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
    """The measured numbers that are not goals themselves, by design and by any case."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._rows = campaign, dict[int, dict[str, Any]]()
        self.names = [
            name for name in campaign.owners if name not in campaign.goals | campaign.curves
        ]

    def note(self, row: int, task: Task, values: dict[str, float], means: Floats) -> None:
        """Record a task's readings. `means` is the design's row, with repeated runs averaged."""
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
