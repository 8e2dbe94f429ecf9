"""Cases and stand-ins, through the planner and the store."""

import csv
import json
import random
from collections import Counter, defaultdict

import numpy as np
import openpyxl
import pytest

import orchestrator
from orchestrator import InputError, Planner
from orchestrator.inputs.earlier import read_earlier
from orchestrator.strategy.decider import Decider
from tests.support import modelled, small, stored_run, trade_off

LOADS = {"push": [0.2, 0.6, 1], "twist": [-1, 0, 0.5, 1]}
BEAM = {
    "cases": {"loads": LOADS},
    "formulas": {"mass": "a + b"},
    "objectives": {
        "mass": {"goal": "minimize", "reference": 2},
        "sag": {"goal": "minimize", "reference": 4},
    },
    "constraints": {"stress": {"max": 3.5}},
    "oracles": {
        "fe": {"manual": True, "cases": "loads", "outputs": ["sag", "stress"], "workers": 4}
    },
    "budget": {"cost": 90},
}
FINE = {
    "manual": True,
    "outputs": ["sag", "stress"],
    "cost": 10,
    "constants": {"push": 1, "twist": 1},
}
ROUGH = {
    **{key: BEAM[key] for key in ("formulas", "objectives", "constraints")},
    "constants": {"error": 0},
    "oracles": {
        "fine": FINE,
        "coarse": FINE
        | {
            "stands_in_for": "fine",
            "cost": 1,
            "workers": 4,
            "constants": FINE["constants"] | {"error": 0.2},
        },
    },
    "budget": {"cost": 110},
}


def beam(x):
    """Which twist is worst depends on the design."""
    sag = x["push"] / (0.2 + x["a"] + 0.5 * x["b"]) + 0.3 * x["twist"] * (x["a"] - 0.5)
    stress = (x["push"] + 0.5 * x["twist"] ** 2) / (0.25 + x["b"])
    return {"sag": sag * (1 - x.get("error", 0)), "stress": stress * (1 + x.get("error", 0))}


def worst(x):
    found = [beam(x | {"push": p, "twist": t}) for p in LOADS["push"] for t in LOADS["twist"]]
    return {name: max(values[name] for values in found) for name in found[0]}


def answered(planner):
    jobs = []
    while asked := planner.ask():
        for job in asked:
            planner.tell(job, beam(job.x))
        jobs += asked
    return jobs


@pytest.mark.full
def test_most_cases_are_skipped_and_the_front_is_verified_in_all(campaign_of):
    planner = Planner(campaign_of(**BEAM))
    runs = Counter(job.design for job in answered(planner))
    assert len(planner.front) >= 3 and len(runs) > 1.5 * 90 / 12 and planner.spent <= 90
    for entry in planner.front:
        assert runs[entry["design"]] == 12
        assert entry["values"] == pytest.approx(
            worst(entry["x"]) | {"mass": sum(entry["x"].values())}
        )
        twist = 1 if entry["x"]["a"] > 0.5 else -1
        assert entry["worst_case"]["sag"] == f"push=1,twist={twist}"
    # The lightest feasible design has b = 0.179, and a as small as the reference allows.
    assert planner.front[0]["values"]["mass"] < 0.6


@pytest.mark.full
def test_front_size_keeps_the_rest_of_the_budget_for_the_search(campaign_of):
    planner = Planner(campaign_of(**BEAM | {"budget": {"cost": 70}}, strategy={"front_size": 2}))
    runs = Counter(job.design for job in answered(planner))
    assert len(planner.front) >= 2 and list(runs.values()).count(12) <= 3


