import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from orchestrator.model import plain_group
from orchestrator.model.group import Declared
from orchestrator.model.scaling import Warp
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.observations import Observations
from orchestrator.strategy.paper.information import (
    correlation,
    mutual_information,
    total_correlation,
)

POINTS, QUERIES = qmc.Sobol(2, seed=0).random(32), np.random.default_rng(0).random((200, 2))


def wavy(points):
    return np.sin(6 * points[:, 0]) + np.cos(4 * points[:, 1]) * points[:, 0]


def learner(kind="linked", count=2):
    return NativeSurrogate(
        kind,
        kind == "linked",
        [Declared(False, np.empty(0), (i,)) for i in range(count)],
        np.zeros(2),
    )


def fitted(columns, kind="linked", points=POINTS):
    return learner(kind, len(columns)).fit(Observations.exact(points, np.column_stack(columns)))


def predicted(model, points=QUERIES):
    return model.in_user_units(*model.posterior.predict(points))[0]


@pytest.mark.parametrize("kind", ["linked", "icm", "lmc"])
def test_negative_correlation_is_learned_and_fills_gaps(kind):
    mirrored = np.where(np.arange(32) < 10, -1e-6 * wavy(POINTS), np.nan)
    model = fitted([wavy(POINTS), mirrored], kind)
    assert correlation(model.posterior.covariance(np.array([0.99, 0.01])))[0, 1] < -0.95
    assert np.std(1e6 * predicted(model)[:, 1] + wavy(QUERIES)) < 0.1


def test_unrelated_outputs_stay_unlinked():
    model = fitted([wavy(POINTS), np.sin(7 * POINTS[:, 1] + 1), np.hypot(*(POINTS - 0.3).T)])
    assert total_correlation(model.posterior.covariance(QUERIES[0])) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("kind", ["linked", "icm", "lmc"])
def test_identical_outputs_give_finite_answers_at_measured_designs(kind):
    posterior = fitted([wavy(POINTS)] * 2, kind).posterior
    for point in POINTS[:8]:
        covariance = posterior.covariance(point)
        information = mutual_information(covariance, np.array([[True, False]]), np.zeros(2))
        assert np.isfinite([total_correlation(covariance), *information]).all()
    assert np.isfinite(posterior.sample_path(np.random.default_rng(0))(POINTS)).all()


@pytest.mark.parametrize("kind", ["linked", "icm"])
@pytest.mark.parametrize("wild", [1e50, -1e300])
def test_one_wild_value_leaves_the_others_predicted(kind, wild):
    values = wavy(POINTS)
    values[5] = wild
    error = np.abs(predicted(fitted([values], kind))[:, 0] - wavy(QUERIES))
    assert np.median(error) < 0.25 * np.std(wavy(QUERIES))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("limits", [[1e-3], [1e-3, 0.7], [1e-4, 1e-3]])
def test_a_wild_value_stays_on_its_side_of_a_limit(side, limits):
    """As a residual does: nearly zero where the solver converges, and large where it does not."""
    values = side * np.where(POINTS[:, 0] > 0.8, 0.5, 1e-12 * (3 + wavy(POINTS)))
    limits, converged = np.sort(side * np.array(limits)), POINTS[:, 0] <= 0.8
    growing = NativeSurrogate("linked", True, [Declared(False, limits, (0,))], np.zeros(2))
    growing.fit(Observations.exact(POINTS[converged], values[converged, None]))
    predicted_values = predicted(growing.fit(Observations.exact(POINTS, values[:, None])), POINTS)
    assert ((predicted_values > limits) == (values[:, None] > limits)).all()


def test_a_warp_is_chosen_for_a_heavy_tail_and_not_for_a_plane():
    model = fitted([np.exp(5 * wavy(POINTS)), POINTS @ [1, 2]])
    assert [np.isfinite(warp.width) for warp in model.warps] == [True, False]
    unwarped = fitted([np.exp(5 * wavy(POINTS))], "independent")
    errors = [np.abs(predicted(m)[:, 0] / np.exp(5 * wavy(QUERIES)) - 1) for m in (model, unwarped)]
    assert np.median(errors[0]) < 0.25 * np.median(errors[1])


def test_undeclared_noise_is_learned():
    points = qmc.Sobol(2, seed=0).random(64)
    model = fitted(
        [wavy(points) + np.random.default_rng(1).normal(0, 0.15, 64)], "independent", points
    )
    scale = model.units.spread[0] * model.warps[0].std
    assert np.sqrt(model.posterior.noise[0]) * scale == pytest.approx(0.15, rel=0.4)


def test_a_failed_fit_keeps_the_last_hyperparameters_and_logs_it(monkeypatch, caplog):
    model, values = learner(count=1), wavy(POINTS)[:, None]
    before = model.fit(Observations.exact(POINTS[:16], values[:16])).posterior.parts[0].block

    def broken(*arguments):
        raise np.linalg.LinAlgError("not positive definite")

    monkeypatch.setattr(plain_group, "fit", broken)
    after = model.fit(Observations.exact(POINTS, values)).posterior.parts[0]
    assert (after.block.kernels.lengthscales == before.kernels.lengthscales).all()
    assert after.block.noise == before.noise and len(after.points) == 32
    assert "last good hyperparameters" in caplog.text


@given(st.floats(-3, 3), st.floats(0.01, 10), st.lists(st.floats(-1e3, 1e3), min_size=2))
def test_a_warp_is_increasing_and_invertible(centre, width, values):
    warp, values = Warp(centre, width).fitted_to(np.linspace(-2, 5, 9)), np.sort(values)
    assert (np.diff(warp.forward(values)) >= 0).all()
    np.testing.assert_allclose(warp.inverse(warp.forward(values)), values, atol=1e-8)


def test_a_product_of_powers_is_learned_from_few_designs_once_logarithms_are_known():
    rng, errors = np.random.default_rng(0), []
    points, queries, powers = rng.random((16, 5)), rng.random((200, 5)), [-3, -1, 1, 2, -0.5]
    seen, truth = (((1 + 9 * at) ** powers).prod(axis=1) for at in (points, queries))
    for log_ratio in (0, np.log(10)):
        learning = NativeSurrogate(
            "linked", True, [Declared(False, np.empty(0), (0,))], np.full(5, log_ratio)
        )
        model = learning.fit(Observations.exact(points, seen[:, None]))
        errors.append(np.median(np.abs(predicted(model, queries)[:, 0] / truth - 1)))
    assert errors[1] < 0.6 * errors[0]
