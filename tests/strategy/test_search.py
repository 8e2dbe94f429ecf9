import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_ndtr

from orchestrator.arrays import differences
from orchestrator.campaign.goals import hypervolume
from orchestrator.campaign.goals.region import Region
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.campaign.space.cube import Space
from orchestrator.model.scaling import Warp
from orchestrator.strategy.auto.search import Search, polish
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.pareto_set import maximin, pareto_set
from orchestrator.tuning import TUNING

SQUARE = Space({name: Variable(min=0, max=1) for name in "ab"})


class Scored:
    def __init__(self, function):
        self.at = function

    def gradients(self, points, blur):
        values, gradients = differences(lambda p: self.at(p, blur)[:, None], points)
        return values[:, 0], gradients[:, 0]


@given(st.integers(0, 1000), st.integers(1, 4))
def test_a_points_gain_is_the_difference_of_hypervolumes(seed, objectives):
    rng, reference = np.random.default_rng(seed), np.full(objectives, 0.95)
    front, new = rng.random((12, objectives)), rng.uniform(-0.1, 1, (5, objectives))
    expected = [
        hypervolume(np.vstack([front, y]), reference) - hypervolume(front, reference) for y in new
    ]
    np.testing.assert_allclose(OpenRegion(front, reference).gain(new), expected, atol=1e-12)


@pytest.mark.parametrize(("warp", "tolerance"), [(Warp(), 0.02), (Warp(-1, 0.3, -1, 3), 0.1)])
def test_expected_gain_matches_monte_carlo(warp, tolerance):
    rng, signs = np.random.default_rng(0), np.array([1, -1, 1])
    region = OpenRegion(rng.random((8, 3)) * signs, np.array([1.2, 0.2, 1.2]))
    mean, std = warp.forward(np.array([[0.3, 0.6, 0.4]])), np.array([[0.2, 0.1, 0.25]])
    sampled = region.gain(signs * warp.inverse(rng.normal(mean, std, (40_000, 3)))).mean()
    assert region.expected_gain(mean, std, [warp] * 3, signs)[0] == pytest.approx(
        sampled, rel=tolerance
    )


def test_the_estimate_for_many_objectives_is_near_the_exact_volume():
    losses = np.full((2, 7), 0.5)
    losses[0, 0] = losses[1, 1] = 0
    assert hypervolume(losses, np.ones(7)) == pytest.approx(3 * 0.5**7, rel=0.05)


def test_nsga2_finds_the_feasible_pareto_set_or_the_least_violation():
    def landscape(bound):
        return lambda p: (
            np.column_stack([p[:, 0], 1 - p[:, 0] + p[:, 1]]),
            np.maximum(bound - p[:, 1], 0),
        )

    found = pareto_set(
        landscape(0.3), Region(SQUARE), np.empty((0, 2)), np.random.default_rng(0), 40, 30
    )
    best = found.points[found.optimal]
    assert np.ptp(best[:, 0]) > 0.9 and best[:, 1].min() >= 0.3 and np.median(best[:, 1]) < 0.32
    found = pareto_set(
        landscape(2), Region(SQUARE), np.empty((0, 2)), np.random.default_rng(0), 40, 30
    )
    assert found.points[found.optimal][:, 1].min() > 0.99


def test_maximin_is_sequential_and_skips_what_is_taken():
    line = np.array([[0.0], [0.1], [0.45], [0.9], [1.0]])
    assert [point[0] for point in maximin(line, line[:1])][:2] == [1.0, 0.45]
    assert len(list(maximin(line, line[:1]))) == 4


def test_polishing_climbs_to_the_optimum_within_the_cube():
    bowl = Scored(lambda p, _: -((p - [0.3, 1.4]) ** 2).sum(axis=1))
    polished = polish(lambda p: bowl.gradients(p, 0), np.array([[0.9, 0.1]]), SQUARE.ordered, 22)
    np.testing.assert_allclose(polished, [[0.3, 1]], atol=1e-2)


def test_the_search_reaches_a_narrow_feasible_corner_and_skips_what_is_taken():
    """A wide region holds every candidate that is feasible; a thin wedge holds the optimum."""

    def score(points, blur):
        a, b = points.T
        inside = np.maximum(0.3 - a, np.minimum(a - 0.9, 0.01 * (1 - a) - np.abs(b - 0.5)))
        return 8 * a + log_ndtr(inside / np.hypot(1e-4, blur))

    found = {}
    for constrained in (False, True):
        rng = np.random.default_rng(0)
        search = Search(
            lambda: Scored(score),
            Region(SQUARE),
            np.vstack([[0.95, 0.6], rng.random((200, 2)) * [0.5, 1]]),
            rng,
            TUNING,
            constrained,
        )
        found[constrained], _ = search.best(np.array([[0.95, 0.6]]))
    assert found[False][0] < 0.31 and found[True][0] > 0.9
    assert not np.allclose(search.best(found[True][None])[0], found[True], atol=1e-6, rtol=0)


def test_the_search_walks_to_choices_and_levels_that_no_candidate_has():
    variables = {f"c{i}": Variable(choices=list("xyz")) for i in range(3)}
    space = Space(
        variables | {"n": Variable(min=0, max=9, type="int"), "a": Variable(min=0, max=1)}
    )

    def score(points, _):
        choices, (n, a) = points[:, [1, 5, 6]].sum(axis=1), points[:, -2:].T
        return choices - 9 * (n - 0.63) ** 2 - (a - choices / 4) ** 2

    start = space.encode({"c0": "x", "c1": "x", "c2": "z", "n": 1, "a": 0.1})[None]
    search = Search(
        lambda: Scored(score), Region(space), start, np.random.default_rng(0), TUNING, False
    )
    found = space.decode(search.best(start + 9)[0])
    assert found == {"c0": "y", "c1": "z", "c2": "x", "n": 6, "a": pytest.approx(0.75, abs=0.02)}