@pytest.mark.parametrize("cost", [12, 13, 20])
def test_a_budget_for_one_design_verifies_one(campaign_of, cost):
    planner = Planner(campaign_of(**BEAM | {"budget": {"cost": cost}, "constraints": {}}))
    answered(planner)
    assert len(planner.front) == 1 and planner.spent <= cost


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.full
def test_no_unverified_design_is_on_the_front_and_the_budget_holds(campaign_of, seed):
    """With failures, and results in any order."""
    rng, budget = random.Random(seed), [31.5, 45, 52][seed % 3]
    oracle = BEAM["oracles"]["fe"] | {"retries": seed % 2, "max_failures": 99}
    oracles = {"fe": oracle, "rough": oracle | {"stands_in_for": "fe", "cost": 0.3}}
    sections = {"cases": {"loads": LOADS | {"push": [0.2, 1]}}, "budget": {"cost": budget}}
    sections["oracles"] = oracles if seed > 2 else {"fe": oracle}
    strategy = "paper" if seed == 5 else "auto"
    planner, out, real = (
        Planner(campaign_of(**BEAM | sections, strategy=strategy)),
        [],
        defaultdict(dict),
    )
    paid = 0
    while out := out + planner.ask():
        assert paid + sum(oracles[job.oracle].get("cost", 1) for job in out) <= budget + 1e-9
        for _ in range(rng.randint(1, len(out))):
            job = out.pop(rng.randrange(len(out)))
            paid += oracles[job.oracle].get("cost", 1)
            if rng.random() < 0.05:
                planner.fail(job)
                continue
            planner.tell(job, beam(job.x | {"error": 0.3 * (job.oracle == "rough")}))
            if job.oracle == "fe":
                assert job.case not in real[job.design]
                real[job.design][job.case] = beam(job.x)
            for entry in planner.front:
                measured = real[entry["design"]].values()
                assert len(measured) == 8
                assert entry["values"]["sag"] == max(values["sag"] for values in measured)
                assert entry["values"]["stress"] == max(v["stress"] for v in measured) <= 3.5
    assert planner.finished and planner.spent == pytest.approx(paid) and paid > budget - 10


@pytest.mark.full
def test_a_design_that_one_case_ends_drops_the_others(campaign_of):
    oracles = {"fe": BEAM["oracles"]["fe"] | {"workers": 1}}
    planner, runs, spoiled = Planner(campaign_of(**BEAM | {"oracles": oracles})), Counter(), None
    while jobs := planner.ask():
        (job,) = jobs
        runs[job.design] += 1
        if spoiled is None and runs[job.design] == 7:
            spoiled = job.design
            planner.tell(job, beam(job.x) | {"stress": 3.6})
        else:
            planner.tell(job, beam(job.x))
        if spoiled and job.design > spoiled + 3:
            break
    assert runs[spoiled] == 7 and spoiled not in [entry["design"] for entry in planner.front]


def test_goals_are_judged_case_by_case_by_the_worst_a_mean_or_the_least_margin(campaign_of, write):
    cases = {"cruise": {"mach": 0.8, "share": 3}, "climb": {"mach": 0.5, "share": 1}}
    write(
        "d.csv",
        "a,b,case,drag,lift\n0.5,0.5,cruise,2,1.05\n0.5,0.5,CLIMB,6,0.8\n0.1,0.1,climb,0,1\n",
    )
    campaign = campaign_of(
        cases={"flight": cases},
        formulas={"glide": "mach * lift / drag"},
        objectives={
            "drag": {"goal": "minimize", "over": "mean", "weights": "share"},
            "glide": "max",
        },
        constraints={"lift": {"min": 0.7, "max": 1.1}},
        oracles={"cfd": {"manual": True, "cases": "flight", "outputs": ["drag", "lift"]}},
        initial={"data": "d.csv"},
    )
    (entry,) = Planner(campaign).front
    assert entry["values"] == pytest.approx({"drag": 3, "glide": 0.4 / 6, "lift": 1.05})
    assert entry["worst_case"] == {"glide": "climb", "lift": "cruise"}


def test_a_stand_in_does_the_searching_and_never_verifies(campaign_of, tmp_path, command, write):
    run = stored_run(campaign_of(**ROUGH), tmp_path / "run", lambda job: beam(job.x))
    result = orchestrator.load_result(run)
    runs = result.evaluations().groupby("oracle").design.apply(set)
    assert len(runs["coarse"]) > len(runs["fine"]) and len(result.front) >= 4
    for entry in result.front:
        assert entry["design"] in runs["fine"]
        assert entry["values"]["sag"] == beam(entry["x"] | FINE["constants"])["sag"]
    # By the stand-in's own stress, the best designs are infeasible.
    assert max(entry["values"]["stress"] for entry in result.front) > 3.5 / 1.2

    write("d.csv", command("export", run)[1])
    for oracles in (ROUGH["oracles"], {"fine": FINE}):
        campaign = campaign_of(**ROUGH | {"oracles": oracles}, initial={"data": "d.csv"})
        assert [e["values"] for e in Planner(campaign).front] == [e["values"] for e in result.front]
    assert "which does not give sag" in read_earlier(campaign).notes[1]


