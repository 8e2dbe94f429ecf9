"""Keeps a scheduler and its store in step, as results end and commands change the store."""

from dataclasses import replace

import numpy as np

from oracles.outcome import Outcome, Status
from orchestrator.campaign.evaluations.doubt import Layouts
from orchestrator.campaign.evaluations.records import History, Job, JobRecord, State
from orchestrator.planning.scheduler import Scheduler
from orchestrator.revision.rereading import Reading, Rereader
from orchestrator.runtime.watched_files import WatchedFiles
from orchestrator.store.as_made import move_to_made_designs
from orchestrator.store.writing import Store

CHANGING = "changing"  # A job has this version if a watched file changed while it ran.


class Bookkeeper:
    def __init__(
        self, scheduler: Scheduler, store: Store, history: History, watched: WatchedFiles | None
    ) -> None:
        self._scheduler, self._store, self._watched = scheduler, store, watched
        self._campaign, self._tries = scheduler.campaign, len(history.tries)
        self._redos, self._restated = len(history.redos), len(history.restated)
        # An earlier driver began these attempts, and their readers have changed since.
        self._readings = {
            (job.id, scheduler.ledger.running[job.id].job.attempt): Reading(**job.reading)
            for job in (store.jobs() if scheduler.ledger.running else ())
            if job.id in scheduler.ledger.running and job.reading
        }
        self._is_due = False  # The worth of some results may have changed.
        self._take_stock(history)

    def settle(self, job: Job, outcome: Outcome) -> Outcome:
        """Judge an outcome and store it."""
        scheduler, entry = self._scheduler, self._scheduler.ledger.running[job.id]
        if reading := self._readings.pop((job.id, job.attempt), None):
            self._store.forget_reading(job.id)
            rereader = Rereader(self._campaign, job.oracle, self._store.directory)
            outcome = rereader.caught_up(outcome, reading)
        outcome = scheduler.judged(job, outcome)
        if self._watched and (change := self._watched.change_during(job, outcome, self._store)):
            self._store.amend_basis(job.id, version=CHANGING)
            entry.only_teaches = True
            scheduler.end(State.FAILED, change)
        self._is_due |= entry.only_teaches
        scheduler.settle(job, outcome)
        if outcome.status is Status.DONE:
            self._note_result(job, outcome)
        return outcome

    def forgive(self, attempts: list[Job]) -> None:
        """Take back failures that an outage has caused, and queue their designs' jobs again."""
        ledger, jobs = self._scheduler.ledger, self._store.jobs() if attempts else []
        attempts = [job for job in attempts if not jobs[job.id - 1].is_set_aside]
        for job in attempts:
            ledger.refund(job, self._store.forgive(job))
            self._scheduler.health.forget(job.oracle)
        if not attempts:
            return
        history, designs = self._store.history(self._campaign), {job.design for job in attempts}
        self._scheduler.restate(history)
        tasks = self._campaign.tasks.index
        for design in sorted(designs):
            cancelled = [
                j for j in history.jobs if j.design == design and j.status is Status.CANCELLED
            ]
            wanted = np.isin(np.arange(len(tasks)), [tasks.get(job.task, -1) for job in cancelled])
            due = ledger.due(design - 1, wanted)
            if ledger.can_afford(self._scheduler.layout.cost_of(due)):
                for task in np.flatnonzero(due).tolist():
                    ledger.enqueue(design - 1, task)

    def poll(self) -> None:
        """Take up what `try`, `redo` and `tell --correct` have left in the store."""
        store, scheduler = self._store, self._scheduler
        for design in store.fact("tries", [])[self._tries :]:
            scheduler.requests.add_stored(design)
            self._tries += 1
        self._is_due |= move_to_made_designs(store, self._campaign)
        counts = len(store.fact("redos", [])), len(store.fact("restated", []))
        self._is_due |= counts != (self._redos, self._restated)
        self.appraise()

    def appraise(self) -> None:
        """Rule on all results again, if a result may have changed the worth of others."""
        if not self._is_due:
            return
        self._store.appraise(self._campaign)
        history, self._is_due = self._store.history(self._campaign), False
        self._scheduler.restate(history)
        for numbers in history.redos[self._redos :]:
            self._scheduler.requests.add_again([history.jobs[number - 1] for number in numbers])
        self._redos, self._restated = len(history.redos), len(history.restated)
        self._take_stock(history)

    def _take_stock(self, history: History) -> None:
        self._layouts = Layouts(self._campaign)
        for job in history.jobs:
            if job.origins and (job.status is Status.DONE or job.earlier) and not job.before_edit:
                self._layouts.add(job)
        self._doubted = set(self._layouts.doubts())
        # A new result of what these jobs need may change their worth.
        self._awaited = {
            (job.design - 1, need)
            for job in history.jobs
            if job.before_edit or job.status is Status.IMPORTED
            for need in self._campaign.oracles[job.oracle].needs
        }

    def _note_result(self, job: Job, outcome: Outcome) -> None:
        rows = self._scheduler.ledger.twins.rows(job.design - 1, job.oracle)
        self._is_due |= any((row, job.oracle) in self._awaited for row in rows)
        is_parted = job.oracle in self._scheduler.ledger.measurements.disproved
        self._is_due |= is_parted and self._campaign.is_needed(job.oracle)
        if outcome.origins:
            done = JobRecord(job.id, job.design, job.oracle, Status.DONE, case=job.case)
            self._layouts.add(replace(done, origins=outcome.origins))
            self._is_due |= set(self._layouts.doubts()) != self._doubted
