"""The scheduler says when to decide, queue, retry and end. It knows no model and no Ray."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from oracles.outcome import Outcome, Report, Status
from orchestrator.arrays import Integers
from orchestrator.campaign.evaluations.records import History, Job, JobRecord, Origin, State
from orchestrator.campaign.goals.tasks import Task
from orchestrator.inputs.earlier import EarlierData
from orchestrator.logs import log
from orchestrator.planning.admission import Admission
from orchestrator.planning.health import MAX_FALSE_STARTS, MAX_LOSSES, Health, complaint
from orchestrator.planning.journal import Journal
from orchestrator.planning.ledger import Ledger
from orchestrator.planning.load import Load
from orchestrator.planning.open_jobs import OpenJob
from orchestrator.planning.oversight import Oversight
from orchestrator.planning.pace import Pace
from orchestrator.planning.requests import Requests
from orchestrator.planning.restarts import nearest_finished
from orchestrator.planning.resuming import take_up
from orchestrator.planning.rounds import Rounds
from orchestrator.planning.seeding import Opening, take_earlier
from orchestrator.planning.supplies import make_again
from orchestrator.strategy.presets import preset_of
from orchestrator.strategy.snapshot import Layout, Pick, Proposal, Snapshot
from orchestrator.tuning import TUNING, Tuning


class Scheduler:
    """Call `advance`; answer a snapshot with `accept`; `start` jobs and `settle` them."""

    def __init__(
        self,
        history: History,
        journal: Journal,
        earlier: EarlierData,
        clock: Callable[[], float] = time.monotonic,
        tuning: Tuning = TUNING,
    ) -> None:
        self.campaign = campaign = history.campaign
        self.layout = layout = Layout(campaign, tuning)
        self._policy = preset_of(campaign)(layout)
        self.ledger = ledger = Ledger(layout, journal, history)
        self._journal = journal
        self.ending: tuple[State, str] | None = None  # Once this is set, no job starts.
        self._clock = clock
        self._elapsed_before = history.elapsed
        self._first_start: float | None = None
        self._load = Load(ledger)
        self._decisions = len(history.decisions)
        self._deciding: Snapshot | None = None
        self._reason_to_end = ""  # The last decision gave this reason, if any.
        # Each oracle's remark is logged once, as all its jobs would say the same.
        self._remarked_on: set[str] = set()
        self._news = True  # If true, something has happened that the last decision did not know of.
        # `damage_of` says what is wrong with a job's artifact. Only a driver has files to check.
        self.damage_of: Callable[[JobRecord], str] = lambda job: ""
        self.can_restart_from: Callable[[JobRecord], bool] = lambda job: False
        # A driver holds jobs back for shared units, pauses and outages.
        self.may_start: Callable[[str], bool] = lambda oracle: True
        self.on_start: Callable[[Job], None] = lambda job: None
        self.pace = Pace(layout, clock, history)
        self.health = Health(campaign, history, self._policy.can_do_without_stand_ins)
        take_earlier(layout, ledger, earlier, history)
        self.opening = Opening(layout, ledger, self._policy)
        self.requests = Requests(layout, ledger, journal, history)
        for design in history.tries:
            self.requests.add_stored(design)
        for numbers in history.redos:
            self.requests.add_again([history.jobs[number - 1] for number in numbers])
        self.oversight = Oversight(layout, ledger, history)
        # A change has left these rows unverified, though they were on the front.
        self._old_front = [number - 1 for number in history.unfinished]
        self._unfinished = list(self._old_front)
        self._admission = Admission(ledger, journal, history, self._policy, self.requests.rows)
        self._rounds = Rounds(ledger, self._admission.useless) if campaign.strategy.rounds else None
        self._admission.barred = take_up(history, ledger, self.health, self.requests.rows)

    @property
    def elapsed(self) -> float:
        """The campaign's clock runs from each driver's first job."""
        running = 0 if self._first_start is None else self._clock() - self._first_start
        return self._elapsed_before + running

    @property
    def has_begun(self) -> bool:
        return self._first_start is not None

    @property
    def finished(self) -> bool:
        return self.ending is not None and not self.ledger.running

    def set_capacity(self, capacity: Integers) -> None:
        """Set how many jobs each pool should hold: its workers, and enough to bridge a decision."""
        if not self._rounds:
            self._news |= bool((capacity > self._load.capacity).any())
            self._load.capacity = capacity

    def end(self, state: State, message: str) -> None:
        if self.ending is None:
            failure = None if state in (State.STOPPED, State.FAILED) else self.health.never_worked()
            self.ending = (State.FAILED, failure) if failure else (state, message)

    def advance(self) -> Snapshot | None:
        """Queue the jobs that need no model, and return a snapshot if a decision is wanted."""
        limit = self.campaign.budget.time
        if limit and self.elapsed >= limit:
            self.end(State.FINISHED, "the time budget is used")
        if not self.ending:
            self.requests.queue()
            self._complete_the_best()
        if self.ending or self._deciding or (self._rounds and self._rounds.is_under_way()):
            return None
        while self._wants_space_filling() and (pick := self.opening.next_pick()):
            if not self._admission.queue(pick, Origin.INITIAL):
                break
        if self._news and self._wants_decision() and self.opening.has_model():
            self._news, self._deciding = False, self._snapshot()
            return self._deciding
        while not (self.ledger.open_jobs or self.ending or self._complete_a_design()):
            self._end_or_explore()
        if self._rounds:
            self._rounds.begin()
        return None

    def _end_or_explore(self) -> None:
        """End an idle campaign if there is a reason to, or else queue a space-filling design."""
        ledger, layout, point = self.ledger, self.layout, self.opening.fresh_point()
        if point is None:
            self.end(State.EXHAUSTED, "every design has been tried")
        elif not ledger.can_afford(layout.whole_cost):
            self.end(State.FINISHED, self._budget_message())
        elif self._reason_to_end:
            self.end(State.FINISHED, self._reason_to_end)
        elif not self._admission.queue(
            Pick(point, layout.required, "fills the space"), Origin.MODEL
        ):
            self.end(State.EXHAUSTED, "no further design could be found")

    def _budget_message(self) -> str:
        left, whole = round(self.ledger.unreserved, 9), self.layout.whole_cost
        message = "the cost budget is used"
        cost = self.ledger.to_complete(self._old_front, self.requests.rows)[1]
        if (
            cost
            and self._old_front
            and not self.layout.goals.feasible(self.ledger.verdict.values).any()
        ):
            return (
                f"{message}, and no design has been verified since the campaign changed. Running "
                f"the old front again costs {cost:g}; raise budget.cost to "
                f"{self.ledger.budget_for(cost):g}"
            )
        if self.requests.waiting:
            needed = self.ledger.budget_for(self.requests.cost_of_waiting)
            return f"{message}; the designs that you asked for need budget.cost={needed:g}"
        if left >= 0.1 * (self.campaign.budget.cost or 0):
            rest = f"the {left:g} that is left cannot verify a design, which costs {whole:g}"
            return f"{message}; {rest}"
        return message

    def accept(self, proposal: Proposal) -> None:
        assert self._deciding
        seen, self._deciding = self._deciding.results, None
        self._decisions, self._reason_to_end = self._decisions + 1, proposal.ending
        if proposal.yields is not None:
            self.ledger.note_yields(proposal.yields)
        if proposal.outlook:
            self._journal.set_fact("outlook", proposal.outlook)
        if not self.ending:
            ledger, jobs, designs = (
                self.ledger,
                len(self.ledger.open_jobs),
                len(self.ledger.origins),
            )
            for pick in proposal.picks:
                self._admission.queue(pick, Origin.MODEL, seen, proposal.seconds)
            self._news |= len(ledger.open_jobs) > jobs and not proposal.complete
            # A new design that its twins' results serve in full counts as a new result.
            self._news |= not ledger.states.pending[designs:].any(axis=1).all()

    def withdraw(self) -> None:
        """Give up the decision in progress, whose snapshot will get no answer."""
        self._deciding, self._news = None, True

    def start(self, oracle: str, worker: str) -> Job | None:
        while not self.ending and (entry := (self._rounds or self.ledger).next_up(oracle)):
            if not self.may_start(oracle):
                break
            if all(map(self._has_files, self.ledger.suppliers(entry))):
                self.start_clock()
                is_warm = self.campaign.oracles[oracle].restart_from
                restart = (
                    nearest_finished(self.ledger, entry, self.can_restart_from) if is_warm else None
                )
                job = self.ledger.start(entry, worker, restart)
                self.pace.started(job)
                self.on_start(job)
                if self._rounds:
                    self._rounds.note_started(entry)
                return job
        return None

    def start_up_to(self, oracle: str, at_once: int, worker: str) -> list[Job]:
        """Start jobs until `at_once` are running, for an oracle whose places are only counted."""
        busy = self.ledger.open_jobs.busy[oracle]
        return list(islice(iter(lambda: self.start(oracle, worker), None), max(at_once - busy, 0)))

    def start_clock(self) -> None:
        if self._first_start is None:
            self._first_start = self._clock()

    def goes_on(self, job: Job, trace: list[Report]) -> bool:
        """Take what a run has reported so far, and return False if the run is to be pruned."""
        entry = self.ledger.running.get(job.id)
        if not entry or entry.job.attempt != job.attempt:
            return True
        # A shared job is never pruned, since a poor design says nothing about its twins.
        is_alone = len(self.ledger.twins.rows(job.design - 1, job.oracle)) == 1
        may_prune = is_alone and self.campaign.oracles[job.oracle].prune
        may_prune = may_prune and not (
            entry.only_teaches or self._admission.runs_in_full(entry.cell[0])
        )
        return self.oversight.goes_on(entry, trace, may_prune)

    def restate(self, history: History) -> None:
        """Reload the results after their values or their worth have changed in the store."""
        self.ledger.restate(history)
        self.oversight.restate(history)
        self.ledger.cancel(self.ledger.stranded())
        self._old_front = [number - 1 for number in history.unfinished]
        self._unfinished = list(dict.fromkeys([*self._old_front, *sorted(self.requests.rows)]))
        self._news = True

    def judged(self, job: Job, outcome: Outcome) -> Outcome:
        """Return the outcome to settle. A run failed by a rule keeps its values, uncounted."""
        if not self.campaign.oracles[job.oracle].prune:
            outcome = replace(outcome, trace=[])
        if outcome.status is Status.PRUNED:
            return replace(outcome, message=self.oversight.account_of(job.id, outcome))
        if outcome.status is Status.BAD_OUTPUT:
            return self.campaign.with_sound_values(job.oracle, job.x, outcome)
        if outcome.status is not Status.DONE:
            return outcome
        rule, task = self.campaign.fail_ifs.get(job.oracle), Task(job.oracle, job.case)
        if rule and (broken := rule.complaint(job.x, outcome.values, 1.0)):
            return replace(outcome, status=Status.FAILED, message=broken)
        fault = self.ledger.measurements.shortfall(job.design - 1, task, outcome.values)
        return replace(outcome, status=Status.BAD_OUTPUT, message=fault) if fault else outcome

    def settle(self, job: Job, outcome: Outcome) -> None:
        ledger, status = self.ledger, outcome.status
        entry = ledger.end_attempt(job.id, outcome, self.elapsed)
        self.pace.ended(job, status is Status.DONE)
        self.oversight.ended(entry, outcome)
        self._news |= self._load.is_news(job.oracle)
        if status is Status.DONE and outcome.message and job.oracle not in self._remarked_on:
            self._remarked_on.add(job.oracle)
            log.warning("a job ended well, but", job=job.id, cause=outcome.message)
        if status is not Status.DONE:
            # The attempt was out of date, and today's job may well work.
            if entry.only_teaches and status.is_charged:
                ledger.close(entry, status)
                return
            if self._may_retry(entry, outcome):
                ledger.retry(entry)
                if self._useless([entry]) or not (self._rounds or ledger.can_afford(0)):
                    ledger.cancel([entry])
                ledger.cancel(ledger.stranded(job))
                return
            ledger.close(entry, status)
        ledger.cancel(self._useless(ledger.queued_beside(job)))
        if not entry.only_teaches and (failure := self.health.job_ended(job, outcome)):
            self.end(State.FAILED, failure)

    def _useless(self, entries: list[OpenJob]) -> list[OpenJob]:
        """Return the jobs not worth running. With rounds, that is only decided between waves."""
        return [] if self._rounds else self._admission.useless(entries)

    def _has_files(self, supplier: JobRecord) -> bool:
        if not (damage := self.damage_of(supplier)):
            return True
        cause = f"what job {supplier.id} of {supplier.task} passed is lost: {damage}"
        log.warning("an oracle must run again", design=supplier.design, cause=cause)
        make_again(self.ledger, supplier)
        self._news = True
        if failure := self.health.files_lost(supplier, cause):
            self.end(State.FAILED, failure)
        return False

    def _may_retry(self, entry: OpenJob, outcome: Outcome) -> bool:
        oracle = self.campaign.oracles[entry.job.oracle]
        if outcome.status is Status.COULD_NOT_START:
            if entry.endings[outcome.status] >= MAX_FALSE_STARTS:
                self.end(
                    State.FAILED, complaint(f"oracle {entry.job.oracle} cannot start", outcome)
                )
            return True
        if outcome.status is Status.UNAVAILABLE:
            return True
        if outcome.status is Status.LOST:
            if entry.endings[Status.LOST] >= MAX_LOSSES:
                headline = f"job {entry.job.id} of {entry.job.oracle} was lost {MAX_LOSSES} times"
                self.end(State.FAILED, complaint(headline, outcome))
            return True
        row = entry.job.design - 1
        is_affordable = bool(self._rounds) or self.ledger.can_afford(oracle.cost)
        if outcome.status is Status.PRUNED:  # The user may have asked for the design meanwhile.
            return row in self.requests.rows and is_affordable
        has_more = entry.retries <= len(oracle.retry_constants)
        if has_more and not is_affordable:
            log.warning("a job is not retried", job=entry.job.id, cause="the budget cannot pay")
        return has_more and is_affordable and not self._useless([entry])

    def _complete_the_best(self) -> None:
        """Queue, once, the designs that a change to the campaign has left unverified."""
        rows, self._unfinished = self._unfinished, []
        reason = "completes a design that was on the front before the campaign changed"
        for row in (row for row in rows if not self.ledger.ruled_out(row)):
            pick = Pick(self.ledger.points[row], self.layout.required, reason)
            if self.ledger.row_of(pick.point) == row:
                self._admission.queue(pick, Origin.MODEL)

    def _complete_a_design(self) -> bool:
        """Try to verify one design, for a budget that ends before there is a model."""
        ledger, layout = self.ledger, self.layout
        if not layout.related.any() or self.opening.has_model():
            return False
        missing = layout.lacking(ledger.values) & layout.required
        picks = (
            Pick(
                ledger.points[row],
                missing[row],
                "verifies a design, as the budget allows no search",
            )
            for row in np.flatnonzero(~ledger.ended)
        )
        return any(self._admission.queue(pick, Origin.MODEL) for pick in picks)

    def _wants_space_filling(self) -> bool:
        if self.opening.left > 0:
            return self._load.takes_initial_designs
        if self.opening.has_model():
            return False
        # With nothing to go on yet, idle workers explore, but not with most of the budget.
        # A round is filled all the same, since a place that is left empty costs a later round.
        plenty = self._rounds or self.ledger.unreserved >= 0.75 * (self.campaign.budget.cost or 0)
        may_add = plenty and self.campaign.initial.designs in (None, 0)
        return bool(may_add and (self._load.room > 0).all()) or not self.ledger.open_jobs

    def _wants_decision(self) -> bool:
        return self.ledger.can_afford(self.layout.costs.min()) and self._load.takes_a_decision

    def _snapshot(self) -> Snapshot:
        ledger, budget = self.ledger, self.campaign.budget
        used = 1 - ledger.unreserved / budget.cost if budget.cost else -1
        left, (pruned, variances) = (budget.time or np.inf) - self.elapsed, self.oversight.estimates
        own = ledger.lessons.own(points := ledger.points.copy(), ledger.measurements)
        is_guess = np.isnan(own.values)
        values, variances = (
            np.where(is_guess, pruned, own.values),
            np.where(is_guess, variances, own.variances),
        )
        return Snapshot(
            points,
            ledger.values.copy(),
            own.runs,
            ledger.verdict.values,
            ledger.ended,
            ledger.states.pending.copy(),
            ledger.states.failed.copy(),
            ledger.provided,
            self._load.to_fill,
            ledger.unreserved,
            reach=self.pace.reach(left, self._load.capacity, ledger.states.pending),
            short_of_time=bool(budget.time and self.elapsed / budget.time > used),
            late=self.pace.may_outlast(left),
            results=ledger.results,
            observations=replace(own, values=values, variances=variances),
            related=ledger.lessons.sources,
            sketches=ledger.measurements.sketches(),
            reasons=[self._admission.first_reasons.get(row, "") for row in range(len(points))],
            index=self._decisions,
            designs=list(ledger.measurements.designs),
        )
