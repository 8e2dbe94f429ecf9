"""What the final model says: the predicted front, predictions, and how far to trust them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.columns import Columns
from orchestrator.campaign.records import History
from orchestrator.model.calibration import calibrated, held_out
from orchestrator.model.posterior import NativeFit
from orchestrator.model.threads import limited_threads
from orchestrator.results.front import nominal
from orchestrator.results.identifiability import identifiability
from orchestrator.results.pressure import pressures
from orchestrator.results.yields import yields
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.information import correlation
from orchestrator.strategy.learner import defined, learn_failures, native_surrogate
from orchestrator.strategy.pareto_set import pareto_set
from orchestrator.strategy.reliability import Reliability
from orchestrator.strategy.repeats import due_again
from orchestrator.strategy.scatter.screening import limits_of
from orchestrator.strategy.snapshot import Layout

PREDICTED_DESIGNS = 20
SAFETY = 2.5  # standard deviations by which a predicted design must meet each constraint
PESSIMISM = 0.5  # and by which its objectives are marked down, lest the search chase errors
POPULATION, GENERATIONS = 100, 40
# A fit may put a cliff down to one variable, and then trust designs that share only that one.
# So constraints must also hold with no lengthscale above this many times the shortest.
MAX_ANISOTROPY = 10
MAX_CHECKED_VALUES = 300


def through_noise(
    layout: Layout, points: Floats, given: Columns, values: Floats, runs: Floats
) -> dict[str, Any]:
    """The findings that say what to make of noisy measurements; none if there is no noise."""
    if not layout.noisy.any() or layout.fewest_values(values) < 2:
        return {}
    with limited_threads(layout.campaign.runtime.threads):
        fitted = native_surrogate(layout).fit(points, defined(values), runs)
        model = GoalModel(layout, fitted, Reliability(layout.tuning))
        return _through_noise(model, points, given, values, runs)


class Analyst:
    """The model of a stored run. `model` is None while an output has under two values.

    It is always the native GP, so that reading a run executes no code of the user's.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        self._layout = layout = Layout(history.campaign)
        self._points = history.points
        failed = history.failed
        self.model: GoalModel | None = None
        if layout.fewest_values(history.values) >= 2:
            with limited_threads(history.campaign.runtime.threads):
                self.fitted = native_surrogate(layout).fit(
                    self._points, defined(history.values), history.runs
                )
                reliability, none = Reliability(layout.tuning), np.zeros(len(failed), dtype=bool)
                learn_failures(reliability, layout, self._points, history.values, failed, none)
                self.model = GoalModel(layout, self.fitted, reliability)

    @cached_property
    def _calibrated_fit(self) -> NativeFit:
        """The model for predictions, which come with error bars."""
        layout, values, runs = self._layout, defined(self._history.values), self._history.runs
        held = held_out(values, real := [quantity.real for quantity in layout.quantities.values()])
        with limited_threads(layout.campaign.runtime.threads):
            earlier = native_surrogate(layout).fit(
                self._points, np.where(held, np.nan, values), runs
            )
            return calibrated(self.fitted, earlier, np.where(held, values, np.nan), real)

    @cached_property
    def _calibrated(self) -> GoalModel:
        assert self.model
        return GoalModel(self._layout, self._calibrated_fit, self.model.reliability)

    def predictions(
        self, points: Floats, given: Columns, cases: Mapping[str, str] | None = None
    ) -> list[dict[str, Any]]:
        """Entries like the front's, in the user's units, with a standard deviation.

        They hold every goal, and every other modelled output that has no cases. `cases` names
        the one case of a set that is to stand for it.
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
        """As JSON, so that the store can keep them for readers without a model."""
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
            covariances = [model.posterior.covariance(p)[np.ix_(shown, shown)] for p in probes[:16]]
            mean_correlation = np.mean([correlation(c) for c in covariances], axis=0)
            found |= {
                "predicted": self.predicted_front(),
                "correlation": _by_name(layout, mean_correlation, list(layout.quantities)),
                "importance": _by_name(
                    layout, self._importance(model, probes)[shown], list(layout.space.axes)
                ),
                "leave_one_out": self._leave_one_out(),
            }
            found["identifiability"] = list(identifiability(history, layout))
            found |= self.of_the_front
            found["pressures"] = pressures(replace(history, analysis=found), model)
        return found

    @cached_property
    def of_the_front(self) -> dict[str, Any]:
        """The findings that decide the front, where there is noise or scatter."""
        history, campaign = self._history, self._history.campaign
        found: dict[str, Any] = {"results": history.results}
        with limited_threads(campaign.runtime.threads):
            if self.model and self._layout.noisy.any():
                found |= _through_noise(
                    self.model, self._points, history.given, history.values, history.runs
                )
            if self.model and campaign.scatter:
                found["yields"] = yields(
                    history, self.model, nominal(campaign, history.verdict, found)
                )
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
        focus = {}  # the search looked at a few cases; what is shown must hold in all
        losses, violation = landscape(points)
        if not (violation <= 0).any():
            return []
        points, losses = points[violation <= 0], losses[violation <= 0]
        reference = goals.reference_for(losses)
        if not (losses < reference).all(axis=1).any():
            reference = losses.max(axis=0) + 0.1 * np.ptp(losses, axis=0) + 1e-9
        region = OpenRegion(losses[:0], reference)
        chosen: list[np.intp] = []
        while len(chosen) < PREDICTED_DESIGNS and (gains := region.gain(losses)).max() > 0:
            chosen.append(gains.argmax())
            region.close(losses[chosen[-1]])
        points = points[sorted(chosen, key=lambda row: losses[row, 0])]
        return self.predictions(points, layout.space.columns(points))

    def _importance(self, model: GoalModel, probes: Floats) -> Floats:
        """(columns, variables): total Sobol indices of the posterior mean, after Jansen."""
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
        variance = ((base - np.roll(base, 1, axis=0)) ** 2).mean(axis=0) / 2  # of the same pairs
        return np.minimum(np.transpose(columns) / np.maximum(variance, 1e-12)[:, None], 1)

    def _leave_one_out(self) -> dict[str, dict[str, list[float]]]:
        value, std = self.fitted.in_user_units(*self.fitted.posterior.leave_one_out())
        series, checks = {"measured": self._history.values, "predicted": value, "std": std}, {}
        for name, quantity in self._layout.quantities.items():
            is_checked = np.isfinite(value[:, quantity.real])
            checks[name] = {
                key: array[:, quantity.real][is_checked][-MAX_CHECKED_VALUES:].tolist()
                for key, array in series.items()
            }
        return checks


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _through_noise(
    model: GoalModel, points: Floats, given: Columns, values: Floats, runs: Floats
) -> dict[str, Any]:
    judge = model.layout.judge
    smoothed = np.nan_to_num(judge.verdict(given, model.smoothed(points, values)).values)
    return {
        "smoothed": dict(zip(judge.names, smoothed.T.tolist(), strict=True)),
        "doubtful": np.flatnonzero(due_again(model, points, values, runs).any(axis=1)).tolist(),
    }


def _by_name(layout: Layout, table: Floats, columns: list[str]) -> dict[str, dict[str, float]]:
    rows = (dict(zip(columns, row, strict=True)) for row in table.tolist())
    return dict(zip(layout.quantities, rows, strict=True))
