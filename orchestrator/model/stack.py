"""The means and variances of all mixed blocks in one pass, with their gradients, for a search."""

import numpy as np
from scipy.linalg import block_diag

from orchestrator.arrays import Floats
from orchestrator.model.block import MEAN_VARIANCE
from orchestrator.model.block_posterior import BlockPosterior
from orchestrator.model.kernels import Gram, Kernels, Placed

CACHED = 40_000  # This many covariances are computed at a time, so that they fit the CPU's cache.


class Stack:
    """A stack predicts several mixed blocks at once, padded with zeros to one size.

    Each latent's covariance with its block's designs, times its `loads`, gives its share in the
    whitened covariance with the observations.
    """

    def __init__(self, parts: list[BlockPosterior]) -> None:
        self._kernels = Kernels.joined([part.block.kernels for part in parts])
        self._mixing = block_diag(*(part.block.mixing for part in parts))
        count, dim = self._kernels.lengthscales.shape
        designs, size = max(len(p.points) for p in parts), max(len(p.task) for p in parts)
        points, self._loads = np.zeros((count, designs, dim)), np.zeros((count, designs, size))
        self._offsets, self._targets = np.zeros((2, count, 1, size))
        self._kin = np.zeros((max(len(part.block.outputs) for part in parts), count), dtype=int)
        self._shares = np.zeros((*self._kin.shape, count))  # (kin, latents, outputs)
        first = 0
        for part in parts:
            latents = np.arange(first, first := first + len(part.block.outputs))
            rows, seen = len(part.points), len(part.task)
            points[latents, :rows] = part.points
            loads = part.block.mixing[part.task].T[:, :, None] * part.whitener.T
            if seen > rows:
                loads = np.add.reduceat(loads, np.unique(part.design, return_index=True)[1], axis=1)
            self._loads[latents, :rows, :seen] = loads
            self._offsets[latents, 0, :seen] = part.block.offsets[:, part.task] @ part.whitener.T
            self._targets[latents, 0, :seen] = part.whitener @ part.targets
            for place, output in enumerate(latents):
                self._kin[place, latents] = output
                self._shares[place, latents, output] = self._mixing[output, latents]
        self._data = Placed(self._kernels, points)
        self._at_once = max(CACHED // max(count * designs, 1), 32)
        self._weights = self._targets @ self._loads.mT  # (latents, 1, designs)
        self._level = np.vecdot(self._offsets, self._targets)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance as (n, outputs), in the order of the blocks."""
        pieces = np.array_split(points, len(points) // self._at_once or 1)
        places = (Placed(self._kernels, piece) for piece in pieces)
        found = [self._moments(placed, Gram(placed, self._data))[:2] for placed in places]
        return np.vstack([mean for mean, _ in found]), np.vstack([var for _, var in found])

    def mean(self, points: Floats) -> Floats:
        return self._mean(Gram(Placed(self._kernels, points), self._data))

    def gradients(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the mean, the variance, and their gradients as (n, outputs, dim)."""
        placed = Placed(self._kernels, points)
        gram = Gram(placed, self._data)
        mean, variance, whitened = self._moments(placed, gram)
        explaining = whitened[self._kin] @ self._loads.mT
        weights = np.concatenate([self._weights[None] + 0 * explaining[:1], explaining])
        gradients = placed.along_warped(*gram.along_left(weights)) * placed.by_point
        of_prior = placed.along_warped(0, placed.features) * placed.by_point
        count = len(self._mixing)
        of_mean = self._mixing @ gradients[0].reshape(count, -1)
        of_variance = self._mixing**2 @ of_prior.reshape(count, -1)
        of_variance -= self._shares.reshape(-1, count).T @ gradients[1:].reshape(self._kin.size, -1)
        shape = count, *points.shape
        of_mean, of_variance = (s.reshape(shape).swapaxes(0, 1) for s in (of_mean, of_variance))
        return mean, variance, of_mean, 2 * of_variance

    def _mean(self, gram: Gram) -> Floats:
        return np.asarray((self._mixing @ np.vecdot(gram.values, self._weights) + self._level).T)

    def _moments(self, placed: Placed, gram: Gram) -> tuple[Floats, Floats, Floats]:
        whitened = gram.values @ self._loads
        if len(self._kin) > 1:
            whitened = (self._mixing @ whitened.reshape(len(whitened), -1)).reshape(whitened.shape)
        whitened += self._offsets
        prior = self._mixing**2 @ placed.variances + MEAN_VARIANCE
        return self._mean(gram), (prior - np.vecdot(whitened, whitened)).T, whitened
