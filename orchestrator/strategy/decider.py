"""The part of planning that needs the model, and so can run off the driver's loop."""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from orchestrator.logs import log
from orchestrator.model.threads import limited_threads
from orchestrator.strategy.auto.trust import Trust, trust_in
from orchestrator.strategy.credence import Credence
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.learner import Learner
from orchestrator.strategy.outlook import concluding, outlook_at
from orchestrator.strategy.presets import preset_of
from orchestrator.strategy.rule import Rule
from orchestrator.strategy.scatter.screening import propose_with_scatter
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot

# Without resolutions, the outlook is estimated again once the results grow by this factor.
OUTLOOK_GROWTH = 1.5


class _View(NamedTuple):
    """A layout in which some stand-ins may be masked, with the caches that belong to it."""

    layout: Layout
    learner: Learner
    rule: Rule


class Decider:
    def __init__(self, layout: Layout, is_watched: bool = False) -> None:
        """With `is_watched`, what is left to gain is estimated now and then, for `status`."""
        self._may_stop = all(own.resolution for own in layout.campaign.objectives.values())
        self._outlook_due = 0.0 if is_watched or self._may_stop else np.inf
        self._layout, self._campaign = layout, layout.campaign
        self._preset = preset_of(layout.campaign)
        self._credence = Credence(layout)
        self._named = frozenset[str]()  # The log has said that these stand-ins are left out.
        self._views: dict[frozenset[str], _View] = {}

    def decide(self, snapshot: Snapshot) -> Proposal:
        started = time.perf_counter()
        with limited_threads(self._campaign.runtime.threads):
            related = self._credence.believed(snapshot.observations, snapshot.related)
            proposal = self._proposal(replace(snapshot, related=related), frozenset())
        return replace(proposal, seconds=time.perf_counter() - started)

    def _view(self, masked: frozenset[str]) -> _View:
        if masked not in self._views:
            layout = self._layout.without(masked)
            learner = Learner(layout, self._preset.avoids_cliffs)
            self._views[masked] = _View(layout, learner, self._preset.rule(layout))
        return self._views[masked]

    def _proposal(self, snapshot: Snapshot, masked: frozenset[str]) -> Proposal:
        """Judge the stand-ins that are not masked yet, and decide with those that are trusted."""
        view = self._view(masked)
        layout, without = view.layout, partial(self._without, snapshot, masked)
        if not (self._preset.can_do_without_stand_ins and layout.stand_ins):
            return self._by_rule(view, snapshot, view.learner.fit(snapshot))
        trust = trust_in(layout, snapshot)
        if trust.left_out != trust.on_trial:
            return without(trust)
        if trust.on_trial and (trust.trials or snapshot.pending.any()):
            # The decision waits for the trials, since their results may save real runs.
            return without(trust) if snapshot.short_of_time else Proposal(trust.trials, True)
        model = view.learner.fit(snapshot)
        trust = trust_in(layout, snapshot, model)
        if trust.left_out != trust.on_trial:
            return without(trust)
        if not trust.on_trial:
            return self._by_rule(view, snapshot, model)
        # The best design that only a stand-in has seen gives a pair, and is worth a run anyway.
        is_rough = np.isin([task.oracle for task in layout.tasks], list(trust.on_trial))
        closed = replace(snapshot, failed=snapshot.failed | is_rough, may_search=False)
        picks = self._by_rule(view, closed, model).picks
        return Proposal(picks[:1], True) if picks else without(trust)

    def _by_rule(self, view: _View, snapshot: Snapshot, model: GoalModel) -> Proposal:
        in_flight = snapshot.pending.any(axis=1) & (not snapshot.is_large(view.layout))
        expected = model.fantasised(snapshot.points[in_flight], snapshot.pending[in_flight])
        rng = np.random.default_rng([self._campaign.seed, snapshot.index])
        rule = partial(view.rule.propose, rng=rng)
        if self._campaign.scatter:
            proposal = propose_with_scatter(rule, snapshot, model, expected)
        else:
            proposal = rule(snapshot, expected)
        is_last = self._outlook_due < np.inf and snapshot.budget < 2 * view.layout.whole_cost
        if snapshot.results < self._outlook_due and not is_last:
            return proposal
        proposal = replace(proposal, outlook=outlook_at(snapshot, model, proposal))
        if self._may_stop:
            return concluding(model, snapshot, proposal)
        self._outlook_due = OUTLOOK_GROWTH * snapshot.results if proposal.outlook else 0
        return proposal

    def _without(self, snapshot: Snapshot, masked: frozenset[str], trust: Trust) -> Proposal:
        if poor := trust.left_out - trust.on_trial - self._named:
            log.warning("these stand-ins do not follow their oracles", left_out=sorted(poor))
            self._named |= poor
        masked |= trust.left_out
        proposal = self._proposal(snapshot.masked(self._view(masked).layout), masked)
        why = dict.fromkeys(sorted(trust.left_out), "it does not follow its oracle")
        why |= dict.fromkeys(sorted(trust.on_trial), "it has yet to be seen to follow its oracle")
        picks = [replace(pick, skipped=pick.skipped | why) for pick in proposal.picks]
        picks = picks[:1] if trust.on_trial and not snapshot.short_of_time else picks
        return replace(proposal, picks=[*trust.trials, *picks])
