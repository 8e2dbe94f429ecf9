"""Which results count where features meet, through `Planner` and the commands."""

import json
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from orchestrator import InputError, Planner, load_campaign, load_result
from orchestrator.store import database
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store
from tests.support import drive

ONE = {
    "variables": {"a": [1, 3]},
    "objectives": {"sag": "minimize"},
    "oracles": {"rig": {"manual": True, "outputs": ["sag"]}},
    "budget": {"cost": 2},
}


@pytest.fixture
def study(tmp_path):
    """Runs or resumes a campaign to its end, and gives its front and the jobs that it took."""

    def study(sections, simulate=None):
        with Planner(load_campaign(sections), tmp_path / "run") as planner:
            jobs = drive(planner, simulate) if simulate else []
            return planner.front, jobs

    return study


@pytest.mark.parametrize(
    ("oracle", "is_kept"), [({"manual": True}, False), ({"command": "x"}, True)]
)
def test_a_rig_uses_every_constant_and_a_command_not_those_of_a_goals_formula(
    study, oracle, is_kept
):
    sections = ONE | {"constants": {"density": 1}, "formulas": {"mass": "density * a"}}
    sections |= {
        "constraints": {"mass": {"max": 99}},
        "oracles": {"rig": oracle | {"outputs": "sag"}},
    }
    assert study(sections, lambda x: 1 / x["a"])[0]
    assert study(sections | {"formulas": {"mass": "density * a * a"}})[0]
    assert bool(study(sections | {"constants": {"density": 2}})[0]) == is_kept


def test_a_default_run_directory_is_not_shared_by_two_campaign_files(write, command, monkeypatch):
    files = [write(f"{metal}/campaign.yaml", ONE) for metal in ("steel", "aluminium")]
    monkeypatch.chdir(files[0].parent.parent)
    assert command("ask", files[0])[0] == command("ask", files[0])[0] == 0
    code, _, said = command("ask", files[1])
    assert code == 2 and "holds the run of" in said and "steel" in said
    assert command("ask", files[1], "--out", "runs/campaign")[0] == 0


@pytest.mark.parametrize("is_answered", [False, True])
def test_what_was_built_on_a_typo_runs_again(tmp_path, command, is_answered):
    oracles = {
        "weigh": {"manual": True, "outputs": "mass"},
        "fe": {"needs": "weigh", "outputs": "sag"},
    }
    sections = ONE | {"oracles": oracles, "budget": {"cost": 3}, "initial": {"try": [{"a": 2}]}}
    with Planner(load_campaign(sections), tmp_path / "run") as planner:
        (weigh,) = planner.ask()
        command("tell", tmp_path / "run", weigh.id, "mass=1.5")
        (fe,) = planner.ask()
        if is_answered:
            planner.tell(fe, 3)
        command("tell", tmp_path / "run", weigh.id, "mass=15", "--correct")
        assert not load_result(tmp_path / "run").front
        for job in planner.pending:
            planner.tell(job, 2 * job.x["mass"])
        drive(planner, lambda x: 2 * x["mass"])
        assert [entry["values"]["sag"] for entry in planner.front] == [30]


def test_a_new_condition_takes_a_design_off_the_front_until_it_has_run_as_it_now_is(study):
    def conditioned(budget, **when):
        variables = {"process": {"choices": ["oven", "uv"]}, "dose": {"min": 1, "max": 9} | when}
        tries = [{"process": "oven", "dose": 9}, {"process": "oven", "dose": 8}]
        return ONE | {"variables": variables, "initial": {"try": tries}, "budget": {"cost": budget}}

    def sag(x):
        return -x["dose"]

    first = study(conditioned(2), sag)[0]
    assert not study(conditioned(2, when="process == 'uv'", otherwise=0))[0]
    for budget, dose in [(3, 0), (4, 5)]:
        (entry,), _ = study(conditioned(budget, when="process == 'uv'", otherwise=dose), sag)
        assert (entry["x"]["dose"], entry["values"]["sag"]) == (dose, -dose)
    assert study(conditioned(4))[0] == first


SHARED = {
    "variables": {"span": {"values": [1, 2]}, "metal": {"choices": ["steel", "alu"]}},
    "objectives": {"drag": "minimize", "mass": "minimize"},
    "oracles": {
        "aero": {"uses": "span", "outputs": "drag", "cost": 10},
        "frame": {"outputs": "mass"},
    },
    "initial": {"baseline": {"span": 2, "metal": "steel"}, "try": [{"metal": "alu"}]},
    "budget": {"cost": 12},
}


def test_a_shared_result_serves_a_design_to_try_and_outlives_its_own_designs_choice(study):
    front, jobs = study(SHARED, lambda x: {"drag": 1, "mass": len(x.get("metal", ""))})
    assert sorted(job.oracle for job in jobs) == ["aero", "frame", "frame"]
    variables = SHARED["variables"] | {"metal": {"choices": ["alu"]}}
    assert study(SHARED | {"variables": variables, "initial": {}})[0] == front != []


