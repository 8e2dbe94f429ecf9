"""Each kind of run, from a file and live, on a phone and a desktop, with the keyboard alone."""

import csv
import io
import json
import shutil

import numpy as np
import pytest

from oracles.outcome import Outcome, Status
from orchestrator import load_result
from tests.support import needs, stored_run, trade_off

pytestmark = needs("chromium")
ALL = ["f1", "f2", "f3", "f4", "c"]
PHONE, DESKTOP = 390, 1280
NOISY = {"goal": "minimize", "noise": 0.02}
KINDS = {
    "one objective": {"objectives": {"f1": "minimize"}},
    "two objectives": {},
    "four objectives": {"objectives": dict.fromkeys(ALL[:4], "minimize")},
    "nothing feasible": {"constraints": {"c": {"max": 0}}},
    "many failures": {},
    "noise": {"objectives": {"f1": NOISY, "f2": NOISY}},
    "fetched from a cluster": {},
}


def run_of(kind, campaign_of, folder):
    rng, elsewhere = np.random.default_rng(0), folder / "cluster"

    def simulate(job):
        (directory := elsewhere / "jobs" / str(job.id)).mkdir(parents=True)
        if kind == "many failures" and job.x["b"] > 0.4:
            return Outcome(Status.FAILED, message="it diverged", directory=str(directory))
        values = trade_off(job.x) | {
            "f3": 1 - job.x["b"],
            "f4": job.x["a"] * job.x["b"],
            "c": 1 + job.x["a"],
        }
        values = {
            name: value + rng.normal(0, 0.02 * (kind == "noise")) for name, value in values.items()
        }
        return Outcome(Status.DONE, values, directory=str(directory))

    oracles = {"o": {"manual": True, "outputs": ALL, "max_failures": 99}}
    campaign = campaign_of(oracles=oracles, initial={"designs": 20}, **KINDS[kind])
    run = stored_run(campaign, elsewhere, simulate)
    load_result(run).write_report()
    return shutil.move(run, folder / "laptop") if kind == "fetched from a cluster" else run


def tab_to(page, target, key="Tab"):
    for _ in range(40):
        if target.evaluate("own => own === document.activeElement"):
            return
        page.keyboard.press(key)
    raise AssertionError("the keyboard does not reach it")


@pytest.mark.parametrize("kind", KINDS)
def test_a_design_is_chosen_and_its_values_are_exact(kind, campaign_of, tmp_path, opened, command):
    run = run_of(kind, campaign_of, tmp_path)
    rows = {
        int(row["design"]): row for row in csv.DictReader(io.StringIO(command("export", run)[1]))
    }
    front = [entry["design"] for entry in json.loads(command("front", run, "--json")[1])]
    assert bool(front) == (kind != "nothing feasible")
    for is_live in [False, True] if kind == "two objectives" else [False]:
        page = opened(run, is_live, viewport={"width": PHONE, "height": 800})
        address = page.url.partition("#")[0]
        for width in (PHONE, DESKTOP):
            if width == DESKTOP:
                page.set_viewport_size({"width": width, "height": 800})
                page.goto(address)
            tab_to(page, page.locator("#filtering summary"))
            page.keyboard.press("Enter")
            tab_to(page, page.get_by_label("a to"))
            page.keyboard.type("0.7")
            listed = page.locator("#designs tbody tr")
            left = sorted(number for number in front or rows if float(rows[number]["a"]) <= 0.7)
            assert sorted(map(int, listed.locator("td:first-child").all_inner_texts())) == left
            tab_to(page, page.locator("#designs tbody tr[tabindex='0']"))
            page.keyboard.press("End")
            page.keyboard.press("Enter")
            chosen = int(listed.last.get_attribute("data-design"))
            assert page.input_value("#selected") == str(chosen)
            tab_to(page, page.locator("#rival"))
            page.keyboard.type("1")
            for line in page.locator("#comparison tbody tr").all_inner_texts():
                name, *values = line.split("\t")[:3]
                assert values == [rows[chosen][name], rows[1][name]]
            link = page.locator("#chosen-jobs a").get_attribute("href")
            assert (run / link.partition("?")[0]).is_dir()
            assert page.locator("#space .point").count() >= len(left)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        failed = sum(row["status"] == "failed" for row in rows.values())
        assert not failed or f"{failed} jobs" in page.inner_text(".failure")
