"""The search for the best new design: many candidates, then local ascent from a few."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats, Integers, differences
from orchestrator.campaign.goals.region import Region
from orchestrator.strategy.acquisition import Acquisition
from orchestrator.strategy.pareto_set import jumped
from orchestrator.tuning import Tuning

MIN_DISTANCE = 1e-5
# This many of the best candidates are rescored at a time, as scores only fall in a decision.
RESCORED = 24
# Ascent uses this unit, so that L-BFGS's first step of length 1 does not cross the whole cube.
_UNIT = 0.05


def candidates_around(
    leads: Floats, front: Floats, rng: np.random.Generator, tuning: Tuning
) -> Floats:
    """Return the leads, points in the gaps between them and the front, and points far from both.

    Draws reach past the cube, so that clipping puts a fair share on its faces.
    """
    dim, sources = front.shape[1], [source for source in (leads, front) if len(source)]

    in_gaps, jumping, anywhere = tuning.candidates

    def anchors(count: int) -> Floats:
        return rng.permutation(np.vstack([rng.choice(s, count // len(sources)) for s in sources]))

    left, right = anchors(in_gaps), anchors(in_gaps)
    between = left + rng.uniform(-0.2, 0.7, (in_gaps, 1)) * (right - left)
    jumps = jumped(anchors(jumping), rng)  # Jumps can cross into another branch of the front.
    return np.vstack([leads, between, jumps, rng.uniform(-0.15, 1.15, (anywhere, dim))])


class Search:
    """A search maximises the current acquisition, starting from the optima of the previous one."""

    def __init__(
        self,
        acquisition: Callable[[], Acquisition],
        region: Region,
        candidates: Floats,
        rng: np.random.Generator,
        tuning: Tuning,
        blurs: bool,
        project: Callable[[Floats, np.random.Generator], Floats] | None = None,
    ) -> None:
        """With `project`, only projected points are proposed, however near to other designs."""
        self._project, self._apart = project, 1e-10 if project else MIN_DISTANCE
        self._acquisition, self._region, self._rng, self._blurs = acquisition, region, rng, blurs
        self._points, self._taken = candidates, candidates[:0]
        # A score may be out of date until its point is rescored.
        self._scores = np.full(len(candidates), np.nan)
        # Each local optimum had this score when it was reached.
        self._heights = np.full(len(candidates), np.inf)
        self._tuning, self._last = tuning, np.inf

    @property
    def known_points(self) -> Floats:
        """The known points are the candidates and the local optima so far."""
        return self._points

    def best(self, taken: Floats) -> tuple[Floats | None, float]:
        """Return the best point that is not taken, and its score."""
        self._taken = taken
        if (best := self._leader()) is None:
            return None, -np.inf
        if self._scores[best] < max(
            self._heights[best] - self._tuning.reuse_drop, self._last - self._tuning.reuse_gap
        ):
            starts = np.vstack(
                [self._blurred_optima(), self._starts(self._scores, self._tuning.random_starts)]
            )
            optima = self._on_levels(self._climb(starts, 0, self._tuning.evaluations))
            if self._project:
                optima = self._projected(np.vstack([optima, self._points[best]]))
            heights = self._rated(optima)
            is_raw = bool(self._project) and np.isinf(self._heights[best])
            if heights.max() > (-np.inf if is_raw else self._scores[best]):
                best = len(self._points) + int(heights.argmax())
            self._points = np.vstack([self._points, optima])
            self._scores = np.append(self._scores, heights)
            self._heights = np.append(self._heights, heights)
        self._last = float(self._scores[best])
        return self._points[best], self._last

    def nearest_proposal(self, point: Floats) -> Floats:
        moved = self._projected(point[None])
        return moved[0] if self._project and self._rated(moved)[0] > -np.inf else point

    def _projected(self, points: Floats) -> Floats:
        if not self._project:
            return points
        moved = self._region.inside(self._project(points, self._rng), self._rng)
        return moved if len(moved) else points

    def _leader(self) -> int | None:
        """Bring the best scores up to date, and return the index of the best point."""
        is_fresh, rows = np.zeros(len(self._points), dtype=bool), np.isnan(self._scores)
        while True:
            if rows.any():
                self._scores[rows], is_fresh[rows] = self._rated(self._points[rows]), True
            leaders = np.argsort(-self._scores)[:RESCORED]
            if is_fresh[leaders[: self._tuning.starts]].all():
                return int(leaders[0]) if (self._scores[leaders] > -np.inf).any() else None
            rows = np.isin(np.arange(len(rows)), leaders) & ~is_fresh

    def _rated(self, points: Floats) -> Floats:
        """Return the points' scores, with minus infinity for points that are taken."""
        is_apart = cdist(points, self._taken).min(axis=1) > self._apart
        return np.where(is_apart, np.fmax(self._acquisition().at(points, 0), -1e300), -np.inf)

    def _blurred_optima(self) -> Floats:
        """Return the best optima with the constraints blurred, on the first call only."""
        if not (self._blurs and self._tuning.blur):
            return self._points[:0]
        self._blurs, starts = (
            False,
            self._starts(
                self._acquisition().at(self._points, self._tuning.blur), self._tuning.blurred_starts
            ),
        )
        optima = self._climb(starts, self._tuning.blur, self._tuning.brief_evaluations)
        return optima[
            _distinct_best(optima, self._acquisition().at(optima, self._tuning.blur), self._tuning)
        ]

    def _starts(self, scores: Floats, at_random: int) -> Floats:
        rows = _distinct_best(self._points, scores, self._tuning)
        return self._points[np.union1d(rows, self._rng.integers(len(scores), size=at_random))]

    def _climb(
        self, starts: Floats, blur: float, evaluations: int, axes: list[int] | None = None
    ) -> Floats:
        """Ascend from the starts. Choices stay fixed, and levels move freely until rounded."""
        axes = self._region.space.ordered if axes is None else axes
        optima = polish(partial(self._gradients, blur=blur), starts, axes, evaluations)
        optima = self._region.inside(optima, self._rng)
        return optima if len(optima) else starts

    def _gradients(self, points: Floats, blur: float) -> tuple[Floats, Floats]:
        """Return scores and gradients at the settled points, so that ascent keeps to the groups."""
        if self._region.space.is_box:
            return self._acquisition().gradients(points, blur)
        settled, jacobian = differences(self._region.space.settled, points)
        values, gradients = self._acquisition().gradients(settled, blur)
        # Where one member takes another's place in a group, the step is a jump and no slope.
        return values, (gradients[:, None] @ np.where(np.abs(jacobian) < 100, jacobian, 0))[:, 0]

    def _on_levels(self, points: Floats) -> Floats:
        """Improve the best points over their levels and choices.

        Rounding may break a limit, and ascent cannot change a choice. So each point walks to a
        better neighbour while there is one, and then its continuous variables are optimised again.
        """
        region, space = self._region, self._region.space
        if len(space.continuous) == len(space.variables) or not self._tuning.strides:
            return points
        scores = self._rated(points)
        walking = walkers = _distinct_best(points, scores, self._tuning)
        for _ in range(self._tuning.strides):
            around = space.neighbours(
                points[walking].repeat(self._tuning.neighbours, axis=0), self._rng
            )
            found = np.where(region.admits(around), self._rated(around), -np.inf)
            best = found.reshape(-1, self._tuning.neighbours).argmax(
                axis=1
            ) + self._tuning.neighbours * np.arange(len(walking))
            gains = found[best] > scores[walking]
            walking, best = walking[gains], best[gains]
            points[walking], scores[walking] = around[best], found[best]
            if not len(walking):
                break
        if not space.continuous:
            return points
        return np.vstack(
            [
                points,
                self._climb(points[walkers], 0, self._tuning.brief_evaluations, space.continuous),
            ]
        )


