"""The default rule: the design that adds most to the verified front per cost, in stages."""

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.strategy.auto.budget import share_out
from orchestrator.strategy.auto.probing import probe_or_verify
from orchestrator.strategy.auto.search import Search, candidates_around
from orchestrator.strategy.auto.valuing import NewDesigns, Prospects
from orchestrator.strategy.belief import Belief
from orchestrator.strategy.pareto_set import Population, best_of
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot

POPULATION = 48
RECENT_DESIGNS = 20
KEPT_SUMMITS = 32  # from which the next decision's search goes on


class AutoRule:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._population: Population | None = None
        self._sampled_at = 0
        self._summits = np.zeros((0, layout.space.dim))

    def propose(self, snapshot: Snapshot, belief: Belief, rng: np.random.Generator) -> Proposal:
        layout, region = self._layout, self._layout.region
        designs, front = len(snapshot.points), snapshot.points[layout.goals.front(snapshot.judged)]
        if probes := layout.probes:
            front = np.vstack([front, snapshot.points[~snapshot.ended][-RECENT_DESIGNS:]])
        if not self._population or designs >= self._sampled_at + layout.campaign.strategy.batch:
            self._population = self._sampled(belief, snapshot.points[-300:], front, rng)
            self._sampled_at = designs
        if probes:
            belief.focus_on(np.vstack([front[-12:], rng.choice(self._population.points, 12)]))
        around = candidates_around(self._population.points, front, rng)
        candidates = region.inside(np.vstack([self._summits, around]), rng)
        prospects = Prospects(belief, snapshot, candidates, probes)
        scouts = self._sampled_at == designs and bool(layout.campaign.constraints)
        search = Search(prospects.gain, region, candidates, rng, scouts)
        new = NewDesigns(search, region, self._population, snapshot.points, rng)
        proposal = (probe_or_verify if probes else share_out)(snapshot, prospects, new)
        self._summits = np.vstack([search.summits, self._summits])[:KEPT_SUMMITS]
        return proposal

    def _sampled(
        self, belief: Belief, designs: Floats, front: Floats, rng: np.random.Generator
    ) -> Population:
        """The best under a new Thompson sample, among points around the best under the last."""
        earlier = self._population.points if self._population else designs
        around = candidates_around(np.vstack([self._summits, earlier]), front, rng)
        sample, points = belief.thompson_sample(rng), np.vstack([designs, around])
        return best_of(sample, self._layout.region, points, rng, POPULATION)
