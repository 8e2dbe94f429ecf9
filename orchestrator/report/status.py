"""The numbers that say where a run stands."""

import time
from collections import Counter, defaultdict
from dataclasses import asdict
from statistics import median
from typing import Any

from oracles.outcome import Status
from orchestrator.campaign.evaluations.records import History, Origin, State
from orchestrator.campaign.space.cube import as_built
from orchestrator.report.terminal import outlook_line
from orchestrator.results.economy import economy
from orchestrator.results.progress import Progress

_HOW_TO_RESUME = "a Python function; to resume, call run(campaign, out=...) where it is defined"


def summarise(history: History) -> dict[str, Any]:
    """Return the fields of `status --json`."""
    campaign, progress = history.campaign, Progress(history)
    limit, reference = campaign.budget.time, progress.reference
    return {
        "name": campaign.name,
        "state": history.state,
        "message": history.message or history.starting,
        "starting": bool(history.starting),
        "stalled": history.state is State.RUNNING
        and any(p.get("stalled") for p in history.pools.values()),
        "spent": history.spent,
        "budget": campaign.budget.cost,
        "elapsed": history.elapsed,
        "time_left": None if limit is None else max(limit - history.elapsed, 0),
        "hypervolume": progress.hypervolume(),
        "reference": None
        if reference is None
        else dict(
            zip(campaign.objectives, (reference * progress.goals.signs).tolist(), strict=True)
        ),
        "front_size": len(progress.goals.front(progress.values)),
        "left_to_gain": progress.outlook,
        "advice": outlook_line(campaign, progress.outlook, history.results),
        "designs": sum(design.origin is not Origin.SCATTER for design in history.designs),
        "verified": int(history.verdict.verified.sum()),
        "oracles": _by_oracle(history),
        "hosts": _hosts(history),
        "running": running_jobs(history),
        "flags": list(map(asdict, progress.flags)),
        "before_edit": sorted(job for jobs in history.before_edit.values() for job in jobs),
    }


def _by_oracle(history: History) -> dict[str, dict[str, Any]]:
    statuses: dict[str, Counter[Status]] = defaultdict(Counter)
    seconds: dict[str, list[float]] = defaultdict(list)
    spared = economy(history)
    for job in (job for job in history.jobs if not history.is_interrupted(job)):
        statuses[job.oracle][history.status_of(job)] += 1
    for attempt in history.attempts:
        if attempt.status is Status.DONE and attempt.finished:
            seconds[history.jobs[attempt.job - 1].oracle].append(attempt.finished - attempt.started)
    tasks = Counter(task.oracle for task in history.campaign.tasks.all)
    pools = history.pools if history.state is State.RUNNING else {}
    return {
        name: {
            "workers": pools.get(name, {}).get("workers", oracle.workers),
            "busy": statuses[name][Status.RUNNING],
            "done": statuses[name][Status.DONE],
            "failed": sum(count for status, count in statuses[name].items() if status.is_failure),
            "skipped": spared.skipped[name],
            "typical_seconds": median(seconds[name]) if seconds[name] else None,
            "note": _manual_note(statuses[name])
            if oracle.is_told
            else _HOW_TO_RESUME
            if oracle.is_function and history.state is not State.RUNNING
            else pools.get(name, {}).get("note") or pools.get(name, {}).get("warning", ""),
            "waiting_since": pools.get(name, {}).get("since"),
        }
        | (
            {"pruned": statuses[name][Status.PRUNED]}
            if oracle.prune or statuses[name][Status.PRUNED]
            else {}
        )
        | ({"shared": spared.shared[name]} if spared.shared[name] else {})
        | ({"cases": tasks[name]} if history.campaign.cases_of(name) else {})
        | ({"stands_in_for": oracle.stands_in_for} if oracle.stands_in_for else {})
        | (_in_queue(pools.get(name, {}).get("batch", [])) if oracle.slurm is not None else {})
        for name, oracle in history.campaign.oracles.items()
    }


def _hosts(history: History) -> dict[str, dict[str, Any]]:
    """Return the hosts of a cluster that the live driver has used."""
    hosts: dict[str, dict[str, Any]] = {}
    for oracle, pool in history.pools.items() if history.state is State.RUNNING else ():
        for name, own in pool.get("hosts", {}).items():
            host = hosts.setdefault(name, {"pools": {}, "unknown": 0, "fault": ""})
            host["pools"][oracle] = own["workers"]
            host["unknown"] += own["unknown"]
            host |= {"unreachable_since": own["unreachable_since"]}
            host["fault"] = host["fault"] or own["fault"]
    return dict(sorted(hosts.items()))


def running_jobs(history: History) -> list[dict[str, Any]]:
    """Return an entry for each running job, with its latest values, which may still change."""
    found = []
    for attempt in (a for a in history.attempts if a.status is Status.RUNNING):
        job = history.jobs[attempt.job - 1]
        if history.is_interrupted(job):
            continue
        share, values = history.live.get(str(job.id), (None, {}))
        found.append(
            {"job": job.id, "design": job.design, "oracle": job.oracle, "case": job.case}
            | {"x": as_built(history.designs[job.design - 1].x), "attempt": attempt.number}
            | {"age": max(time.time() - attempt.started, 0), "progress": share, "values": values}
        )
    return found


def _in_queue(jobs: list[dict[str, Any]]) -> dict[str, Any]:
    queued = sum(job["state"] == "queued" for job in jobs)
    return {"queued": queued, "batch": jobs} | ({"busy": len(jobs) - queued} if jobs else {})


def _manual_note(statuses: Counter[Status]) -> str:
    return (
        "waiting for `orchestrator tell`; see `orchestrator pending`"
        if statuses[Status.RUNNING]
        else ""
    )
