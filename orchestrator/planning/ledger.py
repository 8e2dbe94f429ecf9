"""The planner's books: designs, values, open jobs and cost. Every change goes to the journal."""

from collections.abc import Container, Mapping
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from oracles.curves import Values, plain
from oracles.outcome import Outcome, Status
from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.columns import Columns
from orchestrator.campaign.judge import Verdict
from orchestrator.campaign.records import DesignRecord, History, Job, JobRecord, Origin, Start
from orchestrator.campaign.space import Design
from orchestrator.planning.edits import BeforeEdit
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
        self.measurements = replace(history).measurements  # a copy, which we add to
        self._designs, self.readings = self.measurements.designs, self.measurements.readings
        self.twins, self._verdicts = self.measurements.twins, Verdicts(layout, self.measurements)
        self.origins: list[Origin] = []
        self._points = np.zeros((0, layout.space.dim))
        self.states = TaskStates(self.twins, len(layout.tasks))
        self.jobless: set[int] = set()  # rows that have had no job of their own
        self._rows: dict[int, int] = {}
        self.supplier_at: dict[Cell, JobRecord] = {}  # where it is ready
        self.restartable: dict[Cell, JobRecord] = {}  # for `restart_from`
        self.open_jobs = OpenJobs(layout.oracles)
        self.queued, self.running = self.open_jobs.queued, self.open_jobs.running
        self.queued_at = self.open_jobs.queued_at
        self._closed: dict[Cell, OpenJob] = {}  # failed or cancelled, so may reopen
        self.spent, self.results, self._jobs = history.spent, history.results, len(history.jobs)
        self._yields = history.yields
        self._before_edit = BeforeEdit(layout, history)
        self._replay(history)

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
        return self.states.ready & ~self.outdated | self.states.pending

    @property
    def outdated(self) -> Mask:
        """Results from before an edit that must run again if their design is to be verified."""
        outdated = np.zeros((len(self.origins), len(self.layout.tasks)), dtype=bool)
        for row in self._before_edit.rows:
            outdated[row] = self._before_edit.outdated(row, self.values[row])
        return outdated

    @property
    def given(self) -> Columns:
        return self._verdicts.given

    @property
    def verdict(self) -> Verdict:
        return self._verdicts.current

    @property
    def standing(self) -> Verdict:
        """The verdict, in which a design that lacks the yield can beat no other."""
        if not self.layout.campaign.least_yield:
            return self.verdict
        holds = np.isin(np.arange(len(self.origins)), [own["design"] - 1 for own in self._yields])
        return replace(self.verdict, values=np.where(holds[:, None], self.verdict.values, np.nan))

    def note_yields(self, yields: list[dict[str, Any]]) -> None:
        self._journal.set_fact("yields", yields)
        self._yields = yields

    @property
    def ended(self) -> Mask:
        """(designs,): failed, pruned, infeasible, or dominated whatever its other cases give."""
        return self.states.lost @ self.layout.required | self._is_beaten(slice(None))

    def has_ended(self, row: int) -> bool:
        return self.cannot_verify(row) or bool(self._is_beaten(slice(row, row + 1))[0])

    def cannot_verify(self, row: int) -> bool:
        """A task that it needs has failed or was pruned."""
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
        self, row: int | None, tasks: Mask, is_repeat: bool = False, after_failure: bool = False
    ) -> Mask:
        """Those of them that can still be run at a design, with the unpaid ones that they need."""
        if row is None:
            return self._tasks.with_needs(tasks & self._tasks.measures)
        failed = self._tasks.with_followers(self.states.lost_at(row) & (not after_failure))
        pending = self.states.pending_at(row)
        outdated = self._before_edit.outdated(row, self.values[row])
        tasks = tasks & ~(pending | failed) & self._tasks.measures
        tasks &= is_repeat | self.layout.lacking(self.values[row]) | outdated
        return self._tasks.with_needs(tasks, self.states.ready_at(row) & ~outdated | pending)

    def is_waiting(self, entry: OpenJob) -> bool:
        """Whether it waits for a job that it needs."""
        needs = self._tasks.needs[entry.task]
        return bool(needs) and len(self.suppliers(entry)) < len(needs)

    def next_up(self, oracle: str) -> OpenJob | None:
        return next((e for e in self.queued.get(oracle, ()) if not self.is_waiting(e)), None)

    def suppliers(self, entry: OpenJob) -> list[JobRecord]:
        """The finished jobs that this one needs."""
        row, found = entry.job.design - 1, list[JobRecord]()
        for need in self._tasks.needs[entry.task]:
            twins = self.twins.rows(row, self._tasks.all[need].oracle)
            rows = chain(
                [row], (twin for twin in twins if not self.states.is_private((twin, need)))
            )
            found += islice(filter(None, (self.supplier_at.get((own, need)) for own in rows)), 1)
        return found

    def forget(self, supplier: JobRecord) -> None:
        """Its files are gone, so it would have to be run again."""
        at = supplier.design - 1, self._tasks.index[supplier.task]
        self.states.set_ready(at, False)
        del self.supplier_at[at]

    def add_design(self, x: Design, origin: Origin, point: Floats | None = None) -> int:
        record = DesignRecord(len(self.origins) + 1, x, origin)
        self._journal.add_design(record)
        self.measurements.add_design(x)
        return self._append(record, self.layout.space.encode(x) if point is None else point)

    def add_imported(self, row: int, task: int, values: Values) -> None:
        self._add_job(row, task, Status.IMPORTED, values)
        self._record(row, task, values, is_run=False)

    def enqueue(self, row: int, task: int, behind: Container[int] | None = None) -> OpenJob:
        """A job that failed or was cancelled is reopened, so that none exists twice."""
        self.keep_editions_apart(row, task)
        if closed := self._closed.pop((row, task), None):
            self._journal.set_job_status(closed.job.id, Status.QUEUED)
        elif self.states.has_run((row, task)):
            self._journal.supersede(row + 1, self._tasks.all[task])
        job = closed.job if closed else self._job(self._add_job(row, task, Status.QUEUED, {}))
        self.open_jobs.queue(entry := OpenJob(job, task, self._price(job.oracle)), behind)
        self.states.note_status(entry.cell, Status.QUEUED)
        return entry

    def start(self, entry: OpenJob, worker: str, restart: int | None = None) -> Job:
        self.open_jobs.unqueue(entry)
        self.states.set_private(entry.cell, False)
        given = {
            name: value
            for job in self.suppliers(entry)
            for name, value in plain(job.values).items()
        }
        job, campaign = entry.job, self.layout.campaign
        changes = [{}, *campaign.oracles[job.oracle].retry_constants]
        entry.start, x = Start(changes[min(entry.retries, len(changes) - 1)], restart), job.x
        if any(changes):
            x = campaign.inputs(
                self._designs[job.design - 1], job.oracle, job.case, entry.start.constants
            )
        entry.job = replace(job, attempt=job.attempt + 1, x=x | given)
        self._journal.begin_attempt(entry.job, worker, entry.price, entry.start)
        self.open_jobs.run(entry)
        return entry.job

    def end_attempt(self, job: int, outcome: Outcome, elapsed: float) -> OpenJob:
        """Follow a failure with `retry` or `close`."""
        self._journal.end_attempt(self.running[job].job, outcome, elapsed)
        entry = self.open_jobs.end(job)
        entry.note_ended(outcome.status)
        self.spent += entry.price * outcome.charged_share * outcome.status.is_charged
        if outcome.status is Status.DONE:
            self._record(*entry.cell, outcome.values, is_run=True)
            self.states.note_status(entry.cell, Status.DONE)
            ran = entry.job
            done = JobRecord(job, ran.design, ran.oracle, Status.DONE, outcome.values, {}, ran.case)
            self._note_done(done)
        if self._before_edit.note_ended(job, outcome.status is Status.DONE):
            self._set_aside(entry.job.design - 1)
        return entry

    def retry(self, entry: OpenJob) -> None:
        self.keep_editions_apart(*entry.cell)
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
            if self.states.has_open_job(entry.cell):  # else it went with what it needs
                self.open_jobs.unqueue(entry)
                self.close(entry, Status.CANCELLED)

    def queued_beside(self, job: Job | JobRecord) -> list[OpenJob]:
        """At the designs that this job serves."""
        rows = self.twins.rows(job.design - 1, job.oracle)
        return [entry for row in rows for entry in self.queued_at(row)]

    def stranded(self, beside: Job | JobRecord | None = None) -> list[OpenJob]:
        """Queued jobs that wait for one that is not coming."""
        needs = self._tasks.needs
        queued = self.queued_beside(beside) if beside else self.queued_at()
        if not (entries := [entry for entry in queued if needs[entry.task]]):
            return []
        provided = self.provided
        return [e for e in entries if not provided[e.job.design - 1, needs[e.task]].all()]

    def keep_editions_apart(self, row: int, task: int) -> None:
        """To be called for each job that is to run."""
        if self._before_edit.note_begun(row, task):
            self._set_aside(row)

    def _set_aside(self, row: int) -> None:
        """The design's results from before an edit, which are kept in the store."""
        for job in self._before_edit.take(row):
            self._journal.set_aside(job.id)
            self.restate(row, self._tasks.index[job.task], [], {})
            self.results -= 1

    def restate(
        self, row: int, task: int, jobs: list[JobRecord], attempts: Mapping[int, int]
    ) -> None:
        """Forgets a task's finished jobs at a design, and takes these in their place.

        `attempts` has the number of each one's last.
        """
        self.measurements.forget(row, self._tasks.all[task])
        has_failed = any(job.status.is_failure for job in jobs)
        self.states.reset((row, task), has_failed, any(job.before_edit for job in jobs))
        for table in (self.supplier_at, self.restartable, self._closed):
            table.pop((row, task), None)
        for job in sorted(jobs, key=lambda job: job.status is Status.DONE):
            if job.has_result:
                is_run = job.status is Status.DONE
                self.measurements.record(row, job.task, job.values, is_run, job.before_edit)
            if job.status is Status.DONE:
                self._note_done(job)
            elif job.status.is_failure:
                closed = replace(self._job(job), attempt=attempts[job.id])
                self._closed[row, task] = OpenJob(closed, task, self._price(job.oracle))

    def _price(self, oracle: str) -> float:
        return self.layout.campaign.oracles[oracle].cost

    def _add_job(self, row: int, task: int, status: Status, values: dict[str, float]) -> JobRecord:
        self._jobs, named = self._jobs + 1, self._tasks.all[task]
        record = JobRecord(self._jobs, row + 1, named.oracle, status, values, case=named.case)
        self._journal.add_job(record)
        self.jobless.discard(row)
        return record

    def _job(self, record: JobRecord) -> Job:
        return job_of(record, self._designs[record.design - 1], self.layout.campaign)

    def _record(self, row: int, task: int, values: Values, is_run: bool) -> None:
        is_private = self.states.is_private((row, task))
        self.measurements.record(row, self._tasks.all[task], values, is_run, is_private)
        self.results += 1

    def _note_done(self, job: JobRecord) -> None:
        at = job.design - 1, self._tasks.index[job.task]
        self.states.note_run(at)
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
        self.states.add_row()
        self._points[row] = point
        self._rows[space.key(self._points[row])] = row
        self.origins.append(design.origin)
        self.jobless.add(row)
        return row

    def _replay(self, history: History) -> None:
        for design, point in zip(history.designs, history.points, strict=True):
            self._append(design, point)
        self.jobless -= {job.design - 1 for job in history.jobs}
        index = self._tasks.index
        for job in history.jobs:
            if job.task in index and job.status is not Status.SET_ASIDE:
                self.states.set_private((job.design - 1, index[job.task]), job.before_edit)
        for job in history.latest_done.values():
            if job.task in index:
                self._note_done(job)
        for entry, status in unfinished_jobs(history):
            self.states.note_status(entry.cell, status)
            if supplier := self.supplier_at.get(entry.cell):
                self.forget(supplier)  # it was to be run again
            if status is Status.RUNNING:
                self.open_jobs.run(entry)
            elif status is Status.QUEUED:
                self.open_jobs.queue(entry)
            else:
                self._closed[entry.cell] = entry
