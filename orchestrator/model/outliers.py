"""How surprising each value of one output is, given all the others.

A fitted GP bends to a wrong value and so hides it. Here the hyperparameters are a fixed grid
instead, each weighted by the evidence of the other values alone, which has a closed form. That
needs no optimiser and no SciPy, so it is quick enough for `status` and `tell`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.kernels import Gram, Kernels, Placed

STRETCHES = (0.15, 0.4, 1.2)  # The lengthscales are these multiples of the root of the dimension.
ROUGHNESS = (1.0, 0.02)  # These variances of the Matérn part are relative to the trend's.
NOISES = (1e-5, 3e-3)
CASE_SHARES = (0.02, 0.4)  # Each case has one of these shares of the variance to itself.
TEMPERING = 0.5  # The log evidence is scaled by this, since no kernel of the grid is the right one.
_MEAN_VARIANCE = 25.0


@dataclass(frozen=True)
class Surprise:
    """Each array has one entry for each value that was judged."""

    chance: Floats  # A value at least as far out on the same side has this probability.
    expected: Floats


def surprise(points: Floats, cases: Integers, values: Floats) -> Surprise:
    """Judge each value by the others, also on a log scale if all have one sign and that fits."""
    sign, count = np.sign(values[0]), len(values)
    scales = [values, *[np.log(np.abs(values))] * bool((values * sign > 0).all())]
    evidence, tails, expected = [], [], []
    for precision, volume in _priors(points, cases):
        diagonal = precision.diagonal()
        for is_log, scaled in enumerate(scales):
            centred = scaled - np.median(scaled)
            weights = precision @ centred
            misfit = centred @ weights
            # Each value is left out in turn, and the overall scale is integrated out.
            rest = np.maximum(misfit - weights**2 / diagonal, 1e-12 * misfit + 1e-300)
            jacobian = is_log * (scaled.sum() - scaled)
            evidence.append(
                -(count - 1) / 2 * np.log(rest) - volume - np.log(diagonal) / 2 - jacobian
            )
            scores = weights / np.sqrt(diagonal * rest / (count - 1))
            tails.append(student_cdf(min(count - 2, 12), scores * (sign if is_log else 1)))
            mean = scaled - weights / diagonal
            expected.append(sign * np.exp(np.minimum(mean, 700)) if is_log else mean)
    shares = np.exp(TEMPERING * (evidence - np.max(evidence, axis=0)))
    shares /= shares.sum(axis=0)
    below = (shares * tails).sum(axis=0)
    likeliest = np.take_along_axis(np.array(expected), shares.argmax(axis=0)[None], axis=0)[0]
    return Surprise(np.minimum(below, 1 - below), likeliest)


def student_cdf(degrees: int, scores: Floats) -> Floats:
    """Return Student's t distribution function, by its finite series for whole degrees."""
    angle, is_odd = np.arctan(scores / np.sqrt(degrees)), degrees % 2
    term, series = np.cos(angle) ** is_odd, np.zeros_like(angle)
    for power in range(is_odd, degrees - 1, 2):
        series, term = series + term, term * np.cos(angle) ** 2 * (power + 1) / (power + 2)
    series = series * np.sin(angle)
    return 0.5 + ((angle + series) / np.pi if is_odd else series / 2)


def _priors(points: Floats, cases: Integers) -> Iterator[tuple[Floats, float]]:
    """Yield the inverse of each covariance of the grid, and half its log determinant."""
    dim, is_same = points.shape[1], cases[:, None] == cases
    for stretch, rough in product(STRETCHES, ROUGHNESS):
        lengthscales = np.full((1, dim), stretch * np.sqrt(dim))
        placed = Placed(
            Kernels(lengthscales, 0 * lengthscales, np.array([[rough, 1, 0.3]])), points
        )
        shared = Gram(placed, placed).values[0]
        for noise, share in product(NOISES, (0,) if is_same.all() else CASE_SHARES):
            covariance = (shared + 1) * (1 + share * is_same) + _MEAN_VARIANCE
            with suppress(np.linalg.LinAlgError):
                factor = np.linalg.cholesky(covariance + noise * np.eye(len(cases)))
                whitener = np.linalg.inv(factor)
                yield whitener.T @ whitener, float(np.log(factor.diagonal()).sum())
