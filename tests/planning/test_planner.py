import gc
import random
import tracemalloc
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch

from oracles.outcome import outcome_of
from orchestrator import InputError, Planner, load_campaign
from orchestrator.campaign.evaluations.records import History, Origin
from orchestrator.inputs.earlier import read_earlier
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.scheduler import Scheduler
from orchestrator.store.reading import read_history
from orchestrator.strategy.decider import Decider
from tests.support import drive, small, stored_run, trade_off

each_preset = pytest.mark.parametrize("preset", ["auto", "paper"])


def mirrored(x):
    value = np.sin(5 * x["a"]) + np.cos(3 * x["b"]) * x["a"]
    return {"f1": value, "f2": -value}


def bowls(x):
    """The best designs are inside the square, where no two searches end on the same point."""
    return {f"f{i}": (x["a"] - a) ** 2 + (x["b"] - 0.5) ** 2 for i, a in ((1, 0.3), (2, 0.7))}


def with_data(write, rows):
    write("d.csv", "\n".join(["a,b,f1,f2", *(",".join(map(str, row)) for row in rows)]))
    return {"data": "d.csv", "designs": 0}


@pytest.mark.parametrize(
    "strategy", [{"preset": "paper"}, {"preset": "paper", "model": "lmc", "subset": "greedy"}]
)
def test_mirrored_outputs_are_decoupled_and_each_decision_says_why(campaign_of, tmp_path, strategy):
    campaign = campaign_of(strategy=strategy, initial={"designs": 8}, budget={"cost": 24})
    history = read_history(stored_run(campaign, tmp_path / "run", lambda job: mirrored(job.x)))
    decided = [decision for decision in history.decisions if decision.results_seen]
    assert len(decided) == 8 and Counter(name for d in decided for name in d.oracles) == {
        "f1": 4,
        "f2": 4,
    }
    assert all(
        d.total_correlation > 1e-4 and "informative" in d.reason and d.skipped for d in decided
    )


@pytest.mark.full
def test_auto_lets_a_correlated_output_stand_in(campaign_of):
    """Two constraints are copies of each other: a design is rejected on one, not on both."""

    def simulate(x):
        rough = np.sin(9 * x["a"]) * np.cos(7 * x["b"]) + x["b"] - 0.4
        return trade_off(x) | {"c1": rough, "c2": -2 * rough}

    limits, rejected = {"c1": {"min": 0}, "c2": {"max": 0}}, Counter()
    for seed in range(4):
        sections = {"initial": {"designs": 8}, "budget": {"cost": 80}, "seed": seed}
        for job in drive(Planner(campaign_of(constraints=limits, **sections)), simulate):
            if job.design > 8 and job.oracle in limits and simulate(job.x)["c1"] < 0:
                rejected[seed, job.design] += 1
    runs = list(rejected.values())
    assert runs.count(1) >= 4 and np.mean(runs) < 1.7  # without links, all are 2


@pytest.mark.parametrize("strategy", [{"preset": "coupled"}, {"preset": "paper", "tau": 1e9}])
def test_coupled_and_a_closed_gate_run_every_oracle(campaign_of, strategy):
    jobs = drive(Planner(campaign_of(strategy=strategy)), mirrored)
    assert Counter(job.design for job in jobs) == dict.fromkeys(range(1, 11), 2)


def test_the_starvation_guard_forces_the_expensive_oracle(campaign_of):
    oracles = small()["oracles"]
    oracles["f2"]["cost"] = 3
    later = {}
    for window, cost in ((0, 32), (3, 38)):
        strategy = {"preset": "paper", "starvation": window}
        campaign = campaign_of(
            oracles=oracles, strategy=strategy, initial={"designs": 6}, budget={"cost": cost}
        )
        later[window] = [
            j.design
            for j in drive(Planner(campaign), mirrored)
            if j.oracle == "f2" and j.design > 6
        ]
    assert later == {0: [], 3: [10, 14]}


