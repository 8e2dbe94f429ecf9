"""What a decision is given, and what it gives back."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.formulas.sketches import Sketches
from orchestrator.campaign.space.cube import Design
from orchestrator.observations import Observations
from orchestrator.tuning import TUNING, Tuning

LOCAL = "a local step; "  # The reason for a local step begins with this prefix.
LAST_LOOK = "a last look elsewhere, since little seems left to gain"
COST_TOLERANCE = 5e-10  # Three runs at 0.1 must fit a budget of 0.3, despite rounding.


class Layout:
    """A campaign as arrays. Pools, tasks and columns are numbered in the campaign's order."""

    def __init__(self, campaign: Campaign, tuning: Tuning = TUNING) -> None:
        self.tuning = tuning.for_model(campaign.space.dim, len(campaign.outputs))
        self.campaign, self.judge, self.goals = campaign, campaign.judge, campaign.judge.goals
        self.space, self.region = campaign.space, campaign.region
        self.tasks, self.quantities = campaign.tasks.all, campaign.tasks.quantities
        self.costs, self.gives = campaign.tasks.costs, campaign.tasks.gives
        self.measures, self.with_needs = campaign.tasks.measures, campaign.tasks.with_needs
        self.required: Mask = self.judge.required
        self.oracles = list(dict.fromkeys(task.oracle for task in self.tasks))
        self.pool: Integers = np.array([self.oracles.index(task.oracle) for task in self.tasks])
        axes = enumerate(map(campaign.dependence.axes_of_oracle, self.oracles))
        self._shared_axes = {pool: own for pool, own in axes if len(own) < self.space.dim}
        self._is_shared = np.isin(self.pool, list(self._shared_axes))
        self._pool_starts = np.unique(self.pool, return_index=True)[1]
        self.noisy, self._gives_some = campaign.tasks.noisy, self.measures
        is_plain = all(quantity.is_plain for quantity in self.quantities.values())
        self.front_size = None if is_plain else campaign.strategy.front_size
        self._bundles = self.with_needs(np.eye(len(self.tasks), dtype=bool)).astype(float)
        self._giver: Integers = self.gives.argmax(axis=0)
        givers, self._by_giver = np.nonzero(self.gives)
        self._giver_starts = np.unique(givers, return_index=True)[1]
        self._mask(frozenset())

    def without(self, stand_ins: frozenset[str]) -> "Layout":
        """Return this layout with the tasks and columns of some stand-ins masked."""
        layout = copy(self)
        layout._mask(stand_ins)
        return layout

    def _mask(self, masked: frozenset[str]) -> None:
        oracles = {name: self.campaign.oracles[name].stands_in_for for name in self.oracles}
        self.stand_ins = {
            name: real for name, real in oracles.items() if real and name not in masked
        }
        self.modelled, has_kin = np.ones((2, len(self.noisy)), dtype=bool)
        for quantity in self.quantities.values():
            is_kept = [True, *(name not in masked for name in quantity.sources[1:])]
            kept = np.repeat(is_kept, quantity.real.stop - quantity.real.start)
            self.modelled[quantity.columns], has_kin[quantity.columns] = (
                kept,
                kept & (kept.sum() > 1),
            )
        self._is_given: Mask = self.gives.any(axis=0) & self.modelled
        self.measures = self._gives_some & (self.gives @ self.modelled)
        # These tasks are known to say much about others: cases, stand-ins and their oracles.
        self.related: Mask = self.gives @ has_kin

    def cost_of(self, tasks: Mask) -> float:
        return float(self.costs @ tasks)

    @property
    def whole_cost(self) -> float:
        """Verifying one design costs this much."""
        return self.cost_of(self.required)

    @property
    def least_cost(self) -> float:
        """Verifying a design costs this much if its twins serve all the tasks that they can."""
        return max(self.cost_of(self.required & ~self._is_shared), float(self.costs.min()))

    def lacked_at(self, point: Floats, points: Floats, ran: Mask) -> Mask:
        """Return the tasks that a new design needs beyond those that `ran` at its twins.

        If the twins serve every measuring task, return all required tasks.
        """
        missing = self.required.copy()
        for pool, axes in self._shared_axes.items():
            is_twin = (np.abs(points[:, axes] - point[axes]) < 1e-12).all(axis=1)
            missing &= ~ran[is_twin].any(axis=0) | (self.pool != pool)
        return missing if missing @ self.measures else self.required

    @property
    def enough_designs(self) -> str:
        return f"the front has the {self.front_size} designs of strategy.front_size"

    @property
    def main(self) -> Mask:
        """The main task, if there is one, costs more than all other required tasks together."""
        return self.required & (2 * self.costs > self.whole_cost)

    @property
    def expensive(self) -> Mask:
        """The main task is expensive if it also costs far more than the cheapest required task."""
        return self.main & (
            self.costs >= self.tuning.expensive_ratio * self.costs[self.required].min()
        )

    @property
    def prices(self) -> Floats:
        """A task's price is its cost at a new design, together with all the tasks that it needs."""
        return self._bundles @ self.costs

    def cheapest_look(self, urgency: Floats | None = None) -> Mask:
        """Return the cheapest way to learn of a new design: one case or stand-in, or all tasks."""
        if not self.related.any():
            return self.required
        urgency = np.zeros(len(self.tasks)) if urgency is None else urgency
        best = np.lexsort([-urgency, self.prices, ~self.related])[0]
        return self.with_needs(np.arange(len(self.tasks)) == best)

    def exact(self, values: Floats) -> Floats:
        """Return the values, with NaN in the noisy columns."""
        return np.where(self.noisy, np.nan, values)

    def outputs_of(self, tasks: Mask) -> Mask:
        return tasks[..., self._giver] & self._is_given

    def lacking(self, values: Floats) -> Mask:
        """Return which tasks have a column that is missing from the values, as (..., tasks)."""
        lacking = np.zeros((*values.shape[:-1], len(self.tasks)), dtype=bool)
        missing = np.isnan(values[..., self._by_giver])
        lacking[..., self._gives_some] = np.logical_or.reduceat(
            missing, self._giver_starts, axis=-1
        )
        return lacking

    def by_pool(self, tasks: Mask | Integers) -> Integers:
        """Sum (..., tasks) over the tasks of each pool, giving (..., pools)."""
        return np.add.reduceat(tasks.astype(int), self._pool_starts, axis=-1)

    def names(self, tasks: Mask) -> list[str]:
        """Return the names of these tasks' oracles."""
        return [self.oracles[index] for index in np.unique(self.pool[tasks])]

    def has_enough(self, values: Floats, related: Sequence[Observations] = ()) -> bool:
        """Return whether each output has the two values that a model needs.

        One of them may be a stand-in's, or a related source's.
        """
        seen = np.isfinite(values).sum(axis=0)
        taught = sum((np.isfinite(source.values).sum(axis=0) for source in related), 0 * seen)
        return all(
            seen[q.real].any()
            and seen[q.real].sum() + taught[q.real].sum() + (seen[q.columns].sum() > 10) >= 2
            for q in self.quantities.values()
        )

    def fewest_values(self, values: Floats) -> int:
        """Count the real oracle's values, over all cases, of the output that has fewest."""
        return min(int(np.isfinite(values[:, q.real]).sum()) for q in self.quantities.values())


