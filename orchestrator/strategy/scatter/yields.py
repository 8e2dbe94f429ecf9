"""A measured design's yield, and the runs that would check it."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import qmc

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.space.cube import SCATTERED, Design
from orchestrator.strategy.scatter.limits import Limits
from orchestrator.strategy.scatter.parts import Measured, Probe

SAMPLES, DIRECTIONS = 512, 32
_HALFWAY = 0.5
_FARTHEST = 5.0  # A limit more than this many standard deviations away gets no samples of its own.


class Yield:
    """One design's yield, from a model that is shifted to agree with the design's measurements."""

    def __init__(self, limits: Limits, measured: Measured, row: int) -> None:
        self._limits, self._measured, self.row = limits, measured, row
        self._model, self._layout = limits.model, limits.model.layout
        space, rows = self._layout.space, [row]
        self._point, self._given = measured.points[rows], space.columns_of([measured.designs[row]])
        linear = limits.linearised(self._point, self._given)
        excess = limits.excess(self._model.at_designs(self._point, measured.values[rows])[0])[0]
        if self._layout.noisy.any():
            excess = np.where(limits.is_derived, linear.excess[0], excess)
        self._shift, self._spread = excess - linear.excess[0], linear.spread[0]
        self._slopes, self._distance = linear.slopes[0].T, -excess / self._spread
        lengths = np.linalg.norm(self._slopes, axis=1, keepdims=True)
        self.directions = self._slopes / np.maximum(lengths, 1e-300)  # (limits, inputs)
        self.parts = np.flatnonzero(measured.built_from == row)
        self._built = space.columns_of([measured.designs[part] for part in self.parts])
        self._offsets = limits.scatter.offsets(self._given, self._built)

    @cached_property
    def loss(self) -> float:
        """The loss is the share of parts that break a limit or cannot be run."""
        return self._share(np.asarray((self._sampled > 0).any(axis=1)) | self._lost(_HALFWAY))

    @property
    def curvature(self) -> float:
        """Linearised limits would overrate the design by this many standard deviations."""
        straight = ndtr(-self._distance).sum()
        curved = self._share(np.asarray((self._sampled > 0).any(axis=1)))
        return float(np.diff(ndtri(np.clip([straight, curved], 1e-12, 0.5)))[0])

    @property
    def surprise(self) -> float:
        """Linearised limits miss a shortfall from the yield of this many standard deviations."""
        straight = max(ndtr(-self._distance).sum(), self._limits.allowed)
        return max(float(np.diff(ndtri(np.clip([straight, self.loss], 1e-12, 0.5)))[0]), 0)

    def findings(self) -> dict[str, Any]:
        """Return the yield, its lower bound and its causes, as JSON for the report."""
        limits, campaign, (offsets, weights) = self._limits, self._layout.campaign, self._samples
        is_broken, names = self._sampled > 0, self._layout.judge.names
        doubt = limits.doubt(self._point, self._given, offsets[None])[0]
        may_fail = (self._sampled + 2 * doubt + 0.1 * self._spread > 0).any(axis=1) | self._lost(0)
        # The lower bound also allows twice the sampling error, which is not 0 if no sample fails.
        error = np.sqrt((weights**2 * may_fail).sum()) + min(weights.min(), 1e-6)
        failing = weights * (is_broken.any(axis=1) | (is_lost := self._lost(_HALFWAY)))
        shares = weights @ np.column_stack([is_broken, is_lost])
        causes = [*(names[goal] for goal in limits.goal), "failed runs"]
        return {
            "design": self.row + 1,
            "yield": 1 - self.loss,
            "yield_low": max(1 - max(self._share(may_fail), self.loss) - 2 * float(error), 0),
            "limited_by": causes[shares.argmax()] if shares.any() else None,
            "tighten": limits.scatter.names[(failing @ offsets**2).argmax()]
            if failing.any()
            else None,
            "spread": dict(zip(campaign.objectives, self._objectives_spread(), strict=True)),
            "runs": int(np.isfinite(self._measured.values[self.parts]).any(axis=1).sum()),
            "failed_runs": int(self._measured.failed[self.parts].any(axis=1).sum()),
        }

    def checks(self, nearness: float, most: int) -> Iterator[tuple[Design, Mask]]:
        """Yield the part that is likeliest to break each near limit, with its tasks.

        A limit is near if it is within `nearness` deviations of breaking at the yield. It is
        checked again while it is in doubt.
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

    @cached_property
    def unprobed(self) -> dict[Probe, tuple[Design, Mask]]:
        """These probes are due, because no run has been there and no model can predict them.

        They lie on either side of a constant, and beyond each bound that this design's parts cross.
        """
        limits, campaign, found = self._limits, self._layout.campaign, []
        for index, name in enumerate(limits.scatter.names):
            for side in (side for side in (1, -1) if (name, side) not in self._measured.answered):
                offsets = self._alone(index, side)[None, None]
                value = limits.scatter.moved(self._point, self._given, offsets)[1][name].item()
                low, high = (
                    campaign.variables[name].bounds
                    if name in campaign.variables
                    else (np.inf, -np.inf)
                )
                is_new = value != self._given[name].item() and (
                    value > high if side > 0 else value < low
                )
                is_known = self._layout.judge.known[limits.goal]
                if is_new and not (self._excess(offsets[0])[0, is_known] > 0).any():
                    found.append((name, side))
        probings = zip(found, map(self._probing, found), strict=True)
        return {probe: own for probe, own in probings if not self._is_there(own[0])}

    def _probing(self, probe: Probe) -> tuple[Design, Mask]:
        """Return the probe's part, and the tasks that decide every goal there."""
        scatter, judge = self._limits.scatter, self._layout.judge
        offset = self._alone(scatter.names.index(probe[0]), probe[1])
        part = scatter.built(self._measured.designs[self.row], self.row + 1, offset)
        part[SCATTERED]["probes"], point = list(probe), self._layout.space.encode(part)
        # A constant may matter most in another case, so it gets as many as the budget allows.
        constants, budget = self._layout.space.constant_axes, self._layout.campaign.budget.cost
        whole = 2 * max(len(constants), 1) * self._layout.whole_cost
        share = (
            self._layout.tuning.max_probe_share * (budget or np.inf) / whole
            if probe[0] in constants
            else 0
        )
        return part, np.any(
            [
                self._tasks_for(goal, part, point, share)
                for goal in np.flatnonzero(~judge.known).tolist()
            ],
            axis=0,
        )

    def _alone(self, index: int, side: int) -> Floats:
        limits = self._limits
        return limits.offsets(
            side * max(limits.index, 2) * np.eye(len(limits.scatter.names))[index]
        )

    def _is_there(self, part: Design) -> bool:
        """Return whether the part has run already. A format may round it to its nominal design."""
        is_here = (self._measured.points == self._layout.space.encode(part)).all(axis=1)
        return bool(self._measured.has_run[is_here].any())

    def parts_to_run(self, count: int) -> list[Design]:
        """Draw new parts from the samples, which lie mostly near the limits."""
        rng, offsets = np.random.default_rng([self.row, len(self.parts)]), self._samples[0]
        is_known = self._layout.judge.known[self._limits.goal]
        rows = rng.permutation(np.flatnonzero(~(self._sampled[:, is_known] > 0).any(axis=1)))
        nominal = self._measured.designs[self.row]
        return [self._limits.scatter.built(nominal, self.row + 1, offsets[i]) for i in rows[:count]]

    def _excess(self, offsets: Floats) -> Floats:
        return np.asarray(self._limits.at(self._point, self._given, offsets[None])[0] + self._shift)

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        """The samples are offsets with importance weights.

        They are drawn around the nominal design, and around each limit's nearest point.
        """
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
        """Return the probability of the marked samples.

        The weights are accurate only in the tails, so a large share is divided by their sum.
        """
        weights = self._samples[1]
        share = float(weights @ samples)
        return share if share < 0.2 else min(share / float(weights.sum()), 1.0)

    def _lost(self, way: float) -> Mask:
        """Return which samples count as lost, because they lie towards a bad part.

        A bad part failed, or broke a limit unforeseen. A sample is lost if it lies more than the
        share `way` of the way from that part's nominal design to the part.
        """
        limits, measured, offsets = self._limits, self._measured, self._samples[0]
        lost, space = np.zeros(len(offsets), dtype=bool), self._layout.space
        failed = np.flatnonzero(measured.failed.any(axis=1) & (measured.built_from >= 0))
        for part in [*failed.tolist(), *self._unforeseen]:
            nominal, probe = measured.built_from[part], measured.probes.get(part)
            distance = np.linalg.norm(measured.points[nominal] - self._point)
            if probe or distance < self._layout.tuning.failure_neighbourhood:
                both = space.columns_of([measured.designs[nominal], measured.designs[part]])
                start, end = limits.scatter.offsets(self._given, both)
                # A run that fails beyond a bound probably does so right from there.
                share = 0 if probe and probe[0] in space.variables else way
                lost |= (offsets - start) @ (end - start) > share * ((end - start) ** 2).sum()
        return lost

    @cached_property
    def _unforeseen(self) -> list[int]:
        if not len(self.parts):
            return []
        judge = self._layout.judge
        verdict = judge.verdict(self._built, self._measured.values[self.parts])
        broke = (judge.goals.excess(verdict.at_best) > 0).any(axis=1)
        is_foreseen = (self._excess(self._offsets) > -0.05 * self._spread).any(axis=1)
        return [
            part
            for part in self.parts[broke & ~is_foreseen].tolist()
            if part not in self._measured.probes
        ]

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats, Floats]:
        """The extremes are offsets as unlikely as the yield allows, with their excess and doubt."""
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
        """Count the parts that were run to check this limit, or measured it nearly as far out."""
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

    def _tasks_for(self, goal: int, part: Design, point: Floats, share: float = 0) -> Mask:
        """Return the goal's tasks in the cases that the model expects to be worst.

        These are the worst case, and the next worst up to `share` of all cases.
        """
        layout, judge, tasks = self._layout, self._layout.judge, self._layout.campaign.tasks
        verdict = judge.verdict(
            layout.space.columns_of([part]), self._model.outputs_at(point[None])
        )
        counted, worst = judge.counted[goal], verdict.worst[0, goal]
        if worst >= 0:
            badness = np.nan_to_num(judge.badness(goal, verdict.by_case[goal][0]), nan=-np.inf)
            counted = counted & ((-badness).argsort().argsort() < max(share * counted.sum(), 1))
        wanted = tasks.gives @ tasks.columns_for(
            layout.campaign.calculator.uses[judge.names[goal]], counted
        )
        return wanted if wanted.any() else layout.required & layout.measures

    def _objectives_spread(self) -> list[float | None]:
        layout, judge = self._layout, self._layout.judge
        offsets = self._limits.offsets(_normals(SAMPLES // 4, self.directions.shape[1]))
        points, given = self._limits.scatter.moved(self._point, self._given, offsets[None])
        outputs = layout.campaign.tasks.by_output(self._model.outputs_at(points))
        found = judge.by_case(given, outputs, np.arange(len(judge.names)) < judge.goals.objectives)
        values = [judge.over_cases(goal, own) for goal, own in sorted(found.items())]
        return [float(own.std()) if np.isfinite(own).all() else None for own in values]


@cache
def _normals(count: int, dim: int) -> Floats:
    return np.asarray(ndtri(qmc.Sobol(dim, seed=0).random(count)))
