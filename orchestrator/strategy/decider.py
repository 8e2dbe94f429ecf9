"""The part of planning that needs the model, and so can run off the driver's loop."""

import time
from dataclasses import replace

import numpy as np

from orchestrator.model.threads import limited_threads
from orchestrator.strategy.auto.rule import AutoRule
from orchestrator.strategy.belief import Learner
from orchestrator.strategy.paper.rule import PaperRule
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot


class Decider:
    def __init__(self, layout: Layout) -> None:
        self._campaign = layout.campaign
        self._learner = Learner(layout)
        is_auto = layout.campaign.strategy.preset == "auto"
        self._rule = AutoRule(layout) if is_auto else PaperRule(layout)

    def decide(self, snapshot: Snapshot) -> Proposal:
        started = time.perf_counter()
        rng = np.random.default_rng([self._campaign.seed, snapshot.index])
        with limited_threads(self._campaign.runtime.threads):
            belief = self._learner.believe(snapshot.points, snapshot.values, snapshot.failed)
            in_flight = snapshot.pending.any(axis=1)
            belief.expect(snapshot.points[in_flight], snapshot.pending[in_flight])
            proposal = self._rule.propose(snapshot, belief, rng)
        return replace(proposal, seconds=time.perf_counter() - started)
