"""The protocol of a rule, which makes one decision."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from orchestrator.strategy.snapshot import Proposal, Snapshot

if TYPE_CHECKING:  # The scheduler needs this file, and must not wait for torch to load.
    from orchestrator.strategy.goal_model import GoalModel


class Rule(Protocol):
    def propose(self, snapshot: Snapshot, model: "GoalModel", rng: np.random.Generator) -> Proposal:
        """Return the designs to run next, each with its tasks.

        The model is conditioned on the jobs in flight. The scheduler checks each pick again.
        """
