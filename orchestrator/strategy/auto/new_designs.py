"""Where new designs come from: a search, one at a time, or Thompson samples for a large batch."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.strategy.auto.local import LocalSteps
from orchestrator.strategy.auto.plateaus import space_filling
from orchestrator.strategy.auto.search import Search
from orchestrator.strategy.auto.valuation import NO_GAIN, Valuation
from orchestrator.strategy.pareto_set import best_of, pareto_set, spread_batch

DESIGNS_PER_SAMPLE = 32  # With fewer designs, a large batch would spend most of its time evolving.
SAMPLED = 48  # This many of the best candidates under a Thompson sample are kept.


class NewDesigns:
    """The source of the best design that is not yet begun, given all that is counted on."""

    def __init__(
        self,
        search: Search,
        local: LocalSteps,
        valuation: Valuation,
        candidates: Floats,
        taken: Floats,
        rng: np.random.Generator,
        exploring: float = 0,
        unfilled: int = 0,
    ) -> None:
        """The next `unfilled` designs only fill the space, as does a share `exploring` later on."""
        self._local, self._step = local, candidates[:0]  # The last local step is kept.
        self._filled_at = len(taken) + unfilled
        self._search, self._valuation, self._exploring = search, valuation, exploring
        self._candidates, self._taken, self._rng = candidates, taken, rng
        self._evolved = candidates[:0]  # The last NSGA-II population seeds the next.
        self._sampled: Iterator[Floats] = iter(())  # A large batch has yet to take these designs.

    @property
    def is_exploring(self) -> bool:
        """The search is exploring if its next design is only to fill the space."""
        count = len(self._taken)
        return count < self._filled_at or count * self._exploring % 1 < self._exploring

    def best(self) -> tuple[Floats | None, float]:
        """Return the best new design and its log gain.

        If no design gains, return the paper's choice, with a log gain of minus infinity.
        """
        model, rng = self._valuation.model, self._rng
        region = model.layout.region
        for spread in space_filling(region, self._taken, rng) if self.is_exploring else ():
            if not (self._taken == spread).all(axis=1).any():
                return spread, -np.inf
        if self._local.is_due:
            if (point := self._local.step(self._taken)) is not None:
                self._step = point[None]
                return point, self._gain_at(point)
            self._local.is_possible = False
        if self._valuation.is_bulk and not model.layout.campaign.strategy.acquisition:
            point = next(self._sampled, None)
            if point is None:
                self._sampled = islice(self._of_a_sample(), DESIGNS_PER_SAMPLE)
                point = next(self._sampled, None)
            return point, -np.inf if point is None else self._gain_at(point)
        point, gain = self._search.best(self._taken)
        if point is not None and model.layout.campaign.strategy.acquisition:
            return point, self._gain_at(point)
        if gain > NO_GAIN:
            return point, gain
        sampled = best_of(model.thompson_sample(rng), region, self._candidates, rng, SAMPLED)
        point = next(spread_batch(sampled, region, self._taken, rng), None)
        return point if point is None else self._search.nearest_proposal(point), -np.inf

    def _gain_at(self, point: Floats) -> float:
        return float(self._valuation.acquisition.at(point[None])[0])

    def _of_a_sample(self) -> Iterator[Floats]:
        """Yield the designs that add most to the front of a Thompson sample, and then others."""
        model, rng = self._valuation.model, self._rng
        region, tuning = model.layout.region, model.layout.tuning
        self._search.best(self._taken)
        seeds = np.vstack([self._search.known_points, self._evolved])
        sample = model.thompson_sample(rng)
        population = pareto_set(sample, region, seeds, rng, tuning.population, tuning.generations)
        self._evolved, options = population.points, np.vstack([population.points, seeds])
        losses, violation = sample(options)
        feasible, losses = options[violation <= 0], losses[violation <= 0]
        gaining = (feasible[row] for row in self._valuation.acquisition.region.best_first(losses))
        for point in chain(gaining, spread_batch(population, region, self._taken, rng)):
            point = self._search.nearest_proposal(point)
            if not (self._taken == point).all(axis=1).any():
                yield point

    def is_local(self, point: Floats) -> bool:
        return bool((self._step == point).all(axis=1).any())

    def take(self, point: Floats) -> None:
        self._local.note(point, self.is_local(point))
        self._taken = np.vstack([self._taken, point])
