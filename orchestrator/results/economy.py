"""Counts of a run's jobs, and the cost that skipping, sharing and pruning saved."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import compress
from statistics import fmean

from oracles.outcome import Status
from orchestrator.campaign.evaluations.records import History, Origin

NOT_WHOLE = (Origin.IMPORTED, Origin.SCATTER)  # No oracle counts as skipped at such a design.


@dataclass(frozen=True)
class Economy:
    """The counts are of tasks, that is of one oracle at one design in one case."""

    jobs: int  # `export` has this many rows: jobs that were run, imported, or never started.
    run: int
    failed: int
    imported: int
    retries: int
    skipped: Counter[str]  # Skipped tasks are counted by oracle, at designs with no open job.
    shared: Counter[str]  # A shared task was served by the job of another design.
    pruned: int
    pruning_saved: float
    spent: float
    coupled: float  # Running every required task at every design tried would cost this much.
    seconds: float  # The charged attempts took this long in total.
    # Running every required task at every design tried would take this long. The value is NaN if an
    # oracle has no timing.
    coupled_seconds: float


def economy(history: History) -> Economy:
    campaign, tasks = history.campaign, history.campaign.tasks
    attempts = Counter(attempt.job for attempt in history.attempts if attempt.status.is_charged)
    started = {attempt.job for attempt in history.attempts}
    own, served, unfinished = set(), set(), set()
    for job in history.jobs:
        if job.status.is_open:
            unfinished |= set(history.served_by(job))
        elif job.has_result or (job.id in attempts and job.status is not Status.SET_ASIDE):
            own.add((job.design - 1, job.task))
            served |= {(row, job.task) for row in history.served_by(job) if job.has_result}
    # A design that has no job, such as one that was not made as asked, was never tried.
    tried = {row for row, _ in own | served} | unfinished
    tried -= {design.id - 1 for design in history.designs if design.origin in NOT_WHOLE}
    skipped, shared = Counter[str](), Counter[str]()
    for cell in ((row, task) for row in tried for task in tasks.all):
        if cell in served and cell not in own:
            shared[cell[1].oracle] += 1
        elif cell not in own and cell[0] not in unfinished:
            skipped[cell[1].oracle] += 1
    pruned = [attempt for attempt in history.attempts if attempt.status is Status.PRUNED]
    oracles = (campaign.oracles.get(history.jobs[attempt.job - 1].oracle) for attempt in pruned)
    durations = defaultdict(list)
    for attempt in (a for a in history.attempts if a.status.is_charged and a.finished):
        key = history.jobs[attempt.job - 1].oracle, attempt.status
        durations[key].append((attempt.finished or 0) - attempt.started)
    timed = [name for name, oracle in campaign.oracles.items() if not oracle.is_told]
    usual = {n: fmean(durations[n, Status.DONE]) for n in timed if durations[n, Status.DONE]}
    required = compress(tasks.all, campaign.judge.required)
    return Economy(
        len(history.jobs),
        len(started),
        sum(job.status.is_failure for job in history.jobs if job.id in started),
        sum(history.status_of(job) is Status.IMPORTED for job in history.jobs),
        attempts.total() - len(attempts),
        skipped,
        shared,
        len(pruned),
        round(sum(o.cost - a.cost for o, a in zip(oracles, pruned, strict=True) if o), 9),
        history.spent,
        round(len(tried) * campaign.judge.whole_cost, 9),
        sum(map(sum, durations.values())),
        len(tried) * sum(usual.get(task.oracle, math.nan) for task in required),
    )
