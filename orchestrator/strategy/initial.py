"""How many designs fill the space first, and which tasks run at each."""

import math

import numpy as np

from orchestrator.arrays import Mask
from orchestrator.strategy.snapshot import Layout

MAX_BUDGET_SHARE = 0.5
MAX_PROBING_SHARE = 0.3
FIRST_CASES = 0.5  # of an oracle's cases run in the initial design; the model tells of the rest
STAND_IN_DESIGNS = 2  # times the usual number, where cheap stand-ins measure them
PAIRS = 4  # designs at which a stand-in is compared with its oracle before it is relied on


class InitialDesign:
    """`size` designs run before the first decision. With stand-ins those only put them to the
    test, and the decisions go on to `full_size` with whichever oracle has proved right.
    """

    def __init__(self, layout: Layout, imported: int = 0) -> None:
        self._layout, campaign = layout, layout.campaign
        self._is_auto = campaign.strategy.preset == "auto"
        count, budget = len(campaign.variables), campaign.budget.cost or np.inf
        size = max(count + 1, 4) if self._is_auto else 10 * count
        probes = self._is_auto and layout.related.any()
        if self._is_auto and not probes and layout.judge.known[: layout.goals.objectives].any():
            size = max(count // 2 + 1, 4)  # one side of the trade needs no learning
        self._replaced = {campaign.oracles[name].stands_in_for for name in layout.oracles} - {None}
        given = campaign.initial.designs
        self._usual = self.size = self.full_size = size if given is None else given
        self._turns = [
            np.random.default_rng([campaign.seed, np.sum(layout.pool == pool)]).permutation(
                np.flatnonzero(layout.pool == pool)
            )
            for pool in range(len(layout.oracles))
        ]
        self._paired = math.inf
        if given is not None:
            return
        if probes:
            self.size = size = size * (STAND_IN_DESIGNS if self._replaced else 1)
            self._paired = PAIRS if can_afford_pairs(layout, PAIRS) else 2
            costs = np.cumsum([layout.costs @ self.tasks(index) for index in range(size)])
            share = MAX_BUDGET_SHARE if self._replaced and self._paired > 2 else MAX_PROBING_SHARE
            size = max(2, int(np.searchsorted(costs, share * budget, "right")))
        else:
            size = int(min(size, max(2, MAX_BUDGET_SHARE * budget / layout.costs.sum())))
        self.full_size, self.size = size, max(0, size - imported)
        self._usual = self._usual if probes and not imported else self.size
        if self._replaced and self._paired == PAIRS:
            self.size = min(self.size, max(PAIRS - imported, 0))
        self._paired = max(self._paired - imported, 2)

    def tasks(self, index: int) -> Mask:
        """Under `auto`, the designs take the cases in turns, and by default an oracle that has a
        stand-in runs on only the first few.
        """
        layout = self._layout
        tasks = np.zeros(len(layout.tasks), dtype=bool)
        for oracle, turns in zip(layout.oracles, self._turns, strict=True):
            is_replaced = oracle in self._replaced
            share = math.ceil(FIRST_CASES * len(turns) / max(self._usual, 1))
            each = max(2, share) if self._is_auto else len(turns)
            own = turns.take(np.arange(index * each, (index + 1) * each), mode="wrap")
            if not (is_replaced and self._paired <= index < self.size):
                tasks[own[:1] if is_replaced and self._is_auto else own] = True
        return layout.with_needs(tasks & layout.measures)


def can_afford_pairs(layout: Layout, count: int) -> bool:
    """Whether the budget is large enough to spend so many real runs on testing the stand-ins."""
    replaced = {*filter(None, (layout.campaign.oracles[n].stands_in_for for n in layout.oracles))}
    price = sum(layout.prices[layout.pool == layout.oracles.index(name)].max() for name in replaced)
    return bool(count * price <= MAX_PROBING_SHARE * (layout.campaign.budget.cost or np.inf))
