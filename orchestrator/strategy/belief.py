"""The model's view of the campaign's goals."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.goals import Goals
from orchestrator.model.surrogate import Model, Surrogate
from orchestrator.strategy.pareto_set import Landscape
from orchestrator.strategy.reliability import Reliability
from orchestrator.strategy.snapshot import Layout

_EXACT = 1e-12


class Belief:
    """Means and standard deviations are latent; losses and `goals` are normalised."""

    def __init__(self, layout: Layout, model: Model, reliability: Reliability) -> None:
        self.layout, self.model, self.reliability = layout, model, reliability
        self.posterior = model.posterior
        raw, count = layout.goals, layout.goals.objectives
        objectives, constraints = slice(count), slice(count, None)
        lower, upper = (model.units.normalise(b, constraints) for b in (raw.lower, raw.upper))
        reference = raw.signs * model.units.normalise(raw.signs * raw.reference, objectives)
        self.goals = Goals(raw.signs, reference, lower, upper)
        bands = model.to_latent(np.hstack([np.zeros((2, count)), [lower, upper]]))[:, count:]
        self._latent_goals = Goals(raw.signs, reference, *bands)

    def expect(self, points: Floats, oracles: Mask) -> None:
        """Count work in flight as done, as far as uncertainty goes.

        Noise that was only learned stands for roughness, which a second run would not average out.
        """
        outputs, noisy = self.layout.outputs_of(oracles), self.layout.noisy
        self.posterior = self.posterior.expecting(points, outputs & ~noisy, exact=True)
        self.posterior = self.posterior.expecting(points, outputs & noisy)

    def pin(self, points: Floats) -> None:
        """Take noisy objectives as known here, or a design would seem to gain over its own copy."""
        outputs = self.layout.noisy & (np.arange(len(self.layout.noisy)) < self.goals.objectives)
        self.posterior = self.posterior.expecting(
            points, np.tile(outputs, (len(points), 1)), exact=True
        )

    def at_designs(self, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Like `posterior.predict`, but an exact measurement stands for itself."""
        mean = self.model.to_latent(
            self.model.units.tame(np.where(self.layout.noisy, np.nan, values))
        )
        std = np.full(mean.shape, _EXACT)
        unknown = np.isnan(mean)
        if (rows := unknown.any(axis=1)).any():
            predicted, spread = self.posterior.predict(points[rows])
            mean[unknown], std[unknown] = predicted[unknown[rows]], spread[unknown[rows]]
        return mean, std

    def losses(self, latent: Floats) -> Floats:
        return self.goals.losses(self.model.to_normal(latent[:, : self.goals.objectives]))

    def log_feasibility(self, mean: Floats, std: Floats) -> Floats:
        """(n,): the log of the chance that every constraint holds."""
        goals, count = self._latent_goals, self.goals.objectives
        mean, std = mean[:, count:], std[:, count:]
        # One width to spare, so that a measurement exactly on its bound is feasible.
        above = (mean - goals.lower + 10 * _EXACT) / std
        below = (goals.upper - mean + 10 * _EXACT) / std
        inside = log_ndtr(np.minimum(above, below))
        beyond = np.minimum(log_ndtr(-np.maximum(above, below)) - inside, -1e-12)
        return np.asarray((inside + np.log(-np.expm1(beyond))).sum(axis=1))

    def violation(self, latent: Floats, margin: Floats | float = 0) -> Floats:
        return np.asarray(np.maximum(self._latent_goals.excess(latent) + margin, 0).sum(axis=1))

    def landscape(self, function: Callable[[Floats], tuple[Floats, Floats | float]]) -> Landscape:
        """For a function that gives latent values, and the margin to keep inside each band."""

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            latent, margin = function(points)
            danger = np.maximum(self.reliability.danger(points), 0)
            return self.losses(latent), self.violation(latent, margin) + danger

        return evaluate

    def thompson_sample(self, rng: np.random.Generator) -> Landscape:
        path = self.posterior.sample_path(rng)
        return self.landscape(lambda points: (path(points), 0))


class Learner:
    """Keeps the fitted models from one decision to the next."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._reliability = layout, Reliability()
        campaign, goals = layout.campaign, layout.goals
        bounds = [np.empty(0)] * goals.objectives + list(np.transpose([goals.lower, goals.upper]))
        self._surrogate = Surrogate(
            campaign.strategy.model,
            campaign.strategy.warp,
            [output.noise for output in campaign.outputs.values()],
            [band[np.isfinite(band)] for band in bounds],
        )

    def believe(self, points: Floats, values: Floats, failed: Mask) -> Belief:
        self._reliability.update(points, ~self._layout.lacking(values), failed)
        return Belief(self._layout, self._surrogate.update(points, values), self._reliability)
