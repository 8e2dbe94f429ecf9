"""What the driver asks of a batch scheduler."""

from collections.abc import Mapping, Sequence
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
class Submission:
    """What a job is known by. A site may change its name, and a scheduler may reuse its id."""

    name: str
    folder: Path
    record: str = ""  # what the submitting program printed
    is_recent: bool = False  # it was made by this driver, so its id is still its own


@dataclass(frozen=True)
class Entry:
    id: str
    phase: Phase
    reason: str = ""  # why it waits
    seconds: float = 0.0  # of running
    fate: Outcome | None = None  # if the scheduler ended it
    name: str = ""
    cluster: str = ""
    is_hopeless: bool = False  # it asks for more than it can ever get


class Unanswered(Exception):
    """To be tried again later. A submission may have got through all the same."""


class NotNow(Exception):
    """The queue takes no job of this kind at present: it is closed, or the user has too many."""


class Refused(Exception):
    pass


class BatchQueue(Protocol):
    name: str

    def submit(
        self, name: str, script: Path, options: Mapping[str, str | bool], record: IO[str]
    ) -> None:
        """The submitting program itself writes the job's id to `record`, and holds it open."""

    def id_in(self, record: str) -> str:
        """Empty if the record does not show it for certain."""

    def look(self, submissions: Sequence[Submission]) -> dict[str, Entry]:
        """Those that the scheduler remembers, by the names that we gave them."""

    def withdraw(self, entries: Sequence[Entry]) -> None:
        """Those that have just been seen, if they are still queued."""

    def cancel(self, submissions: Sequence[Submission]) -> None:
        """Running or not, and never another job that has one's id."""

    def fate_in(self, log: str) -> Outcome | None:
        """How a job that the scheduler has forgotten was ended, if its log says."""
