"""What the driver asks of a batch scheduler."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import IO, Protocol

from oracles.outcome import Outcome

LOG = "batch.log"  # in the job's folder: what the scheduler and our own script print


class Phase(StrEnum):
    RUNNING = "running"
    QUEUED = "queued"
    COMPLETED = "completed"  # its script ended well, so an outcome will show
    ENDED = "ended"


@dataclass(frozen=True)
class Entry:
    id: str
    phase: Phase
    reason: str = ""  # why it waits
    seconds: float = 0.0  # of running
    fate: Outcome | None = None  # if the scheduler ended it


class Unanswered(Exception):
    """To be tried again later. A submission may have got through all the same."""


class Full(Exception):
    """This user has as many jobs of this kind in the queue as are allowed."""


class Refused(Exception):
    pass


class BatchQueue(Protocol):
    name: str

    def submit(
        self, name: str, script: Path, options: Mapping[str, str | bool], record: IO[str]
    ) -> None:
        """The submitting program itself writes the job's id to `record`, and holds it open."""

    def look(self) -> list[tuple[str, Entry]]:
        """All of this user's jobs that the scheduler remembers, with their names."""

    def withdraw(self, ids: list[str], only_queued: bool) -> None: ...

    def fate_in(self, log: str) -> Outcome | None:
        """For a job that it has forgotten."""
