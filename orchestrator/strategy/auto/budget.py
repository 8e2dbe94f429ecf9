"""Shares out the budget: the option with most gain for its cost, again and again."""

import numpy as np

from orchestrator.strategy.auto.dispatch import Dispatch
from orchestrator.strategy.auto.staging import DECIDING, first_stage, next_stage
from orchestrator.strategy.auto.valuing import NewDesigns, Prospects
from orchestrator.strategy.snapshot import COST_TOLERANCE, Pick, Proposal, Snapshot

VERIFY_NOW_SHARE = 0.1  # of the verified hypervolume; a smaller addition can wait


def share_out(snapshot: Snapshot, prospects: Prospects, new: NewDesigns) -> Proposal:
    """Each design that is counted on keeps the money to be verified."""
    belief, layout = prospects.belief, prospects.belief.layout
    dispatch, whole = Dispatch(snapshot, prospects), layout.whole_cost
    every = layout.required
    money = free_money(snapshot, prospects)
    openings = _openings(snapshot, prospects)
    unfinished, deferred = np.flatnonzero(prospects.unfinished).tolist(), []
    ran = ~layout.lacking(snapshot.values) | snapshot.pending
    # Counting on more designs only lowers a new one's gain, so an old figure bounds it.
    fresh_rate, is_seeking = np.inf, True
    _complete_late_designs(snapshot, prospects, dispatch)
    while dispatch.is_open:
        unfinished, row, rate = prospects.best_of(unfinished, money)
        point = None
        if not (is_seeking and openings > 0 and money >= whole):
            fresh_rate = -np.inf
        elif rate < fresh_rate:
            point, gain = new.best()
            fresh_rate = gain - np.log(whole)
        if row is not None and rate >= fresh_rate:
            unfinished.remove(row)
            point, mean, missing = snapshot.points[row], prospects.mean[row], prospects.missing[row]
            if pick := _continuation(snapshot, prospects, row):
                dispatch.send(pick, missing)
            else:
                # A better design may yet replace it, and its missing results would teach little.
                deferred.append(row)
                openings += 1
        elif point is not None:
            mean, missing = belief.predict(point[None])[0][0], every
            pick, fresh_rate = first_stage(prospects, point, fresh_rate > -np.inf, ran), np.inf
            if not (is_seeking := dispatch.send(pick, every)):
                continue
            new.take(point)
            ran = np.vstack([ran, dispatch.picks[-1].tasks])
        else:
            break
        prospects.hold(point, mean)
        money, openings = money - layout.costs @ missing, openings - 1
    if money < whole or not (dispatch.picks or snapshot.pending.any()):
        for row in deferred:
            missing = prospects.missing[row]
            reason = "verifies a design for the final front"
            dispatch.send(Pick(snapshot.points[row], missing, reason), missing)
    return dispatch.proposal


def free_money(snapshot: Snapshot, prospects: Prospects) -> float:
    """What is left once the designs under way are paid for in full."""
    owed = prospects.missing[prospects.under_way].sum(axis=0) @ prospects.belief.layout.costs
    return float(snapshot.budget - owed + COST_TOLERANCE)


def _openings(snapshot: Snapshot, prospects: Prospects) -> int:
    """Enough designs in hand to feed the slowest pool, and no more."""
    rounds = 3 if snapshot.short_of_time else 2
    return rounds * int(snapshot.capacity.max()) - int(prospects.under_way.sum())


def _complete_late_designs(snapshot: Snapshot, prospects: Prospects, dispatch: Dispatch) -> None:
    """A design whose stage ends after the deadline can only be verified by not waiting."""
    for row in np.flatnonzero(prospects.promising & (snapshot.pending @ snapshot.late)):
        missing, reason = prospects.missing[row], "no time is left for another stage"
        dispatch.send(Pick(snapshot.points[row], missing, reason), missing)


def _continuation(snapshot: Snapshot, prospects: Prospects, row: int) -> Pick | None:
    point, mean, missing = snapshot.points[row], prospects.mean[row], prospects.missing[row]
    if (stage := next_stage(prospects, point, row)).tasks.any():
        return Pick(point, stage.tasks, DECIDING)
    has_deadline = prospects.belief.layout.campaign.budget.time
    if has_deadline or prospects.verified_share_gained(mean) > VERIFY_NOW_SHARE:
        prospects.count_as_verified(mean)
        return Pick(point, missing, "verifies a design that adds to the front")
    return None
