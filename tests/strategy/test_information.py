from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.strategy.paper.information import (
    most_informative,
    mutual_information,
    total_correlation,
)

SEEDS = st.integers(0, 10_000)


def random_covariance(seed, size):
    factor = np.random.default_rng(seed).standard_normal((size, size + 2))
    return factor @ factor.T


def entropy_drop(covariance, chosen, noise):
    """The textbook form: the rest's entropy before and after conditioning."""
    rest, cross = covariance[np.ix_(~chosen, ~chosen)], covariance[np.ix_(~chosen, chosen)]
    seen = covariance[np.ix_(chosen, chosen)] + np.diag(noise[chosen])
    return 0.5 * np.log(
        np.linalg.det(rest) / np.linalg.det(rest - cross @ np.linalg.inv(seen) @ cross.T)
    )


@given(st.floats(-0.99, 0.99), st.floats(0, 2))
def test_two_outputs_follow_the_closed_forms(rho, noise):
    covariance = np.array([[4, 6 * rho], [6 * rho, 9]])
    assert total_correlation(covariance) == pytest.approx(-0.5 * np.log(1 - rho**2), abs=1e-7)
    information = mutual_information(covariance, np.array([[True, False]]), np.array([noise, 5]))[0]
    assert information == pytest.approx(-0.5 * np.log(1 - rho**2 * 4 / (4 + noise)), abs=1e-7)


@given(SEEDS, st.integers(1, 4))
def test_the_papers_identities_hold(seed, size):
    covariance, chosen = random_covariance(seed, 5), np.arange(5) < size
    forward, backward = mutual_information(covariance, np.array([chosen, ~chosen]), np.zeros(5))
    within = sum(total_correlation(covariance[np.ix_(side, side)]) for side in (chosen, ~chosen))
    assert (
        forward
        == pytest.approx(backward)
        == pytest.approx(total_correlation(covariance) - within, abs=1e-6)
    )
    scales = np.logspace(-6, 6, 5)
    assert total_correlation(covariance * np.outer(scales, scales)) == pytest.approx(
        total_correlation(covariance)
    )


@given(SEEDS, st.booleans())
def test_the_exact_subset_of_oracles_equals_brute_force_and_greedy_is_a_local_optimum(seed, noisy):
    covariance, noise = random_covariance(seed, 8), noisy * np.linspace(0.1, 3, 8)
    gives = np.array([0, 0, 1, 2, 3, 3, 4, 5]) == np.arange(6)[:, None]
    values = {
        members: entropy_drop(covariance, gives[list(members)].any(axis=0), noise)
        for size in (1, 2, 3)
        for members in combinations(range(6), size)
    }
    arguments = covariance, noise, gives, np.ones(6), np.zeros(6)
    chosen, nats = most_informative(*arguments, exact=True)
    assert (
        nats
        == pytest.approx(max(values.values()))
        == pytest.approx(values[tuple(np.flatnonzero(chosen))])
    )
    chosen, greedy = most_informative(*arguments, exact=False)
    own = set(np.flatnonzero(chosen))
    swaps = [
        v
        for members, v in values.items()
        if len(members) == len(own) and len(own - set(members)) == 1
    ]
    assert max(swaps) - 1e-6 <= greedy <= nats + 1e-9


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("costs", "runs", "expected"), [([5, 1], [0, 9], 1), ([1, 1], [9, 3], 1), ([1, 1], [3, 9], 0)]
)
def test_a_tie_goes_to_the_cheaper_side_then_the_less_measured(exact, costs, runs, expected):
    covariance, gives = np.array([[1, 0.5], [0.5, 2]]), np.eye(2, dtype=bool)
    chosen, _ = most_informative(
        covariance, np.zeros(2), gives, np.array(costs), np.array(runs), exact
    )
    assert np.flatnonzero(chosen).tolist() == [expected]
