"""Which measured designs reach the yield, and what that means for the next decision."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.goals import non_dominated
from orchestrator.strategy.goal_model import GoalModel, Tightening
from orchestrator.strategy.scatter.limits import Limits
from orchestrator.strategy.scatter.parts import Measured
from orchestrator.strategy.scatter.yields import Yield
from orchestrator.strategy.snapshot import COST_TOLERANCE, Pick, Proposal, Snapshot

NO_MONEY = "the cost budget is used; what is left cannot both verify a design and check its yield"


class Screening:
    """A screening samples the yields of only the designs that could be on the front."""

    def __init__(self, limits: Limits, measured: Measured, eligible: Mask) -> None:
        self._limits, self._measured, model = limits, measured, limits.model
        self._rows, self._tuning = np.flatnonzero(eligible), model.layout.tuning
        points, self.sampled = measured.points[self._rows], dict[int, Yield]()
        self._mean = model.at_designs(points, measured.values[self._rows])[0]
        self._losses = model.losses(self._mean)

    @cached_property
    def hopeless(self) -> Integers:
        eased = self._limits.tightened(
            self._measured.points[self._rows], self._mean, -self._tuning.hopeless_shortfall
        )
        return np.asarray(self._rows[self._limits.model.violation(eased) > 0])

    def leading(self, holds: Callable[[Yield], bool]) -> list[Yield]:
        """Return the designs that pass `holds`, and that no other passing design dominates."""
        is_in, passed = ~np.isin(self._rows, self.hopeless), set[int]()
        while True:
            places = np.flatnonzero(is_in)[non_dominated(self._losses[is_in])]
            if passed >= set(places.tolist()):
                return [self.of(row) for row in self._rows[places].tolist()]
            for place in set(places.tolist()) - passed:
                is_in[place] = holds(self.of(int(self._rows[place])))
                passed |= {place} if is_in[place] else set()

    def of(self, row: int) -> Yield:
        if row not in self.sampled:
            self.sampled[row] = Yield(self._limits, self._measured, row)
        return self.sampled[row]

    def holding(self) -> list[Yield]:
        """Return the front of designs that reach the yield and have had each near limit checked."""
        allowed, near = self._limits.allowed, self._tuning.reported_within
        return self.leading(
            lambda y: y.loss <= allowed and not (y.unprobed or any(y.checks(near, 1)))
        )


def limits_of(model: GoalModel) -> Limits:
    campaign = model.layout.campaign
    return Limits(model, campaign.scattering, campaign.least_yield or 0.99)


def propose_with_scatter(
    propose: Callable[[Snapshot, GoalModel], Proposal],
    snapshot: Snapshot,
    measured: GoalModel,
    model: GoalModel,
) -> Proposal:
    """Return the checks that are due, followed by a rule's picks within the tighter limits.

    `model` counts on the jobs in flight, and `measured` does not.
    """
    layout, limits = model.layout, limits_of(measured)
    rows = Measured(snapshot.designs, snapshot.points, snapshot.values, snapshot.failed)
    screening = Screening(limits, rows, np.isfinite(snapshot.judged).all(axis=1) & ~snapshot.ended)
    is_short, yields = np.zeros(len(snapshot.points), dtype=bool), list[dict[str, Any]]()
    if layout.campaign.least_yield:
        allowed = layout.tuning.yield_strictness * limits.allowed
        leading = screening.leading(lambda own: own.loss <= allowed)
        short = [own for own in screening.sampled.values() if own.loss > allowed]
        is_short[[*screening.hopeless, *(own.row for own in short)]] = True
        model = model.tightened(_tightening(limits, snapshot.points, leading, short))
        yields = [{"design": own.row + 1, "holds": True} for own in screening.holding()]
    else:
        leading = [screening.of(row) for row in layout.goals.front(snapshot.judged).tolist()]
    checks = list(_checks(leading, snapshot, rows, limits))
    tasks = sum((check.tasks.astype(int) for check in checks), np.zeros(len(layout.tasks), int))
    left = snapshot.budget - float(tasks @ layout.costs) - _kept_for_checks(snapshot, rows, model)
    rest = replace(
        snapshot,
        ended=snapshot.ended | is_short,
        judged=np.where(is_short[:, None], np.nan, snapshot.judged),
        capacity=np.maximum(snapshot.capacity - layout.by_pool(tasks), 0),
        budget=max(left, 0),
    )
    proposal = propose(rest, model)
    is_kept_back = left + COST_TOLERANCE < layout.whole_cost and not proposal.picks
    ending = proposal.ending or NO_MONEY * is_kept_back
    return replace(proposal, picks=[*checks, *proposal.picks], ending=ending, yields=yields)


def _tightening(
    limits: Limits, designs: Floats, leading: list[Yield], short: list[Yield]
) -> Tightening:
    """Return a tightening whose margin grows around each design that fell short unforeseen.

    The larger margin keeps the search from proposing copies of such a design.
    """
    near = [own.curvature for own in [*leading, *short] if 0.1 < own.loss / limits.allowed < 20]
    aim, reach = limits.model.layout.tuning.yield_aim, limits.model.layout.tuning.shortfall_reach
    extra = aim + (float(np.clip(np.median(near), -0.2, 1.5)) if near else 0)
    sure, missed = (designs[[own.row for own in kind]] for kind in (leading, short))
    gaps = np.array([own.surprise + aim * (own.surprise > 0) for own in short])

    def tightened(points: Floats, mean: Floats) -> Floats:
        weights = np.exp(-((points[:, None] - missed) ** 2).sum(axis=2) / (2 * reach**2))
        local = weights @ gaps / np.sqrt(np.maximum(weights.sum(axis=1), 1))
        is_sure = np.reshape((points[:, None] == sure).all(axis=2).any(axis=1), (-1, 1))
        return np.where(is_sure, mean, limits.tightened(points, mean, extra + local))

    return tightened


def _checks(
    leading: list[Yield], snapshot: Snapshot, rows: Measured, limits: Limits
) -> Iterator[Pick]:
    """Yield the due probes and checks. Checks wait for the probes, which show where to check."""
    layout, money = limits.model.layout, snapshot.budget + COST_TOLERANCE
    sent = {probe for row, probe in rows.probes.items() if snapshot.pending[row].any()}
    for own in (own for own in leading if not snapshot.pending[own.parts].any()):
        unprobed = own.unprobed
        parts = [probing for probe, probing in unprobed.items() if probe not in sent]
        sent.update(unprobed)
        if layout.campaign.least_yield and not unprobed:
            parts = list(own.checks(layout.tuning.checked_within, layout.tuning.max_checks))
        for part, wanted in parts:
            if layout.cost_of(tasks := layout.with_needs(wanted)) <= money:
                money -= layout.cost_of(tasks)
                reason = f"checks the yield of design {own.row + 1}"
                yield Pick(layout.space.encode(part), tasks, reason, only_teaches=True, built=part)


def _kept_for_checks(snapshot: Snapshot, rows: Measured, model: GoalModel) -> float:
    """Return the usual cost of checks for the designs under way and for one more design."""
    layout, is_part = model.layout, rows.built_from >= 0
    if not layout.campaign.least_yield:
        return 0
    is_part[list(rows.probes)] = False
    ran = (~layout.lacking(snapshot.values) & layout.measures | snapshot.pending)[is_part]
    checked = len(set(rows.built_from[is_part].tolist()))
    usual = float((ran @ layout.costs).sum() / checked) if checked else layout.costs.max()
    return float(usual * (1 + (snapshot.pending.any(axis=1) & ~snapshot.ended).sum()))
