"""A posterior in which some columns are predicted through their curves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask, differences
from orchestrator.model.curves.least_squares import descents
from orchestrator.model.curves.norm_model import DRAWS, NormModel
from orchestrator.model.interface import MIN_VARIANCE, Fitted, Joint, Path, Posterior
from orchestrator.tuning import Tuning

_LOWEST = 1.8  # The lowest three draws lie this many standard deviations below the mean.


@dataclass(frozen=True)
class CurveColumn:
    model: NormModel
    shown_by: Integers  # For each source, measuring this column also yields a curve.
    is_misfit: bool  # A misfit is a sum of squares that an objective depends on.


class CurvePosterior(Posterior):
    """A curve column gets a Gaussian fitted to its draws, and keeps its correlations in `plain`."""

    def __init__(
        self, plain: Fitted[Posterior], columns: Mapping[int, CurveColumn], tuning: Tuning
    ) -> None:
        self._fitted, self._plain, self._columns = plain, plain.posterior, columns
        self._at, self._tuning = list(columns), tuning
        self.points, self.targets = self._plain.points, self._plain.targets
        self.noise = self._plain.noise

    def joint(self, points: Floats, chosen: Mask) -> Iterator[Joint]:
        means, stds = np.full((2, len(points), len(self.noise)), np.nan)
        means[:, self._at], stds[:, self._at] = np.split(self._moments(points), 2, axis=1)
        for joint in self._plain.joint(points, chosen):
            columns, mean, taken, covariance, _ = joint
            mean = np.where(np.isnan(means[:, columns]), mean, means[:, columns])
            if joint.anchored:  # The plain deviations are kept, as there are too many to scale.
                yield joint._replace(mean=mean)
                continue
            variances = np.maximum(covariance.diagonal(0, 1, 2), MIN_VARIANCE)
            factors = np.nan_to_num(stds[:, taken] / np.sqrt(variances), nan=1)
            scaled = np.clip(covariance / np.sqrt(variances[:, None] * variances[..., None]), -1, 1)
            std = factors * np.sqrt(variances)
            np.einsum("nii->ni", scaled)[:] = 1
            yield Joint(columns, mean, taken, scaled * std[:, None] * std[..., None])

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        mean, std = self._plain.predict(points)
        mean[:, self._at], std[:, self._at] = np.split(self._moments(points), 2, axis=1)
        return mean, std

    def gradients(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        found = self._plain.gradients(points)
        ours = (np.split(side, 2, axis=1) for side in differences(self._moments, points))
        for array, part in zip(found, (part for pair in ours for part in pair), strict=True):
            array[:, self._at] = part
        return found

    def fantasised(self, points: Floats, cells: Mask, exact: bool = False) -> "CurvePosterior":
        if not cells.any():
            return self
        columns = dict(self._columns)
        for index, column in columns.items():
            rows, sources = np.nonzero(cells[:, column.shown_by])
            if len(rows):
                columns[index] = replace(
                    column, model=column.model.fantasised(points[rows], sources)
                )
        plain = replace(self._fitted, posterior=self._plain.fantasised(points, cells, exact))
        return CurvePosterior(plain, columns, self._tuning)

    def sample_path(self, rng: np.random.Generator) -> Path:
        """Draw a path on which a curve's error has one shape, and varies only in size."""
        plain, draw = self._plain.sample_path(rng), int(rng.integers(DRAWS))

        def path(points: Floats) -> Floats:
            values = plain(points)
            for index in self._at:
                values[:, index] = self._latent_draws(index, points, slice(draw, draw + 1))[0]
            return values

        return path

    def prior_correlation(self, first: int, second: int) -> float:
        return self._plain.prior_correlation(first, second)

    def leads(self, axes: list[int], rng: np.random.Generator) -> Floats:
        models = [column.model for column in self._columns.values() if column.is_misfit]
        if not (models and axes):
            return self.points[:0]
        data = max((model.data for model in models), key=lambda data: len(data.points))
        best = data.points[np.argsort(data.ranks)[:3]]
        starts = np.vstack([best, best[0] + 0 * best])
        starts[len(best) :, axes] = rng.random((len(best), len(axes)))
        scales = np.sqrt([float(np.median(m.data.size(m.data.values))) or 1 for m in models])
        path = descents(models, scales, starts, axes, 6)
        shorter = starts + np.array([0.25, 0.5])[:, None, None] * (path[[0, 0]] - starts)
        return np.vstack([*path[[0, 1, -1]], *shorter])

    def _latent_draws(self, index: int, points: Floats, which: slice = slice(None)) -> Floats:
        column, units = self._columns[index], self._fitted.units
        norms = column.model.draws(
            points,
            self._tuning.misfit_reach if column.is_misfit else self._tuning.curve_reach,
            which,
        )
        return self._fitted.warps[index].forward(
            (norms - units.centre[index]) / units.spread[index]
        )

    def _moments(self, points: Floats) -> Floats:
        """Return the curve columns' means, followed by their standard deviations."""
        means, stds = np.zeros((2, len(points), len(self._at)))
        for place, (index, column) in enumerate(self._columns.items()):
            draws = np.sort(self._latent_draws(index, points), axis=0)
            means[:, place], stds[:, place] = draws.mean(axis=0), draws.std(axis=0)
            if column.is_misfit:  # A misfit is far from Gaussian, and only its lower side matters.
                means[:, place] = draws[DRAWS // 4 : -DRAWS // 4].mean(axis=0)
                stds[:, place] = (
                    (means[:, place] - draws[:3].mean(axis=0)) / _LOWEST * self._tuning.misfit_tail
                )
        return np.hstack([means, np.sqrt(stds**2 + MIN_VARIANCE)])
