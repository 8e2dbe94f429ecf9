"""Where oracles fail, learned by regressing on +1 for a result and -1 for a failure."""

import numpy as np
from scipy.special import ndtr

from orchestrator.arrays import Floats, Mask
from orchestrator.model.surrogate import Surrogate

CAUTION = 0.5  # how far the label may fall below its level at successes; a failure is 2 below


class Reliability:
    def __init__(self) -> None:
        self._failing: list[int] = []
        self._surrogate: Surrogate | None = None

    def update(self, points: Floats, succeeded: Mask, failed: Mask) -> None:
        """Both masks are (designs, oracles)."""
        self._oracles = failed.shape[1]
        failing = np.flatnonzero(failed.any(axis=0) & succeeded.any(axis=0)).tolist()
        if failing != self._failing:
            self._failing, count = failing, len(failing)
            self._surrogate = Surrogate(
                "independent", False, [False] * count, [np.zeros(1)] * count
            )
        if self._surrogate and failing:
            labels = np.where(failed, -1.0, np.where(succeeded, 1.0, np.nan))[:, failing]
            self._model = self._surrogate.update(points, labels)
            # Relative to successes, so that failures at random do not close the whole space.
            fitted = np.where(labels > 0, self._label(points)[0], np.nan)
            self._threshold = np.nanmedian(fitted, axis=0) - CAUTION

    def danger(self, points: Floats) -> Floats:
        """(n,): positive where some oracle is too likely to fail."""
        if not self._failing:
            return np.full(len(points), -np.inf)
        return np.asarray((self._threshold - self._label(points)[0]).max(axis=1))

    def failure_chance(self, point: Floats) -> Floats:
        """(oracles,)"""
        chance = np.zeros(self._oracles)
        if self._failing:
            mean, std = self._label(point[None], noisy=True)
            chance[self._failing] = ndtr(-mean[0] / std[0])
        return chance

    def _label(self, points: Floats, noisy: bool = False) -> tuple[Floats, Floats]:
        mean, std = self._model.posterior.predict(points)
        return self._model.in_user_units(
            mean, np.sqrt(std**2 + noisy * self._model.posterior.noise)
        )
