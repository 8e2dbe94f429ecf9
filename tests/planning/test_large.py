"""Hundreds of workers, cases and variables."""

import numpy as np
import pytest
from scipy.stats import qmc

from orchestrator import InputError, Planner, load_campaign
from orchestrator.campaign.goals import hypervolume
from orchestrator.strategy.decider import Decider
from orchestrator.strategy.gain import OpenRegion
from tests.support import drive, small, trade_off

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def proposals(monkeypatch):
    made, decide = [], Decider.decide
    monkeypatch.setattr(Decider, "decide", lambda *own: made.append(decide(*own)) or made[-1])
    return made


def pool(workers, cost, **sections):
    oracles = {"rig": {"outputs": ["f1", "f2"], "workers": workers}}
    return load_campaign(small(oracles=oracles, budget={"cost": cost}) | sections)


@pytest.mark.full
def test_large_rounds_are_full_and_far_better_than_sobol_points(proposals):
    planner = Planner(pool(200, 800, strategy={"rounds": True}))
    sizes = []
    while jobs := planner.ask():
        sizes.append(len({tuple(job.x.values()) for job in jobs}))
        for job in jobs:
            planner.tell(job, trade_off(job.x))
    assert sizes == [200] * 4 and len(proposals) <= 6

    def regret(designs):
        return 2 / 3 - hypervolume(
            np.array([list(trade_off(x).values()) for x in designs]), np.ones(2)
        )

    sobol = [{"a": a, "b": b} for a, b in qmc.Sobol(2, seed=0).random(1024)]
    assert regret([entry["x"] for entry in planner.front]) < regret(sobol) / 4


def test_a_large_pool_stays_full_with_few_decisions(proposals):
    planner, rng = Planner(pool(200, 800)), np.random.default_rng(0)
    out = planner.ask()
    for _ in range(200):
        planner.tell(job := out.pop(rng.integers(len(out))), trade_off(job.x))
        out += planner.ask()
    assert len(out) == 200 and len(proposals) < 15


@pytest.mark.full
def test_in_bulk_a_doubtful_limit_goes_first():
    oracles = {
        "rig": {"outputs": ["f1", "f2"], "workers": 150},
        "test": {"outputs": ["g"], "workers": 150},
    }
    planner = Planner(
        pool(150, 600, oracles=oracles, constraints={"g": {"max": 0}}, initial={"designs": 8})
    )
    jobs = drive(planner, lambda x: trade_off(x) | {"g": np.sin(40 * x["a"] + 9 * x["b"])})
    tested, run = ({job.design for job in jobs if job.oracle == name} for name in ("test", "rig"))
    assert planner.spent >= 598 and len(tested - run) > 20 and len(planner.front) > 20


@pytest.mark.full
def test_in_bulk_a_short_shortlist_leaves_no_worker_idle():
    oracles = {"rig": {"outputs": ["f1"], "cases": "loads", "workers": 240}}
    sections = {"cases": {"loads": {"load": [0, 1, 2]}}, "objectives": {"f1": "minimize"}}
    planner, sizes = Planner(pool(240, 1500, oracles=oracles, **sections)), []
    while planner.spent < 1100:
        sizes.append(len(jobs := planner.ask()))
        for job in jobs:
            planner.tell(job, {"f1": (job.x["a"] - 0.3) ** 2 + job.x["b"] + job.x["load"]})
    assert min(sizes) > 100


def test_lazy_greedy_choice_agrees_with_the_plain_one():
    losses, reference, chosen = np.random.default_rng(0).random((40, 3)), np.ones(3), []
    while True:
        before = hypervolume(losses[chosen], reference)
        gains = [hypervolume(losses[[*chosen, row]], reference) - before for row in range(40)]
        if max(gains) < 1e-12:
            break
        chosen.append(int(np.argmax(gains)))
    assert list(OpenRegion(losses[:0], reference).best_first(losses)) == chosen


def test_a_design_is_verified_in_each_of_three_hundred_cases():
    cases = {"loads": {"p": np.linspace(0, 1, 20).tolist(), "q": np.linspace(0, 1, 15).tolist()}}
    oracles = {"rig": {"outputs": ["f1"], "cases": "loads", "workers": 100}}
    campaign = pool(1, 440, oracles=oracles, cases=cases, objectives={"f1": "minimize"})
    planner = Planner(campaign)
    planner._may_lead = lambda row: False  # the check for outliers would take most of the time
    drive(planner, lambda x: {"f1": (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2 + x["p"] * x["q"]})
    (best,) = planner.front
    assert 1 <= best["values"]["f1"] < 1.03


def test_five_hundred_variables_and_outputs_are_the_limits():
    def sized(variables, outputs):
        names = [f"y{i}" for i in range(outputs)]
        return small(
            variables={f"x{i}": [0, 1] for i in range(variables)},
            objectives={"y0": "minimize"},
            constraints={name: {"max": 1} for name in names[1:]},
            oracles={"rig": {"outputs": names}},
        )

    assert len(Planner(load_campaign(sized(500, 500))).ask()[0].x) == 500
    for sizes in ((501, 2), (2, 501)):
        with pytest.raises(InputError, match="500"):
            load_campaign(sized(*sizes))
