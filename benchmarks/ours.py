"""Our presets on a task, through the planner, with four workers for each oracle."""

import time

import numpy as np

from orchestrator import Planner

WORKERS = 4


def campaign_for(task, seed, runs, settings=(), first_cost=1):
    """`first_cost` is the cost of the first objective's oracle; every other costs 1."""
    oracles, first = task.base.oracles, next(iter(task.base.objectives))
    overrides = [f"seed={seed}", f"budget.cost={runs * (len(oracles) - 1 + first_cost)}"]
    for name, oracle in oracles.items():
        overrides.append(f"oracles.{name}.workers={WORKERS}")
        overrides.append(f"oracles.{name}.cost={first_cost if first in oracle.outputs else 1}")
    if task.noise:
        overrides.append(f"benchmark.noise={task.noise_std.tolist()}")
    return task.campaign(*overrides, *settings)


def rounds(planner, seconds):
    """What `ask` gives, to be answered before it is asked again. Its CPU times join `seconds`."""
    while True:
        started = time.process_time()
        jobs = planner.ask()
        seconds.append(time.process_time() - started)
        if not jobs:
            return
        yield jobs


def run_planner(task, campaign, tuning):
    planner, measured = Planner(campaign, _tuning=tuning), {}
    trace, seconds = {"values": [], "spent": []}, []
    for asked in rounds(planner, seconds):
        for job, values in zip(asked, task.answers(asked), strict=True):
            planner.tell(job, values)
            row = measured[job.design] = measured.get(job.design, {}) | values
            if len(row) == len(campaign.outputs):
                trace["values"].append(
                    task.standard(np.array([[row[n] for n in campaign.outputs]]))[0]
                )
                trace["spent"].append(planner.spent)
    if task.noise:
        trace["chosen"] = _true_rows(task, planner.front)
    return trace


def _true_rows(task, entries):
    points = np.array([task.space.encode(entry["x"]) for entry in entries])
    return task.standard(task.raw(points)) if entries else []
