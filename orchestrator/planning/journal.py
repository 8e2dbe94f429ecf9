"""The journal, to which the planner writes what it does."""

from typing import Protocol

from oracles.outcome import Outcome, Status
from orchestrator.campaign.evaluations.basis import Basis
from orchestrator.campaign.evaluations.records import Decision, DesignRecord, Job, JobRecord, Start
from orchestrator.campaign.goals.tasks import Task


class Journal(Protocol):
    def add_design(self, design: DesignRecord) -> None: ...
    def add_decision(self, decision: Decision) -> None: ...
    def add_job(self, job: JobRecord, basis: Basis | None) -> None: ...
    def set_fact(self, name: str, value: object) -> None: ...
    def supersede(self, design: int, task: Task) -> None: ...
    def set_job_status(self, job: int, status: Status) -> None: ...
    def begin_attempt(
        self, job: Job, worker: str, price: float, start: Start, basis: Basis
    ) -> None: ...
    def end_attempt(self, job: Job, outcome: Outcome, elapsed: float) -> object: ...


class NoJournal:
    """A planner without a disk uses this journal, which keeps nothing."""

    def _forget(self, *args: object, **kwargs: object) -> None: ...

    add_design = add_decision = add_job = supersede = _forget
    set_fact = set_job_status = begin_attempt = end_attempt = _forget
