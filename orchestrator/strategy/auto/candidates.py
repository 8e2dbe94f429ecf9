"""The designs that a probing decision weighs: those that are begun, and new ones."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.auto.staging import MIN_DOUBT, Stage, next_stage
from orchestrator.strategy.auto.valuing import NO_GAIN, NewDesigns, Prospects
from orchestrator.strategy.snapshot import Snapshot

CHEAP_SHARE = 0.25  # of a verified design's cost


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
        """However sure the model is of a new design, one cheap task puts that to the test."""
        if self.stage is None:
            layout, stage = prospects.belief.layout, next_stage(prospects, self.point, self.row)
            is_cheap = layout.related & (layout.prices <= CHEAP_SHARE * layout.whole_cost)
            if self.row is None and is_cheap.any() and not stage.tasks.any():
                best = np.lexsort([-stage.urgency, layout.prices, ~is_cheap])[0]
                tasks = layout.with_needs(np.arange(len(is_cheap)) == best)
                stage = Stage(tasks, MIN_DOUBT, stage.urgency)
            self.stage = stage
        return self.stage


def first_candidates(
    snapshot: Snapshot, prospects: Prospects, new: NewDesigns, money: float
) -> list[Candidate]:
    """The designs that are begun, best first. The search counts on them all.

    One that only stand-ins have seen has no head start, so the best new design is ranked with them.
    """
    belief, layout = prospects.belief, prospects.belief.layout
    is_open = (prospects.unfinished | prospects.under_way) & prospects.missing.any(axis=1)
    rows, candidates = np.flatnonzero(is_open).tolist(), []
    rival = new_candidate(prospects, new) if layout.has_stand_ins else None
    while True:
        rows, row, rate = prospects.best_of(rows, money)
        if rival:
            gain = prospects.gain.of(rival.mean[None], rival.std[None])[0]
            if gain > NO_GAIN and gain - np.log(layout.whole_cost) > rate:
                candidates.append(counted_on(prospects, new, replace(rival, gain=np.exp(gain))))
                rival = None
                continue
        if row is None:
            break
        rows.remove(row)
        missing, point = prospects.missing[row], snapshot.points[row]
        gain = float(np.exp(rate) * (layout.costs @ missing))
        own = prospects.mean[row], prospects.std[row], missing, gain, prospects.under_way[row]
        candidates.append(Candidate(point, row, *own))
        prospects.hold(point, prospects.mean[row])
    if leading := [c for c in candidates if c.row is not None and prospects.is_leading(c.mean)]:
        belief.expect(np.array([c.point for c in leading]), np.array([c.missing for c in leading]))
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
    # The search looks at fewer cases, and may take it for feasible where all of them say no.
    prospects.hold(design.point, prospects.belief.predict(design.point[None])[0][0])
    return design
