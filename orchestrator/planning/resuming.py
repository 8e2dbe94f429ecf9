"""On a resume, the open jobs of a stored run are brought into line with today's campaign."""

from collections import Counter
from collections.abc import Collection

from oracles.outcome import Status
from orchestrator.campaign.evaluations.records import History, State
from orchestrator.planning.health import Health
from orchestrator.planning.ledger import Ledger


def take_up(
    history: History, ledger: Ledger, health: Health, requested: Collection[int]
) -> set[int]:
    """Requeue and cancel jobs, and return the rows that have a running job but may get no other."""
    campaign = history.campaign

    def may_run(row: int) -> bool:
        is_admitted = campaign.region.admits_design(ledger.design(row))
        return row in requested or (is_admitted and not ledger.verdict.outside[row])

    spoiled = health.forgive() if history.state is State.FAILED else []
    charged = Counter(attempt.job for attempt in history.attempts if attempt.cost)
    for job in (job for job in history.jobs if job.task in campaign.tasks.index):
        oracle, row = campaign.oracles[job.oracle], job.design - 1
        # A failure that was told while no driver ran has not had its retries.
        was_told = oracle.is_told and job.status is Status.FAILED
        is_closed = job.status.is_failure or job.status is Status.CANCELLED
        is_due = job.status is Status.LOST  # An older format gave such a job up.
        is_due |= (was_told and charged[job.id] <= len(oracle.retry_constants)) or (
            is_closed and job.design in spoiled
        )
        if is_due and ledger.can_afford(oracle.cost) and may_run(row):
            entry = ledger.enqueue(row, campaign.tasks.index[job.task])
            entry.retries = charged[job.id] * (job.design not in spoiled)
    for row in sorted({entry.job.design - 1 for entry in ledger.queued_at()} - set(requested)):
        if ledger.cannot_verify(row) or not may_run(row):
            ledger.cancel(ledger.queued_at(row))
    ledger.cancel(ledger.stranded())
    # The budget may have been lowered, or a cost raised.
    while not ledger.can_afford(0) and (queued := ledger.queued_at()):
        ledger.cancel([max(queued, key=lambda entry: entry.job.id)])
    running = {entry.job.design - 1 for entry in ledger.running.values()}
    return {row for row in running if not may_run(row)}
