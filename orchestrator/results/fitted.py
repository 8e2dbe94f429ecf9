"""The model of a stored run, and what it says of the front where there is noise or scatter."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from orchestrator.campaign.evaluations.lessons import Lessons
from orchestrator.campaign.evaluations.records import History
from orchestrator.model.posterior import NativeFit
from orchestrator.model.threads import limited_threads
from orchestrator.observations import Observations
from orchestrator.results.front import nominal
from orchestrator.results.yields import yields
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.learner import defined, learn_failures, native_surrogate
from orchestrator.strategy.presets import preset_of
from orchestrator.strategy.reliability import Reliability
from orchestrator.strategy.repeats import due_again
from orchestrator.strategy.snapshot import Layout


class Fit(NamedTuple):
    native: NativeFit
    model: GoalModel
    own: Observations
    related: Sequence[Observations]


def fit(history: History, with_lessons: bool) -> Fit | None:
    """Fit the native GP, so that reading a run executes no code of the user's.

    Without lessons, it has only the results that count. There is no fit until there are enough.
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
        native = native_surrogate(layout, related, predicts=True).fit(own, related)
        reliability, none = Reliability(layout.tuning), np.zeros(len(failed), dtype=bool)
        learn_failures(reliability, layout, points, values, failed, none)
        return Fit(native, GoalModel(layout, native, reliability), own, related)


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
            is_doubtful = due_again(model, points, values, history.runs).any(axis=1)
            is_doubtful &= preset_of(campaign).repeats_doubtful
            found["doubtful"] = np.flatnonzero(is_doubtful).tolist()
        if campaign.scatter:
            found["yields"] = yields(history, model, nominal(campaign, history.verdict, found))
    return found
