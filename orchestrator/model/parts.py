"""The exact posterior of outputs that covary, given partial observations, by dense Cholesky."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg import lapack

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import MEAN_VARIANCE, Block
from orchestrator.model.family import Family
from orchestrator.model.kernels import Gram, Placed

_PINNED = 1e-6
Prior = TypeVar("Prior", Block, Family)


def whitener_of(covariance: Floats) -> Floats:
    """The inverse of its Cholesky factor, with only as much jitter as that needs."""
    for jitter in (0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        matrix = covariance.copy()
        np.einsum("ii->i", matrix)[:] += jitter * covariance.diagonal().max(initial=0)
        factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])
    raise np.linalg.LinAlgError("the covariance is not positive definite")


class _Part(Generic[Prior]):
    """Outputs that covary. Kernels are evaluated once per design, then spread over its values."""

    def __init__(
        self, block: Prior, points: Floats, targets: Floats, runs: Floats | None = None
    ) -> None:
        own = targets[:, block.outputs]
        used = np.isfinite(own).any(axis=1)
        self.block: Prior = block
        self.points, self.rows = points[used], np.flatnonzero(used)
        self.design, self.task = np.nonzero(np.isfinite(own[used]))
        self.targets = own[used][self.design, self.task]
        self._noise = block.noise[self.task]
        if runs is not None:
            counts = runs[self.rows[self.design], np.array(block.outputs)[self.task]]
            self._noise = np.maximum(self._noise / counts, np.minimum(self._noise, _PINNED))
        self._data = Placed(block.kernels, self.points)
        self.whitener = whitener_of(self._among_observations())
        self.weights = self._solve(self.targets)

    def joint(self, points: Floats, tasks: Integers) -> tuple[Floats, Floats]:
        """The mean of every output, (n, t), and the covariance (n, tasks, tasks) of some."""
        raise NotImplementedError

    def covariance(self, point: Floats) -> Floats:
        return self.joint(point[None], np.arange(len(self.block.outputs)))[1][0]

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
        return self.whitener @ values @ self.whitener

    def _placed(self, points: Floats) -> tuple[Placed, Floats]:
        """With their kernels to the designs, (latents, n, designs)."""
        placed = Placed(self.block.kernels, points)
        return placed, Gram(placed, self._data).values

    def _update(self, prior: Floats, rng: np.random.Generator) -> Floats:
        """Matheron's rule: the weights that move a prior draw, (designs, t), onto the data."""
        noise = rng.standard_normal(len(self.task)) * np.sqrt(self._noise)
        return self._solve(self.targets - prior[self.design, self.task] - noise)


class FamilyPosterior(_Part[Family]):
    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        (placed, kernels), variances = self._placed(points), []
        prior = placed.variances.T
        for task in np.arange(len(self.block.outputs))[:, None]:
            cross = self.block.between(kernels, task, self.design, self.task)
            variances.append((self.block.at_a_point(prior, task) - self._explained(cross))[:, 0, 0])
        return self._mean(kernels), np.transpose(variances)

    def joint(self, points: Floats, tasks: Integers) -> tuple[Floats, Floats]:
        placed, kernels = self._placed(points)
        cross = self.block.between(kernels, tasks, self.design, self.task)
        prior = self.block.at_a_point(placed.variances.T, tasks)
        return self._mean(kernels), prior - self._explained(cross)

    def mean(self, points: Floats) -> Floats:
        return self._mean(self._placed(points)[1])

    def sample_path(self, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        prior = self.block.prior_path(rng)
        update = self.block.weighted(self.design, self.task, self._update(prior(self._data), rng))

        def path(points: Floats) -> Floats:
            placed, kernels = self._placed(points)
            return prior(placed) + update(kernels)

        return path

    @cached_property
    def _mean(self) -> Callable[[Floats], Floats]:
        return self.block.weighted(self.design, self.task, self.weights)

    def _among_observations(self) -> Floats:
        kernels = Gram(self._data, self._data).values
        return self.block.among(kernels, self.design, self.task) + np.diag(self._noise)


class BlockPosterior(_Part[Block]):
    def joint(self, points: Floats, tasks: Integers) -> tuple[Floats, Floats]:
        (placed, kernels), mixing = self._placed(points), self.block.mixing
        latent = kernels[:, :, self.design] * self._loadings[:, None]
        cross = (mixing @ latent.reshape(len(mixing), -1)).reshape(latent.shape)
        cross += self._own_mean[:, None]
        prior = (mixing[tasks] * placed.variances.T[:, None]) @ mixing[tasks].T
        prior += MEAN_VARIANCE * np.eye(len(tasks))
        return (cross @ self.weights).T, prior - self._explained(cross[tasks])

    def loads(self) -> tuple[Floats, Floats]:
        """What each latent at each design, and each output's mean, add to the whitened covariance
        with the observations: (t, designs, observations) and (t, observations).
        """
        loads = self._loadings[:, :, None] * self.whitener.T
        if len(self.design) > len(self.points):
            loads = np.add.reduceat(loads, np.unique(self.design, return_index=True)[1], axis=1)
        return loads, self._own_mean @ self.whitener.T

    def sample_path(self, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        mixing, latents = self.block.mixing, self.block.kernels.path(rng)
        means = rng.normal(0, np.sqrt(MEAN_VARIANCE), len(mixing))
        update = self._update(latents(self._data)[..., 0].T @ mixing.T + means, rng)
        loads = np.array([np.bincount(self.design, own * update) for own in self._loadings])
        means += self._own_mean @ update

        def path(points: Floats) -> Floats:
            placed, kernels = self._placed(points)
            return (latents(placed) + kernels @ loads[..., None])[..., 0].T @ mixing.T + means

        return path

    def _among_observations(self) -> Floats:
        self._loadings = self.block.mixing[self.task].T  # (latents, observations)
        self._own_mean = MEAN_VARIANCE * (np.arange(len(self.block.outputs))[:, None] == self.task)
        kernels = Gram(self._data, self._data).values
        covariance = self._own_mean[self.task] + np.diag(self._noise)
        if len(kernels) == 1:
            return covariance + kernels[0]
        for kernel, loading in zip(kernels, self._loadings, strict=True):
            covariance += kernel[self.design][:, self.design] * np.outer(loading, loading)
        return covariance
