"""The learner turns a campaign's results into a model of its goals."""

from collections.abc import Sequence

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema.cases import parameters_of
from orchestrator.campaign.space.columns import as_array, is_numeric
from orchestrator.model.botorch.builders import builder_for
from orchestrator.model.botorch.surrogate import BotorchSurrogate
from orchestrator.model.group import Declared
from orchestrator.model.interface import Surrogate
from orchestrator.model.posterior import NativeFit
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.observations import Observations
from orchestrator.strategy.censoring import uncensored
from orchestrator.strategy.cliffs import Cliffs
from orchestrator.strategy.curve_learner import CurveLearner
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.reliability import Reliability
from orchestrator.strategy.snapshot import Layout, Snapshot


class Learner:
    """The fitted models are kept from one decision to the next, as caches of the results."""

    def __init__(self, layout: Layout, avoids_cliffs: bool = False) -> None:
        axes = [
            tuple(layout.campaign.dependence.axes_of_oracle(n).tolist()) for n in layout.oracles
        ]
        self._layout, self._reliability = layout, Reliability(layout.tuning, dict(enumerate(axes)))
        self._avoids_cliffs, self._curves = avoids_cliffs, CurveLearner(layout)
        self._botorch: Surrogate | None = None
        self._declared: list[tuple[int, ...]] | None = None  # Each output has these sources.
        if name := (campaign := layout.campaign).strategy.botorch_model:
            # A BoTorch model is given every column, those of masked stand-ins too.
            scaler = native_surrogate(layout.without(frozenset()))
            build = builder_for(name, campaign.folder)
            self._botorch = BotorchSurrogate(name, build, scaler, campaign.seed)

    def fit(self, snapshot: Snapshot) -> GoalModel:
        layout, given = self._layout, snapshot.observations
        own = given.with_values(uncensored(layout, given.points, defined(given.values)))
        outliers = np.zeros_like(snapshot.ended)
        values = np.where(layout.modelled, given.values, np.nan)
        if self._botorch:
            fitted = self._botorch.fit(own)
        else:
            native, outliers = self._fit_native(own, snapshot.related)
            inliers = np.where(outliers[:, None], np.nan, defined(values))
            fitted = self._curves.refined(native, own.points, inliers, snapshot.sketches)
        learn_failures(self._reliability, layout, own.points, values, snapshot.failed, outliers)
        return GoalModel(layout, fitted, self._reliability)

    def _fit_native(
        self, own: Observations, related: Sequence[Observations]
    ) -> tuple[NativeFit, Mask]:
        layout = self._layout
        if (declared := sources_by_output(layout, related)) != self._declared:
            self._declared, self._native = declared, native_surrogate(layout, related)
            self._cliffs = Cliffs(layout, self._native, native_surrogate(layout, related))
        if self._avoids_cliffs:
            return self._cliffs.fit(own, related)
        return self._native.fit(own, related), np.zeros(len(own.points), dtype=bool)


def defined(values: Floats) -> Floats:
    """Return the values, with NaN for the reductions that were measured but have no value."""
    return np.where(np.isinf(values), np.nan, values)


def learn_failures(
    reliability: Reliability,
    layout: Layout,
    points: Floats,
    values: Floats,
    failed: Mask,
    outliers: Mask,
) -> None:
    """Update `reliability`. A design with an undefined goal counts as over a cliff."""
    if (is_undefined := np.isinf(values).any(axis=1)).any():
        verdict = layout.judge.verdict(layout.space.columns(points, relaxed=True), values)
        outliers = outliers | (is_undefined & np.isinf(verdict.at_best).any(axis=1))
    inliers = np.isfinite(values).any(axis=1) & ~outliers
    reliability.update(points, *by_oracle(layout, values, failed), inliers, outliers)


def by_oracle(layout: Layout, values: Floats, failed: Mask) -> tuple[Mask, Mask]:
    """Return where each oracle has worked, and where it failed in any case, (designs, oracles)."""
    done = layout.with_needs(~layout.lacking(values) & layout.measures)
    worked, broke = (layout.by_pool(tasks) > 0 for tasks in (done, failed))
    for pool, name in enumerate(layout.oracles):
        # A stand-in's failures mark a region only until its oracle has worked at one of them.
        if real := layout.campaign.oracles[name].stands_in_for:
            broke[:, pool] &= not broke[:, pool] @ worked[:, layout.oracles.index(real)]
    return worked & ~broke, broke


def sources_by_output(layout: Layout, related: Sequence[Observations]) -> list[tuple[int, ...]]:
    """Return for each output the indices of the related sources that have some value of it."""
    return [
        tuple(i for i, own in enumerate(related) if np.isfinite(own.values[:, quantity.real]).any())
        for quantity in layout.quantities.values()
    ]


def native_surrogate(
    layout: Layout, related: Sequence[Observations] = (), predicts: bool = False
) -> NativeSurrogate:
    """Return the search's model, or with `predicts` the one whose predictions users are shown.

    The paper's model has no trend, and is too unsure between its designs to estimate a front.
    """
    campaign, outputs = layout.campaign, []
    sources = sources_by_output(layout, related)
    for (name, quantity), own in zip(layout.quantities.items(), sources, strict=True):
        band = campaign.constraints[name].band if name in campaign.constraints else ()
        landmarks = np.array([edge for edge in band if np.isfinite(edge)])
        axes = tuple(campaign.dependence.axes_of_output(name, quantity.sources).tolist())
        columns = quantity.columns.start + np.flatnonzero(layout.modelled[quantity.columns])
        cases, noise = _features(campaign, quantity.cases), campaign.outputs[name].noise
        # The output's observations carry their own variances.
        noise = False if name in campaign.deviations else noise
        outputs.append(Declared(noise, landmarks, tuple(columns.tolist()), axes, cases, own))
    strategy, logarithmic, width = campaign.strategy, layout.space.log_ratios, len(layout.noisy)
    kind = "linked" if strategy.botorch_model else str(strategy.model)
    is_mixed = kind in ("icm", "lmc")
    kind, warp = ("linked", True) if is_mixed and predicts else (kind, strategy.warp)
    interpolates = predicts or is_mixed
    return NativeSurrogate(kind, warp, outputs, logarithmic, layout.tuning, interpolates, width)


def _features(campaign: Campaign, cases: str | None) -> Floats:
    """Return unit-cube (cases, features), from the parameters that could make cases alike."""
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
