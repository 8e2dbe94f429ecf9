"""The budget rule for hundreds of designs at once, in which each step works on whole arrays.

A begun design goes on if it gains more for its missing cost than a typical new one. Money is kept
to verify those, and the rest buys new designs.
"""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.strategy.auto.dispatch import TOO_LATE, Dispatch
from orchestrator.strategy.auto.new_designs import NewDesigns
from orchestrator.strategy.auto.staging import DECIDING, VERIFYING, urgency_of
from orchestrator.strategy.auto.valuation import NO_GAIN, Valuation
from orchestrator.strategy.snapshot import COST_TOLERANCE, Pick, Proposal, Snapshot

_AT_ONCE = 64  # designs, so that no array grows with the campaign


class BulkAllocation:
    def __init__(self, snapshot: Snapshot, valuation: Valuation, new: NewDesigns) -> None:
        self._snapshot, self._valuation, self._new = snapshot, valuation, new
        self._model, self._layout = valuation.model, valuation.model.layout
        self._dispatch = Dispatch(snapshot, valuation)
        self._money = min(snapshot.budget, snapshot.reach) + COST_TOLERANCE

    def proposal(self) -> Proposal:
        layout, valuation, dispatch = self._layout, self._valuation, self._dispatch
        is_open = valuation.missing.any(axis=1)
        for row in np.flatnonzero(valuation.under_way & is_open):
            self._count_on(self._snapshot.points[row], valuation.mean[row], valuation.missing[row])
        fresh = self._fresh()
        gains = valuation.acquisition.at(fresh) if len(fresh) else np.array([NO_GAIN])
        bar = np.median(gains) - np.log(layout.whole_cost)
        self._go_on(np.flatnonzero(valuation.unfinished), bar)
        while len(fresh) and self._begin(fresh):
            fresh = self._fresh()
        is_late = self._snapshot.reach < layout.whole_cost <= self._snapshot.budget
        return replace(dispatch.proposal, ending=TOO_LATE * (is_late and not dispatch.picks))

    def _fresh(self) -> Floats:
        is_open = self._dispatch.is_open and self._money >= self._layout.whole_cost
        if not (is_open and self._snapshot.may_search):
            return self._snapshot.points[:0]
        return self._new.batch(self._layout.tuning.designs_per_sample)

    def _go_on(self, rows: Integers, bar: float) -> None:
        """With the designs whose log gain for their cost passes the bar, the best first."""
        valuation, points = self._valuation, self._snapshot.points
        rates = np.concatenate([np.zeros(0), *map(self._rates, _pieces(rows))])
        order = np.argsort(-rates)
        for piece in _pieces(rows[order[rates[order] > bar]]):
            missing, mean = valuation.missing[piece], valuation.mean[piece]
            picks = self._picks(points[piece], mean, valuation.std[piece], piece)
            for index, pick in enumerate(picks):
                is_affordable = self._layout.cost_of(missing[index]) <= self._money
                if is_affordable and self._rates(piece[[index]])[0] > bar:
                    if self._dispatch.is_open:
                        self._dispatch.send(pick, missing[index])
                    self._count_on(pick.point, mean[index], missing[index])

    def _begin(self, points: Floats) -> bool:
        """Whether there was room and money for them all."""
        required, (mean, std) = self._layout.required, self._model.predict(points)
        for pick, own in zip(self._picks(points, mean, std), mean, strict=True):
            cost = self._layout.cost_of(required | pick.tasks)
            if not (
                cost <= self._money
                and self._dispatch.is_open
                and self._dispatch.send(pick, required)
            ):
                return False
            self._count_on(pick.point, own, required | pick.tasks)
        return True

    def _count_on(self, point: Floats, mean: Floats, tasks: Mask) -> None:
        self._valuation.hold(point, mean)
        self._money -= self._layout.cost_of(tasks)

    def _rates(self, rows: Integers) -> Floats:
        valuation = self._valuation
        gains = valuation.acquisition.of(valuation.mean[rows], valuation.std[rows])
        return np.asarray(gains - np.log(valuation.missing[rows] @ self._layout.costs))

    def _picks(
        self, points: Floats, mean: Floats, std: Floats, rows: Integers | None = None
    ) -> list[Pick]:
        """Each design's next stage: a stand-in, as many more cases as it has had, or the oracles
        of limits that it may well break.
        """
        layout, snapshot = self._layout, self._snapshot
        values = None if rows is None else snapshot.values[rows]
        missing = (
            np.tile(layout.required, (len(points), 1))
            if rows is None
            else self._valuation.missing[rows]
        )
        urgency = urgency_of(self._model, points, values)
        is_doubtful = self._model.log_chances(mean, std) < np.log1p(-layout.tuning.bulk_risk)
        stages = missing & (is_doubtful @ self._tasks_of_limits()) & ~layout.related
        stages &= not snapshot.short_of_time
        for stage, own, order in zip(stages, missing, urgency, strict=True):
            if rows is None and layout.has_stand_ins:
                stage[:] = layout.cheapest_look(order)
                continue
            cases = np.flatnonzero(own & layout.related)
            had = int((layout.required & layout.related).sum()) - len(cases)
            stage[cases[np.argsort(-order[cases])[: max(had, 2)]]] = True
        stages = np.where(stages.any(axis=1, keepdims=True), stages, missing)
        return [
            Pick(point, stage, VERIFYING if (stage == own).all() else DECIDING, urgency=order)
            for point, stage, own, order in zip(points, stages, missing, urgency, strict=True)
        ]

    def _tasks_of_limits(self) -> Mask:
        """(constraints, tasks)."""
        layout = self._layout
        columns = np.zeros((len(layout.campaign.constraints), len(layout.noisy)), dtype=bool)
        for row, name in zip(columns, layout.campaign.constraints, strict=True):
            for output in layout.campaign.calculator.needs[name]:
                row[layout.quantities[output].real] = True
        return columns @ layout.gives.T


def _pieces(rows: Integers) -> list[Integers]:
    return [rows[start : start + _AT_ONCE] for start in range(0, len(rows), _AT_ONCE)]
