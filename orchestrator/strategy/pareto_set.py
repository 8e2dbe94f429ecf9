"""The feasible Pareto set of a cheap function, by pymoo's NSGA-II, and a spread-out batch of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.selection.tournament import TournamentSelection
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.goals import non_dominated
from orchestrator.campaign.goals.region import Region
from orchestrator.campaign.space.cube import Space

REACH = 0.1  # Evolution goes this far past the cube, so that clipping puts designs on their bounds.
# A landscape maps points (n, dim) to losses (n, objectives) and a violation (n,), 0 if feasible.
Landscape = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Population:
    points: Floats
    # Optimal points are feasible and non-dominated, or have the least violation if none is
    # feasible.
    optimal: Mask
    violation: Floats


class _Problem(Problem):
    def __init__(self, landscape: Landscape, space: Space, objectives: int) -> None:
        super().__init__(
            n_var=space.dim, n_obj=objectives, n_ieq_constr=1, xl=-REACH, xu=1.0 + REACH
        )
        self._landscape, self._space = landscape, space

    def _evaluate(self, x: Floats, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"], out["G"] = self._landscape(self._space.snap(x))


def _tournament(population: Any, pairs: Integers, **_: Any) -> Integers:
    """Apply NSGA-II's crowded comparison to arrays, since pymoo's version loops over the pairs."""
    violation, rank, crowding = (
        np.nan_to_num(population.get(key).astype(float).ravel())
        for key in ("G", "rank", "crowding")
    )
    standing = np.argsort(np.lexsort([-crowding, rank, violation]))
    return pairs[np.arange(len(pairs)), standing[pairs].argmin(axis=1), None]


def best_of(
    landscape: Landscape, region: Region, points: Floats, rng: np.random.Generator, size: int
) -> Population:
    """Return the best `size` of these points: their Pareto set first, then by least violation."""
    points = np.unique(_admitted(region, points, rng), axis=0)
    losses, violation = landscape(points)
    optimal = _optimal(losses, violation)
    best = np.lexsort([rng.random(len(points)), ~optimal, violation])[:size]
    return Population(points[best], optimal[best], violation[best])


def pareto_set(
    landscape: Landscape,
    region: Region,
    seeds: Floats,
    rng: np.random.Generator,
    size: int,
    generations: int,
) -> Population:
    """Evolve the best of the seeds, of their jumps, and of random points.

    A front often lies in several pieces, and evolution alone seldom leaves the piece that it is in.
    """
    space = region.space
    seeds = np.vstack([seeds, rng.uniform(-REACH, 1 + REACH, (2 * size, space.dim))])
    jumps = jumped(rng.choice(best_of(landscape, region, seeds, rng, size).points, 8 * size), rng)
    start = best_of(landscape, region, np.vstack([seeds, jumps]), rng, 2 * size).points
    algorithm = NSGA2(size, start, TournamentSelection(_tournament), eliminate_duplicates=False)
    algorithm.setup(
        _Problem(landscape, space, landscape(start[:1])[0].shape[1]),
        termination=("n_gen", generations),
        seed=int(rng.integers(2**31)),
    )
    while algorithm.has_next():
        algorithm.next()
    return best_of(landscape, region, algorithm.pop.get("X"), rng, size)


def jumped(points: Floats, rng: np.random.Generator) -> Floats:
    """Return the points with one or two variables drawn afresh, often onto a bound."""
    points = points.copy()
    for moved in (points, points[: len(points) // 3]):
        axes = rng.integers(points.shape[1], size=len(moved))
        moved[np.arange(len(moved)), axes] = rng.uniform(-0.5, 1.5, len(moved))
    return points


def maximin(candidates: Floats, taken: Floats) -> Iterator[Floats]:
    """Yield the untaken candidates, each the farthest from the taken and the earlier ones."""
    distances = cdist(candidates, taken).min(axis=1, initial=np.inf)
    while len(distances) and distances.max() > 1e-9:
        chosen = candidates[distances.argmax()]
        yield chosen
        distances = np.minimum(distances, np.linalg.norm(candidates - chosen, axis=1))


def spread_batch(
    population: Population, region: Region, taken: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield designs by maximin from the Pareto set, and then from ever wider sets of designs."""
    tiers: list[Callable[[], Floats]] = [
        lambda: population.points[population.optimal],
        lambda: population.points[population.violation <= 0],
        lambda: population.points,
        lambda: region.inside(rng.random((256, region.space.dim)), rng),
        # Among this many designs at least one is not taken, unless the region is used up.
        lambda: region.survey.points[: 2 * len(taken) + 1],
    ]
    for tier in tiers:
        for point in maximin(tier(), taken):
            taken = np.vstack([taken, point])
            yield point


def _admitted(region: Region, points: Floats, rng: np.random.Generator) -> Floats:
    inside = region.inside(points, rng)
    return inside if len(inside) > 1 else np.vstack([inside, region.survey.points[: len(points)]])


def _optimal(losses: Floats, violation: Floats) -> Mask:
    optimal = violation <= max(violation.min(), 0)
    optimal[optimal] = non_dominated(losses[optimal])
    return np.asarray(optimal)
