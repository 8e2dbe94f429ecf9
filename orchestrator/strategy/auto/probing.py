"""Shares out the budget where a design can be judged for far less than it costs to verify.

With cases or stand-ins, most designs that look good are never verified. So the money is kept for a
shortlist, and a probe runs only if it gains more for its cost than the shortlist's last design.
"""

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.goals import non_dominated
from orchestrator.strategy.auto.candidates import (
    Candidate,
    counted_on,
    first_candidates,
    new_candidate,
)
from orchestrator.strategy.auto.dispatch import Dispatch
from orchestrator.strategy.auto.shortlist import Shortlist, shortlist
from orchestrator.strategy.auto.staging import DECIDING, Stage, whole_doubt
from orchestrator.strategy.auto.valuing import NewDesigns, Prospects
from orchestrator.strategy.snapshot import COST_TOLERANCE, Layout, Pick, Proposal, Snapshot

PROBE_SHARE = 0.7  # of a probe's gain that counts, since most designs are never verified
EARLY_SHARE = 0.2  # of what verifying would teach, since a better design may yet replace this one
SPARE_PRICE = 0.05  # of the shortlist's price, for money that no listed design can use
LEAST_DOUBT = 0.03  # of any design that is not verified, since the model may be wrong
MAX_KEPT_SHARE = 0.75  # of the budget, for `front_size`
MAX_UNPROBED = 3  # new designs that one decision may put on the shortlist as they are


def probe_or_verify(snapshot: Snapshot, prospects: Prospects, new: NewDesigns) -> Proposal:
    layout, dispatch = prospects.belief.layout, Dispatch(snapshot, prospects)
    money = min(snapshot.budget, snapshot.reach) + COST_TOLERANCE
    candidates, paid = first_candidates(snapshot, prospects, new, money), prospects.paid_for
    fresh, searches, listed = None, 0, []
    while dispatch.is_open:
        kept, size = _reserve(prospects, candidates, paid)
        chosen = _shortlist(prospects, candidates, paid, money, size)
        listed = [candidates[index] for index in chosen.members]
        may_search = size and money >= layout.whole_cost
        if may_search and not fresh and searches < len(dispatch.picks) + MAX_UNPROBED:
            fresh, searches = new_candidate(prospects, new), searches + 1
        options = [c for c in [*candidates, *filter(None, [fresh])] if not c.is_busy]
        probe, rate = _best_probe(prospects, options, listed, chosen, money - kept)
        if fresh and not probe and fresh.gain > chosen.rate * layout.whole_cost / 2:
            # No probe is worth its cost, but as it is, the design may earn a place on the list.
            prospects.belief.expect(fresh.point[None], fresh.missing[None])
            candidates, fresh = [*candidates, counted_on(prospects, new, fresh)], None
            continue
        waiting = [c for c in listed if not c.is_busy and dispatch.has_room(c.missing)]
        # With a size for the front, only its first design is verified before the search ends.
        design = _better_buy(prospects, probe, rate, waiting, np.isinf(size) or not len(paid))
        design = design or _last_resort(prospects, candidates, paid, money)
        if not design or _should_wait(snapshot, layout, design.next_stage(prospects), dispatch):
            break
        pick, design.is_busy = _pick_for(prospects, design, money), True
        if not dispatch.send(pick, design.missing):
            if design is fresh or not snapshot.short_of_time:
                break
            continue
        if not (snapshot.short_of_time or dispatch.has_room(pick.tasks)):
            break  # a free worker in another pool is no reason to pay for the second best
        money -= layout.cost_of(dispatch.picks[-1].tasks)
        design.missing = design.missing & ~dispatch.picks[-1].tasks
        if design is fresh:
            candidates, fresh = [*candidates, counted_on(prospects, new, design)], None
        if not design.missing.any():
            candidates.remove(design)
            paid = np.vstack([paid, prospects.belief.losses(design.mean[None])])
    if snapshot.short_of_time:
        _occupy_idle_workers(prospects, dispatch, listed, candidates)
    return dispatch.proposal


def _occupy_idle_workers(
    prospects: Prospects, dispatch: Dispatch, listed: list[Candidate], candidates: list[Candidate]
) -> None:
    """They bring the best designs nearer to being verified, the most urgent cases first."""
    for design in sorted(candidates, key=lambda c: (c not in listed, -c.gain)):
        if dispatch.has_room(design.missing):
            urgency = design.next_stage(prospects).urgency
            tasks = dispatch.fitting(design.missing, urgency, dispatch.room)
            pick = Pick(design.point, tasks, "workers would be idle", urgency=urgency)
            dispatch.send(pick, design.missing)


def _better_buy(
    prospects: Prospects,
    probe: Candidate | None,
    rate: float,
    waiting: list[Candidate],
    may_verify_early: bool,
) -> Candidate | None:
    """The best probe, or the listed design with most gain if verifying that teaches more."""
    first = max(waiting, key=lambda design: design.gain, default=None)
    if probe and first and may_verify_early and _rate_of_verifying(prospects, first) > rate:
        return first
    return probe or first


