"""When to decide, what to queue, what to retry and when to end. It knows no model and no Ray."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from oracles.outcome import Outcome, Status
from orchestrator.arrays import Integers
from orchestrator.campaign.records import Decision, History, Job, Origin, State
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.health import MAX_FALSE_STARTS, MAX_LOSSES, Health, complaint
from orchestrator.planning.journal import Journal
from orchestrator.planning.ledger import Ledger, OpenJob
from orchestrator.planning.pace import Pace
from orchestrator.planning.seeding import initial_oracles, initial_size, space_filling, take_earlier
from orchestrator.strategy.snapshot import Layout, Pick, Proposal, Snapshot

MIN_VALUES = 2  # of every output, before there is a model
INITIAL_BACKLOG = 4


class Scheduler:
    """Call `advance`; answer a snapshot with `accept`; `start` jobs and `settle` them."""

    def __init__(
        self,
        history: History,
        journal: Journal,
        earlier: EarlierData,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.campaign = campaign = history.campaign
        self.layout = layout = Layout(campaign)
        self.ledger = ledger = Ledger(layout, journal, history)
        self.ending: tuple[State, str] | None = None  # once set, no job starts
        self._journal, self._clock = journal, clock
        self._elapsed_before = history.elapsed
        self._first_start: float | None = None
        self._capacity: Integers = np.array([o.workers for o in campaign.oracles.values()])
        self._decisions = len(history.decisions)
        self._deciding: Snapshot | None = None
        self._news = True  # something has happened that the last decision did not know of
        self.pace = Pace(layout.oracles, clock)
        self._health = Health(campaign, history)
        take_earlier(layout, ledger, earlier)
        self._initial_size = initial_size(layout, ledger)
        self._initial_count = ledger.origins.count(Origin.INITIAL)
        self._fresh_points = space_filling(layout, ledger)
        self._resume(history)

    @property
    def elapsed(self) -> float:
        """The campaign's clock runs from each driver's first job."""
        running = 0 if self._first_start is None else self._clock() - self._first_start
        return self._elapsed_before + running

    @property
    def has_begun(self) -> bool:
        return self._first_start is not None

    @property
    def initial_left(self) -> int:
        return self._initial_size - self._initial_count

    @property
    def finished(self) -> bool:
        return self.ending is not None and not self.ledger.running

    def set_capacity(self, capacity: Integers) -> None:
        """How many jobs each pool should hold: its workers, and enough to bridge a decision."""
        self._news |= bool((capacity > self._capacity).any())
        self._capacity = capacity

    def end(self, state: State, message: str) -> None:
        if self.ending is None:
            failure = (
                None if state in (State.STOPPED, State.FAILED) else self._health.never_worked()
            )
            self.ending = (State.FAILED, failure) if failure else (state, message)

    def advance(self) -> Snapshot | None:
        """Queue what needs no model. Returns a snapshot when a decision is wanted."""
        limit = self.campaign.budget.time
        if limit and self.elapsed >= limit:
            self.end(State.FINISHED, "the time budget is used")
        if self.ending or self._deciding:
            return None
        while self._wants_space_filling() and self._fill_space():
            pass
        if self._news and self._has_model() and self._wants_decision():
            self._news, self._deciding = False, self._snapshot()
            return self._deciding
        if not self.ledger.open_jobs:
            if len(self.ledger.origins) >= self.layout.space.size:
                self.end(State.EXHAUSTED, "every design has been tried")
            self.end(State.FINISHED, "the cost budget is used")
        return None

    def accept(self, proposal: Proposal) -> None:
        assert self._deciding
        seen, self._deciding = self._deciding.results, None
        self._decisions += 1
        if not self.ending:
            queued = [
                self._queue(pick, Origin.MODEL, seen, proposal.seconds) for pick in proposal.picks
            ]
            self._news |= any(queued) and not proposal.complete

    def withdraw(self) -> None:
        """The snapshot will get no answer."""
        self._deciding, self._news = None, True

    def start(self, oracle: str, worker: str) -> Job | None:
        if self.ending or not self.ledger.queued[oracle]:
            return None
        self.start_clock()
        job = self.ledger.start(oracle, worker)
        self.pace.started(job)
        return job

    def start_clock(self) -> None:
        if self._first_start is None:
            self._first_start = self._clock()

    def settle(self, job: Job, outcome: Outcome) -> None:
        ledger, row, status = self.ledger, job.design - 1, outcome.status
        entry = ledger.end_attempt(job.id, outcome, self.elapsed)
        self.pace.ended(job, status is Status.DONE)
        self._news = True
        if status is not Status.DONE:
            if self._may_retry(entry, outcome):
                ledger.retry(entry)
                if self._is_spoiled(row) or not ledger.can_afford(0):
                    ledger.cancel([entry])
                return
            ledger.close(entry, status)
        if self._is_spoiled(row):
            ledger.cancel(ledger.queued_at(row))
        if failure := self._health.job_ended(job, outcome):
            self.end(State.FAILED, failure)

    def _may_retry(self, entry: OpenJob, outcome: Outcome) -> bool:
        oracle = self.campaign.oracles[entry.job.oracle]
        if outcome.status is Status.COULD_NOT_START:
            if entry.endings[outcome.status] >= MAX_FALSE_STARTS:
                self.end(
                    State.FAILED, complaint(f"oracle {entry.job.oracle} cannot start", outcome)
                )
            return True
        if outcome.status is Status.LOST:
            return entry.endings[Status.LOST] < MAX_LOSSES
        failures = sum(count for status, count in entry.endings.items() if status.is_charged)
        affordable = self.ledger.can_afford(oracle.cost)
        return (
            failures <= oracle.retries and affordable and not self._is_spoiled(entry.job.design - 1)
        )

    def _is_spoiled(self, row: int) -> bool:
        """The design can no longer reach the front, so its other oracles are not worth running."""
        ledger = self.ledger
        screened = self.campaign.strategy.preset == "auto" and ledger.origins[row] is Origin.MODEL
        # Until something is feasible, the nearest miss is worth knowing in full.
        return bool(ledger.failed[row].any()) or bool(
            screened
            and self.layout.ruled_out(ledger.values[row][None])[0]
            and self.layout.goals.feasible(ledger.values).any()
        )

    def _load(self) -> tuple[Integers, Integers]:
        """For each oracle: the jobs that its pool could still take, and those it holds too many."""
        held = np.zeros(len(self._capacity), dtype=int)
        for entry in self.ledger.open_jobs:
            held[self.layout.oracles.index(entry.job.oracle)] += 1
        return np.maximum(self._capacity - held, 0), np.maximum(held - self._capacity, 0)

    def _has_model(self) -> bool:
        """Half the initial design is enough to go on with while the rest is out."""
        if self.initial_left > 0 and self._can_fill_space():
            return False
        needed = max(MIN_VALUES, min(self._initial_size // 2, 10) if self.ledger.open_jobs else 0)
        return bool(np.isfinite(self.ledger.values).sum(axis=0).min() >= needed)

    def _can_fill_space(self) -> bool:
        has_designs_left = len(self.ledger.origins) < self.layout.space.size
        return has_designs_left and self.ledger.can_afford(self.layout.costs.sum())

    def _wants_space_filling(self) -> bool:
        room, backlog = self._load()
        if self.initial_left > 0:
            return bool(
                room.any() and (backlog < np.maximum(self._capacity, INITIAL_BACKLOG)).all()
            )
        if self._has_model():
            return False
        # With nothing to go on yet, idle workers explore, but not with most of the budget.
        plenty = self.ledger.unreserved >= 0.75 * (self.campaign.budget.cost or 0)
        return bool(room.all() and plenty) or not self.ledger.open_jobs

    def _wants_decision(self) -> bool:
        room, backlog = self._load()
        if not self.ledger.can_afford(self.layout.costs.min()):
            return False
        return bool(room.any() and (backlog < self.campaign.strategy.batch).all())

    def _fill_space(self) -> bool:
        if not self._can_fill_space():
            return False
        oracles = initial_oracles(self.layout, self._initial_count, self._initial_size)
        skipped = dict.fromkeys(
            self.layout.names(~oracles), "too dear for the whole initial design"
        )
        self._initial_count += 1
        pick = Pick(next(self._fresh_points), oracles, "initial design", skipped=skipped)
        return self._queue(pick, Origin.INITIAL)

    def _queue(self, pick: Pick, origin: Origin, seen: int = 0, seconds: float = 0) -> bool:
        """Results may have come since the pick was made, so it is checked once more."""
        ledger, layout, oracles = self.ledger, self.layout, pick.oracles
        row = ledger.row_of(pick.point)
        if row is None:
            row = ledger.row_of(layout.space.encode(layout.space.decode(pick.point)))
        if row is not None:
            oracles = oracles & layout.lacking(ledger.values[row]) & ~ledger.pending[row]
        if not oracles.any() or not ledger.can_afford(layout.costs[oracles].sum()):
            return False
        if row is None:
            row = ledger.add_design(layout.space.decode(pick.point), origin)
        elif self._is_spoiled(row):
            return False
        names = layout.names(oracles)
        self._journal.add_decision(
            Decision(
                row + 1, names, pick.reason, pick.total_correlation, pick.skipped, seen, seconds
            )
        )
        for name in names:
            ledger.enqueue(row, name)
        return True

    def _snapshot(self) -> Snapshot:
        ledger, budget = self.ledger, self.campaign.budget
        used = 1 - ledger.unreserved / budget.cost if budget.cost else -1
        return Snapshot(
            ledger.points.copy(),
            ledger.values.copy(),
            ledger.pending.copy(),
            ledger.failed.copy(),
            self._capacity.copy(),
            ledger.unreserved,
            short_of_time=bool(budget.time and self.elapsed / budget.time > used),
            late=self.pace.may_outlast((budget.time or np.inf) - self.elapsed),
            results=ledger.results,
            index=self._decisions,
        )

    def _resume(self, history: History) -> None:
        ledger = self.ledger
        spoiled = self._health.forgive() if history.state is State.FAILED else []
        charged = Counter(attempt.job for attempt in history.attempts if attempt.cost)
        for job in history.jobs:
            oracle = self.campaign.oracles[job.oracle]
            # A failure that was told while no driver ran has not had its retries.
            was_told = (
                oracle.manual and job.status is Status.FAILED and charged[job.id] <= oracle.retries
            )
            is_closed = job.status.is_failure or job.status is Status.CANCELLED
            if (was_told or (is_closed and job.design in spoiled)) and ledger.can_afford(
                oracle.cost
            ):
                ledger.enqueue(job.design - 1, job.oracle)
        ledger.cancel([e for e in ledger.queued_at() if ledger.failed[e.job.design - 1].any()])
        # The budget may have been lowered, or a cost raised.
        while not ledger.can_afford(0) and (queued := ledger.queued_at()):
            ledger.cancel([max(queued, key=lambda entry: entry.job.id)])