def test_results_that_disprove_a_uses_are_shared_nowhere():
    rows = [[1, "steel", 1, 9], [1, "alu", 2, 9], [2, "steel", 0.5, 9], [2, "alu", None, 1]]
    data = pd.DataFrame(rows, columns=["span", "metal", "drag", "mass"])
    (entry,) = Planner(load_campaign(SHARED | {"initial": {"data": data}})).front
    assert entry["x"] == {"span": 2, "metal": "steel"} and entry["flags"][0]["kind"] == "uses"


@pytest.mark.parametrize("preset", ["auto", "paper", "coupled"])
def test_a_remainder_that_buys_no_design_ends_the_campaign(preset):
    oracles = {"aero": {"uses": "span", "outputs": "drag"}, "frame": {"outputs": "mass", "cost": 5}}
    sections = SHARED | {"variables": {"span": {"values": [1, 2]}, "b": [0, 1]}, "oracles": oracles}
    sections |= {"initial": {"designs": 4}, "budget": {"cost": 23}, "strategy": preset}
    planner = Planner(load_campaign(sections))
    drive(planner, lambda x: {"drag": x["span"], "mass": 1 / x["span"] + x.get("b", 0)})
    assert planner.message.startswith("the cost budget is used")
    assert len(planner.result()._history.designs) == 4


def test_a_raised_budget_does_not_reopen_the_blind_sample(study, tmp_path):
    oracles = {"rig": {"outputs": "sag", "cases": "loads", "workers": 3}}
    sections = ONE | {"cases": {"loads": {"k": [1, 2, 3]}}, "oracles": oracles}
    sections |= {"variables": {name: [1, 3] for name in "abcde"}}
    study(sections | {"budget": {"cost": 18}}, lambda x: x["k"] * (x["a"] - 2) ** 2)
    count = len(read_history(tmp_path / "run").decisions)
    study(sections | {"budget": {"cost": 27}}, lambda x: x["k"] * (x["a"] - 2) ** 2)
    reasons = {decision.reason for decision in read_history(tmp_path / "run").decisions[count:]}
    assert reasons and not reasons & {"initial design", "fills the space"}


def test_every_plate_is_full():
    oracles = {"rig": {"outputs": "sag", "workers": 8}}
    sections = ONE | {"oracles": oracles, "strategy": {"rounds": True}, "budget": {"cost": 24}}
    planner, plates = Planner(load_campaign(sections)), []
    while jobs := planner.ask():
        plates.append(len(jobs))
        for job in jobs:
            planner.tell(job, (job.x["a"] - 2) ** 2)
    assert plates == [8, 8, 8]


def test_a_retry_fails_by_its_own_sheet_and_not_by_the_first_one(write, command, tmp_path):
    oracles = {"rig": {"manual": True, "outputs": "sag", "retries": 1}}
    file, run = write("c.yaml", ONE | {"oracles": oracles, "budget": {"cost": 9}}), tmp_path / "run"

    def failed(name):
        return write(
            name, command("ask", file, "--out", run, "--csv")[1].replace(",\n", ",failed\n")
        )

    command("tell", run, "--from", first := failed("first.csv"))
    second, spent = failed("second.csv"), []
    for sheet in (first, second, second):
        command("tell", run, "--from", sheet)
        spent.append(load_result(run).spent)
    assert spent == [1, 2, 2]


def test_status_front_and_the_planner_agree_under_noise(write, command, tmp_path):
    rng = random.Random(1)
    rows = [
        (1 + i / 6, i / 11 + rng.gauss(0, 0.15), rng.gauss(0, 0.15) - i / 11) for i in range(12)
    ]
    sections = ONE | {"objectives": {n: {"goal": "minimize", "noise": 0.15} for n in "fg"}}
    sections |= {"oracles": {"rig": {"manual": True, "outputs": ["f", "g"]}}}
    sections |= {"initial": {"data": pd.DataFrame(rows, columns=list("afg"))}}
    with Planner(load_campaign(sections), run := tmp_path / "run") as planner:
        command("tell", run, planner.ask()[0].id, "f=0.5", "g=-0.5")
        assert planner.spent == 1
        status, front = (json.loads(command(c, run, "--json")[1]) for c in ("status", "front"))
        assert front == planner.front and status["front_size"] == len(front)
        assert status["hypervolume"] == planner.result().hypervolume


