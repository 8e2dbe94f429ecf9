"""Constraints that read exactly their limit wherever they hold, or that saturate where they fail.

Such a value is only a bound. A GP through it has a plateau on the limit, where it cannot tell safe
from unsafe, or one with no slope that would lead back.
"""

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats
from orchestrator.strategy.snapshot import Layout

CAUTION = 0.2  # A plateau is continued with this share of the slope that was seen at its edge.


def _censoring(layout: Layout, values: Floats) -> Floats:
    """Return 1 for each value that the truth may lie above, -1 for below, and otherwise 0."""
    sides, campaign = np.zeros(values.shape), layout.campaign
    for name in (name for name in campaign.constraints if name in layout.quantities):
        low, high = campaign.constraints[name].band
        if campaign.outputs[name].noise or np.isfinite(low) == np.isfinite(high):
            continue
        limit, sign = (high, 1) if np.isfinite(high) else (low, -1)
        excess = sign * (values[:, real := layout.quantities[name].real] - limit)
        least, most = (extreme.reduce(excess, axis=0, initial=0) for extreme in (np.fmin, np.fmax))
        for side, is_level in ((-1, (excess == 0) & (least == 0)), (1, excess == most)):
            sides[:, real] += side * sign * (is_level & (is_level.sum(axis=0) > 1) & (most > 0))
    return sides


def uncensored(layout: Layout, points: Floats, values: Floats) -> Floats:
    """Return the values, with each plateau continued by the distance from its edge."""
    sides, values = _censoring(layout, values), values.copy()
    for column in np.flatnonzero(sides.any(axis=0)):
        rows = np.flatnonzero(np.isfinite(values[:, column]))
        own, side = values[rows, column], sides[rows, column]
        distances = cdist(points[rows], points[rows]) + 1e-12
        slope = CAUTION * np.median((np.abs(own[:, None] - own) / distances).max(axis=1))
        to_edge = np.where(side[:, None] == side, np.inf, distances).min(axis=1)
        values[rows, column] += side * slope * np.nan_to_num(to_edge, posinf=0)
    return values
