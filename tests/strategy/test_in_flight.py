"""What is expected of work in flight must not make its near copies look worth paying for."""

from dataclasses import replace

import numpy as np
import pytest

from orchestrator.strategy.auto.rule import AutoRule
from orchestrator.strategy.auto.valuation import Valuation
from tests.support import modelled, trade_off

GRID = np.random.default_rng(1).random((500, 2))


def test_learned_noise_leaves_no_variance_at_a_design_in_flight_but_declared_noise_does(
    campaign_of,
):
    rng = np.random.default_rng(0)
    campaign = campaign_of(objectives={"f1": "minimize", "f2": {"goal": "minimize", "noise": 0.1}})
    _, model = modelled(
        campaign, lambda x: {name: rng.normal(y, 0.1) for name, y in trade_off(x).items()}, 40
    )
    before = model.posterior.predict(GRID[:1])[1][0]
    model = model.fantasised(GRID[:1], np.ones((1, 2), dtype=bool))
    left = model.posterior.predict(GRID[:1])[1][0] / before
    assert model.posterior.noise.min() > 0.01 and left[0] < 0.05 and left[1] > 0.8


@pytest.fixture
def uncertain(campaign_of):
    """Three wavy constraints, of which little is known."""

    def simulate(x):
        waves = {f"c{i}": np.sin(7 * x["a"] + 2 * i) * np.cos(6 * x["b"] - i) for i in range(3)}
        return trade_off(x) | waves

    constraints = {f"c{i}": {"max": 0.1} for i in range(3)}
    return modelled(campaign_of(constraints=constraints, budget={"cost": 500}), simulate, 8)


def test_a_doubtful_design_with_a_feasible_mean_leaves_its_copy_nothing_to_gain(uncertain):
    snapshot, model = uncertain
    valuation = Valuation(model, snapshot, GRID)
    mean, std = model.posterior.predict(GRID)
    doubtful = (model.violation(mean) == 0) & (model.log_feasibility(mean, std) < np.log(0.5))
    row = np.where(doubtful, valuation.acquisition.at(GRID), -np.inf).argmax()
    before = valuation.acquisition.at(GRID[[row]])
    valuation.expect(GRID[[row]], np.ones((1, 5), dtype=bool))
    valuation.hold(GRID[row], mean[row])
    assert doubtful[row] and valuation.acquisition.at(GRID[[row]]) < before - np.log(20)


def test_constraints_in_flight_all_around_do_not_make_auto_sure(uncertain):
    snapshot, model = uncertain
    model = model.fantasised(GRID[:150], np.tile([False, False, True, True, True], (150, 1)))
    roomy = replace(snapshot, capacity=np.full(5, 4))
    picks = AutoRule(model.layout).propose(roomy, model, np.random.default_rng(0)).picks
    assert len(picks) == 4 and all("decide whether to go on" in pick.reason for pick in picks)


def test_a_decision_leaves_the_model_that_it_was_given_as_it_was(uncertain):
    snapshot, model = uncertain
    before, roomy = model.predict(GRID), replace(snapshot, capacity=np.full(5, 4))
    assert AutoRule(model.layout).propose(roomy, model, np.random.default_rng(0)).picks
    np.testing.assert_array_equal(model.predict(GRID), before)
