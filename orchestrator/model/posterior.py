"""The exact posterior given partial observations, by dense Cholesky in each block."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, lapack

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import MEAN_VARIANCE, Block, Inputs, LatentKernels

FOURIER_FEATURES = 256
MIN_VARIANCE = 1e-12
_PINNED = 1e-6
Path = Callable[[Floats], Floats]


def cholesky(matrix: Floats) -> Floats:
    """Adds only as much jitter as the factorisation needs."""
    scale = matrix.diagonal().max(initial=0)
    for jitter in (0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        try:
            return np.linalg.cholesky(matrix + jitter * scale * np.eye(len(matrix)))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("the covariance is not positive definite")


class BlockPosterior:
    """Input kernels are evaluated once per design, then spread over its observations."""

    def __init__(
        self, block: Block, points: Floats, targets: Floats, exact: Mask | None = None
    ) -> None:
        """`exact` marks the rows whose targets carry no noise."""
        own = targets[:, block.outputs]
        used = np.isfinite(own).any(axis=1)
        self.block, self.points, self.rows = block, points[used], np.flatnonzero(used)
        self.design, self.task = np.nonzero(np.isfinite(own[used]))
        self.targets = own[used][self.design, self.task]
        self._loadings = block.mixing[self.task].T  # (latents, observations)
        self._own_mean = MEAN_VARIANCE * (np.arange(len(block.outputs))[:, None] == self.task)
        self._noise = block.noise[self.task]
        if exact is not None:
            self._noise = np.minimum(
                self._noise, np.where(exact[used][self.design], _PINNED, np.inf)
            )
        covariance = self._own_mean[self.task] + np.diag(self._noise)
        self._inputs = Inputs(self.points)
        self._kernels = LatentKernels(block, self._inputs)
        for kernel, loading in zip(self._kernels(self._inputs), self._loadings, strict=True):
            covariance += kernel[self.design][:, self.design] * np.outer(loading, loading)
        self._factor = cholesky(covariance)
        self.whitener: Floats = lapack.dtrtri(self._factor, lower=1)[0]
        self.weights = self._solve(self.targets)

    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        cross = self._cross(inputs)
        prior = self._latent_variances(inputs) @ self.block.mixing.T**2 + MEAN_VARIANCE
        whitened = cross @ self.whitener.T
        return (cross @ self.weights).T, prior - np.vecdot(whitened, whitened).T

    def covariance(self, single: Inputs) -> Floats:
        mixing, whitened = self.block.mixing, self._cross(single)[:, 0] @ self.whitener.T
        prior = (mixing * self._latent_variances(single)) @ mixing.T
        return prior + MEAN_VARIANCE * np.eye(len(mixing)) - whitened @ whitened.T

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

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Mean and variance of each observation, given all the others."""
        precision = (self.whitener**2).sum(axis=0)
        return self.targets - self.weights / precision, 1 / precision

    def _solve(self, values: Floats) -> Floats:
        return np.asarray(cho_solve((self._factor, True), values, check_finite=False))

    def _latent_variances(self, inputs: Inputs) -> Floats:
        return self.block.variances[:, 0] + inputs.features**2 @ self.block.trend_weights.T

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


class Posterior:
    """All outputs together. Points are (n, dim); results are (n, outputs)."""

    def __init__(
        self, blocks: Sequence[Block], points: Floats, targets: Floats, exact: Mask | None = None
    ) -> None:
        self.points, self.targets = points, targets
        self._exact = np.zeros(len(points), dtype=bool) if exact is None else exact
        self.parts = [BlockPosterior(block, points, targets, exact) for block in blocks]
        self._order = np.argsort([output for block in blocks for output in block.outputs])
        self.noise = np.concatenate([block.noise for block in blocks])[self._order]

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Mean and standard deviation, without measurement noise."""
        inputs = Inputs(points)
        means, variances = zip(*(part.predict(inputs) for part in self.parts), strict=True)
        variance = np.maximum(np.hstack(variances)[:, self._order], MIN_VARIANCE)
        return np.hstack(means)[:, self._order], np.sqrt(variance)

    def covariance(self, point: Floats) -> Floats:
        """(outputs, outputs) at one point; positive definite even where all is known."""
        covariance, single = np.zeros((len(self._order),) * 2), Inputs(point[None])
        for part in self.parts:
            values, vectors = np.linalg.eigh(part.covariance(single))
            at = np.ix_(part.block.outputs, part.block.outputs)
            covariance[at] = (vectors * np.maximum(values, MIN_VARIANCE)) @ vectors.T
        return covariance

    def sample_path(self, rng: np.random.Generator) -> Path:
        """One joint draw, as a function that gives the same values whenever it is called."""
        paths = [part.sample_path(rng) for part in self.parts]

        def joint(points: Floats) -> Floats:
            inputs = Inputs(points)
            return np.hstack([path(inputs) for path in paths])[:, self._order]

        return joint

    def expecting(self, points: Floats, outputs: Mask, exact: bool = False) -> "Posterior":
        """As if these outputs had come back at their mean: the same mean, less variance."""
        if not outputs.any():
            return self
        believed = np.where(outputs, self.predict(points)[0], np.nan)
        blocks = [part.block for part in self.parts]
        return Posterior(
            blocks,
            np.vstack([self.points, points]),
            np.vstack([self.targets, believed]),
            np.append(self._exact, np.full(len(points), exact)),
        )

    def with_anisotropy(self, limit: float) -> "Posterior":
        """The same data, with no latent's lengthscale above `limit` times its shortest."""
        blocks = []
        for block in (part.block for part in self.parts):
            longest = limit * block.lengthscales.min(axis=1, keepdims=True)
            blocks.append(replace(block, lengthscales=np.minimum(block.lengthscales, longest)))
        return Posterior(blocks, self.points, self.targets, self._exact)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Mean and standard deviation of each target given the others; NaN where there is none."""
        mean, std = np.full((2, *self.targets.shape), np.nan)
        for part in self.parts:
            at = part.rows[part.design], np.array(part.block.outputs)[part.task]
            mean[at], variance = part.leave_one_out()
            std[at] = np.sqrt(variance)
        return mean, std
