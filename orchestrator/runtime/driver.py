"""The event loop: store what came in, queue what is decided, commit, then send.

It does not know where a job runs.
"""

import time
from contextlib import AbstractContextManager, ExitStack, suppress
from queue import Empty, Queue

import numpy as np

from oracles.outcome import Outcome, Report, Status
from orchestrator.campaign.evaluations.records import History, Job, State
from orchestrator.errors import Superseded
from orchestrator.logs import log
from orchestrator.planning.scheduler import Scheduler
from orchestrator.runtime.artifacts import Artifacts
from orchestrator.runtime.bookkeeper import Bookkeeper
from orchestrator.runtime.decision_thread import DecisionThread
from orchestrator.runtime.executors.choice import executors_for
from orchestrator.runtime.executors.executor import Action, Host
from orchestrator.runtime.freezing import Specs
from orchestrator.runtime.interrupts import Interrupts
from orchestrator.runtime.operations.gate import Gate
from orchestrator.runtime.operations.notices import Notices
from orchestrator.runtime.operations.waits import Awaited, Wait
from orchestrator.store import lock
from orchestrator.store.places import run_identity
from orchestrator.store.writing import Store
from orchestrator.strategy.snapshot import Proposal

TICK_SECONDS = 0.2
CLOCK_SAVE_SECONDS = 5.0
# Torch starts to load once fewer initial designs than this are left before the first decision.
MODEL_NOTICE = 100
RELEASE_SECONDS = 3.0
LIVE_SECONDS = 1.0  # The running jobs' reports are written at this interval.


