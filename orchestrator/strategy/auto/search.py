"""The search for the best new design: many candidates, then local ascent from a few."""

from collections.abc import Callable

import numpy as np
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats
from orchestrator.campaign.region import Region
from orchestrator.campaign.space import Space

BETWEEN, JUMPS, STRANGERS = 96, 128, 96
STARTS, RANDOM_STARTS = 4, 2
START_DISTANCE = 0.15
MIN_DISTANCE = 1e-5
# A well-known constraint is a cliff, on which ascent stalls short of narrow feasible corners.
# So scouts first climb with the constraints blurred, from measured designs too.
BLUR, RANDOM_SCOUTS, RECENT_DESIGNS = 0.1, 8, 100
ITERATIONS = 25
BRIEF_ITERATIONS, BRIEF_SCOUTING = 14, 0.3
_STEP = 1e-6
_UNIT = 0.05  # L-BFGS's first step has length 1, which should not be the whole cube


def candidates_around(pareto_set: Floats, front: Floats, rng: np.random.Generator) -> Floats:
    """The sample's Pareto set, points in the gaps of it and the front, and points far from both.

    Draws reach past the cube, so that clipping puts a fair share on its faces.
    """
    dim, sources = front.shape[1], [source for source in (pareto_set, front) if len(source)]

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
    return np.vstack([pareto_set, between, jumps, rng.uniform(-0.15, 1.15, (STRANGERS, dim))])


class Search:
    """Is asked again whenever the score has changed, and starts from what it found before."""

    def __init__(
        self,
        score: Callable[[Floats, float], Floats],
        region: Region,
        candidates: Floats,
        constrained: bool,
        rng: np.random.Generator,
        is_brief: bool = False,
    ) -> None:
        """`score` takes points, and how much to blur the constraints.

        A brief search is for decisions that come often: it climbs less far, and scouts seldom.
        """
        self._score, self._region, self._rng = score, region, rng
        self._candidates = candidates
        self._blurs = [0.0, BLUR] if constrained else [0.0]
        self._has_scouted = not constrained or (is_brief and rng.random() > BRIEF_SCOUTING)
        self._iterations = BRIEF_ITERATIONS if is_brief else ITERATIONS

    def best(self, taken: Floats) -> tuple[Floats | None, float]:
        """The best point that is not taken, and its score."""
        if not self._has_scouted:
            self._has_scouted = True
            pool = np.vstack([taken[-RECENT_DESIGNS:].clip(0, 1), self._candidates])
            self._climb(self._starts(pool, [BLUR], RANDOM_SCOUTS), BLUR)
        self._candidates = _apart(self._candidates, taken)
        if not len(self._candidates):
            return None, -np.inf
        starts = self._starts(self._candidates, self._blurs, RANDOM_STARTS)
        finalists = _apart(np.vstack([self._climb(starts, 0), starts]), taken)
        scores = self._score(finalists, 0)
        return finalists[scores.argmax()], float(scores.max())

    def _starts(self, pool: Floats, blurs: list[float], at_random: int) -> Floats:
        best = [_distinct_best(pool, self._score(pool, blur)) for blur in blurs]
        return np.unique(np.vstack([*best, self._rng.permutation(pool)[:at_random]]), axis=0)

    def _climb(self, starts: Floats, blur: float) -> Floats:
        summits = polish(
            lambda points: self._score(points, blur), starts, self._region.space, self._iterations
        )
        summits = self._region.inside(summits, self._rng)
        self._candidates = np.vstack([summits, self._candidates])
        return summits


def _apart(points: Floats, taken: Floats) -> Floats:
    return points[cdist(points, taken).min(axis=1) > MIN_DISTANCE]


def _distinct_best(candidates: Floats, scores: Floats) -> Floats:
    """The best candidates that are not neighbours."""
    best: list[Floats] = []
    remaining = candidates[np.argsort(-scores)]
    while len(best) < STARTS and len(remaining):
        best.append(remaining[0])
        remaining = remaining[np.linalg.norm(remaining - remaining[0], axis=1) > START_DISTANCE]
    return np.array(best)


def polish(
    score: Callable[[Floats], Floats], starts: Floats, space: Space, iterations: int = ITERATIONS
) -> Floats:
    """Choices stay as they are; integers move freely and are rounded at the end."""
    if not (axes := space.ordered):
        return starts
    offsets = np.vstack([np.zeros(space.dim), _STEP * np.eye(space.dim)[axes]])

    def descent(moved: Floats, batch_indices: list[int]) -> tuple[Floats, Floats]:
        points = starts[batch_indices]
        points[:, axes] = moved * _UNIT
        # One call gives every start's value and its finite differences.
        values = -score((points[:, None] + offsets).reshape(-1, space.dim)).reshape(len(points), -1)
        return values[:, 0], (values[:, 1:] - values[:, :1]) * (_UNIT / _STEP)

    moved, _, _ = fmin_l_bfgs_b_batched(
        descent,
        starts[:, axes] / _UNIT,
        bounds=[(0, 1 / _UNIT)] * len(axes),
        factr=None,
        ftol=1e-4,
        maxiter=iterations,
        maxls=8,
        pass_batch_indices=True,
    )
    polished = starts.copy()
    polished[:, axes] = moved * _UNIT
    return space.snap(polished)
