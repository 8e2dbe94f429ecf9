"""A fixed set of normal draws, and the Gaussians that stand for goals that were judged on them."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from orchestrator.arrays import Floats, orthogonal_columns

EXACT = 1e-12  # A value that is certain has this standard deviation.
DRAWS = 32
QUANTILES = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
_TAIL = DRAWS // 8


@cache
def normals(columns: int) -> Floats:
    """Return normal quantiles (draws, columns), in which neighbouring columns are uncorrelated."""
    base = orthogonal_columns(DRAWS // 2, columns)
    return QUANTILES[np.vstack([base, -base]).argsort(axis=0).argsort(axis=0)]


def gaussian_of_loss(drawn: Floats) -> tuple[Floats, Floats]:
    """Return the mean and deviation that match the centre and the lowest of the draws (axis 0)."""
    ranked = np.sort(drawn, axis=0)
    mean = ranked[2 * _TAIL : -2 * _TAIL].mean(axis=0)
    std = (ranked[:_TAIL].mean(axis=0) - mean) / QUANTILES[:_TAIL].mean()
    return mean, np.maximum(std, EXACT)


def gaussian_of_excess(drawn: Floats) -> tuple[Floats, Floats]:
    """Return the mean and deviation that match the share of the draws (axis 0) at or below 0."""
    excess = np.sort(drawn, axis=0)
    # Find where 0 falls among the ranked draws, extrapolating linearly beyond their ends.
    above = np.clip((excess <= EXACT).sum(axis=0), 0, DRAWS)
    left = np.where(above == DRAWS, DRAWS - 2 * _TAIL, np.maximum(above - 1, 0))
    right = np.where(above == 0, 2 * _TAIL - 1, np.minimum(above, DRAWS - 1))
    low, high = (np.take_along_axis(excess, side[None], axis=0)[0] for side in (left, right))
    slope = np.maximum((high - low) / (QUANTILES[right] - QUANTILES[left]), EXACT)
    sigmas = QUANTILES[left] - low / slope
    between_tails = (excess[-_TAIL] - excess[_TAIL - 1]) / (2 * QUANTILES[-_TAIL])
    std = np.maximum(np.where(above % DRAWS, between_tails, slope), EXACT)
    return -sigmas * std, std
