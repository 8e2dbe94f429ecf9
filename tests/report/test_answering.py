"""The report's first screen, and the page's figures against those of the commands."""

import csv
import gzip
import json
import urllib.request

import numpy as np
import pytest

from oracles.outcome import Outcome, Status
from orchestrator import Planner, load_result
from tests.support import drive, needs, stored_run, trade_off, until

pytestmark = needs("chromium")
ONE_ORACLE = {"o": {"manual": True, "outputs": ["f1", "f2", "c"], "max_failures": 99}}


def downloaded(page):
    with page.expect_download() as download:
        page.locator("#download").press("Enter")
    return list(csv.reader(download.value.path().read_text().splitlines()))


def test_the_first_screen_of_a_noisy_run_says_what_to_build_and_how_sure(
    campaign_of, tmp_path, opened
):
    rng, noisy = np.random.default_rng(0), {"noise": 0.02, "unit": "mm"}
    campaign = campaign_of(
        objectives={"f1": noisy | {"goal": "minimize"}, "f2": "minimize"},
        constraints={"c": noisy | {"max": 2}},
        oracles=ONE_ORACLE,
        initial={"baseline": {"a": 0.9, "b": 0.9}, "designs": 19},
    )

    def simulate(job):
        values = trade_off(job.x)
        return values | {"f1": rng.normal(values["f1"], 0.02), "c": rng.normal(job.x["a"], 0.02)}

    run = stored_run(campaign, tmp_path / "run", simulate)
    page, best = opened(run, viewport={"width": 390, "height": 740}), load_result(run).recommended
    said, box = page.inner_text("#answer"), page.locator("#answer").bounding_box()
    assert f"design {best['design']}, the best balanced" in said and box["y"] + box["height"] < 740
    assert "better than the baseline's" in said and "below its upper limit of 2" in said
    assert "More budget" in said and "hypervolume" not in said
    value, _, reach = said.partition("f1 [mm] = ")[2].partition(":")[0].split()
    assert abs(float(value) - trade_off(best["x"])["f1"]) < 2 * float(reach) < 0.1

    heading, *rows = downloaded(page)
    assert len(set(heading)) == len(heading) and rows[0][1] == "baseline, dominated"
    page.locator("#filtering summary").press("Enter")
    page.get_by_label("f2 from").press_sequentially("30")
    assert page.input_value("#selected") == str(best["design"])
    page.locator("#clear").press("Enter")
    page.locator("#designs tr.baseline").press("Enter")
    link = page.url
    page.go_back()
    assert page.input_value("#selected") == str(best["design"])
    page.goto(link)
    until(lambda: page.input_value("#selected") == "1", 10)
    assert page.locator("#designs [tabindex='0']").count() == 2


def test_a_part_run_value_is_marked_and_never_the_nearest(campaign_of, tmp_path, opened):
    campaign = campaign_of(
        cases={"loads": {"push": [1, 2, 3, 4, 5, 6]}},
        objectives={"f1": "minimize"},
        constraints={"c": {"max": 1}},
        oracles={"o": ONE_ORACLE["o"] | {"cases": "loads"}},
        budget={"cost": 80},
    )
    run = stored_run(
        campaign, tmp_path / "run", lambda j: trade_off(j.x) | {"c": 2 * j.x["push"]}, jobs=4
    )
    page = opened(run)
    said = page.inner_text("#answer")
    assert "No design has been verified yet" in said and "nearest" not in said
    heading, first, *_ = downloaded(page)
    assert first[heading.index("c")].endswith(" so far")
    assert "so far" in page.inner_text("#chosen-limits")


