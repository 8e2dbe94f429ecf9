"""What the driver asks of a batch scheduler."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import IO, Protocol

from oracles.outcome import Outcome

# This file in the job's folder holds what the scheduler and our own script print.
LOG = "batch.log"


class Phase(StrEnum):
    RUNNING = "running"
    QUEUED = "queued"
    COMPLETED = "completed"  # The job's script ended well, so an outcome will appear.
    ENDED = "ended"


@dataclass(frozen=True)
class Submission:
    """The identifiers of a batch job. A site may change its name, and a scheduler reuse its id."""

    name: str
    folder: Path
    record: str = ""  # The submitting program printed this text.
    is_recent: bool = False  # This driver made the submission, so its id has not been reused.


@dataclass(frozen=True)
class Entry:
    id: str
    phase: Phase
    reason: str = ""  # This says why the job waits.
    seconds: float = 0.0  # The job has run for this long.
    fate: Outcome | None = None  # The fate is set if the scheduler ended the job.
    name: str = ""
    cluster: str = ""
    is_hopeless: bool = False  # The job asks for more than it can ever get.


class Unanswered(Exception):
    """The scheduler did not answer, so try again later. A submission may still have got through."""


class NotNow(Exception):
    """The queue takes no job of this kind at present: it is closed, or the user has too many."""


class Refused(Exception):
    pass


class BatchQueue(Protocol):
    name: str

    def submit(
        self, name: str, script: Path, options: Mapping[str, str | bool], record: IO[str]
    ) -> None:
        """Submit a script.

        The submitting program writes the job's id to `record` and holds it open.
        """

    def id_in(self, record: str) -> str:
        """Return the job's id, or "" if the record does not show it for certain."""

    def look(self, submissions: Sequence[Submission]) -> dict[str, Entry]:
        """Return the entries of the jobs that the scheduler remembers, by our names for them."""

    def withdraw(self, entries: Sequence[Entry]) -> None:
        """Cancel the jobs of these fresh entries, if they are still queued."""

    def cancel(self, submissions: Sequence[Submission]) -> None:
        """Cancel these jobs, running or not, but never another job that has reused an id."""

    def fate_in(self, log: str) -> Outcome | None:
        """Return how a job that the scheduler has forgotten was ended, if its log says."""
