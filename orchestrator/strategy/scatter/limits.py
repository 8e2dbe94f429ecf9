"""The model's view of the limits around a design, and the margin that a yield takes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, ndtri

from orchestrator.arrays import Floats, Integers
from orchestrator.campaign.space.columns import Columns
from orchestrator.campaign.space.scatter import Scatter
from orchestrator.strategy.goal_model import GoalModel

_REACH = np.sqrt(3)  # A uniform scatter reaches this many of its standard deviations.
_TINY = 1e-12


class Limits:
    """A limit is one end of a constraint's band. Its excess is on the latent scale."""

    def __init__(self, model: GoalModel, scatter: Scatter, least_yield: float) -> None:
        self.model, self.scatter, self.allowed = model, scatter, 1 - least_yield
        # The yield requires this reliability index.
        self.index = max(float(ndtri(least_yield)), 0.1)
        edges = np.array([model.goals.lower, model.goals.upper])
        side, constraint = np.nonzero(np.isfinite(edges))
        self.goal: Integers = constraint + model.goals.objectives
        self.is_derived = model.layout.judge.column[self.goal] < 0
        self._signs, self._edges = 2.0 * side - 1, edges[side, constraint]

    def excess(self, latent: Floats) -> Floats:
        """Map latent goals (..., goals) to their excess over each limit (..., limits)."""
        return np.asarray(self._signs * (latent[..., self.goal] - self._edges))

    def at(self, points: Floats, given: Columns, offsets: Floats) -> Floats:
        """Return the excess that the model expects, as (designs, samples, limits)."""
        moved, columns = self.scatter.moved(points, given, offsets)
        latent = self.model.forecast.of_outputs(
            moved, self.model.posterior.mean(moved), given=columns
        )
        return self.excess(latent).reshape(*offsets.shape[:2], len(self.goal))

    def doubt(self, points: Floats, given: Columns, offsets: Floats) -> Floats:
        """Return the model's standard deviation of the excess, as (designs, samples, limits)."""
        std = self.model.predict(self.scatter.moved(points, given, offsets)[0])[1]
        std = np.where(self.model.layout.judge.known, 0, std)
        return std[:, self.goal].reshape(*offsets.shape[:2], len(self.goal))

    def offsets(self, normal: Floats) -> Floats:
        """Map standard normal numbers to offsets that follow each input's scatter."""
        return np.where(self.scatter.is_uniform, _REACH * erf(normal / np.sqrt(2)), normal)

    def linearised(self, points: Floats, given: Columns) -> "Linear":
        count = len(self.scatter.names)
        steps = np.broadcast_to(np.eye(count + 1, count, -1), (len(points), count + 1, count))
        excess = self.at(points, given, steps)
        slopes, is_uniform = excess[:, 1:] - excess[:, :1], self.scatter.is_uniform
        # Uniform scatter has no tail, so its effect is at most that of all inputs at their ends.
        at_most = np.linalg.norm(slopes[:, ~is_uniform], axis=1)
        at_most += _REACH * np.abs(slopes[:, is_uniform]).sum(axis=1) / self.index
        spread = np.minimum(np.linalg.norm(slopes, axis=1), at_most)
        return Linear(excess[:, 0], slopes, np.maximum(spread, _TINY))

    def tightened(self, points: Floats, mean: Floats, extra: Floats | float = 0) -> Floats:
        """Return each constraint's mean, moved towards its nearer limit by the yield's margin.

        Limits that meet share the failures that are allowed. `extra` is in standard deviations.
        """
        if not len(points):
            return mean
        linear = self.linearised(points, self.model.layout.space.columns(points, relaxed=True))
        spread, moved = linear.spread, mean.copy()
        # The Gaussian of a constraint that is not plain keeps its chance, but not its distance.
        moved[:, self.goal[self.is_derived]] = linear.excess[:, self.is_derived]
        excess = self.excess(moved)
        distance = np.maximum(-excess / spread, self.index - 1)
        meeting = np.exp(-1.5 * (distance - distance.min(axis=1, keepdims=True))).sum(axis=1)
        margins = np.maximum(extra - ndtri(self.allowed / meeting), 0)[:, None] * spread
        for goal in np.unique(self.goal):
            own = np.flatnonzero(self.goal == goal)
            nearer = own[(excess + margins)[:, own].argmax(axis=1)]
            moved[:, goal] += self._signs[nearer] * margins[np.arange(len(mean)), nearer]
        return moved


@dataclass(frozen=True)
class Linear:
    excess: Floats  # (designs, limits)
    slopes: Floats  # (designs, inputs, limits), for a standard deviation of each input
    spread: Floats  # (designs, limits), the standard deviation of the excess
