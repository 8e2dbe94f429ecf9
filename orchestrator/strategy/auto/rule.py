"""The default rule: the design that adds most to the verified front per cost, in stages."""

import numpy as np

from orchestrator.strategy.auto.allocation import Allocation
from orchestrator.strategy.auto.equalities import NarrowBands
from orchestrator.strategy.auto.plateaus import exploring_share
from orchestrator.strategy.auto.search import Search, candidates_around
from orchestrator.strategy.auto.valuing import NewDesigns, Prospects
from orchestrator.strategy.belief import Belief
from orchestrator.strategy.initial import InitialDesign
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot

RECENT_DESIGNS = 20
PROJECTED = 24  # candidates


class AutoRule:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._initial_size = layout, InitialDesign(layout).full_size
        self._scout_at = 0  # this many designs

    def propose(self, snapshot: Snapshot, belief: Belief, rng: np.random.Generator) -> Proposal:
        layout, region, designs = self._layout, self._layout.region, snapshot.points
        front = designs[layout.goals.front(snapshot.judged)]
        leads = designs[-RECENT_DESIGNS:]
        if layout.related.any():  # most good designs are then not verified
            front = np.vstack([front, designs[~snapshot.ended][-RECENT_DESIGNS:]])
            belief.focus_on(np.vstack([front[-12:], rng.choice(leads, 12)]))
        if scouts := bool(layout.campaign.constraints) and len(designs) >= self._scout_at:
            self._scout_at = len(designs) + layout.campaign.strategy.batch
        candidates = region.inside(candidates_around(leads, front, rng), rng)
        given = layout.space.columns(designs, relaxed=True)
        measured = layout.judge.verdict(given, snapshot.values).at_best
        bands = NarrowBands(belief, snapshot, measured)
        belief.widen(bands.widening)
        project = bands.projected if bands.widening.any() else None
        if project:
            likeliest = np.argsort(-belief.log_feasibility(*belief.predict(candidates)))[:PROJECTED]
            on_bands = region.inside(project(candidates[likeliest], rng), rng)
            candidates = np.vstack([on_bands, candidates])
        # Designs just outside a narrow band would give a reference that none inside can reach.
        prospects = Prospects(belief, snapshot, candidates[: PROJECTED if project else None])
        search = Search(prospects.gain, region, candidates, rng, scouts, project)
        exploring = exploring_share(layout, snapshot.values, measured)
        is_begun = np.isfinite(snapshot.values).any(axis=1)
        is_begun |= (snapshot.pending | snapshot.failed).any(axis=1)
        unfilled = self._initial_size - int(is_begun.sum())
        new = NewDesigns(search, belief, candidates, designs, rng, exploring, unfilled)
        return Allocation(snapshot, prospects, new).proposal()
