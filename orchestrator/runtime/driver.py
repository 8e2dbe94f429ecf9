"""The event loop: store what came in, queue what is decided, commit, then send."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from queue import Empty, Queue
from typing import Any, Protocol

import numpy as np

from oracles.outcome import Outcome, Status
from orchestrator.campaign.records import History, Job, State
from orchestrator.errors import Superseded
from orchestrator.logs import log
from orchestrator.planning.scheduler import Scheduler
from orchestrator.runtime import manual_jobs
from orchestrator.runtime.batch import jobs as batch_jobs
from orchestrator.runtime.batch.slurm import Slurm
from orchestrator.runtime.context import PoolContext
from orchestrator.runtime.decision_thread import DecisionThread
from orchestrator.runtime.interrupts import Interrupts
from orchestrator.runtime.outbox import Outbox
from orchestrator.runtime.parcels import Parcels
from orchestrator.runtime.pool_set import PoolSet
from orchestrator.runtime.revision.in_flight import LateResults
from orchestrator.runtime.session import cluster_address, ray_session
from orchestrator.store import lock
from orchestrator.store.places import run_identity
from orchestrator.store.writing import Store
from orchestrator.strategy.snapshot import Proposal

TICK_SECONDS = 0.2
CLOCK_SAVE_SECONDS = 5.0
MODEL_NOTICE = 100  # initial designs before the first decision, at which torch starts to load
RELEASE_SECONDS = 3.0


class Venue(Protocol):
    """Where jobs run that need no Ray."""

    def poll(self) -> None: ...

    def start_jobs(self) -> list[Callable[[], None]]:
        """Gives what is to be done once their start is committed."""

    def status(self) -> dict[str, dict[str, Any]]: ...

    def close(self) -> str:
        """Names the jobs that go on without a driver."""


class Driver:
    def __init__(
        self,
        scheduler: Scheduler,
        store: Store,
        history: History,
        lock_mark: str,
        address: str | None,
        environment: dict[str, str],
    ) -> None:
        self._environment = environment
        self.interrupts = Interrupts()
        self._scheduler, self._store = scheduler, store
        self._campaign, self._lock_mark, self._address = scheduler.campaign, lock_mark, address
        # Not SimpleQueue, whose timeout becomes endless if a signal arrives as it runs out.
        self._events: Queue[Callable[[], None]] = Queue()
        self._decisions = DecisionThread(scheduler.layout, self._events, self._accept, self._fail)
        self._pools: PoolSet | None = None
        self._workers = {a.job: a.worker for a in history.attempts if a.status is Status.RUNNING}
        self._left_workers = history.state in (State.DEAD, State.RUNNING) and any(
            a.worker not in (manual_jobs.WORKER, batch_jobs.WORKER) for a in history.attempts
        )
        self._after_commit: list[Callable[[], None]] = []
        self._identity = run_identity(store.directory, store.fact("id"))
        self._parcels = parcels = Parcels(store.directory, self._campaign, scheduler.ledger)
        scheduler.damage_of = parcels.damage_of
        self._batch = batch_jobs.BatchJobs(
            Slurm(environment), self._identity, scheduler, parcels, self._events, self._settle
        )
        self._venues: list[Venue] = [manual_jobs.ManualJobs(scheduler, store, parcels), self._batch]
        self._late, self._tries = LateResults(history, store.directory), len(history.tries)
        self._decision_seconds = 1.0
        self._broken = False
        self._published: object = None
        self._polled = self._clock_saved = self._released = 0.0

    def run(self) -> tuple[State, str]:
        with self.interrupts.caught(), ExitStack() as self._cleanup:
            self._cleanup.callback(lambda: self._decisions.finish(wait=not self.interrupts.urgent))
            self._cleanup.callback(self._batch.close)
            try:
                self._loop()
            except KeyboardInterrupt:  # while Ray was starting
                self.interrupts.urgent = True
            return self._conclude()

    def _loop(self) -> None:
        for number, worker in list(self._workers.items()):
            if worker == batch_jobs.WORKER:
                del self._workers[number]
                self._batch.take_over(self._scheduler.ledger.running[number].job)
        if self._left_workers or self._inherited():
            self._launch()
        if self._scheduler.ledger.running:
            self._scheduler.start_clock()
        while not self.interrupts.urgent and not self._is_done():
            self._step()
            if not self._is_done():
                self._handle_events()

    def _inherited(self) -> list[tuple[Job, str]]:
        running = (entry.job for entry in self._scheduler.ledger.running.values())
        jobs = (job for job in running if job.id in self._workers and not self._is_manual(job))
        return [(job, self._workers[job.id]) for job in jobs]

    def _is_manual(self, job: Job) -> bool:
        return self._campaign.oracles[job.oracle].manual

    def _is_done(self) -> bool:
        """Nobody waits for a person: an open manual job can be answered later."""
        running = self._scheduler.ledger.running.values()
        return bool(self._scheduler.ending) and all(self._is_manual(entry.job) for entry in running)

    def _launch(self) -> None:
        """Ray starts only when a job needs it."""
        directory = self._store.directory
        cluster = cluster_address(self._address)
        awaited = f"the Ray cluster at {cluster}" if cluster else "Ray to start on this machine"
        self._store.set_fact("starting", f"waiting for {awaited}")
        self._store.commit()
        self._published = None
        with self.interrupts.while_ray_starts():
            embedded = self._cleanup.enter_context(
                ray_session(self._campaign, self._address, directory)
            )
        (directory / "outbox").mkdir(exist_ok=True)
        self._pools = pool_set = PoolSet(
            PoolContext(
                self._campaign,
                embedded,
                self._environment,
                Outbox(directory, self._identity),
                directory / lock.LOCK_FILE,
                self._lock_mark,
                self._events,
                self._settle,
                self._fail,
                self._parcels,
            )
        )
        self._cleanup.push(self._abandon)
        pool_set.take_over(self._inherited())
        self._workers.clear()
        log.info("ray is up", embedded=embedded)

    def _abandon(self, error_type: type[BaseException] | None, *_: object) -> None:
        """After an error, such as a full disk, finished work waits in the outbox for a resume."""
        if error_type and self._pools:
            self._broken = True
            with suppress(Exception):
                self._pools.close(leave_busy=not self._pools.context.embedded)

    def _step(self) -> None:
        scheduler, now = self._scheduler, time.monotonic()
        if now - self._polled >= TICK_SECONDS:
            self._polled = now
            self._poll()
        if self.interrupts.received:
            scheduler.end(State.STOPPED, "interrupted; run the same command again to resume")
        scheduler.set_capacity(
            np.array([self._capacity(name) for name in scheduler.layout.oracles])
        )
        snapshot = scheduler.advance()
        wanted = [name for name in scheduler.layout.oracles if scheduler.ledger.next_up(name)]
        if (
            not self._pools
            and not scheduler.ending
            and any(self._campaign.oracles[n].runs_on_ray for n in wanted)
        ):
            self._launch()
        if self._pools:
            self._pools.maintain(wanted, growing=not scheduler.ending)
        sends = [] if self.interrupts.received else self._start_jobs()
        self._publish(now)
        self._commit()
        for send in sends:
            send()
        if now - self._released > RELEASE_SECONDS:
            self._released = now
            self._parcels.release(is_final=False)
        if snapshot:
            self._decisions.ask(snapshot)
        elif sends and scheduler.initial_left < MODEL_NOTICE:
            self._decisions.wake()

    def _handle_events(self) -> None:
        """Everything that is waiting goes into one transaction."""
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
        for venue in self._venues:
            venue.poll()
        for design in self._store.fact("tries", [])[self._tries :]:
            self._scheduler.wishes.add_stored(design)
            self._tries += 1

    def _capacity(self, oracle: str) -> int:
        """The pool's workers, and as many jobs again as it finishes during a decision."""
        if not self._pools or oracle not in self._pools.by_oracle:
            return self._campaign.oracles[oracle].workers
        workers = max(self._pools.by_oracle[oracle].placed, 1)
        share = 2 * self._decision_seconds / self._scheduler.pace.seconds.get(oracle, math.inf)
        return workers + (math.ceil(workers * min(share, 1)) if share > 0.04 else 0)

    def _start_jobs(self) -> list[Callable[[], None]]:
        sends = [send for venue in self._venues for send in venue.start_jobs()]
        for name, pool in self._pools.by_oracle.items() if self._pools else ():
            for member in pool.idle():
                member.job = self._scheduler.start(name, member.name)
                if member.job:
                    sends.append(partial(pool.send, member))
        return sends

    def _settle(self, job: Job, outcome: Outcome, discard: Callable[[], None]) -> None:
        if self._broken:
            return
        outcome = self._late.caught_up(job, outcome, self._store)
        self._scheduler.settle(job, outcome)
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
        """What `status` shows that the jobs alone do not."""
        pool_set, ending = self._pools, self._scheduler.ending
        pools: dict[str, dict[str, Any]] = {
            name: {"workers": pool.placed, "note": pool_set.notes.get(name, pool.warning)}
            for name, pool in (pool_set.by_oracle if pool_set else {}).items()
            if pool_set
        }
        for venue in self._venues:
            pools |= venue.status()
        has_begun = bool(self._scheduler.has_begun or ending)
        if (pools, ending, has_begun) != self._published:
            self._published = pools, ending, has_begun
            self._store.set_fact("starting", "" if has_begun else "waiting for the first worker")
            self._store.set_fact("pools", pools)
            waiting = None if self._is_done() else ending
            self._store.set_fact("state", [State.RUNNING, _waiting_note(waiting)])
        if now - self._clock_saved > CLOCK_SAVE_SECONDS:
            self._clock_saved = now
            self._store.set_fact("elapsed", self._scheduler.elapsed)

    def _commit(self) -> None:
        self._store.commit()
        while self._after_commit:
            self._after_commit.pop()()

    def _conclude(self) -> tuple[State, str]:
        scheduler, elapsed = self._scheduler, self._scheduler.elapsed
        has_failed = scheduler.ending and scheduler.ending[0] is State.FAILED
        left = list(filter(None, (venue.close() for venue in self._venues)))
        if self._pools and not self._pools.context.embedded and scheduler.ledger.running:
            left.append("the jobs that are still running on the cluster")
        if self.interrupts.urgent and not has_failed:
            message = "stopped at once; run the same command again to resume"
            message += f", and to take over {', and '.join(left)}" if left else ""
            scheduler.ending = State.STOPPED, message
        assert scheduler.ending
        self._store.set_fact("elapsed", elapsed)
        self._commit()
        if self._pools:
            self._pools.close(leave_busy=not self._pools.context.embedded)
        self._store.set_fact("state", scheduler.ending)
        self._commit()
        self._parcels.release(is_final=scheduler.ending[0].is_complete)
        log.info("ended", state=scheduler.ending[0], message=scheduler.ending[1])
        return scheduler.ending


def _waiting_note(ending: tuple[State, str] | None) -> str:
    if not ending:
        return ""
    cause = ending[1].split("\n")[0].split("; ")[0]
    return f"{cause}; waiting for the running jobs (Ctrl-C twice stops at once)"