@dataclass(frozen=True)
class Snapshot:
    """A copy of the planner's state, so that a decision can be made while results come in."""

    points: Floats  # (designs, dim)
    values: Floats  # (designs, columns)
    runs: Floats  # (designs, columns). A noisy value is the mean of this many runs.
    judged: Floats  # (designs, goals). A goal is NaN until all that it needs is measured.
    ended: Mask  # (designs,). These designs can no longer reach the front.
    pending: Mask  # (designs, tasks). These tasks are queued or running.
    failed: Mask  # (designs, tasks). These tasks have failed for good.
    # (designs, tasks). These tasks are pending, or ready for the tasks that need them.
    provided: Mask
    capacity: Integers  # (pools,). Each pool should hold this many jobs.
    budget: float  # This much cost is neither spent nor reserved.
    reach: float  # The pools can work off this much cost before the time is up.
    short_of_time: bool  # If true, the clock will end the campaign before the cost does.
    late: Mask  # (tasks,). These tasks' results would come after the last job may start.
    results: int
    sketches: Sketches
    # The observations add to `values` what pruned and partial runs have shown.
    observations: Observations
    related: list[Observations]  # These sources only teach.
    reasons: list[str]  # Each design was first chosen for this reason.
    index: int  # The decision's index seeds its random numbers.
    designs: list[Design] = field(default_factory=list)
    may_search: bool = True  # If false, only designs that are already begun may get jobs.

    @property
    def local(self) -> Mask:
        """The mask marks the designs that were local steps."""
        return np.array([reason.startswith(LOCAL) for reason in self.reasons], dtype=bool)

    def masked(self, layout: Layout) -> "Snapshot":
        """Return what a layout sees. A design that only masked stand-ins have seen has ended."""
        is_seen = layout.with_needs(layout.measures)
        values, pending = np.where(layout.modelled, self.values, np.nan), self.pending & is_seen
        return replace(
            self,
            values=values,
            ended=self.ended | (np.isnan(values).all(axis=1) & ~pending.any(axis=1)),
            pending=pending,
            failed=self.failed & is_seen,
            capacity=self.capacity * (layout.by_pool(is_seen) > 0),
        )

    def room(self, layout: Layout) -> Integers:
        return self.capacity - layout.by_pool(self.pending.sum(axis=0))

    def designs_wanted(self, layout: Layout) -> int:
        """Estimate how many designs would fill the pools.

        A design can fill as many places in a pool as the pool has cases, but seldom does.
        """
        return int(np.ceil(self.room(layout) / np.sqrt(np.bincount(layout.pool))).max())

    def is_large(self, layout: Layout) -> bool:
        """Return whether so many designs are to be in flight that they must be chosen in bulk.

        A front of a stated size has few designs, which are always chosen together.
        """
        if layout.front_size:
            return False
        wanted = min(
            self.designs_wanted(layout), self.budget / layout.cost_of(layout.cheapest_look())
        )
        return bool(self.pending.any(axis=1).sum() + wanted > layout.tuning.large_batch)


@dataclass(frozen=True)
class Pick:
    point: Floats
    tasks: Mask
    reason: str
    total_correlation: float | None = None
    skipped: dict[str, str] = field(default_factory=dict)  # Each skipped oracle maps to the reason.
    urgency: Floats | None = None  # (tasks,). A task with a higher urgency starts first.
    is_repeat: bool = False  # If true, tasks that have run are repeated, because they are noisy.
    only_teaches: bool = False  # If true, the jobs run even if the design cannot reach the front.
    is_local: bool = False  # If true, the design is a local step.
    built: Design | None = None  # If the point is a scattered part, this is the part's design.


@dataclass(frozen=True)
class Proposal:
    picks: list[Pick]
    complete: bool  # If true, deciding again on the same results would add nothing.
    seconds: float = 0.0
    ending: str = ""  # If not empty, this says why no more should be spent.
    # The leading designs have these yields, if the campaign asks for a yield.
    yields: list[dict[str, Any]] | None = None
    # The outlook says what is left to gain, if that was estimated.
    outlook: dict[str, Any] | None = None
