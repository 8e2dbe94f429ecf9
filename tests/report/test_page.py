"""The report in a real browser that has no network."""

import numpy as np
import pytest

from oracles.outcome import Outcome, Status
from orchestrator import load_result
from tests.support import needs, stored_run, trade_off

pytestmark = needs("chromium")
HOSTILE = "</script><img src=x onerror=alert(1)><b>%{x}"


def column(page, index):
    return page.locator(f"#designs tbody td:nth-child({index})").all_inner_texts()


def test_plots_are_drawn_the_table_sorts_and_hostile_names_stay_text(campaign_of, tmp_path, opened):
    output = HOSTILE + "f"

    def simulate(job):
        if job.id == 3:
            return Outcome(Status.FAILED, message=HOSTILE, stderr=HOSTILE)
        return trade_off(job.x) | {output: np.sin(3 * job.x["b"] + 1)}

    campaign = campaign_of(
        name=HOSTILE,
        variables={"a": [0, 1], "b": [0, 1], HOSTILE: {"choices": [HOSTILE, "plain"]}},
        objectives={output: "maximize", "f1": "minimize", "f2": "minimize"},
        oracles={HOSTILE: {"manual": True, "outputs": [output, "f1", "f2"]}},
        initial={"designs": 16},
        budget={"cost": 16},
    )
    run = stored_run(campaign, tmp_path / "run", simulate)
    page, front = opened(run), load_result(run).front
    assert page.locator("#front .trace").last.locator(".point").count() == len(front) > 3
    for plot in ("parallel", "by-cost", "by-time", "timeline", "checks"):
        assert page.locator(f"#{plot} path.js-line").count() > 0
    for plot in ("choices", "importance"):
        assert page.locator(f"#{plot} .heatmaplayer image").count() == 1
    assert page.inner_text("h1") == HOSTILE and HOSTILE in page.inner_text("#failures")
    assert page.text_content("#front .xtitle") == f"{output} (maximize)"
    assert page.locator("img, b").count() == 0

    for descending in (False, True):
        page.locator("#designs th").nth(2).click()
        expected = sorted((entry["values"]["f1"] for entry in front), reverse=descending)
        assert list(map(float, column(page, 3))) == pytest.approx(expected, rel=1e-4)
    page.select_option("#shown", "predicted")
    assert "predicted f1" in page.inner_text("#designs thead") and column(page, 1)


@pytest.mark.parametrize(
    ("sections", "jobs", "says"),
    [
        ({"objectives": {"f1": "minimize"}}, None, "is left to gain"),
        ({"constraints": {"c": {"max": 0}}}, None, "No feasible design was found"),
        ({}, 0, "There is no model"),
        ({}, 3, "There is no model"),
    ],
    ids=["one objective", "nothing feasible", "no job yet", "just begun"],
)
def test_any_run_reads_on_a_narrow_dark_screen(campaign_of, tmp_path, opened, sections, jobs, says):
    campaign = campaign_of(initial={"designs": 20}, **sections)
    run = stored_run(
        campaign, tmp_path / "run", lambda job: trade_off(job.x) | {"c": 1 + job.x["a"]}, jobs
    )
    page = opened(run, viewport={"width": 380, "height": 700}, color_scheme="dark")
    assert says in page.inner_text("body")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 31)"


def test_cases_and_stand_ins_have_their_sections(campaign_of, tmp_path, opened):
    oracle = {"manual": True, "cases": "loads", "outputs": ["f2"]}
    campaign = campaign_of(
        cases={"loads": {HOSTILE: {"push": 2}, "idle": {"push": 1}, "light": {"push": 1.5}}},
        formulas={"f1": "a + 0.2 * b^2"},
        objectives={"f1": {"goal": "minimize", "unit": "<kg>"}, "f2": "minimize"},
        oracles={"fine": oracle, "coarse": oracle | {"stands_in_for": "fine", "cost": 0.5}},
        strategy="coupled",
        initial={"designs": 6},
        budget={"cost": 27},
    )

    def simulate(job):
        return {
            "f2": job.x["push"] * trade_off(job.x)["f2"] * (0.9 if job.oracle == "coarse" else 1)
        }

    page = opened(
        stored_run(campaign, tmp_path / "run", simulate), viewport={"width": 380, "height": 700}
    )
    assert f"f2: {HOSTILE} at " in page.inner_text("#cases") and page.locator("img, b").count() == 0
    assert page.text_content("#cases details p") == "idle; light"
    assert "18 pairs, correlation 1.000, typically -10.0%" in page.inner_text("#stand-ins")
    assert (
        page.locator("#tracking-0 .point").count() == 2 * 18  # Each pair has its correction.
        and page.locator("#deciding-0 .point").count()
    )
    assert page.text_content("#front .xtitle") == "f1 [<kg>] (minimize)"
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_ten_thousand_jobs_make_a_small_page(campaign_of, tmp_path, opened):
    campaign = campaign_of(initial={"designs": 5000}, budget={"cost": 10_000})
    page = opened(stored_run(campaign, tmp_path / "run", lambda job: trade_off(job.x)))
    page.select_option("#shown", "all")
    assert len(column(page, 1)) == 200 and page.locator("*").count() < 20_000
    page.locator("#timeline path.js-line").first.wait_for(state="attached")  # though off the screen


