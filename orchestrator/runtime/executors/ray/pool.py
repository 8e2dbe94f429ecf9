"""The actors of one oracle: starting them, feeding them, and replacing those that die."""

import heapq
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import count
from typing import Any

import ray
from ray.exceptions import ActorUnavailableError, RayTaskError, RuntimeEnvSetupError

from oracles.outcome import Outcome, Status
from orchestrator.campaign.records import Job
from orchestrator.campaign.schema.fields import slug
from orchestrator.errors import InputError
from orchestrator.logs import log
from orchestrator.runtime.delivery import Delivery
from orchestrator.runtime.executors.ray import assignment, placement, transfer
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.runtime.executors.ray.recovery import settle_without_worker
from orchestrator.runtime.executors.ray.worker import Worker
from orchestrator.store.places import attempt_key

REST_AFTER_FALSE_START = 2.0  # seconds; a licence server may only have blinked
NEWS_SECONDS, RAREST_NEWS_SECONDS = 1.0, 10.0
NEWS_PER_SECOND = 200  # for one pool at most
_WorkerActor: Any = ray.remote(Worker)


class Phase(Enum):
    UNPLACED = auto()
    STARTING = auto()
    READY = auto()
    INHERITED = auto()  # from a dead driver: it finishes its job, and is then replaced
    CLOSING = auto()


_PLACED = Phase.STARTING, Phase.READY, Phase.INHERITED


@dataclass(eq=False)
class Member:
    name: str
    handle: Any
    phase: Phase
    demand: placement.Amounts
    job: Job | None = None
    resting_until: float = 0.0
    unreachable: bool = False
    busy_since: float = 0.0

    @property
    def slot(self) -> int:
        return int(self.name.split("-")[-2])


