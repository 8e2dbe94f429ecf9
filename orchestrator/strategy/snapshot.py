"""What a decision is given, and what it gives back."""

from dataclasses import dataclass, field

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.goals import Goals
from orchestrator.campaign.space import Space

COST_TOLERANCE = 5e-10  # three runs at 0.1 must fit a budget of 0.3


class Layout:
    """A campaign as arrays. Oracles and outputs are numbered in the campaign's order."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.space, self.goals = Space(campaign.variables), Goals.of(campaign)
        self.oracles, self.outputs = list(campaign.oracles), list(campaign.outputs)
        oracles = campaign.oracles.values()
        self.costs: Floats = np.array([oracle.cost for oracle in oracles], dtype=float)
        # An oracle that costs more than all others together, and far more than the cheapest.
        self.dear: Mask = (2 * self.costs > self.costs.sum()) & (self.costs >= 3 * self.costs.min())
        self.gives: Mask = np.array([[name in o.outputs for name in self.outputs] for o in oracles])
        self.noisy: Mask = np.array([bool(output.noise) for output in campaign.outputs.values()])

    def outputs_of(self, oracles: Mask) -> Mask:
        return np.asarray(oracles @ self.gives)

    def lacking(self, values: Floats) -> Mask:
        """(..., oracles): those with an output that is not among the values."""
        return np.asarray(np.isnan(values) @ self.gives.T)

    def ruled_out(self, values: Floats) -> Mask:
        """Rows with an exact measurement outside its band."""
        return np.asarray((self.goals.excess(np.where(self.noisy, np.nan, values)) > 0).any(axis=1))

    def names(self, oracles: Mask) -> list[str]:
        return [self.oracles[index] for index in np.flatnonzero(oracles)]


@dataclass(frozen=True)
class Snapshot:
    """A copy of the planner's state, so that a decision can be made while results come in."""

    points: Floats  # (designs, dim)
    values: Floats  # (designs, outputs)
    pending: Mask  # (designs, oracles): queued or running
    failed: Mask  # (designs, oracles): for good
    capacity: Integers  # (oracles,): how many jobs each pool should hold
    budget: float  # cost neither spent nor reserved
    short_of_time: bool  # the clock, not the cost, will end the campaign
    late: Mask  # (oracles,): those whose results would come after the last job may start
    results: int
    index: int  # of this decision, for its random numbers

    @property
    def room(self) -> Integers:
        return np.asarray(self.capacity - self.pending.sum(axis=0))


@dataclass(frozen=True)
class Pick:
    point: Floats
    oracles: Mask
    reason: str
    total_correlation: float | None = None
    skipped: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Proposal:
    picks: list[Pick]
    complete: bool  # deciding again on the same results would add nothing
    seconds: float = 0.0
