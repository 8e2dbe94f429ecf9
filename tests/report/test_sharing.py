"""`watch` as a server, `bundle`, and what the page says of a run that is under way."""

import http.client
import json
from urllib.parse import urlsplit
from zipfile import ZipFile

import pytest

from oracles.outcome import Outcome, Status
from orchestrator import Planner, load_result
from orchestrator.report.rewriting import rewriting
from orchestrator.watch.view import View
from tests.support import drive, stored_run, trade_off, until

ORACLES = {"o": {"manual": True, "outputs": ["f1", "f2"], "workers": 3}}


@pytest.fixture
def run(campaign_of, tmp_path, write):
    def simulate(job):
        deck = write(f"run/jobs/{job.id}/deck.html", f"<b>{job.x['a']}")
        (deck.parent / "link").symlink_to(write("private.txt", "private"))
        return Outcome(Status.DONE, trade_off(job.x), directory=str(deck.parent))

    campaign = campaign_of(oracles=ORACLES, initial={"designs": 4}, budget={"cost": 4})
    return stored_run(campaign, tmp_path / "run", simulate)


def test_watch_wants_its_token_and_host_and_serves_only_the_jobs_files(run, watched):
    address, before = urlsplit(watched(run)), (run / "campaign.db").read_bytes()

    def get(path, query=address.query, host=address.netloc):
        connection = http.client.HTTPConnection(address.hostname, address.port)
        connection.request("GET", f"{path}?{query}", headers={"Host": host})
        with connection.getresponse() as response:
            return response.status, response.getheader("Content-Type").partition(";")[0]

    assert get("/") == get("/jobs/1/", host="localhost:9") == (200, "text/html")
    assert get("/jobs/1/deck.html") == (200, "text/plain")
    assert (
        get("/", "")[0]
        == get("/page.js", "token=wrong")[0]
        == get("/", host="elsewhere.example")[0]
        == 403
    )
    for path in (
        "/jobs/1/link",
        "/jobs/../campaign.db",
        "/jobs/%2e%2e/%2e%2e/private.txt",
        f"/jobs/{run.parent}/private.txt",
    ):
        assert get(path)[0] == 404
    assert (run / "campaign.db").read_bytes() == before


def test_a_bundle_holds_one_designs_values_and_files(run, command, tmp_path):
    entry = load_result(run).front[0]
    code, _, said = command("bundle", run, entry["design"], "--to", tmp_path / "one.zip")
    assert code == 0 and "link, which is a link" in said
    with ZipFile(tmp_path / "one.zip") as archive:
        assert archive.namelist() == [
            "design.json",
            "jobs.csv",
            *("campaign.yaml", "campaign-as-run.yaml", "inputs.json", "software.json"),
            f"jobs/{entry['design']}/deck.html",
            "left-out.txt",
        ]
        assert entry.items() <= json.loads(archive.read("design.json")).items()
        assert archive.read("jobs.csv").count(b"\n") == 2
    assert "no design 9" in command("bundle", run, 9)[2]


def test_a_resumed_run_rewrites_its_page_and_lists_the_raised_budget(run, campaign_of):
    page = load_result(run).write_report()
    with Planner(
        campaign_of(oracles=ORACLES, initial={"designs": 9}, budget={"cost": 9}), out=run
    ) as planner:
        planner.ask()
        with rewriting(run):
            until(lambda: '<p class="quiet">running' in page.read_text())
    assert "budget.cost was 4 and is now 9" in page.read_text()
    assert "They cost 4." in page.read_text()


def test_the_cases_of_a_mean_have_their_shares(campaign_of, tmp_path):
    campaign = campaign_of(
        cases={"loads": {"low": {"w": 2}, "high": {"w": 3}}},
        objectives={"f1": {"goal": "minimize", "over": "mean", "weights": "w"}, "f2": "minimize"},
        oracles={"o": ORACLES["o"] | {"cases": "loads"}},
        budget={"cost": 10},
    )
    planner = Planner(campaign)
    drive(planner, lambda x: {name: x["w"] * value for name, value in trade_off(x).items()})
    text = planner.result().write_report(tmp_path / "page.html").read_text()
    assert "shares: high 60%; low 40%" in text and "never decided" not in text


def test_a_prediction_beside_a_failed_design_says_so(campaign_of, tmp_path):
    campaign = campaign_of(oracles=ORACLES, initial={"designs": 20})
    with Planner(campaign, out=tmp_path / "run") as planner:
        drive(planner, lambda x: None if x["a"] > 0.7 else trade_off(x))
    view = View(tmp_path / "run")
    assert view.predict({"a": 0.95, "b": 0.5})["failed"]
    assert not view.predict({"a": 0.2, "b": 0.5})["failed"]
