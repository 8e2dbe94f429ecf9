"""The commands that read or answer a stored run."""

import csv
import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import orchestrator
from orchestrator.inputs.earlier import read_earlier
from orchestrator.store.reading import read_history
from tests.support import ORCHESTRATOR, SIMS, small, stored_run, trade_off

HOSTILE = ["=1+1", "[red]x[/red]", "<script>", "; rm x", "'quoted", "-2", "a,b"]
QUICK = {"initial": {"designs": 12}, "budget": {"cost": 24}}


@pytest.fixture
def run(campaign_of, tmp_path):
    objectives = {
        "f1": {"goal": "minimize", "reference": 2},
        "f2": {"goal": "maximize", "reference": -2},
    }

    def simulate(job):
        return {"f1": trade_off(job.x)["f1"], "f2": -trade_off(job.x)["f2"]}

    return stored_run(campaign_of(objectives=objectives, **QUICK), tmp_path / "run", simulate)


def test_the_front_and_its_hypervolume_agree_with_the_export(run, command):
    table = orchestrator.load_result(run).evaluations()
    assert list(table.columns[:11]) == [
        *["job", "design", "oracle", "status", "cost", "started", "finished"],
        "a",
        "b",
        "f1",
        "f2",
    ]
    values = table.groupby("design")[["f1", "f2"]].first()
    best = [n for n, v in values.iterrows() if not ((values.f1 < v.f1) & (values.f2 > v.f2)).any()]
    front = json.loads(command("front", run, "--json")[1])
    assert sorted(entry["design"] for entry in front) == best and set(front[0]) == {
        "design",
        "x",
        "values",
    }
    steps = values.loc[best].sort_values("f1")
    area = np.diff([*steps.f1, 2]) @ (steps.f2 + 2)
    status = json.loads(command("status", run, "--json")[1])
    assert (status["state"], status["spent"], status["hypervolume"]) == (
        "finished",
        24,
        pytest.approx(area),
    )
    assert [
        float(row["f2"]) for row in csv.DictReader(command("front", run, "--csv")[1].splitlines())
    ] == list(steps.f2)


def test_predictions_are_labelled_and_near_the_truth(run, command):
    predicted = json.loads(command("front", run, "--predicted", "--json")[1])
    assert len(predicted) == 20 and all(entry["predicted"] for entry in predicted)
    assert np.mean([entry["x"]["b"] for entry in predicted]) < 0.05
    result = orchestrator.load_result(run)
    frame = result.predict(pd.DataFrame({"a": [0.3, 0.9], "b": [0.6, 0.1]}))
    assert (
        list(frame.predicted_f1) == pytest.approx([0.372, 0.902], abs=0.01)
        and (frame.std_f2 < 0.05).all()
    )
    assert "f1" not in result.front_frame(predicted=True).columns
    with pytest.raises(orchestrator.InputError, match="a must be from 0 to 1, got 2"):
        result.predict({"a": 2, "b": 0})


def test_hostile_text_stays_text_and_an_export_imports_whole(campaign_of, write, command, tmp_path):
    sections = {
        "variables": {"@a": {"min": 1e-9, "max": 1, "log": True}, "[bold]": {"choices": HOSTILE}},
        "objectives": {"cost": "minimize", "=f": "maximize"},
        "oracles": {
            name: {"manual": True, "outputs": [output]}
            for name, output in (("+sim", "cost"), ("[/]", "=f"))
        },
    }
    first = stored_run(
        campaign_of(**sections, **QUICK),
        tmp_path / "first",
        lambda job: {"cost": -job.x["@a"], "=f": -job.x["@a"]},
    )
    exported = command("export", first)[1]
    for row in csv.reader(exported.splitlines()):
        assert not any(cell.startswith(("=", "+", "@")) for cell in row)
    shown = command("front", first)[1] + command("status", first)[1]
    assert "[bold]" in shown and "[/]" in shown

    write("earlier.csv", exported)
    campaign = campaign_of(**sections, initial={"data": "earlier.csv"})
    assert read_earlier(campaign).notes[0] == "took 24 values at 12 designs from earlier.csv"
    second = stored_run(campaign, tmp_path / "second", None, jobs=0)
    assert orchestrator.load_result(second).front == orchestrator.load_result(first).front
    assert read_history(second).spent == 0


