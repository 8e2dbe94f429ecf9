"""Campaigns with curves, and with goals that need only some cases."""

import json
from contextlib import closing

import numpy as np
import pytest

from benchmarks.calibration import Calibration
from benchmarks.generated import Generated
from oracles.outcome import Status
from orchestrator import InputError, Planner, load_result
from orchestrator.revision.orders import Orders
from orchestrator.runtime.launch import bring_up_to_date
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store
from tests.support import drive, stored_run

T = np.linspace(0, 4, 41)
FIT = {
    "curves": {"y": {"against": "t"}, "data": {"against": "t", "file": "test.csv", "column": "y"}},
    "formulas": {"misfit": "rms(y - data)", "residual": "y - data", "end": "at(y, 2)"},
    "objectives": {"misfit": "minimize"},
    "oracles": {"o": {"manual": True, "outputs": ["y"]}},
    "budget": {"cost": 12},
}


def decay(x, t=T):
    return (1 + x["a"]) * np.exp(-(0.5 + x["b"]) * x.get("rate", 1) * t)


def simulate(x):
    t = np.linspace(0, 4.5, 200 + int(50 * x["a"]))
    return {"y": (t, decay(x, t))}


def table(t=T, noise=0.0, a=0.3, b=0.6):
    y = decay({"a": a, "b": b}, t) + np.random.default_rng(0).normal(0, noise, len(t))
    return "t,y\n" + "".join(f"{pair[0]},{pair[1]}\n" for pair in zip(t, y, strict=True))


def changed(directory, campaign):
    with closing(Store(directory)) as store:
        return bring_up_to_date(store, campaign, Orders(), {})[::2]


@pytest.mark.full
@pytest.mark.parametrize("problem", ["kinetics", "resonances"])
def test_a_curve_is_fitted_far_sooner_than_its_misfit(problem):
    fits = [Calibration(problem, seed) for seed in range(5)]
    ours, scalar = (np.median([min(f.ours(26, kind)) for f in fits]) for kind in (True, False))
    assert ours < scalar / 5


@pytest.mark.full
@pytest.mark.parametrize("seed", [0, 4])
def test_generated_campaigns_spend_their_budget_on_a_true_front(seed):
    problem = Generated(seed, also="curves")
    run = problem.run()
    truth = problem.goals(problem.points_of([entry["x"] for entry in run.front]))
    assert run.front and run.spent > 0.9 * run.campaign.budget.cost
    assert np.allclose([list(entry["values"].values()) for entry in run.front], truth)


@pytest.mark.full
@pytest.mark.parametrize("strategy", ["auto", "paper", {"model": "botorch"}])
def test_each_condition_has_its_own_test(campaign_of, write, strategy):
    rows = [f"{r},{t},{decay({'a': 0.3, 'b': 0.6, 'rate': r}, t)}" for r in (1, 2.5) for t in T]
    write("test.csv", "\n".join(["case,t,y", *rows]))
    oracles = {"o": FIT["oracles"]["o"] | {"cases": "tests"}}
    sections = {"cases": {"tests": {"rate": [1, 2.5]}}, "oracles": oracles, "budget": {"cost": 20}}
    planner = Planner(campaign_of(**FIT | sections, strategy=strategy))
    drive(planner, simulate)
    (best,) = planner.front
    for rate in (1, 2.5):
        x = best["x"] | {"rate": rate}
        misses = np.interp(T, *simulate(x)["y"]) - decay(x | {"a": 0.3, "b": 0.6})
        assert best["by_case"]["misfit"][f"rate={rate}"] == pytest.approx(
            np.sqrt(np.mean(misses**2))
        )
    assert strategy != "auto" or best["values"]["misfit"] < 0.01


def test_a_formula_may_join_curves_of_two_oracles_and_two_cases(campaign_of):
    oracles = {"p": {"manual": True, "outputs": ["y"], "cases": "tests"}}
    oracles["q"] = {"manual": True, "outputs": ["z", "scale"]}
    planner = Planner(
        campaign_of(
            curves={"y": {}, "z": {}},
            cases={"tests": {"slow": {"rate": 1}, "fast": {"rate": 2}, "idle": {"rate": 0}}},
            formulas={"gap": "max(abs(y[slow] - y[fast] - z / scale))"},
            objectives={"gap": "minimize"},
            oracles=oracles,
            budget={"cost": 30},
        )
    )
    jobs = drive(planner, lambda x: {"y": (T, decay(x)), "z": (T, 0.2 + 0 * T), "scale": 2})
    (best,) = planner.front
    gap = np.abs(decay(best["x"]) - decay(best["x"] | {"rate": 2}) - 0.1).max()
    assert best["values"]["gap"] == pytest.approx(gap) and gap < 0.17
    assert {job.case for job in jobs} == {"slow", "fast", None}


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_only_the_cases_that_goals_need_are_run(campaign_of, preset):
    planner = Planner(
        campaign_of(
            cases={
                "legs": {
                    name: {"k": k} for k, name in enumerate(["taxi", "climb", "cruise", "dive"])
                }
            },
            formulas={"extra": "cd[climb] - cd['cruise'] + k[dive]"},
            objectives={"extra": "minimize"},
            constraints={"cm": {"max": 2.5, "cases": ["cruise"]}},
            oracles={"o": {"manual": True, "outputs": ["cd", "cm"], "cases": "legs"}},
            budget={"cost": 24},
            strategy=preset,
        )
    )
    jobs = drive(planner, lambda x: {"cd": x["k"] * x["a"] + x["b"], "cm": x["k"] + x["a"]})
    assert {job.case for job in jobs} == {"climb", "cruise"}
    # b cancels in the objective, so designs that differ only in b tie on the front.
    (a,) = {entry["x"]["a"] for entry in planner.front}
    assert a <= 0.5
    for entry in planner.front:
        assert entry["values"] == pytest.approx({"extra": 3 - a, "cm": 2 + a})
        assert entry["by_case"] == {"cm": {"cruise": 2 + a}}
        assert entry["worst_case"] == {"cm": "cruise"}


