"""Algorithm 1 of the qPOTS-DOE paper, and plain qPOTS."""

from itertools import islice

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.paper.subsets import guarded, informative_pick
from orchestrator.strategy.pareto_set import pareto_set, spread_batch
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot


class PaperRule:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._last_population: Floats = np.empty((0, layout.space.dim))

    def propose(self, snapshot: Snapshot, model: GoalModel, rng: np.random.Generator) -> Proposal:
        layout = self._layout
        if len(layout.goals.front(snapshot.judged)) >= (layout.front_size or np.inf):
            return Proposal([], complete=True, ending=layout.enough_designs)
        seeds = np.vstack([self._last_population, snapshot.points[-500:]])
        sample = model.thompson_sample(rng)
        population = pareto_set(
            sample, layout.region, seeds, rng, layout.tuning.population, layout.tuning.generations
        )
        self._last_population = population.points
        ran, picks = ~layout.lacking(snapshot.values) | snapshot.pending, []
        batch = spread_batch(population, layout.region, snapshot.points, rng)
        for point in islice(batch, layout.campaign.strategy.batch):
            covariance = model.posterior.covariance(point)
            pick = informative_pick(layout, point, covariance, model.posterior.noise, ran)
            picks.append(guarded(layout, pick, ran))
            ran = np.vstack([ran, picks[-1].tasks])
            model = model.fantasised(point[None], picks[-1].tasks[None])
        return Proposal(picks, complete=False)
