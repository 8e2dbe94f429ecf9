"""The search for the best new design: many candidates, then local ascent from a few."""

from collections.abc import Callable

import numpy as np
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched

from orchestrator.arrays import Floats
from orchestrator.campaign.space import Space

BETWEEN, JUMPS, STRANGERS = 96, 128, 96
STARTS, RANDOM_STARTS = 4, 2
START_DISTANCE = 0.15
ITERATIONS = 25
_STEP = 1e-5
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


def distinct_best(candidates: Floats, scores: Floats, rng: np.random.Generator) -> Floats:
    """Starts for `polish`: the best candidates that are not neighbours, and a few at random."""
    starts: list[Floats] = []
    remaining = candidates[np.argsort(-scores)]
    while len(starts) < STARTS and len(remaining):
        starts.append(remaining[0])
        remaining = remaining[np.linalg.norm(remaining - remaining[0], axis=1) > START_DISTANCE]
    return np.vstack([starts, rng.permutation(remaining)[:RANDOM_STARTS]])


def polish(score: Callable[[Floats], Floats], starts: Floats, space: Space) -> Floats:
    """Choices stay as they are; integers move freely and are rounded at the end."""
    axes = [space.axes[name].start for name, v in space.variables.items() if not v.choices]
    if not axes:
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
        maxiter=ITERATIONS,
        maxls=8,
        pass_batch_indices=True,
    )
    polished = starts.copy()
    polished[:, axes] = moved * _UNIT
    return space.snap(polished)
