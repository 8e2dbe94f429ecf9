"""How many jobs each pool should hold, and how many it does."""

from collections import Counter

import numpy as np

from orchestrator.arrays import Integers
from orchestrator.planning.ledger import Ledger

INITIAL_BACKLOG = 4


class Load:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._layout = ledger, ledger.layout
        campaign, tuning = self._layout.campaign, self._layout.tuning
        self.capacity: Integers = np.array(
            [campaign.oracles[n].workers for n in self._layout.oracles]
        )
        # This counts each oracle's jobs that have ended since the last one that was news.
        self._ended = Counter[str]()
        self._surplus_share = 0 if campaign.strategy.rounds else tuning.surplus_share

    @property
    def room(self) -> Integers:
        """Each pool has room for this many jobs. The number is negative if it holds too many."""
        return self._places() - self._held()

    @property
    def takes_initial_designs(self) -> bool:
        room = self.room
        return bool((room > 0).any() and (-room < np.maximum(self.capacity, INITIAL_BACKLOG)).all())

    @property
    def takes_a_decision(self) -> bool:
        room, batch = self.room, self._layout.campaign.strategy.batch
        return bool((room > 0).any() and (-room - self._surplus() < batch).all())

    @property
    def to_fill(self) -> Integers:
        """A decision fills each pool up to this count, in which a job counts once per twin."""
        shared = self._layout.by_pool(self._ledger.states.pending.sum(axis=0)) - self._held()
        return self._places() + self._surplus() + shared

    def is_news(self, oracle: str) -> bool:
        """Count a job that has ended, and return whether it is worth a new decision.

        Call this for every job that ends. In a large pool, only some jobs are news.
        """
        held, tuning = self._ledger.open_jobs.held(oracle), self._layout.tuning
        self._ended[oracle] += 1
        is_large = self._layout.campaign.oracles[oracle].workers > tuning.large_batch
        if is_large and self._ended[oracle] < held * tuning.results_per_decision:
            return False
        self._ended[oracle] = 0
        return True

    def _held(self) -> Integers:
        return np.array(list(map(self._ledger.open_jobs.held, self._layout.oracles)))

    def _surplus(self) -> Integers:
        """Return the extra jobs that each large pool stocks, to avoid a decision for every job."""
        is_large = self.capacity > self._layout.tuning.large_batch
        return (self.capacity * self._surplus_share * is_large).astype(int)

    def _places(self) -> Integers:
        """Return each pool's capacity, plus places for jobs that wait and so occupy no worker."""
        ledger, oracles = self._ledger, self._layout.campaign.oracles
        waiting = [
            sum(map(ledger.is_waiting, queue)) if oracles[name].needs else 0
            for name, queue in ledger.queued.items()
        ]
        return self.capacity + np.minimum(waiting, self.capacity)
