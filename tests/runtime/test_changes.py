"""A campaign that changes, on a real store and real commands. Only the last test needs Ray."""

import json
import random
import re
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from orchestrator import InputError, load_campaign, load_result
from orchestrator.campaign.goals import non_dominated
from orchestrator.store.reading import read_history, read_run
from orchestrator.store.writing import Store
from tests.runtime.bench import SOLVER, START, STRESS
from tests.support import ROOT, cli, succeeds


def truth(x, push):
    stiff = {"steel": 0.1, "alu": 0.3}[x["material"]]
    sag = push * (1.2 - x["a"]) + stiff * x.get("k", 1)
    return {"first": x["a"] + 7, "sag": sag, "stress": push * (2 - x["b"])}


def is_true(front, push=1):
    return front and all(
        entry["values"]["sag"] == pytest.approx(truth(entry["x"], push)["sag"]) for entry in front
    )


def test_a_mended_regex_reads_the_kept_files_again_and_the_old_values_stay_in_the_export(bench):
    bench.resume({"oracles.fe.outputs.sag.regex": r"first (\S+)"})
    count = len(bench.calls)
    said = bench.resume({"oracles.fe.outputs.sag.regex": r"sag (\S+)"})
    assert f"kept: {count} results, of which {count} were read again" in said
    assert is_true(bench.front) and len(bench.calls) == count
    jobs = load_result(bench.run).evaluations().query("status == 'done'")
    assert jobs.earlier_sag.tolist() == pytest.approx((jobs.a + 7).tolist())


def test_without_files_the_old_readers_values_leave_the_front(bench):
    bench.resume({"oracles.fe.outputs.sag.regex": r"first (\S+)", "oracles.fe.keep": "none"})
    said = bench.resume({"oracles.fe.outputs.sag.regex": r"sag (\S+)"})
    assert "set aside, and not deleted" in said and "the budget has 0 left" in said
    assert not bench.front
    bench.resume({"budget.cost": 16})
    assert is_true(bench.front)


def test_jobs_that_a_wrong_regex_failed_are_read_again(bench):
    bench.resume({"oracles.fe.outputs.sag.regex": r"sog (\S+)"}, jobs=3)
    assert "kept: 3 results" in bench.resume({"oracles.fe.outputs.sag.regex": r"sag (\S+)"}, jobs=0)


def test_a_new_output_comes_from_the_files_and_a_new_case_goes_to_the_best_designs_first(bench):
    bench.resume({"budget.cost": 14})
    bench.resume(STRESS)
    count, best = len(bench.calls), [entry["design"] for entry in bench.front]
    assert count <= 14 and len(best) > 1
    assert all(e["values"]["stress"] == pytest.approx(2 - e["x"]["b"]) for e in bench.front)
    said = bench.resume({"cases.loads.gust": {"push": 0.7}, "budget.cost": 40}, jobs=0)
    assert f"to run first: {len(best)} jobs" in said and not bench.front
    bench.resume(jobs=len(best))
    assert {(job.design, job.case) for job in bench.calls[count:]} == {(n, "gust") for n in best}
    assert [entry["design"] for entry in bench.front] == best


def test_narrowed_bounds_and_a_dropped_choice_hide_designs_until_they_are_put_back(bench):
    bench.resume({"budget.cost": 16})
    whole = bench.front
    steel = {"choices": {"steel": {"stiff": 0.1}}}
    said = bench.resume({"variables.a": [0.3, 0.6], "variables.material": steel})
    history = read_history(bench.run)
    assert (
        "outside the bounds" in said and np.isfinite(history.values[history.verdict.outside]).any()
    )
    assert load_result(bench.run).write_report() and len(load_result(bench.run).evaluations())
    assert all(0.3 <= e["x"]["a"] <= 0.6 and e["x"]["material"] == "steel" for e in bench.front)
    bench.resume({f"variables.{name}": START["variables"][name] for name in ("a", "material")})
    assert bench.front == whole
    count = len(bench.calls)
    bench.resume({"variables.a": [0.45, 0.46], "budget.cost": 22})
    assert bench.front and all(0.45 <= job.x["a"] <= 0.46 for job in bench.calls[count:])


def test_a_constant_becomes_a_variable_or_a_case_and_rows_of_a_table_may_move(bench):
    bench.resume({"cases": None, "oracles.fe.cases": None, "constants.push": 1, "budget.cost": 5})
    front = bench.front
    bench.resume({"constants.k": None, "variables.k": [0.5, 2]})
    assert [entry["x"] for entry in bench.front] == [entry["x"] | {"k": 1} for entry in front]
    (bench.folder / "loads.csv").write_text("push\n1\n")
    bench.resume({"constants.push": None, "cases.loads": "loads.csv", "oracles.fe.cases": "loads"})
    assert len(bench.front) == len(front)
    (bench.folder / "loads.csv").write_text("push\n0.5\n1\n")
    assert "kept: 5 results" in bench.resume()
    assert {job.case for job in read_history(bench.run).jobs} == {"2"}


