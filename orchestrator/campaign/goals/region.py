"""The designs that meet the known constraints. No job is sent for any other."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.goals.calculator import Formulas
from orchestrator.campaign.goals.judge import Judge
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.campaign.space.columns import Columns
from orchestrator.campaign.space.cube import Design, Space

CHUNK, MAX_SURVEYED_NUMBERS = 16384, 8_000_000
SAMPLE = 1024
REPAIR_STEPS = 12
_STEP = 1e-6
# A repair goes this far past a limit, in the unit cube, so that rounding leaves it inside.
_OVERSHOOT = 2e-6


@dataclass(frozen=True)
class Survey:
    share: float  # The region takes up this share of the box.
    tried: int
    is_exact: bool  # If true, every design was tried, and `points` has all admitted designs.
    points: Floats
    ever_met: Mask  # This marks each condition that some design has met.


class Region:
    """The designs that meet the groups and known constraints, and give known formulas a value."""

    def __init__(self, space: Space, rules: tuple[Judge, Formulas] | None = None) -> None:
        self.space, self._rules = space, rules
        self._conditions: list[KeyPath] = []
        if rules:
            judge, formulas = rules
            self._limits = judge.known & (np.arange(len(judge.known)) >= judge.goals.objectives)
            self._conditions = [
                ("constraints", judge.names[i]) for i in np.flatnonzero(self._limits)
            ]
            self._conditions += [("formulas", name) for name in formulas.known]
            self._conditions += [("groups", index) for index in range(space.groups.count)]
        self.is_whole = not self._conditions

    def admits(self, points: Floats) -> Mask:
        """Return a mask of the snapped points (n, dim) that lie in the region."""
        if self.is_whole:
            return np.ones(len(points), dtype=bool)
        return np.asarray((self._excess(self.space.columns(points)) <= 0).all(axis=1))

    def admits_design(self, design: Design) -> bool:
        return self.is_whole or not self.broken_by(design)

    def broken_by(self, design: Design) -> list[str]:
        excess = zip(
            self._conditions, self._excess(self.space.columns_of([design]))[0], strict=True
        )
        return [".".join(map(str, path)) for path, amount in excess if not amount <= 0]

    def inside(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Move the points onto nearby designs in the region, and drop any that stay outside."""
        points = self.space.snap(points)
        if self.is_whole:
            return points
        points = self._repaired(points, rng, REPAIR_STEPS)
        return points[self.admits(points)]

    @cached_property
    def survey(self) -> Survey:
        space, rng = self.space, np.random.default_rng(0)
        limit = MAX_SURVEYED_NUMBERS // max(space.dim, 8)
        is_exact, found, tried = space.size <= limit, list[Floats](), 0
        ever_met = np.zeros(len(self._conditions), dtype=bool)
        everything = space.first_points(limit) if is_exact else None
        while tried < (limit if everything is None else len(everything)) and (
            is_exact or sum(map(len, found)) < SAMPLE
        ):
            if everything is None:
                points = space.snap(rng.random((CHUNK, space.dim)))
            else:
                points = everything[tried : tried + CHUNK]
            met = self._excess(space.columns(points)) <= 0
            found.append(points[met.all(axis=1)])
            tried, ever_met = tried + len(points), ever_met | met.any(axis=0)
        share = sum(map(len, found)) / tried
        if not is_exact and sum(map(len, found)) < SAMPLE:
            moved = self._repaired(space.snap(rng.random((SAMPLE, space.dim))), rng, 60)
            moved = np.vstack([moved, self._on_edges(rng.random((CHUNK, space.dim)), rng)])
            met = self._excess(space.columns(moved)) <= 0
            found, ever_met = [*found, moved[met.all(axis=1)]], ever_met | met.any(axis=0)
        points = np.vstack(found)
        if not share and not is_exact:
            points = np.unique(points, axis=0)
            points = points[rng.permutation(len(points))]
        return Survey(
            share, tried, is_exact, points if is_exact else points[: 2 * SAMPLE], ever_met
        )

    def _on_edges(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Move some variables of each point to a bound or to zero.

        A limit on how many variables are in use holds only there, and has no slope that leads
        there.
        """
        space, count = self.space, len(points)
        zero = {
            name: v.choices[0] if v.choices else min(max(0, v.bounds[0]), v.bounds[1])
            for name, v in space.variables.items()
        }
        edges = np.array([np.zeros(space.dim), np.ones(space.dim), space.encode(zero)])
        is_moved = rng.random(points.shape) < rng.random((count, 1)) ** 0.5
        is_moved &= np.isin(np.arange(space.dim), space.ordered)
        return space.snap(np.where(is_moved, edges[rng.choice([0, 1, 2, 2], count)], points))

    def problems(self) -> Iterator[KeyProblem]:
        if self.is_whole or len(self.survey.points):
            return
        how = (
            "none"
            if self.survey.is_exact
            else f"none of {self.survey.tried:,} tried, nor any near them"
        )
        never = [
            path
            for path, met in zip(self._conditions, self.survey.ever_met, strict=True)
            if not met
        ]
        for path in never:
            fault = "meets it" if path[0] != "formulas" else "gives it a value"
            yield KeyProblem(path, f"no design {fault} ({how}); ease it, or widen the bounds")
        if not never:
            limits = [path for path in self._conditions if path[0] != "formulas"]
            names = ", ".join(
                f"groups.{name}" if kind == "groups" else str(name)
                for kind, name in limits or self._conditions
            )
            message = f"no design meets all of {names} at once ({how}); ease one"
            yield KeyProblem((limits or self._conditions)[0], message)

    def _excess(self, given: Columns, rounded: bool = True) -> Floats:
        """Return how far each design violates each condition, as an array (n, conditions).

        The excess is positive outside the region, and infinite where a known formula is undefined.
        """
        count, columns = len(next(iter(given.values()))), []
        if not self._rules or self.is_whole:
            return np.zeros((count, 0))
        judge, formulas = self._rules
        for goal, values in sorted(judge.by_case(given, {}, self._limits, exact=rounded).items()):
            values = judge.rounded(goal, values) if rounded else values
            columns.append(judge.badness(goal, judge.over_cases(goal, values)))
        faults = [
            *formulas.undefined(given).values(),
            *(self.space.groups.broken(given).T & rounded),
        ]
        return np.column_stack(columns + [np.where(bad, np.inf, -np.inf) for bad in faults])

    def _repaired(self, points: Floats, rng: np.random.Generator, steps: int) -> Floats:
        """Take Newton steps onto the broken limits, and move stuck points at random."""
        space, points = self.space, points.copy()
        rows = np.arange(len(points))
        for step in range(steps):
            rows = rows[~self.admits(points[rows])]
            if not len(rows):
                break
            before = points[rows]
            # Levels move only now and then, so that the continuous variables can fit them.
            axes = space.continuous if space.continuous and step % 4 < 3 else space.ordered
            moved = space.snap(self._newton(before, axes))
            is_stuck = (np.abs(moved - before).max(axis=1) < 1e-9) & (axes == space.ordered)
            variable = rng.integers(len(space.axes), size=len(rows))
            for index, coordinates in enumerate(space.axes.values()):
                jolted = is_stuck & (variable == index)
                moved[jolted, coordinates] = rng.random(
                    (jolted.sum(), coordinates.stop - coordinates.start)
                )
            if step % 2:
                moved[is_stuck] = self._on_edges(before[is_stuck], rng)
            points[rows] = space.snap(moved)
        return points

    def _newton(self, points: Floats, axes: list[int]) -> Floats:
        if not axes:
            return points
        offsets = np.vstack([np.zeros(self.space.dim), _STEP * np.eye(self.space.dim)[axes]])
        # Differences are taken towards the middle, since a level at the end of its axis has no
        # slope beyond it.
        signs = np.where(points[:, None] > 0.5, -1, 1)
        shifted = (points[:, None] + signs * offsets).reshape(-1, self.space.dim)
        excess = self._excess(
            self.space.columns(self.space.settled(shifted), relaxed=True), rounded=False
        )
        excess = np.where(np.isfinite(excess), excess, np.nan).reshape(
            len(points), len(offsets), -1
        )
        slopes = np.nan_to_num((excess[:, 1:] - excess[:, :1]) / _STEP) * signs[:, 0, axes, None]
        at = points[:, axes, None]
        slopes *= ~(
            ((at <= 0) & (slopes > 0)) | ((at >= 1) & (slopes < 0))
        )  # A slope is dropped where a bound is in the way.
        lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
        distances = np.clip(np.nan_to_num(excess[:, 0]), -lengths, lengths) / lengths + _OVERSHOOT
        normals = (slopes / lengths[:, None] * (distances > 0)[:, None]).transpose(0, 2, 1)
        gram = normals @ normals.transpose(0, 2, 1) + 1e-6 * np.eye(normals.shape[1])
        pushes = np.linalg.solve(gram, np.maximum(distances, 0)[..., None])
        moved = points.copy()
        moved[:, axes] -= (normals * pushes).sum(axis=1)
        return moved
