"""The planner's books: designs, values, open jobs and cost. Every change goes to the journal."""

from collections.abc import Container, Mapping
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from oracles.curves import Values, plain
from oracles.outcome import Outcome, Status
from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.evaluations.basis import Basis, basis_for
from orchestrator.campaign.evaluations.lessons import Lessons
from orchestrator.campaign.evaluations.records import (
    DesignRecord,
    History,
    Job,
    JobRecord,
    Origin,
    Start,
)
from orchestrator.campaign.evaluations.worth import upstream_versions
from orchestrator.campaign.goals.judge import Verdict
from orchestrator.campaign.space.columns import Columns
from orchestrator.campaign.space.cube import Design
from orchestrator.planning.journal import Journal
from orchestrator.planning.open_jobs import OpenJob, OpenJobs, job_of, unfinished_jobs
from orchestrator.planning.task_states import Cell, TaskStates
from orchestrator.planning.verdicts import Verdicts
from orchestrator.strategy.snapshot import COST_TOLERANCE, Layout


class Ledger:
    """Finished jobs are kept only as arrays, so that memory stays small in a long campaign."""

    def __init__(self, layout: Layout, journal: Journal, history: History) -> None:
        self.layout, self._journal = layout, journal
        self._tasks = layout.campaign.tasks
        self.origins: list[Origin] = []
        self._points = np.zeros((0, layout.space.dim))
        self.jobless: set[int] = set()  # These rows have had no job of their own.
        self._rows: dict[int, int] = {}
        self.open_jobs = OpenJobs(layout.oracles)
        self.queued, self.running = self.open_jobs.queued, self.open_jobs.running
        self.queued_at = self.open_jobs.queued_at
        self.spent, self._jobs, self._yields = history.spent, len(history.jobs), history.yields
        self._versions = history.versions
        for entry, status in unfinished_jobs(history):
            if status is Status.RUNNING:
                self.open_jobs.run(entry)
            elif status is Status.QUEUED:
                self.open_jobs.queue(entry)
        self.restate(history)

    def restate(self, history: History) -> None:
        """Take the finished jobs from a history, in place of those that the ledger has.

        A job that is running here stays so, since it is settled when its outcome arrives.
        """
        known = len(self.origins)
        for design, point in zip(history.designs[known:], history.points[known:], strict=True):
            self._append(design, point)
        self.jobless -= {job.design - 1 for job in history.jobs}
        for entry in self.queued_at():
            if history.jobs[entry.job.id - 1].status is not Status.QUEUED:
                self.open_jobs.unqueue(entry)
        jobs = list(history.jobs)
        for number, entry in self.running.items():
            record = jobs[number - 1]
            entry.only_teaches = record.before_edit or record.status is Status.SET_ASIDE
            jobs[number - 1] = replace(record, status=Status.RUNNING, values={}, taught={})
        history = replace(history, jobs=jobs)
        self.measurements, self.lessons = history.measurements, Lessons(history)
        self._designs, self.twins = self.measurements.designs, self.measurements.twins
        self._verdicts, self.results = Verdicts(self.layout, self.measurements), history.results
        self.states = TaskStates(self.twins, len(self.layout.tasks))
        for _ in history.designs:
            self.states.add_row()
        # These finished jobs can supply the jobs that need them.
        self.supplier_at: dict[Cell, JobRecord] = {}
        self.restartable: dict[Cell, JobRecord] = {}  # `restart_from` may start from these jobs.
        # These jobs failed or were cancelled, and may reopen.
        self._closed: dict[Cell, OpenJob] = {}
        for job in (job for job in history.latest_done.values() if job.task in self._tasks.index):
            self._note_done(job)
        for entry, status in unfinished_jobs(history):
            self.states.note_status(entry.cell, status)
            if status is not Status.CANCELLED and (supplier := self.supplier_at.get(entry.cell)):
                self.forget(supplier)  # The supplier was due to run again.
            if not status.is_open:
                self._closed[entry.cell] = entry

    @property
    def points(self) -> Floats:
        return self._points[: len(self.origins)]

    @property
    def values(self) -> Floats:
        return self.measurements.values

    @property
    def runs(self) -> Floats:
        return self.measurements.runs

    @property
    def provided(self) -> Mask:
        return self.states.ready | self.states.pending

    @property
    def given(self) -> Columns:
        return self._verdicts.given

    @property
    def verdict(self) -> Verdict:
        return self._verdicts.current

    @property
    def standing(self) -> Verdict:
        """The standing is the verdict in which a design short of the yield can beat no other."""
        if not self.layout.campaign.least_yield:
            return self.verdict
        holds = np.isin(np.arange(len(self.origins)), [own["design"] - 1 for own in self._yields])
        return replace(self.verdict, values=np.where(holds[:, None], self.verdict.values, np.nan))

    def note_yields(self, yields: list[dict[str, Any]]) -> None:
        self._journal.set_fact("yields", yields)
        self._yields = yields

    @property
    def ended(self) -> Mask:
        """A design has ended if it failed, was pruned, is infeasible, or is dominated.

        It counts as dominated only if that holds whatever its other cases give. The mask is
        (designs,).
        """
        return self.states.lost @ self.layout.required | self._is_beaten(slice(None))

    def has_ended(self, row: int) -> bool:
        return self.cannot_verify(row) or bool(self._is_beaten(slice(row, row + 1))[0])

    def cannot_verify(self, row: int) -> bool:
        """Return whether a task that the design needs has failed or was pruned."""
        return bool(self.states.lost_at(row) @ self.layout.required)

    def _is_beaten(self, rows: slice) -> Mask:
        verdict, goals = self.standing, self.layout.goals
        if not self.layout.related.any():
            return verdict.ruled_out[rows]
        front = goals.losses(verdict.at_best[goals.front(verdict.values)])
        is_beaten = front < goals.losses(verdict.at_best[rows])[:, None]
        return np.asarray(verdict.ruled_out[rows] | np.any(is_beaten.all(axis=2), axis=1))

    @property
    def unreserved(self) -> float:
        return (self.layout.campaign.budget.cost or np.inf) - self.spent - self.open_jobs.reserved

    def can_afford(self, cost: float) -> bool:
        return cost <= self.unreserved + COST_TOLERANCE

    def row_of(self, point: Floats) -> int | None:
        return self._rows.get(self.layout.space.key(point))

    def design(self, row: int) -> Design:
        return self._designs[row]

    def ruled_out(self, row: int) -> bool:
        return bool(self.verdict.ruled_out[row])

    def due(
        self, at: int | Design, tasks: Mask, is_repeat: bool = False, after_failure: bool = False
    ) -> Mask:
        """Return the given tasks that can still run at a design, and the unpaid ones they need.

        The design is given by its row, or by its values if it is new. Its twins' jobs count for it.
        """
        lost, pending, ready, lacking = self._state_at(at)
        failed = self._tasks.with_followers(lost & (not after_failure))
        tasks = tasks & ~(pending | failed) & self._tasks.measures & (is_repeat | lacking)
        return self._tasks.with_needs(tasks, ready | pending)

    def _state_at(self, at: int | Design) -> Mask:
        """Return which tasks are lost, pending, ready and lacking, as (4, tasks)."""
        states, layout = self.states, self.layout
        if isinstance(at, Mapping):
            found = np.repeat([[False], [False], [False], [True]], len(layout.tasks), axis=1)
            for oracle, rows in self.twins.like(at).items():
                own = np.array([task.oracle == oracle for task in layout.tasks])
                found[:, own] = self._state_at(rows[0])[:, own]
                found[0, own] = states.failed_at(rows[0])[own]
            return found
        lacking = layout.lacking(self.values[at])
        return np.array([states.lost_at(at), states.pending_at(at), states.ready_at(at), lacking])

    def to_complete(self, rows: list[int], asked: set[int]) -> tuple[int, float]:
        """Return how many jobs it would take to verify these designs, and their cost.

        The designs that the user has `asked` for run in full, even if they cannot reach the front.
        """
        shared = {
            (self.twins.rows(row, self._tasks.all[task].oracle)[0], task)
            for row in [*asked, *rows]
            if row in asked or not (self.ruled_out(row) or self.cannot_verify(row))
            for task in np.flatnonzero(self.due(row, self.layout.required)).tolist()
        }
        return len(shared), float(sum(self.layout.costs[task] for _, task in shared))

    def budget_for(self, cost: float) -> float:
        """Return the budget that would leave `cost` unreserved."""
        return round(self.spent + self.open_jobs.reserved + cost, 9)

    def is_waiting(self, entry: OpenJob) -> bool:
        """Return whether the job still waits for a job that it needs."""
        needs = self._tasks.needs[entry.task]
        return bool(needs) and len(self.suppliers(entry)) < len(needs)

    def next_up(self, oracle: str) -> OpenJob | None:
        return next((e for e in self.queued.get(oracle, ()) if not self.is_waiting(e)), None)

    def suppliers(self, entry: OpenJob) -> list[JobRecord]:
        """Return the finished jobs that the given job needs."""
        row, found = entry.job.design - 1, list[JobRecord]()
        for need in self._tasks.needs[entry.task]:
            twins = self.twins.rows(row, self._tasks.all[need].oracle)
            rows = chain([row], twins)
            found += islice(filter(None, (self.supplier_at.get((own, need)) for own in rows)), 1)
        return found

    def forget(self, supplier: JobRecord) -> None:
        """Drop a supplier whose files are gone, so that it must run again if it is needed."""
        at = supplier.design - 1, self._tasks.index[supplier.task]
        self.states.set_ready(at, False)
        del self.supplier_at[at]

    def add_design(self, x: Design, origin: Origin, point: Floats | None = None) -> int:
        record = DesignRecord(len(self.origins) + 1, x, origin)
        self._journal.add_design(record)
        self.measurements.add_design(x)
        self.lessons.partial.add_design(x)
        self.states.add_row()
        return self._append(record, self.layout.space.encode(x) if point is None else point)

    def add_imported(self, row: int, task: int, values: Values) -> None:
        supplied = upstream_versions(
            self.layout.campaign, self._versions, self._tasks.all[task].oracle
        )
        self._add_job(row, task, Status.IMPORTED, values, self._basis((row, task), supplied))
        self._record(row, task, values, is_run=False)

    def enqueue(
        self, row: int, task: int, behind: Container[int] | None = None, price: float | None = None
    ) -> OpenJob:
        """Queue a task at a design. A failed or cancelled job is reopened, and not duplicated."""
        if closed := self._closed.pop((row, task), None):
            self._journal.set_job_status(closed.job.id, Status.QUEUED)
        elif row not in self.jobless:
            self._journal.supersede(row + 1, self._tasks.all[task])
        job = closed.job if closed else self._job(self._add_job(row, task, Status.QUEUED, {}))
        entry = OpenJob(job, task, self._price(job.oracle) if price is None else price)
        self.open_jobs.queue(entry, behind)
        self.states.note_status(entry.cell, Status.QUEUED)
        return entry

    def start(self, entry: OpenJob, worker: str, restart: int | None = None) -> Job:
        self.open_jobs.unqueue(entry)
        suppliers, entry.only_teaches = self.suppliers(entry), False
        given = {name: value for job in suppliers for name, value in plain(job.values).items()}
        job, campaign = entry.job, self.layout.campaign
        changes = [{}, *campaign.oracles[job.oracle].retry_constants]
        entry.start = Start(changes[min(entry.retries, len(changes) - 1)], restart)
        x = campaign.inputs(
            self._designs[job.design - 1], job.oracle, job.case, entry.start.constants
        )
        entry.job = replace(job, attempt=job.attempt + 1, x=x | given)
        basis = replace(
            self._basis(entry.cell, given),
            suppliers=[supplier.id for supplier in suppliers],
            retry=entry.start.constants,
        )
        self._journal.begin_attempt(entry.job, worker, entry.price, entry.start, basis)
        self.open_jobs.run(entry)
        return entry.job

    def end_attempt(self, job: int, outcome: Outcome, elapsed: float) -> OpenJob:
        """Record an attempt's outcome. The caller must follow a failure with `retry` or `close`."""
        self._journal.end_attempt(self.running[job].job, outcome, elapsed)
        entry = self.open_jobs.end(job)
        entry.note_ended(outcome.status)
        self.spent += entry.price * outcome.charged_share * outcome.status.is_charged
        if outcome.status is Status.DONE:
            self.states.note_status(entry.cell, Status.DONE)
        if outcome.status is Status.DONE and not entry.only_teaches:
            self._record(*entry.cell, outcome.values, is_run=True)
            ran = entry.job
            done = JobRecord(job, ran.design, ran.oracle, Status.DONE, outcome.values, {}, ran.case)
            self._note_done(done)
        elif outcome.status is Status.BAD_OUTPUT and outcome.values and not entry.only_teaches:
            task = self._tasks.all[entry.task]
            self.lessons.partial.record(entry.cell[0], task, outcome.values, is_run=False)
        return entry

    def refund(self, job: Job, cost: float) -> None:
        """Take back the cost of a failed attempt, and the retry that it has used."""
        self.spent -= cost
        for entry in [*self.queued_at(job.design - 1), *self.running.values()]:
            entry.retries -= entry.job.id == job.id and entry.retries > 0

    def retry(self, entry: OpenJob) -> None:
        self._journal.set_job_status(entry.job.id, Status.QUEUED)
        entry.price = self._price(entry.job.oracle)
        self.open_jobs.queue(entry, behind=())

    def close(self, entry: OpenJob, status: Status) -> None:
        self._journal.set_job_status(entry.job.id, status)
        self._closed[entry.cell] = entry
        self.states.note_status(entry.cell, status)
        if self._tasks.is_needed[entry.task]:
            self.cancel(self.stranded(entry.job))

    def cancel(self, entries: list[OpenJob]) -> None:
        for entry in entries:
            # The job may already have been cancelled along with a job that it needs.
            if self.states.has_open_job(entry.cell):
                self.open_jobs.unqueue(entry)
                self.close(entry, Status.CANCELLED)

    def queued_beside(self, job: Job | JobRecord) -> list[OpenJob]:
        """Return the queued jobs at all the designs that this job serves."""
        rows = self.twins.rows(job.design - 1, job.oracle)
        return [entry for row in rows for entry in self.queued_at(row)]

    def stranded(self, beside: Job | JobRecord | None = None) -> list[OpenJob]:
        """Return the queued jobs that need a job that is neither ready nor pending."""
        needs = self._tasks.needs
        queued = self.queued_beside(beside) if beside else self.queued_at()
        if not (entries := [entry for entry in queued if needs[entry.task]]):
            return []
        provided = self.provided
        return [e for e in entries if not provided[e.job.design - 1, needs[e.task]].all()]

    def _basis(self, cell: Cell, supplied: Mapping[str, Any]) -> Basis:
        task = self._tasks.all[cell[1]]
        version = self._versions[task.oracle]
        return basis_for(self.layout.campaign, version, self._designs[cell[0]], task, supplied)

    def _price(self, oracle: str) -> float:
        return self.layout.campaign.oracles[oracle].cost

    def _add_job(
        self, row: int, task: int, status: Status, values: Values, basis: Basis | None = None
    ) -> JobRecord:
        self._jobs, named = self._jobs + 1, self._tasks.all[task]
        record = JobRecord(self._jobs, row + 1, named.oracle, status, values, case=named.case)
        self._journal.add_job(record, basis)
        self.jobless.discard(row)
        return record

    def _job(self, record: JobRecord) -> Job:
        return job_of(record, self._designs[record.design - 1], self.layout.campaign)

    def _record(self, row: int, task: int, values: Values, is_run: bool) -> None:
        self.measurements.record(row, self._tasks.all[task], values, is_run)
        self.results += 1

    def _note_done(self, job: JobRecord) -> None:
        at = job.design - 1, self._tasks.index[job.task]
        if self.layout.campaign.oracles[job.oracle].restart_from:
            self.restartable[at] = replace(job, values={})
        outputs = self.layout.campaign.oracles[job.oracle].outputs
        if self._tasks.is_needed[at[1]] and job.values.keys() >= outputs.keys():
            self.states.set_ready(at, True)
            self.supplier_at[at] = job

    def _append(self, design: DesignRecord, point: Floats) -> int:
        row, space = len(self.origins), self.layout.space
        if row == len(self._points):
            self._points = np.pad(self._points, ((0, max(row, 16)), (0, 0)))
        self._points[row] = point
        # A design older than a `when` shares the point of its present form, and is not indexed.
        if space.as_designed(design.x) == design.x:
            self._rows[space.key(self._points[row])] = row
        self.origins.append(design.origin)
        self.jobless.add(row)
        return row