def test_only_what_reaches_the_solver_voids_its_results(bench):
    (bench.folder / "solve.awk").write_text(SOLVER.replace("{{ k }}", "{{ factor }}"))
    bench.resume({"formulas.factor": "k"})
    count = len(bench.calls)
    said = bench.resume({"constants.price": 3, "formulas.mass": "price * a"})
    assert f"kept: {count} results" in said and "--same" not in said
    assert "as factor changed" in bench.resume({"formulas.factor": "2 * k"}) and not bench.front
    bench.resume({"formulas.factor": "k * 1"})
    assert is_true(bench.front) and len(bench.calls) == count


def test_a_redo_that_is_under_way_is_not_done_twice(bench):
    bench.resume({"budget.cost": 4})
    bench.resume({"budget.cost": 12}, jobs=2, redo=["fe"])
    assert "has been done already" in bench.resume({}, 1, ["fe"])
    statuses = [job.status for job in read_history(bench.run).jobs]
    assert statuses[:4] == ["set_aside"] * 4 and statuses.count("done") == 3
    assert all(job.outputs for job in read_run(bench.run).jobs[:4])


def test_undoing_an_edit_leaves_only_the_jobs_that_ran_under_it_teaching(bench):
    bench.resume({"budget.cost": 4})
    (bench.folder / "solve.awk").write_text(SOLVER + "# a remark\n")
    bench.resume({"budget.cost": 6})
    (bench.folder / "solve.awk").write_text(SOLVER)
    assert "kept: 4 results\nonly teaching the model: jobs 5-6 of fe" in bench.resume()


def test_an_input_that_comes_late_is_watched_from_then_on(bench):
    (bench.folder / "solve.awk").write_text(SOLVER.replace("{{ k }}", "1"))
    bench.resume({"constants.k": None, "budget.cost": 4})
    (bench.folder / "solve.awk").write_text(SOLVER)
    same = re.findall(r"--same (\S+)", bench.resume({"constants.k": 1}))
    assert "kept: 4 results" in bench.resume(same=same)
    assert "kept: 0 results" in bench.resume({"constants.k": 50}, same=same)


def test_a_changed_case_leaves_the_other_cases_results_counting(bench):
    bench.resume({"budget.cost": 4})
    said = bench.resume({"cases.loads.heavy.push": 1.9})
    assert "kept: 2 results" in said and "as push changed" in said


def test_an_oracle_that_comes_back_otherwise_is_an_edited_one(bench):
    heat = {"command": "echo 1", "outputs": {"heat": {"regex": r"(\d+)"}}}
    with_it = {"oracles.heat": heat, "constraints.heat": {"max": 5}}
    bench.resume(with_it | {"budget.cost": 6})
    bench.resume(dict.fromkeys(with_it))
    assert "heat was edited" in bench.resume(with_it | {"oracles.heat.command": "echo 99"})
    assert not bench.front


def test_a_mesh_that_came_out_otherwise_the_second_time_voids_nothing(bench):
    mesh = {"command": ["sh", "-c", "touch part; echo $$"], "passes": "part", "keep": "none"}
    changes = {"oracles.mesh": mesh | {"outputs": {"nodes": {"regex": r"(\d+)"}}}, "budget.cost": 3}
    bench.resume(changes | {"oracles.fe.needs": "mesh", "oracles.fe.env": {"N": "{{ nodes }}"}})
    shutil.rmtree(bench.run / "passed")
    bench.resume({"cases.loads.gust": {"push": 0.7}, "budget.cost": 5})
    assert [job.oracle for job in bench.calls] == ["mesh", "fe", "fe", "mesh", "fe"]
    assert "set aside" not in bench.resume({"formulas.mass": "a"}) and bench.front


