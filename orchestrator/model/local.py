"""A GP for the neighbourhood of one design, with a full quadratic trend.

    k(z, z') = 10 + z.z' + q (z.z')^2 + |z|^2 |z'|^2 + w Matérn-5/2(|z - z'| / l)

The coordinates z are centred on that design, and scaled so that its neighbours lie about 1 away.
Unlike the global GP's, this trend has cross terms, so it can follow a valley in any direction.
The fourth term is a round bowl, which a few designs can show long before they show every term.
"""

from copy import copy
from itertools import product
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats
from orchestrator.model.block_posterior import whitener_of

# The evidence chooses l, w and q among these.
SHAPES = [
    *product((1.0, 3.0), (1e-4, 1e-2, 1.0, 1e2), [1.0]),
    *product((1.0, 3.0), (1e-4, 1e-2), [1e-2]),
]
_CONSTANT, _NUGGET = 10.0, 1e-8


class LocalGP:
    """Each column of the values has its own l, w, q and scale."""

    def __init__(self, sites: Floats, values: Floats) -> None:
        self._sites, self._offset = sites, values[np.linalg.norm(sites, axis=1).argmin()]
        self._scale = np.where(values.std(axis=0) > 0, values.std(axis=0), 1)
        targets, grid = (values - self._offset) / self._scale, list(SHAPES)
        whiteners = [_whitener(sites, *shape) for shape in grid]
        misfits = np.array([((own @ targets) ** 2).mean(axis=0) + 1e-30 for own in whiteners])
        volumes = np.array([np.log(own.diagonal()).sum() for own in whiteners])
        best = (len(sites) / 2 * np.log(misfits) - volumes[:, None]).argmin(axis=0)
        self._variance = misfits[best, np.arange(len(best))]
        self._weights = np.array(
            [whiteners[i].T @ (whiteners[i] @ own) for i, own in zip(best, targets.T, strict=True)]
        ).T
        self._columns = {grid[index]: best == index for index in np.unique(best)}
        self._whiteners = {grid[index]: whiteners[index] for index in np.unique(best)}

    @property
    def curvature(self) -> Floats:
        """The curvature sums the columns' Hessians, each made positive and on its own scale."""
        sites = self._sites[: len(self._weights)]
        hessians = (sites.T * self._weights.T[:, None]) @ sites
        hessians += np.multiply.outer(np.vecdot(sites, sites) @ self._weights, np.eye(len(sites.T)))
        values, vectors = np.linalg.eigh(hessians)
        return ((vectors * np.abs(values)[:, None]) @ vectors.mT).sum(axis=0)

    def predict(self, at: Floats) -> tuple[Floats, Floats]:
        """Return the means and standard deviations, as (n, columns)."""
        mean, left = np.zeros((2, len(at), len(self._scale)))
        squares = np.vecdot(at, at)
        for shape, columns in self._columns.items():
            cross = _kernel(at, self._sites, *shape)
            mean[:, columns] = cross[:, : len(self._weights)] @ self._weights[:, columns]
            explained = ((cross @ self._whiteners[shape].T) ** 2).sum(axis=1)
            left[:, columns] = (
                _CONSTANT + squares + (1 + shape[2]) * squares**2 + shape[1] - explained
            )[:, None]
        std = np.sqrt(self._variance * np.maximum(left, 1e-14))
        return self._offset + self._scale * mean, self._scale * std

    def fantasised(self, sites: Floats) -> Self:
        """Return the GP with these sites measured at its mean, which lowers only the variance."""
        after = copy(self)
        after._sites = np.vstack([self._sites, sites])
        after._whiteners = {shape: _whitener(after._sites, *shape) for shape in self._columns}
        return after


def _kernel(left: Floats, right: Floats, lengthscale: float, weight: float, q: float) -> Floats:
    distance, inner = np.sqrt(5) / lengthscale * cdist(left, right), left @ right.T
    matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
    bowl = np.outer(np.vecdot(left, left), np.vecdot(right, right))
    return _CONSTANT + inner + q * inner**2 + bowl + weight * matern


def _whitener(sites: Floats, lengthscale: float, weight: float, q: float) -> Floats:
    covariance = _kernel(sites, sites, lengthscale, weight, q)
    return whitener_of(covariance + np.diag(1e-11 * covariance.diagonal() + weight * _NUGGET))
