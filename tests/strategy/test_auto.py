"""The parts of `auto`, each by itself: valuing designs, staging tasks, sharing out the budget."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import ndtr

from orchestrator.campaign.goals import hypervolume
from orchestrator.strategy.auto.rule import AutoRule
from orchestrator.strategy.auto.shortlist import shortlist
from orchestrator.strategy.auto.staging import next_stage
from orchestrator.strategy.auto.valuation import Valuation
from orchestrator.strategy.draws import DRAWS
from orchestrator.strategy.gain import OpenRegion
from tests.support import modelled, trade_off

GRID = np.random.default_rng(1).random((200, 2))
ANGLES = [0, 0.25, 0.5, 0.75, 1]
CASES = {
    "cases": {"wind": {"angle": ANGLES}},
    "formulas": {"f1": "a + 0.2 * b^2", "f2": "(1 - a)^2 + 0.5 * b", "safety": "1 / load"},
    "constraints": {"safety": {"min": 0.55}},
    "oracles": {"sim": {"manual": True, "cases": "wind", "outputs": ["load"]}},
    "budget": {"cost": 500},
}


def load(x):
    """The worst angle is the one nearest to `a`."""
    return {
        "load": 2 - (x["angle"] - x["a"]) ** 2 - x["b"] + 0.15 * np.sin(11 * x["b"] + 7 * x["a"])
    }


def test_a_design_is_valued_by_what_it_adds_and_by_nothing_once_counted_on(campaign_of):
    snapshot, model = modelled(campaign_of(), trade_off, 20)
    valuation, points = Valuation(model, snapshot, GRID), np.array([[0.45, 0.0], [0.45, 0.9]])
    on_front, dominated = valuation.acquisition.at(points)
    valuation.hold(points[0], model.predict(points)[0][0])
    assert on_front > dominated + 10 and valuation.acquisition.at(points)[0] < on_front - 2


def test_the_chance_of_passing_all_cases_is_the_joint_one(campaign_of):
    _, model = modelled(campaign_of(**CASES), load, 7)
    fitted, rng = model.fitted, np.random.default_rng(0)
    found, expected, as_if_apart = np.exp(model.log_feasibility(*model.predict(GRID))), [], []
    limit = fitted.warps[0].forward(fitted.units.normalise(np.array(1 / 0.55), 0))
    for point, mean, std in zip(GRID, *fitted.posterior.predict(GRID), strict=True):
        draws = rng.multivariate_normal(mean, fitted.posterior.covariance(point), 2000)
        expected.append((draws.max(axis=1) <= limit).mean())
        as_if_apart.append(ndtr((limit - mean) / std).prod())
    doubtful = np.abs(np.array(expected) - 0.5) < 0.45
    errors = [np.abs(np.subtract(p, expected))[doubtful].mean() for p in (found, as_if_apart)]
    chances = np.array(expected)[doubtful]
    of_random_draws = np.sqrt(2 / np.pi * chances * (1 - chances) / DRAWS).mean()
    assert doubtful.sum() > 10 and errors[0] < min(of_random_draws, errors[1] / 2)


@pytest.mark.parametrize("a", [0.02, 0.98])
def test_one_case_stands_for_the_others_and_the_deciding_ones_follow(campaign_of, a):
    snapshot, model = modelled(campaign_of(**CASES), load, 9)
    line = np.column_stack([np.full(200, a), np.linspace(0, 0.5, 200)])
    edge = line[np.abs(model.log_feasibility(*model.predict(line)) - np.log(0.5)).argmin()]
    stage = next_stage(Valuation(model, snapshot, GRID), edge)
    assert 1 <= stage.tasks.sum() <= 2 and stage.risk > 0.2
    away, following = np.abs(np.array(ANGLES) - a), np.where(stage.tasks, -np.inf, stage.urgency)
    assert away[following.argmax()] < away[~stage.tasks].min() + 0.3
    assert away[stage.tasks | (following == following.max())].min() < 0.3


@pytest.mark.parametrize(("money", "designs"), [(1.9, 0), (2, 1), (6.5, 3)])
def test_no_more_designs_are_begun_than_the_budget_can_verify(campaign_of, money, designs):
    snapshot, model = modelled(campaign_of(), trade_off, 8)
    snapshot = replace(snapshot, budget=money, capacity=np.full(2, 4))
    assert (
        len(AutoRule(model.layout).propose(snapshot, model, np.random.default_rng(0)).picks)
        == designs
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_shortlist_is_near_the_best_set_that_the_money_buys(seed):
    x, reference = np.random.default_rng(seed).random(12), np.array([1.1, 1.1])
    losses, verified = np.column_stack([x, (1 - x) ** 3]), np.array([[0.9, 0.001]])
    found = shortlist(
        losses, np.ones(12), np.full(12, 10.0), OpenRegion(verified, reference), 35, np.inf
    )

    def volume(members):
        return hypervolume(np.vstack([verified, losses[list(members)]]), reference)

    assert (len(found.members), found.spare) == (3, 5)
    assert volume(found.members) > 0.99 * max(map(volume, combinations(range(12), 3)))
    least = min(volume(found.members) - volume(rest) for rest in combinations(found.members, 2))
    assert found.rate == pytest.approx(least / 10)


LIMITED = {"constraints": {"gap": {"min": 0.2, "max": 0.9}}}
KNOWN = {
    "formulas": {"f1": "a + 0.2 * b^2", "room": "a + b"},
    "constraints": {"room": {"max": 1.7}},
    "oracles": {"f2": {"manual": True, "outputs": ["f2"]}},
}


@pytest.mark.parametrize("blur", [0, 0.1])
@pytest.mark.parametrize("sections", [LIMITED, KNOWN], ids=["outputs", "formulas"])
def test_the_scores_gradients_are_its_differences(campaign_of, sections, blur):
    def rough(x):
        wave = np.sin(9 * x["a"] + 7 * x["b"])
        return {
            "f1": x["a"] + 0.1 * wave,
            "f2": np.exp(wave - 2 * x["a"]),
            "gap": x["b"] + wave / 4,
        }

    snapshot, model = modelled(campaign_of(**sections), rough, 9)
    gain = Valuation(model, snapshot, GRID).acquisition
    points = GRID[np.argsort(-gain.at(GRID))[:10]]
    values, gradients = gain.gradients(points, blur)
    np.testing.assert_allclose(values, gain.at(points, blur), atol=1e-8)
    for point, slope in zip(points, gradients, strict=True):
        numeric = approx_fprime(point, lambda x: gain.at(x[None], blur)[0], 1e-6)
        np.testing.assert_allclose(slope, numeric, rtol=1e-2, atol=1e-2)
