"""The executors of a run."""

from orchestrator.campaign.evaluations.records import History, State
from orchestrator.runtime.executors import manual
from orchestrator.runtime.executors.batch import executor as batch
from orchestrator.runtime.executors.executor import Executor, Host
from orchestrator.runtime.executors.ray.executor import RayExecutor
from orchestrator.store.manual import WORKER


def executors_for(
    host: Host, history: History, address: str | None, lock_mark: str
) -> list[Executor]:
    """Return the executors, in the order in which they are offered an earlier driver's attempts."""
    has_orphans = history.state in (State.DEAD, State.RUNNING) and any(
        attempt.worker not in (WORKER, batch.WORKER) for attempt in history.attempts
    )
    on_ray = RayExecutor(host, address, lock_mark, has_orphans)
    return [batch.BatchExecutor(host), manual.ManualExecutor(host), on_ray]
