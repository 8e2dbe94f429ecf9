"""The prior of a set of outputs that covary."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats, Mask

if TYPE_CHECKING:
    from orchestrator.model.family import Family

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

    @cached_property
    def trend_weights(self) -> Floats:
        """(t, 2 dim): the prior variance of each latent's coefficient on each trend feature."""
        return np.repeat(self.variances[:, 1:], self.lengthscales.shape[1], axis=1)


class Inputs:
    """Points (n, dim) with their trend features, which every block shares."""

    def __init__(self, points: Floats) -> None:
        self.points, self.features = points, trend_features(points)


class LatentKernels:
    """The prior covariance of a block's latents between any inputs and some fixed ones."""

    def __init__(self, block: "Block | Family", fixed: Inputs) -> None:
        self._variances = block.variances[:, 0, None, None]
        self._stretches = np.sqrt(5) / block.lengthscales
        self._stretched = fixed.points * self._stretches[:, None]
        has_trend = block.trend_weights.any()
        self._trend = block.trend_weights[:, :, None] * fixed.features.T if has_trend else None

    def __call__(self, inputs: Inputs) -> Floats:
        """(t, len(inputs), len(fixed))"""
        pairs = zip(self._stretches, self._stretched, strict=True)
        distance = np.array([cdist(inputs.points * stretch, fixed) for stretch, fixed in pairs])
        kernels = (1 + distance * (1 + distance / 3)) * np.exp(-distance) * self._variances
        return kernels if self._trend is None else kernels + inputs.features @ self._trend


def trend_features(points: Floats) -> Floats:
    """(..., 2 dim): Legendre polynomials of degree 1 and 2; each half has unit total variance."""
    centred, dim = 2 * points - 1, points.shape[-1]
    features = [np.sqrt(3) * centred, np.sqrt(5) * (1.5 * centred**2 - 0.5)]
    return np.asarray(np.concatenate(features, axis=-1) / np.sqrt(dim))
