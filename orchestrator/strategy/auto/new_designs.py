"""Where new designs come from: a search, one at a time, or Thompson samples for a large batch."""

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.strategy.auto.plateaus import space_filling
from orchestrator.strategy.auto.search import Search
from orchestrator.strategy.auto.valuation import NO_GAIN, Valuation
from orchestrator.strategy.pareto_set import best_of, pareto_set, spread_batch

_REACH = 0.1
SAMPLED = 48  # the best candidates under a Thompson sample


class NewDesigns:
    """The best design that nobody has begun, given all that is counted on."""

    def __init__(
        self,
        search: Search,
        valuation: Valuation,
        candidates: Floats,
        taken: Floats,
        rng: np.random.Generator,
        exploring: float = 0,
        unfilled: int = 0,
    ) -> None:
        """The next `unfilled` only fill the space, and after those the share `exploring`."""
        self._filled_at = len(taken) + unfilled
        self._search, self._valuation, self._exploring = search, valuation, exploring
        self._candidates, self._taken, self._rng = candidates, taken, rng
        self._evolved = candidates[:0]  # the last population

    @property
    def is_exploring(self) -> bool:
        """Whether the next one is to fill the space."""
        count = len(self._taken)
        return count < self._filled_at or count * self._exploring % 1 < self._exploring

    def best(self) -> tuple[Floats | None, float]:
        """The design and its log gain. If none gains, the paper's choice, with minus infinity."""
        model, rng = self._valuation.model, self._rng
        region = model.layout.region
        for spread in space_filling(region, self._taken, rng) if self.is_exploring else ():
            if not (self._taken == spread).all(axis=1).any():
                return spread, -np.inf
        point, gain = self._search.best(self._taken)
        if gain > NO_GAIN:
            return point, gain
        sampled = best_of(model.thompson_sample(rng), region, self._candidates, rng, SAMPLED)
        point = next(spread_batch(sampled, region, self._taken, rng), None)
        return point if point is None else self._search.nearest_proposal(point), -np.inf

    def batch(self, count: int) -> Floats:
        """Up to so many, which are taken: those that add most to the front of a Thompson sample."""
        model, rng = self._valuation.model, self._rng
        region, tuning, first = model.layout.region, model.layout.tuning, len(self._taken)
        self._search.best(self._taken)
        seeds = np.vstack([self._search.known_points, self._evolved])
        sample = model.thompson_sample(rng)
        population = pareto_set(
            sample, region, seeds, rng, tuning.population, tuning.generations, _REACH
        )
        self._evolved, options = population.points, np.vstack([population.points, seeds])
        losses, violation = sample(options)
        feasible, losses = options[violation <= 0], losses[violation <= 0]
        gaining = self._valuation.acquisition.region.best_first(losses)
        chosen = (feasible[index] for index in gaining)
        spread = None
        for _ in range(count):
            point = (
                next(iter(space_filling(region, self._taken, rng)), None)
                if self.is_exploring
                else next(chosen, None)
            )
            if point is None:
                spread = spread or spread_batch(population, region, self._taken, rng)
                if (point := next(spread, None)) is None:
                    break
            point = self._search.nearest_proposal(point)
            if not (self._taken == point).all(axis=1).any():
                self.take(point)
        return self._taken[first:]

    def take(self, point: Floats) -> None:
        self._taken = np.vstack([self._taken, point])