def test_earlier_data_follows_corrections_and_does_not_undo_a_redo(bench):
    table, rows = bench.folder / "old.csv", "a,b,material,case,sag\n0,0,alu,light,1\n0,0,alu,heavy,"
    table.write_text(rows + "2")
    bench.resume({"initial.data": "old.csv"}, jobs=0)
    table.write_text(rows + "3")
    bench.resume(jobs=0)
    assert [entry["values"]["sag"] for entry in bench.front] == [3]
    table.write_text(rows.rpartition("\n")[0])
    assert "old.csv no longer has them" in bench.resume(jobs=0) and not bench.front
    table.write_text(rows + "3\n")
    bench.resume(jobs=0)
    assert [entry["values"]["sag"] for entry in bench.front] == [3]
    table.write_text(rows.replace("a,b", "a,c") + "4")
    with pytest.raises(InputError, match="no column for b"):
        bench.resume(jobs=0)
    table.write_text(rows + "3\n")
    bench.resume({"constants.k": 50}, jobs=0, redo=["fe"])
    assert not bench.front
    bench.resume({"constants.k": None, "variables.k": [1, 60]}, jobs=0)  # the table has no k


def test_a_mended_fail_on_gives_its_failures_another_chance(bench):
    bench.resume({"oracles.fe.fail_on": "first"}, jobs=2)
    bench.resume({"oracles.fe.fail_on": "ERROR"}, jobs=2)
    assert not any(job.status.is_failure for job in read_history(bench.run).jobs)
    assert "as fail_on now matches" in bench.resume({"oracles.fe.fail_on": "stress"}, jobs=0)


def test_redoing_a_mesh_sets_aside_what_was_built_on_it(bench):
    mesh = {"command": "touch part", "passes": "part"}
    bench.resume({"oracles.mesh": mesh, "oracles.fe.needs": "mesh", "budget.cost": 6})
    assert "of fe, as a job that it needed is set aside" in bench.resume(redo=["mesh"])
    assert read_history(bench.run).results == 0


@pytest.mark.parametrize(
    ("changes", "way_out"),
    [
        ({"variables.c": [0, 1]}, "under constants"),
        ({"variables.b": None, "constants.b": 0.5}, "keep it with one value"),
        ({"oracles.fe": None, "oracles.solver": START["oracles"]["fe"]}, "keep the old one"),
    ],
)
def test_a_change_that_cannot_keep_its_meaning_is_refused(bench, command, changes, way_out):
    bench.resume({"budget.cost": 4})
    before, file = (bench.run / "campaign.db").read_bytes(), bench.change(changes)
    for arguments in (["check", file, "--against"], ["run", file, "--out"]):
        code, _, said = command(*arguments, bench.run)
        assert code == 2 and way_out in said
    assert (bench.run / "campaign.db").read_bytes() == before


def test_check_says_what_run_will_do_and_touches_nothing_even_in_format_1(bench, command, tmp_path):
    bench.resume({"budget.cost": 6})
    before = (bench.run / "campaign.db").read_bytes()
    said = command("check", bench.change(STRESS | {"budget.cost": 7}), "--against", bench.run)[1]
    assert "budget.cost was 6 and is now 7" in said
    assert (bench.run / "campaign.db").read_bytes() == before and bench.resume(jobs=0) in said

    (old := tmp_path / "old").mkdir()
    with closing(sqlite3.connect(old / "campaign.db")) as connection:
        connection.executescript((ROOT / "tests/store/format_1.sql").read_text())
    history = read_history(old)
    x = history.designs[0].x
    assert command("try", old, *(f"{name}={value}" for name, value in x.items()))[0] == 0
    assert read_history(old).tries == [x]


def test_a_change_is_stored_whole_or_not_at_all(bench, monkeypatch):
    bench.resume({"budget.cost": 6})
    before = read_history(bench.run)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Store, "commit", lambda store: 1 / 0)
        bench.resume({"constants.k": None, "variables.k": [0, 2]} | STRESS)
    assert read_history(bench.run) == before


def test_own_designs_run_first_and_in_full_whatever_they_break(bench, command):
    baseline = {"a": 1.5, "b": 0, "material": "alu"}
    own = {
        "initial.baseline": baseline,
        "initial.try": [{"a": 0.25}],
        "constraints.mass": {"max": 2},
    }
    own |= {"objectives.mass": None, "objectives.a": "minimize"}
    bench.resume(STRESS | own, jobs=5)
    assert [job.x["a"] for job in bench.calls[:4]] == [1.5, 1.5, 0.25, 0.25]
    assert "The baseline, which is infeasible:" in command("front", bench.run)[1]
    assert command("try", bench.run, "a=0.75", "b=0.5", "material=steel")[0] == 0
    bench.resume({"budget.cost": 30}, jobs=2)
    assert [job.x["a"] for job in bench.calls[5:]] == [0.75, 0.75]
    assert 1 not in [entry["design"] for entry in bench.front]
    for values, complaint in [
        (["a=2"], "a: must be from 0 to 1"),
        (["a=1", "b=1"], "breaks constraints.mass"),
        (["a=0.5", "material=steal"], "did you mean 'steel'"),
        (["a=0.5", "c=1"], "not a variable"),
        (["a=nan"], "a: "),
        (["a"], "NAME=VALUE"),
    ]:
        code, _, said = command("try", bench.run, *values)
        assert code == 2 and complaint in said
    with pytest.raises(InputError, match=r"c.yaml:\d+: initial.baseline: it has no value for b"):
        load_campaign(bench.change({"initial.baseline": {"a": 1, "material": "alu"}}))


