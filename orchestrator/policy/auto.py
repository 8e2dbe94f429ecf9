"""The default rule: the design that adds most to the verified front per cost, in stages."""

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.policy.belief import Belief
from orchestrator.policy.information import total_correlation
from orchestrator.policy.pareto_set import Population, pareto_set, spread_batch
from orchestrator.policy.prospects import Prospects
from orchestrator.policy.relevance import deciding_oracles
from orchestrator.policy.search import Search, candidates_around
from orchestrator.policy.snapshot import COST_TOLERANCE, Layout, Pick, Proposal, Snapshot
from orchestrator.policy.subsets import guarded, informative_pick

POPULATION, GENERATIONS = 48, 8
MAX_PICKS = 16  # in one decision, so that a large pool gets its first jobs soon
NO_GAIN = np.log(1e-14)
VERIFY_NOW_SHARE = 0.1  # of the verified hypervolume; a smaller addition can wait


class AutoRule:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._population: Population | None = None
        self._sampled_at = 0

    def propose(self, snapshot: Snapshot, belief: Belief, rng: np.random.Generator) -> Proposal:
        layout, space = self._layout, self._layout.space
        designs = len(snapshot.points)
        if not self._population or designs >= self._sampled_at + layout.campaign.strategy.batch:
            earlier = self._population.points if self._population else snapshot.points[:0]
            seeds = np.vstack([earlier, snapshot.points[-300:]])
            sample = belief.thompson_sample(rng)
            self._population = pareto_set(sample, space, seeds, rng, POPULATION, GENERATIONS)
            self._sampled_at = designs
        front = snapshot.points[layout.goals.front(snapshot.values)]
        candidates = space.snap(candidates_around(self._population.points, front, rng))
        return _Decision(snapshot, belief, self._population, candidates, rng).make()


