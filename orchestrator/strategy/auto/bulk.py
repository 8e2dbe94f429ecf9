"""The budget rule for hundreds of designs at once, in which each step works on whole arrays.

A begun design goes on if it gains more for its missing cost than a typical new one. Money is kept
to verify those, and the rest buys new designs. With cases or stand-ins, part of the budget is only
for first looks, and the other part verifies a shortlist.
"""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.strategy.auto.dispatch import IDLE, TOO_LATE, Dispatch
from orchestrator.strategy.auto.new_designs import NewDesigns
from orchestrator.strategy.auto.shortlist import shortlist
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
        # Where a look costs far less than a verified design, most designs are only looked at.
        total = self._layout.campaign.budget.cost or 0
        self._looks = bool(total and self._layout.related.any() and not snapshot.short_of_time)
        kept = self._layout.tuning.bulk_kept_share * total
        self._for_looks = snapshot.budget - kept if self._looks else 0.0
        self._ran = ~self._layout.lacking(snapshot.values) | snapshot.pending
        self._kept_for: list[tuple[Pick, Mask]] = []  # with the tasks that wait

    def proposal(self) -> Proposal:
        layout, valuation, dispatch = self._layout, self._valuation, self._dispatch
        is_open = valuation.missing.any(axis=1) & (valuation.under_way | valuation.unfinished)
        rows = np.flatnonzero(is_open)
        if self._looks and self._for_looks < layout.whole_cost:
            listed = self._shortlisted(rows)
            for piece in _pieces(listed):
                self._go_on(piece, -np.inf)
            if len(listed) or self._snapshot.pending.any():
                self._keep_money_for(np.setdiff1d(rows[valuation.under_way[rows]], listed))
            fresh = self._fresh()
        else:
            fresh = self._weigh_against_fresh(rows)
        while len(fresh) and self._begin(fresh):
            fresh = self._fresh()
        for pick, waiting in self._kept_for if self._snapshot.short_of_time else ():
            if dispatch.is_open and dispatch.has_room(waiting) and pick.urgency is not None:
                tasks = dispatch.fitting(waiting, pick.urgency)
                dispatch.send(replace(pick, tasks=tasks, reason=IDLE), waiting)
        is_late = self._snapshot.reach < layout.whole_cost <= self._snapshot.budget
        return replace(dispatch.proposal, ending=TOO_LATE * (is_late and not dispatch.picks))

    def _weigh_against_fresh(self, rows: Integers) -> Floats:
        """Goes on with the begun designs that beat a first batch of new ones, which it gives."""
        valuation = self._valuation
        rates = np.concatenate([np.zeros(0), *map(self._rates, _pieces(rows))])
        for row in rows[valuation.under_way[rows]]:
            valuation.hold(self._snapshot.points[row], valuation.mean[row])
        fresh = self._fresh()
        gains = valuation.acquisition.at(fresh) if len(fresh) else np.array([NO_GAIN])
        bar, order = np.median(gains) - np.log(self._layout.whole_cost), np.argsort(-rates)
        for piece in _pieces(rows[order[rates[order] > bar]]):
            self._go_on(piece, bar)
        return fresh

    def _keep_money_for(self, rows: Integers) -> None:
        """To verify these designs, and some for any that will replace a listed one."""
        self._money -= self._valuation.missing[rows].sum(axis=0) @ self._layout.costs
        self._money *= 1 - self._layout.tuning.bulk_kept_share

    def _shortlisted(self, rows: Integers) -> Integers:
        valuation, model = self._valuation, self._model
        mean, costs = valuation.mean[rows], valuation.missing[rows] @ self._layout.costs
        chances = np.exp(model.log_feasibility(mean, valuation.std[rows]))
        chances *= model.violation(mean) == 0
        chosen = shortlist(
            model.losses(mean), chances, costs, valuation.unclaimed, self._money, np.inf
        )
        return rows[chosen.members]

    def _fresh(self) -> Floats:
        has_money = max(self._money, self._for_looks) >= self._layout.whole_cost
        if not (has_money and self._dispatch.is_open and self._snapshot.may_search):
            return self._snapshot.points[:0]
        return self._new.batch(self._layout.tuning.designs_per_sample)

    def _go_on(self, rows: Integers, bar: float) -> None:
        """With each that the money allows, unless those before it have taken its gain."""
        valuation = self._valuation
        picks = self._picks(
            self._snapshot.points[rows],
            valuation.mean[rows],
            valuation.std[rows],
            valuation.missing[rows],
            rows,
        )
        for row, pick in zip(rows, picks, strict=True):
            missing, is_busy = valuation.missing[row], valuation.under_way[row]
            if self._layout.cost_of(missing) > self._money:
                continue
            if is_busy or self._rates(row[None])[0] > bar:
                is_sent = (
                    not is_busy and self._dispatch.is_open and self._dispatch.send(pick, missing)
                )
                self._count_on(pick, valuation.mean[row], missing, is_sent)

    def _begin(self, points: Floats) -> bool:
        """Whether there was room and money for them all."""
        layout, (mean, std) = self._layout, self._model.predict(points)
        missing = np.array(
            [layout.lacked_at(point, self._snapshot.points, self._ran) for point in points]
        )
        for pick, own, tasks in zip(
            self._picks(points, mean, std, missing), mean, missing, strict=True
        ):
            has_money = layout.cost_of(tasks | pick.tasks) <= max(self._money, self._for_looks)
            if not (has_money and self._dispatch.is_open and self._dispatch.send(pick, tasks)):
                return False
            self._count_on(pick, own, tasks | pick.tasks, is_sent=True)
        return True

    def _count_on(self, pick: Pick, mean: Floats, missing: Mask, is_sent: bool) -> None:
        sent = self._dispatch.picks[-1].tasks if is_sent else np.zeros_like(missing)
        self._valuation.hold(pick.point, mean)
        self._money -= self._layout.cost_of(missing)
        self._for_looks -= self._layout.cost_of(sent)
        self._kept_for.append((pick, missing & ~sent))

    def _rates(self, rows: Integers) -> Floats:
        valuation = self._valuation
        gains = valuation.acquisition.of(valuation.mean[rows], valuation.std[rows])
        return np.asarray(gains - np.log(valuation.missing[rows] @ self._layout.costs))

    def _picks(
        self, points: Floats, mean: Floats, std: Floats, missing: Mask, rows: Integers | None = None
    ) -> list[Pick]:
        """Each design's next stage: a stand-in, as many more cases as it has had, or the oracles
        of limits that it may well break.
        """
        layout, snapshot = self._layout, self._snapshot
        values = None if rows is None else snapshot.values[rows]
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
