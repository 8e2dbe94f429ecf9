"""Related sources join a campaign's own observations as further columns of each output."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats
from orchestrator.model.group import Declared
from orchestrator.observations import Observations

SLIP = 4.0  # A source that is off by this factor throughout has other units, and is rescaled.


def stacked(
    own: Observations, related: Sequence[Observations], outputs: Sequence[Declared]
) -> Observations:
    """Return one table, with the related sources' rows first and their columns last."""
    extra = sum(len(output.related) * len(output.cases) for output in outputs)
    if not extra:
        return own
    starts, width = np.cumsum([0, *(len(source.points) for source in related)]), own.values.shape[1]
    tables = [
        np.pad(table, ((starts[-1], 0), (0, extra)), constant_values=blank)
        for table, blank in ((own.values, np.nan), (own.runs, 1), (own.variances, 0))
    ]
    for output in outputs:
        real = list(output.columns[: len(output.cases)])
        for index in output.related:
            source, rows = related[index], slice(starts[index], starts[index + 1])
            columns, values = slice(width, width := width + len(real)), source.values[:, real]
            factor = _slip(own.points, own.values[:, real], source.points, values)
            tables[0][rows, columns] = factor * values
            tables[2][rows, columns] = factor**2 * source.variances[:, real]
    points = np.vstack([*(source.points for source in related), own.points])
    return Observations(points, tables[0], tables[1], tables[2])


def _slip(points: Floats, values: Floats, their_points: Floats, theirs: Floats) -> float:
    """Return the median ratio of our values to the source's nearest if all are far off, else 1."""
    ratios = []
    for ours, other in zip(values.T, theirs.T, strict=True):
        here, there = np.flatnonzero(np.isfinite(ours))[:20], np.isfinite(other) & (other != 0)
        if len(here) and there.any():
            nearest = cdist(points[here], their_points[there]).argmin(axis=1)
            ratios += np.abs(ours[here] / other[there][nearest]).tolist()
    is_slip = ratios and (min(ratios) > SLIP or max(ratios) < 1 / SLIP)
    return float(np.median(ratios)) or 1.0 if is_slip else 1.0
