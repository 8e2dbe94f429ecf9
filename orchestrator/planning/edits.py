"""Results from before an oracle was edited. They count, but never beside later ones at a design."""

from collections import defaultdict

import numpy as np

from oracles.outcome import Status
from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.records import History, JobRecord
from orchestrator.strategy.snapshot import Layout


class BeforeEdit:
    """A design loses them all when an edited oracle runs there again. A stand-in verifies nothing,
    so its results are left alone.
    """

    def __init__(self, layout: Layout, history: History) -> None:
        self._layout, self._index = layout, layout.campaign.tasks.index
        self._done: dict[int, list[JobRecord]] = defaultdict(list)  # by row
        self._running: dict[int, JobRecord] = {}
        self._edited = np.zeros(len(layout.tasks), dtype=bool)
        self._renewed: set[int] = set()  # rows at which an edited oracle has run since
        jobs = [job for job in history.jobs if job.task in self._index]
        for job in jobs:
            if job.before_edit and layout.required[task := self._index[job.task]]:
                self._edited |= layout.pool == layout.pool[task]
                if job.status is Status.DONE:
                    self._done[job.design - 1].append(job)
                elif job.status is Status.RUNNING:
                    self._running[job.id] = job
        for job in jobs if self._running else ():
            if job.status in (Status.DONE, Status.RUNNING) and not job.before_edit:
                self.note_begun(job.design - 1, self._index[job.task])

    @property
    def rows(self) -> list[int]:
        return list(self._done)

    def outdated(self, row: int, values: Floats) -> Mask:
        """(tasks,): the design's old results, if it still lacks one of an edited oracle."""
        layout, outdated = self._layout, np.zeros_like(self._edited)
        if row in self._done and layout.lacking(values) @ (self._edited & layout.required):
            outdated[[self._index[job.task] for job in self._done[row]]] = True
        return outdated

    def note_begun(self, row: int, task: int) -> bool:
        """Whether the design's old results must now go."""
        if self._edited[task]:
            self._renewed.add(row)
        return bool(self._edited[task])

    def note_ended(self, number: int, has_result: bool) -> bool:
        """The same, for a job that may have been running during the edit."""
        if (job := self._running.pop(number, None)) and has_result:
            self._done[job.design - 1].append(job)
            return job.design - 1 in self._renewed
        return False

    def take(self, row: int) -> list[JobRecord]:
        return self._done.pop(row, [])
