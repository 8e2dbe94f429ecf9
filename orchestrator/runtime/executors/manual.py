"""Jobs that a person answers, with `orchestrator tell`."""

from functools import partial

from oracles import passing
from oracles.outcome import Outcome, Status
from orchestrator.campaign.evaluations.records import Job
from orchestrator.runtime.executors.executor import Action, Executor, Host, Running
from orchestrator.store.manual import WORKER


class ManualExecutor(Executor):
    def __init__(self, host: Host) -> None:
        super().__init__(host, [n for n, o in host.scheduler.campaign.oracles.items() if o.is_told])
        # The store had this version when it was last searched for answers.
        self._version: int | None = None

    def awaits(self, oracle: str) -> bool:
        """Return False, since an open job can be answered later."""
        return False

    def owns(self, job: Job, worker: str) -> bool:
        return job.oracle in self.oracles or job.id in self._host.gate.parked

    def take_over(self, running: Running) -> None:
        """Do nothing, since an open job exists only in the store."""

    def start(self) -> list[Action]:
        for name in self.oracles:
            for job in iter(partial(self._scheduler.start, name, WORKER), None):
                attempt = self._host.artifacts.attempt(job)
                try:
                    if self._campaign.handles_files(name):
                        attempt.directory.mkdir(parents=True, exist_ok=True)
                    passing.unpack(attempt.received, attempt.directory)
                except ValueError as error:
                    self._end(job, Outcome(Status.COULD_NOT_START, message=str(error)))
        return []

    def poll(self) -> None:
        if not (self.oracles or self._host.gate.parked) or self._version == (
            version := self._host.store.version()
        ):
            return
        self._version = version
        for job in [entry.job for entry in self._scheduler.ledger.running.values()]:
            if self.owns(job, WORKER) and (outcome := self._host.store.told(job)):
                self._end(job, outcome)

    def cancel(self, job: Job) -> None:
        self._end(job, self._host.store.told(job) or Outcome(Status.LOST, message="withdrawn"))

    def _end(self, job: Job, outcome: Outcome) -> None:
        self._host.settle(job, outcome, lambda: None)
