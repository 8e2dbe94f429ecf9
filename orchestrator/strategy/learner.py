"""From a campaign's results to a model of its goals."""

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.formulas.sketches import Sketches
from orchestrator.campaign.schema.cases import parameters_of
from orchestrator.campaign.space.columns import as_array, is_numeric
from orchestrator.model.botorch.builders import builder_for
from orchestrator.model.botorch.surrogate import BotorchSurrogate
from orchestrator.model.family_prior import Structure
from orchestrator.model.group import Declared
from orchestrator.model.interface import Surrogate
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.strategy.cliffs import Cliffs
from orchestrator.strategy.curve_learner import CurveLearner
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.reliability import Reliability
from orchestrator.strategy.snapshot import Layout


class Learner:
    """Keeps the fitted models from one decision to the next. They are caches of the results."""

    def __init__(self, layout: Layout, avoids_cliffs: bool = False) -> None:
        axes = [
            tuple(layout.campaign.dependence.axes_of_oracle(n).tolist()) for n in layout.oracles
        ]
        self._layout, self._reliability = layout, Reliability(layout.tuning, dict(enumerate(axes)))
        campaign, native = layout.campaign, native_surrogate(layout)
        self._native, self._curves = native, CurveLearner(layout)
        self._botorch: Surrogate | None = None
        self._cliffs = Cliffs(layout, native, native_surrogate(layout)) if avoids_cliffs else None
        if name := campaign.strategy.botorch_model:
            build = builder_for(name, campaign.folder)
            self._botorch = BotorchSurrogate(name, build, native, campaign.seed)

    def fit(
        self,
        points: Floats,
        values: Floats,
        runs: Floats,
        failed: Mask,
        sketches: Sketches | None = None,
    ) -> GoalModel:
        numbers, outliers = defined(values), np.zeros(len(points), dtype=bool)
        if self._botorch:
            fitted = self._botorch.fit(points, numbers, runs)
        else:
            if self._cliffs:
                native, outliers = self._cliffs.fit(points, numbers, runs)
            else:
                native = self._native.fit(points, numbers, runs)
            inliers = np.where(outliers[:, None], np.nan, numbers)
            fitted = self._curves.refined(native, points, inliers, sketches or {})
        learn_failures(self._reliability, self._layout, points, values, failed, outliers)
        return GoalModel(self._layout, fitted, self._reliability)


def defined(values: Floats) -> Floats:
    """Without the reductions that were measured, but have no value."""
    return np.where(np.isinf(values), np.nan, values)


def learn_failures(
    reliability: Reliability,
    layout: Layout,
    points: Floats,
    values: Floats,
    failed: Mask,
    outliers: Mask,
) -> None:
    """A design that such a reduction leaves without a goal's value counts as over a cliff."""
    if (is_undefined := np.isinf(values).any(axis=1)).any():
        verdict = layout.judge.verdict(layout.space.columns(points, relaxed=True), values)
        outliers = outliers | (is_undefined & np.isinf(verdict.at_best).any(axis=1))
    inliers = np.isfinite(values).any(axis=1) & ~outliers
    reliability.update(points, *by_oracle(layout, values, failed), inliers, outliers)


def by_oracle(layout: Layout, values: Floats, failed: Mask) -> tuple[Mask, Mask]:
    """(designs, oracles): where each has worked, and where it has failed in any case."""
    done = layout.with_needs(~layout.lacking(values) & layout.measures)
    worked, broke = (layout.by_pool(tasks) > 0 for tasks in (done, failed))
    for pool, name in enumerate(layout.oracles):
        # A stand-in's failures mark a region only until its oracle has worked at one of them.
        if real := layout.campaign.oracles[name].stands_in_for:
            broke[:, pool] &= not broke[:, pool] @ worked[:, layout.oracles.index(real)]
    return worked & ~broke, broke


def native_surrogate(layout: Layout) -> NativeSurrogate:
    campaign, quantities, outputs = layout.campaign, layout.quantities, []
    for name, quantity in quantities.items():
        band = campaign.constraints[name].band if name in campaign.constraints else ()
        landmarks = np.array([edge for edge in band if np.isfinite(edge)])
        axes = campaign.dependence.axes_of_output(name, quantity.sources)
        outputs.append(Declared(campaign.outputs[name].noise, landmarks, tuple(axes.tolist())))
    families = [
        Structure(len(quantity.sources), _features(campaign, quantity.cases))
        for quantity in quantities.values()
        if quantity.is_family
    ]
    strategy, logarithmic = campaign.strategy, layout.space.log_ratios
    kind = "linked" if strategy.botorch_model else str(strategy.model)
    return NativeSurrogate(kind, strategy.warp, outputs, logarithmic, families, layout.tuning)


def _features(campaign: Campaign, cases: str | None) -> Floats:
    """(cases, features) in the unit cube, from the parameters that could make cases alike."""
    if cases is None:
        return np.zeros((1, 0))
    weights = {goal.weights for goal in campaign.goals.values()}
    features = [np.zeros((len(campaign.cases[cases]), 0))]
    for name, given in parameters_of(campaign.cases[cases]).items():
        values = as_array(given)
        levels = np.unique(values)
        if name in weights or len(levels) == 1:
            continue
        if is_numeric(given):
            values = np.log(values) if 0 < 30 * levels[0] < levels[-1] else values
            features.append(((values - values.min()) / np.ptp(values))[:, None])
        elif len(levels) < len(values):
            features.append((values[:, None] == levels) / np.sqrt(2))
    return np.hstack(features)
