"""The actors of one oracle: starting them, feeding them, and replacing those that die."""

import math
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from itertools import count
from typing import Any

import ray
from ray.exceptions import ActorUnavailableError, RayTaskError, RuntimeEnvSetupError

from oracles.delivery import Delivery
from oracles.masking import Mask
from oracles.outcome import Outcome, Status
from oracles.worker import BUSY, never_started
from orchestrator.campaign.evaluations.records import Job
from orchestrator.campaign.schema.fields import slug
from orchestrator.errors import InputError
from orchestrator.logs import log
from orchestrator.runtime.executors.ray import assignment, placement, shipping, transfer
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.runtime.executors.ray.member import PLACED, Member, Phase
from orchestrator.runtime.executors.ray.news import News
from orchestrator.runtime.executors.ray.recovery import Recovery, Unknown
from orchestrator.store.places import attempt_key

# The rest, in seconds, is short because a licence server may have been down only briefly.
REST_AFTER_FALSE_START = 2.0
OPEN_CLUSTER = (
    "the cluster has no authentication, so anyone who can reach it can run commands as you; "
    "start every node with RAY_AUTH_MODE=token"
)


class Pool:
    def __init__(self, context: PoolContext, oracle: str, recovery: Recovery) -> None:
        self._recovery, campaign = recovery, context.campaign
        self.context, self.oracle, self.settings = context, oracle, campaign.oracles[oracle]
        self.demand = placement.demand(self.settings.resources, context.embedded)
        # These dictionaries serve as ordered sets. No step of the driver's loop visits all members.
        self.members: dict[Member, None] = {}
        self._unoccupied: dict[Member, None] = {}
        self._cleaner: Member | None = None
        self.out: dict[Member, None] = {}
        self.barred: frozenset[str] = frozenset()  # No new worker is to be placed on these nodes.
        self.has_had_a_worker = oracle in context.host.scheduler.pace.seconds
        self.placed, self._slots, self._first_free = 0, Counter[int](), 1
        self.news = News(context, self.members, self.settings.prune)
        self._false_starts, self.warning = 0, ""
        self._runtime_env = assignment.runtime_env_for(campaign, oracle)
        self._bundle = self._code = None
        if not context.embedded:
            packed = assignment.pack_inputs(campaign, oracle, context.host.specs[oracle])
            self._bundle, self._code = ray.put(packed), ray.put(shipping.code())
        self._assignment = assignment.assignment_for(context, oracle)

    def idle(self) -> Iterator[Member]:
        """Yield idle workers, and stop after the first worker that the caller gives no job."""
        while member := next(filter(self._is_available, self._unoccupied), None):
            yield member
            if member in self._unoccupied:
                return

    @property
    def size(self) -> int:
        """On a cluster, workers that are out of use are not counted, so that they get replaced."""
        return len(self.members) - len(self.out) * (not self.context.embedded)

    def occupy(self, member: Member, job: Job) -> None:
        member.job = job
        del self._unoccupied[member]

    def _enter(self, member: Member, phase: Phase) -> None:
        self.placed += (phase in PLACED) - (member.phase in PLACED)
        member.phase = phase
        self.out.pop(member, None)
        self.out |= {member: None} if phase is Phase.OUT else {}
        self._note_if_idle(member)

    def _note_if_idle(self, member: Member) -> None:
        if member.phase is Phase.READY and not member.job:
            self._unoccupied[member] = None
        else:
            self._unoccupied.pop(member, None)

    def _add(self, member: Member) -> Member:
        self.members[member] = None
        self._slots[member.slot] += 1
        self.placed += member.phase in PLACED
        return member

    def let_go(self, member: Member) -> None:
        """Remove a worker from this pool, though its actor may live on."""
        self._enter(member, Phase.CLOSING)
        del self.members[member]
        self._slots[member.slot] -= 1
        self._first_free = min(self._first_free, member.slot)

    def grow(self, demand: placement.Amounts | None = None) -> None:
        """Ask for one more worker."""
        demand = self.demand if demand is None else demand
        slot = self._first_free = next(n for n in count(self._first_free) if not self._slots[n])
        name = f"{slug(self.oracle)}-{slot}-{secrets.token_hex(3)}"
        try:
            handle = shipping.WorkerActor.options(
                name=name,
                max_concurrency=4,  # The worker can answer, or be closed, in the middle of a job.
                namespace=self.context.host.identity,
                lifetime=None if self.context.embedded else "detached",
                runtime_env=self._runtime_env,
                **placement.actor_options(demand, self.barred),
            ).remote()
        except (ValueError, TypeError) as error:
            raise InputError(f"oracles.{self.oracle}: Ray refuses its settings: {error}") from None
        self._prepare(self._add(Member(name, handle, Phase.UNPLACED, demand)))

    def shrink(self, size: int) -> None:
        """Retire workers that have no job, until there are no more than `size`."""
        waiting = [member for member in self.members if member.phase is Phase.UNPLACED]
        surplus = self.placed + len(waiting) - size
        idle = (member for member in self._unoccupied if member is not self._cleaner)
        for member in [*waiting, *idle][: max(surplus, 0)]:
            self.retire(member)

    def do_without_cpu(self) -> None:
        """Ask for a worker that reserves no CPU, for a pool that has no worker.

        The user did not ask for a CPU, so the worker shares one, as it would on a laptop.
        """
        if all("CPU" in member.demand for member in self.members):
            for member in list(self.members):
                self.retire(member)
            if not self.members:
                self.grow({name: amount for name, amount in self.demand.items() if name != "CPU"})

    def send(self, member: Member) -> None:
        job = member.job
        assert job
        attempt = self.context.host.attempt(job, self.context.embedded)
        self.news.follow(member, job)

        def bring_files() -> bool:
            transfer.push(attempt.incoming, partial(self._ask, member))
            return True

        def run(has_files: bool | None) -> None:
            if member.job is job and has_files:
                call = member.call("run", attempt_key(job, member.address), attempt)
                self._watch(member, call, partial(self._on_delivery, job))
            elif member.job is job:
                message = "the passed files did not reach its worker; see log.jsonl"
                self._finish(member, never_started(message))
                self._lose_touch(member)

        if attempt.incoming and not self.context.embedded:
            self.context.in_background(bring_files, run)
        else:
            run(True)

    def clean_up(self) -> None:
        """Have an idle worker run the oracle's cleanup, unless one is doing so."""
        if self._cleaner and self._cleaner.phase is Phase.READY:
            return
        host = self.context.host
        fit = (m for m in self._unoccupied if host.gate.cleans_on(self.oracle, m.host))
        self._cleaner = next(filter(self._is_available, fit), None)
        if member := self._cleaner:
            what, member.resting_until = f"the cleanup of {self.oracle}", math.inf
            custody = host.gate.custody(self.oracle, what, host.identity, self.context.embedded)
            self._watch(member, member.call("clean_up", custody), self._on_cleanup)

    def _on_cleanup(self, member: Member, outcome: Outcome) -> None:
        self._cleaner, member.resting_until = None, time.monotonic() + (outcome.unsafe is None)
        self.context.host.gate.note_cleanup(self.oracle, outcome.unsafe)

    def retire(self, member: Member) -> None:
        """Close a worker's oracle in an orderly way, then free the worker's resources."""
        if member.phase is Phase.UNPLACED or not self.context.hosts.answers(member.node):
            self._drop(member)
        elif member.phase is not Phase.CLOSING:
            self._enter(member, Phase.CLOSING)
            self._watch(member, member.call("close"), lambda member, _: self._drop(member))

    def keep_in_touch(self, ping: bool, barred: frozenset[str]) -> None:
        nodes, is_moved, self.barred = self.context.hosts.nodes, barred != self.barred, barred
        for member in list(self.members):
            is_away = member.node in nodes and nodes[member.node].is_away
            if (member.phase is Phase.UNPLACED and is_moved) or (
                is_away and member.phase is Phase.CLOSING
            ):
                self._drop(member)
            elif is_away:
                self._lose_touch(member)
            elif member.phase is Phase.OUT and not member.is_being_asked:
                self._prepare(member)
            elif ping and member.phase in PLACED and not member.job:
                self._watch(member, member.call("ping"), lambda member, _: None)

    def _is_available(self, member: Member) -> bool:
        return member.resting_until < time.monotonic() and self.context.hosts.answers(member.node)

    def _ask(self, member: Member, method: str, *arguments: Any) -> Any:
        return self.context.wait_for(member.call(method, *arguments), member.node)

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
        elif isinstance(error, ActorUnavailableError) and member.phase in (*PLACED, Phase.OUT):
            member.is_being_asked = False
            self._lose_touch(member)
        else:
            self._on_death(member, error)

    def _prepare(self, member: Member) -> None:
        member.is_being_asked = True
        patience = None if self.context.embedded else self.context.campaign.runtime.abandon_after
        started = member.handle.start.remote(self._code, member.name, patience)
        self._watch(member, started, self._on_placed)

    def _on_placed(self, member: Member, facts: dict[str, Any]) -> None:
        member.host, member.node, self.has_had_a_worker = facts["host"], facts["node"], True
        if member.phase is Phase.UNPLACED:
            self._enter(member, Phase.STARTING)
        if "fault" in facts:
            self._on_ready(member, facts["fault"])
            return
        warning = "; ".join(filter(None, [facts["warning"], OPEN_CLUSTER * facts["is_open"]]))
        if warning and warning != self.warning:
            log.warning(warning, oracle=self.oracle)
        self.warning = warning
        self._watch(member, member.call("prepare", self._assignment, self._bundle), self._on_ready)

    def _on_ready(self, member: Member, obstacle: str) -> None:
        self._false_starts, member.is_being_asked = 0, False
        if member.phase in (Phase.STARTING, Phase.OUT):
            self._note_fault(member, "" if obstacle == BUSY else obstacle)
            self._enter(member, Phase.OUT if obstacle else Phase.READY)
            member.resting_until = 0.0
            self._cleaner = None if self._cleaner is member else self._cleaner

    def _note_fault(self, member: Member, fault: str) -> None:
        if fault and not member.fault:
            log.warning("a worker is out of use", worker=member.address, cause=fault)
        member.fault = fault

    def _lose_touch(self, member: Member) -> None:
        """Take a worker out of use, and hand its attempt, which may still run, to recovery."""
        if member in self.members and member.phase is not Phase.CLOSING:
            self._enter(member, Phase.OUT)
        if job := member.job:
            member.job = None

            def release(is_abandoned: bool) -> None:
                if is_abandoned and member in self.members:
                    self.retire(member)

            self._recovery.add(Unknown(job, member.address, member.handle, release))

    def _on_delivery(self, job: Job, member: Member, delivery: Delivery) -> None:
        def fetch() -> bool:
            read = partial(self._ask, member, "read_piece", attempt_key(job, member.address))
            transfer.pull(delivery, attempt, read)
            return True

        def finish(has_files: bool | None) -> None:
            if member.job is job and not has_files:
                self._lose_touch(member)
            elif member.job is job:
                self._finish(member, delivery.outcome)
                if delivery.fault and member.phase is Phase.READY:
                    self._note_fault(member, delivery.fault)
                    self._enter(member, Phase.OUT)

        if member.job is job and (delivery.files or delivery.artifacts):
            attempt = self.context.host.artifacts.attempt(job)
            self.context.in_background(fetch, finish)
        else:
            finish(True)

    def _on_death(self, member: Member, error: BaseException) -> None:
        said = Mask(self._assignment.spec.secrets).over(str(error))  # Ray may quote `env_vars`.
        cause = f"{type(error).__name__}: {said.strip()[-1500:]}"
        log.warning("a worker died", worker=member.address, cause=cause)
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
        self._lose_touch(member)

    def _finish(self, member: Member, outcome: Outcome) -> None:
        if job := member.job:
            member.job = None
            self._note_if_idle(member)
            key = attempt_key(job, member.address)
            self.context.settle(job, outcome, key, partial(member.call, "discard", key))
            if outcome.status is Status.COULD_NOT_START:
                member.resting_until = time.monotonic() + REST_AFTER_FALSE_START