@pytest.mark.parametrize(
    ("sections", "table", "note"),
    [
        (ROUGH, "a,b,oracle,sag,stress\n1,1,Coarse,1,1\n1,1,medium,1,1\n", "does not give"),
        (ROUGH, "a,b,error,sag,stress\n1,1,0.2,1,1\n1,1,0.5,1,1\n", "its error is 0.5"),
        (
            BEAM | {"cases": {"loads": {"up": {"push": 1}}}},
            "a,b,case,push,sag,stress\n0,0,up,1,1,\n1,1,up,9,1,1\n",
            "its push is 9, where the campaign has 1",
        ),
    ],
)
def test_earlier_rows_of_another_model_or_load_verify_nothing(
    campaign_of, write, sections, table, note
):
    write("d.csv", table)
    campaign = campaign_of(**sections, initial={"data": "d.csv"})
    assert not Planner(campaign).front and note in read_earlier(campaign).notes[1]


def test_a_table_loses_no_case_to_a_hash_or_a_blank_heading(campaign_of, write):
    write("loads.csv", ",mode,push\nbase,lp,1\n#2 out,hp,9\n")
    cases = campaign_of(**BEAM | {"cases": {"loads": "loads.csv"}}).cases["loads"]
    assert cases == {"base": {"mode": "lp", "push": 1}, "#2 out": {"mode": "hp", "push": 9}}


@pytest.mark.full
def test_a_stored_run_shows_its_cases_and_imports_again(campaign_of, tmp_path, command, write):
    sections = BEAM | {"budget": {"cost": 50}}
    run = stored_run(campaign_of(**sections), tmp_path / "run", lambda job: beam(job.x))
    exported, status = command("export", run)[1], json.loads(command("status", run, "--json")[1])
    rows = [row for row in csv.DictReader(exported.splitlines()) if row["status"] == "done"]
    assert len({(row["design"], row["case"]) for row in rows}) == len(rows) == status["spent"]
    assert status["oracles"]["fe"]["skipped"] == 12 * status["designs"] - len(rows)
    assert "worst_case_sag" in command("front", run)[1] and "12 cases" in command("status", run)[1]
    result = orchestrator.load_result(run)
    for entry in result.predicted_front:
        assert entry["values"]["sag"] == pytest.approx(worst(entry["x"])["sag"], rel=0.25)
    write("d.csv", exported)
    assert Planner(campaign_of(**sections, initial={"data": "d.csv"})).front == result.front


def test_a_person_is_asked_for_one_case_at_a_time(campaign_of, tmp_path, command):
    run = stored_run(campaign_of(**BEAM), tmp_path / "run", lambda job: None, jobs=2)
    first, second = json.loads(command("pending", run, "--json")[1])
    assert (
        first["case"] == f"push={first['x']['push']},twist={first['x']['twist']}" != second["case"]
    )
    assert first["case"] in command("pending", run)[1]
    assert command("tell", run, first["job"], "sag=1", "stress=2")[0] == 0


def test_a_command_gets_its_case_and_its_own_constants(write, command):
    oracle = {
        "command": [
            "sh",
            "-c",
            'echo {{ case }} "$ORCHESTRATOR_CASE"; echo {{ load }} {{ cells }}',
        ],
        "outputs": {"f1": {"column": 1}, "f2": {"column": 2}},
        "cases": "loads",
    }
    oracles = {"fine": oracle, "coarse": oracle | {"stands_in_for": "fine", "constants": {"n": 2}}}
    sections = {"cases": {"loads": {"up": {"load": 7}}}, "formulas": {"cells": "n^2"}}
    text = small(oracles=oracles, constants={"n": 10}, **sections)
    shown = command("check", write("c.yaml", text), "--probe")[1]
    assert "fine in the case up: f1 = 7, f2 = 100" in shown and "up: f1 = 7, f2 = 4\n" in shown


