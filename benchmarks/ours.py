"""Our presets on a task, through the planner, with four workers for each oracle."""

import time

import numpy as np

from oracles.outcome import Status
from orchestrator import Planner
from orchestrator.campaign.evaluations.records import DesignRecord, History, JobRecord, Origin
from orchestrator.results.analysis import Analyst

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


def run_planner(task, campaign, tuning, predict):
    planner, designs, jobs, measured = Planner(campaign, _tuning=tuning), {}, [], {}
    trace, seconds = {"values": [], "spent": []}, []
    for asked in rounds(planner, seconds):
        for job, values in zip(asked, task.answers(asked), strict=True):
            planner.tell(job, values)
            x = {name: job.x[name] for name in campaign.variables}
            designs[job.design] = DesignRecord(job.design, x, Origin.MODEL)
            status = Status.DONE if values else Status.FAILED
            jobs.append(JobRecord(job.id, job.design, job.oracle, status, values))
            row = measured[job.design] = measured.get(job.design, {}) | values
            if len(row) == len(campaign.outputs):
                trace["values"].append(
                    task.standard(np.array([[row[n] for n in campaign.outputs]]))[0]
                )
                trace["spent"].append(planner.spent)
    trace |= {"evaluations": len(jobs), "designs": len(designs), "total_seconds": sum(seconds)}
    if task.noise:
        trace["chosen"] = _true_rows(task, planner.front)
    if predict:
        history = History(campaign, [designs[number] for number in sorted(designs)], jobs)
        trace["predicted"] = _true_rows(task, Analyst(history).findings()["predicted"])
    return trace


def _true_rows(task, entries):
    points = np.array([task.space.encode(entry["x"]) for entry in entries])
    return task.standard(task.raw(points)) if entries else []
