"""Fronts at a yield, against yields that are known in closed form."""

import json

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks.generated import Generated
from orchestrator import InputError, Planner, load_campaign, load_result
from tests.support import drive, small

SECTIONS = {
    "variables": {"a": [0, 1], "b": {"values": [0.2, 0.4, 0.6]}},
    "constants": {"load": 1.0},
    "objectives": {"f": "minimize"},
    "constraints": {"c": {"max": 0}},
    "oracles": {"weigh": {"outputs": ["f"]}, "test": {"outputs": ["c"]}},
    "budget": {"cost": 50},
}
SCATTER = {"scatter": {"a": 0.03, "b": 0.02, "load": "4%"}, "yield": 0.99}


def straight(x):
    return {"f": x["a"] + 0.5 * x["b"], "c": x["load"] - x["a"] - x["b"]}


def true_yield(x, stds=(0.03, 0.02, 0.04)):
    return ndtr((x["a"] + x["b"] - 1) / np.linalg.norm(stds))


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    """A finished run that then gets its scatter, and the jobs of that."""
    run = tmp_path_factory.mktemp("run")
    with Planner(load_campaign(SECTIONS | {"budget": {"cost": 20}}), out=run) as planner:
        drive(planner, straight)
        (nominal,) = planner.front
    with pytest.warns(UserWarning), Planner(load_campaign(SECTIONS | SCATTER), out=run) as planner:
        return run, nominal, drive(planner, straight)


def test_scatter_that_is_added_moves_the_front_off_its_limit(resumed):
    run, nominal, jobs = resumed
    result = load_result(run)
    (best,), table = result.front, result.evaluations()
    assert true_yield(nominal["x"]) < 0.7 and "set_aside" not in set(table.status)
    assert best["yield_low"] <= true_yield(best["x"]) < 0.998 and best["yield"] >= 0.99
    assert 1 - best["yield"] == pytest.approx(1 - true_yield(best["x"]), rel=0.5)
    checks = table[table.scattered_from.notna()]
    assert best["design"] in set(checks.scattered_from)
    assert (checks.oracle == "weigh").sum() <= 4  # the probes
    checks = checks[checks.oracle == "test"]
    assert np.allclose(checks.c, checks.load - checks.a - checks.b)
    assert any(job.x["load"] > 1 and job.x["b"] not in (0.2, 0.4, 0.6) for job in jobs)
    assert best["values"] == straight(best["x"] | {"load": 1})


def test_the_commands_and_the_report_agree(resumed, command):
    run = resumed[0]
    (best,) = json.loads(command("front", run, "--json")[1])
    found = json.loads(command("yield", run, best["design"], "--json")[1])
    assert (found["yield"], found["limited_by"], found["tighten"]) == (best["yield"], "c", "load")
    assert found["spread"]["f"] == pytest.approx(np.hypot(0.03, 0.01), rel=0.15)
    assert json.loads(command("status", run, "--json")[1])["front_size"] == 1
    assert "reach the yield" not in command("status", run)[1]
    assert "yield_low" in command("front", run, "--csv")[1]
    assert "The front holds at a yield of 99.0%" in load_result(run).write_report().read_text()
    assert all(true_yield(e["x"]) > 0.98 for e in load_result(run).predicted_front)


def test_any_design_has_a_yield_under_any_scatter(resumed):
    run, nominal, _ = resumed
    result = load_result(run)
    assert result.yield_of(nominal)["yield"] == pytest.approx(true_yield(nominal["x"]), abs=0.05)
    (best,) = result.front
    width = 2 * (best["x"]["a"] + best["x"]["b"] - 1)
    uniform = result.yield_of(best, {"a": {"within": width}, "b": None, "load": None})
    assert uniform["yield"] == pytest.approx(0.75, abs=0.03)


def test_runs_that_are_asked_for_reach_the_planner_and_failures_count(tmp_path, command):
    with Planner(load_campaign(SECTIONS | {"budget": {"cost": 16}}), out=tmp_path) as planner:
        drive(planner, straight)
    design = int(load_result(tmp_path).evaluations().sort_values("c").design.iloc[0])
    assert "no run has varied load" in command("yield", tmp_path, design, "load=1%")[2]
    assert (
        "2 scattered parts are stored"
        in command("yield", tmp_path, design, "a=0.001", "--runs", 2)[1]
    )
    before = load_result(tmp_path).yield_of(design, {"a": 0.001})
    with Planner(load_campaign(SECTIONS | {"budget": {"cost": 20}}), out=tmp_path) as planner:
        drive(planner, lambda x: None)
    after = load_result(tmp_path).yield_of(design, {"a": 0.001})
    assert before["yield"] > 0.99 > 0.95 > after["yield"] and after["failed_runs"] == 2


def test_where_no_design_reaches_the_yield_the_best_is_shown(tmp_path, command):
    sections = SECTIONS | {"scatter": {"a": 0.5}, "yield": 0.99, "budget": {"cost": 24}}
    with Planner(load_campaign(sections), out=tmp_path) as planner:
        drive(planner, straight)
        assert planner.front == []
    assert "No design is known to reach the yield. The best" in command("front", tmp_path)[1]
    assert "none is known to reach the yield" in command("status", tmp_path)[1]
    assert "came nearest" in load_result(tmp_path).write_report().read_text()


