"""The picks of one decision, and the room that they leave in the pools."""

from orchestrator.arrays import Mask
from orchestrator.strategy.belief import Belief
from orchestrator.strategy.information import total_correlation
from orchestrator.strategy.snapshot import Pick, Proposal, Snapshot

MAX_PICKS = 16  # in one decision, so that a large pool gets its first jobs soon


class Dispatch:
    def __init__(self, snapshot: Snapshot, belief: Belief) -> None:
        self._snapshot, self._belief, self._room = snapshot, belief, snapshot.room
        batch = belief.layout.campaign.strategy.batch
        self._limit = max(batch, min(self._room.max(), MAX_PICKS))
        self.picks: list[Pick] = []

    @property
    def is_open(self) -> bool:
        return len(self.picks) < self._limit and bool((self._room > 0).any())

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.picks, complete=len(self.picks) < self._limit)

    def send(self, pick: Pick, missing: Mask) -> bool:
        """Those of the pick's oracles that have room. The others are decided on again later."""
        layout, wanted = self._belief.layout, pick.oracles
        if (wanted & ~layout.dear).any():
            wanted = wanted & ~layout.dear  # however sure the model is, cheap ones go first
        # When only the clock counts, an idle worker is a waste and a needless result is not.
        oracles = (missing if self._snapshot.short_of_time else wanted) & (self._room > 0)
        if not oracles.any():
            return False
        waiting = layout.names(missing & ~oracles)
        skipped = dict.fromkeys(waiting, "left until the design has proved itself")
        skipped |= dict.fromkeys(layout.names(wanted & ~oracles), "its workers were busy")
        dependence = total_correlation(self._belief.posterior.covariance(pick.point))
        self.picks.append(Pick(pick.point, oracles, pick.reason, dependence, skipped))
        self._room = self._room - oracles
        self._belief.expect(pick.point[None], missing[None])
        return True
