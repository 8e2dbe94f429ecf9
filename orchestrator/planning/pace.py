"""How long each oracle's jobs have lately taken."""

from collections.abc import Callable

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.records import Job

MEMORY = 0.8
CAUTION = 0.85
SLOW_JOB = 1.5  # times the usual


class Pace:
    def __init__(self, oracles: list[str], clock: Callable[[], float]) -> None:
        self._oracles, self._clock = oracles, clock
        self._starts: dict[int, float] = {}
        self.seconds: dict[str, float] = {}  # for the oracles that have given a result

    def started(self, job: Job) -> None:
        self._starts[job.id] = self._clock()

    def ended(self, job: Job, succeeded: bool) -> None:
        """A job taken over from another driver has no known start."""
        start = self._starts.pop(job.id, None)
        if succeeded and start is not None:
            took = max(self._clock() - start, 1e-3)
            self.seconds[job.oracle] = took + MEMORY * (self.seconds.get(job.oracle, took) - took)

    def jobs_within(self, seconds: float) -> Floats:
        """How many a worker of each pool can be counted on to start; any, at an unknown pace."""
        usual = [self.seconds.get(name) for name in self._oracles]
        return np.array([CAUTION * seconds / own + 1 if own else np.inf for own in usual])

    def costs(self, workers: Integers) -> Floats:
        """How much of its pool's time a job takes, with a mean of 1.

        An oracle that has yet to give a result is taken to be as slow as the slowest.
        """
        slowest = max(self.seconds.values(), default=1)
        costs = [self.seconds.get(name, slowest) for name in self._oracles] / np.maximum(workers, 1)
        return np.asarray(costs / costs.mean())

    def may_outlast(self, seconds: float) -> Mask:
        return SLOW_JOB * np.array([self.seconds.get(name, 0) for name in self._oracles]) > seconds
