"""Runs jobs on Ray, which is started or joined only when one needs it."""

from functools import partial
from typing import Any

from orchestrator.campaign.records import Job
from orchestrator.logs import log
from orchestrator.runtime.executors.executor import Action, Executor, Host, Running
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.runtime.executors.ray.outbox import Outbox
from orchestrator.runtime.executors.ray.pool import Pool
from orchestrator.runtime.executors.ray.pool_set import PoolSet
from orchestrator.runtime.executors.ray.session import cluster_address, ray_session


class RayExecutor(Executor):
    def __init__(self, host: Host, address: str | None, lock_mark: str, has_orphans: bool) -> None:
        """`has_orphans`: a dead driver may have left workers, which are to be dismissed."""
        oracles = host.scheduler.campaign.oracles
        super().__init__(host, [name for name, oracle in oracles.items() if oracle.runs_on_ray])
        self._address, self._lock_mark, self._has_orphans = address, lock_mark, has_orphans
        self._set: PoolSet | None = None

    @property
    def _pools(self) -> dict[str, Pool]:
        return self._set.by_oracle if self._set else {}

    def owns(self, job: Job, worker: str) -> bool:
        """Any that is left: one whose worker it does not find is lost."""
        return True

    def take_over(self, running: Running) -> None:
        if running or self._has_orphans:
            self._launch(running)

    def start(self) -> list[Action]:
        scheduler, sends = self._scheduler, list[Action]()
        wanted = [name for name in self.oracles if scheduler.ledger.next_up(name)]
        if wanted and not self._set and not scheduler.ending:
            self._launch([])
        if self._set:
            self._set.maintain(wanted, growing=not scheduler.ending)
        for name, pool in self._pools.items():
            for member in pool.idle():
                if job := scheduler.start(name, member.name):
                    pool.occupy(member, job)
                    sends.append(partial(pool.send, member))
        return sends

    def poll(self) -> None:
        for pool in self._pools.values():
            pool.ask_for_news()

    def cancel(self, job: Job) -> None:
        for pool in self._pools.values():
            for member in [m for m in pool.members if m.job and m.job.id == job.id]:
                pool.retire(member)

    def status(self) -> dict[str, dict[str, Any]]:
        notes = self._set.notes if self._set else {}
        return {
            name: {"workers": pool.placed, "note": notes.get(name, pool.warning)}
            for name, pool in self._pools.items()
        }

    def capacity(self, oracle: str, decision_seconds: float) -> int:
        if oracle not in self._pools:
            return super().capacity(oracle, decision_seconds)
        return self._bridged(oracle, max(self._pools[oracle].placed, 1), decision_seconds)

    def close(self) -> str:
        if not self._set:
            return ""
        is_busy = any(member.job for pool in self._pools.values() for member in pool.members)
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
        (directory / "outbox").mkdir(exist_ok=True)
        outbox = Outbox(directory, host.identity)
        self._set = PoolSet(PoolContext(host, self._campaign, embedded, outbox, self._lock_mark))
        self._set.take_over(running)
        log.info("ray is up", embedded=embedded)
