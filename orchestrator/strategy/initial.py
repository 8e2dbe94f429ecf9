"""How many designs fill the space first, and which tasks run at each."""

import math

import numpy as np

from orchestrator.arrays import Mask
from orchestrator.strategy.snapshot import Layout

MAX_BUDGET_SHARE = 0.5
MAX_PROBING_SHARE = 0.3
FIRST_CASES = 0.5  # of an oracle's cases run in the initial design; the model tells of the rest
STAND_IN_DESIGNS = 2  # times the usual number, where cheap stand-ins measure them
UNPROVEN_SHARE = 0.025  # of the budget; or nearly one real run, since any spending costs that
PAIRS = 4  # designs at which a stand-in is compared with its oracle before it is relied on


class InitialDesign:
    """`size` designs run before the first decision. With stand-ins, those are cut to their
    `allowance`, and the decisions go on to `full_size` with whichever oracle has proved right.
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
        self._paired = math.inf if given is not None else 2
        if given is not None:
            return
        if not probes:
            self.full_size = int(min(size, max(2, MAX_BUDGET_SHARE * budget / layout.costs.sum())))
            self._usual = self.size = max(0, self.full_size - imported)
            return
        if np.isfinite(allowance(layout)):
            workers = min(campaign.oracles[name].workers for name in self._replaced if name)
            self._paired = min(max(workers, 2), PAIRS)
        self.size = size * (STAND_IN_DESIGNS if self._replaced else 1)
        chosen = np.array([self.tasks(index) for index in range(self.size)])
        costs = np.cumsum(chosen @ layout.costs)
        self.full_size = max(2, int(np.searchsorted(costs, MAX_PROBING_SHARE * budget, "right")))
        rough = np.cumsum((chosen & ~layout.required) @ layout.costs)
        unproven = max(PAIRS, int(np.searchsorted(rough, allowance(layout), "right")))
        self.size = max(0, min(self.full_size, unproven) - imported)
        self._usual = self.size if imported else self._usual

    def tasks(self, index: int) -> Mask:
        """Under `auto`, the designs take the cases in turns, and by default an oracle that has a
        stand-in runs on only the first few. Workers that would be idle get further ones.
        """
        layout = self._layout
        tasks = np.zeros(len(layout.tasks), dtype=bool)
        for oracle, turns in zip(layout.oracles, self._turns, strict=True):
            is_replaced = oracle in self._replaced
            share = math.ceil(FIRST_CASES * len(turns) / max(self._usual, 1))
            each = max(2, share) if self._is_auto else len(turns)
            own = turns.take(np.arange(index * each, (index + 1) * each), mode="wrap")
            if self._is_auto and layout.campaign.oracles[oracle].stands_in_for:
                runs = index < max(self.size, PAIRS)
            else:
                runs = not (is_replaced and self._paired <= index < self.size)
            if runs:
                tasks[own[:1] if is_replaced and self._is_auto else own] = True
        return layout.with_needs(tasks & layout.measures)


def allowance(layout: Layout) -> float:
    """What stand-ins may spend before they have been seen to follow their oracles.

    It is without end where the budget is too small to put them to the test.
    """
    replaced = {*filter(None, (layout.campaign.oracles[n].stands_in_for for n in layout.oracles))}
    price = sum(layout.prices[layout.pool == layout.oracles.index(name)].max() for name in replaced)
    budget = layout.campaign.budget.cost or np.inf
    if not replaced or PAIRS * price > MAX_BUDGET_SHARE * budget:
        return np.inf
    return float(max(0.9 * price, UNPROVEN_SHARE * budget))
