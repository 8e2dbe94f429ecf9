"""The fast paths against a plain dense computation, one kernel entry at a time."""

import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from orchestrator.model.block import MEAN_VARIANCE, Block
from orchestrator.model.evidence import Evidence
from orchestrator.model.kernels import Kernels
from orchestrator.model.mixing_prior import MixingPrior
from orchestrator.model.posterior import NativePosterior
from orchestrator.observations import Observations
from orchestrator.tuning import TUNING
from tests.model.dense import dense_kernel

RNG = np.random.default_rng(0)
POINTS, QUERIES = RNG.random((9, 2)), RNG.random((3, 2))
TARGETS = np.where(RNG.random((9, 3)) < 0.35, np.nan, RNG.standard_normal((9, 3)))


def block(outputs, mixing, rows, trend):
    count, mixing = len(outputs), np.array(mixing, dtype=float)
    variances = RNG.uniform(0.5, 1.5, (count, 3)) * [1, trend, trend]
    return Block.mixed(
        outputs,
        mixing,
        Kernels(RNG.uniform(0.2, 0.9, (rows, 2)), RNG.normal(0, 4 * trend, (rows, 2)), variances),
        RNG.uniform(0.01, 0.05, count),
    )


PRIORS = {
    "icm": [block((0, 1, 2), [[1, 0, 0], [-0.9, 1, 0], [0.5, 0.7, 1]], 1, 0)],
    "lmc": [block((0, 1, 2), [[1, 0.2, -0.4], [-0.9, 1, 0.3], [0.5, 0.7, 1]], 3, 0)],
    "independent": [block((i,), [[1]], 1, 0.3) for i in range(3)],
    "linked": [block((2, 0), [[1, 0], [-1.2, 1]], 2, 0.3), block((1,), [[1]], 1, 0.3)],
}
each_prior = pytest.mark.parametrize("blocks", PRIORS.values(), ids=PRIORS)


def entry(blocks, x, i, y, j):
    own = next(b for b in blocks if i in b.outputs)
    if j not in own.outputs:
        return 0.0
    total = MEAN_VARIANCE * (i == j)
    for q, variances in enumerate(own.kernels.variances):
        row = q % len(own.kernels.lengthscales)
        value = dense_kernel(
            x, y, own.kernels.lengthscales[row], own.kernels.input_warps[row], variances
        )
        total += own.mixing[own.outputs.index(i), q] * own.mixing[own.outputs.index(j), q] * value
    return total


def gram(blocks, left, right):
    return np.array([[entry(blocks, *a, *b) for b in right] for a in left])


def observed(blocks, targets):
    cells = [(POINTS[n], i) for n, i in zip(*np.nonzero(np.isfinite(targets)), strict=True)]
    noise = {i: b.noise[k] for b in blocks for k, i in enumerate(b.outputs)}
    return (
        cells,
        gram(blocks, cells, cells) + np.diag([noise[i] for _, i in cells]),
        targets[np.isfinite(targets)],
    )


def dense(blocks, queries, targets=TARGETS):
    cells, covariance, values = observed(blocks, targets)
    asked = list(itertools.product(queries, range(3)))
    cross = gram(blocks, asked, cells)
    gain = cross @ np.linalg.inv(covariance)
    return gain @ values, gram(blocks, asked, asked) - gain @ cross.T


@each_prior
def test_the_posterior_equals_the_dense_one(blocks):
    posterior, (mean, covariance) = (
        NativePosterior(blocks, Observations.exact(POINTS, TARGETS)),
        dense(blocks, QUERIES),
    )
    predicted, std = posterior.predict(QUERIES)
    np.testing.assert_allclose(predicted.ravel(), mean, atol=1e-9)
    np.testing.assert_allclose(std.ravel() ** 2, covariance.diagonal(), atol=1e-9)
    np.testing.assert_allclose(posterior.covariance(QUERIES[0]), covariance[:3, :3], atol=1e-9)


@each_prior
def test_the_gradients_are_those_of_the_prediction(blocks):
    posterior = NativePosterior(blocks, Observations.exact(POINTS, TARGETS))
    _, _, *gradients = posterior.gradients(QUERIES)
    for side, row in itertools.product(range(2), range(len(QUERIES))):
        numeric = approx_fprime(
            QUERIES[row], lambda x, s=side: posterior.predict(x[None])[s][0], 1e-7
        )
        np.testing.assert_allclose(gradients[side][row], numeric, atol=1e-3, rtol=1e-3)


