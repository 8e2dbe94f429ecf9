"""The search for the best new design: many candidates, then local ascent from a few."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol

import numpy as np
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats, Integers
from orchestrator.campaign.region import Region

BETWEEN, JUMPS, STRANGERS = 96, 128, 96
STARTS, RANDOM_STARTS = 5, 2
START_DISTANCE = 0.15
MIN_DISTANCE = 1e-5
# A well-known constraint is a wall, at which ascent stalls short of narrow feasible corners.
# So scouts first climb with the constraints blurred.
BLUR, RANDOM_SCOUTS = 0.1, 8
EVALUATIONS, BRIEF_EVALUATIONS = 22, 12
RESCORED = 24  # candidates at a time, the best first; scores only fall during a decision
# A summit saves a climb if it has hardly sunk, and is a close second to the last choice. In nats.
SUNK, CLOSE_SECOND = 0.05, 0.5
NEIGHBOURS, STRIDES = 40, 4
_UNIT = 0.05  # L-BFGS's first step has length 1, which should not be the whole cube


class Score(Protocol):
    """Of points, with the constraints blurred by some amount."""

    def at(self, points: Floats, blur: float) -> Floats: ...

    def slopes(self, points: Floats, blur: float) -> tuple[Floats, Floats]: ...


def candidates_around(leads: Floats, front: Floats, rng: np.random.Generator) -> Floats:
    """The leads, points in the gaps between them and the front, and points far from both.

    Draws reach past the cube, so that clipping puts a fair share on its faces.
    """
    dim, sources = front.shape[1], [source for source in (leads, front) if len(source)]

    def anchors(count: int) -> Floats:
        return rng.permutation(np.vstack([rng.choice(s, count // len(sources)) for s in sources]))

    left, right = anchors(BETWEEN), anchors(BETWEEN)
    between = left + rng.uniform(-0.2, 0.7, (BETWEEN, 1)) * (right - left)
    # One or two variables drawn afresh can cross into another branch of the front.
    jumps = anchors(JUMPS)
    for moved in (jumps, jumps[: JUMPS // 3]):
        moved[np.arange(len(moved)), rng.integers(dim, size=len(moved))] = rng.uniform(
            -0.5, 1.5, len(moved)
        )
    return np.vstack([leads, between, jumps, rng.uniform(-0.15, 1.15, (STRANGERS, dim))])


class Search:
    """Is asked again whenever the score has changed, and starts from what it found before."""

    def __init__(
        self,
        score: Score,
        region: Region,
        candidates: Floats,
        rng: np.random.Generator,
        scouts: bool,
        project: Callable[[Floats, np.random.Generator], Floats] | None = None,
    ) -> None:
        """With `project`, only the points that it gives are proposed, however near to others."""
        self._project, self._apart = project, 1e-10 if project else MIN_DISTANCE
        self._score, self._region, self._rng, self._scouts = score, region, rng, scouts
        self._points, self._taken = candidates, candidates[:0]
        self._scores = np.full(len(candidates), np.nan)  # as they were when last worked out
        self._heights = np.full(len(candidates), np.inf)  # of summits, when they were reached
        self._last = np.inf

    def best(self, taken: Floats) -> tuple[Floats | None, float]:
        """The best point that is not taken, and its score."""
        self._taken = taken
        if (best := self._leader()) is None:
            return None, -np.inf
        if self._scores[best] < max(self._heights[best] - SUNK, self._last - CLOSE_SECOND):
            starts = np.vstack([self._scouted(), self._starts(self._scores, RANDOM_STARTS)])
            summits = self._on_levels(self._climb(starts, 0, EVALUATIONS))
            if self._project:
                summits = self._projected(np.vstack([summits, self._points[best]]))
            heights = self._rated(summits)
            is_raw = bool(self._project) and np.isinf(self._heights[best])
            if heights.max() > (-np.inf if is_raw else self._scores[best]):
                best = len(self._points) + int(heights.argmax())
            self._points = np.vstack([self._points, summits])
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
        """Brings the best scores up to date, and gives the best one's index."""
        is_fresh, rows = np.zeros(len(self._points), dtype=bool), np.isnan(self._scores)
        while True:
            if rows.any():
                self._scores[rows], is_fresh[rows] = self._rated(self._points[rows]), True
            leaders = np.argsort(-self._scores)[:RESCORED]
            if is_fresh[leaders[:STARTS]].all():
                return int(leaders[0]) if (self._scores[leaders] > -np.inf).any() else None
            rows = np.isin(np.arange(len(rows)), leaders) & ~is_fresh

    def _rated(self, points: Floats) -> Floats:
        """Minus infinity for those that are taken."""
        is_apart = cdist(points, self._taken).min(axis=1) > self._apart
        return np.where(is_apart, np.fmax(self._score.at(points, 0), -1e300), -np.inf)

    def _scouted(self) -> Floats:
        """Once, the best places that ascent reaches with the constraints blurred."""
        if not self._scouts:
            return self._points[:0]
        self._scouts, starts = (
            False,
            self._starts(self._score.at(self._points, BLUR), RANDOM_SCOUTS),
        )
        summits = self._climb(starts, BLUR, BRIEF_EVALUATIONS)
        return summits[_distinct_best(summits, self._score.at(summits, BLUR))]

    def _starts(self, scores: Floats, at_random: int) -> Floats:
        rows = _distinct_best(self._points, scores)
        return self._points[np.union1d(rows, self._rng.integers(len(scores), size=at_random))]

    def _climb(
        self, starts: Floats, blur: float, evaluations: int, axes: list[int] | None = None
    ) -> Floats:
        """Choices stay as they are. Levels move freely, and are rounded at the end."""
        axes = self._region.space.ordered if axes is None else axes
        summits = polish(partial(self._score.slopes, blur=blur), starts, axes, evaluations)
        summits = self._region.inside(summits, self._rng)
        return summits if len(summits) else starts

    def _on_levels(self, points: Floats) -> Floats:
        """Rounding may break a limit, and ascent cannot change a choice. So the best points walk
        to a better neighbour while there is one, and then their continuous variables follow.
        """
        region, space = self._region, self._region.space
        if len(space.continuous) == space.dim:
            return points
        scores = self._rated(points)
        walking = walkers = _distinct_best(points, scores)
        for _ in range(STRIDES):
            around = space.neighbours(points[walking].repeat(NEIGHBOURS, axis=0), self._rng)
            found = np.where(region.admits(around), self._rated(around), -np.inf)
            best = found.reshape(-1, NEIGHBOURS).argmax(axis=1) + NEIGHBOURS * np.arange(
                len(walking)
            )
            gains = found[best] > scores[walking]
            walking, best = walking[gains], best[gains]
            points[walking], scores[walking] = around[best], found[best]
            if not len(walking):
                break
        if not space.continuous:
            return points
        return np.vstack(
            [points, self._climb(points[walkers], 0, BRIEF_EVALUATIONS, space.continuous)]
        )


