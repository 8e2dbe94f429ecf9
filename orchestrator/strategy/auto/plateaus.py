"""Outputs that have had one value everywhere so far, such as a yield of zero.

A GP then knows nothing, and its variance alone would send every design to the bounds.
"""

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.goals.region import Region
from orchestrator.strategy.snapshot import Layout

CANDIDATES = 64
LATEST = 300  # A space-filling design keeps its distance from this many of the latest designs.


def exploring_share(layout: Layout, values: Floats, measured: Floats) -> float:
    """Return the share of new designs that should only fill the space.

    `measured` is (designs, goals), as far as exact results show them.
    """
    judge, goals, needs = layout.judge, layout.goals, layout.campaign.calculator.needs
    is_level = ~(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))
    flat = {
        name for name, quantity in layout.quantities.items() if is_level[quantity.columns].all()
    }
    is_flat = np.array([flat >= set(needs[name]) for name in judge.names]) & ~judge.known
    excess = goals.excess(measured)
    is_never_met = (excess > 0).any(axis=0) & ~(excess <= 0).any(axis=0)
    if (is_flat[goals.objectives :] & is_never_met).any():
        return 1
    if not is_flat[: goals.objectives].any():
        return 0
    # An objective may be constant for good, and must not take the search from the other goals.
    return 1 if is_flat[: goals.objectives].all() and goals.feasible(measured).any() else 0.5


def space_filling(region: Region, taken: Floats, rng: np.random.Generator) -> Floats:
    """Return random designs, ordered with the farthest from the taken designs first.

    Distances wrap around the cube, so that its faces are no likelier than its inside.
    """
    points = region.inside(rng.random((CANDIDATES, region.space.dim)), rng)
    gaps = np.abs(points[:, None] - taken[-LATEST:])
    gaps[..., region.space.continuous] = np.minimum(gaps, 1 - gaps)[..., region.space.continuous]
    distances = np.linalg.norm(gaps, axis=2).min(axis=1)
    return points[np.argsort(-distances)][: np.count_nonzero(distances)]
