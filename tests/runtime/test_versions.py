"""What belongs to an oracle's version, and what an edit does to its results."""

import os
import re

import numpy as np
import pytest

from orchestrator import InputError, load_result
from orchestrator.store.reading import read_history
from tests.runtime.bench import SOLVER

PYTHON = {"python": "sims.py:sag", "cases": "loads", "outputs": ["sag"]}
SMALL = {"budget.cost": 4}


BASELINE = {"a": 1.1, "b": 1, "material": "alu"}  # It is outside the bounds.


def same_in(said):
    return re.findall(r"--same (\S+)", said)


def sags(bench):
    return [entry["values"]["sag"] for entry in bench.front]


def test_the_budget_that_is_named_after_an_edit_also_pays_for_the_baseline(bench):
    baseline = {"initial.baseline": BASELINE}
    bench.resume(baseline)
    (bench.folder / "solve.awk").write_text(SOLVER.replace("(1.2 -", "1000 * (1.2 -"))
    needed = int(re.search(r"takes budget.cost=(\d+)", bench.resume(baseline))[1])
    bench.resume(baseline | {"budget.cost": needed})
    history = read_history(bench.run)
    assert np.isfinite(history.values[0]).all() and "budget.cost" not in history.message


def test_after_an_edit_the_old_front_runs_first_and_the_budget_for_that_is_named(bench):
    bench.resume()
    old, count = [entry["design"] for entry in bench.front], len(bench.calls)
    (bench.folder / "solve.awk").write_text(SOLVER.replace("(1.2 -", "1000 * (1.2 -"))
    needed = 10 + 2 * len(old)
    assert f"budget.cost={needed}" in bench.resume() and not bench.front
    assert f"raise budget.cost to {needed}" in read_history(bench.run).message
    assert not load_result(bench.run).predicted_front
    bench.resume({"budget.cost": needed})
    assert {job.design for job in bench.calls[count:]} == set(old) and min(sags(bench)) > 100
    bench.resume({"budget.cost": needed + 4})
    assert all(design.origin != "initial" for design in read_history(bench.run).designs[4:])
    # The old results teach the shape, at the scale that the new ones show.
    x = {"a": 0.5, "b": 0.5, "material": "steel"}
    assert load_result(bench.run).predict(x).predicted_sag[0] == pytest.approx(700, rel=0.25)


def test_same_excuses_one_change_at_any_later_resume_and_no_other(bench):
    bench.resume(SMALL)
    front, script = bench.front, bench.folder / "solve.awk"
    script.write_text(SOLVER + "# a remark\n")
    same = same_in(bench.resume())
    assert not bench.front and same_in(bench.resume()) == same
    bench.resume(same=same)
    assert bench.front == front and bench.resume() == ""
    script.write_text(SOLVER.replace("1.2", "1.5"))
    later = same_in(bench.resume(same=same))
    assert not bench.front and later != same
    with pytest.raises(InputError, match=f"names no change.*--same {later[0]}"):
        bench.resume(same=["fe@123456"])


def test_same_applies_to_a_changed_input(bench):
    bench.resume(SMALL)
    front = bench.front
    same = same_in(bench.resume({"constants.k": 2}))
    assert not bench.front
    bench.resume(same=same)
    assert bench.front == front
    bench.resume({"constants.k": 3}, same=same)
    assert not bench.front


def test_the_order_of_keys_is_no_edit(bench):
    bench.resume(SMALL | {"oracles.fe.env": {"A": "1", "B": "2"}})
    assert bench.resume({"oracles.fe.env": {"B": "2", "A": "1"}}) == ""


@pytest.mark.parametrize(
    "way", ["sh inner.sh", "sh {}/inner.sh", "sh -c 'sh {}/inner.sh'", "sh outer.sh"]
)
def test_a_script_is_frozen_during_a_run_and_its_edit_is_seen_at_the_next(bench, way):
    inner = bench.folder / "inner.sh"
    inner.write_text("echo sag 1\n")
    (bench.folder / "outer.sh").write_text(f"sh {inner}\n")
    bench.after_each_job = lambda: inner.write_text("echo sag 2\n")
    bench.resume(SMALL | {"oracles.fe.command": way.format(bench.folder)})
    assert set(sags(bench)) <= {1} and (bench.front or "outer" in way)
    assert "fe was edited (inner.sh)" in bench.resume(jobs=0) and not bench.front


def test_a_python_oracle_runs_its_frozen_modules_and_finds_the_files_beside_them(bench, write):
    write("level", "1")
    write("helper.py", "GAIN = 1")
    code = "import pathlib, helper\nlevel = pathlib.Path(__file__).with_name('level')\n"
    write("sims.py", code + "def sag(x): return helper.GAIN * float(level.read_text())")
    bench.after_each_job = lambda: write("helper.py", "GAIN = 2")
    bench.resume(SMALL | {"oracles.fe": PYTHON})
    assert sags(bench) == [1]


