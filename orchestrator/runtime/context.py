"""What all pools of one run share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import Queue
from typing import TYPE_CHECKING, Any

from oracles.outcome import Outcome
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import Job
from orchestrator.logs import log
from orchestrator.runtime.parcels import Parcels

if TYPE_CHECKING:
    from orchestrator.runtime.outbox import Outbox

# The last is called once the outcome is committed, and discards the copy that secured it.
Settle = Callable[[Job, Outcome, Callable[[], None]], None]


@dataclass(frozen=True)
class PoolContext:
    campaign: Campaign
    embedded: bool
    user_environment: dict[str, str]  # as it was before any library changed it
    outbox: "Outbox"
    lock_file: Path
    lock_mark: str
    events: Queue[Callable[[], None]]  # run, in order, by the driver's loop
    settle: Settle
    fail: Callable[[str], None]
    parcels: Parcels

    def settle_from_outbox(self, job: Job, outcome: Outcome, key: str) -> None:
        self.settle(job, outcome, partial(self.outbox.discard, key))

    def in_background(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        """`then` runs in the driver's loop, with what the work gave; with None if that failed."""

        def run() -> None:
            result = None
            try:
                result = work()
            except Exception as error:
                log.warning("cannot get at a job's files", cause=repr(error)[:1500])
            self.events.put(partial(then, result))

        threading.Thread(target=run, daemon=True).start()
