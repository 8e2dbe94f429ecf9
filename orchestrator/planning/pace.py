"""How long each oracle's jobs have lately taken, and what that leaves time for."""

from collections.abc import Callable

import numpy as np

from oracles.outcome import Status
from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.evaluations.records import History, Job
from orchestrator.strategy.snapshot import Layout

MEMORY = 0.8  # An oracle's usual duration keeps this weight against each new job's.


class Pace:
    """The pace is a moving average of each oracle's job durations.

    In its methods, `capacity` is how many jobs each pool should hold, and `seconds` is the time
    that is left.
    """

    def __init__(self, layout: Layout, clock: Callable[[], float], history: History) -> None:
        self._layout, self._clock = layout, clock
        self._starts: dict[int, float] = {}
        self.seconds: dict[str, float] = {}  # Only oracles that have given a result have an entry.
        for attempt in sorted(history.attempts, key=lambda attempt: attempt.elapsed or 0):
            if attempt.status is Status.DONE and attempt.finished is not None:
                self._note(history.jobs[attempt.job - 1].oracle, attempt.finished - attempt.started)

    def started(self, job: Job) -> None:
        self._starts[job.id] = self._clock()

    def ended(self, job: Job, succeeded: bool) -> None:
        """Note a successful job's duration. A job from another driver has no known start."""
        start = self._starts.pop(job.id, None)
        if succeeded and start is not None:
            self._note(job.oracle, self._clock() - start)

    def _note(self, oracle: str, took: float) -> None:
        took = max(took, 1e-3)
        self.seconds[oracle] = took + MEMORY * (self.seconds.get(oracle, took) - took)

    def reach(self, seconds: float, capacity: Integers, pending: Mask) -> float:
        """Return the cost of the designs that the pools can verify in time, beyond `pending`."""
        layout, usual = self._layout, self._usual(np.nan)
        starts = (layout.tuning.time_caution * seconds / usual + 1) * self._workers(capacity)
        starts = np.where(np.isnan(starts), np.inf, starts) - layout.by_pool(pending).sum(axis=0)
        needed = layout.by_pool(layout.required)
        designs = (starts[needed > 0] / needed[needed > 0]).min()
        return float(designs * layout.whole_cost)

    def may_outlast(self, seconds: float) -> Mask:
        """Return which tasks may well take longer than `seconds`."""
        return (self._layout.tuning.slow_job * self._usual(0) > seconds)[self._layout.pool]

    def _usual(self, unknown: float) -> Floats:
        return np.array([self.seconds.get(name, unknown) for name in self._layout.oracles], float)

    def _workers(self, capacity: Integers) -> Integers:
        oracles = self._layout.campaign.oracles
        return np.minimum(capacity, [oracles[name].workers for name in self._layout.oracles])
