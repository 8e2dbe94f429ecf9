"""The designs that related results suggest for a campaign's first runs."""

from collections.abc import Iterator, Sequence
from itertools import chain, zip_longest

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.observations import Observations
from orchestrator.strategy.pareto_set import maximin
from orchestrator.strategy.snapshot import Layout

GOOD_SHARE = 0.25  # After a source's best design, the others come from this best share of it.


def suggested(layout: Layout, sources: Sequence[Observations]) -> Iterator[Floats]:
    """Yield good designs of each source in turn, as today's goals judge its values."""
    turns = zip_longest(*(_good_designs(layout, source) for source in sources))
    return (point for point in chain.from_iterable(turns) if point is not None)


def _good_designs(layout: Layout, source: Observations) -> Iterator[Floats]:
    goals, points = layout.goals, layout.space.snap(source.points)
    verdict = layout.judge.verdict(layout.space.columns(points), source.values)
    judged = np.where(np.isnan(verdict.measured), verdict.at_best, verdict.measured)
    excess = np.nan_to_num(np.maximum(goals.excess(judged), 0), posinf=1e100)
    violation = (excess / (np.median(excess, axis=0) + excess.mean(axis=0) + 1e-300)).sum(axis=1)
    losses = np.nan_to_num(goals.losses(judged), nan=np.inf)
    feasible = losses[violation == 0][-500:]
    beaten_by = (feasible < losses[:, None]).all(axis=2).sum(axis=1) + np.isinf(losses).sum(axis=1)
    order = np.lexsort([beaten_by, violation])
    order = order[layout.region.admits(points[order])]
    on_the_front = order[(beaten_by[order] == 0) & (violation[order] == 0)]
    taken = points[order[:1]]
    yield from taken
    for rows in (on_the_front, order[: int(GOOD_SHARE * len(order))]) if len(order) else ():
        for point in maximin(points[rows], taken):
            taken = np.vstack([taken, point])
            yield point