@pytest.mark.parametrize(
    ("body", "is_used"),
    [
        ("x['a']", False),
        ("x['a'] * x['k']", True),
        ("x['a'] * x.get('K'.lower(), 0)", True),
        ("len(json.dumps(x))", True),
        ("(lambda k, **_: k)(**x)", True),
        ("copy.deepcopy(x)['k']", True),
    ],
)
def test_a_python_oracle_uses_the_inputs_that_it_was_seen_to_read(bench, write, body, is_used):
    write("sims.py", f"import copy, json\ndef sag(x): return {body}\ndef other(x): return x['k']")
    bench.resume({"oracles.fe": PYTHON, "budget.cost": 2})
    bench.resume({"constants.k": 2})
    assert bool(bench.front) != is_used


def test_a_file_that_a_python_oracle_opened_is_watched_but_not_its_own_log(bench, write):
    table = write("table.csv", "1")
    os.utime(table, (0, 0))
    log = f"print(1, file=open({str(bench.folder / 'journal')!r}, 'a'))"
    write("sims.py", f"def sag(x):\n    {log}\n    return float(open('table.csv').read())")
    bench.resume(SMALL | {"oracles.fe": PYTHON})
    assert bench.resume() == "" and sags(bench) == [1]
    write("table.csv", "2")
    assert "fe was edited (table.csv)" in bench.resume() and not bench.front
    write("table.csv", "1")
    bench.resume()
    assert sags(bench) == [1]


def test_a_linked_input_that_changes_stops_a_live_run_and_counts_as_an_edit(bench, write):
    write("mesh", "sag 1\n")
    bench.after_each_job = lambda: len(bench.calls) == 3 and write("mesh", "sag 2\n")
    bench.resume(SMALL | {"oracles.fe.command": "cat mesh", "oracles.fe.links": ["mesh"]})
    history = read_history(bench.run)
    assert history.state == "failed" and "mesh, which fe reads, changed" in history.message
    assert history.results == 2 and sags(bench) == [1]
    assert "fe was edited (mesh)" in bench.resume(jobs=0) and not bench.front


def test_a_dependent_result_counts_again_once_its_supplier_has_given_the_same_value(bench):
    mesh = {"command": "echo 7", "outputs": {"nodes": {"regex": r"(\d+)"}}}
    bench.resume({"oracles.mesh": mesh, "oracles.fe.needs": "mesh", "budget.cost": 3})
    front = bench.front
    bench.resume({"oracles.mesh.command": "echo 7 nodes", "budget.cost": 6}, jobs=1)
    assert bench.front == front and [job.oracle for job in bench.calls[3:]] == ["mesh"]


def test_a_redo_is_not_repeated_by_the_same_command(bench):
    bench.resume(SMALL)
    bench.resume({"budget.cost": 8}, redo=["fe"])
    front = bench.front
    assert "has been done already" in bench.resume(redo=["fe"]) and bench.front == front != []
    with pytest.raises(InputError, match="leave --redo out"):
        bench.resume({"budget.cost": 20}, redo=["fe"])


@pytest.mark.parametrize("odd", [1, 3])
def test_a_value_from_a_table_unlike_the_others_is_bad_until_its_reader_is_mended(
    bench, write, odd
):
    usual, wider = r"n sag\n1 5\n", r"n relax sag\n1 0.3 5\n"
    write("run.sh", f'[ $ORCHESTRATOR_JOB = {odd} ] && printf "{wider}" || printf "{usual}"')
    plain = {"command": "sh run.sh", "outputs": {"sag": {"column": 2}}}
    bench.resume(SMALL | {"oracles.fe": plain, "cases": None})
    jobs = load_result(bench.run).evaluations()
    assert set(sags(bench)) == {5} and jobs.query("status == 'bad_output'").job.tolist() == [odd]
    assert "3 columns headed 'n relax sag'" in jobs.message[odd - 1]
    assert "kept: 4 results" in bench.resume({"oracles.fe.outputs.sag.column": "sag"})


def test_an_ambiguous_reading_is_bad_and_keeps_its_files(bench, write):
    write("run.sh", r'printf "Links\nname sag\nC1 1.5\n\nOutfalls\nname sag\nO1 9.5\n"')
    reader = {"column": "sag", "after": "Links", "take": "max"}
    oracle = {"command": "sh run.sh", "keep": "none", "outputs": {"sag": reader}}
    bench.resume({"oracles.fe": oracle, "cases": None}, jobs=1)
    assert read_history(bench.run).jobs[0].status == "bad_output"
    bench.resume({"oracles.fe.outputs.sag.until": "Outfalls"}, jobs=0)
    assert sags(bench) == [1.5]