TABLES = {
    "plain": "case,push,twist,foil\nup,1.5,-2,0012\ndown,2,3,2412\n",
    "spreadsheet": "Loads\n\nCase;push;twist;foil;\nup;1,5;\u22122;0012;\n;;;;\ndown;2;3;2412;\n",
    "tabs": "name\tpush\ttwist\tfoil\r\nup\t1.5\t-2\t0012\r\n# spare\r\ndown\t2\t3\t2412".encode(
        "utf-16"
    ),
}


@pytest.mark.parametrize("style", [*TABLES, "workbook"])
def test_a_table_of_cases_is_read_as_people_save_it(campaign_of, write, tmp_path, style):
    if style == "workbook":
        book = openpyxl.Workbook()
        for row in (
            ["case", "push", "twist", "foil"],
            ["up", 1.5, -2, "0012"],
            ["down", 2, 3, 2412],
        ):
            book.active.append(row)
        book.save(tmp_path / "loads")
    else:
        write("loads", TABLES[style])
    cases = campaign_of(**BEAM | {"cases": {"loads": "loads"}}).cases["loads"]
    assert json.dumps(cases) == json.dumps(
        {
            "up": {"push": 1.5, "twist": -2, "foil": "0012"},
            "down": {"push": 2.0, "twist": 3, "foil": "2412"},
        }
    )


@pytest.mark.parametrize(
    ("sections", "table", "message"),
    [
        ({}, "push,twist\n1,2\n3,\n", r"loads.csv:3: twist: blank"),
        ({}, "push,twist\n1,2\n3,4o\n5,6\n", r"loads.csv:3: twist: '4o'"),
        ({}, "push;twist\n1.234;2\n", "fraction or thousands"),
        ({}, "case,push\nup,1\nup,2\n", "up is listed twice"),
        ({"cases": {"loads": {"up": {"p": 1}, "down": {}}}}, "", "cases.loads.down: has no p"),
        ({"cases": {"lods": LOADS}}, "", "oracles.fe.cases: .*did you mean 'lods'"),
        ({"cases": {"loads": {"a": [1, 2]}}}, "", "already a name under variables"),
        ({"budget": {"cost": 11}}, "", "costs 12, so no design could be verified"),
        (
            {"objectives": {"sag": {"goal": "min", "over": "mean", "weights": "twist"}}},
            "",
            "from 0 up",
        ),
        ({"objectives": {"mass": {"goal": "min", "over": "mean"}}}, "", "has no cases"),
        ({"oracles": {"fe": FINE | {"stands_in_for": "fe"}}}, "", "itself a stand-in"),
    ],
)
def test_a_fault_in_the_cases_is_named(campaign_of, write, sections, table, message):
    write("loads.csv", table)
    with pytest.raises(InputError, match=message):
        campaign_of(**BEAM | ({"cases": {"loads": "loads.csv"}} if table else sections))


def test_a_case_that_always_fails_stops_the_campaign_and_is_named(campaign_of):
    oracles = {"fe": BEAM["oracles"]["fe"] | {"max_failures": 2}}
    planner = Planner(campaign_of(**BEAM | {"oracles": oracles}))
    while jobs := planner.ask():
        for job in jobs:
            planner.tell(job, beam(job.x)) if job.case != "push=1,twist=0" else planner.fail(job)
    assert "fe in the case push=1,twist=0 failed 2 jobs" in planner.message and not planner.front


@pytest.mark.full
def test_noisy_cases_are_smoothed(campaign_of):
    rng, constraints = np.random.default_rng(0), {"stress": {"max": 3.5, "noise": 0.05}}
    planner = Planner(campaign_of(**BEAM | {"constraints": constraints, "budget": {"cost": 50}}))
    while jobs := planner.ask():
        for job in jobs:
            planner.tell(job, beam(job.x) | {"stress": rng.normal(beam(job.x)["stress"], 0.05)})
    assert planner.front
    for entry in planner.front:
        assert entry["smoothed"]["stress"] == pytest.approx(worst(entry["x"])["stress"], abs=0.15)