def test_error_codes_are_told_apart_and_a_dead_driver_runs_nothing(
    campaign_of, tmp_path, opened, command
):
    def simulate(job):
        if job.id == 20:
            return None
        code = 201 * (job.x["a"] < 0.2) + 935 * (job.x["a"] > 0.8)
        cause = f"error {code} after {job.x['b']:.3f} s"
        return Outcome(Status.FAILED, message=cause) if code else trade_off(job.x)

    oracles = {"o": {"command": "true", "outputs": ["f1", "f2"], "max_failures": 99}}
    campaign = campaign_of(oracles=oracles, initial={"designs": 30}, budget={"cost": 30})
    page = opened(run := stored_run(campaign, tmp_path / "run", simulate, jobs=20))
    low, high = sorted(page.locator(".failure").all_inner_texts(), key=lambda text: "935" in text)
    assert "error 201" in low and "a from 0.0" in low and "a from 0.8" in high
    assert "nothing is running" in page.inner_text("#alarm")
    status = json.loads(command("status", run, "--json")[1])
    assert not status["running"] and status["oracles"]["o"]["busy"] == 0
    listed = len(command("export", run)[1].splitlines()) - 1
    assert f"Of the {listed} jobs" in page.inner_text("#economy")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_shared_and_pruned_runs_are_counted_as_such(campaign_of, tmp_path, opened):
    oracles = {
        "shared": {"manual": True, "outputs": ["f1"], "uses": ["a"]},
        "long": {"manual": True, "outputs": ["f2"], "cost": 10, "prune": True},
    }
    tries = [{"a": 0.5, "b": b} for b in (0, 0.5, 1)]
    campaign = campaign_of(oracles=oracles, initial={"try": tries}, budget={"cost": 42})

    def simulate(job):
        if job.oracle == "shared":
            return {"f1": job.x["a"]}
        return trade_off(job.x) if job.design < 4 else Outcome(Status.PRUNED, share=0.25)

    page = opened(stored_run(campaign, tmp_path / "run", simulate))
    said = page.inner_text("#economy")
    assert "2 were shared with another design, and 1 were pruned, which saved 7.5" in said
    page.select_option("#shown", "all")
    page.locator("#designs [data-design='4']").click()
    assert "was pruned at 25%" in page.inner_text("#why-selected")


def test_curves_are_drawn_as_their_formulas_compare_them(campaign_of, tmp_path, opened):
    x = np.geomspace(1, 1000, 40)
    campaign = campaign_of(
        curves={
            "force": {},
            "measured": {"x": [1, 1000], "y": [1, 1]},
            "mask": {"x": [1, 1000], "y": [0, 999], "continuous": True},
        },
        formulas={"misfit": "rms(force / 1000 - measured)", "gap": "min(force - mask)"},
        objectives={"misfit": "minimize"},
        constraints={"gap": {"min": 0}},
        oracles={"o": {"manual": True, "outputs": ["force"]}},
        budget={"cost": 1},
    )
    page = opened(stored_run(campaign, tmp_path / "run", lambda _: {"force": (x, 0 * x + 1000)}))
    traces = "document.getElementById('curve-{}').data.map(t => [t.name, [t.x, t.y]])"
    fit, masked = sorted((dict(page.evaluate(traces.format(i))) for i in (0, 1)), key=len)
    assert set(fit["design 1"][1]) == set(fit["measured"][1]) == {1}
    across, up = np.array(masked["mask"])
    assert len(across) > 100 and up == pytest.approx(across - 1, abs=1e-3)
    assert masked["closest"] == [[1000], [1000]]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_live_page_waits_follows_the_recommendation_and_keeps_the_reader_s_place(
    campaign_of, tmp_path, opened
):
    page = opened(run := tmp_path / "run", is_live=True)
    assert "Waiting for a run" in page.inner_text("body")
    campaign = campaign_of(oracles=ONE_ORACLE, initial={"designs": 20})
    with Planner(campaign, out=run) as planner:
        planner.tell(job := planner.ask()[0], trade_off(job.x) | {"f1": 2, "f2": 2})
        planner._settle(planner.ask()[0], Outcome(Status.FAILED, stderr="it diverged"))
        page.locator("#failures summary").press("Enter", timeout=90_000)
        page.locator("#designs [data-column='b']").press("Enter")
        drive(planner, trade_off)
    page.locator("header", has_text="finished").wait_for(timeout=90_000)
    assert page.input_value("#selected") == str(load_result(run).recommended["design"]) != "1"
    assert page.inner_text("#designs [aria-sort]") == "b" and page.is_visible("#failures pre")
    assert page.evaluate("document.activeElement.dataset.column") == "b"

    (folder := run / "jobs/00001-o-1").mkdir(parents=True)
    (folder / "f.dat.gz").write_bytes(gzip.compress(b"old"))
    (folder / "f.dat").write_text("new")
    address = page.url.partition("#")[0].replace("/?", "/jobs/00001-o-1/f.dat?")
    headers = {"Accept-Encoding": "gzip", "Host": "[::1]:8000"}
    with urllib.request.urlopen(urllib.request.Request(address, headers=headers)) as answer:
        assert answer.read() == b"new"
