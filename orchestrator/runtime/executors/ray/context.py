"""What all pools of one run share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from oracles.outcome import Outcome
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import Job
from orchestrator.logs import log
from orchestrator.runtime.executors.executor import Host
from orchestrator.runtime.executors.ray.outbox import Outbox


@dataclass(frozen=True)
class PoolContext:
    host: Host
    campaign: Campaign
    embedded: bool
    outbox: Outbox
    lock_mark: str

    def settle_from_outbox(self, job: Job, outcome: Outcome, key: str) -> None:
        self.host.settle(job, outcome, partial(self.outbox.discard, key))

    def in_background(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        """`then` runs in the driver's loop, with what the work gave; with None if that failed."""

        def run() -> None:
            result = None
            try:
                result = work()
            except Exception as error:
                log.warning("cannot get at a job's files", cause=repr(error)[:1500])
            self.host.events.put(partial(then, result))

        threading.Thread(target=run, daemon=True).start()
