"""The judge, which turns outputs into goals for measurements and model samples alike."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.goals import Goals
from orchestrator.campaign.goals.calculator import Formulas
from orchestrator.campaign.goals.tasks import Tasks
from orchestrator.campaign.schema.precision import COMPUTED_DIGITS, Precision
from orchestrator.campaign.schema.quantities import Output
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.space.columns import Columns
from orchestrator.campaign.space.cube import INSIDE

Chosen = Mapping[str, Integers]  # In each set of cases listed, only these cases are evaluated.
_COMPUTED = Precision(digits=COMPUTED_DIGITS)


@dataclass(frozen=True)
class Verdict:
    """What measurements say of each design. Arrays are (designs, goals), or (designs,)."""

    # A value is NaN until all that its goal needs is measured, and infinite where it is undefined.
    values: Floats
    worst: Integers  # This case gave the value; -1 means that no case did.
    # Exact results show that the value can be no better than this; NaN means that there is no
    # bound.
    at_best: Floats
    ruled_out: Mask
    outside: Mask  # A design outside the space teaches the model, but its `values` are NaN.
    measured: Floats  # This is `values`, with the designs outside the space filled in too.
    # Each goal with cases has an array (designs, cases), with NaN for an unknown value.
    by_case: dict[int, Floats]

    @property
    def verified(self) -> Mask:
        return np.asarray(~np.isnan(self.values).any(axis=1))


class Judge:
    def __init__(
        self, campaign: Sections, formulas: Formulas, tasks: Tasks, outputs: Mapping[str, Output]
    ) -> None:
        self.goals, self.names = Goals.of(campaign), list(campaign.goals)
        self._formulas, self._tasks = formulas, tasks
        self.cases = list(map(formulas.cases_of, self.names))
        self.weights = [
            campaign.weights_of(name, c) for name, c in zip(self.names, self.cases, strict=True)
        ]
        self._needs = [formulas.needs[name] for name in self.names]
        self._is_computed = [name in campaign.formulas for name in self.names]
        self.known: Mask = np.array([not needs for needs in self._needs])
        self._noisy = [any(outputs[n].noise for n in needs) for needs in self._needs]
        # A goal that is simply one output has that output's column here. Any other goal has -1.
        self.column: Integers = np.array(
            [
                tasks.quantities[name].real.start if name in tasks.quantities and not cases else -1
                for name, cases in zip(self.names, self.cases, strict=True)
            ]
        )
        self.is_plain = bool((self.column >= 0).all())
        self.counted: list[Mask] = [  # Each goal is judged in these cases.
            campaign.counted_cases(name, cases) if weights is None else weights > 0
            for name, cases, weights in zip(self.names, self.cases, self.weights, strict=True)
        ]
        self._uses = [formulas.uses[name] for name in self.names]
        needed = np.any(list(map(tasks.columns_for, self._uses, self.counted)), axis=0)
        # A search may not leave out any case of these sets.
        self.whole_sets = formulas.indexed_sets | {
            cases
            for name, cases in zip(self.names, self.cases, strict=True)
            if campaign.goals[name].cases
        }
        self.required: Mask = tasks.with_needs(tasks.gives @ needed)  # These tasks verify a design.
        self.whole_cost = float(tasks.costs @ self.required)
        is_capped = np.append(self.goals.signs > 0, np.isfinite(self.goals.upper))
        self._undefined = np.where(is_capped, np.inf, -np.inf)

    def by_case(
        self,
        given: Columns,
        outputs: Mapping[str, Floats],
        which: Mask,
        chosen: Chosen | None = None,
        exact: bool = False,
    ) -> dict[int, Floats]:
        """Return the values (..., designs, cases) of each goal that `which` selects.

        An undefined value is replaced by an infinitely bad value.
        """
        found, goals = {}, np.flatnonzero(which).tolist()
        for cases in dict.fromkeys(self.cases[goal] for goal in goals):
            of_these_cases = [goal for goal in goals if self.cases[goal] == cases]
            subset = (chosen or {}).get(cases or "", slice(None))
            names = [self.names[goal] for goal in of_these_cases]
            values = self._formulas.evaluate(names, {**given, **outputs}, cases, subset, exact)
            for goal, name in zip(of_these_cases, names, strict=True):
                # A formula of constants alone has no axis for the designs.
                value = values[name] + np.zeros((len(next(iter(given.values()))), 1))
                found[goal] = np.where(np.isnan(value), self._undefined[goal], value)
        return found

    def badness(self, goal: int, values: Floats) -> Floats:
        """Return an objective's loss, or how far a constraint is outside its band."""
        goals, constraint = self.goals, goal - self.goals.objectives
        if constraint < 0:
            return values * goals.signs[goal]
        return np.maximum(goals.lower[constraint] - values, values - goals.upper[constraint])

    def over_cases(self, goal: int, values: Floats, chosen: Chosen | None = None) -> Floats:
        """Reduce values (..., cases) to the worst case's value, or to the weighted mean."""
        if values.shape[-1] == 1:
            return values[..., 0]
        if (weights := self.weights[goal]) is not None:
            weights = weights[(chosen or {}).get(self.cases[goal] or "", slice(None))]
            return np.where(weights > 0, values, 0) @ (weights / (weights.sum() or 1))
        if not (counted := self.counted[goal]).all():
            values = values[..., counted]
        worst = self.badness(goal, values).argmax(axis=-1, keepdims=True)
        return np.take_along_axis(values, worst, axis=-1)[..., 0]

    def verdict(self, given: Columns, values: Floats) -> Verdict:
        """Judge measured `values` (designs, columns), which are NaN where not measured."""
        judged, at_best = np.full((2, len(values), len(self.names)), np.nan)
        worst, outputs = np.full(judged.shape, -1), self._tasks.by_output(values)
        by_case = {}
        for goal, found in self.by_case(
            given, outputs, np.ones(len(self.names), bool), exact=True
        ).items():
            found = self.rounded(goal, found)
            weights, unknown = self.weights[goal], np.zeros(found.shape, dtype=bool)
            for output, index in self._uses[goal]:
                unknown |= np.isnan(outputs[output][:, slice(None) if index is None else [index]])
            whole = ~(unknown & self.counted[goal]).any(axis=1)
            unknown |= ~self.counted[goal]
            if self.cases[goal]:
                by_case[goal] = np.where(unknown, np.nan, found)
            judged[whole, goal] = self.over_cases(goal, found[whole])
            at_best[:, goal] = judged[:, goal]
            if weights is None:
                # One measured case already bounds the worst.
                case = np.where(unknown, -np.inf, self.badness(goal, found)).argmax(axis=1)
                rows = np.flatnonzero(~unknown.all(axis=1))
                at_best[rows, goal] = found[rows, case[rows]]
                worst[whole, goal] = case[whole] if self.cases[goal] else -1
        at_best[:, self._noisy] = np.nan
        ruled_out = (self.goals.excess(at_best) > 0).any(axis=1) | np.isinf(at_best).any(axis=1)
        outside = ~given[INSIDE][:, 0] if INSIDE in given else np.zeros_like(ruled_out)
        inside = np.where(outside[:, None], np.nan, judged)
        return Verdict(inside, worst, at_best, ruled_out | outside, outside, judged, by_case)

    def rounded(self, goal: int, values: Floats) -> Floats:
        """Round a formula's values to 12 digits, so that 0.1 + 0.2 meets a limit of 0.3."""
        if not self._is_computed[goal]:
            return values
        is_ordinary = (np.abs(values) > 1e-280) & (np.abs(values) < 1e280)
        return np.where(is_ordinary, _COMPUTED.round(np.where(is_ordinary, values, 1)), values)
