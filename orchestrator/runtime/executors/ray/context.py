"""What all pools of one run share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import ray

from oracles.outbox import Outbox
from oracles.outcome import Outcome
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import Job
from orchestrator.logs import log
from orchestrator.runtime.executors.executor import Action, Host
from orchestrator.runtime.executors.ray.hosts import Hosts


@dataclass(frozen=True)
class PoolContext:
    host: Host
    campaign: Campaign
    embedded: bool
    hosts: Hosts
    lock_mark: str

    def settle(self, job: Job, outcome: Outcome, key: str, discard_on_its_host: Action) -> None:
        def discard() -> None:
            Outbox(self.host.store.directory).discard(key)
            if not self.embedded:
                discard_on_its_host()

        self.host.settle(job, outcome, discard)

    def wait_for(self, reference: Any, node: str) -> Any:
        """Return the answer to a call, or raise ConnectionError once its node is away."""
        while not ray.wait([reference], timeout=1)[0]:
            if node in self.hosts.nodes and self.hosts.nodes[node].is_away:
                raise ConnectionError(f"{self.hosts.nodes[node].host} cannot be reached")
        return ray.get(reference)

    def in_background(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        """Run `work` on a thread, then call `then` in the driver's loop with its result.

        The result is None if the work failed.
        """

        def run() -> None:
            result = None
            try:
                result = work()
            except Exception as error:
                log.warning("cannot get at a job's files", cause=repr(error)[:1500])
            self.host.events.put(partial(then, result))

        threading.Thread(target=run, daemon=True).start()
