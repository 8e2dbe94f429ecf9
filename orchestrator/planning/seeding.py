"""The data that a campaign starts from: earlier results, and a space-filling design."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.records import Origin
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.ledger import Ledger
from orchestrator.strategy.snapshot import Layout

MAX_BUDGET_SHARE = 0.5
_CHUNK = 256


def take_earlier(layout: Layout, ledger: Ledger, earlier: EarlierData) -> None:
    """Values that the ledger has are passed over, so a resumed run takes only new ones."""
    for design, values in earlier.rows:
        row = ledger.row_of(layout.space.encode(design))
        row = ledger.add_design(design, Origin.IMPORTED) if row is None else row
        known = dict(zip(layout.outputs, np.isfinite(ledger.values[row]), strict=True))
        for index, (name, oracle) in enumerate(layout.campaign.oracles.items()):
            new = {key: values[key] for key in oracle.outputs if key in values and not known[key]}
            if new and not ledger.pending[row, index]:
                ledger.add_imported(row, name, new)


def initial_size(layout: Layout, ledger: Ledger) -> int:
    campaign = layout.campaign
    if campaign.initial.designs is not None:
        return campaign.initial.designs
    count = len(campaign.variables)
    size = max(count + 1, 4) if campaign.strategy.preset == "auto" else 10 * count
    if campaign.budget.cost:
        size = min(size, max(2, int(MAX_BUDGET_SHARE * campaign.budget.cost / layout.costs.sum())))
    imported = ledger.values[np.array(ledger.origins) == Origin.IMPORTED]
    return max(0, size - int(np.isfinite(imported).sum(axis=0).min()))


def initial_oracles(layout: Layout, index: int, size: int) -> Mask:
    """Under `auto`, a dear oracle runs on half the default design."""
    is_default = (
        layout.campaign.strategy.preset == "auto" and layout.campaign.initial.designs is None
    )
    return ~(layout.dear & is_default & (max(3, size // 2) <= index < size))


def space_filling(layout: Layout, ledger: Ledger) -> Iterator[Floats]:
    """Scrambled Sobol points that the ledger lacks, until the space has none left."""
    space, sobol = layout.space, qmc.Sobol(layout.space.dim, seed=layout.campaign.seed)
    while len(ledger.origins) < space.size:
        for point in space.snap(sobol.random(_CHUNK)):
            # Through the user's units, so that a resumed run recognises its own designs.
            point = space.encode(space.decode(point))
            if ledger.row_of(point) is None:
                yield point
