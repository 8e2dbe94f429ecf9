"""The designs that the user has named. They run first and in full, whatever they show."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from orchestrator.arrays import Mask
from orchestrator.campaign.evaluations.records import Decision, History, JobRecord, Origin
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.space.cube import SCATTERED, Design
from orchestrator.campaign.user_designs import baseline_of, design_to_try
from orchestrator.logs import log
from orchestrator.planning.journal import Journal
from orchestrator.planning.ledger import Ledger
from orchestrator.strategy.snapshot import Layout

ASKED, BASELINE, REDONE = "asked for by the user", "the baseline", "the user asked to redo it"


class Requests:
    """A resumed run is given all requests again, and recognises the designs that it has.

    Each request runs a design's failed jobs once more, so served requests are counted.
    """

    def __init__(self, layout: Layout, ledger: Ledger, journal: Journal, history: History) -> None:
        self._layout, self._ledger, self._journal = layout, ledger, journal
        self.rows: set[int] = set()
        # These requests wait for money. Each has a design, a reason and tasks.
        self.waiting: list[tuple[Design, str, Mask]] = []
        self._served = Counter((d.design - 1, d.reason) for d in history.decisions)
        if baseline := baseline_of(layout.campaign):
            self._add(baseline, BASELINE)
        for given in layout.campaign.initial.tries:
            self.add(given)

    def add(self, given: Mapping[str, Any]) -> None:
        self._add(design_to_try(self._layout.campaign, given), ASKED)

    def add_stored(self, given: Design) -> None:
        try:
            if SCATTERED not in given:
                self.add(given)
            elif self._layout.space.can_place(given):
                self._add(given, ASKED)
        except KeyProblem as problem:
            log.info("a design that was to be tried no longer fits", x=given, cause=str(problem))

    def add_again(self, jobs: list[JobRecord]) -> None:
        """Request these jobs again, and complete each design unless only a stand-in is redone."""
        layout, index = self._layout, self._layout.campaign.tasks.index
        for design in dict.fromkeys(job.design for job in jobs):
            tasks = np.zeros_like(layout.required)
            tasks[[index[j.task] for j in jobs if j.design == design and j.task in index]] = True
            tasks |= layout.required & (tasks @ layout.required)
            self._add(self._ledger.design(design - 1), REDONE, tasks)

    @property
    def cost_of_waiting(self) -> float:
        return sum(self._layout.cost_of(self._due(*request)[1]) for request in self.waiting)

    def queue(self) -> None:
        self.waiting = [request for request in self.waiting if not self._queued(*request)]

    def _add(self, design: Design, reason: str, tasks: Mask | None = None) -> None:
        self.waiting.append((design, reason, self._layout.required if tasks is None else tasks))
        if (row := self._ledger.row_of(self._layout.space.encode(design))) is not None:
            self.rows.add(row)

    def _was_served(self, row: int | None, reason: str) -> bool:
        return row is not None and self._served[row, reason] > 0

    def _due(self, design: Design, reason: str, wanted: Mask) -> tuple[int | None, Mask]:
        """Return the design's row if the run has the design, and the tasks that are due."""
        row = self._ledger.row_of(self._layout.space.encode(design))
        is_new = not self._was_served(row, reason)
        return row, self._ledger.due(design if row is None else row, wanted, after_failure=is_new)

    def _queued(self, design: Design, reason: str, wanted: Mask) -> bool:
        ledger, layout = self._ledger, self._layout
        row, tasks = self._due(design, reason, wanted)
        was_served = self._was_served(row, reason)
        if not ledger.can_afford(layout.cost_of(tasks)) and tasks.any():
            return False
        if row is not None and was_served:
            self._served[row, reason] -= 1
        if not tasks.any() and row is not None:
            return True
        origin = Origin.SCATTER if SCATTERED in design else Origin.USER
        self.rows.add(row := ledger.add_design(design, origin) if row is None else row)
        why = "completes a design of the user's" if was_served else reason
        self._journal.add_decision(Decision(row + 1, layout.names(tasks), why))
        for task in tasks.nonzero()[0].tolist():
            ledger.enqueue(row, task, behind=None if was_served else self.rows)
        return True
