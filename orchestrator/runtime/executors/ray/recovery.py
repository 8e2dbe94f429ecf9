"""The end of an attempt whose worker is gone."""

from functools import partial

from oracles import receipts
from oracles.attempt import Attempt, concluded
from oracles.outcome import Outcome, Status
from oracles.spec import CommandSpec
from orchestrator.campaign.records import Job
from orchestrator.logs import log
from orchestrator.runtime.delivery import deliver
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.store.places import attempt_key


def settle_without_worker(context: PoolContext, job: Job, worker: str, cause: str) -> None:
    """From the outbox, or else from the files of a run that is known to have ended well."""
    key, lost = attempt_key(job, worker), Outcome(Status.LOST, message=cause)
    outcome = context.outbox.get(key)
    if outcome or not context.outbox.receipt(key).exists():
        context.settle_from_outbox(job, outcome or lost, key)
        return
    context.in_background(
        partial(_read_files, context, job, context.host.artifacts.attempt(job), key),
        lambda found: context.settle_from_outbox(job, found or lost, key),
    )


def _read_files(context: PoolContext, job: Job, attempt: Attempt, key: str) -> Outcome | None:
    spec, oracle = context.host.specs.get(job.oracle), context.campaign.oracles[job.oracle]
    if not isinstance(spec, CommandSpec):
        return None
    if not (found := receipts.redeem(context.outbox.receipt(key), spec, attempt.directory)):
        return None
    log.info("read the files of a dead worker's run", job=job.id)
    outcome, secure = concluded(spec, attempt, found), partial(context.outbox.put, key, True)
    return deliver(outcome, attempt.directory, None, oracle.keep, oracle.collect, secure).outcome
