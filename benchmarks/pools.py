"""On a real Ray: how busy the workers stay, and what a job costs to orchestrate."""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import ray
import yaml
from playwright.sync_api import sync_playwright

import orchestrator
from benchmarks.kept import markdown
from benchmarks.peers.sampling import sobol_points
from benchmarks.problems.synthetic import monomials
from benchmarks.quality import seeded
from benchmarks.scores import best_known, share_at, spread
from benchmarks.tasks import HERE, Task
from oracles.problems import PROBLEMS
from orchestrator.results.progress import Progress
from orchestrator.runtime.executors.ray.session import ray_session
from orchestrator.store.reading import read_history

LATENCIES, SECONDS = [1, 3, 10], 70
ROUNDS = 10
SYNTHETIC = HERE / "problems/synthetic.py"


def run_on_ray(text):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.yaml").write_text(yaml.safe_dump(text, sort_keys=False))
        command = [sys.executable, "-m", "orchestrator", "run", "c.yaml", "--out", "run"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return read_history(Path(folder, "run"))


def busy_shares(history):
    """For each oracle, from when every worker has had a job until the last design was begun."""
    firsts, last_start = {}, {}
    for attempt in sorted(history.attempts, key=lambda attempt: attempt.started):
        firsts.setdefault(attempt.worker, attempt.started)
        last_start.setdefault(history.jobs[attempt.job - 1].design, attempt.started)
    begin, end = max(firsts.values()), max(last_start.values())
    busy = dict.fromkeys(history.campaign.oracles, 0.0)
    for a in history.attempts:
        busy[history.jobs[a.job - 1].oracle] += max(min(a.finished, end) - max(a.started, begin), 0)
    return {
        name: busy[name] / (end - begin) / o.workers for name, o in history.campaign.oracles.items()
    }, end - begin


def _slow_vehicle():
    """VehicleSafety as the quadratics that it is, so that twelve workers need not load torch."""
    task = Task("VehicleSafety")
    points = sobol_points(task.dim, 64, 0)
    features = [monomials(list(task.space.decode(point).values())) for point in points]
    weights, misfit, *_ = np.linalg.lstsq(features, task.raw(points))
    assert misfit.max() < 1e-6
    problem = PROBLEMS[task.name]
    return {
        "variables": dict(zip(problem.variables, map(list, problem.bounds), strict=True)),
        "objectives": {
            name: {"goal": "minimize", "reference": reference}
            for name, reference in zip(problem.outputs, problem.reference, strict=True)
        },
        "oracles": {
            name: {
                "python": f"{SYNTHETIC}:slow_quadratic",
                "options": {"weights": own.tolist(), "latency": latency},
                "outputs": [name],
                "workers": 4,
            }
            for name, own, latency in zip(problem.outputs, weights.T, LATENCIES, strict=True)
        },
    }


def measure_latency():
    runs = []
    for seed in range(3):
        history = run_on_ray(_slow_vehicle() | {"seed": seed, "budget": {"time": SECONDS}})
        runs.append({"busy": busy_shares(history)[0], "curve": Progress(history).curve()})
    return runs


def latency_table(runs):
    """A synchronous round lasts as long as the slowest of four slow jobs, and decides for free."""
    rounds = ROUNDS * max(LATENCIES) * (0.5 + 4 / 5)
    times = np.arange(0, 2 * SECONDS, 0.5)
    curves = [
        np.array(r["curve"]["hypervolume"])[
            np.searchsorted(r["curve"]["elapsed"], times, "right") - 1
        ]
        for r in runs
    ]
    ours = np.mean(curves, axis=0) / best_known("VehicleSafety")
    rows = [
        [f"% busy: the {latency} s pool", spread([100 * r["busy"][f"f{i}"] for r in runs])]
        for i, latency in enumerate(LATENCIES, 1)
    ]
    for method, name in (("coupled", "`coupled`"), ("qlognehvi", "qLogNEHVI")):
        synchronous = seeded("VehicleSafety", method, 4 * ROUNDS)
        for run in synchronous:
            run.experiment.keep(run.key, run.compute, is_lasting=method == "qlognehvi")
        target = np.mean([share_at(run, 4 * ROUNDS) for run in synchronous])
        reached = times[ours >= target]
        share = (
            f"{100 * reached[0] / rounds:.0f}% of their time"
            if len(reached)
            else f"not within {100 * SECONDS / rounds:.0f}% of their time"
        )
        rows.append(
            [f"reaching the {100 * target:.1f}% of {ROUNDS} synchronous rounds of {name}", share]
        )
    return markdown(["VehicleSafety, 3 seeds", ""], rows)


def _bare_rate(workers, count):
    """Like the driver, one call at a time to each actor."""

    class Bare:  # local, so that it travels by value to workers that cannot import this module
        def call(self, x):
            return x

    actors = [ray.remote(Bare).remote() for _ in range(workers)]
    ray.get([actor.call.remote(0) for actor in actors])
    started, out = time.monotonic(), {actor.call.remote(0): actor for actor in actors}
    for _ in range(count):
        (done,), _ = ray.wait(list(out))
        ray.get(done)
        actor = out.pop(done)
        out[actor.call.remote(0)] = actor
    return count / (time.monotonic() - started)


def measure_throughput(jobs=20_000, workers=4):
    source = f"{HERE}/problems/no_op.py:no_op"
    text = {
        "variables": {"a": [0, 1], "b": [0, 1]},
        "objectives": {"fa": "minimize", "fb": "minimize"},
        "oracles": {
            f"f{n}": {
                "python": source,
                "options": {"name": n},
                "outputs": [f"f{n}"],
                "workers": workers,
            }
            for n in "ab"
        },
        "initial": {"designs": jobs // 2},
        "budget": {"cost": jobs},
    }
    samples, done = [], threading.Event()

    def sample():
        while not done.wait(0.5):
            samples.append((time.time(), psutil.Process().memory_info().rss / 2**20))

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.yaml").write_text(json.dumps(text))
        campaign = orchestrator.load_campaign(Path(folder, "c.yaml"))
        with ray_session(campaign, None, Path(folder)):
            bare = _bare_rate(2 * workers, jobs // 2)
        threading.Thread(target=sample).start()
        try:
            result = orchestrator.run(campaign, Path(folder, "run"))
        finally:
            done.set()
        ends = np.sort([attempt.finished for attempt in read_history(result.directory).attempts])
        opening = _seconds_to_open(result.directory / "report.html")
    memory = np.interp(ends[[jobs // 10, jobs // 2, -jobs // 100]], *np.transpose(samples))
    return {
        "bare": bare,
        "stored": (jobs - 1) / (ends[-1] - ends[0]),
        "memory": memory,
        "opening": opening,
    }


def _seconds_to_open(page):
    with sync_playwright() as playwright:
        options = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        tab = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=options
        ).new_page(offline=True)
        started = time.monotonic()
        tab.goto(page.as_uri())
        tab.wait_for_selector("#designs td")
        return time.monotonic() - started


def throughput_table(found):
    rows = [
        ["bare Ray actor calls a second", f"{found['bare']:.0f}"],
        ["jobs stored a second", f"{found['stored']:.0f}"],
        ["a job's cost, in bare calls", f"{found['bare'] / found['stored']:.1f}"],
        [
            "driver's memory after 10%, 50% and 99% of the jobs",
            ", ".join(f"{m:.0f}" for m in found["memory"]) + " MB",
        ],
        ["opening this run's report in Chromium", f"{found['opening']:.1f} s"],
    ]
    return markdown(["20,000 jobs, 8 workers", ""], rows)