def _distinct_best(points: Floats, scores: Floats, tuning: Tuning) -> Integers:
    """Return the best-scoring rows that are at least `start_distance` apart."""
    best, rest = list[int](), np.argsort(-scores)
    while len(best) < tuning.starts and len(rest):
        best.append(rest[0])
        rest = rest[np.linalg.norm(points[rest] - points[rest[0]], axis=1) > tuning.start_distance]
    return np.array(best)


def polish(
    score: Callable[[Floats], tuple[Floats, Floats]],
    starts: Floats,
    axes: list[int],
    evaluations: int,
) -> Floats:
    """Ascend along `axes` from all starts at once. `score` returns values and gradients."""
    optima, heights, calls = starts.copy(), np.full(len(starts), -np.inf), iter(range(evaluations))

    def descent(moved: Floats, batch_indices: list[int]) -> tuple[Floats, Floats]:
        next(calls)  # The batched L-BFGS has no limit on evaluations, which stragglers would waste.
        rows, points = np.array(batch_indices), starts[batch_indices]
        points[:, axes] = moved * _UNIT
        values, gradients = score(points)
        is_higher = values > heights[rows]
        optima[rows[is_higher]], heights[rows[is_higher]] = points[is_higher], values[is_higher]
        return -values, -gradients[:, axes] * _UNIT

    if axes:
        with suppress(StopIteration):
            fmin_l_bfgs_b_batched(
                descent,
                starts[:, axes] / _UNIT,
                bounds=[(0, 1 / _UNIT)] * len(axes),
                factr=None,
                ftol=3e-4,
                maxls=8,
                pass_batch_indices=True,
            )
    return optima
