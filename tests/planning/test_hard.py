"""What real simulators are like: cliffs, levels, many variables, noise and unequal speeds."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from orchestrator import Planner
from orchestrator.campaign.goals import hypervolume, non_dominated
from orchestrator.inputs.earlier import read_earlier
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.scheduler import Scheduler
from orchestrator.results.analysis import Analyst
from orchestrator.results.progress import Progress
from orchestrator.store.reading import read_history
from orchestrator.strategy.learner import Learner
from orchestrator.strategy.repeats import due_again
from tests.support import drive, modelled, stored_run, trade_off

GRID = np.random.default_rng(1).random((400, 2))
NOISY = {"constraints": {"gap": {"min": 0.3, "noise": 0.08}}}


def one_oracle(*outputs):
    return {"sim": {"manual": True, "outputs": list(outputs), "workers": 4}}


def with_cliffs_avoided(campaign, simulate):
    snapshot, whole = modelled(campaign, simulate, 40)
    learner = Learner(whole.layout, avoids_cliffs=True)
    return whole, learner.fit(snapshot)


def front_within(reference, campaign_of, simulate, **sections):
    objectives = {name: {"goal": "minimize", "reference": reference} for name in ("f1", "f2")}
    oracles = one_oracle(*objectives)
    planner = Planner(campaign_of(objectives=objectives, oracles=oracles, **sections))
    drive(planner, simulate)
    return np.array([list(entry["values"].values()) for entry in planner.front])


@pytest.mark.full
def test_a_wide_basin_that_misses_the_reference_is_left_for_a_narrow_one(campaign_of):
    def basins(x):
        wide, narrow = (np.hypot(x["a"] - a, x["b"] - b) for a, b in ((0.35, 0.4), (0.8, 0.85)))
        depth = max(0.5 * np.exp(-((wide / 0.3) ** 2)), np.exp(-((narrow / 0.13) ** 2)))
        return {"f1": 0.05 * x["a"] - depth, "f2": -0.05 * x["a"] - depth}

    fronts = [
        front_within(-0.7, campaign_of, basins, seed=s, budget={"cost": 48}) for s in range(8)
    ]
    assert sum(front.min() < -0.7 for front in fronts) >= 6


def test_a_reference_that_cannot_be_reached_still_gives_the_front(campaign_of):
    front = front_within(-1, campaign_of, trade_off, budget={"cost": 20})
    assert hypervolume(front, np.ones(2)) > 0.9 * 2 / 3


def test_designs_below_a_cliff_spoil_no_prediction_above_it_and_are_avoided(campaign_of):
    def stalling(x):
        return trade_off(x) if x["a"] + x["b"] < 1.35 else {"f1": 9 + x["a"], "f2": 4 - x["b"]}

    whole, wary = with_cliffs_avoided(campaign_of(), stalling)
    above, below = GRID[GRID.sum(axis=1) < 1.3], GRID[GRID.sum(axis=1) > 1.55]
    truth = np.transpose(list(trade_off({"a": above[:, 0], "b": above[:, 1]}).values()))
    errors = [
        np.abs(model.fitted.in_user_units(*model.posterior.predict(above))[0] - truth).mean()
        for model in (whole, wary)
    ]
    assert errors[1] < 0.05 * errors[0]
    assert (wary.reliability.danger(below) > 0).mean() > 0.9
    assert (wary.reliability.danger(above) < 0).mean() > 0.6


def test_a_steep_but_smooth_tail_is_no_cliff(campaign_of):
    def steep(x):
        return {"f1": np.exp(6 * x["a"] + 3 * x["b"]), "f2": trade_off(x)["f2"]}

    _, wary = with_cliffs_avoided(campaign_of(), steep)
    assert np.isfinite(wary.posterior.targets).all() and not wary.reliability.has_failures


def test_the_whole_front_of_a_small_space_of_levels_and_choices_is_found(campaign_of):
    grades = {"cheap": (1, 1.0), "poor": (3, 0.8), "fine": (2, 2.4)}

    def simulate(x):
        price, strength = grades[x["grade"]]
        return {
            "f1": price * (x["n"] + 2 * x["m"]) + abs(x["k"] - 3),
            "f2": 1 / (strength * x["n"] * x["m"] ** 1.5),
        }

    whole = {"min": 1, "max": 5, "type": "int"}
    variables = {"n": whole, "m": whole, "k": whole, "grade": {"choices": list(grades)}}
    campaign = campaign_of(variables=variables, oracles=one_oracle("f1", "f2"), budget={"cost": 48})
    space, planner = campaign.space, Planner(campaign)
    drive(planner, simulate)
    values = np.array(
        [[*simulate(space.decode(p)).values()] for p in space.first_points(space.size)]
    )
    best = set(map(tuple, values[non_dominated(values)]))
    found = {tuple(entry["values"].values()) for entry in planner.front}
    assert len(found & best) >= 0.7 * len(best)


def test_forty_variables_are_sized_in_fewer_runs_than_twice_their_number(campaign_of):
    loads = np.random.default_rng(0).lognormal(0, 1.5, 40)

    def simulate(x):
        sizes = np.array(list(x.values()))
        return {"f1": loads @ (1 / sizes), "mass": sizes.sum()}

    campaign = campaign_of(
        variables={f"x{i}": [0.5, 8] for i in range(40)},
        objectives={"f1": "minimize"},
        constraints={"mass": {"max": 120}},
        oracles=one_oracle("f1", "mass"),
        budget={"cost": 76},
    )
    planner, even = Planner(campaign), loads.sum() / 3
    drive(planner, simulate)
    assert planner.front[0]["values"]["f1"] < 0.85 * even


def noisy_gap(seed):
    rng = np.random.default_rng(seed)
    return lambda x: trade_off(x) | {"gap": x["b"] + rng.normal(0, 0.08)}


def test_only_a_design_within_the_noise_of_its_limit_is_due_again(campaign_of):
    snapshot, model = modelled(campaign_of(**NOISY), noisy_gap(0), 60)
    mean, std = model.fitted.in_user_units(*model.posterior.predict(snapshot.points))
    margins = (mean[:, 2] - 0.3) / std[:, 2]
    due = due_again(model, snapshot.points, snapshot.values, snapshot.runs)
    assert due.any() and not due[:, :2].any()
    assert (due[:, 2] == ((margins > 0) & (margins < 1.645))).all()
    assert not due_again(model, snapshot.points, snapshot.values, snapshot.runs + 3).any()


@pytest.mark.parametrize("preset", ["auto", "coupled"])
def test_auto_repeats_only_the_noisy_oracle_and_its_front_holds(campaign_of, preset):
    campaign = campaign_of(**NOISY, strategy=preset, budget={"cost": 100})
    planner = Planner(campaign)
    counts = Counter((job.design, job.oracle) for job in drive(planner, noisy_gap(1)))
    repeated = {oracle for (_, oracle), count in counts.items() if count > 1}
    assert repeated == ({"gap"} if preset == "auto" else set()) and max(counts.values()) <= 3
    assert planner.spent == counts.total() <= 100
    if preset == "auto":
        assert np.mean([entry["x"]["b"] > 0.29 for entry in planner.front]) > 0.8


def test_repeats_are_all_stored_and_count_as_their_mean_after_a_resume(campaign_of, tmp_path):
    campaign, simulate = campaign_of(**NOISY, budget={"cost": 100}), noisy_gap(1)
    history = read_history(stored_run(campaign, tmp_path / "run", lambda job: simulate(job.x)))
    row = int(history.runs[:, 2].argmax())
    gaps = [j.values["gap"] for j in history.jobs if (j.design, j.oracle) == (row + 1, "gap")]
    assert len(gaps) == history.runs[row, 2] > 1
    assert history.values[row, 2] == pytest.approx(np.mean(gaps))
    ledger = Scheduler(history, NoJournal(), read_earlier(campaign)).ledger
    np.testing.assert_array_equal(ledger.runs, history.runs)
    findings = Analyst(history).findings()
    first = Progress(replace(history, analysis=findings)).front()[0]["design"]
    findings["doubtful"].append(first - 1)
    front = Progress(replace(history, analysis=findings)).front()
    assert first not in [entry["design"] for entry in front]


def test_an_output_behind_a_formula_is_shown_as_the_mean_that_the_goal_came_from(campaign_of):
    campaign = campaign_of(
        formulas={"double": "2 * gap"},
        constraints={"double": {"min": 0.6, "noise": True}},
        oracles={name: {"manual": True, "outputs": [name]} for name in ("f1", "f2", "gap")},
        budget={"cost": 90},
    )
    planner = Planner(campaign)
    counts = Counter(job.design for job in drive(planner, noisy_gap(2)) if job.oracle == "gap")
    assert any(counts[entry["design"]] > 1 for entry in planner.front)
    for entry in planner.front:
        assert entry["values"]["double"] == pytest.approx(2 * entry["outputs"]["gap"])


def test_a_second_branch_of_the_front_beyond_a_gap_is_no_cliff(campaign_of):
    def switching(x):
        own = trade_off(x)
        return own if x["a"] + x["b"] < 1.35 else {"f1": own["f1"] + 9, "f2": own["f2"] - 4}

    _, wary = with_cliffs_avoided(campaign_of(), switching)
    assert np.isfinite(wary.posterior.targets).all() and not wary.reliability.has_failures
