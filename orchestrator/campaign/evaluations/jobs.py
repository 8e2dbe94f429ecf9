"""A job as it is stored, with the values that no longer count."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Self

from oracles.curves import Values
from oracles.outcome import Status
from orchestrator.campaign.evaluations.basis import Basis
from orchestrator.campaign.evaluations.records import JobRecord
from orchestrator.campaign.goals.tasks import Task


class Standing(StrEnum):
    CURRENT = ""
    # A later job has the same task. The superseded job's values still fill any gap.
    SUPERSEDED = "superseded"
    OUTDATED = "outdated"  # A change has set the job aside, until that change is undone.
    REDONE = "redone"  # The user has set the job aside for good.


@dataclass(frozen=True, slots=True)
class StoredJob:
    id: int
    design: int
    oracle: str
    status: Status
    outputs: Values  # These are the values as they came.
    extras: dict[str, Any]
    case: str | None
    standing: Standing
    counted: Values | None  # These replace the outputs after the kept files were read again.
    origins: dict[str, dict[str, Any]]  # See `Outcome`.
    before_edit: bool  # The job had another version or other inputs than it would have today.
    basis: Basis | None  # The basis is None until the job has started.
    reading: dict[str, Any] | None  # The job's readers and rules are noted when they first change.

    @property
    def task(self) -> Task:
        return Task(self.oracle, self.case)

    @property
    def is_set_aside(self) -> bool:
        return self.standing in (Standing.OUTDATED, Standing.REDONE)

    @property
    def record(self) -> JobRecord:
        """The rest of the product sees this record, whose `values` hold only what counts."""
        status, values = self.status, self.outputs if self.counted is None else self.counted
        if status in (Status.BAD_OUTPUT, Status.FAILED) and self.counted:
            status = Status.DONE
        elif status not in (Status.DONE, Status.IMPORTED):
            values = {}  # The values of a run that a rule has failed are stored, but do not count.
        before_edit = self.before_edit and not self.is_set_aside
        is_partial = status is Status.BAD_OUTPUT and not (self.is_set_aside or before_edit)
        taught = values if before_edit else self.outputs if is_partial else {}
        if self.is_set_aside or (before_edit and status is not Status.RUNNING):
            before_edit &= status in (Status.DONE, Status.IMPORTED)
            status, values = Status.SET_ASIDE, {}
        held = values or taught
        return JobRecord(
            *(self.id, self.design, self.oracle, status, values),
            {name: value for name, value in self.extras.items() if name not in held},
            self.case,
            {name: value for name, value in self.outputs.items() if held.get(name) != value},
            {} if status is Status.SET_ASIDE and not before_edit else self.origins,
            before_edit,
            taught,
            self.basis if before_edit or status is Status.RUNNING else None,
        )

    def counting(self, values: Values) -> Self:
        is_as_stored = values == self.outputs and not self.status.is_failure
        return replace(self, counted=None if is_as_stored else values)

    def with_standing(self, standing: Standing) -> Self:
        status = Status.CANCELLED if self.status is Status.QUEUED else self.status
        counted = self.counted if standing is Standing.SUPERSEDED else None
        return replace(self, status=status, standing=standing, counted=counted)
