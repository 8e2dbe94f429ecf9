"""Jobs that a person answers, with `orchestrator tell`."""

from oracles import passing
from oracles.outcome import Outcome, Status
from orchestrator.campaign.records import Job
from orchestrator.runtime.executors.executor import Action, Executor, Host, Running
from orchestrator.store.manual import WORKER


class ManualExecutor(Executor):
    def __init__(self, host: Host) -> None:
        super().__init__(host, [n for n, o in host.scheduler.campaign.oracles.items() if o.is_told])
        self._version: int | None = None  # of the store, when it was last searched for answers

    def awaits(self, oracle: str) -> bool:
        """An open job can be answered later."""
        return False

    def owns(self, job: Job, worker: str) -> bool:
        return job.oracle in self.oracles

    def take_over(self, running: Running) -> None:
        """The store is all that an open job has, so there is nothing to rejoin."""

    def start(self) -> list[Action]:
        for name, oracle in self.oracles.items():
            for job in self._scheduler.start_up_to(name, oracle.workers, WORKER):
                attempt = self._host.artifacts.attempt(job)
                try:
                    if self._campaign.handles_files(name):
                        attempt.directory.mkdir(parents=True, exist_ok=True)
                    passing.unpack(attempt.received, attempt.directory)
                except ValueError as error:
                    self._end(job, Outcome(Status.COULD_NOT_START, message=str(error)))
        return []

    def poll(self) -> None:
        if not self.oracles or self._version == (version := self._host.store.version()):
            return
        self._version = version
        for job in [entry.job for entry in self._scheduler.ledger.running.values()]:
            if job.oracle in self.oracles and (outcome := self._host.store.told(job)):
                self._end(job, outcome)

    def cancel(self, job: Job) -> None:
        self._end(job, self._host.store.told(job) or Outcome(Status.LOST, message="withdrawn"))

    def _end(self, job: Job, outcome: Outcome) -> None:
        self._host.settle(job, outcome, lambda: None)
