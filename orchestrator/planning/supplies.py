"""The artifacts of needed jobs: when they are no longer wanted, and what to do if one is lost."""

import numpy as np

from orchestrator.campaign.evaluations.records import JobRecord
from orchestrator.planning.ledger import Ledger


def unwanted(ledger: Ledger, is_final: bool) -> list[JobRecord]:
    """Return the finished suppliers that no open job needs, and that no later job could need."""
    layout, tasks = ledger.layout, ledger.layout.campaign.tasks
    if not tasks.is_needed.any():
        return []
    has_future = ~(ledger.ended | ledger.verdict.verified | is_final)[:, None]
    untried = layout.lacking(ledger.values) & ~tasks.with_followers(ledger.states.failed)
    coming = tasks.with_needs(ledger.states.pending | (untried & has_future), ledger.provided)
    is_wanted = tasks.needed_by(coming)
    return [
        job
        for at, job in ledger.supplier_at.items()
        # A shared job is kept to the end, since any later design may be a twin.
        if not is_wanted[at]
        and (not ledger.twins.shares(job.oracle) or (is_final and not ledger.open_jobs))
    ]


def make_again(ledger: Ledger, supplier: JobRecord) -> None:
    """Queue a lost supplier again, or cancel the jobs that wait for it if money is short."""
    layout, row = ledger.layout, supplier.design - 1
    ledger.forget(supplier)
    again = (
        layout.with_needs(ledger.states.pending[row], ledger.provided[row])
        & ~ledger.states.pending[row]
    )
    if ledger.can_afford(layout.cost_of(again)):
        for task in np.flatnonzero(again).tolist():
            ledger.enqueue(row, task)
    ledger.cancel(ledger.stranded(supplier))
