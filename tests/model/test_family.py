"""Cases and stand-ins in the model, against a plain dense computation."""

import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, qmc

from orchestrator.model.evidence import Evidence
from orchestrator.model.family_group import telling
from orchestrator.model.family_prior import FamilyPrior, Structure
from orchestrator.model.group import Declared
from orchestrator.model.posterior import NativePosterior
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.observations import Observations
from orchestrator.tuning import TUNING
from tests.model.dense import dense_kernel, matern

STRUCTURES = {
    "parameters": Structure(1, np.array([[0, 0], [0.5, 1], [1, 0.2]])),
    "names": Structure(1, np.zeros((3, 0))),
    "stand-in": Structure(2, np.zeros((1, 0))),
    "many gaps": Structure(1, np.linspace(0, 1, 5)[:, None]),
    "both": Structure(3, np.array([[0.0], [1.0]])),
}


class Dense:
    """The covariance as the method describes it, entry by entry, from the raw parameters."""

    def __init__(self, structure):
        rng = np.random.default_rng(0)
        self.structure, self.prior = (
            structure,
            FamilyPrior(structure, np.array([1.5, 0]), TUNING),
        )
        self.vector = self.prior.starts(-4.0)[0] + rng.normal(0, 0.3, len(self.prior.mean))
        self.points, self.queries = rng.random((7, 2)), rng.random((2, 2))
        shape = 7, structure.tasks
        self.targets = np.where(rng.random(shape) < 0.5, np.nan, rng.standard_normal(shape))
        self.seen = [(self.points[i], t) for i, t in np.argwhere(np.isfinite(self.targets))]
        self.y = self.targets[np.isfinite(self.targets)]
        self.p = self.prior.split(self.vector)
        noise = [np.exp(self.p["noise"][t // len(structure.cases)]) for _, t in self.seen]
        known = rng.random(shape) * (rng.random(shape) < 0.5)  # Some values have a known variance.
        self.data = Observations(self.points, self.targets, np.ones(shape), known)
        noise = noise + known[np.isfinite(self.targets)]
        self.covariance = self.gram(self.seen, self.seen) + np.diag(noise)
        self.posterior = NativePosterior(
            [self.prior.block(self.vector, tuple(range(structure.tasks)))],
            self.data,
        )

    def kernel(self, q, x, y):
        p = self.p
        return dense_kernel(
            x, y, np.exp(p["lengthscales"][q]), p["input_warps"][0], np.exp(p["variances"][q])
        )

    def entry(self, x, i, y, j):
        p, cases = self.p, self.structure.cases
        (s, c), (t, d) = divmod(i, len(cases)), divmod(j, len(cases))
        varying, constant = 1, 0
        if len(cases) > 1:
            smooth, own, smooth_mean, own_mean = np.exp(p["shares"])
            distance = np.linalg.norm((cases[c] - cases[d]) / np.exp(p["case_lengthscales"]))
            alike = matern(distance) if cases.shape[1] else p["loadings"][c] @ p["loadings"][d]
            varying = (1 + smooth * alike + own * (c == d)) / (1 + smooth + own)
            constant = smooth_mean * alike + own_mean * (c == d)
        multiples = np.append(1, p["multiples"])
        total = multiples[s] * multiples[t] * (varying * self.kernel(0, x, y) + constant + 4)
        if len(multiples) > 1 and s == t:
            total += np.exp(p["differences"][s]) * (varying * self.kernel(1, x, y) + constant) + 1
        return total

    def gram(self, left, right):
        return np.array([[self.entry(*a, *b) for b in right] for a in left])

    def at_queries(self):
        wanted = list(itertools.product(self.queries, range(self.structure.tasks)))
        cross = self.gram(wanted, self.seen)
        gain = np.linalg.solve(self.covariance, cross.T).T
        return gain @ self.y, self.gram(wanted, wanted) - gain @ cross.T


@pytest.fixture(params=STRUCTURES)
def dense(request):
    return Dense(STRUCTURES[request.param])


def test_the_posterior_equals_the_dense_one(dense):
    (mean, covariance), count = dense.at_queries(), dense.structure.tasks
    found, std = dense.posterior.predict(dense.queries)
    np.testing.assert_allclose(found.ravel(), mean, atol=1e-8)
    np.testing.assert_allclose(std.ravel() ** 2, covariance.diagonal(), atol=1e-8)
    own = dense.posterior.covariance(dense.queries[0])
    np.testing.assert_allclose(own, covariance[:count, :count], atol=1e-8)
    _, roots, _ = dense.posterior.draws(dense.queries, np.ones(count, bool), np.eye(count))
    np.testing.assert_allclose(roots[:, 1].T @ roots[:, 1], covariance[count:, count:], atol=1e-8)


def test_sample_paths_have_the_posteriors_moments(dense):
    rng, (mean, covariance) = np.random.default_rng(1), dense.at_queries()
    draws = np.array([dense.posterior.sample_path(rng)(dense.queries).ravel() for _ in range(1000)])
    scale = np.sqrt(covariance.diagonal())
    assert np.abs((draws.mean(axis=0) - mean) / scale).max() < 0.15
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(scale, scale)).max() < 0.2


def test_the_likelihood_is_the_dense_one_with_its_true_gradient(dense):
    prior = dense.prior
    evidence = Evidence(prior, [dense.data], np.array([0.0, 1.0]))
    (loss,), (gradient,) = evidence.loss(dense.vector[None], [0])
    expected = -multivariate_normal(cov=dense.covariance).logpdf(dense.y)
    density = multivariate_normal(prior.mean, np.linalg.inv(prior.precision)).logpdf
    expected += density(prior.mean) - density(dense.vector)
    assert loss == pytest.approx(expected - len(dense.y) / 2 * np.log(2 * np.pi))
    numeric = approx_fprime(
        dense.vector, lambda vector: evidence.loss(vector[None], [0])[0][0], 1e-6
    )
    np.testing.assert_allclose(gradient, numeric, atol=2e-3, rtol=1e-3)


POINTS = qmc.Sobol(2, seed=0).random(64)
SHAPE = np.sin(4 * POINTS[:, 0]) + POINTS[:, 1] ** 2


def fitted_error(structure, truth, seen):
    output = Declared(False, np.empty(0), tuple(range(structure.tasks)), cases=structure.cases)
    surrogate = NativeSurrogate("linked", True, [output], np.zeros(2))
    model = surrogate.fit(Observations.exact(POINTS, np.where(seen, truth, np.nan)))
    return np.abs(model.in_user_units(*model.posterior.predict(POINTS))[0] - truth)


def test_a_case_that_was_never_run_is_predicted_from_its_neighbours():
    loads = np.linspace(0, 1, 9)
    seen = (np.arange(64)[:, None] % 9 == np.arange(9)) & (np.arange(9) != 4)
    truth = (1 + loads) * SHAPE[:, None] + 2 * loads
    assert fitted_error(Structure(1, loads[:, None]), truth, seen)[:, 4].mean() < 0.05


@pytest.mark.parametrize(("slope", "shift"), [(0.8, 0.3), (1e4, 1e6)])
def test_a_stand_in_teaches_its_oracle_whatever_its_scale(slope, shift):
    truth = np.column_stack([SHAPE + 0.1 * POINTS[:, 0], slope * SHAPE + shift])
    seen = np.column_stack([np.arange(64) < 8, np.arange(64) < 40])
    assert fitted_error(STRUCTURES["stand-in"], truth, seen)[:, 0].mean() < 0.05


@pytest.mark.parametrize("rough", [-SHAPE, np.cos(9 * POINTS[:, 1] - 5 * POINTS[:, 0])])
def test_a_mirrored_or_unrelated_stand_in_does_little_harm(rough):
    seen = np.column_stack([np.arange(64) < 16, np.arange(64) < 40])
    truth, structure = np.column_stack([SHAPE, rough]), STRUCTURES["stand-in"]
    assert fitted_error(structure, truth, seen)[:, 0].mean() < 0.15 * SHAPE.std()


def test_a_large_family_keeps_each_designs_extremes_and_each_cases_latest():
    values = np.random.default_rng(0).random((20, 50))
    kept = telling(values, Structure(1, np.zeros((50, 0))), 150)
    assert np.isfinite(kept).sum() == 150 and np.isfinite(kept[-1]).all()
    assert (np.nanmax(kept, axis=1) == values.max(axis=1)).all()


def test_more_cases_than_places_do_not_crowd_out_the_other_designs():
    values = np.random.default_rng(0).random((20, 300))
    kept = telling(values, Structure(1, np.zeros((300, 0))), 200)
    assert (np.nanmax(kept, axis=1) == values.max(axis=1)).all()


def test_anchors_give_nearly_the_dense_covariance_of_many_cases():
    rng = np.random.default_rng(0)
    prior = FamilyPrior(Structure(1, rng.random((200, 2))), np.zeros(2), TUNING)
    block, points = prior.block(prior.starts(-9.0)[0], tuple(range(200))), rng.random((12, 2))
    targets = np.where(rng.random((12, 200)) < 0.03, rng.standard_normal((12, 200)), np.nan)
    posterior, query = (
        NativePosterior([block], Observations.exact(points, targets)),
        rng.random((1, 2)),
    )
    dense = posterior.parts[0].joint(query, np.arange(200))[1][0]
    assert np.linalg.norm(posterior.covariance(query[0]) - dense) < 0.15 * np.linalg.norm(dense)
    std = posterior.draws(query, np.ones(200, bool), np.zeros((0, 200)))[2][0]
    assert np.median(np.abs(std / np.sqrt(dense.diagonal()) - 1)) < 0.2


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_prior_among_some_cases_is_part_of_the_whole(structure):
    family = Dense(STRUCTURES[structure])
    count, sources = len(family.structure.cases), family.structure.sources
    cases = np.arange(count)[::2]
    tasks = np.concatenate([source * count + cases for source in range(sources)])
    whole, part = (p.over_outputs(family.vector) for p in (family.prior, family.prior.among(cases)))
    assert part.couplings == pytest.approx(whole.couplings[:, tasks][:, :, tasks])
    assert part.offsets == pytest.approx(whole.offsets[tasks][:, tasks])
