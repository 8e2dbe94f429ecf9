"""The native GP's posterior of all outputs, put together from its independent blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import MAX_JOINT, Block
from orchestrator.model.block_posterior import BlockPosterior
from orchestrator.model.interface import MIN_VARIANCE, Fitted, Joint, Path, Posterior, definite
from orchestrator.model.kernels import IGNORED
from orchestrator.model.stack import Stack
from orchestrator.observations import Observations

# A stack holds about this many design coordinates, so that its arrays stay in the CPU's cache.
_STACKED = 100_000
_MAX_BLOCKS = 32  # A stack has at most this many blocks, since its mixing matrix is dense.


class NativePosterior(Posterior):
    def __init__(
        self,
        blocks: Sequence[Block],
        latent: Observations,
        related_rows: int = 0,
        width: int = 0,
        widen: Callable[[Floats, Floats], Floats] | None = None,
    ) -> None:
        """Related sources have the first `related_rows` rows, and the columns past `width`.

        `widen` maps a mean and a standard deviation to the deviation that `predict` and `draws`
        give.
        """
        self.blocks = blocks = sorted(blocks, key=lambda block: not block.is_mixed)
        self._latent, self._shape = latent, (related_rows, width or latent.values.shape[1])
        self._own = np.s_[related_rows:, : self._shape[1]]
        self.points, self.targets = latent.points[related_rows:], latent.values[self._own]
        self._widen = widen
        # A fantasised posterior keeps the posterior of the measurements alone here.
        self._measured: NativePosterior | None = None
        # A column that is in no block, such as a masked stand-in's, repeats the first.
        shown = [output for block in blocks for output in block.shown]
        self._order = np.zeros(self._shape[1], dtype=int)
        self._order[shown] = np.arange(len(shown))
        self.noise = np.concatenate([b.noise[: len(b.shown)] for b in blocks])[self._order]

    @cached_property
    def parts(self) -> list[BlockPosterior]:
        """The blocks are factorised lazily, as most fantasies are followed by more before use."""
        base = self._measured
        is_new = np.isfinite(self.targets[len(base.points) if base else 0 :])
        return [
            base.parts[index]
            if base and not is_new[:, list(block.shown)].any()
            else BlockPosterior(block, self._latent)
            for index, block in enumerate(self.blocks)
        ]

    def joint(self, points: Floats, chosen: Mask) -> Iterator[Joint]:
        for part in self.parts:
            columns = np.array(part.block.shown)
            if len(tasks := np.flatnonzero(chosen[columns])) <= MAX_JOINT:
                mean, covariance = part.joint(points, tasks)
                yield Joint(columns, mean, columns[tasks], covariance)
                continue
            mean, covariance, residuals = part.anchored(points)
            anchored = part.block.anchors.weights[tasks], residuals[:, tasks]
            yield Joint(columns, mean, columns[tasks], covariance, anchored)

    def fantasised(self, points: Floats, cells: Mask, exact: bool = False) -> "NativePosterior":
        if not cells.any():
            return self
        data = self._latent
        values = np.full((len(points), data.values.shape[1]), np.nan)
        values[:, : cells.shape[1]] = np.where(cells, self.mean(points), np.nan)
        more = Observations(
            np.vstack([data.points, points]),
            np.vstack([data.values, values]),
            np.vstack([data.runs, np.full(values.shape, np.inf if exact else 1)]),
            np.vstack([data.variances, np.zeros(values.shape)]),
        )
        fantasised = NativePosterior(self.blocks, more, *self._shape)
        fantasised._measured = self._measured or self
        return fantasised

    def sample_path(self, rng: np.random.Generator) -> Path:
        paths = [part.sample_path(rng) for part in self.parts]
        return lambda points: np.hstack([path(points) for path in paths])[:, self._order]

    def prior_correlation(self, first: int, second: int) -> float:
        for block in (block for block in self.blocks if {first, second} <= set(block.outputs)):
            return block.correlation(block.outputs.index(first), block.outputs.index(second))
        return 0.0

    def related_sources(self, column: int, count: int) -> list[tuple[int, float]]:
        """Return how many values each source of an output gave, and its correlation with it."""
        part = next(part for part in self.parts if column in part.block.outputs)
        tasks = np.split(np.arange(len(part.block.shown), len(part.block.outputs)), count or 1)
        return [
            (int(np.isin(part.task, own).sum()), part.block.correlation(0, own[0]))
            for own in tasks[:count]
        ]

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        means, variances = zip(*(group.predict(points) for group in self._groups), strict=True)
        variance = np.maximum(np.hstack(variances)[:, self._order], MIN_VARIANCE)
        mean, std = np.hstack(means)[:, self._order], np.sqrt(variance)
        return mean, self._widen(mean, std) if self._widen else std

    def mean(self, points: Floats) -> Floats:
        if self._measured:
            return self._measured.mean(points)
        return np.hstack([group.mean(points) for group in self._groups])[:, self._order]

    def gradients(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        stacks = [group for group in self._groups if isinstance(group, Stack)]
        if len(stacks) < len(self._groups):
            return super().gradients(points)
        found = zip(*(stack.gradients(points) for stack in stacks), strict=True)
        mean, variance, of_mean, of_variance = (np.hstack(own)[:, self._order] for own in found)
        std = np.sqrt(np.maximum(variance, MIN_VARIANCE))
        return mean, std, of_mean, of_variance * ((variance > MIN_VARIANCE) / (2 * std))[..., None]

    def draws(self, points: Floats, chosen: Mask, normals: Floats) -> tuple[Floats, Floats, Floats]:
        mean, deviations, std = super().draws(points, chosen, normals)
        if not self._widen:
            return mean, deviations, std
        wide = self._widen(mean, std) * (std > 0)
        return mean, deviations * (wide[:, chosen] / std[:, chosen]), wide

    def covariance(self, point: Floats) -> Floats:
        if any(not part.block.is_mixed for part in self.parts):
            return super().covariance(point)
        covariance = np.diag(self.predict(point[None])[1][0] ** 2)
        for part in (part for part in self.parts if len(part.block.outputs) > 1):
            found = part.joint(point[None], np.arange(len(part.block.outputs)))[1][0]
            covariance[np.ix_(part.block.outputs, part.block.outputs)] = definite(found)
        return covariance

    def widened(self, widen: Callable[[Floats, Floats], Floats]) -> "NativePosterior":
        return NativePosterior(self.blocks, self._latent, *self._shape, widen)

    def with_anisotropy(self, limit: float) -> "NativePosterior":
        """Return a posterior with each lengthscale at most `limit` times its latent's shortest."""
        blocks = []
        for block in self.blocks:
            scales = block.kernels.lengthscales
            limited = np.minimum(scales, limit * scales.min(axis=1, keepdims=True))
            limited[scales == IGNORED] = IGNORED
            blocks.append(replace(block, kernels=replace(block.kernels, lengthscales=limited)))
        return NativePosterior(blocks, self._latent, *self._shape, self._widen)

    def lengthscales(self, column: int) -> Floats:
        """Return the lengthscales of the first latent in the column's block."""
        return next(b for b in self.blocks if column in b.outputs).kernels.lengthscales[0]

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return each target's leave-one-out mean and standard deviation, or NaN if unmeasured."""
        mean, std = np.full((2, *self._latent.values.shape), np.nan)
        for part in self.parts:
            at = part.rows[part.design], np.array(part.block.outputs)[part.task]
            mean[at], variance = part.leave_one_out()
            std[at] = np.sqrt(variance)
        return mean[self._own], std[self._own]

    @cached_property
    def _groups(self) -> list[Stack | BlockPosterior]:
        mixed = [part for part in self.parts if part.block.is_mixed]
        size = max((part.points.size for part in mixed), default=1)
        step = min(max(_STACKED // size, 1), _MAX_BLOCKS)
        stacks = [Stack(mixed[start : start + step]) for start in range(0, len(mixed), step)]
        return [*stacks, *self.parts[len(mixed) :]]


NativeFit = Fitted[NativePosterior]


def log_held_out_density(fitted: NativeFit) -> Floats:
    """Return each measurement's leave-one-out log density in the user's units, or else NaN."""
    mean, std = fitted.posterior.leave_one_out()
    latent = fitted.posterior.targets
    width = fitted.in_user_units(latent, 1e-3 * std)[1] * 1e3
    # The density is Student's t, so that no single miss decides.
    return -2.5 * np.log1p(((latent - mean) / std) ** 2 / 4) - np.log(width)
