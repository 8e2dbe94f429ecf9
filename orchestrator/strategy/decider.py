"""The part of planning that needs the model, and so can run off the driver's loop."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from orchestrator.logs import log
from orchestrator.model.threads import limited_threads
from orchestrator.strategy.auto.rule import AutoRule
from orchestrator.strategy.auto.trust import Trust, Without, trust_in
from orchestrator.strategy.learner import Learner
from orchestrator.strategy.paper.rule import PaperRule
from orchestrator.strategy.scatter.screening import propose_with_scatter
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot


class Decider:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._campaign = layout, layout.campaign
        is_auto = layout.campaign.strategy.preset == "auto"
        self._screens_stand_ins = is_auto and layout.has_stand_ins
        self._learner = Learner(layout, avoids_cliffs=is_auto)
        self._rule = AutoRule(layout) if is_auto else PaperRule(layout)
        self._named = frozenset[str]()  # in the log, as left out
        self._without: dict[frozenset[str], tuple[Without, Decider]] = {}

    def decide(self, snapshot: Snapshot) -> Proposal:
        started = time.perf_counter()
        with limited_threads(self._campaign.runtime.threads):
            return replace(self._proposal(snapshot), seconds=time.perf_counter() - started)

    def _proposal(self, snapshot: Snapshot) -> Proposal:
        layout = self._layout
        trust = trust_in(layout, snapshot) if self._screens_stand_ins else None
        if trust and trust.left_out and trust.left_out != trust.on_trial:
            return self._decide_without(trust, snapshot)
        if trust and trust.on_trial and (trust.trials or snapshot.pending.any()):
            # What they show may save real runs.
            hurried = snapshot.short_of_time
            return (
                self._decide_without(trust, snapshot) if hurried else Proposal(trust.trials, True)
            )
        values = np.where(np.isnan(snapshot.values), snapshot.estimates, snapshot.values)
        model = self._learner.fit(
            snapshot.points, values, snapshot.runs, snapshot.failed, snapshot.sketches
        )
        trust = trust and trust_in(layout, snapshot, model)
        if trust and trust.left_out != trust.on_trial:
            return self._decide_without(trust, snapshot)
        model, in_flight = model.priced(snapshot.costs), snapshot.pending.any(axis=1)
        in_flight &= not snapshot.is_large(layout)
        expected = model.fantasised(snapshot.points[in_flight], snapshot.pending[in_flight])
        rng = np.random.default_rng([self._campaign.seed, snapshot.index])

        def propose(snapshot: Snapshot) -> Proposal:
            rule = partial(self._rule.propose, rng=rng)
            if self._campaign.scatter:
                return propose_with_scatter(rule, snapshot, model, expected)
            return rule(snapshot, expected)

        if not (trust and trust.on_trial):
            return propose(snapshot)
        # The best design that only a stand-in has seen gives a pair, and is worth a run anyway.
        is_rough = np.isin([task.oracle for task in layout.tasks], list(trust.on_trial))
        closed = replace(snapshot, failed=snapshot.failed | is_rough, may_search=False)
        picks = propose(closed).picks
        return Proposal(picks[:1], True) if picks else self._decide_without(trust, snapshot)

    def _decide_without(self, trust: Trust, snapshot: Snapshot) -> Proposal:
        layout, dropped = self._layout, trust.left_out
        if poor := dropped - trust.on_trial - self._named:
            log.warning("these stand-ins do not follow their oracles", left_out=sorted(poor))
            self._named |= poor
        if dropped not in self._without:
            view = Without(layout, dropped)
            self._without[dropped] = view, Decider(view.layout)
        view, decider = self._without[dropped]
        proposal = decider.decide(view.narrowed(snapshot))
        why = dict.fromkeys(sorted(dropped), "it does not follow its oracle")
        why |= dict.fromkeys(sorted(trust.on_trial), "it has yet to be seen to follow its oracle")
        picks = [replace(view.widened(pick), skipped=pick.skipped | why) for pick in proposal.picks]
        picks = picks[:1] if trust.on_trial and not snapshot.short_of_time else picks
        return replace(proposal, picks=[*trust.trials, *picks])
