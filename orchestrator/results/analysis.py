"""What the final model says: the predicted front, predictions, and how far to trust them."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.space.columns import Columns
from orchestrator.model.calibration import calibrated, held_out
from orchestrator.model.posterior import NativeFit
from orchestrator.model.threads import limited_threads
from orchestrator.results.fitted import Fit, fit, front_findings, left_to_gain
from orchestrator.results.identifiability import identifiability
from orchestrator.results.pressure import pressures
from orchestrator.results.progress import Progress
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.learner import native_surrogate
from orchestrator.strategy.pareto_set import pareto_set
from orchestrator.strategy.scatter.screening import limits_of
from orchestrator.strategy.snapshot import Layout

PREDICTED_DESIGNS = 20
SAFETY = 2.5  # A predicted design must meet each constraint by this many standard deviations.
# Predicted objectives are worsened by this many standard deviations, so that the search does not
# chase the model's errors.
PESSIMISM = 0.5
POPULATION, GENERATIONS = 100, 40
# A fit may attribute a cliff to one variable, and then trust designs that share only its value.
# So constraints must also hold with no lengthscale above this many times the shortest.
MAX_ANISOTROPY = 10
MAX_CHECKED_VALUES = 300


class Analyst:
    """An analyst fits the model of a stored run, using results that only teach as well.

    `model` is None until there are enough results.
    """

    def __init__(self, history: History) -> None:
        self._history, self._layout, self._points = (
            history,
            Layout(history.campaign),
            history.points,
        )
        self._fit = fit(history, with_lessons=True)
        self.model = self._fit.model if self._fit else None

    @property
    def fitted(self) -> NativeFit:
        assert self._fit
        return self._fit.native

    @cached_property
    def measured(self) -> Fit | None:
        """This fit uses only the results that count, as the front and its yields require."""
        teaches = self._history.related or any(job.taught for job in self._history.jobs)
        return fit(self._history, with_lessons=False) if teaches else self._fit

    @cached_property
    def _calibrated_fit(self) -> NativeFit:
        """This fit has error bars calibrated on held-out values, and is used for predictions."""
        assert self._fit
        layout, own, related = self._layout, self._fit.own, self._fit.related
        values = own.values
        held = held_out(values, real := [quantity.real for quantity in layout.quantities.values()])
        with limited_threads(layout.campaign.runtime.threads):
            surrogate = native_surrogate(layout, related, predicts=True)
            earlier = surrogate.fit(own.with_values(np.where(held, np.nan, values)), related)
            return calibrated(self.fitted, earlier, np.where(held, values, np.nan), real)

    @cached_property
    def _calibrated(self) -> GoalModel:
        assert self.model
        return GoalModel(self._layout, self._calibrated_fit, self.model.reliability)

    def predictions(
        self, points: Floats, given: Columns, cases: Mapping[str, str] | None = None
    ) -> list[dict[str, Any]]:
        """Return predictions as front entries, in the user's units, with standard deviations.

        Each entry holds every goal, and every other modelled output that has no cases. `cases` maps
        a case set to the single case that is predicted in place of the whole set.
        """
        sets, entries = self._layout.campaign.cases, []
        single = {name: list(sets[name]).index(case) for name, case in (cases or {}).items()}
        for rows in np.array_split(np.arange(len(points)), len(points) // 128 + 1):
            piece = {name: column[rows] for name, column in given.items()}
            found = (
                self._calibrated.forecast.in_user_units(points[rows], piece, single)
                if len(rows)
                else {}
            )
            for index, point in enumerate(points[rows]):
                values, std = (
                    {name: _finite(pair[side][index]) for name, pair in found.items()}
                    for side in (0, 1)
                )
                x = self._layout.space.decode(point)
                entries.append(
                    {"design": None, "x": x, "values": values, "std": std, "predicted": True}
                )
        return entries

    def findings(self) -> dict[str, Any]:
        """Return the model's findings as JSON data, which the store keeps for later readers.

        Those readers then need not fit a model.
        """
        history = self._history
        found: dict[str, Any] = {"results": history.results, "predicted": [], "pressures": []}
        if not (model := self.model):
            return found
        layout, rng = self._layout, np.random.default_rng(history.campaign.seed)
        # An output with cases is shown by the case in which it was measured most.
        counts = np.isfinite(history.values).sum(axis=0)
        shown = [q.real.start + int(counts[q.real].argmax()) for q in layout.quantities.values()]
        with limited_threads(layout.campaign.runtime.threads):
            probes = layout.space.snap(
                rng.random((max(8192 // layout.space.dim, 256), layout.space.dim))
            )
            found |= {
                "predicted": self.predicted_front(),
                "importance": _by_name(
                    layout, self._importance(model, probes)[shown], list(layout.space.axes)
                ),
                "leave_one_out": self._leave_one_out(),
            }
            found["sources"] = list(map(asdict, self._fit.agreements if self._fit else ()))
            found["identifiability"] = list(identifiability(history, layout))
            found |= front_findings(history, self.measured)
            progress = Progress(replace(history, analysis=found))
            found["pressures"] = pressures(history, progress, model)
            found["outlook"] = left_to_gain(history, self._fit, progress.values)
        return found

    def predicted_front(self) -> list[dict[str, Any]]:
        if not self.model:
            return []
        model, rng = self._calibrated, np.random.default_rng(self._history.campaign.seed)
        if self._history.campaign.least_yield:
            model = model.tightened(limits_of(model).tightened)
        layout, goals, count = self._layout, model.goals, model.goals.objectives
        front = self._points[layout.goals.front(self._history.verdict.values)][:500]
        wary = self._calibrated_fit.posterior.with_anisotropy(MAX_ANISOTROPY)
        focus = model.forecast.focus(model.posterior, np.vstack([front[:12], self._points[-12:]]))

        def cautious(points: Floats) -> tuple[Floats, Floats]:
            mean, std = model.forecast.at(model.posterior, points, focus=focus)
            mean[:, :count] += PESSIMISM * goals.signs * std[:, :count]
            return mean, SAFETY * std[:, count:]

        def landscape(points: Floats) -> tuple[Floats, Floats]:
            losses, violation = model.landscape(cautious)(points)
            mean, std = model.forecast.at(wary, points, focus=focus)
            return losses, violation + model.violation(mean, SAFETY * std[:, count:])

        seeds = np.vstack([front, self._points[-300:]])
        found = pareto_set(landscape, layout.region, seeds, rng, POPULATION, GENERATIONS)
        # Crowding may have dropped measured designs that are as good as any.
        points = np.unique(np.vstack([found.points[found.optimal], front]), axis=0)
        focus = {}  # The search used only a few cases, but the designs shown must hold in all.
        losses, violation = landscape(points)
        if not (violation <= 0).any():
            return []
        points, losses = points[violation <= 0], losses[violation <= 0]
        region = OpenRegion(losses[:0], goals.reference_within_reach(losses))
        chosen: list[np.intp] = []
        while len(chosen) < PREDICTED_DESIGNS and (gains := region.gain(losses)).max() > 0:
            chosen.append(gains.argmax())
            region.close(losses[chosen[-1]])
        points = points[sorted(chosen, key=lambda row: losses[row, 0])]
        return self.predictions(points, layout.space.columns(points))

    def _importance(self, model: GoalModel, probes: Floats) -> Floats:
        """Return the posterior mean's total Sobol indices by Jansen's estimator.

        The array has the shape (columns, variables).
        """
        base, columns = model.posterior.mean(probes), []
        for axes in self._layout.space.axes.values():
            varied = probes.copy()
            varied[:, axes] = np.roll(probes[:, axes], 1, axis=0)
            columns.append(
                ((model.posterior.mean(self._layout.space.settled(varied)) - base) ** 2).mean(
                    axis=0
                )
                / 2
            )
        # The variance is estimated from the same pairs of probes.
        variance = ((base - np.roll(base, 1, axis=0)) ** 2).mean(axis=0) / 2
        return np.minimum(np.transpose(columns) / np.maximum(variance, 1e-12)[:, None], 1)

    def _leave_one_out(self) -> dict[str, dict[str, list[Any]]]:
        value, std = self.fitted.in_user_units(*self.fitted.posterior.leave_one_out())
        series, checks = {"measured": self._history.values, "predicted": value, "std": std}, {}
        for name, quantity in self._layout.quantities.items():
            is_checked = np.isfinite((value + self._history.values)[:, quantity.real])
            checks[name] = {
                key: array[:, quantity.real][is_checked][-MAX_CHECKED_VALUES:].tolist()
                for key, array in series.items()
            }
            if len(quantity.sources) > 1:  # The first stand-in's values are listed as well.
                rough = np.split(
                    self._history.values[:, quantity.columns], len(quantity.sources), 1
                )
                checks[name]["rough"] = list(
                    map(_finite, rough[1][is_checked][-MAX_CHECKED_VALUES:])
                )
        return checks


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _by_name(layout: Layout, table: Floats, columns: list[str]) -> dict[str, dict[str, float]]:
    rows = (dict(zip(columns, row, strict=True)) for row in table.tolist())
    return dict(zip(layout.quantities, rows, strict=True))
