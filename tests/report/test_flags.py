"""The last defence against a wrong number, whatever way it came in."""

import csv
import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

import orchestrator
from oracles.harvest import Harvest
from orchestrator import Planner
from orchestrator.inputs.specs import worker_spec
from orchestrator.model import outliers
from orchestrator.results.outliers import outliers as outliers_among
from tests.support import drive, stored_run

ONE = {"objectives": {"drag": "minimize"}, "budget": {"cost": 14}}
RIG = {"rig": {"manual": True, "outputs": ["drag"]}}


def drag(x):
    return 2 + (x["a"] - 0.4) ** 2 + np.sin(3 * x["b"]) / 2


def test_each_value_is_judged_as_a_dense_fit_to_the_others_would(monkeypatch):
    rng = np.random.default_rng(0)
    points, values = rng.random((9, 2)), rng.normal(0, 1, 9)
    covariance = np.exp(-((points[:, None] - points) ** 2).sum(axis=2)) + 0.1 * np.eye(9)
    monkeypatch.setattr(outliers, "_priors", lambda *_: [(np.linalg.inv(covariance), 0.0)])
    found, centred = outliers.surprise(points, np.zeros(9, int), values), values - np.median(values)
    for left_out in range(9):
        rest = np.arange(9) != left_out
        inverse, cross = np.linalg.inv(covariance[rest][:, rest]), covariance[left_out, rest]
        mean, scale = cross @ inverse @ centred[rest], centred[rest] @ inverse @ centred[rest] / 8
        std = np.sqrt(scale * (covariance[left_out, left_out] - cross @ inverse @ cross))
        assert found.expected[left_out] == pytest.approx(mean + np.median(values))
        assert found.chance[left_out] == pytest.approx(
            student.sf(abs(centred[left_out] - mean) / std, 7)
        )


@pytest.mark.parametrize("degrees", range(3, 13))
def test_students_distribution_is_scipys(degrees):
    scores = np.linspace(-30, 30, 41)
    found = outliers.student_cdf(degrees, scores)
    np.testing.assert_allclose(found, student.cdf(scores, degrees), atol=1e-12)


def test_a_planner_warns_at_once_and_keeps_the_result(campaign_of):
    planner, told = Planner(campaign_of(oracles=RIG, **ONE)), []

    def simulate(x):
        told.append(x)
        return drag(x) / (10 if len(told) == 9 else 1)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        drive(planner, simulate)
    (said,) = (str(own.message) for own in caught if "other results predict" in str(own.message))
    (entry,) = planner.front
    assert said.startswith("job 9 (rig, design 9): drag = 0.")
    assert entry["design"] == 9 and [flag["job"] for flag in entry["flags"]] == [9]


def test_one_wild_value_does_not_hide_another(campaign_of):
    campaign, points = campaign_of(oracles=RIG, **ONE), np.random.default_rng(0).random((11, 2))
    values = np.array([[drag({"a": a, "b": b})] for a, b in points])
    values[9:, 0] *= [1 / 30, 30]
    found = outliers_among(campaign, points, values, range(11))
    assert {outlier.row for outlier in found} == {9, 10}


def test_tell_warns_of_a_typo(campaign_of, tmp_path, command):
    def simulate(job):
        return {"drag": drag(job.x)} if job.id < 10 else None

    run = stored_run(campaign_of(oracles=RIG, **ONE), tmp_path / "run", simulate, jobs=10)
    code, shown, warned = command("tell", run, 10, "drag=23.1")
    assert (code, shown) == (0, "job 10 is stored\n") and "drag = 23.1, where the other" in warned


@pytest.fixture
def solved(campaign_of, tmp_path, write):
    """A stored run whose jobs print what `text(job)` gives."""

    def solved(text):
        reader = {"file": "forces.dat", "column": 2}
        campaign = campaign_of(
            oracles={"cfd": {"command": "true", "outputs": {"drag": reader}}}, **ONE
        )

        def simulate(job):
            place = write(f"run/jobs/{job.id}/forces.dat", text(job)).parent
            return replace(
                Harvest(worker_spec(campaign, "cfd")).read(place, {}), directory=str(place)
            )

        return stored_run(campaign, tmp_path / "run", simulate)

    return solved


def test_a_wild_value_on_the_front_is_named_everywhere_with_its_line(solved, command):
    run = solved(lambda job: f"step drag\n1 9\n2 {drag(job.x) / (10 if job.id == 7 else 1)}\n")
    (flag,) = json.loads(command("status", run, "--json")[1])["flags"]
    assert (flag["job"], flag["kind"], flag["file"], flag["line"]) == (
        7,
        "outlier",
        "jobs/7/forces.dat",
        3,
    )
    assert json.loads(command("front", run, "--json")[1])[0]["flags"] == [flag]
    page = orchestrator.load_result(run).write_report().read_text()
    for text in (command("status", run)[1], command("front", run)[1], page):
        assert "job 7 (cfd, design 7): drag = " in text and "(jobs/7/forces.dat:3)" in text
    rows = list(csv.DictReader(command("export", run)[1].splitlines()))
    assert [row["job"] for row in rows if row["flag"]] == ["7"]


def test_a_report_that_cannot_be_written_says_so_and_may_go_elsewhere(solved, command, tmp_path):
    run = solved(lambda job: f"step drag\n1 {drag(job.x)}\n")
    assert not json.loads(command("status", run, "--json")[1])["flags"]
    (run / "report.html").mkdir()
    (run / "report.html/report.html").mkdir()  # which stops even root
    code, _, error = command("report", run)
    assert code == 1 and "cannot write" in error and "--to FILE" in error and "Errno" not in error
    assert command("report", run, "--to", tmp_path / "page.html")[0] == 0
    assert "<h2>The best design</h2>" in (tmp_path / "page.html").read_text()