class Pool:
    def __init__(self, context: PoolContext, oracle: str) -> None:
        campaign = context.campaign
        self.context, self.oracle, self.settings = context, oracle, campaign.oracles[oracle]
        self.demand = placement.demand(self.settings.resources, context.embedded)
        # Dictionaries, as ordered sets. No step of the driver's loop passes over all members.
        self.members: dict[Member, None] = {}
        self._unoccupied: dict[Member, None] = {}
        self.placed, self._slots, self._first_free = 0, Counter[int](), 1
        self._news_due: list[tuple[float, int, int, Member, Job]] = []  # a heap
        self._false_starts, self.warning = 0, ""
        self._runtime_env = assignment.runtime_env_for(campaign, oracle)
        self._bundle = None
        if not context.embedded:
            packed = assignment.pack_inputs(campaign, oracle, context.host.specs[oracle])
            self._bundle = ray.put(packed)
        self._assignment = assignment.assignment_for(context, oracle)

    def idle(self) -> Iterator[Member]:
        """It ends at the first that is not given a job."""
        now = time.monotonic()
        while member := next((m for m in self._unoccupied if m.resting_until < now), None):
            yield member
            if member in self._unoccupied:
                return

    def occupy(self, member: Member, job: Job) -> None:
        member.job = job
        del self._unoccupied[member]

    def _enter(self, member: Member, phase: Phase) -> None:
        self.placed += (phase in _PLACED) - (member.phase in _PLACED)
        member.phase = phase
        self._note_if_idle(member)

    def _note_if_idle(self, member: Member) -> None:
        if member.phase is Phase.READY and not member.job:
            self._unoccupied[member] = None
        else:
            self._unoccupied.pop(member, None)

    def _add(self, member: Member) -> Member:
        self.members[member] = None
        self._slots[member.slot] += 1
        self.placed += member.phase in _PLACED
        return member

    def let_go(self, member: Member) -> None:
        """It is no longer this pool's, though its actor may live on."""
        self._enter(member, Phase.CLOSING)
        del self.members[member]
        self._slots[member.slot] -= 1
        self._first_free = min(self._first_free, member.slot)

    def grow(self, demand: placement.Amounts | None = None) -> None:
        """Ask for one more worker."""
        demand = self.demand if demand is None else demand
        slot = self._first_free = next(n for n in count(self._first_free) if not self._slots[n])
        name = f"{slug(self.oracle)}-{slot}-{secrets.token_hex(3)}"
        embedded = self.context.embedded
        try:
            handle = _WorkerActor.options(
                name=name,
                max_concurrency=4,  # to answer, or be closed, in the middle of a job
                namespace=self.context.outbox.namespace,
                lifetime=None if embedded else "detached",
                runtime_env=self._runtime_env,
                **placement.actor_options(demand),
            ).remote(name, None if embedded else self.context.campaign.runtime.abandon_after)
        except (ValueError, TypeError) as error:
            raise InputError(f"oracles.{self.oracle}: Ray refuses its settings: {error}") from None
        member = self._add(Member(name, handle, Phase.UNPLACED, demand))
        self._watch(member, handle.ping.remote(), self._on_placed)

    def do_without_cpu(self) -> None:
        """For a pool with no worker. Nobody asked for its CPU, so it shares one as on a laptop."""
        if all("CPU" in member.demand for member in self.members):
            for member in list(self.members):
                self.retire(member)
            if not self.members:
                self.grow({name: amount for name, amount in self.demand.items() if name != "CPU"})

    def send(self, member: Member) -> None:
        job = member.job
        assert job
        attempt = self.context.host.artifacts.attempt(job)
        member.busy_since = time.monotonic()
        self._ask_later(member, job, NEWS_SECONDS * (not self.settings.prune))

        def bring_files() -> bool:
            transfer.push(attempt.incoming, member.handle)
            return True

        def run(has_files: bool | None) -> None:
            if member.job is job and has_files:
                call = member.handle.run.remote(attempt_key(job, member.name), attempt)
                self._watch(member, call, self._on_delivery)
            elif member.job is job:
                message = "the passed files did not reach its worker; see log.jsonl"
                self._finish(member, Outcome(Status.LOST, message=message))

        if attempt.incoming and not self.context.embedded:
            self.context.in_background(bring_files, run)
        else:
            run(True)

    def ask_for_news(self) -> None:
        """A long job is asked more seldom."""
        while self._news_due and self._news_due[0][0] <= time.monotonic():
            *_, member, job = heapq.heappop(self._news_due)
            if member.job is job and member in self.members:
                done = partial(self._on_news, member, job)
                call = member.handle.news.remote(attempt_key(job, member.name)).future()
                call.add_done_callback(
                    lambda f, done=done: self.context.host.events.put(partial(done, f))
                )

    def _ask_later(self, member: Member, job: Job, seconds: float) -> None:
        heapq.heappush(
            self._news_due, (time.monotonic() + seconds, job.id, job.attempt, member, job)
        )

    def _on_news(self, member: Member, job: Job, future: Future[Any]) -> None:
        if member.job is not job or member not in self.members:
            return
        now, least = time.monotonic(), NEWS_SECONDS * (not self.settings.prune)
        pause = min((now - member.busy_since) / 100, RAREST_NEWS_SECONDS)
        self._ask_later(member, job, max(pause, least, len(self.members) / NEWS_PER_SECOND))
        # A worker's death shows in the answer to its job.
        if not future.exception() and not self.context.host.scheduler.goes_on(job, future.result()):
            member.handle.halt.remote(attempt_key(job, member.name))

    def inherit(self, name: str, handle: Any, job: Job) -> None:
        member = Member(
            name, handle, Phase.INHERITED, self.demand, job, busy_since=time.monotonic()
        )
        self._rejoin(self._add(member))
        self._ask_later(member, job, 0)

    def retire(self, member: Member) -> None:
        """Close its oracle in order, then free its resources."""
        if member.phase is Phase.UNPLACED:
            self._drop(member)
        elif member.phase is not Phase.CLOSING:
            self._enter(member, Phase.CLOSING)
            self._watch(member, member.handle.close.remote(), lambda member, _: self._drop(member))

    def keep_in_touch(self, ping: bool) -> None:
        for member in self.members:
            if member.unreachable and member.job:
                self._rejoin(member)
            elif ping and member.phase in (Phase.STARTING, Phase.READY) and not member.job:
                self._watch(member, member.handle.ping.remote(), lambda member, _: None)

    def _watch(self, member: Member, call: Any, then: Callable[[Member, Any], None]) -> None:
        call.future().add_done_callback(
            lambda future: self.context.host.events.put(
                partial(self._on_answer, member, future, then)
            )
        )

    def _on_answer(
        self, member: Member, future: Future[Any], then: Callable[[Member, Any], None]
    ) -> None:
        if member not in self.members:
            return
        if (error := future.exception()) is None:
            then(member, future.result())
        elif isinstance(error, ActorUnavailableError) and member.job:
            member.unreachable = True  # the job may well be running still
        else:
            self._on_death(member, error)

    def _on_placed(self, member: Member, _: None) -> None:
        self._enter(member, Phase.STARTING)
        self._watch(
            member, member.handle.prepare.remote(self._assignment, self._bundle), self._on_ready
        )

    def _on_ready(self, member: Member, warning: str) -> None:
        if warning and warning != self.warning:
            log.warning(warning, oracle=self.oracle)
        self._false_starts, self.warning = 0, warning
        if member.phase is Phase.STARTING:
            self._enter(member, Phase.READY)

    def _rejoin(self, member: Member) -> None:
        assert member.job
        member.unreachable = False
        call = member.handle.rejoin.remote(attempt_key(member.job, member.name))
        self._watch(member, call, self._on_delivery)

    def _on_delivery(self, member: Member, delivery: Delivery | None) -> None:
        delivery = delivery or Delivery(Outcome(Status.LOST, message="it never reached its worker"))
        try:
            delivery.unpack()
        except OSError as error:
            log.warning("cannot keep a job's files", cause=str(error))
        outcome = delivery.outcome
        if delivery.holds_artifact and member.job:
            attempt = self.context.host.artifacts.attempt(member.job)
            held = [attempt.artifact] * bool(self.settings.passes)
            held += filter(None, [attempt.restart_artifact])
            # If they do not arrive, the values stand, and the files are made again when wanted.
            self.context.in_background(
                partial(transfer.pull, held, member.handle),
                lambda _: self._finish(member, outcome),
            )
        else:
            self._finish(member, outcome)

    def _on_death(self, member: Member, error: BaseException) -> None:
        cause = f"{type(error).__name__}: {str(error).strip()[-1500:]}"
        log.warning("a worker died", worker=member.name, cause=cause)
        was_starting = member.phase in (Phase.UNPLACED, Phase.STARTING)
        self._drop(member)
        if was_starting:
            self._false_starts += 1
            is_certain = isinstance(error, RuntimeEnvSetupError | RayTaskError)
            if is_certain or self._false_starts >= 5 * self.settings.workers:
                self.context.host.fail(f"the workers of oracle {self.oracle} cannot start: {cause}")

    def _drop(self, member: Member) -> None:
        self.let_go(member)
        ray.kill(member.handle)
        if job := member.job:
            member.job = None
            settle_without_worker(self.context, job, member.name, "its worker died")

    def _finish(self, member: Member, outcome: Outcome) -> None:
        if job := member.job:
            member.job = None
            self._note_if_idle(member)
            self.context.settle_from_outbox(job, outcome, attempt_key(job, member.name))
            if outcome.status is Status.COULD_NOT_START:
                member.resting_until = time.monotonic() + REST_AFTER_FALSE_START
            if member.phase is Phase.INHERITED:
                self.retire(member)
