"""The designs that a decision weighs: those that are begun, and the best new one."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.auto.new_designs import NewDesigns
from orchestrator.strategy.auto.staging import Stage, first_stage, next_stage, quick_stage
from orchestrator.strategy.auto.valuation import NO_GAIN, Valuation
from orchestrator.strategy.snapshot import Snapshot


@dataclass(eq=False)
class Candidate:
    point: Floats
    row: int | None
    mean: Floats
    std: Floats
    missing: Mask
    gain: float  # The expected gain is what the design adds to the candidates before it.
    is_busy: bool = False
    stage: Stage | None = None


class Candidates:
    """The `counted` candidates lack some task, and the search for a new design counts on them."""

    def __init__(
        self, snapshot: Snapshot, valuation: Valuation, new: NewDesigns, money: float
    ) -> None:
        self._snapshot, self._valuation, self._new = snapshot, valuation, new
        self._layout = layout = valuation.model.layout
        self._ran = ~layout.lacking(snapshot.values) | snapshot.pending
        self._fresh: Candidate | None = None
        self.counted: list[Candidate] = []
        self._rank(money)

    def fresh(self) -> Candidate | None:
        """Return the best new design that is not counted on yet."""
        if not self._fresh:
            (point, gain), model = self._new.best(), self._valuation.model
            if point is not None:
                mean, std = model.as_measured(point[None])
                gain = np.exp(max(gain, NO_GAIN))
                layout, points = self._layout, self._snapshot.points
                missing = layout.lacked_at(point, points, self._ran[: len(points)])
                self._fresh = Candidate(point, None, mean[0], std[0], missing, gain)
        return self._fresh

    def stage_of(self, design: Candidate) -> Stage:
        if design.stage is None and self._valuation.is_bulk:
            state = design.point, design.row, design.mean, design.std, design.missing
            design.stage = quick_stage(self._valuation, *state)
        elif design.stage is None and design.row is None:
            gains = design.gain > np.exp(NO_GAIN)
            stage = first_stage(self._valuation, design.point, gains, self._ran)
            is_served = self._layout.required & ~design.missing
            design.stage = replace(stage, tasks=stage.tasks & ~is_served)
        design.stage = design.stage or next_stage(self._valuation, design.point, design.row)
        return design.stage

    def begin(self, design: Candidate, tasks: Mask) -> None:
        """Note that these tasks of the design have been sent."""
        if design is self._fresh:
            self._count_on_fresh()
        if design.row is None:
            self._ran = np.vstack([self._ran, tasks])
        design.missing = design.missing & ~tasks
        if not design.missing.any():
            self.counted.remove(design)

    def _count_on_fresh(self) -> None:
        design, self._fresh, valuation = self._fresh, None, self._valuation
        assert design
        self._new.take(design.point)
        self.counted.append(design)
        valuation.hold(design.point, design.mean)
        if self._layout.campaign.cases and not valuation.is_bulk:
            # The search sees fewer cases, and may find the design feasible where all cases do not.
            valuation.hold(design.point, valuation.model.predict(design.point[None])[0][0])

    def _joins(self, rival: Candidate, rate: float) -> bool:
        """Count on the best new design, if it gains more for its cost than this log rate."""
        gain = self._valuation.acquisition.of(rival.mean[None], rival.std[None])[0]
        if is_better := gain > NO_GAIN and gain - np.log(self._layout.whole_cost) > rate:
            rival.gain = np.exp(gain)
            self._count_on_fresh()
        return bool(is_better)

    def _rank(self, money: float) -> None:
        """Count on the begun designs, in order of gain per missing cost.

        With stand-ins, the best new design takes its place among them, so that no design has a head
        start only because a stand-in has seen it.
        """
        valuation, layout = self._valuation, self._layout
        is_open = (valuation.unfinished | valuation.under_way) & valuation.missing.any(axis=1)
        may_search = self._snapshot.may_search and money >= layout.whole_cost
        has_rival = layout.stand_ins and may_search and is_open.any() and not self._new.is_exploring
        rival = self.fresh() if has_rival else None
        for row, rate in valuation.best_first(np.flatnonzero(is_open), money):
            if rival and self._joins(rival, rate):
                rival = None
                whole = valuation.acquisition.of(valuation.mean[[row]], valuation.std[[row]])[0]
                rate = whole - np.log(layout.costs @ valuation.missing[row])
            missing, point = valuation.missing[row], self._snapshot.points[row]
            gain = float(np.exp(rate) * (layout.costs @ missing))
            state = valuation.mean[row], valuation.std[row], missing, gain, valuation.under_way[row]
            self.counted.append(Candidate(point, row, *state))
            valuation.hold(point, valuation.mean[row])
        if rival:
            self._joins(rival, -np.inf)
        self._fresh = None
        begun = [c for c in self.counted if c.row is not None and not c.is_busy]
        if leading := [c for c in begun if valuation.is_leading(c.mean)]:
            points, missing = zip(*((c.point, c.missing) for c in leading), strict=True)
            valuation.expect(np.array(points), np.array(missing))
