"""The paper's method, and a user's own acquisition function."""

import re
import runpy

import numpy as np
import pytest

from orchestrator import CampaignError, InputError, Planner, load_campaign
from orchestrator.model.group import Declared
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.observations import Observations
from tests.support import ROOT, drive, small, trade_off

MANUALS_SCORE = re.search(
    r"```python\n(import numpy.*?)```", (ROOT / "docs/models.md").read_text(), re.S
)[1]


def misses(surrogate, points, values):
    fitted = surrogate.fit(Observations.exact(points, values))
    found = fitted.in_user_units(*fitted.posterior.predict(points))[0]
    return (found - values).std(axis=0) / values.std(axis=0)


@pytest.mark.parametrize("kind", ["icm", "lmc"])
def test_a_curved_output_is_not_given_up_for_several_straight_ones(kind):
    rng = np.random.default_rng(0)
    points = rng.random((30, 3))
    values = np.column_stack([np.sin(5 * points).sum(axis=1), points @ rng.normal(size=(3, 4))])
    outputs = [Declared(False, np.empty(0), (column,)) for column in range(5)]
    assert misses(NativeSurrogate(kind, False, outputs, np.zeros(3)), points, values).max() < 0.03


def test_a_search_smooths_undeclared_noise_but_a_prediction_reproduces_it():
    rng = np.random.default_rng(0)
    points = rng.random((60, 2))
    values = points[:, :1] + rng.normal(0, 0.1, (60, 1))
    settings = "linked", True, [Declared(False, np.empty(0), (0,))], np.zeros(2)
    assert misses(NativeSurrogate(*settings), points, values) > 0.1
    assert misses(NativeSurrogate(*settings, interpolates=True), points, values) < 0.03


def test_the_papers_example_decouples_estimates_and_verifies(tmp_path, command):
    truss = runpy.run_path(ROOT / "examples/paper/truss.py")
    with Planner(load_campaign(ROOT / "examples/paper/campaign.yaml"), tmp_path / "run") as planner:
        jobs = drive(planner, lambda x: {n: truss[n](x) for n in ("mass", "sag", "stress")})
        result = planner.result()
    counts = np.bincount([job.design for job in jobs])[31:]
    assert (counts[:-9] < 3).mean() > 0.5 and (counts[-7:] == 3).all()
    assert sum(entry["design"] > 30 + len(counts) - 9 for entry in result.front) >= 3
    shown = command("front", tmp_path / "run")[1]
    assert shown.index("design") < shown.index("The estimated front") < shown.index("predicted_sag")


def scored(write, code, **sections):
    write("mine.py", code)
    strategy = {"acquisition": {"python": "mine.py:score"}}
    return load_campaign(write("c.yaml", small(strategy=strategy, **sections)))


def test_the_manuals_score_runs_with_cases_and_several_oracles(write):
    assert MANUALS_SCORE.count("\n") < 20
    oracles = {"a": {"outputs": ["f1"], "cases": "loads"}, "b": {"outputs": ["f2", "gap"]}}
    oracles = {name: own | {"manual": True} for name, own in oracles.items()}
    sections = {"cases": {"loads": {"push": [0, 0.1]}}, "constraints": {"gap": {"min": 0.2}}}
    planner = Planner(
        scored(write, MANUALS_SCORE, oracles=oracles, budget={"cost": 36}, **sections)
    )

    def simulate(x):
        return trade_off(x) | {"f1": trade_off(x)["f1"] + x.get("push", 0), "gap": x["a"]}

    drive(planner, simulate)
    assert sum(entry["x"]["b"] < 0.1 for entry in planner.front) >= 4


def test_a_score_chooses_the_designs_and_sees_the_users_units(write):
    code = """
    def score(samples):
        assert samples.feasible.shape == samples.objectives.shape[:2]
        assert abs(samples.reference[1] - 5) < 1e-3
        assert ((samples.front[:, 1] < 0) & (samples.front[:, 1] > -1500)).all()
        return -abs(samples.objectives[..., 1].mean(axis=0) + 600)
    """
    objectives = {"f1": "minimize", "f2": {"goal": "maximize", "reference": -5}}
    planner = Planner(scored(write, code, objectives=objectives, budget={"cost": 24}))
    jobs = drive(planner, lambda x: trade_off(x) | {"f2": 1000 * trade_off(x)["f2"]})
    assert np.median([abs(trade_off(job.x)["f2"] - 0.6) for job in jobs[-10:]]) < 0.02


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1 / 0", "at mine.py:1: ZeroDivisionError"),
        ("samples.feasible", "must return one number for each"),
        ("samples.feasible[0] * float('nan')", "returned NaN"),
    ],
)
def test_a_faulty_score_is_named_and_the_run_resumes_once_mended(write, tmp_path, body, cause):
    campaign = scored(write, f"def score(samples): return {body}", budget={"cost": 12})
    with Planner(campaign, tmp_path / "run") as planner:
        with pytest.raises(CampaignError, match=f"mine.py:score failed.*{cause}"):
            drive(planner, trade_off)
        spent = planner.spent
    write("mine.py", MANUALS_SCORE)
    with Planner(campaign, tmp_path / "run") as planner:
        assert spent + len(drive(planner, trade_off)) == planner.spent == 12


@pytest.mark.parametrize(
    ("strategy", "cause"),
    [
        ({"preset": "paper", "acquisition": {"python": "m.py:f"}}, "needs preset: auto"),
        ({"verify": 0.2}, "auto verifies as it goes"),
    ],
)
def test_a_key_of_another_preset_is_refused(campaign_of, strategy, cause):
    with pytest.raises(InputError, match=cause):
        campaign_of(strategy=strategy)
