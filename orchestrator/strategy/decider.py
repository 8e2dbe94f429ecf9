"""The part of planning that needs the model, and so can run off the driver's loop."""

import time
from dataclasses import replace

import numpy as np

from orchestrator.logs import log
from orchestrator.model.threads import limited_threads
from orchestrator.strategy.auto.rule import AutoRule
from orchestrator.strategy.belief import Learner
from orchestrator.strategy.paper.rule import PaperRule
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot
from orchestrator.strategy.trust import Without, distrusted


class Decider:
    def __init__(self, layout: Layout) -> None:
        self._campaign = layout.campaign
        is_auto = layout.campaign.strategy.preset == "auto"
        self._learner = Learner(layout, avoids_cliffs=is_auto)
        self._rule = AutoRule(layout) if is_auto else PaperRule(layout)
        self._without: dict[frozenset[str], tuple[Without, Decider]] = {}

    def decide(self, snapshot: Snapshot) -> Proposal:
        started = time.perf_counter()
        rng = np.random.default_rng([self._campaign.seed, snapshot.index])
        with limited_threads(self._campaign.runtime.threads):
            belief = self._learner.believe(
                snapshot.points, snapshot.values, snapshot.runs, snapshot.failed
            )
            belief.layout = belief.layout.priced(snapshot.costs)
            if belief.layout.probes and (dropped := distrusted(belief, snapshot)):
                proposal = self._decide_without(dropped, belief.layout, snapshot)
            else:
                in_flight = snapshot.pending.any(axis=1)
                belief.expect(snapshot.points[in_flight], snapshot.pending[in_flight])
                proposal = self._rule.propose(snapshot, belief, rng)
        return replace(proposal, seconds=time.perf_counter() - started)

    def _decide_without(
        self, dropped: frozenset[str], layout: Layout, snapshot: Snapshot
    ) -> Proposal:
        if dropped not in self._without:
            log.warning("these stand-ins do not follow their oracles", left_out=sorted(dropped))
            view = Without(layout, dropped)
            self._without[dropped] = view, Decider(view.layout)
        view, decider = self._without[dropped]
        proposal = decider.decide(view.narrowed(snapshot))
        why = dict.fromkeys(sorted(dropped), "it does not follow its oracle")
        picks = [replace(view.widened(pick), skipped=pick.skipped | why) for pick in proposal.picks]
        return replace(proposal, picks=picks)
