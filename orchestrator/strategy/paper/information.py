"""Total correlation, mutual information, and the most informative subset of oracles."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from orchestrator.arrays import Floats, Mask

MAX_EXACT_ORACLES = 14  # With more oracles than this, there are too many subsets to try.
MAX_SWAPPED_TASKS = 24  # With more tasks than this, there are too many swaps to try.
_RIDGE = 1e-10  # The ridge keeps the determinant positive when outputs are copies of each other.
_TIE = 1e-7


def correlation(covariance: Floats) -> Floats:
    """Return R(x), the correlation matrix of equation 4."""
    std = np.sqrt(covariance.diagonal())
    return (covariance / np.outer(std, std) + _RIDGE * np.eye(len(std))) / (1 + _RIDGE)


def total_correlation(covariance: Floats) -> float:
    """Return TC(x) of equation 5, which for a Gaussian is -1/2 log det R(x)."""
    return max(0.0, -0.5 * float(np.linalg.slogdet(correlation(covariance))[1]))


def mutual_information(covariance: Floats, chosen: Mask, noise: Floats) -> Floats:
    """Return I(Y_S; Y_rest) of equation 7 for each row S of `chosen`, with noise on the side S."""
    identity = np.eye(len(noise))
    joint = correlation(covariance) + identity * (chosen * noise / covariance.diagonal())[:, None]
    apart = np.where(chosen[:, :, None] == chosen[:, None, :], joint, 0)
    return np.asarray(0.5 * (np.linalg.slogdet(apart)[1] - np.linalg.slogdet(joint)[1]))


def most_informative(
    covariance: Floats, noise: Floats, gives: Mask, costs: Floats, runs: Floats, exact: bool
) -> tuple[Mask, float]:
    """Return S* of equation 6 and its information, over all sizes M up to half the oracles.

    Ties go to the cheaper side, and then to the less measured.

    `gives` is (oracles, outputs); `costs` and `runs` are (oracles,).
    """
    count = len(gives)

    def information(subsets: Mask) -> Floats:
        return mutual_information(covariance, subsets @ gives, noise)

    if exact and count <= MAX_EXACT_ORACLES:
        members = (c for size in range(1, count // 2 + 1) for c in combinations(range(count), size))
        subsets = np.array([[i in chosen for i in range(count)] for chosen in members])
    else:
        subsets = np.array(_greedy_with_swaps(information, count))
    values = information(subsets)
    best = values.max()
    tied = subsets[values >= best - _TIE]
    tied = np.vstack([tied, ~tied[np.abs(information(~tied) - best) <= _TIE]])
    return tied[np.lexsort([tied @ runs, np.round(tied @ costs, 9)])[0]], float(best)


def _greedy_with_swaps(information: Callable[[Mask], Floats], count: int) -> list[Mask]:
    """Return the best subset of each size by equation 8, and each single oracle, for ties."""
    single = np.eye(count, dtype=bool)
    found, chosen = list(single), np.zeros(count, dtype=bool)
    for _ in range(count // 2):
        options, best = chosen | single[~chosen], -np.inf
        while (values := information(options)).max() > best + _TIE:
            chosen, best = options[values.argmax()], values.max()
            if count > MAX_SWAPPED_TASKS:
                break
            options = (chosen ^ single[chosen][:, None] ^ single[~chosen]).reshape(-1, count)
        found.append(chosen)
    return found
