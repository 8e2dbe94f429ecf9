"""The queued and running jobs, with counts and costs that are kept up to date as they change."""

from collections import Counter, defaultdict, deque
from collections.abc import Container, Iterator
from dataclasses import dataclass, field, replace

from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History, Job, JobRecord, Start
from orchestrator.campaign.space.cube import Design
from orchestrator.planning.task_states import Cell


@dataclass(eq=False)
class OpenJob:
    job: Job  # The job carries the number of its latest attempt.
    task: int
    price: float  # The price is reserved while the job is open.
    # This counts how the job's earlier attempts ended.
    endings: Counter[Status] = field(default_factory=Counter)
    # The latest attempt was started with these settings.
    start: Start = field(default_factory=Start)
    # The job has used this many retries. The attempt after a failed warm start is not a retry.
    retries: int = 0

    only_teaches: bool = False  # If true, the running attempt's version or inputs are out of date.

    @property
    def cell(self) -> Cell:
        return self.job.design - 1, self.task

    @property
    def has_failed(self) -> bool:
        return any(status.is_charged and status.is_failure for status in +self.endings)

    def note_ended(self, status: Status) -> None:
        self.endings[status] += 1
        self.retries += status.is_charged and status.is_failure and not self.start.restart


def job_of(record: JobRecord, design: Design, campaign: Campaign) -> Job:
    """Return the record's job as it is before its first attempt."""
    x = campaign.inputs(design, record.oracle, record.case)
    return Job(record.id, record.design, record.oracle, x, 0, record.case)


def unfinished_jobs(history: History) -> Iterator[tuple[OpenJob, Status]]:
    """Yield a stored run's jobs that have no result, as their attempts left them."""
    campaign, entries = history.campaign, dict[int, OpenJob]()
    for record in history.jobs:
        task = campaign.tasks.index.get(record.task)
        if not (task is None or record.has_result or record.status is Status.SET_ASIDE):
            job = job_of(record, history.designs[record.design - 1].x, campaign)
            entries[job.id] = OpenJob(job, task, campaign.oracles[job.oracle].cost)
    for attempt in history.attempts:
        if entry := entries.get(attempt.job):
            entry.job, entry.start = replace(entry.job, attempt=attempt.number), attempt.start
            if attempt.status.is_charged:
                entry.note_ended(attempt.status)
            if attempt.status is Status.RUNNING:
                entry.price = attempt.price
    for number, entry in entries.items():
        record = history.jobs[number - 1]
        if record.status is Status.RUNNING:
            entry.job = replace(entry.job, x=history.inputs(record, entry.start.constants))
            entry.only_teaches = record.before_edit
        yield entry, record.status


class OpenJobs:
    def __init__(self, oracles: list[str]) -> None:
        self.queued: dict[str, deque[OpenJob]] = {name: deque() for name in oracles}
        self.running: dict[int, OpenJob] = {}
        self.busy = Counter[str]()  # This counts the running jobs of each oracle.
        self._queued_by_row: dict[int, list[OpenJob]] = defaultdict(list)
        self._prices = Counter[float]()  # Prices are counted, since a running sum would drift.

    def __len__(self) -> int:
        return self._prices.total()

    @property
    def reserved(self) -> float:
        return sum(price * count for price, count in self._prices.items())

    def held(self, oracle: str) -> int:
        return self.busy[oracle] + len(self.queued[oracle])

    def queued_at(self, row: int | None = None) -> list[OpenJob]:
        """Return the queued jobs of one design, or of all designs."""
        if row is None:
            return [entry for queue in self.queued.values() for entry in queue]
        return list(self._queued_by_row.get(row, ()))

    def queue(self, entry: OpenJob, behind: Container[int] | None = None) -> None:
        """Queue the job last, or right after the jobs of the rows in `behind` if that is given."""
        queue = self.queued[entry.job.oracle]
        place = len(queue) if behind is None else sum(e.job.design - 1 in behind for e in queue)
        queue.insert(place, entry)
        self._queued_by_row[entry.job.design - 1].append(entry)
        self._prices[entry.price] += 1

    def unqueue(self, entry: OpenJob) -> None:
        self.queued[entry.job.oracle].remove(entry)
        self._queued_by_row[row := entry.job.design - 1].remove(entry)
        if not self._queued_by_row[row]:
            del self._queued_by_row[row]
        self._prices[entry.price] -= 1

    def run(self, entry: OpenJob) -> None:
        self.running[entry.job.id] = entry
        self.busy[entry.job.oracle] += 1
        self._prices[entry.price] += 1

    def end(self, job: int) -> OpenJob:
        entry = self.running.pop(job)
        self.busy[entry.job.oracle] -= 1
        self._prices[entry.price] -= 1
        return entry
