"""The data that a campaign starts from: earlier results, and a space-filling design."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from oracles.outcome import Status
from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.records import History, Origin
from orchestrator.campaign.tasks import Task
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.ledger import Ledger
from orchestrator.strategy.pareto_set import maximin
from orchestrator.strategy.snapshot import Layout

MAX_BUDGET_SHARE = 0.5
MAX_PROBING_SHARE = 0.3
FIRST_CASES = 0.5  # of an oracle's cases run in the initial design; the model tells of the rest
STAND_IN_DESIGNS = 2  # times the usual number, where cheap stand-ins measure them
_CHUNK, _FRUITLESS_CHUNKS = 256, 8
_THIN = 0.02  # of the box; Sobol points would seldom land in less


def take_earlier(layout: Layout, ledger: Ledger, earlier: EarlierData, history: History) -> None:
    """A resumed run takes only new and corrected values, and none where it has measured its own."""
    tasks, taken, measured = layout.campaign.tasks, set(), set()
    latest: dict[tuple[int, Task, str], float] = {}
    for job in history.jobs if earlier.rows else ():
        taken |= {(job.design, job.task, *item) for item in job.earlier.items()}
        latest |= {(job.design, job.task, name): value for name, value in job.values.items()}
        measured |= {(job.design, job.task, n) for n in job.values if job.status is Status.DONE}
    for design, results in earlier.rows:
        row = ledger.row_of(layout.space.encode(design))
        row = ledger.add_design(design, Origin.IMPORTED) if row is None else row
        for index, task in enumerate(tasks.all):
            values = {
                name: value
                for name, value in results.get(task, {}).items()
                if (at := (row + 1, task, name)) not in measured
                and latest.get(at) != value
                and (*at, value) not in taken
            }
            if values.keys() & tasks.columns_of(task).keys() and not ledger.pending[row, index]:
                ledger.add_imported(row, index, values)


class InitialDesign:
    """How many designs fill the space first, and which tasks run at each."""

    def __init__(self, layout: Layout, ledger: Ledger) -> None:
        self._layout, campaign = layout, layout.campaign
        self._is_auto = campaign.strategy.preset == "auto"
        self._is_default = self._is_auto and campaign.initial.designs is None
        count, budget = len(campaign.variables), campaign.budget.cost or np.inf
        size = max(count + 1, 4) if self._is_auto else 10 * count
        self._probes = self._is_auto and layout.related.any()
        if (
            self._is_auto
            and not self._probes
            and layout.judge.known[: layout.goals.objectives].any()
        ):
            size = max(count // 2 + 1, 4)  # one side of the trade needs no learning
        self._replaced = {campaign.oracles[name].stands_in_for for name in layout.oracles} - {None}
        self._usual = self.size = (
            size if campaign.initial.designs is None else campaign.initial.designs
        )
        self._turns = [
            np.random.default_rng([campaign.seed, np.sum(layout.pool == pool)]).permutation(
                np.flatnonzero(layout.pool == pool)
            )
            for pool in range(len(layout.oracles))
        ]
        if campaign.initial.designs is not None:
            return
        if self._probes:
            self.size *= STAND_IN_DESIGNS if self._replaced else 1
            costs = np.cumsum([layout.costs @ self.tasks(index) for index in range(self.size)])
            self.size = max(2, int(np.searchsorted(costs, MAX_PROBING_SHARE * budget, "right")))
        else:
            self.size = int(min(size, max(2, MAX_BUDGET_SHARE * budget / layout.costs.sum())))
        imported = ledger.values[np.array(ledger.origins) == Origin.IMPORTED]
        designs = min(
            np.isfinite(imported[:, q.real]).any(axis=1).sum() for q in layout.quantities.values()
        )
        self._usual = self.size = (
            max(0, self.size - int(designs)) if designs or not self._probes else self.size
        )
        if self._probes and not designs:
            self._usual = size

    def tasks(self, index: int) -> Mask:
        """Under `auto`, the designs take the cases in turns, and by default an oracle that has a
        stand-in runs on only two of them.
        """
        layout = self._layout
        tasks = np.zeros(len(layout.tasks), dtype=bool)
        for oracle, turns in zip(layout.oracles, self._turns, strict=True):
            is_replaced = oracle in self._replaced
            share = math.ceil(FIRST_CASES * len(turns) / max(self._usual, 1))
            each = max(2, share) if self._is_auto else len(turns)
            own = turns.take(np.arange(index * each, (index + 1) * each), mode="wrap")
            if not (self._is_default and is_replaced and 2 <= index < self.size):
                tasks[own[:1] if is_replaced and self._is_auto else own] = True
        return layout.with_needs(tasks & layout.measures)


def space_filling(layout: Layout, ledger: Ledger) -> Iterator[Floats]:
    """Admitted designs that the ledger lacks, well spread, until there are none left."""
    space = layout.space
    for point in _spread(layout):
        # Through the user's units, so that a resumed run recognises its own designs.
        design = space.decode(point)
        point = space.encode(design)
        while ledger.row_of(point) is None and layout.region.admits_design(design):
            yield point


def _spread(layout: Layout) -> Iterator[Floats]:
    """Scrambled Sobol points; in a thin region, and for the last of a finite one, its survey."""
    space, region, seed = layout.space, layout.region, layout.campaign.seed
    sobol, seen, fruitless = qmc.Sobol(space.dim, seed=seed), set(), 0
    while fruitless < _FRUITLESS_CHUNKS and (region.is_whole or region.survey.share >= _THIN):
        points, fruitless = space.snap(sobol.random(_CHUNK)), fruitless + 1
        for point in points[region.admits(points)]:
            if space.key(point) not in seen:
                seen.add(space.key(point))
                fruitless = 0
                yield point
    rng = np.random.default_rng(seed)
    found = rng.permutation(region.survey.points)
    while len(found):
        yield found[0]
        yield from maximin(found, found[:1])
        moved = found[:_CHUNK] + rng.normal(0, 0.05, found[:_CHUNK].shape)
        found = region.inside(moved, rng) if space.continuous and not fruitless else found[:0]
