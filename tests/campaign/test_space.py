import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracles.problems import PROBLEMS, ProblemOracle, botorch_problem
from orchestrator import load_campaign
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.campaign.space.cube import Space

SPACE = Space(
    {
        "plain": Variable(min=-0.1, max=0.7),
        "log": Variable(min=1e-6, max=1e-4, log=True),
        "count": Variable(min=1, max=8, type="int"),
        "device": Variable(choices=["a", "b", 3]),
    }
)


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_any_point_is_a_design_in_bounds_that_maps_back(point):
    design = SPACE.decode(np.array(point))
    assert SPACE.checked(design) == design and type(design["count"]) is int
    np.testing.assert_allclose(SPACE.encode(design), SPACE.snap(np.array([point]))[0], atol=1e-12)


def test_integers_get_equal_shares_and_logs_are_geometric():
    designs = [SPACE.decode(np.full(6, u)) for u in (np.arange(80) + 0.5) / 80]
    assert np.bincount([design["count"] for design in designs]).tolist() == [0] + [10] * 8
    assert SPACE.decode(np.full(6, 0.5))["log"] == pytest.approx(1e-5)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_benchmark_matches_botorch(write, name):
    campaign = load_campaign(write("c.yaml", f"benchmark: {name.lower()}\nbudget: {{cost: 99}}"))
    problem = botorch_problem(name)
    assert [list(v.bounds) for v in campaign.variables.values()] == problem.bounds.T.tolist()
    assert len(campaign.constraints) == getattr(problem, "num_constraints", 0)
    if name not in ("BNH", "SRN"):
        assert [o.reference for o in campaign.objectives.values()] == pytest.approx(
            problem.ref_point.tolist()
        )
    corner = {key: variable.max for key, variable in campaign.variables.items()}
    expected = problem.evaluate_true(problem.bounds[1:])[0, 1].item()
    assert ProblemOracle(**campaign.oracles["f2"].options).evaluate(corner) == expected


def test_benchmark_settings_reach_each_oracle(write):
    text = "benchmark: {name: BNH, cost: {f1: 10}, noise: 0.5, latency: [1, 2, 3, 4]}\n"
    text += "budget: {time: 1m}"
    campaign = load_campaign(write("c.yaml", text))
    assert [(o.cost, o.options["latency"]) for o in campaign.oracles.values()] == [
        (10, 1),
        (1, 2),
        (1, 3),
        (1, 4),
    ]
    draws = [
        ProblemOracle("BNH", "f1", noise=0.5, seed=s).evaluate({"x1": 0, "x2": 0})
        for s in range(200)
    ]
    assert np.std(draws) == pytest.approx(0.5, rel=0.2)
