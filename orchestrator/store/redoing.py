"""Jobs that `orchestrator redo` sets aside. The request to run them again waits in the store."""

from contextlib import closing
from pathlib import Path

from oracles.outcome import Outcome, Status
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.goals.tasks import Task, needed_by
from orchestrator.errors import InputError
from orchestrator.store.manual import pending_jobs
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store


def ask_to_redo(
    directory: Path, numbers: list[int], failed: bool
) -> tuple[History, list[JobRecord]]:
    if not (numbers or failed):
        raise InputError("give the numbers of jobs, or --failed")
    history = read_history(directory)
    # These jobs were lost, and have waited for a person's decision.
    parked = [
        job
        for job in pending_jobs(history)
        if (failed or job.id in numbers) and not history.campaign.oracles[job.oracle].is_told
    ]
    numbers = [number for number in numbers if number not in {job.id for job in parked}]
    if not (
        _chosen(history, numbers, failed) or parked
    ):  # A refusal leaves even the format as it is.
        return history, []
    with closing(Store.for_command(directory)) as store:
        jobs = _chosen(store.history(history.campaign), numbers, failed)
        for waiting in parked:
            repeated = Outcome(Status.LOST, message="the user asked to repeat it")
            store.end_attempt(waiting, repeated, history.elapsed)
        for job in jobs:
            store.set_aside(job.id)
        store.append_to_fact("redos", [job.id for job in jobs])
        store.forget_findings()
        store.appraise(history.campaign)
        store.commit()
    return history, [*jobs, *(history.jobs[job.id - 1] for job in parked)]


def _chosen(history: History, numbers: list[int], failed: bool) -> list[JobRecord]:
    """Return the jobs to set aside.

    They include the task's other runs at the design and its twins, and the jobs that built on them.
    """
    campaign, places = history.campaign, set()
    for number in numbers:
        if not 1 <= number <= len(history.jobs):
            raise InputError(f"job {number} does not exist. Nothing was changed")
        job = history.jobs[number - 1]
        if (
            job.status in (Status.SET_ASIDE, Status.IMPORTED)
            or job.task not in campaign.tasks.index
        ):
            cause = "was imported" if job.status is Status.IMPORTED else "no longer counts"
            raise InputError(
                f"job {number} {cause}, so there is nothing to redo. Nothing was changed"
            )
        places.add((job.design, job.task))
    jobs = [
        j
        for j in history.jobs
        if j.task in campaign.tasks.index and j.status not in (Status.SET_ASIDE, Status.IMPORTED)
    ]
    places |= {(job.design, job.task) for job in jobs if failed and job.status.is_failure}
    twins = history.measurements.twins

    def is_chosen(design: int, task: Task) -> bool:
        return any((row + 1, task) in places for row in twins.rows(design - 1, task.oracle))

    while (
        more := {
            (job.design, job.task)
            for job in jobs
            if job.status is not Status.CANCELLED
            and any(is_chosen(job.design, t) for t in [job.task, *needed_by(campaign, job.task)])
        }
        - places
    ):
        places |= more
    chosen = [job for job in jobs if (job.design, job.task) in places]
    for job in (job for job in chosen if job.status.is_open):
        raise InputError(
            f"job {job.id} is still {job.status}; wait for its end. Nothing was changed"
        )
    return chosen
