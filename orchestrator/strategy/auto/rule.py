"""The default rule: the design that adds most to the verified front per cost, in stages."""

import numpy as np

from orchestrator.strategy.auto.budget import share_out
from orchestrator.strategy.auto.probing import probe_or_verify
from orchestrator.strategy.auto.search import Search, candidates_around
from orchestrator.strategy.auto.valuing import NewDesigns, Prospects
from orchestrator.strategy.belief import Belief
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot

RECENT_DESIGNS = 20


class AutoRule:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._scout_at = 0  # this many designs

    def propose(self, snapshot: Snapshot, belief: Belief, rng: np.random.Generator) -> Proposal:
        layout, region, designs = self._layout, self._layout.region, snapshot.points
        front = designs[layout.goals.front(snapshot.judged)]
        leads = designs[-RECENT_DESIGNS:]
        if layout.probes:
            front = np.vstack([front, designs[~snapshot.ended][-RECENT_DESIGNS:]])
            belief.focus_on(np.vstack([front[-12:], rng.choice(leads, 12)]))
        if scouts := bool(layout.campaign.constraints) and len(designs) >= self._scout_at:
            self._scout_at = len(designs) + layout.campaign.strategy.batch
        candidates = region.inside(candidates_around(leads, front, rng), rng)
        prospects = Prospects(belief, snapshot, candidates, layout.probes)
        search = Search(prospects.gain, region, candidates, rng, scouts)
        new = NewDesigns(search, belief, candidates, designs, rng)
        return (probe_or_verify if layout.probes else share_out)(snapshot, prospects, new)
