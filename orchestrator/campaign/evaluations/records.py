"""What happens in a campaign, as plain records shared by the planner, the store and the report."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from oracles.curves import Values, plain
from oracles.outcome import Report, Status
from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import Basis, Version
from orchestrator.campaign.evaluations.measurements import Measurements, Readings
from orchestrator.campaign.goals.judge import Verdict
from orchestrator.campaign.goals.tasks import Task, needed_by
from orchestrator.campaign.space.columns import Columns
from orchestrator.campaign.space.cube import Design
from orchestrator.campaign.user_designs import baseline_of
from orchestrator.errors import InputError


class State(StrEnum):
    RUNNING = "running"
    FINISHED = "finished"
    EXHAUSTED = "exhausted"
    STOPPED = "stopped"
    FAILED = "failed"
    # DEAD is never stored. It means that the store says running, but no driver holds the lock.
    DEAD = "dead"

    @property
    def is_complete(self) -> bool:
        return self in (State.FINISHED, State.EXHAUSTED)


class Origin(StrEnum):
    IMPORTED = "imported"
    INITIAL = "initial"
    MODEL = "model"
    USER = "user"
    SCATTER = "scatter"


@dataclass(frozen=True)
class Job:
    """One oracle at one design, in one case if it has cases.

    `x` holds the variables, constants, properties, known formulas and the case's parameters, and
    the outputs of the oracles that it needs.
    """

    id: int
    design: int
    oracle: str
    x: dict[str, Any] = field(hash=False)
    attempt: int = 1
    case: str | None = None


@dataclass(frozen=True, slots=True)
class DesignRecord:
    id: int
    x: Design
    origin: Origin
    first_x: Design | None = None  # The design had these values before a `when` changed them.


@dataclass(frozen=True, slots=True)
class JobRecord:
    id: int
    design: int
    oracle: str
    status: Status
    values: Values = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)
    case: str | None = None
    earlier: Values = field(default_factory=dict)  # These values no longer count.
    origins: dict[str, dict[str, Any]] = field(default_factory=dict)  # See `Outcome`.
    # The job's result only teaches. It then has the status SET_ASIDE, unless it is still running.
    before_edit: bool = False
    taught: Values = field(default_factory=dict)  # These are the values that only teach.
    # Only a job that is running, or is from before an edit, has its basis here.
    basis: Basis | None = field(default=None, compare=False)

    @property
    def task(self) -> Task:
        return Task(self.oracle, self.case)

    @property
    def has_result(self) -> bool:
        """A result may hold no values, if the job only passes files on."""
        return self.status in (Status.DONE, Status.IMPORTED)


@dataclass(frozen=True, slots=True)
class Start:
    """The ways in which an attempt differs from a plain first attempt."""

    constants: dict[str, Any] = field(default_factory=dict)  # `retries` sets these constants.
    restart: int | None = None  # The attempt starts from this job's files.


@dataclass(frozen=True, slots=True)
class AttemptRecord:
    job: int
    number: int
    status: Status
    price: float  # The price covers only the share of the attempt that was run.
    worker: str
    started: float
    finished: float | None
    elapsed: float | None  # The campaign's own clock showed this time at the finish.
    message: str
    stderr: str
    directory: str
    start: Start = field(default_factory=Start)
    trace: list[Report] = field(default_factory=list)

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


def has_run(values: Floats, failed: Mask) -> Mask:
    """Return a mask (designs,) of the designs that have any result or any failure."""
    return np.asarray(failed.any(axis=1) | ~np.isnan(values).all(axis=1))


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
    # Each pool's entry describes its workers, and what they are waiting for.
    pools: dict[str, dict[str, Any]] = field(default_factory=dict)
    starting: str = ""  # The driver is waiting for this before its first job.
    tries: list[Design] = field(default_factory=list)  # `orchestrator try` asked for these designs.
    unfinished: list[int] = field(default_factory=list)  # A change left these designs unverified.
    # Each change has its time, the cost spent until then, and the lines that describe it.
    changes: list[dict[str, Any]] = field(default_factory=list)
    # Each entry lists the jobs of one `orchestrator redo`.
    redos: list[list[int]] = field(default_factory=list)
    # Commands have changed the values or the worth of these jobs, in this order.
    restated: list[list[int]] = field(default_factory=list)
    # Each oracle's version is kept under the oracle's name.
    versions: dict[str, Version] = field(default_factory=lambda: defaultdict(Version))
    # The user has excused these changes with `--same`.
    same: list[str] = field(default_factory=list)
    # The last decision estimated these yields.
    yields: list[dict[str, Any]] = field(default_factory=list)
    # These are copies of the related runs and tables.
    related: list[dict[str, Any]] = field(default_factory=list)
    # Each entry is a job and its design as it was made.
    made: list[list[Any]] = field(default_factory=list)
    outlook: dict[str, Any] | None = None  # A decision has estimated that this is left to gain.
    # Each running job has its latest report here.
    live: dict[str, Report] = field(default_factory=dict)

    @property
    def values(self) -> Floats:
        return self.measurements.values

    @property
    def runs(self) -> Floats:
        return self.measurements.runs

    @property
    def readings(self) -> Readings:
        return self.measurements.readings

    @cached_property
    def measurements(self) -> Measurements:
        found = Measurements(self.campaign)
        for design in self.designs:
            found.add_design(design.x)
        for job in self.counted_jobs:
            found.record(job.design - 1, job.task, job.values, job.status is Status.DONE)
        return found

    @cached_property
    def counted_jobs(self) -> list[JobRecord]:
        """These jobs have values that count.

        Imported jobs come first, so that an oracle that ran to fill a gap in imported data has the
        last word.
        """
        return sorted(
            (job for job in self.jobs if job.values), key=lambda job: job.status is Status.DONE
        )

    @cached_property
    def before_edit(self) -> dict[int, list[int]]:
        """Return each design's jobs whose results only teach the model."""
        found: dict[int, list[int]] = {}
        for job in self.jobs:
            if job.before_edit and job.status is not Status.RUNNING:
                found.setdefault(job.design, []).append(job.id)
        return found

    def require_design(self, number: int) -> DesignRecord:
        """Return the design that a user has named by its number."""
        if not 1 <= number <= len(self.designs):
            raise InputError(f"there is no design {number}; they go from 1 to {len(self.designs)}")
        return self.designs[int(number) - 1]

    def is_interrupted(self, job: JobRecord) -> bool:
        """Return whether a job was out with a driver that has died."""
        oracle = self.campaign.oracles.get(job.oracle)
        is_dead = self.state is State.DEAD and job.status is Status.RUNNING
        return is_dead and not (oracle and oracle.is_told)

    def status_of(self, job: JobRecord) -> Status:
        """Return the status to show, which for a result that only teaches is how it came about."""
        if job.before_edit and job.status is Status.SET_ASIDE:
            return Status.DONE if job.id in self._attempted else Status.IMPORTED
        return job.status

    @cached_property
    def _attempted(self) -> set[int]:
        return {attempt.job for attempt in self.attempts}

    @cached_property
    def baseline_row(self) -> int | None:
        baseline = baseline_of(self.campaign)
        return next((d.id - 1 for d in self.designs if d.x == baseline), None) if baseline else None

    @cached_property
    def latest_done(self) -> dict[tuple[int, Task], JobRecord]:
        """This maps a design's number and a task to the latest job that is done."""
        return {(job.design, job.task): job for job in self.jobs if job.status is Status.DONE}

    def needed_by(self, job: JobRecord) -> list[JobRecord]:
        found: list[JobRecord] = []
        for task in needed_by(self.campaign, job.task):
            rows = [job.design - 1, *self.measurements.twins.rows(job.design - 1, task.oracle)]
            done = filter(None, (self.latest_done.get((row + 1, task)) for row in rows))
            found += islice(done, 1)
        return found

    def served_by(self, job: JobRecord) -> list[int]:
        """Return the rows that a job counts for: its own, and twins that have no such job."""
        row = job.design - 1
        twins = () if job.before_edit else self.measurements.twins.rows(row, job.oracle)
        others = (twin for twin in twins if twin != row)
        return [row, *(twin for twin in others if (twin + 1, job.task) not in self.latest_done)]

    def inputs(self, job: JobRecord, changes: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return what a job was given. `changes` are the constants of a retry."""
        x = self.campaign.inputs(self.designs[job.design - 1].x, job.oracle, job.case, changes)
        x |= {name: value for n in self.needed_by(job) for name, value in plain(n.values).items()}
        if not job.basis:
            return x
        if not job.before_edit:  # The result that it needed may no longer be shared with it.
            outputs = job.basis.whole_inputs.items()
            return x | {n: v for n, v in outputs if n in self.campaign.owners and n not in x}
        given = {name: x[name] for name in x if name in job.basis.inputs}
        return given | job.basis.whole_inputs

    @cached_property
    def points(self) -> Floats:
        """The designs' points in the unit cube have shape (designs, dim)."""
        return self.campaign.space.encode_all([design.x for design in self.designs])

    @cached_property
    def given(self) -> Columns:
        return self.campaign.space.columns_of([design.x for design in self.designs])

    @cached_property
    def verdict(self) -> Verdict:
        return self.campaign.judge.verdict(self.given, self.values)

    @cached_property
    def failed(self) -> Mask:
        """This mask of shape (designs, tasks) is true where a task has failed at a design."""
        index = self.campaign.tasks.index
        failed = np.zeros((len(self.designs), len(index)), dtype=bool)
        for job in (job for job in self.jobs if job.status.is_failure and job.task in index):
            failed[self.served_by(job), index[job.task]] = True
        return failed

    @property
    def results(self) -> int:
        return sum(job.has_result for job in self.jobs)

    @property
    def spent(self) -> float:
        return round(sum(attempt.cost for attempt in self.attempts), 9)

    @property
    def current_analysis(self) -> dict[str, Any] | None:
        """The model's stored findings are current only if no result has come since."""
        return self.analysis if self.analysis and self.analysis["results"] == self.results else None
