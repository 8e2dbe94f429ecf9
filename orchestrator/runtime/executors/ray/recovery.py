"""Attempts whose state is unknown, since no worker of this driver will report them.

| the attempt's host                           | so the attempt                                   |
| -------------------------------------------- | ------------------------------------------------ |
| has its outcome, or files that ended well    | is settled with that outcome                     |
| has its worker, which is running it          | is waited for                                    |
| knows its worker, and has neither            | is lost, and its job is queued again at no cost  |
| cannot be reached, or has no trace of it     | stays unknown; after `repeat_after` it is lost,  |
|                                              | once another worker is free to repeat it         |
"""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from oracles import station
from oracles.attempt import Attempt
from oracles.delivery import Delivery
from oracles.outcome import Outcome, Status
from oracles.station import Assignment, Whereabouts
from orchestrator.campaign.evaluations.records import Job
from orchestrator.logs import log
from orchestrator.runtime.executors.ray import transfer
from orchestrator.runtime.executors.ray.assignment import assignment_for
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.runtime.executors.ray.shipping import on_node
from orchestrator.store.places import attempt_key

INQUIRY_SECONDS = 1.0


@dataclass(eq=False)
class Unknown:
    job: Job
    worker: str
    handle: Any = None  # This is the worker's actor, if the actor may still live.
    # This is called when the attempt ends.
    release: Callable[[bool], None] = lambda is_abandoned: None
    heard: float = field(default_factory=time.monotonic)
    next_inquiry: float = 0.0
    is_running: bool = False  # The latest inquiry found the attempt running.
    is_asked: bool = False  # An inquiry has ended since the attempt's host was last out of reach.

    @property
    def host(self) -> str:
        return self.worker.partition("@")[2]

    @property
    def key(self) -> str:
        return attempt_key(self.job, self.worker)


class Recovery:
    def __init__(self, context: PoolContext) -> None:
        self._context, self.attempts = context, dict[int, Unknown]()
        self.inquiries = 0  # This many inquiries are under way.

    def add(self, unknown: Unknown) -> None:
        self.attempts[unknown.job.id] = unknown
        self.poll()

    def of(self, oracle: str) -> list[Unknown]:
        return [unknown for unknown in self.attempts.values() if unknown.job.oracle == oracle]

    def poll(self) -> None:
        context, now = self._context, time.monotonic()
        for unknown in self.attempts.values():
            is_here = context.embedded or unknown.host in ("", os.uname().nodename)
            node = None if is_here else context.hosts.node_on(unknown.host)
            if not (is_here or node):
                unknown.is_asked = unknown.is_running = False
            elif now >= unknown.next_inquiry:
                unknown.next_inquiry, self.inquiries = float("inf"), self.inquiries + 1
                assignment = assignment_for(context, unknown.job.oracle)
                attempt = context.host.artifacts.attempt(unknown.job)
                work = partial(self._fetch, unknown, node, assignment, attempt)
                context.in_background(work, partial(self._on_answer, unknown, node))

    def give_up_one(self, oracle: str) -> bool:
        """Call an attempt lost, if its host has been silent about it for long enough."""
        patience = self._context.campaign.runtime.repeat_after
        for unknown in self.of(oracle):
            is_unasked = self._context.hosts.node_on(unknown.host) and not unknown.is_asked
            if time.monotonic() - unknown.heard > patience and not is_unasked:
                self._context.host.gate.may_still_run.add(unknown.job.id)
                self.abandon(
                    unknown, f"nothing was heard of it from {unknown.host} for {patience:g} s"
                )
                return True
        return False

    def abandon(self, unknown: Unknown, cause: str) -> None:
        self._end(unknown, Outcome(Status.LOST, message=cause), None, is_abandoned=True)

    def _fetch(
        self, unknown: Unknown, node: str | None, assignment: Assignment, attempt: Attempt
    ) -> Outcome | Whereabouts:
        def ask(function: Any, *arguments: Any) -> Any:
            if node is None:
                return function(*arguments)
            return self._context.wait_for(on_node(node, function, *arguments), node)

        found = ask(station.inquire, assignment, unknown.key, unknown.worker, attempt)
        if not isinstance(found, Delivery):
            return Whereabouts(found)
        if unknown in self.attempts.values():
            read = partial(ask, station.read_piece, assignment.identity, unknown.key)
            transfer.pull(found, attempt, read)
        return found.outcome

    def _on_answer(
        self, unknown: Unknown, node: str | None, found: Outcome | Whereabouts | None
    ) -> None:
        self.inquiries, now = self.inquiries - 1, time.monotonic()
        if self.attempts.get(unknown.job.id) is not unknown:
            return
        unknown.next_inquiry, unknown.is_running = (
            now + INQUIRY_SECONDS,
            found is Whereabouts.RUNNING,
        )
        unknown.is_asked = node is None or self._context.hosts.answers(node)
        if isinstance(found, Outcome):
            log.info("recovered an attempt", job=unknown.job.id, status=found.status)
            self._end(unknown, found, node, is_abandoned=False)
        elif found is Whereabouts.RUNNING:
            unknown.heard = now
        elif found is Whereabouts.NO_TRACE and node is None:
            self.abandon(unknown, "its driver and its worker died")

    def _end(
        self, unknown: Unknown, outcome: Outcome, node: str | None, is_abandoned: bool
    ) -> None:
        del self.attempts[unknown.job.id]
        if outcome.status is Status.LOST and not is_abandoned:
            host = unknown.host or os.uname().nodename
            self._context.host.gate.lost_on[unknown.job.oracle] = host, time.time()
        arguments = self._context.host.identity, unknown.key
        discard = partial(on_node, node, station.discard) if node else station.discard
        self._context.settle(unknown.job, outcome, unknown.key, partial(discard, *arguments))
        unknown.release(is_abandoned)
