"""What needed jobs have passed on: when it is no longer wanted, and what to do if it is lost."""

import numpy as np

from orchestrator.campaign.records import JobRecord
from orchestrator.planning.ledger import Ledger


def unwanted(ledger: Ledger, is_final: bool) -> list[JobRecord]:
    """Finished jobs that no open job needs, and no later one could."""
    layout, tasks = ledger.layout, ledger.layout.campaign.tasks
    if not tasks.is_needed.any():
        return []
    has_future = ~(ledger.ended | ledger.verdict.verified | is_final)[:, None]
    untried = layout.lacking(ledger.values) & ~tasks.with_followers(ledger.failed)
    coming = tasks.with_needs(ledger.pending | (untried & has_future), ledger.provided)
    places = np.argwhere(ledger.ready & ~tasks.needed_by(coming)).tolist()
    return [ledger.supplier_at[row, task] for row, task in places]


def make_again(ledger: Ledger, supplier: JobRecord) -> None:
    """Without the money for that, the jobs that wait for it are cancelled."""
    layout, row = ledger.layout, supplier.design - 1
    ledger.forget(supplier)
    again = layout.with_needs(ledger.pending[row], ledger.provided[row]) & ~ledger.pending[row]
    if ledger.can_afford(layout.cost_of(again)):
        for task in np.flatnonzero(again).tolist():
            ledger.enqueue(row, task)
    ledger.cancel(ledger.stranded(row))