def _distinct_best(points: Floats, scores: Floats) -> Integers:
    """The best rows that are not neighbours."""
    best, rest = list[int](), np.argsort(-scores)
    while len(best) < STARTS and len(rest):
        best.append(rest[0])
        rest = rest[np.linalg.norm(points[rest] - points[rest[0]], axis=1) > START_DISTANCE]
    return np.array(best)


def polish(
    score: Callable[[Floats], tuple[Floats, Floats]],
    starts: Floats,
    axes: list[int],
    evaluations: int = EVALUATIONS,
) -> Floats:
    """Ascent along these axes, from all starts at once. `score` gives values and slopes."""
    summits, heights, calls = starts.copy(), np.full(len(starts), -np.inf), iter(range(evaluations))

    def descent(moved: Floats, batch_indices: list[int]) -> tuple[Floats, Floats]:
        next(calls)  # the batched L-BFGS has no limit on evaluations, which stragglers would waste
        rows, points = np.array(batch_indices), starts[batch_indices]
        points[:, axes] = moved * _UNIT
        values, slopes = score(points)
        is_higher = values > heights[rows]
        summits[rows[is_higher]], heights[rows[is_higher]] = points[is_higher], values[is_higher]
        return -values, -slopes[:, axes] * _UNIT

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
    return summits
