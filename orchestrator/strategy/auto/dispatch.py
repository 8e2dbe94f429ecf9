"""The picks of one decision, and the room that they leave in the pools."""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.auto.valuation import Valuation
from orchestrator.strategy.paper.information import total_correlation
from orchestrator.strategy.snapshot import Pick, Proposal, Snapshot

MAX_CORRELATED = 256  # A decision notes the total correlation only up to this many columns.
IDLE = "workers would be idle"
TOO_LATE = "the time that is left is too short to verify another design"


class Dispatch:
    def __init__(self, snapshot: Snapshot, valuation: Valuation) -> None:
        self._snapshot, self._valuation = snapshot, valuation
        self._layout = layout = valuation.model.layout
        self._repeated = valuation.repeated
        self.room, tuning = snapshot.room(layout), layout.tuning
        self._most = tuning.max_bulk_picks if valuation.is_bulk else tuning.max_picks
        wanted = self._most if valuation.is_bulk else snapshot.designs_wanted(layout)
        self._limit = max(layout.campaign.strategy.batch, min(wanted, self._most))
        self.picks: list[Pick] = []
        self._new_designs = 0

    @property
    def _is_full(self) -> bool:
        most = max(self._limit, self._most)
        return self._new_designs >= self._limit or len(self.picks) >= most

    @property
    def is_open(self) -> bool:
        return not self._is_full and bool((self.room > 0).any())

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.picks, complete=not self._is_full)

    def has_room(self, tasks: Mask) -> bool:
        """Return whether the pool of any of these tasks has room."""
        return bool((self.room[self._layout.pool[tasks]] > 0).any())

    def fitting(self, tasks: Mask, urgency: Floats) -> Mask:
        """Return the most urgent of the tasks, as many as each pool has room for."""
        pools, chosen = self._layout.pool, np.zeros_like(tasks)
        order = np.argsort(-urgency)
        for pool, count in enumerate(self.room):
            chosen[order[tasks[order] & (pools[order] == pool)][: max(count, 0)]] = True
        return chosen

    def send(self, pick: Pick, missing: Mask) -> bool:
        """Send the pick's tasks whose pools have room, and return whether there were any.

        The other tasks are left to a later decision.
        """
        layout, wanted = self._layout, pick.tasks & self._layout.measures
        if (wanted & ~layout.expensive).any():
            wanted = wanted & ~layout.expensive  # Cheap tasks go first, however sure the model is.
        is_here = (self._snapshot.points == pick.point).all(axis=1)
        provided, is_full = (
            self._snapshot.provided[is_here].any(axis=0),
            self.room[layout.pool] <= 0,
        )
        is_held_up = is_full | layout.campaign.tasks.with_followers(is_full & ~provided)
        tasks = layout.with_needs(wanted & ~is_held_up, provided)
        if not tasks.any():
            return False
        waiting = layout.names(missing & ~tasks)
        skipped = dict.fromkeys(waiting, "left until the design has proved itself")
        skipped |= dict.fromkeys(layout.names(wanted & ~tasks), "its workers were busy")
        posterior = self._valuation.model.posterior
        is_slow = self._valuation.is_bulk or len(posterior.noise) > MAX_CORRELATED
        dependence = None if is_slow else total_correlation(posterior.covariance(pick.point))
        if self._repeated @ is_here:
            pick = replace(pick, is_repeat=True, reason="it may seem feasible only through noise")
        self.picks.append(replace(pick, tasks=tasks, total_correlation=dependence, skipped=skipped))
        self._new_designs += not is_here.any()
        self.room = self.room - layout.by_pool(tasks)
        if self._valuation.conditions_on_picks:
            self._valuation.expect(pick.point[None], missing[None])
        return True
