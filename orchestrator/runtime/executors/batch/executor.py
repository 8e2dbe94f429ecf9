"""Runs jobs through a batch queue. One thread waits for them all."""

import shutil
import threading
import time
from dataclasses import replace
from functools import partial
from typing import Any

from oracles.delivery import deliver
from oracles.interference import STEP_CANCELLED
from oracles.lines import FileLine
from oracles.outcome import Outcome, Report, Status
from orchestrator.campaign.evaluations.records import Job
from orchestrator.inputs.specs import worker_spec
from orchestrator.logs import log
from orchestrator.runtime.executors.batch.queue import Phase
from orchestrator.runtime.executors.batch.schedulers import batch_queue
from orchestrator.runtime.executors.batch.ticket import Ticket
from orchestrator.runtime.executors.batch.watch import Watch
from orchestrator.runtime.executors.executor import Action, Executor, Host, Running
from orchestrator.store.places import batch_folder, batch_name

WORKER = "batch"
TICK_SECONDS, NEWS_SECONDS = 0.3, 1.0


class BatchExecutor(Executor):
    def __init__(self, host: Host) -> None:
        campaign = host.scheduler.campaign
        super().__init__(host, [n for n, o in campaign.oracles.items() if o.slurm is not None])
        self._watch = Watch(batch_queue(host.environment))
        self._jobs: dict[Ticket, Job] = {}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="batch jobs", daemon=True)

    def owns(self, job: Job, worker: str) -> bool:
        return worker == WORKER

    def take_over(self, running: Running) -> None:
        for job, _ in running:
            log.info("taking over a job", job=job.id, worker=WORKER)
            self._add(job, is_unsent=False)

    def start(self) -> list[Action]:
        return [
            partial(self._add, job, is_unsent=True)
            for name in self.oracles
            for job in iter(partial(self._scheduler.start, name, WORKER), None)
        ]

    def poll(self) -> None:
        self._watch.is_stopping = bool(self._scheduler.ending)

    def _take_news(self, ticket: Ticket, trace: list[Report]) -> None:
        if ticket in self._jobs and not self._scheduler.goes_on(self._jobs[ticket], trace):
            FileLine(ticket.folder).halt()

    def cancel(self, job: Job) -> None:
        for ticket in (ticket for ticket, held in self._jobs.items() if held.id == job.id):
            self._watch.cancel(ticket)

    def status(self) -> dict[str, dict[str, Any]]:
        held_up = (ticket.held_up for ticket in self._jobs if ticket.held_up)
        trouble, queue = self._watch.trouble or next(held_up, ""), self._watch.queue.name
        note = f"waiting for {queue}, which says: {trouble}" if trouble else ""
        return {
            name: {
                "workers": self._host.gate.workers(name),
                "note": note,
                "batch": [_shown(job, t) for t, job in self._jobs.items() if job.oracle == name],
            }
            for name in self.oracles
        }

    def close(self) -> str:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(5)
        ids = ", ".join(filter(None, (ticket.id for ticket in self._jobs)))
        return ids and f"the {self._watch.queue.name} jobs {ids}, which are left in the queue"

    def _add(self, job: Job, is_unsent: bool) -> None:
        name, folder = (
            batch_name(self._host.identity, job),
            batch_folder(self._host.artifacts.run, job),
        )
        spec = self._host.specs.get(job.oracle) or worker_spec(self._campaign, job.oracle)
        # An attempt that an earlier driver never submitted is lost, and starts afresh with all its
        # checks.
        options = self._campaign.oracles[job.oracle].slurm if is_unsent else None
        ticket = Ticket(name, folder, spec, self._host.attempt(job), options, is_unsent)
        self._jobs[ticket] = job
        self._watch.add(ticket)
        if self._thread.ident is None:
            self._thread.start()

    def _follow(self) -> None:
        next_news = 0.0
        try:
            while not self._closed.wait(TICK_SECONDS):
                if time.monotonic() >= next_news:
                    next_news = time.monotonic() + max(NEWS_SECONDS, len(self._watch.tickets) / 100)
                    for ticket in list(self._watch.tickets):
                        if trace := FileLine(ticket.folder).news():
                            self._host.events.put(partial(self._take_news, ticket, trace))
                for ticket, outcome in self._watch.turn():
                    self._host.events.put(partial(self._end, ticket, self._tidied(ticket, outcome)))
        except Exception as error:
            # The error is raised in the driver's loop, which leaves the jobs as they are.
            self._host.events.put(partial(_raise, error))

    def _tidied(self, ticket: Ticket, outcome: Outcome) -> Outcome:
        oracle = self._campaign.oracles[self._jobs[ticket].oracle]
        ticket.keep_log()
        if outcome.message.startswith(STEP_CANCELLED) and "signal" in (oracle.slurm or {}):
            # The warning before the time limit would come again, so this is no free retry.
            outcome = replace(outcome, status=Status.TIMED_OUT)
        if outcome.status is not Status.DONE:
            shutil.rmtree(ticket.attempt.artifact, ignore_errors=True)
        return deliver(outcome, ticket.attempt.directory, None, oracle.keep, oracle.collect).outcome

    def _end(self, ticket: Ticket, outcome: Outcome) -> None:
        self._host.settle(self._jobs.pop(ticket), outcome, ticket.discard)


def _shown(job: Job, ticket: Ticket) -> dict[str, Any]:
    entry = ticket.entry
    state = Phase.QUEUED if not entry or entry.phase is Phase.QUEUED else Phase.RUNNING
    return {
        "job": job.id,
        "id": ticket.id,
        "state": state,
        "reason": entry.reason if entry else ticket.held_up,
    }


def _raise(error: Exception) -> None:
    raise error
