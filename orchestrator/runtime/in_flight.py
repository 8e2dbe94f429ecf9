"""Jobs that a driver left running, and that a change has overtaken."""

from collections.abc import Mapping
from contextlib import suppress

from oracles import batch
from oracles.outcome import Outcome, Status
from oracles.text import tail
from orchestrator.campaign.evaluations.records import History, Job
from orchestrator.runtime.executors.batch.queue import LOG, Refused, Submission, Unanswered
from orchestrator.runtime.executors.batch.schedulers import batch_queue
from orchestrator.runtime.executors.batch.ticket import submission_in
from orchestrator.store.places import attempt_key, batch_folder, batch_name, run_identity
from orchestrator.store.writing import Store


def end_void_attempts(history: History, store: Store) -> list[Submission]:
    """End the running attempts of jobs that are set aside, and return the batch jobs to cancel.

    An outcome that waits in the outbox is stored all the same.

    A Ray worker that runs none of the store's jobs is dismissed when its cluster is joined.
    """
    void, run = [], store.directory
    identity = run_identity(run, store.fact("id"))
    for attempt in history.attempts:
        record = history.jobs[attempt.job - 1]
        if attempt.status is not Status.RUNNING or record.status is not Status.SET_ASIDE:
            continue
        job = Job(record.id, record.design, record.oracle, {}, attempt.number, record.case)
        outcome = Outcome(Status.LOST, message="a change to the campaign overtook it")
        waiting = run / "outbox" / f"{attempt_key(job, attempt.worker)}.json"
        was_cut_short = batch_queue({}).fate_in(tail(batch_folder(run, job) / LOG))
        for file in () if was_cut_short else (waiting, batch_folder(run, job) / batch.OUTCOME):
            with suppress(OSError, ValueError):
                outcome = Outcome.from_json(file.read_bytes())
        store.end_attempt(job, outcome, history.elapsed)
        # The job must not count as a failure if the change is undone.
        if not outcome.status.is_charged:
            store.set_job_status(job.id, Status.CANCELLED)
        if batch_folder(run, job).exists():
            void.append(submission_in(batch_folder(run, job), batch_name(identity, job)))
    return void


def cancel_batch_jobs(void: list[Submission], environment: Mapping[str, str]) -> list[str]:
    """Cancel the void batch jobs, and return the notes for the user."""
    if not void:
        return []
    queue = batch_queue(environment)
    ids = ", ".join(queue.id_in(submission.record) or submission.name for submission in void)
    try:
        queue.cancel(void)
    except (Refused, Unanswered) as error:
        return [f"warning: cannot cancel the {queue.name} jobs {ids}, which are void: {error}"]
    return [f"cancelled the {queue.name} jobs {ids}, which are void"]
