"""Where oracles fail, learned by regressing on +1 for a result and -1 for a failure."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from orchestrator.arrays import Floats, Mask
from orchestrator.model.group import Declared
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.observations import Observations
from orchestrator.tuning import Tuning


class Reliability:
    def __init__(self, tuning: Tuning, axes: Mapping[int, tuple[int, ...]] | None = None) -> None:
        """`axes` has, by pool, the coordinates that an oracle depends on."""
        self._tuning, self._failing, self._axes = tuning, list[int](), axes or {}
        self._surrogate: NativeSurrogate | None = None
        self._edges: list[tuple[Floats, Floats, Floats, float]] = []

    @property
    def has_failures(self) -> bool:
        return bool(self._failing)

    def update(
        self, points: Floats, worked: Mask, broke: Mask, inliers: Mask, outliers: Mask
    ) -> None:
        """Learn where oracles fail, counting a cliff as one more way to fail.

        `worked` and `broke` are (designs, oracles).
        """
        self._oracles = worked.shape[1]
        succeeded, failed = np.column_stack([worked, inliers]), np.column_stack([broke, outliers])
        failing = np.flatnonzero(failed.any(axis=0) & succeeded.any(axis=0)).tolist()
        is_new, self._failing = failing != self._failing, failing
        if is_new and failing:
            outputs = [
                Declared(False, np.zeros(1), (column,), self._axes.get(way))
                for column, way in enumerate(failing)
            ]
            no_logarithms = np.zeros(points.shape[1])
            self._surrogate = NativeSurrogate(
                "independent", False, outputs, no_logarithms, self._tuning
            )
        if not (self._surrogate and failing):
            return
        labels = np.where(failed, -1.0, np.where(succeeded, 1.0, np.nan))[:, failing]
        self._fitted = fitted = self._surrogate.fit(Observations.exact(points, labels))
        # The threshold is relative to successes, so random failures do not close the whole space.
        labelled = np.where(labels > 0, self._label(points)[0], np.nan)
        self._threshold = np.nanmedian(labelled, axis=0) - self._tuning.failure_margin
        foreseen = fitted.in_user_units(*fitted.posterior.leave_one_out())[0]
        self._edges = []
        for column, (way, label) in enumerate(zip(failing, labels.T, strict=True)):
            guess = foreseen[:, column]
            good, bad = (np.isfinite(guess) & (label == sign) for sign in (1, -1))
            # Failures mark an edge only if they can be predicted from their position.
            if good.any() and bad.any() and guess[good].mean() - guess[bad].mean() > 0.4:
                share = np.mean(label[good | bad][-self._tuning.recent_jobs :] < 0)
                reaches = (
                    self._tuning.failure_reaches
                    if way < self._oracles
                    else self._tuning.cliff_reaches
                )
                scale = fitted.posterior.lengthscales(column)
                reach = np.interp(share, self._tuning.failing_shares, reaches)
                self._edges.append((scale, points[good] / scale, points[bad] / scale, float(reach)))

    def danger(self, points: Floats) -> Floats:
        """Return a danger (n,) that is positive where some oracle is too likely to fail."""
        if not self._failing:
            return np.full(len(points), -np.inf)
        danger = (self._threshold - self._label(points)[0]).max(axis=1)
        for scale, good, bad, reach in self._edges:
            to_good, to_bad = (cdist(points / scale, side) for side in (good, bad))
            apart = np.linalg.norm(
                good[to_good.argmin(axis=1)] - bad[to_bad.argmin(axis=1)], axis=1
            )
            # `way` is the share of the way from the success to the failure, and 0 behind the
            # success.
            way = (1 + (to_good.min(axis=1) - to_bad.min(axis=1)) / (apart + 1e-12)) / 2
            danger = np.maximum(danger, way / reach - 1)
        return danger

    def failure_chance(self, point: Floats) -> Floats:
        """Return the chance that each oracle fails at this point."""
        chance = np.zeros(self._oracles + 1)
        if self._failing:
            mean, std = self._label(point[None], noisy=True)
            chance[self._failing] = ndtr(-mean[0] / std[0])
        return chance[:-1]

    def _label(self, points: Floats, noisy: bool = False) -> tuple[Floats, Floats]:
        mean, std = self._fitted.posterior.predict(points)
        return self._fitted.in_user_units(
            mean, np.sqrt(std**2 + noisy * self._fitted.posterior.noise)
        )
