"""The exact posterior of outputs that covary, given partial observations, by dense Cholesky."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import Block
from orchestrator.model.kernels import Gram, Placed
from orchestrator.observations import Observations

PINNED = 1e-6  # A value that is taken as exact has this noise variance.


def whitener_of(covariance: Floats) -> Floats:
    """Return the inverse Cholesky factor of a covariance, adding only as much jitter as needed."""
    for jitter in (0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        matrix = covariance.copy()
        np.einsum("ii->i", matrix)[:] += jitter * covariance.diagonal().max(initial=0)
        factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])
    raise np.linalg.LinAlgError("the covariance is not positive definite")


class BlockPosterior:
    """A block's posterior evaluates the kernels once per design, for all of the design's values."""

    def __init__(self, block: Block, latent: Observations) -> None:
        points, values = latent.points, latent.values[:, block.outputs]
        used = np.isfinite(values).any(axis=1)
        self.block, self.points, self.rows = block, points[used], np.flatnonzero(used)
        self.design, self.task = np.nonzero(np.isfinite(values[used]))
        self.targets = values[used][self.design, self.task]
        cells = self.rows[self.design], np.array(block.outputs)[self.task]
        noise = block.noise[self.task]
        self.noise = np.maximum(noise / latent.runs[cells], np.minimum(noise, PINNED))
        self.noise += latent.variances[cells]
        self._data = Placed(block.kernels, self.points)
        covariance = block.among(Gram(self._data, self._data).values, self.design, self.task)
        self.whitener = whitener_of(covariance + np.diag(self.noise))
        self.weights = self._solve(self.targets)

    def joint(self, points: Floats, tasks: Integers) -> tuple[Floats, Floats]:
        """Return every output's mean (n, t), and the covariance (n, tasks, tasks) of `tasks`."""
        placed, kernels = self._placed(points)
        return self._mean(kernels), self._covariance(placed.variances.T, kernels, tasks)

    def anchored(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean, the anchors' covariance, and each output's residual variance.

        A few outputs that are not anchors show how much the data have narrowed the residuals.
        """
        anchors, weights, residuals = self.block.anchors
        others = np.argsort(-residuals)[: len(residuals) // 2 : len(residuals) // 16]
        mean, covariance = self.joint(points, np.append(anchors, others))
        contrasts = np.hstack([-weights[others], np.eye(len(others))])
        left = (contrasts @ covariance * contrasts).sum(axis=(1, 2))
        share = np.clip(left / max(residuals[others].sum(), 1e-300), 0, 1)
        return mean, covariance[:, : len(anchors), : len(anchors)], share[:, None] * residuals

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance, each as (n, t)."""
        (placed, kernels), tasks = self._placed(points), np.arange(len(self.block.shown))
        prior = placed.variances.T
        variances = [self._covariance(prior, kernels, task)[:, 0, 0] for task in tasks[:, None]]
        return self._mean(kernels), np.transpose(variances)

    def mean(self, points: Floats) -> Floats:
        return self._mean(self._placed(points)[1])

    def sample_path(self, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        """Draw a path by Matheron's rule, which moves a draw of the prior onto the data."""
        prior = self.block.prior_path(rng)
        noise = rng.standard_normal(len(self.task)) * np.sqrt(self.noise)
        misses = self.targets - prior(self._data)[self.design, self.task] - noise
        update = self.block.weighted(self.design, self.task, self._solve(misses))

        def path(points: Floats) -> Floats:
            placed, kernels = self._placed(points)
            return prior(placed)[:, : len(self.block.shown)] + update(kernels)

        return path

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return the mean and variance of each observation, given all the others."""
        precision = (self.whitener**2).sum(axis=0)
        return self.targets - self.weights / precision, 1 / precision

    @cached_property
    def _mean(self) -> Callable[[Floats], Floats]:
        return self.block.weighted(self.design, self.task, self.weights)

    def _covariance(self, variances: Floats, kernels: Floats, tasks: Integers) -> Floats:
        cross = self.block.between(kernels, tasks, self.design, self.task)
        rows = cross.reshape(-1, len(self.task))
        whitened = blas.dtrmm(1.0, self.whitener, rows.T, lower=1).T.reshape(cross.shape)
        explained = whitened.transpose(1, 0, 2) @ whitened.transpose(1, 2, 0)
        return self.block.at_a_point(variances, tasks) - explained

    def _solve(self, values: Floats) -> Floats:
        return self.whitener @ values @ self.whitener

    def _placed(self, points: Floats) -> tuple[Placed, Floats]:
        """Return the placed points, and their kernels with the designs as (latents, n, designs)."""
        placed = Placed(self.block.kernels, points)
        return placed, Gram(placed, self._data).values