class Driver:
    def __init__(
        self,
        scheduler: Scheduler,
        store: Store,
        history: History,
        specs: Specs,
        bookkeeper: Bookkeeper,
        lock_mark: str,
        address: str | None,
        environment: dict[str, str],
        notices: Notices,
    ) -> None:
        self.interrupts = Interrupts()
        self._scheduler, self._store, self._lock_mark = scheduler, store, lock_mark
        # SimpleQueue is avoided because its timeout becomes endless if a signal arrives as it runs
        # out.
        self._events: Queue[Action] = Queue()
        self._decisions = DecisionThread(scheduler.layout, self._events, self._accept, self._fail)
        self._after_commit: list[Action] = []
        self._artifacts = Artifacts(store.directory, scheduler.campaign, scheduler.ledger)
        scheduler.damage_of = self._artifacts.damage_of
        scheduler.can_restart_from = self._artifacts.can_restart_from
        self._cleanup = ExitStack()
        self._gate, self._notices = Gate(scheduler, store, history, bookkeeper.forgive), notices
        host = Host(
            scheduler,
            self._gate,
            store,
            specs,
            self._artifacts,
            run_identity(store.directory, store.fact("id")),
            environment,
            self._events,
            self._settle,
            self._fail,
            self._waiting_for,
            self._cleanup,
        )
        self._executors = executors_for(host, history, address, lock_mark)
        self._executor_of = {name: e for e in self._executors for name in e.oracles}
        self._workers = {a.job: a.worker for a in history.attempts if a.status is Status.RUNNING}
        self._bookkeeper = bookkeeper
        self._decision_seconds = 1.0
        self._live: dict[int, Report] = {}
        self._broken = False
        self._published: object = None
        self._polled = self._clock_saved = self._released = self._live_saved = 0.0

    def run(self) -> tuple[State, str]:
        with self.interrupts.caught(), ExitStack() as stack:
            stack.callback(lambda: self._decisions.finish(wait=not self.interrupts.urgent))
            stack.enter_context(self._cleanup)
            stack.push(self._abandon)
            try:
                self._loop()
            except KeyboardInterrupt:  # The interrupt came during a slow start.
                self.interrupts.urgent = True
            return self._conclude()

    def _loop(self) -> None:
        running = self._scheduler.ledger.running
        left = [(entry.job, self._workers[number]) for number, entry in running.items()]
        for executor in self._executors:
            owned = [attempt for attempt in left if executor.owns(*attempt)]
            left = [attempt for attempt in left if attempt not in owned]
            executor.take_over(owned)
        if running:
            self._scheduler.start_clock()
        while not self.interrupts.urgent and not self._is_done():
            self._step()
            if not self._is_done():
                self._handle_events()

    def _is_done(self) -> bool:
        busy = filter(self._gate.active, self._scheduler.ledger.open_jobs.busy)
        is_awaited = (self._executor_of[oracle].awaits(oracle) for oracle in busy)
        return bool(self._scheduler.ending) and not any(is_awaited)

    def _waiting_for(self, awaited: str) -> AbstractContextManager[None]:
        self._store.set_fact("starting", f"waiting for {awaited}")
        self._commit()
        self._published = None
        return self.interrupts.during_slow_start()

    def _abandon(self, error_type: type[BaseException] | None, *_: object) -> None:
        """Close the executors after an error, such as a full disk.

        Finished work waits where it is for a resume.
        """
        self._broken = bool(error_type)
        for executor in self._executors if error_type else ():
            with suppress(Exception):
                executor.close()

    def _step(self) -> None:
        scheduler, now = self._scheduler, time.monotonic()
        if now - self._polled >= TICK_SECONDS:
            self._polled = now
            self._poll()
        self._bookkeeper.appraise()
        if self.interrupts.received:
            scheduler.end(State.STOPPED, "interrupted; run the same command again to resume")
        capacity = [
            self._executor_of[name].capacity(name, self._decision_seconds)
            for name in scheduler.layout.oracles
        ]
        scheduler.set_capacity(np.array(capacity))
        snapshot = scheduler.advance()
        sends = [send for executor in self._executors for send in executor.start()]
        self._publish(now)
        self._commit()
        for send in sends:
            send()
        if now - self._released > RELEASE_SECONDS:
            self._released = now
            self._artifacts.release(is_final=False)
        if snapshot:
            self._decisions.ask(snapshot)
        elif sends and scheduler.opening.left < MODEL_NOTICE:
            self._decisions.wake()

    def _handle_events(self) -> None:
        """Handle all the events that are waiting, so that they go into one transaction."""
        with suppress(Empty):
            self._events.get(timeout=TICK_SECONDS)()
            for _ in range(self._events.qsize()):
                self._events.get_nowait()()

    def _poll(self) -> None:
        if not lock.is_ours(self._store.directory, self._lock_mark):
            raise Superseded(f"another driver has taken over {self._store.directory}")
        if lock.take_stop_request(self._store.directory):
            self._scheduler.end(
                State.STOPPED, "stopped on request; run the same command again to resume"
            )
        for executor in self._executors:
            executor.poll()
        self._bookkeeper.poll()
        self._gate.poll()

    def _settle(self, job: Job, outcome: Outcome, discard: Action) -> None:
        if self._broken:
            return
        outcome = self._bookkeeper.settle(job, self._gate.judged(job, outcome))
        self._gate.note_settled(job, outcome)
        self._after_commit.append(discard)
        log.info(
            "job ended",
            job=job.id,
            oracle=job.oracle,
            **({} if job.case is None else {"case": job.case}),
            status=outcome.status,
            message=outcome.message,
        )

    def _accept(self, proposal: Proposal) -> None:
        if self._broken:
            return
        self._decision_seconds = 0.7 * self._decision_seconds + 0.3 * proposal.seconds
        self._scheduler.accept(proposal)
        log.info("decided", designs=len(proposal.picks), seconds=round(proposal.seconds, 3))

    def _fail(self, message: str) -> None:
        self._scheduler.end(State.FAILED, message)

    def _publish(self, now: float) -> None:
        """Store what `status` shows beyond the jobs, such as what each pool waits for."""
        ending = self._scheduler.ending
        pools = {name: pool for e in self._executors for name, pool in e.status().items()}
        for name in self._executor_of:
            note = pools.setdefault(name, {}).get("note")
            wait = self._gate.wait_of(name) or (Wait(Awaited.RECOVERY, note) if note else None)
            pools[name] |= self._notices.shown(name, wait)
        is_held_up = any(
            pool.get("awaited", Awaited.RECOVERY) != Awaited.RECOVERY for pool in pools.values()
        )
        has_begun = bool(self._scheduler.has_begun or ending or is_held_up)
        if (pools, ending, has_begun) != self._published:
            self._published = pools, ending, has_begun
            self._store.set_fact("starting", "" if has_begun else "waiting for the first worker")
            self._store.set_fact("pools", pools)
            waiting = None if self._is_done() else ending
            self._store.set_fact("state", [State.RUNNING, _waiting_note(waiting)])
        live = self._scheduler.oversight.latest
        if now - self._live_saved > LIVE_SECONDS and live != self._live:
            self._live_saved, self._live = now, dict(live)
            self._store.set_fact("live", live)
        if now - self._clock_saved > CLOCK_SAVE_SECONDS:
            self._clock_saved = now
            self._store.set_fact("elapsed", self._scheduler.elapsed)

    def _commit(self) -> None:
        self._bookkeeper.appraise()
        self._store.commit()
        while self._after_commit:
            self._after_commit.pop()()

    def _conclude(self) -> tuple[State, str]:
        scheduler = self._scheduler
        has_failed = scheduler.ending and scheduler.ending[0] is State.FAILED
        is_cut_short = self.interrupts.urgent and not has_failed
        self._store.set_fact("elapsed", scheduler.elapsed)
        self._commit()
        left = list(filter(None, [executor.close() for executor in self._executors]))
        if is_cut_short:
            message = "stopped at once; run the same command again to resume"
            message += f", and to take over {', and '.join(left)}" if left else ""
            scheduler.ending = State.STOPPED, message
        assert scheduler.ending
        self._gate.poll()
        self._store.set_fact("state", scheduler.ending)
        self._commit()
        self._artifacts.release(is_final=scheduler.ending[0].is_complete)
        log.info("ended", state=scheduler.ending[0], message=scheduler.ending[1])
        return scheduler.ending


def _waiting_note(ending: tuple[State, str] | None) -> str:
    if not ending:
        return ""
    cause = ending[1].split("\n")[0].split("; ")[0]
    return f"{cause}; waiting for the running jobs (Ctrl-C twice stops at once)"