@each_preset
def test_twenty_designs_within_a_billionth_give_a_proposal(campaign_of, write, preset):
    rows = [(0.5 + i * 5e-11, 0.5, 1 + i * 5e-11, 2 - i * 1e-10) for i in range(20)]
    assert (
        Planner(campaign_of(initial=with_data(write, rows), strategy=preset)).ask()[0].design > 20
    )


@each_preset
def test_fifty_values_of_one_output_and_two_of_the_other_give_a_proposal(
    campaign_of, write, preset
):
    rows = [
        (a, b, a + b, a - b if i < 2 else "")
        for i, (a, b) in enumerate(np.random.default_rng(0).random((50, 2)))
    ]
    scheduler = Scheduler(
        History(c := campaign_of(initial=with_data(write, rows), strategy=preset)),
        NoJournal(),
        read_earlier(c),
    )
    assert Decider(scheduler.layout).decide(scheduler.advance()).picks
    assert scheduler.ledger.spent == 0


@each_preset
def test_units_and_repeats_do_not_change_decisions(campaign_of, preset):
    def scaled(x):
        return {"f1": 1e9 * (1 + trade_off(x)["f1"]), "f2": 1e-6 * trade_off(x)["f2"]}

    first, second = (drive(Planner(campaign_of(strategy=preset)), f) for f in (trade_off, scaled))
    assert first == second and len(first) >= 19


@each_preset
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_constraint_that_is_always_zero_is_quietly_met(campaign_of, caplog, preset):
    planner = Planner(
        campaign_of(constraints={"c": {"max": 0}}, budget={"cost": 36}, strategy=preset)
    )
    drive(planner, lambda x: trade_off(x) | {"c": 0})
    assert len(planner.front) >= (6 if preset == "auto" else 2) and not caplog.records


def test_an_impossible_constraint_leads_to_the_least_violation(campaign_of, tmp_path, command):
    campaign = campaign_of(
        variables={"a": [-1, 1], "b": [0, 1]}, constraints={"c": {"max": 0}}, budget={"cost": 45}
    )
    run = stored_run(
        campaign, tmp_path / "run", lambda job: trade_off(job.x) | {"c": 1 + job.x["a"] ** 2}
    )
    code, shown, _ = command("front", run)
    assert code == 0 and "No feasible design" in shown and "nearest" in shown
    assert 1 <= float(shown.split()[-1]) < 1.001
    assert read_history(run).state == "finished"


def test_a_narrow_equality_gets_a_front_inside_its_band(campaign_of):
    def simulate(x):
        return trade_off(x) | {"c": np.sin(2 * x["a"]) / 2 + x["b"] ** 2 / 2}

    planner = Planner(
        campaign_of(constraints={"c": {"equals": 0.5, "tolerance": 0.01}}, budget={"cost": 60})
    )
    drive(planner, simulate)
    assert len(planner.front) >= 6
    assert all(abs(simulate(entry["x"])["c"] - 0.5) <= 0.01 + 1e-12 for entry in planner.front)


@each_preset
@pytest.mark.parametrize("top", [2, 8])
def test_a_small_space_is_exhausted_with_no_job_twice(campaign_of, preset, top):
    oracles = {name: oracle | {"workers": 4} for name, oracle in small()["oracles"].items()}
    variables = {"a": {"min": 0, "max": top, "type": "int"}}
    planner = Planner(campaign_of(variables=variables, oracles=oracles, strategy=preset))
    jobs = [
        (job.x["a"], job.oracle)
        for job in drive(planner, lambda x: {"f1": x["a"], "f2": -(x["a"] ** 2)})
    ]
    assert len(jobs) == len(set(jobs)) and {a for a, _ in jobs} == set(range(top + 1))
    assert planner.message == "every design has been tried"


def test_a_single_maximised_objective_over_mixed_variables(campaign_of):
    variables = {
        "a": {"min": 1e-3, "max": 10, "log": True},
        "n": {"min": 1, "max": 9, "type": "int"},
        "k": {"choices": ["x", "y", "z"]},
    }
    planner = Planner(
        campaign_of(variables=variables, objectives={"f1": "maximize"}, budget={"cost": 25})
    )
    drive(
        planner, lambda x: -((np.log10(x["a"]) + 1) ** 2) - (x["n"] - 6) ** 2 / 8 + (x["k"] == "y")
    )
    best = planner.front[0]  # at the optimum, two designs may have the very same value
    assert (best["x"]["n"], best["x"]["k"]) == (6, "y") and best["values"]["f1"] > 0.97


