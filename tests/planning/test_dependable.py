"""Campaigns unlike the benchmarks: few cases, flat starts, tight equalities, and generated ones."""

import numpy as np
import pytest

import orchestrator
from benchmarks.generated import Generated
from benchmarks.scores import geometric_mean
from benchmarks.sweep import measured
from orchestrator import Planner
from orchestrator.strategy.decider import Decider
from orchestrator.strategy.snapshot import Proposal
from tests.support import drive, stored_run, trade_off

CUBE = {name: [0, 1] for name in "abc"}


def rig(*outputs, **keys):
    return {"sim": {"manual": True, "outputs": list(outputs), **keys}}


@pytest.mark.full
def test_a_short_sweep_spends_its_budgets_beats_sobol_and_is_honest():
    """Every shape, with up to three cases, and both kinds of stand-in."""
    traces = [measured(Generated(seed)) for seed in (0, 4, 7, 10, 14, 17, 21, 26, 34)]
    declared, hidden, sobol = np.transpose([trace["regrets"] for trace in traces])
    assert max(max(trace["unspent"]) for trace in traces) < 0.1
    assert geometric_mean(declared / hidden) < 1.1 and geometric_mean(declared / sobol) < 0.5
    # A step that no run has met puts all of one campaign's predictions off together.
    count, within, beyond = np.transpose([t["errors"] for t in traces if t["errors"][0] > 9])
    assert np.median(within / count) >= 0.85 and np.median(beyond) == 0
    assert sum(trace["flagged"] for trace in traces) <= 1


@pytest.mark.full
def test_few_cases_on_a_steep_valley_spend_the_budget_and_reach_its_floor(campaign_of):
    best, loads = [], [1, 2, 3]
    for seed in range(3):
        campaign = campaign_of(
            seed=seed,
            variables={"a": [-2, 2], "b": [-2, 2]},
            cases={"loads": {"k": loads}},
            objectives={"f": "minimize"},
            oracles=rig("f", cases="loads"),
            budget={"cost": 30 * len(loads)},
        )
        planner = Planner(campaign)
        drive(planner, lambda x: (1 - x["a"]) ** 2 + 10 * x["k"] * (x["b"] - x["a"] ** 2) ** 2)
        assert planner.spent > 29 * len(loads) and planner.message == "the cost budget is used"
        best.append(planner.front[0]["values"]["f"])
    assert np.median(best) < 0.3


def test_a_strategy_that_proposes_nothing_cannot_end_a_campaign(campaign_of, monkeypatch):
    monkeypatch.setattr(Decider, "decide", lambda self, snapshot: Proposal([], complete=True))
    planner = Planner(campaign_of())
    drive(planner, trade_off)
    assert planner.spent == 20


def test_a_large_remainder_is_explained(campaign_of):
    planner = Planner(campaign_of(oracles=rig("f1", "f2", cost=4), budget={"cost": 11}))
    drive(planner, trade_off)
    assert "the 3 that is left cannot verify a design, which costs 4" in planner.message


def charge(x):
    return max(0, 1 - ((x["a"] - 0.7) ** 2 + (x["b"] - 0.3) ** 2 + (x["c"] - 0.6) ** 2) / 0.0625)


@pytest.mark.full
def test_while_a_broken_limit_is_flat_the_designs_fill_the_space(campaign_of):
    found, on_a_bound = 0, []
    for seed in range(8):
        sections = {"objectives": {"size": "min"}, "constraints": {"charge": {"min": 0.3}}}
        sections |= {"oracles": rig("size", "charge"), "budget": {"cost": 40}}
        planner = Planner(campaign_of(seed=seed, variables=CUBE, **sections))
        jobs = drive(planner, lambda x: {"size": sum(x.values()), "charge": charge(x)})
        first_hit = next((i for i, job in enumerate(jobs) if charge(job.x)), len(jobs))
        on_a_bound += [bool({0, 1} & {*job.x.values()}) for job in jobs[:first_hit]]
        found += bool(planner.front)
    assert found >= 6 and not any(on_a_bound)


def test_a_flat_objective_is_explored_until_it_moves_and_then_climbed(campaign_of):
    sections = {"objectives": {"charge": "max"}, "oracles": rig("charge"), "budget": {"cost": 40}}
    planners = [Planner(campaign_of(seed=seed, variables=CUBE, **sections)) for seed in range(4)]
    for planner in planners:
        drive(planner, charge)
    assert np.median([planner.front[0]["values"]["charge"] for planner in planners]) > 0.9


