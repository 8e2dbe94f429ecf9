"""The budget rule: which design gets the next jobs.

Money is kept for a shortlist of designs to verify, and the least of them sets its price. Any other
job runs only if it gains more for its cost. Where searching costs as much as verifying, as it does
without cases or stand-ins, that comes to running the design with most gain for its missing cost.
"""

from dataclasses import replace

import numpy as np

from orchestrator.campaign.goals import non_dominated
from orchestrator.strategy.auto.candidates import Candidate, Candidates
from orchestrator.strategy.auto.dispatch import IDLE, TOO_LATE, Dispatch
from orchestrator.strategy.auto.new_designs import DESIGNS_PER_SAMPLE, NewDesigns
from orchestrator.strategy.auto.shortlist import Shortlist, shortlist
from orchestrator.strategy.auto.staging import VERIFYING
from orchestrator.strategy.auto.valuation import Valuation
from orchestrator.strategy.snapshot import COST_TOLERANCE, Pick, Proposal, Snapshot


class Allocation:
    """An allocation chooses the jobs of one decision."""

    def __init__(self, snapshot: Snapshot, valuation: Valuation, new: NewDesigns) -> None:
        self._snapshot, self._valuation, self._new = snapshot, valuation, new
        self._layout, self._dispatch = valuation.model.layout, Dispatch(snapshot, valuation)
        self._money = min(snapshot.budget, snapshot.reach) + COST_TOLERANCE
        self._candidates = Candidates(snapshot, valuation, new, snapshot.budget + COST_TOLERANCE)
        self._tuning, self._paid = self._layout.tuning, valuation.paid_for
        self._unclaimed = valuation.unclaimed
        self._listed: list[Candidate] = []

    def proposal(self) -> Proposal:
        dispatch, is_hurried = self._dispatch, self._snapshot.short_of_time
        self._complete_late_designs()
        while dispatch.is_open and (design := self._next_design()):
            if self._should_wait(design):
                break
            pick, design.is_busy = self._pick_for(design), True
            if not self._sent(design, pick):
                if design.row is None or not (is_hurried or self._valuation.is_bulk):
                    break
            elif not (is_hurried or self._valuation.is_bulk or dispatch.has_room(pick.tasks)):
                break  # A free worker in another pool is no reason to pay for the second best.
        if is_hurried:
            self._occupy_idle_workers()
        return replace(dispatch.proposal, ending="" if dispatch.picks else self._reason_to_end())

    def _reason_to_end(self) -> str:
        if not self._wanted():
            return self._layout.enough_designs
        if self._snapshot.reach < self._layout.whole_cost <= self._snapshot.budget:
            return TOO_LATE
        return ""

    def _next_design(self) -> Candidate | None:
        layout, begun, wanted = self._layout, self._candidates.counted, self._wanted()
        # In a large batch, one price serves all the designs of a Thompson sample.
        if not (self._valuation.is_bulk and len(self._dispatch.picks) % DESIGNS_PER_SAMPLE):
            self._chosen = self._shortlist(wanted)
            self._listed = [begun[index] for index in self._chosen.members]
        chosen = self._chosen
        waiting = [c for c in self._listed if not c.is_busy and self._dispatch.has_room(c.missing)]
        first = max(waiting, key=lambda design: design.gain, default=None)
        # With a size for the front, only its first design is verified before the search ends.
        may_verify = np.isinf(wanted) or not len(self._paid)
        if first and may_verify and self._cannot_wait(first):
            return first
        may_search = wanted and self._snapshot.may_search and self._money >= layout.least_cost
        fresh = self._candidates.fresh() if may_search else None
        free = self._money - self._reserve(wanted)
        is_due = fresh and (self._new.is_exploring or self._new.is_local(fresh.point))
        if is_due and free >= layout.cost_of(layout.cheapest_look()):
            return fresh
        options = [c for c in [*begun, *filter(None, [fresh])] if not c.is_busy]
        if probe := self._best_probe(options, chosen, free):
            return probe
        return first or (self._last_resort(options) if wanted else None)

    def _sent(self, design: Candidate, pick: Pick) -> bool:
        pick = replace(pick, is_local=design.row is None and self._new.is_local(design.point))
        if not self._dispatch.send(pick, design.missing):
            return False
        tasks = self._dispatch.picks[-1].tasks
        self._money -= self._layout.cost_of(tasks)
        self._candidates.begin(design, tasks)
        if not design.missing.any() and self._valuation.model.violation(design.mean[None]) == 0:
            self._paid = np.vstack([self._paid, self._valuation.model.losses(design.mean[None])])
            self._unclaimed = self._unclaimed.without(self._paid[-1:])
            self._valuation.count_as_verified(design.mean)
        return True

    def _pick_for(self, design: Candidate) -> Pick:
        """Pick the design's next stage, or all its missing tasks if no risk or money is left."""
        stage, missing = self._candidates.stage_of(design), design.missing
        if stage.tasks.any() and self._layout.cost_of(stage.tasks | missing) <= self._money:
            return Pick(design.point, stage.tasks, stage.reason, urgency=stage.urgency)
        return Pick(design.point, missing, VERIFYING, urgency=stage.urgency)

    def _wanted(self) -> float:
        """Return how many more designs are to be verified at most."""
        model, enough = self._valuation.model, self._layout.front_size
        if enough is None:
            return np.inf
        means = [c.mean for c in self._candidates.counted if model.violation(c.mean[None]) == 0]
        rivals = model.losses(np.array(means)) if means else self._paid[:0]
        standing = non_dominated(np.vstack([self._paid, rivals]))[: len(self._paid)]
        return max(enough - int(standing.sum()), 0)

    def _reserve(self, wanted: float) -> float:
        """Return the money that is kept for verifying, and that no probe may use."""
        whole, total = self._layout.whole_cost, self._layout.campaign.budget.cost or 1e300
        # While nothing feasible is verified, there is room for the first attempt to fail.
        designs = 1.0 if self._valuation.has_front or total < 5 * whole else 2.0
        if np.isfinite(wanted):
            designs = max(
                designs, min(wanted, np.floor(self._tuning.max_kept_share * total / whole))
            )
        return designs * whole

    def _shortlist(self, size: float) -> Shortlist:
        model, begun = self._valuation.model, self._candidates.counted
        if not begun:
            return Shortlist([], self._money, 0)
        mean, std, missing = map(
            np.array, zip(*((c.mean, c.std, c.missing) for c in begun), strict=True)
        )
        chances = np.exp(model.log_feasibility(mean, std)) * (model.violation(mean) == 0)
        costs, losses = missing @ self._layout.costs, model.losses(mean)
        return shortlist(losses, chances, costs, self._unclaimed, self._money, size)

    def _best_probe(
        self, options: list[Candidate], chosen: Shortlist, free: float
    ) -> Candidate | None:
        """Return the design whose stage gains most per cost, if that beats the price of money."""
        costs, is_sized = self._layout.costs, self._layout.front_size
        best, bar = None, 0.0
        # A large pool would stand idle while money is spare, so that money has no price.
        spare_price = self._tuning.spare_price * (not self._valuation.is_bulk)
        for design in sorted(options, key=lambda c: -c.gain):
            at_most, is_listed = (
                self._tuning.probe_share * design.gain / costs.min(),
                design in self._listed,
            )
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
            rate = self._tuning.probe_share * design.gain * max(stage.risk / cost, 1 / whole)
            price = chosen.rate * (spare_price if is_sized or unpaid <= chosen.spare else 1)
            if rate > max(bar, price if unpaid else 0):
                best, bar = design, rate
        return best

    def _cannot_wait(self, design: Candidate) -> bool:
        """Return whether the design adds so much for its cost that it should be verified now.

        Its gain is a share of the verified hypervolume, and its cost is counted in search steps.
        """
        layout = self._layout
        steps = layout.cost_of(design.missing) / layout.cost_of(layout.cheapest_look())
        bar = self._tuning.verify_now_share * (steps - bool(layout.campaign.budget.time))
        return (
            bar < 1
            and not self._candidates.stage_of(design).tasks.any()
            and self._valuation.verified_share_gained(design.mean) > bar
        )

    def _last_resort(self, options: list[Candidate]) -> Candidate | None:
        """Return the affordable design with most gain per cost, unless a candidate is under way."""
        if any(c.is_busy for c in self._candidates.counted):
            return None
        costs = {design: self._layout.cost_of(design.missing) for design in options}
        affordable = [design for design in options if costs[design] <= self._money]
        return max(affordable, key=lambda design: design.gain / costs[design], default=None)

    def _should_wait(self, design: Candidate) -> bool:
        """Return whether a stage must wait to learn from an earlier run of the main oracle.

        This applies only to a main oracle that has a stand-in or cases.
        """
        snapshot, costly = self._snapshot, self._layout.main & self._layout.related
        may_wait = not (snapshot.short_of_time or self._valuation.is_bulk)
        if not may_wait or not self._candidates.stage_of(design).tasks @ costly:
            return False
        sent = [pick.tasks for pick in self._dispatch.picks]
        return bool(np.any([snapshot.pending.any(axis=0), *sent], axis=0) @ costly)

    def _complete_late_designs(self) -> None:
        """Send all missing tasks of each leading design whose stage will end after the deadline."""
        is_late, valuation = self._snapshot.pending @ self._snapshot.late, self._valuation
        for design in list(self._candidates.counted):
            if design.row is not None and is_late[design.row] and valuation.is_leading(design.mean):
                pick = Pick(design.point, design.missing, "no time is left for another stage")
                self._sent(design, pick)

    def _occupy_idle_workers(self) -> None:
        """Give jobs to idle workers, since needless results cost nothing when only time counts."""
        dispatch, listed, candidates = self._dispatch, self._listed, self._candidates
        for design in sorted(candidates.counted, key=lambda c: (c not in listed, -c.gain)):
            if dispatch.has_room(design.missing):
                self._sent(design, self._for_idle_workers(design))
        in_hand = sum(design.is_busy or design in listed for design in candidates.counted)
        openings = self._tuning.backlog * int(self._snapshot.capacity.max()) - in_hand
        for _ in range(openings if self._wanted() else 0):
            is_open = dispatch.is_open and self._money >= self._layout.whole_cost
            if not (is_open and (fresh := candidates.fresh())):
                break
            if not self._sent(fresh, self._for_idle_workers(fresh)):
                break

    def _for_idle_workers(self, design: Candidate) -> Pick:
        urgency = self._candidates.stage_of(design).urgency
        tasks = self._dispatch.fitting(design.missing, urgency)
        return Pick(design.point, tasks, IDLE, urgency=urgency)
