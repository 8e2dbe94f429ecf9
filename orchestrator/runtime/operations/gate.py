"""Decides whether an oracle may start a job now, and says what it waits for if it may not."""

import time
from collections import Counter
from collections.abc import Callable
from itertools import takewhile

from oracles.custody import Custody
from oracles.outcome import Outcome, Status
from orchestrator.campaign.evaluations.records import History, Job
from orchestrator.planning.scheduler import Scheduler
from orchestrator.results.wording import job_numbers
from orchestrator.runtime.operations.outages import Outages
from orchestrator.runtime.operations.shares import Shares
from orchestrator.runtime.operations.waits import Awaited, Wait
from orchestrator.store import staffing
from orchestrator.store.manual import WORKER
from orchestrator.store.writing import Store

OTHER_HOST_SECONDS = 120.0
HUNG = 20  # A job seems to hang once it has taken so many times as long as usual.


class Gate:
    def __init__(
        self,
        scheduler: Scheduler,
        store: Store,
        history: History,
        forgive: Callable[[list[Job]], None],
    ) -> None:
        self._scheduler, self._store, self._campaign = scheduler, store, scheduler.campaign
        self._running, self._shares = scheduler.ledger.running, Shares(self._campaign)
        self._outages = Outages(scheduler, history, forgive, self._pause)
        self._sizes = staffing.sizes(store, self._campaign)
        # These oracles are to be cleaned up before they, or their units, are used again.
        self.unsafe = {n for n in store.fact("unsafe", []) if n in self._campaign.oracles}
        self.unsafe = {name for name in self.unsafe if self._campaign.oracles[name].cleanup}
        # A person is to settle these jobs of automatic oracles, whose attempts were lost.
        self.parked = {
            job.id: job.oracle
            for attempt in history.attempts
            for job in [history.jobs[attempt.job - 1]]
            if attempt.status is Status.RUNNING and attempt.worker == WORKER
            if job.id in self._running and not self._campaign.oracles[job.oracle].is_told
        }
        self.lost_on: dict[
            str, tuple[str, float]
        ] = {}  # Each oracle maps to the host and time of its last lost attempt.
        self.may_still_run: set[int] = set()  # These jobs' hosts have been given up.
        self._units_awaited: dict[int, str] = {}  # These jobs wait for another campaign's unit.
        self._began: dict[int, float] = {}
        self._short_of: dict[str, tuple[str, float]] = {}
        scheduler.may_start, scheduler.on_start = self._admits, self._note_started

    def workers(self, oracle: str) -> int:
        return (
            self._sizes[oracle].workers
            if oracle in self._sizes
            else self._campaign.oracles[oracle].workers
        )

    def active(self, oracle: str) -> int:
        busy = self._scheduler.ledger.open_jobs.busy[oracle]
        return busy - Counter(self.parked.values())[oracle] if self.parked else busy

    def custody(
        self, oracle: str, what: str, identity: str, has_local_resources: bool
    ) -> Custody | None:
        """Return what an attempt is to lock on its host.

        `what` names the attempt to its waiters.
        """
        campaign, settings = self._campaign, self._campaign.oracles[oracle]
        units = campaign.units_of(oracle, has_local_resources)
        if settings.cleanup and not units:  # The next job must still wait for the cleanup.
            units = {f"{identity}-{oracle}": (1, max(self.workers(oracle), 1))}
        return Custody(units, f"{what} of {self._store.directory}") if units else None

    def poll(self) -> None:
        self._sizes = staffing.sizes(self._store, self._campaign)
        self._outages.keep_up()
        for job, began in self._began.items() if self._outages.any_refused else ():
            if job not in self._units_awaited:
                self._outages.note_running(self._running[job].job.oracle, began)

    def judged(self, job: Job, outcome: Outcome) -> Outcome:
        return outcome if job.id in self.parked else self._outages.judged(job, outcome)

    def note_settled(self, job: Job, outcome: Outcome) -> None:
        oracle, is_lost = self._campaign.oracles[job.oracle], outcome.status is Status.LOST
        self._began.pop(job.id, None)
        self._units_awaited.pop(job.id, None)
        if self.parked.pop(job.id, None):
            return
        if outcome.unsafe or (is_lost and oracle.cleanup and outcome.unsafe is None):
            self.note_cleanup(job.oracle, outcome.unsafe)
        might_overlap = job.id in self.may_still_run and oracle.holds and not oracle.cleanup
        self.may_still_run.discard(job.id)
        ledger = self._scheduler.ledger
        for entry in ledger.queued_at(job.design - 1):
            if entry.job.id == job.id and is_lost and (might_overlap or not oracle.repeat_lost):
                ledger.start(entry, WORKER)
                self.parked[job.id] = job.oracle
        self._outages.note(job, outcome)

    def cleans_on(self, oracle: str, host: str) -> bool:
        """Return whether the oracle's cleanup may run on a host.

        A cleanup belongs on the host of the lost attempt, unless that host gets no worker in time.
        """
        own, since = self.lost_on.get(oracle, (host, 0))
        return host == own or time.time() - since > OTHER_HOST_SECONDS

    def note_unit(self, job: Job, awaited: str) -> None:
        """Record the unit that a job waits for on its host.

        A job's time begins once it has its units.
        """
        if self._units_awaited.pop(job.id, None) and self._began.pop(job.id, None):
            self._began[job.id] = time.time()
        if awaited:
            self._units_awaited[job.id] = awaited

    def note_cleanup(self, oracle: str, failure: str | None) -> None:
        """Record a cleanup. `failure` is empty if it worked, and None if it has yet to be run."""
        is_due = failure != "" and self._campaign.oracles[oracle].cleanup
        self.unsafe = self.unsafe | {oracle} if is_due else self.unsafe - {oracle}
        self._store.set_fact("unsafe", sorted(self.unsafe))
        if failure:
            self._pause(oracle, failure)

    def wait_of(self, oracle: str) -> Wait | None:
        outage, size = self._outages.of[oracle], self._sizes.get(oracle)
        usual = self._campaign.oracles[oracle].workers
        resume = f"`orchestrator workers DIR {oracle} {usual}` resumes it"
        if size and not size.workers:
            awaited = Awaited.REPAIR if size.cause else Awaited.PAUSE
            return Wait(awaited, f"paused{size.cause and ', since '}{size.cause}; {resume}")
        if parked := [job for job, name in self.parked.items() if name == oracle]:
            ways = (
                "give the result with `orchestrator tell`, or have it run with `orchestrator redo`"
            )
            return Wait(
                Awaited.PERSON, f"lost, and not repeated unasked: {job_numbers(parked)}; {ways}"
            )
        if unsafe := self.unsafe & self._shares.rivals(oracle):
            return Wait(Awaited.RECOVERY, f"waiting for the cleanup of {min(unsafe)}")
        if outage.is_suspected:
            note = f"seems to be down, so a design that worked is being tried: {outage.cause}"
            return Wait(Awaited.RECOVERY, note)
        if outage.refusals:
            return Wait(Awaited.RECOVERY, f"unavailable, and tried again and again: {outage.cause}")
        return self._wait_of_its_jobs(oracle)

    def _wait_of_its_jobs(self, oracle: str) -> Wait | None:
        for job, unit in self._units_awaited.items():
            if self._running[job].job.oracle == oracle:
                return Wait(Awaited.UNIT, f"waiting for {unit}")
        unit, asked = self._short_of.get(oracle, ("", 0))
        if unit and time.time() - asked < 1:
            oracles = self._campaign.oracles
            holders = [j for j, e in self._running.items() if unit in oracles[e.job.oracle].holds]
            held = f", which is held by {job_numbers(holders)}" if holders else ""
            return Wait(Awaited.UNIT, f"waiting for {unit}{held}")
        if self._campaign.oracles[oracle].is_told:
            note = "waiting for `orchestrator tell`; see `orchestrator pending`"
            return Wait(Awaited.PERSON, note) if self.active(oracle) else None
        usual = self._scheduler.pace.seconds.get(oracle)
        if usual and self._campaign.oracles[oracle].runs_on_ray:
            due = time.time() - max(HUNG * usual, self._campaign.runtime.stalled_after)
            old = takewhile(lambda job: self._began[job] < due, self._began)
            if hung := [job for job in old if self._running[job].job.oracle == oracle]:
                return Wait(Awaited.RECOVERY, f"taking far longer than usual: {job_numbers(hung)}")
        return None

    def _admits(self, oracle: str) -> bool:
        def started_since(moment: float) -> int:
            own = (at for job, at in self._began.items() if self._running[job].job.oracle == oracle)
            return sum(at >= moment for at in own)

        if self.active(oracle) >= self.workers(oracle) or not self._outages.admits(
            oracle, started_since
        ):
            return False
        if self.unsafe and self.unsafe & self._shares.rivals(oracle):
            return False
        if not self._campaign.oracles[oracle].holds:
            return True
        unit = self._shares.lacking(
            oracle, {name: self.active(name) for name in self._campaign.oracles}
        )
        self._short_of[oracle] = unit, time.time()
        return not unit

    def _note_started(self, job: Job) -> None:
        self._began[job.id] = time.time()
        self._shares.note_started(job.oracle)

    def _pause(self, oracle: str, cause: str) -> None:
        staffing.resize(self._store, self._campaign, oracle, 0, cause)
        self._sizes = staffing.sizes(self._store, self._campaign)
