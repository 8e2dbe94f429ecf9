"""Where oracles fail, learned by regressing on +1 for a result and -1 for a failure."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from orchestrator.arrays import Floats, Mask
from orchestrator.model.surrogate import Surrogate

CAUTION = 0.6  # how far the label may fall below its level at successes; a failure is 2 below
RECENT = 12
# While this share of an oracle's recent jobs fail, a design may go only this part of the way
# from a success towards a failure. The best designs often lie right at such an edge.
FAILING_SHARES, REACHES = [0.05, 0.15, 0.3], [0.5, 0.12, 0.04]
CLIFF_REACHES = [0.5, 0.4, 0.25]  # a design below a cliff still gives results, so more is risked


class Reliability:
    def __init__(self) -> None:
        self._failing: list[int] = []
        self._surrogate: Surrogate | None = None
        self._edges: list[tuple[Floats, Floats, Floats, float]] = []

    @property
    def has_failures(self) -> bool:
        return bool(self._failing)

    def update(self, points: Floats, worked: Mask, broke: Mask, stood: Mask, fallen: Mask) -> None:
        """The first two masks are (designs, oracles). A cliff is one more way to fail."""
        self._oracles = worked.shape[1]
        succeeded, failed = np.column_stack([worked, stood]), np.column_stack([broke, fallen])
        failing = np.flatnonzero(failed.any(axis=0) & succeeded.any(axis=0)).tolist()
        if failing != self._failing:
            self._failing, count = failing, len(failing)
            self._surrogate = Surrogate(
                "independent",
                False,
                [False] * count,
                [np.zeros(1)] * count,
                np.zeros(points.shape[1]),
            )
        if not (self._surrogate and failing):
            return
        labels = np.where(failed, -1.0, np.where(succeeded, 1.0, np.nan))[:, failing]
        self._model = model = self._surrogate.update(points, labels)
        # Relative to successes, so that failures at random do not close the whole space.
        fitted = np.where(labels > 0, self._label(points)[0], np.nan)
        self._threshold = np.nanmedian(fitted, axis=0) - CAUTION
        foreseen = model.in_user_units(*model.posterior.leave_one_out())[0]
        self._edges = []
        for way, part, label, guess in zip(
            failing, model.posterior.parts, labels.T, foreseen.T, strict=True
        ):
            good, bad = (np.isfinite(guess) & (label == sign) for sign in (1, -1))
            # Only failures that could be told from where they lie mark an edge.
            if good.any() and bad.any() and guess[good].mean() - guess[bad].mean() > 0.4:
                share = np.mean(label[good | bad][-RECENT:] < 0)
                reaches = REACHES if way < self._oracles else CLIFF_REACHES
                scale = part.block.kernels.lengthscales[0]
                reach = np.interp(share, FAILING_SHARES, reaches)
                self._edges.append((scale, points[good] / scale, points[bad] / scale, float(reach)))

    def danger(self, points: Floats) -> Floats:
        """(n,): positive where some oracle is too likely to fail."""
        if not self._failing:
            return np.full(len(points), -np.inf)
        danger = (self._threshold - self._label(points)[0]).max(axis=1)
        for scale, good, bad, reach in self._edges:
            to_good, to_bad = (cdist(points / scale, side).min(axis=1) for side in (good, bad))
            danger = np.maximum(danger, to_good / (to_good + to_bad + 1e-12) / reach - 1)
        return danger

    def failure_chance(self, point: Floats) -> Floats:
        """(oracles,)"""
        chance = np.zeros(self._oracles + 1)
        if self._failing:
            mean, std = self._label(point[None], noisy=True)
            chance[self._failing] = ndtr(-mean[0] / std[0])
        return chance[:-1]

    def _label(self, points: Floats, noisy: bool = False) -> tuple[Floats, Floats]:
        mean, std = self._model.posterior.predict(points)
        return self._model.in_user_units(
            mean, np.sqrt(std**2 + noisy * self._model.posterior.noise)
        )