MINDS = [
    [STRESS | {"constraints.stress": {"max": limit}} for limit in (1.5, 1.9)]
    + [dict.fromkeys(STRESS)],
    [{"variables.a": bounds} for bounds in ([0, 1], [0.2, 0.7], [-0.1, 1.1])],
    [{"oracles.fe.outputs.sag.regex": rf"{word} (\S+)"} for word in ("sag", "first")],
    [{"cases.loads.gust": case} for case in (None, {"push": 0.8}, {"push": 1.1})],
    [{"formulas.mass": text} for text in ("price * (a + 0.3 * b)", "a + b")],
    [{"constants.k": None, "variables.k": [0.5, 2]}],
]


def front_from_scratch(bench):
    """From the calls that were made, and the solver's own formulas."""
    text, designs = bench.text, read_history(bench.run).designs
    word = text["oracles"]["fe"]["outputs"]["sag"]["regex"].split()[0]
    pushes = {case["push"] for case in text["cases"]["loads"].values()}
    limit, rows = text.get("constraints", {}).get("stress", {}).get("max", np.inf), {}
    for design in designs:
        x, (low, high) = design.x, text["variables"]["a"]
        ran = {job.x["push"] for job in bench.calls if job.design == design.id}
        worst = {name: max(truth(x, push)[name] for push in pushes) for name in (word, "stress")}
        if ran >= pushes and low <= x["a"] <= high and worst["stress"] <= limit:
            is_priced = "price" in text["formulas"]["mass"]
            rows[design.id] = (
                2 * x["a"] + 0.6 * x["b"] if is_priced else x["a"] + x["b"],
                worst[word],
            )
    losses = np.round(list(rows.values()), 7).reshape(-1, 2)
    return {
        n: tuple(own) for n, own, ok in zip(rows, losses, non_dominated(losses), strict=True) if ok
    }


@pytest.mark.full
@pytest.mark.parametrize("seed", range(2))
def test_random_changes_runs_and_kills_lose_nothing_and_pay_for_nothing_twice(bench, seed):
    rng, stored = random.Random(seed), {}
    bench.resume({"budget.cost": 300, "initial.designs": 100 if seed else 4}, jobs=4)
    for _ in range(14):
        redo = ["fe"] * (rng.random() < 0.08)
        if redo:
            bench.resume(jobs=0)
            bench.calls.clear()
        changes = rng.choice(rng.choice(MINDS))
        bench.resume(changes, rng.randrange(5), redo, is_killed=rng.random() < 0.5)
        results = {job.id: job.outputs for job in read_run(bench.run).jobs if job.outputs}
        assert stored.items() <= results.items()
        stored = results
        assert max(Counter((j.design, j.x["push"]) for j in bench.calls).values(), default=1) == 1
        found = {e["design"]: (e["values"]["mass"], e["values"]["sag"]) for e in bench.front}
        expected = front_from_scratch(bench)
        assert found.keys() == expected.keys()
        assert all(found[number] == pytest.approx(expected[number], abs=1e-6) for number in found)


@pytest.mark.full
def test_a_result_that_waited_in_the_outbox_is_read_by_the_new_reader(bench):
    bench.resume({"oracles.fe.outputs.sag.regex": r"first (\S+)", "budget.cost": 2}, 1, (), True)
    history, place = read_history(bench.run), bench.run / "jobs/00002-fe-1"
    place.mkdir()
    (place / "stdout.txt").write_text("first 7\nsag 55\n")
    (bench.run / "outbox").mkdir()
    outcome = {"status": "done", "values": {"sag": 7}, "directory": str(place)}
    (bench.run / "outbox/2-1-worker.json").write_text(json.dumps(outcome))
    assert history.jobs[1].status == "running"
    done = cli(
        "run", bench.change({"oracles.fe.outputs.sag.regex": r"sag (\S+)"}), "--out", bench.run
    )
    assert "changed: oracles.fe.outputs.sag.regex" in done.stderr
    assert json.loads(succeeds("front", bench.run, "--json"))[0]["values"]["sag"] == 55
