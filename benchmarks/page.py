"""How quickly the report opens and filters, and what a live page costs."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import psutil

from benchmarks.kept import markdown
from benchmarks.pools import SYNTHETIC
from benchmarks.problems.synthetic import wave_campaign
from orchestrator import Planner, load_campaign
from orchestrator.store.reading import read_history

JOBS, LIVE_JOBS = 20_000, 200
_OFFLINE = [
    "--disable-background-networking",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_FILTER = """async (most) => {
  const [field, started] = [document.querySelector('[aria-label="a to"]'), performance.now()];
  field.value = most;
  field.dispatchEvent(new Event("input"));
  await new Promise(requestAnimationFrame);
  return (performance.now() - started) / 1000;
}"""


def _outputs(x):
    return {"f1": x["a"] + x["b"] ** 2, "f2": (1 - x["a"]) ** 2 + x["b"]}


def _campaign(jobs):
    """With the results of this many jobs, as earlier data."""
    frame = pd.DataFrame(np.random.default_rng(0).random((jobs // 2, 2)), columns=["a", "b"])
    return load_campaign(
        {
            "variables": {"a": [0, 1], "b": [0, 1]},
            "objectives": {"f1": "minimize", "f2": "minimize"},
            "oracles": {name: {"outputs": [name]} for name in ("f1", "f2")},
            "initial": {"data": frame.assign(**_outputs(frame))},
            "budget": {"cost": 100},
        }
    )


def _of_the_file(page, folder, jobs):
    report = Planner(_campaign(jobs)).result().write_report(folder / f"{jobs}.html")
    started = time.monotonic()
    page.goto(report.as_uri())
    opening = time.monotonic() - started
    page.select_option("#shown", "all")
    return [opening, np.median([page.evaluate(_FILTER, most) for most in np.linspace(0.9, 0.3, 7)])]


def _of_watch(page, folder):
    with Planner(_campaign(LIVE_JOBS), out=folder / "run") as planner:
        command = [sys.executable, "-m", "orchestrator", "watch", folder / "run"]
        with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                page.goto(server.stdout.readline())
                page.wait_for_selector("#checks", timeout=120_000)
                used, began, delays = sum(server.cpu_times()[:2]), time.monotonic(), []
                for _ in range(8):
                    for job in planner.ask():
                        planner.tell(job, _outputs(job.x))
                    started, spent = time.monotonic(), f"{planner.spent:g} of 100"
                    page.locator("header", has_text=spent).wait_for()
                    delays.append(time.monotonic() - started)
                    time.sleep(3)
                share = (sum(server.cpu_times()[:2]) - used) / (time.monotonic() - began)
            finally:
                server.kill()
    return [np.median(delays), max(delays), share]


def _seconds_of_a_driver(folder, is_watched):
    """From its first job to its last. The page is polled as a browser on another machine would."""
    folder.mkdir()
    text = wave_campaign(
        4,
        2,
        0,
        lambda i: {"python": f"{SYNTHETIC}:slow_wave", "options": {"index": i, "latency": 0.3}},
    )
    (folder / "c.yaml").write_text(json.dumps(text | {"budget": {"cost": 200}}))
    command, run = [sys.executable, "-m", "orchestrator"], folder / "run"
    with ExitStack() as stack:
        driver = stack.enter_context(
            subprocess.Popen(
                [*command, "run", folder / "c.yaml", "--out", run], stdout=subprocess.DEVNULL
            )
        )
        while is_watched and driver.poll() is None and not (run / "log.jsonl").exists():
            time.sleep(0.1)
        if is_watched:
            server = stack.enter_context(
                subprocess.Popen([*command, "watch", run], stdout=subprocess.PIPE, text=True)
            )
            stack.callback(server.kill)
            address, version = server.stdout.readline().strip().replace("/?", "/news?"), None
            while driver.poll() is None:
                with build_opener(ProxyHandler({})).open(
                    address, json.dumps({"version": version}).encode()
                ) as answer:
                    version = json.load(answer).get("version")
                time.sleep(0.7)
    attempts = read_history(run).attempts
    return max(own.finished for own in attempts) - min(own.started for own in attempts)


def measure():
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=_OFFLINE
        )
        files = [_of_the_file(browser.new_page(), Path(folder), n) for n in (LIVE_JOBS, JOBS)]
        found = {"files": files, "watch": _of_watch(browser.new_page(), Path(folder))}
        browser.close()
        seconds = [_seconds_of_a_driver(Path(folder, f"driver-{n}"), n % 2) for n in range(4)]
        return found | {"slowing": sum(seconds[1::2]) / sum(seconds[::2])}


def table(found):
    names, (usual, longest, share) = ["to open", "to filter"], found["watch"]
    rows = [
        [name, f"{few:.2f} s", f"{many:.2f} s", f"{many / few:.1f}"]
        for name, few, many in zip(names, *found["files"], strict=True)
    ]
    live = (
        f"With {LIVE_JOBS} jobs, `watch` showed a result after {usual:.1f} s, and at most "
        f"{longest:.1f} s. Its process took {share:.0%} of a core. A driver with jobs of 0.3 s "
        f"took {found['slowing']:.2f} times as long while it was watched."
    )
    return markdown(["", f"{LIVE_JOBS} jobs", f"{JOBS:,} jobs", "ratio"], rows) + f"\n\n{live}"
