"""The designs that a probing decision weighs: those that are begun, and new ones."""

from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.auto.staging import Stage, next_stage
from orchestrator.strategy.auto.valuing import NO_GAIN, NewDesigns, Prospects
from orchestrator.strategy.snapshot import Snapshot


@dataclass(eq=False)
class Candidate:
    point: Floats
    row: int | None
    mean: Floats
    std: Floats
    missing: Mask
    gain: float  # expected, over the candidates before it
    is_busy: bool = False
    stage: Stage | None = None
    doubt: float | None = None

    def next_stage(self, prospects: Prospects) -> Stage:
        self.stage = self.stage or next_stage(prospects, self.point, self.row)
        return self.stage


def begun_designs(snapshot: Snapshot, prospects: Prospects, money: float) -> list[Candidate]:
    """The designs that are begun, best first. The search counts on them all."""
    is_open = (prospects.unfinished | prospects.under_way) & prospects.missing.any(axis=1)
    rows, candidates = np.flatnonzero(is_open).tolist(), []
    while rows:
        rows, row, rate = prospects.best_of(rows, money)
        if row is not None:
            rows.remove(row)
            missing, point = prospects.missing[row], snapshot.points[row]
            gain = float(np.exp(rate) * (prospects.belief.layout.costs @ missing))
            own = prospects.mean[row], prospects.std[row], missing, gain, prospects.under_way[row]
            candidates.append(Candidate(point, row, *own))
            prospects.hold(point, prospects.mean[row])
    if leading := [c for c in candidates if c.row is not None and prospects.is_leading(c.mean)]:
        prospects.belief.expect(
            np.array([c.point for c in leading]), np.array([c.missing for c in leading])
        )
    return candidates


def new_candidate(prospects: Prospects, new: NewDesigns) -> Candidate | None:
    point, gain = new.best()
    if point is None:
        return None
    belief = prospects.belief
    mean, std = belief.forecast.at(belief.model.posterior, point[None])
    return Candidate(
        point, None, mean[0], std[0], belief.layout.required, np.exp(max(gain, NO_GAIN))
    )


def counted_on(prospects: Prospects, new: NewDesigns, design: Candidate) -> Candidate:
    new.take(design.point)
    prospects.hold(design.point, design.mean)
    return design
