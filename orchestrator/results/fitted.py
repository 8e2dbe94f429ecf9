"""The model of a stored run, and what it says of the front where there is noise or scatter."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import moocore
import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.lessons import Lessons
from orchestrator.campaign.evaluations.records import History
from orchestrator.model.posterior import NativeFit
from orchestrator.model.threads import limited_threads
from orchestrator.observations import Observations
from orchestrator.results.front import nominal
from orchestrator.results.yields import yields
from orchestrator.strategy.credence import Agreement, agreements, believed, with_counts
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.learner import defined, learn_failures, native_surrogate
from orchestrator.strategy.outlook import Outlook, outlook
from orchestrator.strategy.presets import preset_of
from orchestrator.strategy.reliability import Reliability
from orchestrator.strategy.repeats import due_again
from orchestrator.strategy.snapshot import Layout

MAX_UNCERTAIN = 300  # At most this many of the best designs are given an uncertainty.


class Fit(NamedTuple):
    native: NativeFit
    model: GoalModel
    own: Observations
    related: Sequence[Observations]  # The fit uses only these related sources, which it believes.
    agreements: list[Agreement]


def fit(history: History, with_lessons: bool) -> Fit | None:
    """Fit the native GP, so that reading a run executes none of the user's code.

    Without `with_lessons`, the fit uses only the results that count. Return None until there are
    enough results.
    """
    layout, points, failed = Layout(history.campaign), history.points, history.failed
    own = Observations(points, history.values, history.runs, history.measurements.variances)
    related: Sequence[Observations] = ()
    if with_lessons:
        lessons = Lessons(history)
        own, related = lessons.own(points, history.measurements), lessons.sources
    if not layout.has_enough(values := own.values, related):
        return None
    with limited_threads(history.campaign.runtime.threads):
        own = own.with_values(defined(values))
        verdicts = agreements(layout, own, related)
        related = believed(layout, related, verdicts)
        native = native_surrogate(layout, related, predicts=True).fit(own, related)
        verdicts = with_counts(layout, native, related, verdicts)
        reliability, none = Reliability(layout.tuning), np.zeros(len(failed), dtype=bool)
        learn_failures(reliability, layout, points, values, failed, none)
        return Fit(native, GoalModel(layout, native, reliability), own, related, verdicts)


def front_findings(history: History, measured: Fit | None) -> dict[str, Any]:
    """Return the smoothed goals and the yields, from a fit to the results that count."""
    campaign, found = history.campaign, dict[str, Any](results=history.results)
    if not measured:
        return found
    model, points, values = measured.model, history.points, history.values
    with limited_threads(campaign.runtime.threads):
        if model.layout.noisy.any():
            judged = campaign.judge.verdict(history.given, model.smoothed(points, values)).values
            smoothed = np.nan_to_num(judged).T.tolist()
            found["smoothed"] = dict(zip(campaign.judge.names, smoothed, strict=True))
            found["uncertainty"] = _uncertainty(history, model, judged)
            is_doubtful = due_again(model, points, values, history.runs).any(axis=1)
            is_doubtful &= preset_of(campaign).repeats_doubtful
            found["doubtful"] = np.flatnonzero(is_doubtful).tolist()
        if campaign.scatter:
            found["yields"] = yields(history, model, nominal(campaign, history.verdict, found))
    return found


def _uncertainty(history: History, model: GoalModel, judged: Floats) -> dict[str, Any]:
    """Return the standard deviation of each noisy goal, at the best designs and the baseline."""
    campaign, goals = history.campaign, history.campaign.judge.goals
    rows = np.flatnonzero(goals.feasible(judged))
    losses = goals.losses(judged[rows])
    rows = rows[np.argsort(moocore.pareto_rank(losses), kind="stable")] if len(rows) else rows
    rows = np.append(rows[:MAX_UNCERTAIN], [history.baseline_row or 0])
    points, needs = history.points[rows], campaign.calculator.needs
    found = model.forecast.in_user_units(points, campaign.space.columns(points), {})
    noisy = [g for g in campaign.goals if any(campaign.outputs[n].noise for n in needs[g])]
    return {
        str(row + 1): {name: float(np.nan_to_num(found[name][1][index])) for name in noisy}
        for index, row in enumerate(rows.tolist())
    }


def left_to_gain(history: History, found: Fit | None, ranked: Floats) -> Outlook | None:
    """Return the estimate that `status` gives too, or a new one if the run has stored none."""
    if not found or history.outlook:
        return history.outlook
    front = history.campaign.judge.goals.front(ranked)
    judged = np.where(np.isnan(ranked), history.verdict.values, ranked)
    with limited_threads(history.campaign.runtime.threads):
        return outlook(found.model, history.points, judged, front, history.results)
