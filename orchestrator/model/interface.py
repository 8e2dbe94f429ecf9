"""All that the strategy knows of a model: it is fitted, and gives a posterior to work with.

A posterior implements `joint`, `fantasised` and `sample_path`. The rest follows from those, and is
overridden only for speed. Points are (n, dim) in the unit cube, and values (n, columns).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask, differences
from orchestrator.model.scaling import Units, Warp, through
from orchestrator.observations import Observations

MIN_VARIANCE = 1e-12
Path = Callable[[Floats], Floats]


class Joint(NamedTuple):
    """The Gaussian, at each point separately, of a set of columns independent of all others."""

    columns: Integers
    mean: Floats  # (n, columns)
    chosen: Integers  # These are the columns of this set that were asked for.
    covariance: Floats  # (n, chosen, chosen)
    # With very many columns, the covariance is that of a few anchors instead. `anchored` then has
    # each chosen column's weights (chosen, anchors) and residual variance (n, chosen).
    anchored: tuple[Floats, Floats] | None = None


class Posterior(ABC):
    points: Floats  # The data were measured at these points.
    targets: Floats  # A target is NaN where nothing was measured.
    noise: Floats  # (columns,), variances

    @abstractmethod
    def joint(self, points: Floats, chosen: Mask) -> Iterator[Joint]:
        """Yield the mean of every column, and the noise-free covariance of the chosen columns."""

    @abstractmethod
    def fantasised(self, points: Floats, cells: Mask, exact: bool = False) -> "Posterior":
        """Return the posterior given these cells at their mean, which lowers only the variance."""

    @abstractmethod
    def sample_path(self, rng: np.random.Generator) -> Path:
        """Return one joint draw, as a function that gives the same values whenever it is called."""

    def prior_correlation(self, first: int, second: int) -> float:
        """Return the prior correlation of two columns over designs, or 1 if the model has none."""
        return 1.0

    def leads(self, axes: list[int], rng: np.random.Generator) -> Floats:
        """Return promising points that the model's structure suggests, moving only along `axes`."""
        return self.points[:0]

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation."""
        every = np.ones(len(self.noise), dtype=bool)
        mean, _, std = self.draws(points, every, np.zeros((0, len(every))))
        return mean, std

    def mean(self, points: Floats) -> Floats:
        return self.predict(points)[0]

    def gradients(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the mean, the standard deviation, and their gradients as (n, columns, dim)."""
        both = differences(lambda at: np.hstack(self.predict(at)), points)
        (mean, std), (of_mean, of_std) = (np.split(side, 2, axis=1) for side in both)
        return mean, std, of_mean, of_std

    def draws(self, points: Floats, chosen: Mask, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean, joint deviations from it (draws, n, chosen), and the standard deviation.

        `normals` is (draws, columns). The deviation of a column that is not chosen is 0.
        """
        mean, std = np.zeros((2, len(points), len(chosen)))
        deviations, used = np.zeros((len(normals), len(points), chosen.sum())), 0
        places = chosen.cumsum() - 1
        for joint in self.joint(points, chosen):
            variances = np.maximum(joint.covariance.diagonal(0, 1, 2), MIN_VARIANCE)
            taken = normals[:, used : (used := used + len(joint.chosen))]
            roots = _roots(joint.covariance, variances)
            drawn = roots @ taken[:, : roots.shape[-1]].T
            if joint.anchored:
                weights, residuals = joint.anchored
                variances = np.maximum(
                    ((weights @ roots) ** 2).sum(axis=2) + residuals, MIN_VARIANCE
                )
                drawn = weights @ drawn + np.sqrt(residuals)[..., None] * taken.T[::-1]
            mean[:, joint.columns], std[:, joint.chosen] = joint.mean, np.sqrt(variances)
            deviations[:, :, places[joint.chosen]] = drawn.transpose(2, 0, 1)
        return mean, deviations, std

    def covariance(self, point: Floats) -> Floats:
        """Return the columns' covariance at one point, positive definite even if all is known."""
        covariance = MIN_VARIANCE * np.eye(len(self.noise))
        for joint in self.joint(point[None], np.ones(len(self.noise), dtype=bool)):
            found = definite(joint.covariance[0])
            if joint.anchored:
                weights, residuals = joint.anchored
                found = weights @ found @ weights.T
                np.einsum("ii->i", found)[:] += residuals[0] + MIN_VARIANCE
            first, last = joint.chosen[[0, -1]]
            is_run = (np.diff(joint.chosen) == 1).all()  # A slice is far quicker to fill.
            covariance[
                np.s_[first : last + 1, first : last + 1]
                if is_run
                else np.ix_(joint.chosen, joint.chosen)
            ] = found
        return covariance


AnyPosterior = TypeVar("AnyPosterior", bound=Posterior, covariant=True)


@dataclass(frozen=True)
class Fitted(Generic[AnyPosterior]):
    """Values have three scales: the user's, normalised by `units`, and latent by `warps`."""

    units: Units
    warps: list[Warp]
    posterior: AnyPosterior  # The posterior is on the latent scale.

    def to_latent(self, normal: Floats) -> Floats:
        return through(self.warps, Warp.forward, normal)

    def to_normal(self, latent: Floats) -> Floats:
        return through(self.warps, Warp.inverse, latent)

    def in_user_units(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Return the median, and half the width of the central 68% interval."""
        low, median, high = (self.units.restore(self.to_normal(mean + z * std)) for z in (-1, 0, 1))
        return median, (high - low) / 2


class Surrogate(Protocol):
    def fit(self, own: Observations, related: Sequence[Observations] = ()) -> Fitted[Posterior]:
        """Fit the model to all observations so far, which include some value of every output."""


def definite(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.maximum(values, MIN_VARIANCE)) @ vectors.T


def _roots(covariances: Floats, variances: Floats) -> Floats:
    """Return Cholesky factors, which unlike eigenvectors change smoothly from point to point."""
    if covariances.shape[-1] == 1:
        return np.sqrt(variances)[..., None]
    for jitter in (1e-10, 1e-8, 1e-6):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariances + jitter * np.eye(covariances.shape[-1]))
    return np.sqrt(variances)[..., None] * np.eye(covariances.shape[-1])
