"""What is expected of work in flight must not make its near copies look worth paying for."""

from dataclasses import replace

import numpy as np
import pytest

from orchestrator.strategy.auto.rule import AutoRule
from orchestrator.strategy.auto.valuing import Prospects
from tests.support import believing, trade_off

GRID = np.random.default_rng(1).random((500, 2))


def test_learned_noise_leaves_no_doubt_at_a_design_in_flight_but_declared_noise_does(campaign_of):
    rng = np.random.default_rng(0)
    campaign = campaign_of(objectives={"f1": "minimize", "f2": {"goal": "minimize", "noise": 0.1}})
    _, belief = believing(
        campaign, lambda x: {name: rng.normal(y, 0.1) for name, y in trade_off(x).items()}, 40
    )
    before = belief.posterior.predict(GRID[:1])[1][0]
    belief.expect(GRID[:1], np.ones((1, 2), dtype=bool))
    left = belief.posterior.predict(GRID[:1])[1][0] / before
    assert belief.posterior.noise.min() > 0.01 and left[0] < 0.05 and left[1] > 0.8


@pytest.fixture
def in_doubt(campaign_of):
    """Three wavy constraints, of which little is known."""

    def simulate(x):
        waves = {f"c{i}": np.sin(7 * x["a"] + 2 * i) * np.cos(6 * x["b"] - i) for i in range(3)}
        return trade_off(x) | waves

    constraints = {f"c{i}": {"max": 0.1} for i in range(3)}
    return believing(campaign_of(constraints=constraints, budget={"cost": 500}), simulate, 8)


def test_a_doubtful_design_with_a_feasible_mean_leaves_its_copy_nothing_to_gain(in_doubt):
    snapshot, belief = in_doubt
    prospects = Prospects(belief, snapshot, GRID)
    mean, std = belief.posterior.predict(GRID)
    doubtful = (belief.violation(mean) == 0) & (belief.log_feasibility(mean, std) < np.log(0.5))
    row = np.where(doubtful, prospects.gain.at(GRID), -np.inf).argmax()
    before = prospects.gain.at(GRID[[row]])
    belief.expect(GRID[[row]], np.ones((1, 5), dtype=bool))
    prospects.hold(GRID[row], mean[row])
    assert doubtful[row] and prospects.gain.at(GRID[[row]]) < before - np.log(20)


def test_constraints_in_flight_all_around_do_not_make_auto_sure(in_doubt):
    snapshot, belief = in_doubt
    belief.expect(GRID[:150], np.tile([False, False, True, True, True], (150, 1)))
    roomy = replace(snapshot, capacity=np.full(5, 4))
    picks = AutoRule(belief.layout).propose(roomy, belief, np.random.default_rng(0)).picks
    assert len(picks) == 4 and all("decide whether to go on" in pick.reason for pick in picks)
