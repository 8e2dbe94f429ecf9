"""The driver's side of jobs that a person answers."""

from collections.abc import Callable
from typing import Any

from oracles import passing
from oracles.outcome import Outcome, Status
from orchestrator.planning.scheduler import Scheduler
from orchestrator.runtime.parcels import Parcels
from orchestrator.store.writing import Store

WORKER = "manual"


class ManualJobs:
    def __init__(self, scheduler: Scheduler, store: Store, parcels: Parcels) -> None:
        self._scheduler, self._store, self._parcels = scheduler, store, parcels
        self._oracles = {n: o for n, o in scheduler.campaign.oracles.items() if o.manual}

    def poll(self) -> None:
        for job in [entry.job for entry in self._scheduler.ledger.running.values()]:
            if job.oracle in self._oracles and (outcome := self._store.told(job)):
                self._scheduler.settle(job, outcome)

    def start_jobs(self) -> list[Callable[[], None]]:
        scheduler = self._scheduler
        for name, oracle in self._oracles.items():
            for job in scheduler.start_up_to(name, oracle.workers, WORKER):
                attempt = self._parcels.attempt(job)
                try:
                    if scheduler.campaign.handles_files(name):
                        attempt.directory.mkdir(parents=True, exist_ok=True)
                    passing.unpack(attempt.received, attempt.directory)
                except ValueError as error:
                    scheduler.settle(job, Outcome(Status.COULD_NOT_START, message=str(error)))
        return []

    def status(self) -> dict[str, dict[str, Any]]:
        return {}

    def close(self) -> str:
        return ""