def test_a_crossing_that_never_comes_is_infeasible_and_is_not_run_again(campaign_of):
    sections = {
        "curves": {"y": {}},
        "formulas": {"t": "crossing(y, 1.4)"},
        "objectives": {"t": "min"},
    }
    planner = Planner(campaign_of(**FIT | sections))
    jobs = drive(planner, simulate)
    assert min(job.x["a"] for job in jobs) < 0.4 < planner.front[0]["x"]["a"]
    assert len({job.design for job in jobs}) == 12


def test_a_curve_that_stops_short_fails_and_counts_once_the_test_is_shorter(
    campaign_of, write, tmp_path
):
    write("test.csv", table())
    run = stored_run(
        campaign_of(**FIT),
        tmp_path / "run",
        lambda job: (
            {"y": (T[:30], decay({"a": 0.3, "b": 0.6})[:30])} if job.id == 2 else simulate(job.x)
        ),
        jobs=4,
        will_change=True,
    )
    history = read_history(run)
    assert history.jobs[1].status is Status.BAD_OUTPUT and history.spent == 4
    assert "y runs from 0 to 2.9, but data (test.csv) needs 0 to 4" in history.attempts[1].message
    assert load_result(run).front[0]["design"] != 2
    write("test.csv", table(T[:25]))
    _, notes = changed(run, campaign_of(**FIT))
    assert load_result(run).front[0]["design"] == 2 and "curves.data.x" in "".join(notes)
    write("test.csv", table(np.linspace(0, 5, 9)))
    history, notes = changed(run, campaign_of(**FIT))
    assert not history.results and "a curve is too short" in "".join(notes)
    write("test.csv", table())
    assert changed(run, campaign_of(**FIT))[0].results == 3


def test_a_stored_run_gives_its_curves_and_intervals_without_the_table(
    campaign_of, write, tmp_path, command
):
    file = write("test.csv", table(noise=0.01))
    run = stored_run(
        campaign_of(**FIT), tmp_path / "run", lambda job: simulate(job.x), will_change=True
    )
    file.unlink()
    result = load_result(run)
    (best,) = json.loads(command("front", run, "--json")[1])
    curve = result.curve(best["design"], "y")
    assert np.array_equal([curve.t, curve.y], simulate(best["x"])["y"])
    assert np.sqrt((result.curve(best, "residual").residual ** 2).mean()) == pytest.approx(
        best["values"]["misfit"]
    )
    jobs = result.evaluations()
    assert jobs.end.tolist() == pytest.approx(
        [decay(x, 2) for x in jobs.to_dict("records")], rel=1e-3
    )
    with pytest.raises(InputError, match="did you mean 'data'"):
        result.curve(1, "dat")

    y, x = decay(best["x"]), best["x"]
    jacobian = np.column_stack([y / (1 + x["a"]), -T * y])
    covariance = np.linalg.inv(jacobian.T @ jacobian) * best["values"]["misfit"] ** 2 * 41 / 39
    found = result.identifiability()
    assert (found.high - found.low).tolist() == pytest.approx(
        2 * 2.02 * np.sqrt(covariance.diagonal()), rel=0.2
    )

    formulas = {"misfit": "max(abs(y - 1))"}
    history, _ = changed(run, campaign_of(**FIT | {"curves": {"y": {}}, "formulas": formulas}))
    right = [np.abs(simulate(design.x)["y"][1] - 1).max() for design in history.designs]
    assert history.verdict.values[:, 0] == pytest.approx(right) and history.spent == 12


def test_variables_that_only_act_together_are_not_said_to_be_pinned(campaign_of, write, tmp_path):
    write("test.csv", table(a=0.9))
    run = stored_run(
        campaign_of(**FIT),
        tmp_path / "run",
        lambda job: {"y": (T, decay({"a": job.x["a"] + job.x["b"], "b": 0.6}))},
    )
    found = load_result(run).identifiability()
    assert (found.high - found.low > 0.7).all() and found.trades_with[0]["b"] < -0.95


def test_a_person_or_an_earlier_table_gives_a_curve_as_a_file(
    campaign_of, write, tmp_path, command
):
    write("test.csv", table())
    write("old/first.csv", table(a=0.4))
    write("old/runs.csv", "a,b,y\n0.4,0.6,first.csv\n0.5,0.5,gone.csv\n")
    campaign = campaign_of(**FIT, initial={"data": "old/runs.csv"})
    run = stored_run(campaign, tmp_path / "run", lambda job: None, jobs=1)
    job = json.loads(command("pending", run, "--json")[1])[0]["job"]
    code, _, error = command("tell", run, job, f"y={write('short.csv', table(T[:9]))}")
    assert code == 2 and "nothing is extrapolated" in error
    assert command("tell", run, job, f"y={write('rig.csv', table(a=0.5))}")[0] == 0
    unit = np.sqrt(np.mean(decay({"a": 0, "b": 0.6}) ** 2))
    assert read_history(run).verdict.values[:2, 0] == pytest.approx([0.1 * unit, 0.2 * unit])