@each_prior
def test_sample_paths_have_the_posteriors_mean_and_covariance(blocks):
    posterior, rng, count = (
        NativePosterior(blocks, Observations.exact(POINTS, TARGETS)),
        np.random.default_rng(1),
        2000,
    )
    draws = np.array([posterior.sample_path(rng)(QUERIES).ravel() for _ in range(count)])
    mean, covariance = dense(blocks, QUERIES)
    std = np.sqrt(covariance.diagonal())
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 4 / count**0.5
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(std, std)).max() < 0.12


def test_a_sample_path_is_a_fixed_function():
    path = NativePosterior(PRIORS["lmc"], Observations.exact(POINTS, TARGETS)).sample_path(
        np.random.default_rng(0)
    )
    np.testing.assert_allclose(
        path(QUERIES), np.vstack([path(q[None]) for q in QUERIES]), atol=1e-10
    )


def test_work_in_flight_lowers_the_variance_and_keeps_the_mean():
    posterior = NativePosterior(PRIORS["icm"], Observations.exact(POINTS, TARGETS))
    after = posterior.fantasised(QUERIES[:1], np.array([[True, False, False]]))
    before = posterior.covariance(QUERIES[0])
    expected = before - np.outer(before[0], before[0]) / (before[0, 0] + posterior.noise[0])
    np.testing.assert_allclose(after.covariance(QUERIES[0]), expected, atol=1e-9)
    np.testing.assert_allclose(after.predict(QUERIES)[0], posterior.predict(QUERIES)[0], atol=1e-9)


def test_the_mean_of_two_runs_counts_as_both_runs():
    both = RNG.standard_normal((2, 3))
    points, runs = np.vstack([POINTS, QUERIES[[0, 0]]]), np.ones((len(POINTS) + 1, 3))
    runs[-1] = 2
    apart = NativePosterior(
        PRIORS["linked"], Observations.exact(points, np.vstack([TARGETS, both]))
    )
    means = Observations(points[:-1], np.vstack([TARGETS, both.mean(axis=0)]), runs, 0 * runs)
    merged = NativePosterior(PRIORS["linked"], means)
    np.testing.assert_allclose(merged.predict(QUERIES), apart.predict(QUERIES), atol=1e-9)


@each_prior
def test_leave_one_out_equals_leaving_one_out(blocks):
    row, column = np.argwhere(np.isfinite(TARGETS))[4]
    without = TARGETS.copy()
    without[row, column] = np.nan
    posterior, (mean, covariance) = (
        NativePosterior(blocks, Observations.exact(POINTS, TARGETS)),
        dense(blocks, POINTS[[row]], without),
    )
    predicted, std = (array[row, column] for array in posterior.leave_one_out())
    assert (predicted, std**2) == pytest.approx(
        (mean[column], covariance[column, column] + posterior.noise[column])
    )


@each_prior
def test_the_fitted_likelihood_is_the_dense_one_with_its_true_gradient(blocks):
    batch = blocks if len(blocks[0].outputs) == 1 else blocks[:1]
    noise_prior = np.array([-5.0, 2.0])
    logarithmic = np.array([1.5, 0]) if blocks[0].kernels.input_warps.any() else None
    links = (batch[0].mixing != 0) & ~np.eye(len(batch[0].outputs), dtype=bool)
    prior = MixingPrior(batch[0], links, logarithmic, TUNING)
    evidence, silent = (
        Evidence(
            prior, [Observations.exact(POINTS, table[:, b.outputs]) for b in batch], noise_prior
        )
        for table in (TARGETS, 0 * TARGETS)
    )
    for index, own in enumerate(batch):
        targets = np.where(np.isin(range(3), own.outputs), TARGETS, np.nan)
        _, covariance, values = observed([own], targets)
        vector = prior.vector_of(own)
        loss, gradient = evidence.loss(vector[None], [index])
        # With zero targets only the determinant and the priors remain.
        density = multivariate_normal(cov=covariance).logpdf
        assert loss - silent.loss(vector[None], [index])[0] == pytest.approx(
            density(0 * values) - density(values)
        )
        numeric = approx_fprime(vector, lambda v, i=index: evidence.loss(v[None], [i])[0][0], 1e-6)
        np.testing.assert_allclose(gradient[0], numeric, atol=1e-3, rtol=1e-3)
