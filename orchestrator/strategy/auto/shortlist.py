"""The designs to verify, chosen together: the most hypervolume that the money buys."""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.strategy.gain import OpenRegion

MAX_EXCHANGED = 24  # A longer shortlist is left as the greedy choice made it.
EXCHANGE_ROUNDS = 3


@dataclass(frozen=True)
class Shortlist:
    members: list[int]  # The member that adds most comes first.
    spare: float  # This money is left after all members are verified.
    rate: float  # The weakest member adds this much hypervolume per unit of cost.


def shortlist(
    losses: Floats,
    chances: Floats,
    costs: Floats,
    unclaimed: OpenRegion,
    money: float,
    size: float,
) -> Shortlist:
    """Choose up to `size` candidates that add the most hypervolume for the money.

    Each candidate has its losses, its chance of being feasible, and its missing cost. `unclaimed`
    is the region that the designs already paid for leave open.
    """

    def worth(others: list[int]) -> Floats:
        return unclaimed.without(losses[others]).gain(losses) * chances / costs

    members: list[int] = []
    region = unclaimed.without(losses[:0])
    while len(members) < size and len(losses):
        rates = region.gain(losses) * chances / costs * (costs <= money)
        if rates.max() <= 0:
            break
        members.append(int(rates.argmax()))
        region.close(losses[members[-1]])
        money -= costs[members[-1]]
    if not members or len(members) > MAX_EXCHANGED:
        return Shortlist(
            members, money, float(worth(members[:-1])[members[-1]]) if members else 0.0
        )
    added = np.zeros(len(members))
    for _ in range(EXCHANGE_ROUNDS):
        before = list(members)
        for place, member in enumerate(before):
            rates = worth(members[:place] + members[place + 1 :]) * (costs <= money + costs[member])
            members[place] = int(rates.argmax()) if rates.max() > rates[member] else member
            money, added[place] = money + costs[member] - costs[members[place]], rates.max()
        if members == before:
            break
    return Shortlist([members[place] for place in np.argsort(-added)], money, float(added.min()))
