"""A job as it is stored, which is more than counts of it."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Self

from oracles.curves import Values
from oracles.outcome import Status
from orchestrator.campaign.records import JobRecord


class Standing(StrEnum):
    CURRENT = ""
    SUPERSEDED = "superseded"  # its task was run again; its values count if noisy, or missed then
    OUTDATED = "outdated"  # by a change, and counts again if that is undone
    REDONE = "redone"  # by --redo, or lest it be mixed with results from after an edit; for good


@dataclass(frozen=True, slots=True)
class StoredJob:
    id: int
    design: int
    oracle: str
    status: Status
    outputs: Values  # as they came; never changed
    extras: dict[str, Any]
    case: str | None
    standing: Standing
    counted: Values | None  # where a change has made them other than its outputs
    basis: dict[str, Any] | None  # what it depends on, noted at the first change after it
    origins: dict[str, dict[str, Any]]  # of the values that count; see `Outcome`
    before_edit: bool  # of its oracle's files or settings

    @property
    def record(self) -> JobRecord:
        status, values = self.status, self.outputs if self.counted is None else self.counted
        if self.standing in (Standing.OUTDATED, Standing.REDONE):
            status, values = Status.SET_ASIDE, {}
        elif status in (Status.BAD_OUTPUT, Status.FAILED) and self.counted:
            status = Status.DONE
        elif status not in (Status.DONE, Status.IMPORTED):
            values = {}  # those of a run that a rule has failed are stored, but do not count
        extras = {name: value for name, value in self.extras.items() if name not in values}
        earlier = {name: value for name, value in self.outputs.items() if values.get(name) != value}
        counts = status is not Status.SET_ASIDE
        return JobRecord(
            *(self.id, self.design, self.oracle, status, values, extras, self.case, earlier),
            origins=self.origins if counts else {},
            before_edit=self.before_edit and counts,
        )

    def counting(self, values: Values) -> Self:
        is_as_stored = values == self.outputs and not self.status.is_failure
        return replace(self, counted=None if is_as_stored else values)

    def with_standing(self, standing: Standing) -> Self:
        status = Status.CANCELLED if self.status is Status.QUEUED else self.status
        counted = self.counted if standing is Standing.SUPERSEDED else None
        return replace(self, status=status, standing=standing, counted=counted)