def test_a_design_can_be_chosen_against_the_baseline(campaign_of, tmp_path, opened):
    """The limit holds a at 0.4 or more, and nothing but its bound keeps b from going lower."""
    oracle = {"manual": True, "cases": "loads", "outputs": ["f1", "f2", "stress"]}
    campaign = campaign_of(
        cases={"loads": {"light": {"push": 1}, HOSTILE: {"push": 2}}},
        objectives={"f1": {"goal": "minimize", "unit": "kg", "reference": 2}},
        constraints={"stress": {"max": 1.2, "unit": "MPa"}, "f2": {"max": 9}},
        oracles={"fe": oracle},
        # Enough designs away from the bound for the model to know the slope there.
        initial={"baseline": {"a": 1.25, "b": 0.5}, "designs": 10},
        budget={"cost": 80},
    )

    def simulate(job):
        a, b = job.x["a"], job.x["b"]
        values = {"f1": a + 0.5 * b, "f2": b, "stress": job.x["push"] * (1 - a)}
        return Outcome(Status.DONE, values, directory=f"/somewhere/jobs/{job.id} #")

    run = stored_run(campaign, tmp_path / "run", simulate)
    page = opened(run, viewport={"width": 380, "height": 700})
    best = load_result(run).recommended

    def cells(table):
        return page.locator(f"{table} tbody tr").first.locator("td").all_text_contents()

    name, value, baseline, change, _ = cells("#chosen-objectives")
    assert (name, baseline) == ("f1 [kg]", "1.5") and change.endswith("%), better")
    assert float(change.split()[0]) == pytest.approx(float(value) - 1.5, rel=0.01)
    name, _, limit, margin, case = cells("#chosen-limits")
    assert (name, limit, case) == ("stress [MPa]", "at most 1.2", HOSTILE)
    assert float(margin.split()[0]) == pytest.approx(1.2 - best["values"]["stress"], rel=0.01)
    assert page.locator("#chosen-jobs a").first.get_attribute("href").endswith("%20%23/")
    assert "baseline" in page.text_content("#front .legend") and "baseline" in page.text_content(
        "#by-cost"
    )
    # Easing the limit takes half as much off a; easing the bound by 0.05 takes 0.025 off f1.
    rows = [row.split("\t") for row in page.locator("#pressures tbody tr").all_inner_texts()]
    assert [row[0] for row in rows] == ["limit: stress [MPa] ≤ 1.2", "bound: b ≥ 0"]
    gains = [float(row[2]) for row in rows]
    assert gains == pytest.approx([float(rows[0][1]) / 2, 0.025], rel=0.1)
    page.locator("#designs tr.baseline").click()
    assert cells("#chosen-variables") == ["a", "1.25", "1.25"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert page.locator("img, b").count() == 0


def test_the_selected_curve_is_drawn_over_the_target_and_the_baseline(
    campaign_of, tmp_path, opened
):
    t = np.linspace(0, 1, 5000)
    campaign = campaign_of(
        curves={
            "y": {"against": HOSTILE},
            "target": {"x": list(t[::500].tolist()), "y": [1.0] * 10},
        },
        formulas={"misfit": "rms(y - target)"},
        objectives={"misfit": "minimize"},
        oracles={"o": {"manual": True, "outputs": ["y"]}},
        initial={"baseline": {"a": 0, "b": 0}},
        budget={"cost": 8},
    )
    spike = 9 * (np.arange(len(t)) == 1234)
    run = stored_run(
        campaign, tmp_path / "run", lambda job: {"y": (t, 2 * job.x["a"] + job.x["b"] * t + spike)}
    )
    page, best = opened(run), load_result(run).front[0]["design"]
    drawn = "document.getElementById('curve-0').data.map(t => [t.name, Math.max(...t.y)])"
    peak = load_result(run).curve(best, "y").y.max()
    assert dict(page.evaluate(drawn)) == {
        "target": 1,
        "baseline": 9,
        f"design {best}": pytest.approx(peak),
    }
    page.select_option("#selected", "1")
    assert dict(page.evaluate(drawn)) == {"target": 1, "design 1": 9}
    assert page.locator("#fits tbody tr").count() == 2
