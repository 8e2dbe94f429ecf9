import numpy as np
import pytest
from scipy.optimize import approx_fprime

from orchestrator.model.curves import gp
from orchestrator.model.curves.forms import Aligned
from orchestrator.model.curves.gp import CurvePrior, Regression, Sites
from orchestrator.tuning import TUNING
from tests.model.dense import dense_kernel

RNG = np.random.default_rng(0)
SITES = Sites(RNG.random((12, 2)), np.arange(12) % 3 // 2)
CURVES = np.sin(SITES.points @ RNG.normal(0, 2, (2, 30))) + 0.2 * SITES.sources[:, None]
PRIOR = CurvePrior(np.array([1.0, 0]), True, TUNING)


def kernel(kernels, left, right):
    parts = kernels.lengthscales[0], kernels.input_warps[0], kernels.variances[0]
    return np.array([[dense_kernel(x, y, *parts) for y in right] for x in left])


def test_the_regression_agrees_with_a_dense_gp():
    points, is_rough, parts = RNG.random((5, 2)), SITES.sources > 0, PRIOR.split(PRIOR.mean)
    kernels, both = PRIOR.kernels(PRIOR.mean), np.outer(is_rough, is_rough)
    among = kernel(kernels, SITES.points, SITES.points) * (1 + np.exp(parts["difference"]) * both)
    among += 10 + both + np.exp(parts["noise"]) * np.eye(12)
    cross = kernel(kernels, points, SITES.points) + 10
    variances = np.diag(
        kernel(kernels, points, points) + 10 - cross @ np.linalg.solve(among, cross.T)
    )
    regression = Regression(PRIOR, PRIOR.mean, SITES)
    mean = regression.cross(points) @ regression.solved(CURVES)
    assert np.allclose(mean, cross @ np.linalg.solve(among, CURVES), atol=1e-6)
    assert np.allclose(regression.deviation(points) ** 2, variances, atol=1e-7)


def test_the_evidence_has_the_gradient_of_its_value(monkeypatch):
    minimize, losses = gp.minimize, []
    monkeypatch.setattr(gp, "minimize", lambda f, *a, **k: losses.append(f) or minimize(f, *a, **k))
    PRIOR.fitted(SITES, CURVES, [PRIOR.mean])
    at = PRIOR.mean + 0.1
    assert losses[0](at)[1] == pytest.approx(
        approx_fprime(at, lambda v: losses[0](v)[0], 1e-6), abs=2e-3
    )


def test_midway_between_two_aligned_peaks_is_one_peak():
    t = np.linspace(0, 1, 200)
    left, middle, right = np.exp(-(((t - np.array([[0.3], [0.5], [0.7]])) / 0.03) ** 2))
    form = Aligned(np.array([left, right]), np.ones(200))
    between = form.decode(form.encode(np.array([left, right])).mean(axis=0, keepdims=True))
    assert np.abs(between - middle).max() < 0.3  # a plain mean would miss by 1
