"""Choosing a design, and finding what went wrong, in a real browser."""

import csv
import json

import pytest

from oracles.outcome import Outcome, Status
from orchestrator import Planner, load_result
from tests.support import drive, needs, stored_run, trade_off, until

pytestmark = needs("chromium")
NAMES = ["f1", "f2", "f3", "f4"]
NARROW, WIDE = ({"viewport": {"width": width, "height": 800}} for width in (390, 1280))


def listed(page):
    return sorted(map(int, page.locator("#designs tbody td:first-child").all_inner_texts()))


@pytest.mark.parametrize(("is_live", "screen"), [(False, NARROW), (True, WIDE)])
def test_filters_selection_and_exact_values(campaign_of, tmp_path, opened, is_live, screen):
    oracles = {"o": {"manual": True, "outputs": NAMES}}
    campaign = campaign_of(
        objectives=dict.fromkeys(NAMES, "minimize"), oracles=oracles, initial={"designs": 20}
    )
    run = stored_run(
        campaign,
        tmp_path / "run",
        lambda j: trade_off(j.x) | {"f3": 1 - j.x["b"], "f4": j.x["a"] * j.x["b"]},
    )
    page, front = opened(run, is_live, **screen), {e["design"]: e for e in load_result(run).front}
    page.locator("#filtering summary").press("Enter")
    page.get_by_label("f1 to").press_sequentially("0.6")
    left = sorted(number for number, entry in front.items() if entry["values"]["f1"] <= 0.6)
    assert listed(page) == left and 1 < len(left) < len(front)
    assert page.locator("#front .trace").last.locator(".point").count() == len(left)
    page.locator(f"#designs [data-design='{left[-1]}']").press("Enter")
    page.locator("#rival").press_sequentially(str(left[0]))
    page.reload()
    assert listed(page) == left and page.input_value("#selected") == str(left[-1])
    cells = page.locator("#comparison tbody tr").first.locator("td").all_inner_texts()
    assert list(map(float, cells[1:3])) == [front[n]["values"]["f1"] for n in (left[-1], left[0])]
    with page.expect_download() as download:
        page.locator("#download").press("Enter")
    for row in csv.DictReader(download.value.path().read_text().splitlines()):
        entry = front[int(row.pop("design"))]
        assert {name: float(row[name]) for name in [*NAMES, "a", "b"]} == entry["values"] | entry[
            "x"
        ]
    page.evaluate(
        "() => { navigator.clipboard.writeText = async (text) => { window.copied = text } }"
    )
    page.locator("#copy").press("Enter")
    assert json.loads(page.evaluate("window.copied")).items() <= front[left[-1]].items()
    page.locator("#slicing summary").press("Enter")
    page.locator("#slices path.js-line").first.wait_for(state="attached", timeout=90_000)
    assert page.evaluate("document.documentElement.scrollWidth") <= screen["viewport"]["width"]


