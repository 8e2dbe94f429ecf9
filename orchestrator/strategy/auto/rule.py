"""The default rule: the design that adds most to the verified front per cost, in stages."""

import numpy as np

from orchestrator.strategy.auto.budget import share_out
from orchestrator.strategy.auto.probing import probe_or_verify
from orchestrator.strategy.auto.search import candidates_around
from orchestrator.strategy.auto.valuing import NewDesigns, Prospects
from orchestrator.strategy.belief import Belief
from orchestrator.strategy.pareto_set import Population, pareto_set
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot

POPULATION, GENERATIONS = 48, 8
RECENT_DESIGNS = 20


class AutoRule:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._population: Population | None = None
        self._sampled_at = 0

    def propose(self, snapshot: Snapshot, belief: Belief, rng: np.random.Generator) -> Proposal:
        layout, region = self._layout, self._layout.region
        designs = len(snapshot.points)
        if not self._population or designs >= self._sampled_at + layout.campaign.strategy.batch:
            earlier = self._population.points if self._population else snapshot.points[:0]
            seeds = np.vstack([earlier, snapshot.points[-300:]])
            sample = belief.thompson_sample(rng)
            self._population = pareto_set(sample, region, seeds, rng, POPULATION, GENERATIONS)
            self._sampled_at = designs
        front = snapshot.points[layout.goals.front(snapshot.judged)]
        if probes := layout.probes:
            front = np.vstack([front, snapshot.points[~snapshot.ended][-RECENT_DESIGNS:]])
            belief.focus_on(np.vstack([front[-12:], rng.choice(self._population.points, 12)]))
        candidates = region.inside(candidates_around(self._population.points, front, rng), rng)
        prospects = Prospects(belief, snapshot, candidates, probes)
        search = NewDesigns(prospects, self._population, candidates, snapshot.points, rng)
        return (probe_or_verify if probes else share_out)(snapshot, prospects, search)
