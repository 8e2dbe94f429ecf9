"""The jobs that are queued or running. No question about them takes a pass over all."""

from collections import Counter, defaultdict, deque
from collections.abc import Container, Iterator
from dataclasses import dataclass, field

from oracles.outcome import Status
from orchestrator.campaign.records import Job, Start


@dataclass(eq=False)
class OpenJob:
    job: Job  # with the number of its latest attempt
    task: int
    price: float  # reserved while the job is open
    endings: Counter[Status] = field(default_factory=Counter)  # of its earlier attempts
    start: Start = field(default_factory=Start)  # of the latest
    retries: int = 0  # that it has used. The attempt after a failed warm start is none of them

    @property
    def has_failed(self) -> bool:
        return any(status.is_charged and status.is_failure for status in +self.endings)

    def note_ended(self, status: Status) -> None:
        self.endings[status] += 1
        self.retries += status.is_charged and status.is_failure and not self.start.restart


class OpenJobs:
    def __init__(self, oracles: list[str]) -> None:
        self.queued: dict[str, deque[OpenJob]] = {name: deque() for name in oracles}
        self.running: dict[int, OpenJob] = {}
        self.busy = Counter[str]()  # running jobs, by oracle
        self._queued_by_row: dict[int, list[OpenJob]] = defaultdict(list)
        self._prices = Counter[float]()  # counted, since a running sum would drift

    def __len__(self) -> int:
        return self._prices.total()

    def __iter__(self) -> Iterator[OpenJob]:
        return iter([*self.running.values(), *self.queued_at()])

    @property
    def reserved(self) -> float:
        return sum(price * count for price, count in self._prices.items())

    def held(self, oracle: str) -> int:
        return self.busy[oracle] + len(self.queued[oracle])

    def queued_at(self, row: int | None = None) -> list[OpenJob]:
        """The queued jobs of one design, or of all."""
        if row is None:
            return [entry for queue in self.queued.values() for entry in queue]
        return list(self._queued_by_row.get(row, ()))

    def queue(self, entry: OpenJob, behind: Container[int] | None = None) -> None:
        """It goes last; or, with `behind`, right behind the jobs of those rows."""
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
