"""The budget rule: which design gets the next jobs.

Money is kept for a shortlist of designs to verify, and the least of them sets its price. Any other
job runs only if it gains more for its cost. Where searching costs as much as verifying, as it does
without cases or stand-ins, that comes to running the design with most gain for its missing cost.
"""

from dataclasses import replace

import numpy as np

from orchestrator.campaign.goals import non_dominated
from orchestrator.strategy.auto.candidates import Candidate, Candidates
from orchestrator.strategy.auto.dispatch import Dispatch
from orchestrator.strategy.auto.shortlist import Shortlist, shortlist
from orchestrator.strategy.auto.staging import whole_doubt
from orchestrator.strategy.auto.valuing import NewDesigns, Prospects
from orchestrator.strategy.snapshot import COST_TOLERANCE, Pick, Proposal, Snapshot

PROBE_SHARE = 0.7  # of a probe's gain that counts, since most designs are never verified
EARLY_SHARE = 0.2  # of what verifying would teach, since a better design may yet replace this one
SPARE_PRICE = 0.05  # of the shortlist's price, for money that no listed design can use
LEAST_DOUBT = 0.03  # of any design that is not verified, since the model may be wrong
MAX_KEPT_SHARE = 0.75  # of the budget, for `front_size`
BACKLOG = 2  # rounds of designs that fast pools may begin ahead of a slow one, if time is short
VERIFY_NOW_SHARE = 0.1  # of the verified hypervolume, for each search step that verifying costs