def test_an_export_is_taken_whole_by_a_campaign_with_the_same_inputs_and_by_no_other(
    study, write, command, tmp_path
):
    def loaded(load=1, push=1, modulus=7, gain=2):
        return ONE | {
            "variables": {"a": [1, 3], "metal": {"choices": {"alu": {"modulus": modulus}}}},
            "constants": {"load": load, "shape": [1, load]},
            "cases": {"loads": {"only": {"push": push}}},
            "curves": {"bend": {}},
            "formulas": {"sag": "max(bend)", "lever": f"{gain} * a"},
            "oracles": {"rig": {"outputs": "bend", "cases": "loads"}},
        }

    xs = np.linspace(0, 1, 4000)  # That is more than a CSV reader takes in one cell by default.
    front = study(loaded(), lambda x: (xs, xs / x["a"]))[0]
    data = {"initial": {"data": write("old.csv", command("export", tmp_path / "run")[1])}}
    assert Planner(load_campaign(loaded() | data)).front[0]["values"] == front[0]["values"]
    for change in ("load", "push", "modulus", "gain"):
        with pytest.warns(UserWarning, match="where the campaign has"):
            assert not Planner(load_campaign(loaded(**{change: 9}) | data)).front


def imported(rows):
    return Planner(load_campaign(ONE | {"initial": {"data": pd.DataFrame(rows)}})).front


def test_rows_that_differ_in_an_unknown_column_are_not_averaged():
    with pytest.raises(InputError, match=r"differ in load.*under constants"):
        imported({"a": [2, 2], "load": [80, 300], "sag": [40, 150]})


def test_rows_of_another_oracle_are_left_out():
    with pytest.warns(UserWarning, match="it is from lab"):
        (entry,) = imported({"a": [2, 2], "oracle": ["rig", "lab"], "sag": [6, -2]})
    assert entry["values"]["sag"] == 6


def test_a_table_of_one_row_too_many_is_refused(write):
    table = write("long.csv", "a,sag\n" + "1,1\n" * 100_001)
    with pytest.raises(InputError, match="limit of 100000 rows"):
        Planner(load_campaign(ONE | {"initial": {"data": table}}))


def test_a_scattered_constant_scatters_inside_a_reduction_whatever_the_order_of_keys(study):
    sections = ONE | {"constants": {"strength": 50}, "yield": 0.99, "curves": {"stress": {}}}
    sections |= {"formulas": {"over": "max(stress - strength)"}, "objectives": {"a": "minimize"}}
    sections |= {"constraints": {"over": {"max": 0}}, "oracles": {"fe": {"outputs": "stress"}}}
    scatter, sections["budget"] = {"strength": "10%", "a": 0.001}, {"cost": 16}
    (best,), _ = study(sections | {"scatter": scatter}, lambda x: ([0, 1], [0, 100 / x["a"]]))
    assert norm.sf(100 / best["x"]["a"], 50, 5) == pytest.approx(best["yield"], abs=0.01)
    assert study(sections | {"scatter": dict(reversed(scatter.items()))})[0] == [best]


def test_an_ingredient_that_is_left_out_does_not_scatter_and_none_turns_negative():
    variables = {"base": [0, 100], "fibre": [0, 10], "latex": [0, 10]}
    sections = {"variables": variables, "groups": [{"of": list(variables), "total": 100}]}
    campaign = load_campaign(ONE | sections | {"scatter": {"fibre": 0.2, "latex": 0.2}})
    for offset in (-3, 3):
        design = {"base": 99.9, "fibre": 0.1, "latex": 0.0}
        part = campaign.scattering.built(design, 1, np.full(2, offset))
        assert (part["fibre"], part["latex"]) == (0.7 if offset > 0 else 0, 0)


def test_sixty_ingredients_and_sixty_steps_that_each_need_all_before_them_can_be_planned():
    variables = {f"v{i}": {"min": 0, "max": 100, "step": 0.5} for i in range(60)}
    oracles = {
        f"s{i}": {
            "outputs": f"y{i}",
            "needs": [f"s{k}" for k in range(i)],
            "uses": list(variables)[1:],
        }
        for i in range(60)
    }
    sections = {"variables": variables, "groups": [{"of": list(variables), "total": 100}]}
    sections |= {"oracles": oracles, "objectives": {"y59": "minimize"}, "budget": {"cost": 600}}
    planner = Planner(load_campaign(sections))
    assert [job.oracle for job in planner.ask()] == ["s0"]
    assert sum(planner.result()._history.designs[0].x.values()) == 100


def test_reading_a_run_keeps_the_locks_of_the_process_that_writes_it(study, tmp_path, monkeypatch):
    study(ONE)
    monkeypatch.setattr(database, "lock_warning", lambda directory: "mounted with nolock")
    (store := Store(tmp_path / "run")).lock()
    read_history(tmp_path / "run")
    intruder = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('BEGIN IMMEDIATE')"
    arguments = [sys.executable, "-c", intruder, tmp_path / "run/campaign.db"]
    assert b"database is locked" in subprocess.run(arguments, capture_output=True).stderr
    store.close()
