"""The exact posterior of outputs that covary, given partial observations, by dense Cholesky."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg import cho_solve, lapack

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.model.block import MEAN_VARIANCE, Block, Inputs, LatentKernels
from orchestrator.model.family import Family

FOURIER_FEATURES = 256
_PINNED = 1e-6
Prior = TypeVar("Prior", Block, Family)


def cholesky(matrix: Floats) -> Floats:
    """Adds only as much jitter as the factorisation needs."""
    scale = matrix.diagonal().max(initial=0)
    for jitter in (0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        try:
            return np.linalg.cholesky(matrix + jitter * scale * np.eye(len(matrix)))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("the covariance is not positive definite")


class _Part(Generic[Prior]):
    """Outputs that covary. Kernels are evaluated once per design, then spread over its values."""

    def __init__(
        self, block: Prior, points: Floats, targets: Floats, exact: Mask | None = None
    ) -> None:
        """`exact` marks the rows whose targets carry no noise."""
        own = targets[:, block.outputs]
        used = np.isfinite(own).any(axis=1)
        self.block: Prior = block
        self.points, self.rows = points[used], np.flatnonzero(used)
        self.design, self.task = np.nonzero(np.isfinite(own[used]))
        self.targets = own[used][self.design, self.task]
        self._noise = block.noise[self.task]
        if exact is not None:
            self._noise = np.minimum(
                self._noise, np.where(exact[used][self.design], _PINNED, np.inf)
            )
        self._inputs = Inputs(self.points)
        self._kernels = LatentKernels(block, self._inputs)
        self._factor = cholesky(self._among_observations())
        self.whitener: Floats = lapack.dtrtri(self._factor, lower=1)[0]
        self.weights = self._solve(self.targets)

    def joint(self, inputs: Inputs, tasks: Integers) -> tuple[Floats, Floats]:
        """The mean of every output, (n, t), and the covariance (n, tasks, tasks) of some."""
        raise NotImplementedError

    def mean(self, inputs: Inputs) -> Floats:
        raise NotImplementedError

    def covariance(self, single: Inputs) -> Floats:
        return self.joint(single, np.arange(len(self.block.outputs)))[1][0]

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Mean and variance of each observation, given all the others."""
        precision = (self.whitener**2).sum(axis=0)
        return self.targets - self.weights / precision, 1 / precision

    def _among_observations(self) -> Floats:
        raise NotImplementedError

    def _explained(self, cross: Floats) -> Floats:
        """(tasks, n, observations) to (n, tasks, tasks)."""
        whitened = (cross.reshape(-1, len(self.task)) @ self.whitener.T).reshape(cross.shape)
        return whitened.transpose(1, 0, 2) @ whitened.transpose(1, 2, 0)

    def _solve(self, values: Floats) -> Floats:
        return np.asarray(cho_solve((self._factor, True), values, check_finite=False))

    def _latent_variances(self, inputs: Inputs) -> Floats:
        return self.block.variances[:, 0] + inputs.features**2 @ self.block.trend_weights.T


class FamilyPosterior(_Part[Family]):
    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        kernels, variances = self._kernels(inputs), []
        prior = self._latent_variances(inputs)
        for task in np.arange(len(self.block.outputs))[:, None]:
            cross = self.block.between(kernels, task, self.design, self.task)
            variances.append((self.block.at_a_point(prior, task) - self._explained(cross))[:, 0, 0])
        return self._mean(kernels), np.transpose(variances)

    def joint(self, inputs: Inputs, tasks: Integers) -> tuple[Floats, Floats]:
        kernels = self._kernels(inputs)
        cross = self.block.between(kernels, tasks, self.design, self.task)
        prior = self.block.at_a_point(self._latent_variances(inputs), tasks)
        return self._mean(kernels), prior - self._explained(cross)

    def mean(self, inputs: Inputs) -> Floats:
        return self._mean(self._kernels(inputs))

    def sample_path(self, rng: np.random.Generator) -> Callable[[Inputs], Floats]:
        prior = self.block.prior_path(rng, FOURIER_FEATURES)
        noise = rng.standard_normal(len(self.task)) * np.sqrt(self._noise)
        weights = self._solve(self.targets - prior(self._inputs)[self.design, self.task] - noise)
        update = self.block.weighted(self.design, self.task, weights)
        return lambda inputs: prior(inputs) + update(self._kernels(inputs))

    @cached_property
    def _mean(self) -> Callable[[Floats], Floats]:
        return self.block.weighted(self.design, self.task, self.weights)

    def _among_observations(self) -> Floats:
        kernels = self._kernels(self._inputs)
        return self.block.among(kernels, self.design, self.task) + np.diag(self._noise)