@pytest.mark.full
@pytest.mark.parametrize("strategy", ["auto", "coupled"])
def test_a_known_constraint_and_a_formula_in_cases(strategy):
    sections = {
        "variables": {"a": [0, 1], "b": [0, 1]},
        "constants": {},
        "cases": {"loads": {"load": [0.2, 0.5]}},
        "formulas": {"f": "a + b", "margin": "c - load", "gap": "2 * b"},
        "constraints": {"margin": {"min": 0}, "gap": {"min": 0.6}},
        "oracles": {"test": {"outputs": ["c"], "cases": "loads", "workers": 2}},
        "scatter": {"a": 0.02, "b": 0.02},
        "yield": 0.99,
        "strategy": strategy,
    }
    planner = Planner(load_campaign(SECTIONS | sections | {"initial": {"designs": 6}}))
    jobs = drive(planner, lambda x: {"c": x["a"]})
    (best,) = planner.front
    assert ndtr((best["x"]["a"] - 0.5) / 0.02) * ndtr((best["x"]["b"] - 0.3) / 0.02) > 0.98
    assert best["values"]["f"] < 0.96 and all(job.x["gap"] >= 0.6 for job in jobs)


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"scatter": {"kind": 1}}, "a choice"),
        ({"scatter": {"a": -1}}, "above 0"),
        ({"scatter": {"a": "0%"}}, "above 0"),
        ({"scatter": {"zero": "3%"}}, "its value is 0"),
        ({"scatter": {"aa": 1}}, "not a variable"),
        ({"scatter": {"a": {"within": "wide"}}}, "not a number"),
        ({"yield": 0.99}, "nothing scatters"),
        ({"scatter": {"a": 1}, "yield": 99}, "such as 0.99"),
    ],
)
def test_a_fault_has_its_line(write, sections, said):
    variables = {"a": [0, 1], "kind": {"choices": ["x", "y"]}}
    text = small(variables=variables, constants={"zero": 0}, constraints={"c": {"max": 0}})
    with pytest.raises(InputError, match=rf"campaign.yaml:\d+.*{said}"):
        load_campaign(write("campaign.yaml", text | sections))


def test_without_a_yield_a_constant_is_still_probed():
    planner = Planner(load_campaign(SECTIONS | {"scatter": {"load": 0.1}, "budget": {"cost": 30}}))
    drive(planner, straight)
    result = planner.result()
    table = result.evaluations().query("scattered_from != scattered_from and c < -0.05")
    safer = table.sort_values("c").iloc[-1]
    assert result.yield_of(safer.design)["yield"] == pytest.approx(ndtr(-safer.c / 0.1), abs=0.05)


@pytest.mark.full
@pytest.mark.parametrize("fails", [lambda x: x["load"] > 1.03, lambda x: x["b"] > 0.6])
def test_a_failed_probe_counts_at_every_design(fails):
    planner = Planner(load_campaign(SECTIONS | SCATTER))
    drive(planner, lambda x: None if fails(x) else straight(x))
    parts = ({"load": 1.08, "b": entry["x"]["b"] + 0.04} for entry in planner.front)
    assert not any(map(fails, parts))
    assert "failed" in set(planner.result().evaluations().status)


@pytest.mark.full
@pytest.mark.parametrize("seed", [0, 8, 19])  # with formulas, a stand-in and cases
def test_the_fronts_of_generated_campaigns_hold(seed):
    problem = Generated(seed, also="scatter")
    front = problem.run().front
    assert front and problem._is_feasible(problem.points_of([e["x"] for e in front])).mean() > 0.7


@pytest.mark.full
def test_a_limit_on_a_curve_holds_at_the_yield():
    times = np.linspace(0, 1, 30)
    oracles = {"weigh": {"outputs": ["f"]}, "test": {"outputs": ["strain"]}}
    sections = {"oracles": oracles, "curves": {"strain": {}}, "formulas": {"c": "max(strain)"}}
    planner = Planner(load_campaign(SECTIONS | SCATTER | sections))
    drive(planner, lambda x: straight(x) | {"strain": (times, straight(x)["c"] - times**2)})
    assert 0.98 < true_yield(planner.front[0]["x"]) < 0.9999


def test_scatter_wider_than_the_range_is_refused(write, command):
    oracles = {"rig": {"manual": True, "outputs": ["f", "c"]}}
    file = write("c.yaml", SECTIONS | {"scatter": {"a": 3}, "oracles": oracles})
    assert "a scatters by more than its whole range" in command("check", file)[2]


def test_a_faulty_scatter_is_the_only_complaint():
    with pytest.raises(InputError, match="must be above 0") as error:
        load_campaign(SECTIONS | {"scatter": {"a": -1}, "yield": 0.99})
    assert "nothing scatters" not in str(error.value)
