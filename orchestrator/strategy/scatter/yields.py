"""A measured design's yield, and the runs that would check it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import qmc

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.space import SCATTERED, Design
from orchestrator.strategy.scatter.limits import Limits

SAMPLES, DIRECTIONS = 512, 32
MAX_CHECKS = 3  # of one constraint at one design
_FARTHEST = 5.0  # standard deviations, beyond which a limit gets no samples of its own


@dataclass(frozen=True)
class Measured:
    """A campaign's rows."""

    designs: list[Design]
    points: Floats
    values: Floats
    failed: Mask

    @cached_property
    def built_from(self) -> Integers:
        """For a scattered design, the row of its nominal one; else -1."""
        return np.array(
            [x[SCATTERED]["design"] - 1 if SCATTERED in x else -1 for x in self.designs]
        )


class Yield:
    """Of one design. The model is shifted to agree with what was measured there."""

    def __init__(self, limits: Limits, measured: Measured, row: int) -> None:
        self._limits, self._measured, self.row = limits, measured, row
        self._model, self._layout = limits.model, limits.model.layout
        space, rows = self._layout.space, [row]
        self._point, self._given = measured.points[rows], space.columns_of([measured.designs[row]])
        linear = limits.linearised(self._point, self._given)
        excess = limits.excess(self._model.at_designs(self._point, measured.values[rows])[0])[0]
        self._shift, self._spread = excess - linear.excess[0], linear.spread[0]
        self._slopes, self._distance = linear.slopes[0].T, -excess / self._spread
        lengths = np.linalg.norm(self._slopes, axis=1, keepdims=True)
        self.directions = self._slopes / np.maximum(lengths, 1e-300)  # (limits, inputs)
        self.parts = np.flatnonzero(measured.built_from == row)
        self._built = space.columns_of([measured.designs[part] for part in self.parts])
        self._offsets = limits.scatter.offsets(self._given, self._built)

    @cached_property
    def loss(self) -> float:
        """The share of parts that break a limit or cannot be run."""
        return self._share(np.asarray((self._sampled > 0).any(axis=1)) | self._lost)

    @property
    def curvature(self) -> float:
        """By how many standard deviations straight limits would overrate the design."""
        straight, curved = ndtr(-self._distance).sum(), self._share((self._sampled > 0).any(axis=1))
        return float(np.diff(ndtri(np.clip([straight, curved], 1e-12, 0.5)))[0])

    def findings(self) -> dict[str, Any]:
        """As JSON."""
        limits, campaign, (offsets, weights) = self._limits, self._layout.campaign, self._samples
        is_broken, names = self._sampled > 0, self._layout.judge.names
        doubt = limits.doubt(self._point, self._given, offsets[None])[0]
        may_fail = (self._sampled + 2 * doubt + 0.1 * self._spread > 0).any(axis=1) | self._lost
        # Twice the sampling error too, which is not 0 where no sample fails.
        error = np.sqrt((weights**2 * may_fail).sum()) + weights.min()
        failing = weights * (is_broken.any(axis=1) | self._lost)
        shares = weights @ is_broken
        return {
            "design": self.row + 1,
            "yield": 1 - self.loss,
            "yield_low": max(1 - max(self._share(may_fail), self.loss) - 2 * float(error), 0),
            "limited_by": names[limits.goal[shares.argmax()]] if shares.any() else None,
            "tighten": limits.scatter.names[(failing @ offsets**2).argmax()]
            if failing.any()
            else None,
            "spread": dict(zip(campaign.objectives, self._objectives_spread(), strict=True)),
            "runs": int(np.isfinite(self._measured.values[self.parts]).any(axis=1).sum()),
            "failed_runs": int(self._measured.failed[self.parts].any(axis=1).sum()),
        }

    def checks(self, nearness: float, most: int = MAX_CHECKS) -> Iterator[tuple[Design, Mask]]:
        """For each limit within `nearness` deviations of breaking at the yield, the part that is
        likeliest to break it, and its tasks. A limit is checked again while it is in doubt.
        """
        limits, judge = self._limits, self._layout.judge
        offsets, excess, doubt = self._extremes
        is_known = judge.known[limits.goal]
        can_run = ~(excess[:, is_known] > 0).any(axis=1)
        for limit in np.flatnonzero(~is_known).tolist() if can_run.any() else ():
            feared = np.where(can_run, excess[:, limit] + 2 * doubt[:, limit], -np.inf)
            count, spread, worst = self._checks_of(limit), self._spread[limit], feared.argmax()
            if count < most and feared[worst] > (0.5 if count else -nearness) * spread:
                name, nominal = judge.names[limits.goal[limit]], self._measured.designs[self.row]
                part = limits.scatter.built(nominal, self.row + 1, offsets[worst], name)
                point = self._layout.space.encode(part)
                tasks = self._tasks_for(limits.goal[limit], part, point)
                is_here = (self._measured.points == point).all(axis=1)
                if not (is_here & ~(self._layout.lacking(self._measured.values) @ tasks)).any():
                    yield part, tasks

    def parts_to_run(self, count: int) -> list[Design]:
        """Drawn afresh from where the samples are, which is mostly near the limits."""
        rng, offsets = np.random.default_rng([self.row, len(self.parts)]), self._samples[0]
        is_known = self._layout.judge.known[self._limits.goal]
        rows = rng.permutation(np.flatnonzero(~(self._sampled[:, is_known] > 0).any(axis=1)))
        nominal = self._measured.designs[self.row]
        return [self._limits.scatter.built(nominal, self.row + 1, offsets[i]) for i in rows[:count]]

    def _excess(self, offsets: Floats) -> Floats:
        return np.asarray(self._limits.at(self._point, self._given, offsets[None])[0] + self._shift)

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        """Offsets and their weights: as the parts come, and around each limit's nearest point."""
        near = np.flatnonzero(self._distance < _FARTHEST)
        centres = self.directions[near] * np.maximum(self._distance[near], 0)[:, None]
        centres = np.vstack([np.zeros(centres.shape[1]), centres])
        base = _normals(SAMPLES // 2, centres.shape[1])
        normal = np.vstack(
            [centre + base for centre in centres] + [_normals(SAMPLES, base.shape[1])[len(base) :]]
        )
        centres = np.vstack([centres, centres[:1]])
        ratios = logsumexp(normal @ centres.T - (centres**2).sum(axis=1) / 2, axis=1, b=len(base))
        return self._limits.offsets(normal), np.exp(-ratios)

    @cached_property
    def _sampled(self) -> Floats:
        return self._excess(self._samples[0])

    def _share(self, samples: Mask) -> float:
        """Weights are accurate in the tails, so a large share is had from the rest."""
        weights = self._samples[1]
        share = float(weights @ samples)
        return share if share < 0.2 else min(share / float(weights.sum()), 1.0)

    @cached_property
    def _lost(self) -> Mask:
        """(samples,): those over halfway to a part that failed, or broke a limit unforeseen."""
        offsets, parts, judge = self._samples[0], self.parts, self._layout.judge
        if not len(parts):
            return np.zeros(len(offsets), dtype=bool)
        verdict = judge.verdict(self._built, self._measured.values[parts])
        broke = (judge.goals.excess(verdict.at_best) > 0).any(axis=1)
        is_foreseen = (self._excess(self._offsets) > -0.05 * self._spread).any(axis=1)
        bad = self._offsets[self._measured.failed[parts].any(axis=1) | (broke & ~is_foreseen)]
        return np.asarray((offsets @ bad.T > (bad**2).sum(axis=1) / 2).any(axis=1))

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats, Floats]:
        """Offsets as unlikely as the yield allows, with the excess and the doubt at each."""
        others = _normals(DIRECTIONS, self.directions.shape[1])
        nearest = self.directions[np.argsort(self._distance)[:4]]
        around = nearest[np.arange(DIRECTIONS) % len(nearest)] + 0.4 * others
        normal = np.vstack([self.directions, around, others])
        normal = normal[np.linalg.norm(normal, axis=1) > 0]
        normal *= self._limits.index / np.linalg.norm(normal, axis=1, keepdims=True)
        offsets = self._limits.offsets(normal)
        return (
            offsets,
            self._excess(offsets),
            self._limits.doubt(self._point, self._given, offsets[None])[0],
        )

    def _checks_of(self, limit: int) -> int:
        """Those made for it, and others that measured it nearly as far out."""
        layout, limits = self._layout, self._limits
        name = layout.judge.names[limits.goal[limit]]
        columns = layout.campaign.tasks.columns_for(
            layout.campaign.calculator.uses[name], layout.judge.counted[limits.goal[limit]]
        )
        has_ended = (~np.isnan(self._measured.values[self.parts])) @ columns
        purposes = (self._measured.designs[part][SCATTERED].get("checks") for part in self.parts)
        is_its_own = np.array([own == [name, limits.scatter.signature] for own in purposes], bool)
        reach = self._offsets @ self._slopes[limit] / (limits.index * self._spread[limit])
        is_far = (reach > 0.9) & (not layout.judge.cases[limits.goal[limit]])
        return int((has_ended & (is_far | (is_its_own & (reach > -0.5)))).sum())

    def _tasks_for(self, goal: int, part: Design, point: Floats) -> Mask:
        """In the case that the model expects to decide."""
        layout, judge, tasks = self._layout, self._layout.judge, self._layout.campaign.tasks
        verdict = judge.verdict(
            layout.space.columns_of([part]), self._model.outputs_at(point[None])
        )
        counted, worst = judge.counted[goal], verdict.worst[0, goal]
        counted = counted if worst < 0 else np.arange(len(counted)) == worst
        wanted = tasks.gives @ tasks.columns_for(
            layout.campaign.calculator.uses[judge.names[goal]], counted
        )
        return wanted if wanted.any() else layout.required & layout.measures

    def _objectives_spread(self) -> list[float | None]:
        """None where no run has shown what the scattered constants do to it."""
        layout, judge = self._layout, self._layout.judge
        offsets = self._limits.offsets(_normals(SAMPLES // 4, self.directions.shape[1]))
        points, given = self._limits.scatter.moved(self._point, self._given, offsets[None])
        outputs = layout.campaign.tasks.by_output(self._model.outputs_at(points))
        found = judge.by_case(given, outputs, np.arange(len(judge.names)) < judge.goals.objectives)
        values = [judge.over_cases(goal, own) for goal, own in sorted(found.items())]
        measured = layout.campaign.tasks.by_output(
            self._measured.values[self._measured.built_from >= 0]
        )
        is_blind = bool(layout.space.constant_axes.keys() & set(self._limits.scatter.names))
        unseen = {name for name, own in measured.items() if is_blind and np.isnan(own).all()}
        needs = layout.campaign.calculator.needs
        return [
            float(own.std()) if np.isfinite(own).all() and unseen.isdisjoint(needs[name]) else None
            for name, own in zip(judge.names, values, strict=False)
        ]


@cache
def _normals(count: int, dim: int) -> Floats:
    return np.asarray(ndtri(qmc.Sobol(dim, seed=0).random(count)))