def _pick_for(prospects: Prospects, design: Candidate, money: float) -> Pick:
    """Its next stage; or all that it lacks, if no doubt is left or no money for more."""
    stage = design.next_stage(prospects)
    if not stage.tasks.any():
        return Pick(
            design.point,
            design.missing,
            "verifies a design of the shortlist",
            urgency=stage.urgency,
        )
    is_affordable = prospects.belief.layout.cost_of(stage.tasks | design.missing) <= money
    return Pick(
        design.point,
        stage.tasks if is_affordable else design.missing,
        DECIDING,
        urgency=stage.urgency,
    )


def _reserve(
    prospects: Prospects, candidates: list[Candidate], paid: Floats
) -> tuple[float, float]:
    """The money that no probe may touch, and how many more designs are to be verified at most."""
    layout = prospects.belief.layout
    total, enough = layout.campaign.budget.cost or np.inf, layout.campaign.strategy.front_size
    # While nothing feasible is verified, there is room for the first attempt to fail.
    designs = 1 if prospects.has_front or total < 5 * layout.whole_cost else 2
    if enough is None:
        return designs * layout.whole_cost, np.inf
    means = np.array([c.mean for c in candidates if prospects.belief.violation(c.mean[None]) == 0])
    rivals = prospects.belief.losses(means) if len(means) else paid[:0]
    wanted = enough - int(non_dominated(np.vstack([paid, rivals]))[: len(paid)].sum())
    affordable = np.floor(MAX_KEPT_SHARE * min(total, 1e300) / layout.whole_cost)
    return max(designs, min(wanted, affordable)) * layout.whole_cost, max(wanted, 0)


def _shortlist(
    prospects: Prospects, candidates: list[Candidate], paid: Floats, money: float, size: float
) -> Shortlist:
    belief = prospects.belief
    if not candidates:
        return Shortlist([], money, 0)
    mean, std, missing = map(
        np.array, zip(*((c.mean, c.std, c.missing) for c in candidates), strict=True)
    )
    chances = np.exp(belief.log_feasibility(mean, std)) * (belief.violation(mean) == 0)
    costs = missing @ belief.layout.costs
    return shortlist(belief.losses(mean), chances, costs, paid, prospects.reference, money, size)


def _best_probe(
    prospects: Prospects,
    options: list[Candidate],
    listed: list[Candidate],
    chosen: Shortlist,
    free: float,
) -> tuple[Candidate | None, float]:
    """The stage that lifts most doubt about gain for its cost, if it beats the last listed."""
    layout = prospects.belief.layout
    costs, is_sized = layout.costs, layout.campaign.strategy.front_size
    best, bar = None, 0.0
    for design in sorted(options, key=lambda c: -c.gain):
        if PROBE_SHARE * design.gain / costs.min() <= bar:
            break
        is_listed = design in listed
        floor = 0 if is_listed or is_sized or chosen.spare >= costs.min() else chosen.rate
        if PROBE_SHARE * design.gain / costs.min() <= floor:
            continue
        stage = design.next_stage(prospects)
        cost = float(costs @ stage.tasks)
        # The shortlist's own tasks are paid for already.
        own = costs @ (stage.tasks & ~design.missing) if is_listed else cost
        if not cost or (own and own > free):
            continue
        rate = PROBE_SHARE * design.gain * stage.doubt / cost
        price = chosen.rate * (SPARE_PRICE if is_sized or own <= chosen.spare else 1)
        if rate > max(bar, price if own else 0):
            best, bar = design, rate
    return best, bar


def _rate_of_verifying(prospects: Prospects, design: Candidate) -> float:
    """What it would teach for its cost. Its gain does not count, as that can be had later."""
    if design.doubt is None:
        design.doubt = max(whole_doubt(prospects, design.point, design.row), LEAST_DOUBT)
    cost = float(prospects.belief.layout.costs @ design.missing)
    return EARLY_SHARE * design.gain * design.doubt / cost


def _last_resort(
    prospects: Prospects, candidates: list[Candidate], paid: Floats, money: float
) -> Candidate | None:
    """If nothing is verified or seems feasible, the likeliest is tried all the same."""
    if prospects.has_front or len(paid) or any(c.is_busy for c in candidates):
        return None
    affordable = [c for c in candidates if prospects.belief.layout.costs @ c.missing <= money]
    return max(affordable, key=lambda c: c.gain, default=None)


def _should_wait(snapshot: Snapshot, layout: Layout, stage: Stage, dispatch: Dispatch) -> bool:
    """A doubtful run that is most of a design's cost first learns from the one before it."""
    is_out = np.any(
        [snapshot.pending.any(axis=0), *(pick.tasks for pick in dispatch.picks)], axis=0
    )
    return bool(stage.tasks @ layout.main and is_out @ layout.main) and not snapshot.short_of_time
