"""The one place that says which batch scheduler is used."""

from collections.abc import Mapping

from orchestrator.runtime.executors.batch.queue import BatchQueue
from orchestrator.runtime.executors.batch.slurm import Slurm


def batch_queue(environment: Mapping[str, str]) -> BatchQueue:
    return Slurm(environment)
