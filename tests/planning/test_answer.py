"""Stopping at a resolution, the recommended design, and rounds that do not depend on timing."""

import json
import random

import numpy as np
import pytest
from scipy.optimize import curve_fit

from orchestrator import InputError, Planner
from tests.mixing.trial import HASTY
from tests.support import drive, trade_off

GRID = (0, 0.25, 0.5, 0.75, 1)
BOTH = {"o": {"manual": True, "outputs": ["f1", "f2", "c"]}}


def with_limit(x):
    return trade_off(x) | {"c": x["a"] - x["b"]}


def test_a_campaign_stops_within_its_resolution_and_status_says_what_is_left(
    campaign_of, tmp_path, command
):
    goal = {"goal": "minimize", "resolution": 0.15, "unit": "kg"}
    campaign = campaign_of(objectives={"f1": goal, "f2": goal}, oracles=BOTH, budget={"cost": 80})
    with Planner(campaign, out=tmp_path / "run") as planner:
        drive(planner, with_limit)
        assert "resolution" in planner.message and planner.spent < 45
        held = np.array([list(entry["values"].values()) for entry in planner.front])
    a = np.linspace(0, 1, 200)
    truth = np.column_stack([a, (1 - a) ** 2])
    assert (held - truth[:, None]).max(axis=2).min(axis=1).max() < 0.15
    status = json.loads(command("status", tmp_path / "run", "--json")[1])
    assert status["state"] == "finished" and status["left_to_gain"]["at_most"]["f1"] <= 0.15
    assert "probably not worth it" in status["advice"] and "kg in f1" in status["advice"]


def test_a_campaign_goes_on_unless_every_objective_has_a_resolution(campaign_of):
    objectives = {"f1": {"goal": "minimize", "resolution": 9}, "f2": "minimize"}
    planner = Planner(campaign_of(objectives=objectives, oracles=BOTH), _tuning=HASTY)
    drive(planner, with_limit)
    assert planner.spent == 20


@pytest.mark.parametrize("given", [0, -1, float("nan"), "fine", True])
def test_a_resolution_must_be_a_positive_number(campaign_of, given):
    with pytest.raises(InputError, match="resolution"):
        campaign_of(objectives={"f1": {"goal": "minimize", "resolution": given}})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_balanced_design_is_recommended_unless_it_is_flagged(campaign_of):
    def recommended(simulate):
        tries = [{"a": a, "b": b} for a in np.linspace(0, 1, 9).tolist() for b in (0, 0.5)]
        campaign = campaign_of(oracles=BOTH, initial={"try": tries}, budget={"cost": 18})
        drive(planner := Planner(campaign), simulate)
        assert sum(entry.get("recommended", False) for entry in planner.front) == 1
        return planner.result().recommended

    assert recommended(with_limit)["x"] == {"a": 0.375, "b": 0}
    wild = {"a": 0.375, "b": 0.5}
    entry = recommended(lambda x: with_limit(x) | ({"f2": -300} if x == wild else {}))
    assert entry["x"] != wild and "flags" not in entry


@pytest.mark.parametrize("seed", range(3))
def test_rounds_give_the_same_jobs_in_whatever_order_they_end(campaign_of, seed):
    oracle = {"manual": True, "workers": 3, "retries": 1, "max_failures": 99}
    campaign = campaign_of(
        seed=seed,
        cases={"loads": {"push": [1, 2]}},
        constraints={"c": {"max": 0.2}},
        oracles={
            "mesh": oracle | {"outputs": ["c"]},
            "one": oracle | {"outputs": ["f1"], "needs": ["mesh"]},
            "two": oracle | {"outputs": ["f2"], "cases": "loads"},
        },
        strategy={"rounds": True},
        budget={"cost": 45},
    )

    def jobs_with(rng):
        planner, out, jobs = Planner(campaign, _tuning=HASTY), [], []
        while not planner.finished:
            # An oracle's workers may also be slow to start.
            out += planner._start([rng.choice(list(campaign.oracles))])
            if out and rng.random() < 0.6:
                jobs.append(job := out.pop(rng.randrange(len(out))))
                fails = job.id % 5 == 0 and job.attempt == 1
                planner.fail(job) if fails else planner.tell(job, with_limit(job.x))
        return sorted(jobs, key=lambda job: (job.id, job.attempt))

    assert jobs_with(random.Random(1)) == jobs_with(random.Random(2))


@pytest.mark.parametrize("zero", [0, 273.15, -0.6])
def test_the_price_of_a_limit_is_true_wherever_its_unit_has_its_zero(campaign_of, zero):
    campaign = campaign_of(
        objectives={"f1": "minimize"}, constraints={"c": {"min": 0.6 + zero}}, oracles=BOTH
    )
    drive(planner := Planner(campaign), lambda x: trade_off(x) | {"c": 2 * x["a"] + zero})
    result = planner.result()
    limit = next(own for own in result._analysed().analysis["pressures"] if own["kind"] == "limit")
    assert limit["easing"] == pytest.approx(0.1, rel=0.1)
    assert limit["gain"] * result.hypervolume == pytest.approx(0.05, rel=0.15)


FITS = {  # These have the forms of three of NIST's reference fits.
    "rise": (lambda x, a, b: a * (1 - np.exp(-b * x)), (77, 760), (239, 5.5e-4), 0.1),
    "power": (lambda x, a, b: a * x**b, (1.3, 1.7), (0.77, 3.86), 0.03),
    "oxygen": (lambda x, a, b: a * (1 - np.exp(-b * x)), (1, 10), (214, 0.55), 17),
}


@pytest.mark.parametrize("name", FITS)
def test_the_intervals_of_a_fit_are_those_of_least_squares(campaign_of, name):
    model, span, truth, noise = FITS[name]
    x = np.linspace(*span, 14)
    y = model(x, *truth) + noise * np.random.default_rng(1).standard_normal(len(x))
    campaign = campaign_of(
        variables={n: [0.4 * value, 2 * value] for n, value in zip("ab", truth, strict=True)},
        curves={"y": {}, "data": {"x": x.tolist(), "y": y.tolist()}},
        formulas={"misfit": "rms(y - data)"},
        objectives={"misfit": "minimize"},
        oracles={"o": {"manual": True, "outputs": ["y"]}},
        budget={"cost": 30},
    )
    drive(planner := Planner(campaign), lambda p: {"y": (x, model(x, p["a"], p["b"]))})
    found, covariance = planner.result().identifiability(), curve_fit(model, x, y, truth)[1]
    ratios = (found.high - found.low) / (2 * 2.179 * np.sqrt(covariance.diagonal()))
    assert list(ratios) == pytest.approx([1, 1], abs=0.3)


def test_a_design_that_lacks_only_a_cheap_job_is_completed_before_the_stop(campaign_of, write):
    designs = [{"a": a, "b": b} for a in GRID for b in GRID]
    rows = [",".join(map(str, (x | with_limit(x)).values())) for x in designs]
    write("data.csv", "\n".join(["a,b,f1,f2,c", *rows, "0.6,0,0.6,0.16,"]))
    goal = {"goal": "minimize", "resolution": 0.5}
    campaign = campaign_of(
        objectives={"f1": goal, "f2": goal},
        constraints={"c": {"max": 1}},
        initial={"data": "data.csv"},
    )
    drive(planner := Planner(campaign), with_limit)
    assert "resolution" in planner.message
    assert {"a": 0.6, "b": 0} in [entry["x"] for entry in planner.front]