class BlockPosterior(_Part[Block]):
    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        cross = self._cross(inputs)
        prior = self._latent_variances(inputs) @ self.block.mixing.T**2 + MEAN_VARIANCE
        whitened = cross @ self.whitener.T
        return (cross @ self.weights).T, prior - np.vecdot(whitened, whitened).T

    def joint(self, inputs: Inputs, tasks: Integers) -> tuple[Floats, Floats]:
        cross, mixing = self._cross(inputs), self.block.mixing[tasks]
        prior = (mixing * self._latent_variances(inputs)[:, None]) @ mixing.T
        prior += MEAN_VARIANCE * np.eye(len(tasks))
        return (cross @ self.weights).T, prior - self._explained(cross[tasks])

    def mean(self, inputs: Inputs) -> Floats:
        return (self._cross(inputs) @ self.weights).T

    def sample_path(self, rng: np.random.Generator) -> Callable[[Inputs], Floats]:
        """A prior draw from random Fourier features, moved onto the data by Matheron's rule."""
        block, count, dim = self.block, len(self.block.outputs), self.points.shape[1]
        # The spectral density of a Matérn-5/2 kernel is a Student-t with 5 degrees of freedom.
        frequencies = rng.standard_normal((count, dim, FOURIER_FEATURES))
        frequencies /= np.sqrt(rng.chisquare(5, (count, 1, FOURIER_FEATURES)) / 5)
        frequencies /= block.lengthscales[:, :, None]
        phases = rng.uniform(0, 2 * np.pi, (count, 1, FOURIER_FEATURES))
        amplitudes = rng.standard_normal((count, FOURIER_FEATURES, 1))
        amplitudes *= np.sqrt(2 * block.variances[:, 0, None, None] / FOURIER_FEATURES)
        trend = rng.standard_normal((count, 2 * dim)) * np.sqrt(block.trend_weights)
        means = rng.normal(0, np.sqrt(MEAN_VARIANCE), count)

        def prior(inputs: Inputs) -> Floats:
            waves = (np.cos(inputs.points @ frequencies + phases) @ amplitudes)[..., 0]
            return (waves + trend @ inputs.features.T).T @ block.mixing.T + means

        noise = rng.standard_normal(len(self.task)) * np.sqrt(self._noise)
        update = self._solve(self.targets - prior(self._inputs)[self.design, self.task] - noise)
        return lambda inputs: prior(inputs) + self._combine(inputs, update)

    def _among_observations(self) -> Floats:
        self._loadings = self.block.mixing[self.task].T  # (latents, observations)
        self._own_mean = MEAN_VARIANCE * (np.arange(len(self.block.outputs))[:, None] == self.task)
        covariance = self._own_mean[self.task] + np.diag(self._noise)
        for kernel, loading in zip(self._kernels(self._inputs), self._loadings, strict=True):
            covariance += kernel[self.design][:, self.design] * np.outer(loading, loading)
        return covariance

    def _cross(self, inputs: Inputs) -> Floats:
        """(t, len(inputs), observations): prior covariance of each output with the data."""
        kernels = self._kernels(inputs)
        if len(kernels) == 1:
            return kernels + MEAN_VARIANCE
        latent = kernels[:, :, self.design] * self._loadings[:, None]
        return np.tensordot(self.block.mixing, latent, 1) + self._own_mean[:, None]

    def _combine(self, inputs: Inputs, weights: Floats) -> Floats:
        """`_cross(inputs) @ weights`, transposed, without forming the cross-covariance."""
        kernels = self._kernels(inputs)
        latent = [
            kernel @ np.bincount(self.design, loading * weights)
            for kernel, loading in zip(kernels, self._loadings, strict=True)
        ]
        return np.asarray((self.block.mixing @ np.stack(latent)).T + self._own_mean @ weights)