class Allocation:
    """One decision's jobs."""

    def __init__(self, snapshot: Snapshot, prospects: Prospects, new: NewDesigns) -> None:
        self._snapshot, self._prospects, self._new = snapshot, prospects, new
        self._layout, self._dispatch = prospects.belief.layout, Dispatch(snapshot, prospects)
        self._money = min(snapshot.budget, snapshot.reach) + COST_TOLERANCE
        self._candidates = Candidates(snapshot, prospects, new, snapshot.budget + COST_TOLERANCE)
        self._paid = prospects.paid_for
        self._listed: list[Candidate] = []

    def proposal(self) -> Proposal:
        dispatch, is_hurried = self._dispatch, self._snapshot.short_of_time
        self._complete_late_designs()
        while dispatch.is_open and (design := self._next_design()):
            if self._should_wait(design):
                break
            pick, design.is_busy = self._pick_for(design), True
            if not self._sent(design, pick):
                if design.row is None or not is_hurried:
                    break
            elif not (is_hurried or dispatch.has_room(pick.tasks)):
                break  # a free worker in another pool is no reason to pay for the second best
        if is_hurried:
            self._occupy_idle_workers()
        return replace(dispatch.proposal, ending="" if dispatch.picks else self._reason_to_end())

    def _reason_to_end(self) -> str:
        if not self._wanted():
            return self._layout.enough_designs
        if self._snapshot.reach < self._layout.whole_cost <= self._snapshot.budget:
            return "the time that is left is too short to verify another design"
        return ""

    def _next_design(self) -> Candidate | None:
        layout, begun = self._layout, self._candidates.counted
        wanted = self._wanted()
        chosen = self._shortlist(wanted)
        self._listed = [begun[index] for index in chosen.members]
        waiting = [c for c in self._listed if not c.is_busy and self._dispatch.has_room(c.missing)]
        first = max(waiting, key=lambda design: design.gain, default=None)
        # With a size for the front, only its first design is verified before the search ends.
        may_verify = np.isinf(wanted) or not len(self._paid)
        if first and may_verify and self._cannot_wait(first):
            return first
        may_search = wanted and self._snapshot.may_search and self._money >= layout.whole_cost
        fresh = self._candidates.fresh() if may_search else None
        free = self._money - self._reserve(wanted)
        if fresh and self._new.is_exploring and free >= layout.cost_of(layout.cheapest_look()):
            return fresh
        options = [c for c in [*begun, *filter(None, [fresh])] if not c.is_busy]
        probe, rate = self._best_probe(options, chosen, free)
        if probe and not (first and may_verify and self._rate_of_verifying(first) > rate):
            return probe
        return first or (self._last_resort(options) if wanted else None)

    def _sent(self, design: Candidate, pick: Pick) -> bool:
        if not self._dispatch.send(pick, design.missing):
            return False
        tasks = self._dispatch.picks[-1].tasks
        self._money -= self._layout.cost_of(tasks)
        self._candidates.begin(design, tasks)
        if not design.missing.any() and self._prospects.belief.violation(design.mean[None]) == 0:
            self._paid = np.vstack([self._paid, self._prospects.belief.losses(design.mean[None])])
            self._prospects.count_as_verified(design.mean)
        return True

    def _pick_for(self, design: Candidate) -> Pick:
        """Its next stage; or all that it lacks, if no doubt is left or no money for more."""
        stage, missing = self._candidates.stage_of(design), design.missing
        if stage.tasks.any() and self._layout.cost_of(stage.tasks | missing) <= self._money:
            return Pick(design.point, stage.tasks, stage.reason, urgency=stage.urgency)
        reason = "verifies a design for the front"
        return Pick(design.point, missing, reason, urgency=stage.urgency)

    def _wanted(self) -> float:
        """How many more designs are to be verified at most."""
        belief, enough = self._prospects.belief, self._layout.front_size
        if enough is None:
            return np.inf
        means = [c.mean for c in self._candidates.counted if belief.violation(c.mean[None]) == 0]
        rivals = belief.losses(np.array(means)) if means else self._paid[:0]
        standing = non_dominated(np.vstack([self._paid, rivals]))[: len(self._paid)]
        return max(enough - int(standing.sum()), 0)

    def _reserve(self, wanted: float) -> float:
        """The money that no probe may touch."""
        whole, total = self._layout.whole_cost, self._layout.campaign.budget.cost or 1e300
        # While nothing feasible is verified, there is room for the first attempt to fail.
        designs = 1.0 if self._prospects.has_front or total < 5 * whole else 2.0
        if np.isfinite(wanted):
            designs = max(designs, min(wanted, np.floor(MAX_KEPT_SHARE * total / whole)))
        return designs * whole

    def _shortlist(self, size: float) -> Shortlist:
        belief, begun = self._prospects.belief, self._candidates.counted
        if not begun:
            return Shortlist([], self._money, 0)
        mean, std, missing = map(
            np.array, zip(*((c.mean, c.std, c.missing) for c in begun), strict=True)
        )
        chances = np.exp(belief.log_feasibility(mean, std)) * (belief.violation(mean) == 0)
        costs, reference = missing @ self._layout.costs, self._prospects.reference
        losses = belief.losses(mean)
        return shortlist(losses, chances, costs, self._paid, reference, self._money, size)

    def _best_probe(
        self, options: list[Candidate], chosen: Shortlist, free: float
    ) -> tuple[Candidate | None, float]:
        """The stage with most gain for its cost, if that is above the price of money."""
        costs, is_sized = self._layout.costs, self._layout.front_size
        best, bar = None, 0.0
        for design in sorted(options, key=lambda c: -c.gain):
            at_most, is_listed = PROBE_SHARE * design.gain / costs.min(), design in self._listed
            if at_most <= bar:
                break
            if at_most <= chosen.rate and not (
                is_listed or is_sized or chosen.spare >= costs.min()
            ):
                continue
            stage = self._candidates.stage_of(design)
            cost, whole = float(costs @ stage.tasks), float(costs @ design.missing)
            # The shortlist's own tasks are paid for already.
            unpaid = costs @ (stage.tasks & ~design.missing) if is_listed else cost
            if not cost or (unpaid and unpaid > free):
                continue
            # However sure the model is, a stage is worth its share of the whole design.
            rate = PROBE_SHARE * design.gain * max(stage.doubt / cost, 1 / whole)
            price = chosen.rate * (SPARE_PRICE if is_sized or unpaid <= chosen.spare else 1)
            if rate > max(bar, price if unpaid else 0):
                best, bar = design, rate
        return best, bar

    def _cannot_wait(self, design: Candidate) -> bool:
        """It adds much to the verified front, and verifying it costs few steps of the search."""
        layout = self._layout
        steps = layout.cost_of(design.missing) / layout.cost_of(layout.cheapest_look())
        bar = VERIFY_NOW_SHARE * (steps - bool(layout.campaign.budget.time))
        return (
            bar < 1
            and not self._candidates.stage_of(design).tasks.any()
            and self._prospects.verified_share_gained(design.mean) > bar
        )

    def _rate_of_verifying(self, design: Candidate) -> float:
        """What it would teach for its cost. Its gain does not count, as that can be had later."""
        if design.doubt is None:
            design.doubt = max(whole_doubt(self._prospects, design.point, design.row), LEAST_DOUBT)
        return EARLY_SHARE * design.gain * design.doubt / self._layout.cost_of(design.missing)

    def _last_resort(self, options: list[Candidate]) -> Candidate | None:
        """Money that no design under way can use goes to the best one that it can verify."""
        if any(c.is_busy for c in self._candidates.counted):
            return None
        costs = {design: self._layout.cost_of(design.missing) for design in options}
        affordable = [design for design in options if costs[design] <= self._money]
        return max(affordable, key=lambda design: design.gain / costs[design], default=None)

    def _should_wait(self, design: Candidate) -> bool:
        """A doubtful run of an oracle that has a stand-in first learns from the one before it."""
        snapshot, costly = self._snapshot, self._layout.main & self._layout.related
        if snapshot.short_of_time or not self._candidates.stage_of(design).tasks @ costly:
            return False
        sent = [pick.tasks for pick in self._dispatch.picks]
        return bool(np.any([snapshot.pending.any(axis=0), *sent], axis=0) @ costly)

    def _complete_late_designs(self) -> None:
        """A design whose stage ends after the deadline can only be verified by not waiting."""
        is_late, prospects = self._snapshot.pending @ self._snapshot.late, self._prospects
        for design in list(self._candidates.counted):
            if design.row is not None and is_late[design.row] and prospects.is_leading(design.mean):
                pick = Pick(design.point, design.missing, "no time is left for another stage")
                self._sent(design, pick)

    def _occupy_idle_workers(self) -> None:
        """When only the clock counts, an idle worker is a waste and a needless result is not."""
        dispatch, listed, candidates = self._dispatch, self._listed, self._candidates
        for design in sorted(candidates.counted, key=lambda c: (c not in listed, -c.gain)):
            if dispatch.has_room(design.missing):
                self._sent(design, self._for_idle_workers(design))
        in_hand = sum(design.is_busy or design in listed for design in candidates.counted)
        openings = BACKLOG * int(self._snapshot.capacity.max()) - in_hand
        for _ in range(openings if self._wanted() else 0):
            is_open = dispatch.is_open and self._money >= self._layout.whole_cost
            if not (is_open and (fresh := candidates.fresh())):
                break
            if not self._sent(fresh, self._for_idle_workers(fresh)):
                break

    def _for_idle_workers(self, design: Candidate) -> Pick:
        urgency = self._candidates.stage_of(design).urgency
        tasks = self._dispatch.fitting(design.missing, urgency)
        return Pick(design.point, tasks, "workers would be idle", urgency=urgency)
