"""The reduction of one design's measured curves to the numbers that goals need."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oracles.curves import Curve, Values
from orchestrator.campaign.derived import Derived
from orchestrator.campaign.formulas.curves import Short, Signal
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.campaign.formulas.sketches import Norm, Sketch, sketch_of
from orchestrator.campaign.goals.calculator import NoData
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.space.cube import Design, as_built, properties_at

# This marks a reduction that was measured but has no value, such as a crossing that never comes.
UNDEFINED = np.inf


class NotMeasured(LookupError):
    pass


@dataclass(frozen=True)
class Reducer:
    campaign: Derived
    design: Design
    results: Mapping[Task, Values]

    def evaluate(
        self,
        expression: Expression,
        cases: str | None,
        case: int,
        source: str = "",
        flat: float | None = None,
    ) -> Any:
        """Evaluate an expression on the design's results, or on those of `source` if given.

        With `flat`, every measured curve is replaced by that constant value.
        """
        campaign, formulas = self.campaign, self.campaign.calculator

        def read(output: str, index: int) -> Any:
            oracle = source or campaign.owners[output]
            names = list(campaign.cases.get(campaign.cases_of(oracle) or "", [None]))
            value = self.results.get(Task(oracle, names[index]), {}).get(output)
            if value is None or isinstance(value, Curve) != (output in campaign.curves):
                raise NotMeasured(output)
            if not isinstance(value, Curve):
                return value
            curve = Signal(output, np.frombuffer(value.x), np.frombuffer(value.y))
            return curve if flat is None else replace(curve, y=np.full(len(curve.x), flat))

        given = as_built(self.design) | properties_at(campaign.variables, self.design)
        return formulas.in_case(expression, formulas.numbers_of(given), read, cases, case)

    def number(self, name: str, case: int, source: str = "") -> float:
        """Return a reduction's value, or NaN if a result that it needs is missing.

        Raises Short if a curve does not reach far enough.
        """
        formulas = self.campaign.calculator
        try:
            call = formulas.reductions[name].expression
            value = float(self.evaluate(call, formulas.cases_of(name), case, source))
        except (NotMeasured, NoData):
            return np.nan
        return UNDEFINED if np.isnan(value) else value

    def sketch(self, name: str, norm: Norm, case: int, source: str) -> Sketch | None:
        place = norm.argument, self.campaign.calculator.cases_of(name), case, source
        with suppress(NotMeasured, NoData, Short):
            # The level 1 is the fallback, since a logarithm has no value at zero.
            flat = (self.evaluate(*place, flat=level) for level in (0.0, 1.0))
            fixed = next((curve for curve in flat if np.isfinite(curve.y).all()), None)
            return sketch_of(norm, self.evaluate(*place), fixed)
        return None

    def shortfall(self, task: Task) -> str:
        """Return a message if a curve of the task stops short of what a goal needs, or ""."""
        for name, case, source, column in reductions_reading(self.campaign, task):
            try:
                if self.campaign.tasks.wanted[column]:
                    self.number(name, case, source)
            except Short as short:
                is_known = short.name not in self.campaign.owners
                if is_known or short.name in self.results[task]:
                    return f"{self.campaign.calculator.reductions[name].formula}: {short}"
        return ""


def reductions_reading(campaign: Derived, task: Task) -> Iterator[tuple[str, int, str, int]]:
    """Yield the reductions that goals need and that may read the task's results.

    Each is given as its name, case, source and column.
    """
    tasks, formulas = campaign.tasks, campaign.calculator
    for name in (name for name in formulas.reductions if name in tasks.quantities):
        reduction, real = formulas.reductions[name], tasks.quantities[name].real
        if (column := tasks.columns_of(task).get(name)) is not None:
            yield name, (column - real.start) % (real.stop - real.start), task.oracle, column
        elif reduction.is_joint and task.oracle in (
            campaign.owners[u.output] for u in reduction.reads
        ):
            yield from ((name, c - real.start, "", c) for c in range(real.start, real.stop))
