"""How many designs fill the space first, and which tasks run at each."""

import numpy as np

from orchestrator.arrays import Mask
from orchestrator.strategy.snapshot import Layout


class InitialDesign:
    """`size` designs run before the first decision, and the decisions go on to `full_size`."""

    def __init__(self, layout: Layout, usual: int, imported: int = 0) -> None:
        """The `usual` size is capped by a share of the budget, and reduced by imported designs."""
        self._layout, campaign = layout, layout.campaign
        self._replaced = set(layout.stand_ins.values())
        money = layout.tuning.max_initial_share * (campaign.budget.cost or np.inf)
        self.full_size = int(min(usual, max(2, money / layout.costs.sum())))
        self.size, self._paired = max(0, self.full_size - imported), 2
        if (given := campaign.initial.designs) is not None:
            self.size = self.full_size = self._paired = given

    def tasks(self, index: int) -> Mask:
        """Return a design's tasks. An oracle with a stand-in runs on only the first few designs."""
        layout = self._layout
        is_replaced = np.array([task.oracle in self._replaced for task in layout.tasks])
        is_spared = is_replaced & (self._paired <= index < self.size)
        return layout.with_needs(layout.measures & ~is_spared)
