"""Campaigns with cases under load: the time of a decision, and how busy a large pool stays."""

import multiprocessing
from itertools import islice

import numpy as np

from benchmarks.declared import HERE, Problem
from benchmarks.pools import busy_shares, run_on_ray
from benchmarks.problems.engineering import mast
from benchmarks.scores import markdown
from benchmarks.speed import decision_rounds, peak_megabytes
from orchestrator import Campaign
from orchestrator.results.progress import Progress

RESULTS, DECISIONS = 3000, 7
WEATHER = {
    "wind": [0, 0.25, 0.5, 0.75, 1],
    "ice": [0, 0.3, 0.7, 1],
    "swing": [-1.8, -1, -0.3, 0.2, 0.8],
}


def _decisions(with_cases):
    """With cases, 20 designs are measured in all, and the others in five each."""
    text = Problem("mast" if with_cases else "coarse_mast").text() | {"budget": {"cost": 1e6}}
    campaign = Campaign.model_validate(
        text | ({"cases": {"weather": WEATHER}} if with_cases else {})
    )
    rng, rows, results = np.random.default_rng(0), [], 0
    while results < RESULTS:
        x, tasks = campaign.space.decode(rng.random(campaign.space.dim)), campaign.tasks.all
        chosen = rng.permutation(len(tasks))[: 100 if len(rows) < 20 else 5]
        rows.append(
            (
                x,
                {
                    tasks[i]: mast(campaign.inputs(x, tasks[i].oracle, tasks[i].case))
                    for i in chosen
                },
            )
        )
        results += len(chosen)
    rounds = islice(decision_rounds(campaign, rows, lambda job: mast(job.x)), DECISIONS)
    return {"median": np.median([seconds for _, seconds in rounds]), "memory": peak_megabytes()}


def measure_scale():
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        found = pool.map(_decisions, [False, True], chunksize=1)
    return dict(zip(["no cases", "100 cases"], found, strict=True))


def scale_table(found):
    rows = [
        [
            name,
            f"{c['median']:.2f} s",
            f"{c['median'] / found['no cases']['median']:.1f}",
            f"{c['memory']:.0f} MB",
        ]
        for name, c in found.items()
    ]
    return markdown(
        [f"{RESULTS:,} results", "median decision", "times the first", "peak memory"], rows
    )


def measure_workers():
    text = Problem("mast").text() | {"budget": {"time": 120}}
    source = f"{HERE}/problems/engineering.py:slow_mast"
    text["oracles"]["tower"] |= {"python": source, "options": {"latency": 10}, "workers": 32}
    text["oracles"]["tower"]["outputs"] = ["tilt", "usage"]
    history = run_on_ray(text)
    shares, window = busy_shares(history)
    return {"busy": shares["tower"], "window": window, "front": len(Progress(history).front())}


def workers_table(found):
    row = ["`time: 120`", f"{100 * found['busy']:.0f}%", f"{found['window']:.0f} s", found["front"]]
    return markdown(["budget", "all 32 busy", "measured over", "designs on the front"], [row])