class _Decision:
    """Takes the best option again and again, counting on each as it goes."""

    def __init__(
        self,
        snapshot: Snapshot,
        belief: Belief,
        population: Population,
        candidates: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.layout = layout = belief.layout
        self.snapshot, self.belief, self.population, self.rng = snapshot, belief, population, rng
        self.prospects = prospects = Prospects(belief, snapshot, candidates)
        belief.expect(snapshot.points[prospects.under_way], prospects.missing[prospects.under_way])
        constrained = bool(layout.campaign.constraints)
        self.search = Search(prospects.log_gain_at, layout.space, candidates, constrained, rng)
        self.taken = snapshot.points
        self.unfinished = np.flatnonzero(prospects.unfinished).tolist()
        self.ran = ~layout.lacking(snapshot.values) | snapshot.pending
        self.room = snapshot.room
        # Designs under way keep the money to be verified.
        self.budget = (
            snapshot.budget - prospects.missing[prospects.under_way].sum(axis=0) @ layout.costs
        )
        self.budget += COST_TOLERANCE
        # Enough designs in hand to feed the slowest pool, and no more.
        self.openings = 2 * int(snapshot.capacity.max()) - int(prospects.under_way.sum())
        if snapshot.short_of_time:
            self.openings += int(snapshot.capacity.max())
        self.picks: list[Pick] = []
        self.deferred: list[int] = []
        self.seeking = True

    def make(self) -> Proposal:
        limit = max(self.layout.campaign.strategy.batch, min(self.room.max(), MAX_PICKS))
        fresh: tuple[Floats | None, float] = None, np.inf
        is_current = False
        self._complete_late_designs()
        while len(self.picks) < limit and (self.room > 0).any():
            row, rate = self._best_unfinished()
            if not (self.seeking and self.openings > 0 and self.budget >= self.layout.costs.sum()):
                fresh, is_current = (None, -np.inf), True
            # Counting on more designs only lowers a new one's gain, so an old figure bounds it.
            if not is_current and rate < fresh[1]:
                fresh, is_current = self._best_new(), True
            if row is not None and rate >= fresh[1]:
                self._continue(row)
            elif fresh[0] is not None:
                self._begin(fresh[0], fresh[1])
                fresh = None, np.inf
            else:
                break
            is_current = False
        if self.budget < self.layout.costs.sum() or not (self.picks or self.snapshot.pending.any()):
            for row in self.deferred:
                self._run(
                    self.snapshot.points[row],
                    self.prospects.missing[row],
                    "verifies a design for the final front",
                )
        return Proposal(self.picks, complete=len(self.picks) < limit)

    def _complete_late_designs(self) -> None:
        """A design whose stage ends after the deadline can only be verified by not waiting."""
        snapshot, prospects = self.snapshot, self.prospects
        for row in np.flatnonzero(prospects.promising & (snapshot.pending @ snapshot.late)):
            if (missing := prospects.missing[row]).any():
                self._run(snapshot.points[row], missing, "no time is left for another stage")

    def _best_unfinished(self) -> tuple[int | None, float]:
        """The unfinished design with the highest log gain per missing cost."""
        prospects, rows = self.prospects, np.array(self.unfinished, dtype=int)
        costs = prospects.missing[rows] @ self.layout.costs
        gains = prospects.log_gain(prospects.mean[rows], prospects.std[rows])
        worthwhile = (costs <= self.budget) & (gains > NO_GAIN)
        self.unfinished = rows[worthwhile].tolist()
        if not self.unfinished:
            return None, -np.inf
        rates = (gains - np.log(costs))[worthwhile]
        return int(self.unfinished[rates.argmax()]), float(rates.max())

    def _best_new(self) -> tuple[Floats | None, float]:
        point, gain = self.search.best(self.taken)
        if gain > NO_GAIN:
            return point, gain - float(np.log(self.layout.costs.sum()))
        farthest = spread_batch(self.population, self.layout.space, self.taken, self.rng)
        return next(farthest, None), -np.inf

    def _begin(self, point: Floats, rate: float) -> None:
        layout, posterior = self.layout, self.belief.posterior
        mean = posterior.predict(point[None])[0][0]
        covariance, every = posterior.covariance(point), np.ones(len(layout.oracles), dtype=bool)
        if (
            layout.campaign.strategy.subset != "relevance"
            or total_correlation(covariance) < layout.campaign.strategy.tau
        ):
            pick = informative_pick(layout, point, covariance, posterior.noise, self.ran)
        elif rate == -np.inf:
            pick = Pick(point, every, "nothing is expected to gain: the sample's farthest design")
        else:
            pick = self._stage(point, mean, every) or Pick(
                point, every, "verifies a design that the model is sure of"
            )
        pick = guarded(layout, pick, self.ran)
        if not self._run(point, pick.oracles, pick.reason, every):
            self.seeking = False
            return
        self.taken = np.vstack([self.taken, point])
        self.ran = np.vstack([self.ran, self.picks[-1].oracles])
        self._count_on(point, mean, every)

    def _continue(self, row: int) -> None:
        prospects, point = self.prospects, self.snapshot.points[row]
        mean, missing = prospects.mean[row], prospects.missing[row]
        self.unfinished.remove(row)
        pick = self._stage(point, mean, missing)
        if pick:
            self._run(point, pick.oracles, pick.reason, missing)
        elif (
            self.layout.campaign.budget.time
            or prospects.verified_share_gained(mean) > VERIFY_NOW_SHARE
        ):
            prospects.count_as_verified(mean)
            self._run(point, missing, "verifies a design that adds to the front")
        else:
            # A better design may yet replace it, and its missing results would teach little.
            self.deferred.append(row)
            self.openings += 1
        self._count_on(point, mean, missing)

    def _stage(self, point: Floats, mean: Floats, missing: Mask) -> Pick | None:
        """Only results that are in can lift a doubt, not those expected of a neighbour."""
        belief = self.belief
        oracles = deciding_oracles(
            self.layout,
            self.prospects.log_gain,
            mean,
            belief.model.posterior.covariance(point),
            belief.posterior.noise * self.layout.noisy,
            missing,
            belief.reliability.failure_chance(point),
        )
        return (
            Pick(point, oracles, "these results decide whether to go on") if oracles.any() else None
        )

    def _count_on(self, point: Floats, mean: Floats, missing: Mask) -> None:
        self.prospects.hold(point, mean)
        self.budget -= self.layout.costs @ missing
        self.openings -= 1

    def _run(self, point: Floats, wanted: Mask, reason: str, missing: Mask | None = None) -> bool:
        """Send the wanted oracles that have room. The others are decided on again later."""
        missing = wanted if missing is None else missing
        if (wanted & ~self.layout.dear).any():
            wanted = wanted & ~self.layout.dear  # however sure the model is, cheap ones go first
        # When only the clock counts, an idle worker is a waste and a needless result is not.
        oracles = (missing if self.snapshot.short_of_time else wanted) & (self.room > 0)
        if not oracles.any():
            return False
        names = self.layout.names
        skipped = dict.fromkeys(
            names(missing & ~oracles), "left until the design has proved itself"
        )
        skipped |= dict.fromkeys(names(wanted & ~oracles), "its workers were busy")
        dependence = total_correlation(self.belief.posterior.covariance(point))
        self.picks.append(Pick(point, oracles, reason, dependence, skipped))
        self.room = self.room - oracles
        self.belief.expect(point[None], missing[None])
        return True
