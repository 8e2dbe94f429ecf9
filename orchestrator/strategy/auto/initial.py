"""A small initial design, in which cases take turns and stand-ins have yet to prove themselves."""

import math

import numpy as np

from orchestrator.arrays import Mask
from orchestrator.strategy.initial import InitialDesign
from orchestrator.strategy.snapshot import Layout

MAX_FIRST_CASES = 100  # More cases would add little to the first model.


class AutoInitialDesign(InitialDesign):
    """With stand-ins, the initial design's `size` is cut to their `allowance`."""

    def __init__(self, layout: Layout, imported: int = 0) -> None:
        campaign, tuning, probes = layout.campaign, layout.tuning, layout.related.any()
        count = len(campaign.variables)
        if not probes and layout.judge.known[: layout.goals.objectives].any():
            count //= 2  # One objective is known, and needs no learning.
        super().__init__(layout, usual := max(count + 1, 4), imported)
        pools = [layout.pool == pool for pool in range(len(layout.oracles))]
        turns = (np.flatnonzero(p & layout.measures if p @ layout.measures else p) for p in pools)
        self._turns = [np.random.default_rng([campaign.seed, len(p)]).permutation(p) for p in turns]
        self._usual = self.size
        if not probes or campaign.initial.designs is not None:
            return
        if np.isfinite(allowance(layout)):
            workers = min(campaign.oracles[name].workers for name in self._replaced)
            self._paired = min(max(workers, 2), tuning.pairs)
        self._usual, self.size = usual, usual * (tuning.stand_in_designs if self._replaced else 1)
        chosen = np.array([self.tasks(index) for index in range(self.size)])
        money = tuning.max_probing_share * (campaign.budget.cost or np.inf)
        self.full_size = max(2, int((np.cumsum(chosen @ layout.costs) <= money).sum()))
        rough = np.cumsum((chosen & ~layout.required) @ layout.costs)
        unproven = max(tuning.pairs, int((rough <= allowance(layout)).sum()))
        self.size = max(0, min(self.full_size, unproven) - imported)
        self._usual = self.size if imported else usual

    def tasks(self, index: int) -> Mask:
        layout = self._layout
        tasks = np.zeros(len(layout.tasks), dtype=bool)
        for oracle, turns in zip(layout.oracles, self._turns, strict=True):
            first = min(layout.tuning.first_cases * len(turns), MAX_FIRST_CASES)
            each = max(2, math.ceil(first / max(self._usual, 1)))
            cases = turns.take(np.arange(index * each, (index + 1) * each), mode="wrap")
            if layout.campaign.oracles[oracle].stands_in_for:
                tasks[cases] = index < max(self.size, layout.tuning.pairs)
            elif oracle in self._replaced:
                tasks[cases[0]] = not self._paired <= index < self.size
            else:
                tasks[cases] = True
        return layout.with_needs(tasks & layout.measures)


def allowance(layout: Layout) -> float:
    """Return what stand-ins may spend before they have been seen to follow their oracles.

    The allowance is infinite if the budget is too small to test them.
    """
    replaced = set(layout.stand_ins.values())
    price = sum(layout.prices[layout.pool == layout.oracles.index(name)].max() for name in replaced)
    budget = layout.campaign.budget.cost or np.inf
    if not replaced or layout.tuning.pairs * price > layout.tuning.max_initial_share * budget:
        return np.inf
    return float(max(0.9 * price, layout.tuning.unproven_share * budget))
