"""The actors of one oracle: starting them, feeding them, and replacing those that die."""

import math
import secrets
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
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
    next_news: float = 0.0  # infinite while a question is out

    @property
    def slot(self) -> int:
        return int(self.name.split("-")[-2])


class Pool:
    def __init__(self, context: PoolContext, oracle: str) -> None:
        campaign = context.campaign
        self.context, self.oracle, self.settings = context, oracle, campaign.oracles[oracle]
        self.demand = placement.demand(self.settings.resources, context.embedded)
        self.members: list[Member] = []
        self._false_starts, self.warning = 0, ""
        self._runtime_env = assignment.runtime_env_for(campaign, oracle)
        self._bundle = (
            None if context.embedded else ray.put(assignment.pack_inputs(campaign, oracle))
        )
        self._assignment = assignment.assignment_for(context, oracle)

    @property
    def placed(self) -> int:
        return sum(m.phase not in (Phase.UNPLACED, Phase.CLOSING) for m in self.members)

    def idle(self) -> list[Member]:
        now = time.monotonic()
        return [
            m
            for m in self.members
            if m.phase is Phase.READY and not m.job and m.resting_until < now
        ]

    def grow(self, demand: placement.Amounts | None = None) -> None:
        """Ask for one more worker."""
        demand = self.demand if demand is None else demand
        slot = min(set(range(1, len(self.members) + 2)) - {m.slot for m in self.members})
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
        self.members.append(Member(name, handle, Phase.UNPLACED, demand))
        self._watch(self.members[-1], handle.ping.remote(), self._on_placed)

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
        member.next_news = member.busy_since + NEWS_SECONDS * (not self.settings.prune)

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
        """A long job is asked more seldom. A worker of an earlier release cannot be asked."""
        now = time.monotonic()
        for member in self.members:
            if member.job and member.next_news <= now and hasattr(member.handle, "news"):
                member.next_news, key = math.inf, attempt_key(member.job, member.name)
                done = partial(self._on_news, member, member.job)
                call = member.handle.news.remote(key).future()
                call.add_done_callback(
                    lambda f, done=done: self.context.host.events.put(partial(done, f))
                )

    def _on_news(self, member: Member, job: Job, future: Future[Any]) -> None:
        if member.job is not job or member not in self.members:
            return
        now, least = time.monotonic(), NEWS_SECONDS * (not self.settings.prune)
        pause = min((now - member.busy_since) / 100, RAREST_NEWS_SECONDS)
        member.next_news = now + max(pause, least, len(self.members) / NEWS_PER_SECOND)
        # A worker's death shows in the answer to its job.
        if not future.exception() and not self.context.host.scheduler.goes_on(job, future.result()):
            member.handle.halt.remote(attempt_key(job, member.name))

    def inherit(self, name: str, handle: Any, job: Job) -> None:
        self.members.append(
            Member(name, handle, Phase.INHERITED, self.demand, job, busy_since=time.monotonic())
        )
        self._rejoin(self.members[-1])

    def retire(self, member: Member) -> None:
        """Close its oracle in order, then free its resources."""
        if member.phase is Phase.UNPLACED:
            self._drop(member)
        elif member.phase is not Phase.CLOSING:
            member.phase = Phase.CLOSING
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
        member.phase = Phase.STARTING
        self._watch(
            member, member.handle.prepare.remote(self._assignment, self._bundle), self._on_ready
        )

    def _on_ready(self, member: Member, warning: str) -> None:
        if warning and warning != self.warning:
            log.warning(warning, oracle=self.oracle)
        self._false_starts, self.warning = 0, warning
        if member.phase is Phase.STARTING:
            member.phase = Phase.READY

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
        self._drop(member)
        if member.phase in (Phase.UNPLACED, Phase.STARTING):
            self._false_starts += 1
            is_certain = isinstance(error, RuntimeEnvSetupError | RayTaskError)
            if is_certain or self._false_starts >= 5 * self.settings.workers:
                self.context.host.fail(f"the workers of oracle {self.oracle} cannot start: {cause}")

    def _drop(self, member: Member) -> None:
        self.members.remove(member)
        ray.kill(member.handle)
        if job := member.job:
            member.job = None
            settle_without_worker(self.context, job, member.name, "its worker died")

    def _finish(self, member: Member, outcome: Outcome) -> None:
        if job := member.job:
            member.job = None
            self.context.settle_from_outbox(job, outcome, attempt_key(job, member.name))
            if outcome.status is Status.COULD_NOT_START:
                member.resting_until = time.monotonic() + REST_AFTER_FALSE_START
            if member.phase is Phase.INHERITED:
                self.retire(member)
