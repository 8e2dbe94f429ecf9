"""Bands narrower than the model can resolve, such as an equality with a tight tolerance.

The search sees them widened. What it finds is then projected onto the true band by Newton steps
on the model's mean, shifted to pass through the nearest measurement. So the error shrinks with
each run, as in a quasi-Newton method, far below the model's own noise floor.
"""

from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats, Mask, differences
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.snapshot import Snapshot

NEWTON_STEPS = 6
LONGEST_STEP = 0.2  # A Newton step is at most this long in the unit cube.
ROUNDINGS, ROUNDING_STEP = 24, 1e-6  # A design is rounded to about a millionth of each range.


class NarrowBands:
    def __init__(self, model: GoalModel, snapshot: Snapshot, measured: Floats) -> None:
        """`measured` is (designs, goals), as far as exact results show them."""
        self._model, self._snapshot, goals = model, snapshot, model.layout.goals
        self._count = count = goals.objectives
        columns = [column[np.isfinite(column)] for column in measured[:, count:].T]
        self._scales = np.array([column.std() if len(column) else 0.0 for column in columns])
        self.widening = np.maximum(
            model.layout.tuning.band_resolution * self._scales - (goals.upper - goals.lower) / 2, 0
        )
        self.widening *= ~model.layout.judge.known[count:] & bool(model.layout.space.continuous)
        self._is_narrow: Mask = self.widening > 0

    def projected(self, points: Floats, rng: np.random.Generator) -> Floats:
        space, axes = self._model.layout.space, self._model.layout.space.continuous
        points = points.copy()
        for _ in range(NEWTON_STEPS):
            shifts = self._residuals_near(points)
            miss, gradients = differences(partial(self._miss, shifts=shifts), points)
            gradients = gradients[..., axes] * (self._is_narrow | (miss != 0))[..., None]
            step = -(np.linalg.pinv(gradients, 1e-8) @ miss[..., None])[..., 0]
            at = points[:, axes]
            gradients *= ~(((at <= 0) & (step < 0)) | ((at >= 1) & (step > 0)))[:, None]
            step = -(np.linalg.pinv(gradients, 1e-8) @ miss[..., None])[..., 0]
            step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / LONGEST_STEP, 1)
            points[:, axes] = np.clip(at + step, 0, 1)
        # Rounding alone may leave the band, so the best of some nearby roundings is taken.
        around = points.repeat(ROUNDINGS, axis=0)
        around[:, axes] += rng.uniform(-1, 1, (len(around), len(axes))) * ROUNDING_STEP
        around = space.snap(around)
        worst = np.abs(self._miss(around, shifts)).max(axis=1).reshape(-1, ROUNDINGS)
        return around[worst.argmin(axis=1) + ROUNDINGS * np.arange(len(points))]

    def _miss(self, points: Floats, shifts: Floats) -> Floats:
        """Return each constraint's distance from its target, as (n, constraints).

        The target is the middle of a narrow band, and the whole of any other band.
        """
        goals, shifts = self._model.layout.goals, shifts.repeat(len(points) // len(shifts), axis=0)
        values = self._model.goals_of(points, self._model.outputs_at(points) + shifts)
        values, narrow = values[:, self._count :], self._is_narrow
        wanted = np.clip(values, goals.lower, goals.upper)
        wanted[:, narrow] = (goals.lower[narrow] + goals.upper[narrow]) / 2
        with np.errstate(invalid="ignore"):
            miss = (values - wanted) / np.where(self._scales > 0, self._scales, 1)
        return np.nan_to_num(miss, posinf=0, neginf=0)

    def _residuals_near(self, points: Floats) -> Floats:
        """Return each column's measured value less its mean at the nearest design, (n, columns)."""
        designs, values = self._snapshot.points, self._model.layout.exact(self._snapshot.values)
        distances = cdist(points, designs)
        nearest = [
            np.where(np.isnan(column), np.inf, distances).argmin(axis=1) for column in values.T
        ]
        rows, places = np.unique(np.transpose(nearest), return_inverse=True)
        residuals = values[rows] - self._model.outputs_at(designs[rows])
        return np.nan_to_num(residuals[places, np.arange(values.shape[1])])
