"""What happens in a campaign, as plain records shared by the planner, the store and the report."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from oracles.outcome import Status
from orchestrator.arrays import Floats
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.space import Design


class State(StrEnum):
    RUNNING = "running"
    FINISHED = "finished"
    EXHAUSTED = "exhausted"
    STOPPED = "stopped"
    FAILED = "failed"
    DEAD = "dead"  # never stored: the store says running, and no driver holds the lock


class Origin(StrEnum):
    IMPORTED = "imported"
    INITIAL = "initial"
    MODEL = "model"


@dataclass(frozen=True)
class Job:
    """One oracle at one design. `x` holds the variables and the constants."""

    id: int
    design: int
    oracle: str
    x: dict[str, Any] = field(hash=False)
    attempt: int = 1


@dataclass(frozen=True, slots=True)
class DesignRecord:
    id: int
    x: Design
    origin: Origin


@dataclass(frozen=True, slots=True)
class JobRecord:
    id: int
    design: int
    oracle: str
    status: Status
    values: dict[str, float] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class AttemptRecord:
    job: int
    number: int
    status: Status
    price: float
    worker: str
    started: float
    finished: float | None
    elapsed: float | None  # on the campaign's own clock, when it finished
    message: str
    stderr: str
    directory: str

    @property
    def cost(self) -> float:
        return self.price if self.status.is_charged else 0.0


@dataclass(frozen=True, slots=True)
class Decision:
    """Which oracles were chosen at a design, and why the others were not."""

    design: int
    oracles: list[str]
    reason: str
    total_correlation: float | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    results_seen: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class History:
    """A run at one moment. Ids count from 1 without gaps, so record n is at index n - 1."""

    campaign: Campaign
    designs: list[DesignRecord] = field(default_factory=list)
    jobs: list[JobRecord] = field(default_factory=list)
    attempts: list[AttemptRecord] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    state: State = State.RUNNING
    message: str = ""
    elapsed: float = 0.0
    analysis: dict[str, Any] | None = None
    pools: dict[str, dict[str, Any]] = field(default_factory=dict)  # workers, and what they await
    starting: str = ""  # what the driver waits for, before its first job

    @cached_property
    def values(self) -> Floats:
        """(designs, outputs), NaN where nothing was measured."""
        columns = {name: index for index, name in enumerate(self.campaign.outputs)}
        values = np.full((len(self.designs), len(columns)), np.nan)
        # Where an oracle ran to fill a gap in imported data, its own values count.
        for job in sorted(self.jobs, key=lambda job: job.status is Status.DONE):
            for name, value in job.values.items():
                values[job.design - 1, columns[name]] = value
        return values

    @property
    def results(self) -> int:
        return sum(bool(job.values) for job in self.jobs)

    @property
    def spent(self) -> float:
        return round(sum(attempt.cost for attempt in self.attempts), 9)

    @property
    def current_analysis(self) -> dict[str, Any] | None:
        """The model's stored findings, unless results have come since."""
        return self.analysis if self.analysis and self.analysis["results"] == self.results else None
