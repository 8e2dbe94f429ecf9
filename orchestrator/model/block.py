"""The prior of a set of outputs that covary."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats, Mask

MEAN_VARIANCE = 4.0  # of each output's unknown constant mean, which is integrated out


@dataclass(frozen=True)
class Block:
    """Outputs are `mixing @ latents`; a latent is a Matérn-5/2 process plus a polynomial trend.

    One shared row of lengthscales makes this an ICM, a row for each latent an LMC, and a block
    of one output an ordinary GP.
    """

    outputs: tuple[int, ...]  # t of them
    links: Mask  # (t, t): the entries of the mixing matrix that are learned
    mixing: Floats  # (t, t), with ones on the diagonal
    lengthscales: Floats  # (t, dim) or (1, dim)
    variances: Floats  # (t, 3): of the Matérn, the linear and the quadratic part
    noise: Floats  # (t,), variances

    def trend_weights(self, dim: int) -> Floats:
        """(t, 2 dim): the prior variance of each latent's coefficient on each trend feature."""
        return np.repeat(self.variances[:, 1:], dim, axis=1)

    def latent_kernels(self, left: Floats, right: Floats) -> list[Floats]:
        """For each latent, the (len(left), len(right)) prior covariance."""
        shapes = [matern(left / scale, right / scale) for scale in self.lengthscales]
        kernels = [v * shapes[q % len(shapes)] for q, v in enumerate(self.variances[:, 0])]
        if self.variances[:, 1:].any():
            left_features, right_features = trend_features(left), trend_features(right)
            for kernel, weights in zip(kernels, self.trend_weights(left.shape[1]), strict=True):
                kernel += (left_features * weights) @ right_features.T
        return kernels

    def latent_variances(self, points: Floats) -> Floats:
        """(n, t): the diagonals of the latent kernels."""
        trend = trend_features(points) ** 2 @ self.trend_weights(points.shape[1]).T
        return self.variances[:, 0] + trend


def matern(left: Floats, right: Floats) -> Floats:
    distance = np.sqrt(5) * cdist(left, right)
    return np.asarray((1 + distance * (1 + distance / 3)) * np.exp(-distance))


def trend_features(points: Floats) -> Floats:
    """(..., 2 dim): Legendre polynomials of degree 1 and 2; each half has unit total variance."""
    centred, dim = 2 * points - 1, points.shape[-1]
    features = [np.sqrt(3) * centred, np.sqrt(5) * (1.5 * centred**2 - 0.5)]
    return np.asarray(np.concatenate(features, axis=-1) / np.sqrt(dim))
