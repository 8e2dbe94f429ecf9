"""Runs jobs on Ray, which is started or joined only when one needs it."""

import math
import os
import sys
from contextlib import closing
from functools import partial
from typing import Any

from orchestrator.campaign.evaluations.records import Job
from orchestrator.logs import log
from orchestrator.runtime.executors.executor import Action, Executor, Host, Running
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.runtime.executors.ray.hosts import Hosts
from orchestrator.runtime.executors.ray.pool import Pool
from orchestrator.runtime.executors.ray.pool_set import PoolSet
from orchestrator.runtime.executors.ray.session import cluster_address, ray_session
from orchestrator.runtime.operations.notices import Notices


class RayExecutor(Executor):
    def __init__(self, host: Host, address: str | None, lock_mark: str, has_orphans: bool) -> None:
        """Set up the executor.

        With `has_orphans`, it dismisses the workers that a dead driver left.
        """
        oracles = host.scheduler.campaign.oracles
        super().__init__(host, [name for name, oracle in oracles.items() if oracle.runs_on_ray])
        self._address, self._lock_mark, self._has_orphans = address, lock_mark, has_orphans
        self._set: PoolSet | None = None

    @property
    def _pools(self) -> dict[str, Pool]:
        return self._set.by_oracle if self._set else {}

    def awaits(self, oracle: str) -> bool:
        """Return whether to wait for the oracle's running jobs as the campaign ends.

        A run that is stopped does not wait for a silent host. A resume will ask that host.
        """
        ending, unknown = self._scheduler.ending, self._set.recovery.of(oracle) if self._set else []
        silent = [own for own in unknown if not own.is_running and own.next_inquiry < math.inf]
        is_pause = bool(ending and not ending[0].is_complete)
        return not is_pause or len(silent) < self._host.gate.active(oracle)

    def owns(self, job: Job, worker: str) -> bool:
        """Claim every remaining attempt. An attempt whose worker is not found is lost."""
        return True

    def take_over(self, running: Running) -> None:
        if running or self._has_orphans:
            self._launch(running)

    def start(self) -> list[Action]:
        scheduler, sends = self._scheduler, list[Action]()
        gate = self._host.gate
        wanted = [n for n in self.oracles if scheduler.ledger.next_up(n) or n in gate.unsafe]
        if wanted and not self._set and not scheduler.ending:
            self._launch([])
        if self._set:
            self._set.maintain(wanted, growing=not scheduler.ending)
        for name, pool in self._pools.items():
            assert self._set
            is_pressing = scheduler.ending or pool.settings.holds or not pool.settings.repeat_lost
            if self._set.recovery.attempts and (is_pressing or next(pool.idle(), None)):
                self._set.recovery.give_up_one(name)
            if name in gate.unsafe and gate.workers(name):
                pool.clean_up()
            for member in pool.idle():
                if job := scheduler.start(name, member.address):
                    pool.occupy(member, job)
                    sends.append(partial(pool.send, member))
        return sends

    def poll(self) -> None:
        for pool in self._pools.values():
            pool.news.ask()
        if self._set:
            self._set.recovery.poll()

    def cancel(self, job: Job) -> None:
        for pool in self._pools.values():
            for member in [m for m in pool.members if m.job and m.job.id == job.id]:
                pool.retire(member)
        if self._set and (unknown := self._set.recovery.attempts.get(job.id)):
            self._set.recovery.abandon(unknown, "withdrawn")

    def status(self) -> dict[str, dict[str, Any]]:
        notes, hosts = (self._set.notes, self._set.hosts) if self._set else ({}, {})
        return {
            name: {
                "workers": max(pool.placed, self._host.gate.active(name)),
                "note": notes.get(name) or _absence(hosts.get(name, {})),
            }
            | {"warning": pool.warning}
            | ({} if pool.context.embedded else {"hosts": hosts.get(name, {})})
            for name, pool in self._pools.items()
        }

    def capacity(self, oracle: str, decision_seconds: float) -> int:
        if oracle not in self._pools:
            return super().capacity(oracle, decision_seconds)
        assert self._set
        pool, unknown = self._pools[oracle], len(self._set.recovery.of(oracle))
        workers = min(pool.placed + unknown, self._host.gate.workers(oracle))
        return self._bridged(oracle, max(workers, 1), decision_seconds)

    def close(self) -> str:
        if not self._set:
            return ""
        is_busy = any(self._host.gate.active(name) for name in self.oracles)
        leave_busy = not self._set.context.embedded
        self._set.close(leave_busy)
        return "the jobs that are still running on the cluster" * (is_busy and leave_busy)

    def _launch(self, running: Running) -> None:
        host, cluster = self._host, cluster_address(self._address)
        directory = host.store.directory
        awaited = f"the Ray cluster at {cluster}" if cluster else "Ray to start on this machine"
        with host.waiting_for(awaited):
            session = ray_session(self._campaign, self._address, directory)
            embedded = host.cleanup.enter_context(session)
        hosts = host.cleanup.enter_context(
            closing(Hosts(embedded, partial(_leave_a_dead_head, host)))
        )
        self._set = PoolSet(PoolContext(host, self._campaign, embedded, hosts, self._lock_mark))
        self._set.take_over(running)
        log.info("ray is up", embedded=embedded)


def _absence(hosts: dict[str, dict[str, Any]]) -> str:
    away = [name for name, own in hosts.items() if own["unknown"] and own["unreachable_since"]]
    return f"waiting for the host {' and '.join(away)}" if away else ""


def _leave_a_dead_head(host: Host) -> None:
    """Report the head's death and exit at once, since every call of Ray would now block.

    The store is safe against a sudden end.
    """
    message = "Ray has died on the head node; start it again, and run the same command to resume"
    log.error("failed", cause=message)
    print(f"error: {message}", file=sys.stderr, flush=True)
    notices = Notices(host.scheduler.campaign, host.store.directory, host.environment)
    notices.send("failed", message)
    notices.finish()
    os._exit(1)