@pytest.mark.parametrize("follows", [True, False])
def test_a_stand_in_that_does_not_follow_is_left_out(campaign_of, follows):
    def simulate(x):
        waves = np.sin([9 * x["a"] - 14 * x["b"], 11 * x["a"] + 8 * x["b"]])
        return beam(x) if follows or not x["error"] else {"sag": waves[0], "stress": waves[1]}

    snapshot, model = modelled(campaign_of(**ROUGH), simulate, 14)
    picks = Decider(model.layout).decide(snapshot).picks
    assert model.layout.names(picks[0].tasks) == ["coarse" if follows else "fine"]
    assert ("does not follow" in picks[0].skipped.get("coarse", "")) != follows


@pytest.mark.parametrize("last", ["Total,3500,1", "Sum:,3500,", ",3500,1", "Average,1750,0.5"])
def test_a_row_that_sums_the_cases_up_is_named_and_left_out(campaign_of, write, last):
    write("loads.csv", f"case,push,twist\ncruise,1000,0.7\ngust,2500,0.3\n{last}\n")
    with pytest.warns(UserWarning, match="loads.csv:4: left out"):
        campaign = campaign_of(**BEAM | {"cases": {"loads": "loads.csv"}})
    assert list(campaign.cases["loads"]) == ["cruise", "gust"]


def test_an_output_with_one_case_is_modelled_as_if_it_had_none(campaign_of):
    sim, points = {"manual": True, "outputs": ["f1", "f2"]}, np.random.default_rng(1).random((9, 2))
    plain = campaign_of(oracles={"sim": sim})
    single = campaign_of(oracles={"sim": sim | {"cases": "loads"}}, cases={"loads": {"k": [1]}})
    found = [modelled(c, trade_off, 8)[1].posterior.predict(points) for c in (plain, single)]
    np.testing.assert_allclose(*found)


def test_a_total_may_come_first(campaign_of, write):
    write("loads.csv", "case,push,twist\nTotal,3500,1\ncruise,1000,0.7\ngust,2500,0.3\n")
    with pytest.warns(UserWarning, match="loads.csv:2: left out"):
        campaign = campaign_of(**BEAM | {"cases": {"loads": "loads.csv"}})
    assert list(campaign.cases["loads"]) == ["cruise", "gust"]


def test_a_combination_of_loads_stays_a_case(campaign_of, write):
    write("loads.csv", "case,push,twist\ndead,1,2\nlive,2,3\nboth,3,5\n")
    assert len(campaign_of(**BEAM | {"cases": {"loads": "loads.csv"}}).cases["loads"]) == 3


@pytest.mark.full
def test_a_prediction_is_of_the_case_that_is_asked_for(campaign_of, tmp_path):
    campaign = campaign_of(**BEAM | {"budget": {"cost": 60}}, constants={"k": 2})
    result = orchestrator.load_result(stored_run(campaign, tmp_path / "run", lambda j: beam(j.x)))
    x, light = result.front[0]["x"], {"push": 0.2, "twist": 0}
    by_name = result.predict(x, case="push=0.2,twist=0").iloc[0]
    assert by_name.predicted_stress == pytest.approx(beam(x | light)["stress"], rel=0.05)
    rows = result.predict([x, x | light, x | {"case": by_name.case}]).predicted_stress
    assert rows[0] == pytest.approx(worst(x)["stress"], rel=0.05)
    assert rows[1] == rows[2] == pytest.approx(by_name.predicted_stress)
    for more, cause in [
        ({"case": "nonsense"}, "not a case"),
        ({"push": 0.2}, "4 of the loads"),
        (light | {"twist": 7}, "none of the loads"),
        ({"case": by_name.case, "push": 1}, "does not have push = 1"),
        ({"k": 3}, "is a constant"),
    ]:
        with pytest.raises(InputError, match=cause):
            result.predict(x | more)
