"""Which picks become jobs, and which queued jobs are no longer worth running."""

from collections import Counter
from collections.abc import Container
from functools import cache

import numpy as np

from orchestrator.campaign.evaluations.records import Decision, History, Origin
from orchestrator.campaign.space.cube import Design
from orchestrator.planning.journal import Journal
from orchestrator.planning.ledger import Ledger
from orchestrator.planning.open_jobs import OpenJob
from orchestrator.strategy.policy import Policy
from orchestrator.strategy.snapshot import LOCAL, Pick

SERVED = "the results of other designs serve it"
BEATEN = "the results of other designs show that it cannot reach the front"


class Admission:
    def __init__(
        self,
        ledger: Ledger,
        journal: Journal,
        history: History,
        policy: Policy,
        requested: Container[int],
    ) -> None:
        """`requested` has the rows that the user has asked for."""
        self._ledger, self._layout, self._journal = ledger, ledger.layout, journal
        self._policy, self._requested = policy, requested
        self.barred: set[int] = set()  # These rows have a running job, but may get no other.
        self.first_reasons = {d.design - 1: d.reason for d in reversed(history.decisions)}
        # An initial design's jobs run whatever they show, until the design is chosen again.
        chosen = Counter(decision.design for decision in history.decisions)
        initial = (design.id for design in history.designs if design.origin is Origin.INITIAL)
        self._exploring = {number - 1 for number in initial if chosen[number] <= 1}

    def queue(self, pick: Pick, origin: Origin, seen: int = 0, seconds: float = 0) -> bool:
        """Queue the pick's jobs that are still due, and return whether the pick was taken.

        Results may have come since the pick was made, so it is checked once more.
        """
        ledger, layout = self._ledger, self._layout
        design, row = pick.built or layout.space.decode(pick.point), ledger.row_of(pick.point)
        if row is None:
            row = ledger.row_of(layout.space.encode(design))
        design = design if row is None else ledger.design(row)
        if not (pick.built or layout.region.admits_design(design)):
            return False
        origin = Origin.SCATTER if pick.built else origin
        is_twin = row is None and bool(ledger.twins.like(design))
        if is_twin and (row := self._add_twin(design, pick, origin)) is None:
            return False
        tasks = ledger.due(design if row is None else row, pick.tasks, pick.is_repeat)
        is_spoiled = row is not None and not pick.only_teaches and self._is_spoiled(row)
        if is_spoiled or not tasks.any() or not ledger.can_afford(layout.costs[tasks].sum()):
            if is_twin and row is not None:
                is_open = tasks.any() or ledger.cannot_verify(row)
                why = BEATEN if is_open else SERVED
                self._journal.add_decision(Decision(row + 1, [], why, None, {}, seen, seconds))
            return is_twin
        row = ledger.add_design(design, origin) if row is None else row
        (self._exploring.add if pick.only_teaches else self._exploring.discard)(row)
        names, reason = layout.names(tasks), LOCAL * pick.is_local + pick.reason
        self.first_reasons.setdefault(row, reason)
        self._journal.add_decision(
            Decision(row + 1, names, reason, pick.total_correlation, pick.skipped, seen, seconds)
        )
        order = (
            np.arange(len(tasks))
            if pick.urgency is None
            else np.argsort(-pick.urgency, kind="stable")
        )
        for task in order[tasks[order]].tolist():
            ledger.enqueue(row, task)
        return True

    def runs_in_full(self, row: int) -> bool:
        return row in self._requested or self._ledger.origins[row] is Origin.SCATTER

    def useless(self, entries: list[OpenJob]) -> list[OpenJob]:
        """Return the jobs that serve only designs that can no longer reach the front."""
        is_spoiled, rows = cache(self._is_spoiled), self._ledger.twins.rows
        return [e for e in entries if all(map(is_spoiled, rows(e.job.design - 1, e.job.oracle)))]

    def _is_spoiled(self, row: int) -> bool:
        """Return whether the design cannot reach the front, so its other tasks need not run."""
        ledger = self._ledger
        if self.runs_in_full(row):
            return False
        if ledger.cannot_verify(row) or row in self.barred:
            return True
        return self._policy.drops(ledger, row, row in self._exploring)

    def _add_twin(self, design: Design, pick: Pick, origin: Origin) -> int | None:
        """Add a design that shares results with others, unless it could lead nowhere.

        Designs that cost nothing are rationed, or the search for them might never end.
        """
        ledger, layout = self._ledger, self._layout
        due = ledger.due(design, pick.tasks)
        needed = due if due.any() or pick.built else ledger.due(design, layout.required)
        free = sum(ledger.origins[row] is not Origin.IMPORTED for row in ledger.jobless)
        allowed = layout.tuning.free_designs + len(ledger.origins) - len(ledger.jobless)
        is_rationed = free >= allowed and not (pick.built or due.any())
        if is_rationed or not ledger.can_afford(layout.cost_of(needed)):
            return None
        return ledger.add_design(design, origin)
