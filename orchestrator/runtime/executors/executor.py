"""The interface between the driver and a place where jobs run."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from queue import Queue
from typing import Any

from oracles.attempt import Attempt
from oracles.outcome import Outcome
from orchestrator.campaign.evaluations.records import Job
from orchestrator.planning.scheduler import Scheduler
from orchestrator.runtime.artifacts import Artifacts
from orchestrator.runtime.freezing import Specs
from orchestrator.runtime.operations.gate import Gate
from orchestrator.store.writing import Store

Action = Callable[[], None]
# The action is called once the outcome is committed, and discards the copy that secured it.
Settle = Callable[[Job, Outcome, Action], None]
Running = list[tuple[Job, str]]  # Each job comes with the name of its worker.


@dataclass(frozen=True)
class Host:
    scheduler: Scheduler
    gate: Gate
    store: Store
    specs: Specs
    artifacts: Artifacts
    identity: str  # The identity tells this run's jobs and workers from all others.
    environment: dict[str, str]  # This is the user's environment, before any library changed it.
    events: Queue[Action]  # The driver's loop runs these actions in order.
    settle: Settle
    fail: Callable[[str], None]
    # This context is held around a slow start.
    waiting_for: Callable[[str], AbstractContextManager[None]]
    cleanup: ExitStack  # This stack is unwound after the last commit.

    def attempt(self, job: Job, has_local_resources: bool = False) -> Attempt:
        """Return all that a worker is given for a running job."""
        what = f"job {job.id} ({job.oracle})"
        custody = self.gate.custody(job.oracle, what, self.identity, has_local_resources)
        return replace(self.artifacts.attempt(job), custody=custody)


class Executor(ABC):
    """A place where jobs run.

    Every attempt that an executor starts or takes over ends in one call of `host.settle`, unless it
    is left running at `close`. All methods are called from the driver's loop.
    """

    def __init__(self, host: Host, oracles: list[str]) -> None:
        self._host, self._scheduler, self._campaign = host, host.scheduler, host.scheduler.campaign
        self.oracles = {name: self._campaign.oracles[name] for name in oracles}

    @abstractmethod
    def owns(self, job: Job, worker: str) -> bool:
        """Return whether this executor can take over an earlier driver's attempt."""

    @abstractmethod
    def take_over(self, running: Running) -> None:
        """Take over an earlier driver's attempts. The driver calls this once, before all else."""

    @abstractmethod
    def start(self) -> list[Action]:
        """Start the queued jobs that have room.

        Return the actions that send them after the commit.
        """

    @abstractmethod
    def poll(self) -> None:
        """Pass running jobs' reports to `scheduler.goes_on`, and halt the jobs that it rejects.

        The driver calls this a few times a second.
        """

    @abstractmethod
    def cancel(self, job: Job) -> None:
        """End a running attempt. It is settled without a result, unless it finishes first."""

    def awaits(self, oracle: str) -> bool:
        """Return whether a campaign that is ending waits for this oracle's running jobs."""
        return True

    def status(self) -> dict[str, dict[str, Any]]:
        """Return, for each oracle, what `orchestrator status` shows besides its jobs.

        A `note` says what the oracle waits for, and a `warning` what is amiss though it works.
        """
        return {}

    def capacity(self, oracle: str, decision_seconds: float) -> int:
        """Return how many of the oracle's jobs should be queued or running."""
        return max(self._host.gate.workers(oracle), 1)

    def _bridged(self, oracle: str, workers: int, decision_seconds: float) -> int:
        """Return the number of workers, plus enough jobs to keep them busy during a decision."""
        share = 2 * decision_seconds / self._scheduler.pace.seconds.get(oracle, math.inf)
        matters = share > 0.04 or workers * share > 4
        return workers + math.ceil(workers * min(share, 1)) * matters

    def close(self) -> str:
        """Close the executor, and return a text that names the jobs that go on without a driver."""
        return ""
