"""The model's view of the campaign's goals."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.judge import Chosen
from orchestrator.campaign.schema.cases import parameters_of
from orchestrator.campaign.space import as_array, is_numeric
from orchestrator.model.family import Structure
from orchestrator.model.surrogate import Model, Surrogate
from orchestrator.strategy.cliffs import Cliffs
from orchestrator.strategy.forecast import EXACT, Forecast
from orchestrator.strategy.pareto_set import Landscape
from orchestrator.strategy.reliability import Reliability
from orchestrator.strategy.snapshot import Layout


class Belief:
    """Means and standard deviations are of the goals, on their latent scale; see `Forecast`."""

    def __init__(self, layout: Layout, model: Model, reliability: Reliability) -> None:
        self.layout, self.model, self.reliability = layout, model, reliability
        self.posterior, self.forecast = model.posterior, Forecast(layout, model)
        self.goals = self.forecast.latent_goals()
        self._focus: Chosen | None = None
        self._watched = np.ones(len(layout.noisy), dtype=bool)
        needs, names = layout.campaign.calculator.needs, layout.campaign.objectives
        self._of_objectives = np.zeros_like(self._watched)
        for output in (output for name in names for output in needs[name]):
            self._of_objectives[layout.quantities[output].real] = True

    def focus_on(self, points: Floats) -> None:
        """From now on, look closely only at the cases that decide around these points."""
        self._focus = self.forecast.focus(self.posterior, points)
        self._watched = self.forecast.columns(self._focus)

    def widen(self, margins: Floats) -> None:
        """From now on, take each constraint's band as wider by this much on either side."""
        self.goals = self.forecast.latent_goals(margins)

    def outputs_at(self, points: Floats) -> Floats:
        """(n, columns): the model's medians, in the user's units."""
        return self.model.units.restore(self.model.to_normal(self.posterior.mean(points)))

    def goals_of(self, points: Floats, outputs: Floats) -> Floats:
        """(n, columns) to (n, goals), both in the user's units."""
        layout, judge = self.layout, self.layout.judge
        given, every = layout.space.columns(points, relaxed=True), np.ones(len(judge.names), bool)
        found = judge.by_case(given, layout.campaign.tasks.by_output(outputs), every)
        return np.column_stack([judge.over_cases(goal, own) for goal, own in sorted(found.items())])

    def expect(self, points: Floats, tasks: Mask) -> None:
        """Count work in flight as done, as far as uncertainty goes.

        Noise that was only learned stands for roughness, which a second run would not average out.
        """
        outputs, noisy = self.layout.outputs_of(tasks) & self._watched, self.layout.noisy
        self.posterior = self.posterior.expecting(points, outputs & ~noisy, exact=True)
        self.posterior = self.posterior.expecting(points, outputs & noisy)

    def pin(self, points: Floats) -> None:
        """Take noisy objectives as known here, or a design would seem to gain over its own copy."""
        outputs = self.layout.noisy & self._of_objectives & self._watched
        self.posterior = self.posterior.expecting(
            points, np.tile(outputs, (len(points), 1)), exact=True
        )

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        return self.forecast.at(self.posterior, points, focus=self._focus)

    def slopes(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        return self.forecast.slopes(self.posterior, points, self._focus)

    def at_designs(self, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        """In all their cases, and with each exact measurement standing for itself."""
        exact = self.layout.exact(values)
        is_open = np.isnan(exact[:, self.forecast.columns(None)]).any(axis=1)
        mean, std = np.full((2, len(points), len(self.layout.judge.names)), EXACT)
        latent = self.model.to_latent(self.model.units.tame(exact[~is_open]))
        mean[~is_open] = self.forecast.of_outputs(points[~is_open], latent, exact[~is_open])
        for rows in np.array_split(np.flatnonzero(is_open), -(-is_open.sum() // 64) or 1):
            if len(rows):
                mean[rows], std[rows] = self.forecast.at(self.posterior, points[rows], values[rows])
        return mean, std

    def smoothed(self, points: Floats, values: Floats) -> Floats:
        """The values, with the model's in place of noisy ones."""
        return np.where(self.layout.noisy & np.isfinite(values), self.outputs_at(points), values)

    def losses(self, latent: Floats) -> Floats:
        columns = zip(self.forecast.warps[: self.goals.objectives], latent.T, strict=False)
        return (
            np.stack([warp.inverse(column) for warp, column in columns], axis=1) * self.goals.signs
        )

    def failure_chance(self, point: Floats) -> Floats:
        """(tasks,): an oracle's chance to fail is shared among its cases."""
        layout, by_oracle = self.layout, self.reliability.failure_chance(point)
        return (by_oracle / np.maximum(layout.by_pool(layout.required), 1))[layout.pool]

    def log_feasibility(self, mean: Floats, std: Floats) -> Floats:
        """(n,): the log of the chance that every constraint holds."""
        return np.asarray(self.log_chances(mean, std).sum(axis=-1))

    def log_chances(self, mean: Floats, std: Floats) -> Floats:
        """(..., goals) to (..., constraints): that each one holds."""
        goals, count = self.goals, self.goals.objectives
        mean, std = mean[..., count:], std[..., count:]
        # One width to spare, so that a measurement exactly on its bound is feasible.
        above = (mean - goals.lower + 10 * EXACT) / std
        below = (goals.upper - mean + 10 * EXACT) / std
        inside = log_ndtr(np.minimum(above, below))
        beyond = np.minimum(log_ndtr(-np.maximum(above, below)) - inside, -1e-12)
        return np.asarray(inside + np.log(-np.expm1(beyond)))

    def violation(self, latent: Floats, margin: Floats | float = 0) -> Floats:
        return np.asarray(np.maximum(self.goals.excess(latent) + margin, 0).sum(axis=1))

    def landscape(self, function: Callable[[Floats], tuple[Floats, Floats | float]]) -> Landscape:
        """For a function that gives latent goals, and the margin to keep inside each band."""

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            latent, margin = function(points)
            danger = np.maximum(self.reliability.danger(points), 0)
            return self.losses(latent), self.violation(latent, margin) + danger

        return evaluate

    def thompson_sample(self, rng: np.random.Generator) -> Landscape:
        path = self.posterior.sample_path(rng)
        return self.landscape(lambda points: (self.forecast.of_outputs(points, path(points)), 0))


class Learner:
    """Keeps the fitted models from one decision to the next."""

    def __init__(self, layout: Layout, avoids_cliffs: bool = False) -> None:
        self._layout, self._reliability = layout, Reliability()
        campaign, quantities = layout.campaign, layout.quantities
        bands = [
            campaign.constraints[n].band if n in campaign.constraints else () for n in quantities
        ]
        surrogate = partial(
            Surrogate,
            campaign.strategy.model,
            campaign.strategy.warp,
            [campaign.outputs[name].noise for name in quantities],
            [np.array([edge for edge in band if np.isfinite(edge)]) for band in bands],
            layout.space.log_ratios,
            [
                Structure(len(quantity.sources), _features(campaign, quantity.cases))
                for quantity in quantities.values()
                if not quantity.is_plain
            ],
        )
        self._whole = surrogate()
        self._cliffs = Cliffs(layout, surrogate()) if avoids_cliffs else None

    def believe(self, points: Floats, values: Floats, runs: Floats, failed: Mask) -> Belief:
        layout = self._layout
        done = layout.with_needs(~layout.lacking(values) & layout.measures)
        # A design fails with any case of an oracle.
        worked, broke = (layout.by_pool(tasks) > 0 for tasks in (done, failed))
        for pool, name in enumerate(layout.oracles):
            # A stand-in's failures mark a region only until its oracle has worked at one of them.
            if real := layout.campaign.oracles[name].stands_in_for:
                broke[:, pool] &= not broke[:, pool] @ worked[:, layout.oracles.index(real)]
        model, fallen = self._whole.update(points, values, runs), np.zeros(len(points), dtype=bool)
        if self._cliffs:
            model, fallen = self._cliffs.without_fallen(model, points, values, runs)
        stood = np.isfinite(values).any(axis=1) & ~fallen
        self._reliability.update(points, worked & ~broke, broke, stood, fallen)
        return Belief(layout, model, self._reliability)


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
