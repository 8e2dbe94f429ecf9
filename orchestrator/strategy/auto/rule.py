"""The default rule: the design that adds most to the verified front per cost, in stages."""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.goals import non_dominated
from orchestrator.strategy.acquisition import Acquisition, UserAcquisition
from orchestrator.strategy.auto.allocation import Allocation
from orchestrator.strategy.auto.equalities import NarrowBands
from orchestrator.strategy.auto.initial import AutoInitialDesign
from orchestrator.strategy.auto.local import LocalSteps
from orchestrator.strategy.auto.new_designs import NewDesigns
from orchestrator.strategy.auto.plateaus import exploring_share
from orchestrator.strategy.auto.search import Search, candidates_around
from orchestrator.strategy.auto.valuation import Valuation
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot
from orchestrator.strategy.suggestions import suggested
from orchestrator.user_code import UserFunction

PROJECTED = 24  # This many candidates are projected onto narrow bands.
SUGGESTED = 8  # This many good designs of related sources are among the candidates.


class AutoRule:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._initial_size = layout, AutoInitialDesign(layout).full_size
        self._blur_at = 0  # The constraints are next blurred when there are this many designs.
        given = layout.campaign.strategy.acquisition
        self._score = given and UserFunction(given.python, layout.campaign.folder)

    def propose(self, snapshot: Snapshot, model: GoalModel, rng: np.random.Generator) -> Proposal:
        layout, region, designs = self._layout, self._layout.region, snapshot.points
        front = designs[layout.goals.front(snapshot.judged)]
        leads = designs[-layout.tuning.recent_designs :]
        leads = np.vstack([leads, *islice(suggested(layout, snapshot.related), SUGGESTED)])
        if layout.related.any():  # With cases or stand-ins, most good designs are not verified.
            front = np.vstack([front, designs[~snapshot.ended][-layout.tuning.recent_designs :]])
            model = model.focused_on(np.vstack([front[-12:], rng.choice(leads, 12)]))
        if blurs := bool(layout.campaign.constraints) and len(designs) >= self._blur_at:
            self._blur_at = len(designs) + layout.campaign.strategy.batch
        candidates = candidates_around(leads, front, rng, layout.tuning)
        from_model = model.posterior.leads(layout.space.ordered, rng)
        candidates = region.inside(np.vstack([candidates, from_model]), rng)
        given = layout.space.columns(designs, relaxed=True)
        measured = layout.judge.verdict(given, snapshot.values).at_best
        bands = NarrowBands(model, snapshot, measured)
        model = model.with_margins(bands.widening)
        project = bands.projected if bands.widening.any() else None
        if project:
            likeliest = np.argsort(-model.log_feasibility(*model.predict(candidates)))[:PROJECTED]
            on_bands = region.inside(project(candidates[likeliest], rng), rng)
            candidates = np.vstack([on_bands, candidates])
        # Designs just outside a narrow band would give a reference that none inside can reach.
        valuation = Valuation(model, snapshot, candidates[: PROJECTED if project else None])
        search = Search(
            self._acquisition(valuation, candidates),
            region,
            candidates,
            rng,
            layout.tuning,
            blurs,
            project,
        )
        known = np.vstack([snapshot.values, *(source.values for source in snapshot.related)])
        exploring = exploring_share(layout, known, measured)
        quantities = layout.quantities.values()
        is_begun = np.isfinite(snapshot.observations.values) @ layout.modelled
        is_begun |= (snapshot.pending | snapshot.failed).any(axis=1)
        taught = min(np.isfinite(known[len(designs) :, q.real]).sum() for q in quantities)
        unfilled = self._initial_size - int(is_begun.sum() + taught)
        local = LocalSteps(snapshot, model, valuation.expected_front, rng)
        # Narrow bands have Newton steps of their own, and a user's score chooses every design.
        local.is_possible &= not (project or self._score or valuation.is_bulk)
        new = NewDesigns(search, local, valuation, candidates, designs, rng, exploring, unfilled)
        return Allocation(snapshot, valuation, new).proposal()

    def _acquisition(self, valuation: Valuation, candidates: Floats) -> Callable[[], Acquisition]:
        """Return a function that gives the acquisition, with all the picks so far counted on."""
        if not (score := self._score):
            return lambda: valuation.acquisition

        def current(unit: float) -> Acquisition:
            front = valuation.front[non_dominated(valuation.front)]
            return UserAcquisition(score, valuation.model, front, valuation.reference, unit)

        scores = current(1.0).at(candidates)
        usable = scores[np.abs(scores) < 1e9]
        return partial(current, (float(usable.std()) if len(usable) else 0) or 1.0)