def test_a_hundred_decisions_keep_memory_flat_draws_fresh_and_globals_untouched(campaign_of, write):
    rows = [
        (a, b, *bowls({"a": a, "b": b}).values())
        for a, b in np.random.default_rng(0).random((8, 2))
    ]
    campaign = campaign_of(initial=with_data(write, rows), strategy={"batch": 1})
    scheduler = Scheduler(History(campaign), NoJournal(), read_earlier(campaign))
    snapshot, decider = scheduler.advance(), Decider(scheduler.layout)

    def globals_():
        legacy = np.random.get_state()[1].tobytes()  # noqa: NPY002
        return (
            random.getstate(),
            legacy,
            torch.get_rng_state().tolist(),
            torch.get_default_dtype(),
            torch.get_num_threads(),
        )

    before, points, memory = globals_(), set(), []
    for index in range(100):
        if index == 80:
            tracemalloc.start()
        points.add(decider.decide(replace(snapshot, index=index)).picks[0].point.tobytes())
        if index in (85, 99):
            gc.collect()
            memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert globals_() == before
    assert len(points) > 20 and memory[1] - memory[0] < 100_000


@each_preset
@pytest.mark.parametrize("seed", [0, 1])
def test_a_failing_region_is_learned(campaign_of, preset, seed):
    def simulate(x):
        return None if x["a"] > 0.5 else {"f1": x["b"] - x["a"], "f2": (1 - x["b"]) ** 2 - x["a"]}

    oracles = {"sim": {"python": "s.py:f", "outputs": ["f1", "f2"]}}
    planner = Planner(
        campaign_of(
            oracles=oracles, seed=seed, strategy=preset, initial={"designs": 8}, budget={"cost": 40}
        )
    )
    later = drive(planner, simulate)[8:]
    assert np.mean([job.x["a"] > 0.5 for job in later]) < 0.3  # A blind search has 0.5.
    assert max(entry["x"]["a"] for entry in planner.front) > 0.42


def test_no_oracle_is_spent_on_a_design_that_has_failed(campaign_of):
    planner = Planner(campaign_of(initial={"designs": 6}))
    first, held = planner.ask()
    planner.tell(first, trade_off(first.x))
    (doomed,) = planner.ask()
    planner.fail(doomed, "crashed")
    planner.tell(held, trade_off(held.x))
    assert doomed.design not in {job.design for job in drive(planner, trade_off)}


def test_an_expensive_oracle_runs_only_where_cheap_ones_have_passed(campaign_of):
    def simulate(x):
        return trade_off(x) | {"c": np.sin(8 * x["a"]) * np.cos(6 * x["b"]) + x["b"] - 0.5}

    oracles = small(constraints={"c": {}})["oracles"]
    oracles["f1"]["cost"] = 10
    campaign = campaign_of(
        constraints={"c": {"min": 0}}, oracles=oracles, initial={"designs": 6}, budget={"cost": 200}
    )
    jobs = [job for job in drive(Planner(campaign), simulate) if job.design > 6]
    infeasible = Counter(job.oracle for job in jobs if simulate(job.x)["c"] < 0)
    assert infeasible["c"] >= 2 and infeasible["f1"] == 0


def test_retries_are_bounded_and_charged_and_a_broken_oracle_ends_the_campaign(campaign_of):
    oracles = {"sim": {"python": "s.py:f", "outputs": ["f1", "f2"], "retries": 1, "cost": 0.1}}
    planner = Planner(campaign_of(oracles=oracles))
    jobs = drive(planner, lambda x: {"f1": float("nan"), "f2": 1})
    assert [job.attempt for job in jobs] == [1, 2] * 6 and planner.spent == 1.2
    assert "oracle sim failed 6 jobs in a row" in planner.message and "nan" in planner.message
    with pytest.raises(InputError, match="answered already"):
        planner.tell(jobs[0], {"f1": 1, "f2": 1})