def test_a_drag_along_an_axis_filters_and_a_selection_keeps_the_zoom(campaign_of, tmp_path, opened):
    run = stored_run(campaign_of(budget={"cost": 30}), tmp_path / "run", lambda j: trade_off(j.x))
    page, front = opened(run, **WIDE), load_result(run).front
    page.locator("#parallel").scroll_into_view_if_needed()
    box = page.locator("#parallel .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.08 * box["width"], box["y"] + 0.5 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.13 * box["width"], box["y"] + 0.97 * box["height"], steps=5)
    page.mouse.up()
    most = float(until(lambda: page.get_by_label("f1 to").input_value(), 10))
    assert listed(page) == sorted(e["design"] for e in front if e["values"]["f1"] <= most)
    assert 0 < len(listed(page)) < len(front)
    page.locator("#front").scroll_into_view_if_needed()
    box, span = (
        page.locator("#front .nsewdrag").bounding_box(),
        "document.getElementById('front').layout.xaxis.range",
    )
    whole = page.evaluate(span)
    page.mouse.move(box["x"] + 100, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 200, steps=5)
    page.mouse.up()
    zoomed = until(lambda: page.evaluate(span) != whole and page.evaluate(span), 10)
    page.locator("#designs tbody tr").last.click()
    assert page.evaluate(span) == zoomed


def test_the_limit_that_blocks_is_named_with_the_nearest_design(campaign_of, tmp_path, opened):
    campaign = campaign_of(
        cases={"loads": {"push": [1, 2, 3]}},
        objectives={"f1": "minimize"},
        constraints={"stress": {"max": 1}},
        oracles={"fe": {"manual": True, "cases": "loads", "outputs": ["f1", "stress"]}},
        initial={"baseline": {"a": 0, "b": 0}},
    )
    run = stored_run(
        campaign,
        tmp_path / "run",
        lambda j: {"f1": j.x["a"], "stress": j.x["push"] * (3 - j.x["a"])},
    )
    page = opened(run, **NARROW)
    said = page.inner_text("#answer")
    assert (
        "stress was broken by" in said
        and "blocks them all" in said
        and "design 1, is infeasible" in said
    )
    assert f"Design {page.input_value('#selected')} came nearest" in said
    assert (
        "broken by" in page.inner_text("#chosen-limits")
        and page.locator("#front .point").count() > 3
    )
    assert "hypervolume" not in page.inner_text("main").lower()


def test_failures_are_grouped_placed_and_near_the_top(campaign_of, tmp_path, opened):
    def simulate(job):
        cause = "mesh folds at node 7" * (job.x["a"] > 0.8) or f"diverged at {job.id}" * (
            job.x["b"] < 0.15
        )
        return Outcome(Status.FAILED, message=cause) if cause else trade_off(job.x)

    oracles = {"cfd": {"manual": True, "outputs": ["f1", "f2"], "max_failures": 99}}
    run = stored_run(
        campaign_of(oracles=oracles, initial={"designs": 40}, budget={"cost": 40}),
        tmp_path / "run",
        simulate,
    )
    page, table = opened(run, **WIDE), load_result(run).evaluations().query("status == 'failed'")
    folds, diverged = page.locator(".failure").all_inner_texts()
    assert f"a from {table.query('a > 0.8').a.min():.4g} to" in folds and "b from" in diverged
    assert page.locator(".failure").first.bounding_box()["y"] < 800
    traces = "document.getElementById('space').data.filter(t => t.name.startsWith('failed'))"
    first, second = page.evaluate(f"{traces}.map(t => t.x)")
    assert min(first) > 0.8 and sorted(first + second) == sorted(table.a)


def test_a_live_page_follows_results_and_predicts(campaign_of, tmp_path, opened):
    campaign = campaign_of(oracles={"o": {"outputs": ["f1", "f2"]}}, initial={"designs": 20})
    with Planner(campaign, out=tmp_path / "run") as planner:
        for _ in range(10):
            (job,) = planner.ask()
            planner.tell(job, trade_off(job.x))
        (job,) = planner.ask()
        page = opened(tmp_path / "run", is_live=True, **NARROW)
        until(lambda: page.locator("#running tbody td").all_inner_texts()[:1] == ["11"], 60)
        page.select_option("#shown", "all")
        page.locator("#designs [data-design='2']").click()
        page.locator("#filtering summary").click()
        page.get_by_label("a to").fill("0.99")
        planner.tell(job, trade_off(job.x))
        drive(planner, trade_off)
    until(lambda: "finished" in page.inner_text("header"), 90)
    assert listed(page) == list(
        load_result(tmp_path / "run").evaluations().query("a <= 0.99").design
    )
    assert (
        page.input_value("#selected") == "2"
        and page.evaluate("document.activeElement.ariaLabel") == "a to"
    )
    page.locator("#what-if summary").click()
    for name, value in {"a": "0.5", "b": "0.25"}.items():
        page.locator("#levers").get_by_label(name, exact=True).fill(value)
        page.keyboard.press("Enter")
    until(lambda: "a = 0.5, b = 0.25" in page.inner_text("#prediction-note"), 90)
    assert "failed" not in page.inner_text("#prediction-note")
    value = float(page.locator("#prediction tbody td").nth(1).inner_text())
    assert value == pytest.approx(trade_off({"a": 0.5, "b": 0.25})["f1"], abs=0.02)
