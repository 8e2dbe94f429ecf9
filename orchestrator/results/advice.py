"""Whether more budget is likely to pay, going by what the last of it brought."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

RECENT_SHARE = 0.25  # of the cost
WORTHWHILE = 0.02  # of the hypervolume


@dataclass(frozen=True)
class Advice:
    recent_gain: float  # the share of the hypervolume that the last of the cost brought

    @property
    def would_pay(self) -> bool:
        """Twice the budget is expected to add about as much again."""
        return self.recent_gain >= WORTHWHILE


def advice(cost: Sequence[float], hypervolume: Sequence[float]) -> Advice | None:
    """From a curve that starts at no cost. None while there is nothing to go by."""
    if not (cost[-1] > 0 and hypervolume[-1] > 0):
        return None
    earlier = hypervolume[bisect_right(cost, (1 - RECENT_SHARE) * cost[-1]) - 1]
    return Advice(1 - earlier / hypervolume[-1])
