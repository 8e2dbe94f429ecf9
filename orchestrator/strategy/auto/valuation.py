"""What each design would add to the front that is verified or under way."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.goals import hypervolume, non_dominated
from orchestrator.strategy.auto.acquisition import ExpectedGain
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.repeats import due_again
from orchestrator.strategy.snapshot import Snapshot

NO_GAIN = np.log(1e-14)
LIKELY = np.log(0.5)
RERATED = 32  # The gains of this many begun designs are worked out at a time.


class Valuation:
    """The valuation is all that changes during a decision: each pick is counted on for the next."""

    def __init__(self, model: GoalModel, snapshot: Snapshot, candidates: Floats) -> None:
        layout, self.values = model.layout, snapshot.values
        self.is_bulk = snapshot.is_large(layout)
        # In bulk, only the front counts on a pick, as conditioning on each would take too long.
        self.conditions_on_picks = layout.tuning.conditions_on_picks and not self.is_bulk
        # A stand-in that has failed at a design is not tried in its other cases.
        failed = layout.by_pool(snapshot.failed)[:, layout.pool] > 0
        closed = snapshot.pending | layout.campaign.tasks.with_followers(failed)
        self.untried: Mask = layout.lacking(snapshot.values) & layout.measures & ~closed
        self.provided = snapshot.provided
        again = due_again(model, snapshot.points, snapshot.values, snapshot.runs) & ~closed
        self.repeated: Mask = np.asarray(again.any(axis=1))
        due = self.untried & layout.required | again
        self.missing = layout.with_needs(due, self.provided)
        alive, in_flight = ~snapshot.ended, snapshot.pending.any(axis=1)
        self.under_way: Mask = alive & in_flight
        self.unfinished: Mask = alive & ~in_flight & self.missing.any(axis=1)
        self.has_front = bool(layout.goals.feasible(snapshot.judged).any())
        self.mean, self.std = np.ones((2, *snapshot.judged.shape))
        self.mean[alive], self.std[alive] = model.at_designs(
            snapshot.points[alive], snapshot.values[alive]
        )
        losses = model.losses(self.mean)
        likely = alive & (model.log_feasibility(self.mean, self.std) > LIKELY)
        likely |= self.under_way & (model.violation(self.mean) == 0)
        held = np.flatnonzero(likely & ~self.missing.any(axis=1))
        self.paid_for = self._verified = losses[held]
        leading = held[non_dominated(losses[held])]
        model = model if self.is_bulk else model.pinned(snapshot.points[leading])
        self.reference = _reference(model, losses[likely], candidates)
        self.unclaimed = OpenRegion(losses[held], self.reference)
        self.acquisition, self.front = ExpectedGain(model, self.unclaimed), losses[leading]
        self._likely = losses[likely]
        # These designs would form the front, if those that are partly measured ended as expected.
        settled = np.flatnonzero(likely & ~in_flight)
        self.expected_front: Integers = settled[non_dominated(losses[settled])]
        self.expect(snapshot.points[self.under_way], self.missing[self.under_way])

    @property
    def model(self) -> GoalModel:
        return self.acquisition.model

    def expect(self, points: Floats, tasks: Mask) -> None:
        """Count on these jobs' results."""
        if not self.is_bulk:
            self.acquisition = replace(self.acquisition, model=self.model.fantasised(points, tasks))

    def best_first(self, rows: Integers, money: float) -> Iterator[tuple[int, float]]:
        """Yield the designs that gain, each with its log gain for its missing cost, the best first.

        The caller may count on a design before it asks for the next. Gains only fall, so a design
        that still leads when its gain is worked out again is the best.
        """
        costs = self.missing[rows] @ self.model.layout.costs
        rows, logs = rows[costs <= money], np.log(costs[costs <= money])
        rates = np.full(len(rows), np.inf)
        while (rates > -np.inf).any():
            leaders = np.argsort(-rates)[:RERATED]
            leaders = leaders[rates[leaders] > -np.inf]
            gains = self.acquisition.of(self.mean[rows[leaders]], self.std[rows[leaders]])
            rates[leaders] = np.where(gains > NO_GAIN, gains - logs[leaders], -np.inf)
            if (best := rates.argmax()) in leaders and rates[best] > -np.inf:
                yield int(rows[best]), float(rates[best])
                rates[best] = -np.inf

    def hold(self, point: Floats, mean: Floats) -> None:
        """Count on a design, so that the next design is sought elsewhere.

        The design's mean decides whether it is feasible. `expect` also conditions on the mean, and
        would otherwise make a copy of the design seem safe.
        """
        if self.model.violation(mean[None])[0] == 0:
            loss = self.model.losses(mean[None])
            model = self.model.pinned(point[None]) if self.conditions_on_picks else self.model
            self.acquisition = ExpectedGain(model, self.acquisition.region.without(loss))
            self.front = np.vstack([self.front, loss])

    def is_leading(self, mean: Floats) -> bool:
        """Return whether the mean is feasible, and no likely feasible design dominates it."""
        is_beaten = (self._likely < self.model.losses(mean[None])).all(axis=1).any()
        return not is_beaten and self.model.violation(mean[None])[0] == 0

    def count_as_verified(self, mean: Floats) -> None:
        self._verified = np.vstack([self._verified, self.model.losses(mean[None])])

    def verified_share_gained(self, mean: Floats) -> float:
        """Return the share of the verified hypervolume that this design would supply."""
        reference = self.reference
        with_it = hypervolume(np.vstack([self._verified, self.model.losses(mean[None])]), reference)
        return 1 - hypervolume(self._verified, reference) / with_it if with_it else 0.0


def _reference(model: GoalModel, known: Floats, candidates: Floats) -> Floats:
    """Return the stated reference, or an easier one that leads to it if it seems out of reach."""
    if (known < model.goals.reference).all(axis=1).any():
        return model.goals.reference
    mean, std = model.predict(candidates)
    feasibility = model.log_feasibility(mean, std)
    plausible = feasibility >= min(LIKELY, np.quantile(feasibility, 0.9))
    losses = np.vstack([known, model.losses(mean[plausible])])
    # Until some design is likely to be feasible, any feasible design would be a gain.
    is_in_sight = len(known) or feasibility.max() >= LIKELY
    front = losses[non_dominated(losses)] if is_in_sight else losses
    # A front of one point has no span, so it borrows that of the measured values.
    span = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), 10)
    inferred = front.max(axis=0) + 0.1 * span
    stated = np.where(np.isnan(model.goals.reference), inferred, model.goals.reference)
    luck = model.layout.tuning.out_of_reach * model.goals.signs * std[:, : len(span)]
    hopeful = model.losses(mean[:, : len(span)] - luck)
    if (np.vstack([known, hopeful[plausible]]) < stated).all(axis=1).any():
        return stated
    return np.maximum(stated, inferred)
