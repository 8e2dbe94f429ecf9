"""The model's view of the campaign's goals."""

from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from orchestrator.arrays import Floats, Mask, differences
from orchestrator.campaign.goals.judge import Chosen
from orchestrator.model.interface import Fitted, Posterior
from orchestrator.strategy.draws import EXACT
from orchestrator.strategy.forecast import Forecast
from orchestrator.strategy.pareto_set import Landscape
from orchestrator.strategy.reliability import Reliability
from orchestrator.strategy.snapshot import Layout

# A tightening maps points and their goals' means to the means by which they are judged.
Tightening = Callable[[Floats, Floats], Floats]


class GoalModel:
    """A goal model gives the goals' means and deviations on their latent scale; see `Forecast`.

    The model is immutable. Conditioning gives a new model, whose `fitted` still has the
    measurements alone.
    """

    def __init__(self, layout: Layout, fitted: Fitted[Posterior], reliability: Reliability) -> None:
        self.layout, self.fitted, self.reliability = layout, fitted, reliability
        self.posterior, self.forecast = fitted.posterior, Forecast(layout, fitted)
        self.goals = self.forecast.latent_goals()
        self._focus: Chosen | None = None
        # The last points that were predicted are cached with their means and deviations.
        self._latest: tuple[Floats, Floats, Floats] | None = None
        self._tightened: Tightening = lambda points, mean: mean
        self._watched = np.ones(len(layout.noisy), dtype=bool)
        needs, names = layout.campaign.calculator.needs, layout.campaign.objectives
        self._of_objectives = np.zeros_like(self._watched)
        for output in (output for name in names for output in needs[name]):
            self._of_objectives[layout.quantities[output].real] = True

    def focused_on(self, points: Floats) -> Self:
        """Return a model that draws only the cases that decide around these points."""
        focus = self.forecast.focus(self.posterior, points)
        return self._with(_focus=focus, _watched=self.forecast.columns(focus))

    def with_margins(self, margins: Floats) -> Self:
        """Return a model in which each constraint's band is wider by its margin on either side."""
        return self._with(goals=self.forecast.latent_goals(margins))

    def tightened(self, tightening: Tightening) -> Self:
        """Return a model whose constraints are tightened to allow for the parts' scatter."""
        return self._with(_tightened=tightening)

    def fantasised(self, points: Floats, tasks: Mask) -> Self:
        """Return a model whose uncertainty is as if these tasks had already run.

        Noise that was only learned stands for roughness, which a second run would not average out.
        """
        cells, noisy = self.layout.outputs_of(tasks) & self._watched, self.layout.noisy
        posterior = self.posterior.fantasised(points, cells & ~noisy, exact=True)
        return self._with(posterior=posterior.fantasised(points, cells & noisy))

    def pinned(self, points: Floats) -> Self:
        """Return a model in which the noisy objectives are known exactly at these points.

        Otherwise, a copy of a design would seem to gain over the design itself.
        """
        cells = np.tile(self.layout.noisy & self._of_objectives & self._watched, (len(points), 1))
        return self._with(posterior=self.posterior.fantasised(points, cells, exact=True))

    def _with(self, **changes: object) -> Self:
        changed = copy(self)
        vars(changed).update(changes, _latest=None)
        return changed

    def outputs_at(self, points: Floats) -> Floats:
        """Return the model's medians in the user's units, as (n, columns)."""
        return self.fitted.units.restore(self.fitted.to_normal(self.posterior.mean(points)))

    def goals_of(self, points: Floats, outputs: Floats) -> Floats:
        """Map outputs (..., n, columns) to goals (..., n, goals), both in the user's units."""
        layout, judge = self.layout, self.layout.judge
        given, every = layout.space.columns(points, relaxed=True), np.ones(len(judge.names), bool)
        found = judge.by_case(given, layout.campaign.tasks.by_output(outputs), every)
        goals = [judge.over_cases(goal, values) for goal, values in sorted(found.items())]
        return np.stack(np.broadcast_arrays(*goals), axis=-1)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the goals' means and deviations, cached since a decision asks repeatedly."""
        if not (self._latest and np.array_equal(self._latest[0], points)):
            self._latest = (
                points.copy(),
                *self.forecast.at(self.posterior, points, focus=self._focus),
            )
        _, mean, std = self._latest
        return self._tightened(points, mean.copy()), std.copy()

    def as_measured(self, points: Floats) -> tuple[Floats, Floats]:
        """Predict the goals in all cases, without counting on any job in flight."""
        mean, std = self.forecast.at(self.fitted.posterior, points)
        return self._tightened(points, mean), std

    def gradients(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        if self.forecast.needs_draws:
            both = differences(lambda at: np.hstack(self.predict(at)), points)
            (mean, std), (of_mean, of_std) = (np.split(array, 2, axis=1) for array in both)
            return mean, std, of_mean, of_std
        mean, std, of_mean, of_std = self.forecast.gradients(self.posterior, points)
        return self._tightened(points, mean), std, of_mean, of_std

    def at_designs(self, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Predict the goals in all cases, using each exact measurement in place of the model."""
        exact = self.layout.exact(values)
        is_open = np.isnan(exact[:, self.forecast.columns(None)]).any(axis=1)
        mean, std = np.full((2, len(points), len(self.layout.judge.names)), EXACT)
        latent = self.fitted.to_latent(self.fitted.units.tame(exact[~is_open]))
        mean[~is_open] = self.forecast.of_outputs(points[~is_open], latent, exact[~is_open])
        for rows in np.array_split(np.flatnonzero(is_open), -(-is_open.sum() // 64) or 1):
            if len(rows):
                mean[rows], std[rows] = self.forecast.at(self.posterior, points[rows], values[rows])
        return self._tightened(points, mean), std

    def smoothed(self, points: Floats, values: Floats) -> Floats:
        """Return the values, with the model's medians in place of noisy measurements."""
        return np.where(self.layout.noisy & np.isfinite(values), self.outputs_at(points), values)

    def losses(self, latent: Floats) -> Floats:
        columns = zip(self.forecast.warps[: self.goals.objectives], latent.T, strict=False)
        return (
            np.stack([warp.inverse(column) for warp, column in columns], axis=1) * self.goals.signs
        )

    def samples(self, points: Floats) -> tuple[Floats, Mask]:
        """Return fixed draws of the losses, (draws, n, objectives), and which are feasible."""
        drawn = self.forecast.draws(self.posterior, points)
        mean = drawn.mean(axis=0)
        flat = (drawn + self._tightened(points, mean.copy()) - mean).reshape(-1, drawn.shape[-1])
        losses, violation = self.losses(flat), self.violation(flat)
        return losses.reshape(*drawn.shape[:2], -1), violation.reshape(drawn.shape[:2]) <= 0

    def user_losses(self, losses: Floats) -> Floats:
        """Return (..., objectives) losses in the user's units."""
        count = self.goals.objectives
        centre, spread = self.forecast.centre[:count], self.forecast.spread[:count]
        return losses * spread + self.goals.signs * centre

    def failure_chance(self, point: Floats) -> Floats:
        """Return each task's chance to fail, sharing an oracle's chance among its cases."""
        layout, by_oracle = self.layout, self.reliability.failure_chance(point)
        return (by_oracle / np.maximum(layout.by_pool(layout.required), 1))[layout.pool]

    def log_feasibility(self, mean: Floats, std: Floats) -> Floats:
        """Return the log of the chance that every constraint holds, as (n,)."""
        return np.asarray(self.log_chances(mean, std).sum(axis=-1))

    def log_chances(self, mean: Floats, std: Floats) -> Floats:
        """Return the log chance that each constraint holds, as (..., constraints)."""
        goals, count = self.goals, self.goals.objectives
        mean, std = mean[..., count:], std[..., count:]
        # A little slack makes a measurement that is exactly on its bound feasible.
        above = (mean - goals.lower + 10 * EXACT) / std
        below = (goals.upper - mean + 10 * EXACT) / std
        inside = log_ndtr(np.minimum(above, below))
        beyond = np.minimum(log_ndtr(-np.maximum(above, below)) - inside, -1e-12)
        return np.asarray(inside + np.log(-np.expm1(beyond)))

    def violation(self, latent: Floats, margin: Floats | float = 0) -> Floats:
        return np.asarray(np.maximum(self.goals.excess(latent) + margin, 0).sum(axis=1))

    def landscape(self, function: Callable[[Floats], tuple[Floats, Floats | float]]) -> Landscape:
        """Return a landscape from a function that gives latent goals and a margin for each band."""

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            latent, margin = function(points)
            latent = self._tightened(points, latent)
            danger = np.maximum(self.reliability.danger(points), 0)
            return self.losses(latent), self.violation(latent, margin) + danger

        return evaluate

    def thompson_sample(self, rng: np.random.Generator) -> Landscape:
        path = self.posterior.sample_path(rng)
        return self.landscape(lambda points: (self.forecast.of_outputs(points, path(points)), 0))
