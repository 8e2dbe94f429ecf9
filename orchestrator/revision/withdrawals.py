"""Imported results whose rows the user has since taken out of the table of earlier data."""

from dataclasses import asdict, dataclass, field
from typing import Any

from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.jobs import StoredJob
from orchestrator.campaign.evaluations.records import History
from orchestrator.errors import InputError
from orchestrator.inputs.earlier import read_earlier
from orchestrator.inputs.sources import content_of


@dataclass(frozen=True)
class Table:
    """A run's record of the file that it last imported from."""

    name: str = ""
    content: str = ""
    first_job: int = 0  # Imported jobs with lower numbers came from another table.
    withdrawn: list[int] = field(default_factory=list)

    def is_edited(self, campaign: Campaign) -> bool:
        return self.name == campaign.initial.data and _content(campaign) not in ("", self.content)


def followed(
    stored: dict[str, Any], history: History, jobs: list[StoredJob], campaign: Campaign
) -> dict[str, Any]:
    """Return what the run is to remember now, with the jobs that are withdrawn."""
    table, content = Table(**stored), _content(campaign)
    if not content:
        return stored
    if table.name != campaign.initial.data:
        return asdict(Table(str(campaign.initial.data), content, len(jobs) + 1))
    if not table.is_edited(campaign):
        return stored
    try:
        rows = read_earlier(campaign).rows
    except InputError:  # The caller refuses the table.
        return stored
    space = campaign.space
    present = {
        (space.key(space.encode(design)), task, name)
        for design, results in rows
        for task, values in results.items()
        for name in values
    }

    def is_gone(job: StoredJob) -> bool:
        design, task = history.designs[job.design - 1].x, history.jobs[job.id - 1].task
        key = space.key(space.encode(design)) if space.can_place(design) else None
        names = job.outputs.keys() & campaign.needed_outputs
        return any((key, task, name) not in present for name in names)

    own = (job for job in jobs[table.first_job - 1 :] if job.status is Status.IMPORTED)
    gone = [
        job.id for job in own if (job.id in table.withdrawn or not job.standing) and is_gone(job)
    ]
    return asdict(Table(table.name, content, table.first_job, gone))


def _content(campaign: Campaign) -> str:
    path = campaign.folder / (campaign.initial.data or "")
    return content_of(path) if campaign._frame is None and path.is_file() else ""
