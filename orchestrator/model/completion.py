"""The value at which a run will end, from the values that it has shown so far.

    final = a + b * now + c * (now - halfway there) + f(design) + noise

The finished runs give a, b, c and the GP f. Hyperparameters are a fixed grid, weighted by their
evidence, so that a prediction takes a few milliseconds and depends on no earlier one.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.kernels import Gram, Kernels, Placed

STRETCHES = (0.25, 1.0)  # The lengthscales are these multiples of the root of the dimension.
NOISES = (1e-4, 1e-2, 1.0)  # These noise variances are relative to the variance of f.
SLOPES = (0.0, 3.0, 1e2, 1e4)  # These are variances of b. At 0, early values say nothing.


@dataclass(frozen=True)
class Completion:
    draws: Floats
    evidence: float  # Using early values explains the finished runs better by this many nats.


def completion(
    points: Floats,
    cases: Integers,
    early: Floats,
    final: Floats,
    rng: np.random.Generator,
    draws: int,
) -> Completion:
    """Draw final values for the run under way, given the finished runs.

    The last row of `points`, `cases` and `early` (runs, 2) belongs to the run under way.
    """
    count, dim, same = len(final), points.shape[1], cases[:, None] == cases
    shared = []
    for stretch in STRETCHES:
        lengthscales = np.full((1, dim), stretch * np.sqrt(dim))
        placed = Placed(Kernels(lengthscales, 0 * lengthscales, np.array([[1, 0.3, 0.1]])), points)
        shared.append(Gram(placed, placed).values[0] * (1 + same) / 2 + same)
    sign = np.sign(final[0])
    fits = []
    for is_log in [False, *[True] * bool((final * sign > 0).all() and (early * sign > 0).all())]:
        x, y = (np.log(v * sign) if is_log else v for v in (early, final))
        x = np.column_stack([x[:, 0], x[:, 0] - x[:, 1]])
        x = (x - x[:-1].mean(axis=0)) / (x[:-1].std(axis=0) + 1e-9 * np.abs(x).max() + 1e-300)
        linear, centred = (
            np.outer(x[:, 0], x[:, 0]) + 0.1 * np.outer(x[:, 1], x[:, 1]),
            y - y.mean(),
        )
        grid = list(product(shared, NOISES, SLOPES))
        covariances = np.array(
            [k + n * np.eye(count + 1) + s * linear + 1e3 * (1 + s) for k, n, s in grid]
        )
        factors = np.linalg.cholesky(covariances)
        whitened = np.linalg.solve(
            factors[:, :-1, :-1], np.tile(centred, (len(grid), 1))[..., None]
        )[..., 0]
        misfit, diagonal = np.vecdot(whitened, whitened) + 1e-300, factors.diagonal(0, 1, 2)
        # The scale is integrated out, and the first entry's variance is that of the constant.
        evidence = -(count - 1) / 2 * np.log(misfit) - np.log(diagonal[:, 1:-1]).sum(axis=1)
        evidence -= is_log * y.sum() * (count - 1) / count
        mean = y.mean() + np.vecdot(factors[:, -1, :-1], whitened)
        scale, slopes = diagonal[:, -1] * np.sqrt(misfit / (count - 1)), [s for *_, s in grid]
        fits.append(np.array([evidence, mean, scale, np.full(len(grid), is_log), slopes]))
    evidence, mean, scale, logs, slope = np.hstack(fits)
    chosen = rng.choice(len(mean), draws, p=np.exp(evidence - _log_sum(evidence)))
    drawn = mean[chosen] + scale[chosen] * rng.standard_t(min(count - 2, 6), draws)
    drawn = np.where(logs[chosen] > 0, sign * np.exp(np.minimum(drawn, 600)), drawn)
    sides = [_log_sum(evidence[at]) - np.log(at.sum()) for at in (slope > 0, slope == 0)]
    return Completion(drawn, float(sides[0] - sides[1]))


def _log_sum(logs: Floats) -> float:
    """Return the log of the sum of the exponentials.

    SciPy's `logsumexp` fails while the decision thread is halfway through importing torch.
    """
    return float(np.logaddexp.reduce(np.ravel(logs)))