def test_a_late_repeated_or_mistyped_tell_changes_nothing(campaign_of, command, tmp_path):
    oracles = small()["oracles"] | {"f1": {"manual": True, "outputs": ["f1"], "workers": 2}}
    run = stored_run(campaign_of(oracles=oracles), tmp_path / "run", lambda job: None, jobs=3)
    assert [job["job"] for job in json.loads(command("pending", run, "--json")[1])] == [1, 3]
    assert "give either" in command("tell", run, 1)[2]
    assert (
        command("tell", run, 1, "f1=-1.5D0")[0]
        == command("tell", run, 3, "--failed", "rig broke")[0]
        == 0
    )
    before = read_history(run)
    for arguments, message in [
        ((1, "f1=2"), "already answered: f1=-1.5"),
        ((3, "f1=2"), "already answered: failed"),
        ((2, "f2=2"), "not a manual oracle"),
        ((99, "f1=2"), "does not exist"),
    ]:
        code, _, error = command("tell", run, *arguments)
        assert code == 2 and message in error
    assert read_history(run) == before and before.spent == 2


@pytest.mark.parametrize("name", ["status", "run"])
@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        ("PRAGMA user_version = 99", "format version 99, newer"),
        ("DROP TABLE results", "damaged: no such table"),
        ("DELETE FROM results WHERE job = 3", "job 3 lacks"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: b"not a database" * 99, "damaged"),
        (lambda data: b"", "damaged: it is empty"),
    ],
)
def test_a_newer_or_damaged_store_is_refused_and_left_alone(run, write, command, harm, cause, name):
    write("sims.py", SIMS)
    path = run / "campaign.db"
    if callable(harm):
        path.write_bytes(harm(path.read_bytes()))
    else:
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            connection.execute(harm)
    before = path.read_bytes()
    code, _, error = command(
        name, *([run.parent / "campaign.yaml", "--out"] if name == "run" else []), run
    )
    assert code == 2 and cause in error and path.read_bytes() == before


@pytest.mark.parametrize(
    "name", ["--help", "status", "front", "export", "pending", "check", "schema"]
)
def test_a_command_without_a_model_imports_no_heavy_library(run, write, name):
    write("sims.py", SIMS)
    target = {"--help": [], "schema": [], "check": [run.parent / "campaign.yaml"]}.get(name, [run])
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "orchestrator", name, *target],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in imported
    assert not imported & {"torch", "ray", "pandas", "scipy", "plotly"}


def test_a_probe_shows_why_an_oracle_fails(write, command):
    text = small(
        oracles={"sim": {"command": "sh -c 'echo no licence >&2; exit 4'", "outputs": ["f1", "f2"]}}
    )
    code, shown, error = command("check", write("c.yaml", text), "--probe")
    assert (
        code == 1 and "exited with code 4" in shown and "| no licence" in shown and "sim" in error
    )


def test_init_overwrites_nothing(write, command, tmp_path):
    assert command("init", write("campaign.yaml", "mine").parent)[0] == 2
    assert (tmp_path / "campaign.yaml").read_text() == "mine"


def test_check_points_out_placeholders_that_will_not_be_filled(write, command):
    write("deck.in", "{{ b }}")
    oracle = {"command": "solve {a} {{ a }} > log", "files": "deck.in", "outputs": ["f1", "f2"]}
    code, _, shown = command("check", write("c.yaml", small(oracles={"sim": oracle})))
    assert code == 2 and shown.count("intended:") == 3
    assert "write {{ a }}" in shown and "under templates" in shown and "> is an argument" in shown


def test_predicted_designs_stay_near_the_data_when_a_constraint_is_rough(
    campaign_of, write, tmp_path
):
    """The data show only ripples along `a`; the objective tempts along `b`."""
    points = np.random.default_rng(0).random((60, 2)) * [1, 0.1]
    write("d.csv", "\n".join(["a,b,f1,c", *(f"{a},{b},{-b},{np.sin(60 * a)}" for a, b in points)]))
    campaign = campaign_of(
        objectives={"f1": "minimize"}, constraints={"c": {"min": 0}}, initial={"data": "d.csv"}
    )
    run = stored_run(campaign, tmp_path / "run", None, jobs=0)
    (best,) = orchestrator.load_result(run).predicted_front
    assert 0.1 < best["x"]["b"] < 0.35


@pytest.mark.parametrize(
    ("encoding", "printed"),
    [("ascii", "Flügel β".encode()), ("latin-1", b"Fl\xfcgel \\u03b2")],
)
def test_a_name_is_printed_in_any_locale(write, encoding, printed):
    oracles = {"rig": {"manual": True, "outputs": ["f1", "f2"]}}
    file = write("campaign.yaml", small(name="Flügel β", oracles=oracles))
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    said = subprocess.check_output([*ORCHESTRATOR, "check", file], env=environment)
    assert said.startswith(printed + b" is valid")