def test_noisy_designs_are_ranked_by_the_posterior_beside_their_measurements(campaign_of):
    rng, objectives = (
        np.random.default_rng(0),
        {name: {"goal": "min", "noise": 0.1} for name in ("f1", "f2")},
    )
    planner = Planner(campaign_of(objectives=objectives, budget={"cost": 50}))
    drive(
        planner,
        lambda x: {name: value + rng.normal(0, 0.1) for name, value in trade_off(x).items()},
    )
    front = planner.front
    errors = {
        key: np.mean([(e[key][n] - trade_off(e["x"])[n]) ** 2 for e in front for n in objectives])
        for key in ("values", "smoothed")
    }
    assert errors["smoothed"] < 0.6 * errors["values"]


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "runs", "best", "share"),
    [
        ("BraninCurrin", 30, 59.36, 0.92),
        ("DiscBrake", 20, 11.218, 0.94),
        ("VehicleSafety", 20, 246.8, 0.88),
        ("WeldedBeam", 30, 0.07525, 0.9),
    ],
)
def test_auto_comes_near_the_best_known_hypervolume(write, name, runs, best, share):
    from oracles.problems import PROBLEMS, true_values
    from orchestrator.campaign.goals import hypervolume

    problem = PROBLEMS[name]
    text = {
        "benchmark": {"name": name, "workers": 4},
        "seed": 7,
        "budget": {"cost": runs * len(problem.outputs)},
    }
    planner = Planner(load_campaign(write("c.yaml", text)))
    drive(
        planner,
        lambda x: dict(
            zip(problem.outputs, true_values(name, np.array([list(x.values())]))[0], strict=True)
        ),
    )
    losses = np.array(
        [list(entry["values"].values())[: len(problem.reference)] for entry in planner.front]
    )
    assert hypervolume(losses, np.array(problem.reference)) > share * best
    assert planner.spent <= runs * len(problem.outputs)


def test_a_planner_goes_on_after_an_interrupted_decision(campaign_of, monkeypatch):
    def interrupted(self, snapshot):
        raise KeyboardInterrupt

    planner = Planner(campaign_of(budget={"cost": 12}))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Decider, "decide", interrupted)
        drive(planner, trade_off)
    assert drive(planner, trade_off) and planner.spent >= 11


def test_a_design_is_completed_at_once_when_its_stage_would_outlast_the_time(campaign_of, write):
    rows = [
        (a, b, *trade_off({"a": a, "b": b}).values())
        for a, b in np.random.default_rng(0).uniform(0.2, 1, (8, 2))
    ]
    campaign, now = campaign_of(initial=with_data(write, rows), budget={"time": 100}), [0.0]
    scheduler = Scheduler(History(campaign), NoJournal(), read_earlier(campaign), lambda: now[0])
    ledger, decider = scheduler.ledger, Decider(scheduler.layout)
    for a in (0.1, 0.5):
        ledger.enqueue(row := ledger.add_design({"a": a, "b": 0.0}, Origin.MODEL), 0)
    first = scheduler.start("f1", "")
    now[0] = 20
    scheduler.settle(first, outcome_of(trade_off(first.x)["f1"], ["f1"]))
    scheduler.start("f1", "")
    completed = {}
    for now[0] in (21, 90):
        picks = decider.decide(scheduler.advance()).picks
        scheduler.withdraw()
        completed[now[0]] = any(ledger.row_of(pick.point) == row for pick in picks)
    assert completed == {21: False, 90: True}


def test_a_design_to_try_goes_next(campaign_of):
    planner = Planner(campaign_of(initial={"baseline": {"a": 0.5, "b": 0.5}}))
    first = planner.ask()
    planner.try_design({"a": np.float64(0.25)})
    for job in first:
        planner.tell(job, trade_off(job.x))
    assert [job.x for job in first + planner.ask()] == [
        {"a": a, "b": 0.5} for a in (0.5, 0.5, 0.25, 0.25)
    ]
    with pytest.raises(InputError, match="a: must be from 0 to 1"):
        planner.try_design({"a": 2})
