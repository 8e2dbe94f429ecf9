"""What needed jobs have passed on: when it is no longer wanted, and what to do if it is lost."""

import numpy as np

from orchestrator.campaign.evaluations.records import JobRecord
from orchestrator.planning.ledger import Ledger


def unwanted(ledger: Ledger, is_final: bool) -> list[JobRecord]:
    """Finished jobs that no open job needs, and no later one could."""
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
        # Any later design may be its twin.
        if not is_wanted[at]
        and (not ledger.twins.shares(job.oracle) or (is_final and not ledger.open_jobs))
    ]


def make_again(ledger: Ledger, supplier: JobRecord) -> None:
    """Without the money for that, the jobs that wait for it are cancelled."""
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
