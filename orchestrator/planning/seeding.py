"""The data that a campaign starts from: earlier results, and a space-filling design."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import qmc

from oracles.outcome import Status
from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.records import History, Origin
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.user_designs import baseline_of
from orchestrator.inputs.earlier import EarlierData
from orchestrator.observations import Observations
from orchestrator.planning.ledger import Ledger
from orchestrator.strategy.pareto_set import maximin
from orchestrator.strategy.policy import Policy
from orchestrator.strategy.snapshot import Layout, Pick
from orchestrator.strategy.suggestions import suggested

SUGGESTED = 3  # This many of the first designs come from related results.
# The initial designs start FIRST_STEP from a baseline, and the step grows by the factor WIDENING.
FIRST_STEP, WIDENING = 0.12, 1.4
_CHUNK, _FRUITLESS_CHUNKS = 256, 8
_THIN = 0.02  # A region below this share of the box is thin, and Sobol points seldom land in it.


class Opening:
    """The space-filling designs that run until there is a model."""

    def __init__(self, layout: Layout, ledger: Ledger, policy: Policy) -> None:
        self._layout, self._ledger = layout, ledger
        self._related = [] if layout.campaign.strategy.botorch_model else ledger.lessons.sources
        self._initial = policy.initial_design(known_designs(layout, ledger, self._related))
        self._suggestions = suggested(layout, self._related)
        if layout.campaign.initial.related and layout.campaign.initial.designs is None:
            self._initial.size = max(self._initial.size, SUGGESTED)
        self._count = ledger.origins.count(Origin.INITIAL)
        self._points = space_filling(layout, ledger)
        # A budget that is raised later would allow more, but by then the model chooses better.
        self._is_over = Origin.MODEL in ledger.origins and layout.campaign.initial.designs is None

    @property
    def left(self) -> int:
        return 0 if self._is_over else self._initial.size - self._count

    def fresh_point(self) -> Floats | None:
        return next(self._points, None)

    def has_model(self) -> bool:
        """Return whether there are enough results for a model.

        Half of the initial design is enough while the rest is still running.
        """
        if self.left > 0 and self._can_go_on():
            return False
        layout, ledger = self._layout, self._ledger
        values = ledger.lessons.own(ledger.points, ledger.measurements).values
        needed = min(self._initial.size // 2, 10) if ledger.open_jobs else 0
        seen = np.isfinite(values).sum(axis=0)
        is_half = all(seen[q.columns].sum() >= needed for q in layout.quantities.values())
        return is_half and layout.has_enough(values, self._related)

    def next_pick(self) -> Pick | None:
        if not self._can_go_on():
            return None
        tasks, self._count = self._initial.tasks(self._count), self._count + 1
        why = "too expensive for the whole initial design"
        skipped = dict.fromkeys(self._layout.names(~tasks), why)
        if (point := self._suggestion()) is not None:
            return Pick(point, tasks, "related results suggest it", only_teaches=True)
        near = self._near_the_baseline()
        point = next(self._points) if near is None else near
        return Pick(point, tasks, "initial design", skipped=skipped, only_teaches=True)

    def _suggestion(self) -> Floats | None:
        """Return a good design of a related source, unless the sample is now to fill the space."""
        if SUGGESTED < self._count <= self._initial.size:
            return None
        ledger, space = self._ledger, self._layout.space
        for point in self._suggestions:
            row = ledger.row_of(point := space.encode(space.decode(point)))
            if row is None or ledger.due(row, self._layout.required)[self._layout.required].all():
                return point
        return None

    def _near_the_baseline(self) -> Floats | None:
        """Return the next design on the way from a feasible baseline to a space-filling one.

        The way starts at a better design once there is one. A feasible design lengthens the way,
        and a failure shortens it. A broken limit shortens it only a little, since such a design
        shows where that limit lies.
        """
        layout, ledger, space = self._layout, self._ledger, self._layout.space
        baseline, has_limits = (
            baseline_of(layout.campaign),
            ~layout.judge.known[layout.goals.objectives :],
        )
        row = ledger.row_of(space.encode(baseline)) if baseline and has_limits.any() else None
        if row is None or ledger.has_ended(row):
            return None
        rows = np.flatnonzero(np.array(ledger.origins) == Origin.INITIAL)
        kinds = (
            ledger.states.failed.any(axis=1),
            ledger.verdict.ruled_out,
            ledger.states.pending.any(axis=1),
        )
        growth = np.select(kinds, [-2, -0.25, 0.3], 1)[rows].sum()
        rng = np.random.default_rng([layout.campaign.seed, self._count])
        if len(front := layout.goals.front(ledger.verdict.values)):
            row = int(rng.choice(front))
        way = rng.random(space.dim) - ledger.points[row]
        share = FIRST_STEP * WIDENING**growth / np.linalg.norm(way)
        moved = layout.region.inside(ledger.points[[row]] + share * way, rng)
        is_new = len(moved) and ledger.row_of(moved[0]) is None
        return moved[0] if share < 1 and is_new else None

    def _can_go_on(self) -> bool:
        """Return whether there is another initial design that the budget can pay for.

        The money that a first verified design needs is kept back.
        """
        layout, ledger, tasks = self._layout, self._ledger, self._initial.tasks(self._count)
        cost = layout.cost_of(tasks | layout.required)
        is_partial = self._count and (layout.required & layout.related & ~tasks).any()
        if is_partial and not ledger.verdict.verified.any():
            cost = layout.cost_of(tasks) + layout.whole_cost
        return ledger.can_afford(cost) and self.fresh_point() is not None


def take_earlier(layout: Layout, ledger: Ledger, earlier: EarlierData, history: History) -> None:
    """Import earlier results into the ledger.

    A resumed run takes only new and corrected values, and none where it has measured its own.
    """
    tasks, taken, measured = layout.campaign.tasks, defaultdict(list), set()
    latest: dict[tuple[int, Task, str], float] = {}
    for job in history.jobs if earlier.rows else ():
        for name, value in (job.earlier | job.taught).items():
            taken[job.design, job.task, name].append(value)
        latest |= {(job.design, job.task, name): value for name, value in job.values.items()}
        measured |= {(job.design, job.task, n) for n in job.values if job.status is Status.DONE}
    points = layout.space.encode_all([design for design, _ in earlier.rows])
    for (design, results), point in zip(earlier.rows, points, strict=True):
        row = ledger.row_of(point)
        row = ledger.add_design(design, Origin.IMPORTED, point) if row is None else row
        for index, task in enumerate(tasks.all):
            values = {
                name: value
                for name, value in results.get(task, {}).items()
                if (at := (row + 1, task, name)) not in measured
                and latest.get(at) != value
                and value not in taken[at]
            }
            is_wanted = values.keys() & layout.campaign.needed_outputs and layout.measures[index]
            if is_wanted and not ledger.states.pending[row, index]:
                ledger.add_imported(row, index, values)


def known_designs(layout: Layout, ledger: Ledger, related: Sequence[Observations]) -> int:
    """Count the designs of earlier data and related sources, for the output that has fewest."""
    imported = ledger.values[np.array(ledger.origins) == Origin.IMPORTED]
    values = np.vstack([imported, *(source.values for source in related)])
    quantities = layout.quantities.values()
    return int(min(np.isfinite(values[:, q.real]).any(axis=1).sum() for q in quantities))


def space_filling(layout: Layout, ledger: Ledger) -> Iterator[Floats]:
    """Yield well-spread points of the region that the ledger lacks, until none are left."""
    space = layout.space
    for point in _spread(layout):
        # The point goes through the user's units, so that a resumed run recognises its designs.
        design = space.decode(point)
        point = space.encode(design)
        while ledger.row_of(point) is None and layout.region.admits_design(design):
            yield point


def _spread(layout: Layout) -> Iterator[Floats]:
    """Yield scrambled Sobol points of the region, and then the points of its survey.

    The survey serves a thin region, and the last designs of a finite region.
    """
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