def power_flow(x):
    """Three balances that leave one degree of freedom. The least cost is 5126.5."""
    a, b, c, d = (x[name] for name in "abcd")
    return {
        "cost": 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
        "h1": 1000 * (np.sin(-c - 0.25) + np.sin(-d - 0.25)) + 894.8 - a,
        "h2": 1000 * (np.sin(c - 0.25) + np.sin(c - d - 0.25)) + 894.8 - b,
        "h3": 1000 * (np.sin(d - 0.25) + np.sin(d - c - 0.25)) + 1294.8,
    }


@pytest.mark.full
@pytest.mark.parametrize("as_formula", [False, True])
def test_equalities_a_millionth_of_their_range_wide_are_met(campaign_of, as_formula):
    limits = {name: {"equals": 0, "tolerance": 1e-3} for name in ("h1", "h2", "h3")}
    if as_formula:
        limits["twice"] = limits.pop("h3") | {"tolerance": 2e-3}
    campaign = campaign_of(
        variables={"a": [0, 1200], "b": [0, 1200], "c": [-0.55, 0.55], "d": [-0.55, 0.55]},
        formulas={"twice": "2 * h3"} if as_formula else {},
        objectives={"cost": "minimize"},
        constraints=limits,
        oracles=rig("cost", "h1", "h2", "h3"),
        budget={"cost": 40},
    )
    planner = Planner(campaign)
    drive(planner, power_flow)
    assert planner.front[0]["values"]["cost"] == pytest.approx(5126.5, rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_product_is_predicted_beyond_the_values_that_were_measured(
    campaign_of, write, tmp_path, sign
):
    sizes = np.random.default_rng(0).uniform(1.3, 2.4, (14, 3))
    rows = [",".join(map(str, [*row, sign * np.prod(row)])) for row in sizes.tolist()]
    write("d.csv", "\n".join(["a,b,c,mass", *rows]))
    campaign = campaign_of(
        variables={name: [0.5, 4] for name in "abc"},
        objectives={"mass": "minimize"},
        oracles=rig("mass"),
        initial={"data": "d.csv"},
    )
    result = orchestrator.load_result(stored_run(campaign, tmp_path / "run", None, jobs=0))
    for size in (0.5, 1.04, 4):
        found = result.predict(dict.fromkeys("abc", size)).iloc[0]
        assert abs(found.predicted_mass - sign * size**3) < 2 * found.std_mass
        assert found.predicted_mass == pytest.approx(sign * size**3, rel=0.3)


@pytest.mark.parametrize("strategy", [{"tau": 0}, {"tau": 1e-6}, {"preset": "coupled"}])
def test_front_size_ends_a_campaign_once_the_front_has_it(campaign_of, strategy):
    campaign = campaign_of(
        cases={"loads": {"k": [1, 2, 3, 4]}},
        oracles=rig("f1", "f2", cases="loads"),
        strategy=strategy | {"front_size": 2},
        initial={"designs": 4},
        budget={"cost": 60},
    )
    planner = Planner(campaign)
    jobs = drive(planner, lambda x: {name: x["k"] * y for name, y in trade_off(x).items()})
    verified = np.count_nonzero(np.bincount([job.design for job in jobs]) == 4)
    assert len(planner.front) >= 2 and verified <= (8 if "preset" in strategy else 4)
    assert ("front_size" in planner.message) == (planner.spent <= 56)


@pytest.mark.full
def test_a_useless_stand_in_costs_only_its_trial(campaign_of):
    oracles = rig("f1", "f2", constants={"rough": 0})
    oracles["rough"] = oracles["sim"] | {
        "stands_in_for": "sim",
        "cost": 0.1,
        "constants": {"rough": 1},
    }

    def simulate(x):
        waves = {"f1": np.sin(23 * x["a"] - 31 * x["b"]), "f2": np.sin(29 * x["a"] + 17 * x["b"])}
        return waves if x["rough"] else trade_off(x)

    runs = [
        sum(
            job.oracle == "rough"
            for job in drive(Planner(campaign_of(seed=s, oracles=oracles)), simulate)
        )
        for s in range(5)
    ]
    assert np.median(runs) <= 11


def test_a_stand_in_that_keeps_failing_ends_no_campaign(campaign_of):
    oracles = rig("f1", "f2", constants={"rough": 0})
    rough = {"stands_in_for": "sim", "cost": 0.1, "constants": {"rough": 1}, "max_failures": 2}
    planner, calls = Planner(campaign_of(oracles=oracles | {"rough": oracles["sim"] | rough})), []

    def simulate(x):
        calls.append(x["rough"])
        return None if x["rough"] and sum(calls) > 6 else trade_off(x)

    drive(planner, simulate)
    assert planner.message == "the cost budget is used" and len(planner.front) >= 6
