"""The posterior of all outputs, put together from its independent parts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import Block
from orchestrator.model.family import Family
from orchestrator.model.parts import BlockPosterior, FamilyPosterior
from orchestrator.model.stack import Stack

MIN_VARIANCE = 1e-12
Path = Callable[[Floats], Floats]


class Posterior:
    """All outputs together. Points are (n, dim); results are (n, outputs). Families come last."""

    def __init__(
        self,
        blocks: Sequence[Block | Family],
        points: Floats,
        targets: Floats,
        runs: Floats | None = None,
    ) -> None:
        """Each target is the mean of so many `runs`; of infinitely many, if it is exact."""
        self.points, self.targets = points, targets
        self._runs = runs = np.ones(targets.shape) if runs is None else np.maximum(runs, 1)
        self.parts = [
            BlockPosterior(block, points, targets, runs)
            if isinstance(block, Block)
            else FamilyPosterior(block, points, targets, runs)
            for block in blocks
        ]
        self._order = np.argsort([output for block in blocks for output in block.outputs])
        self.noise = np.concatenate([block.noise for block in blocks])[self._order]
        # From the mean and standard deviation to the one that `predict` and `spread` give.
        self.widen: Callable[[Floats, Floats], Floats] | None = None

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Mean and standard deviation, without measurement noise."""
        means, variances = zip(*(group.predict(points) for group in self._groups), strict=True)
        variance = np.maximum(np.hstack(variances)[:, self._order], MIN_VARIANCE)
        mean, std = np.hstack(means)[:, self._order], np.sqrt(variance)
        return mean, self.widen(mean, std) if self.widen else std

    def mean(self, points: Floats) -> Floats:
        return np.hstack([group.mean(points) for group in self._groups])[:, self._order]

    def slopes(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Without families: mean and standard deviation, then their slopes, (n, outputs, dim)."""
        (stack,) = self._groups
        assert isinstance(stack, Stack)
        mean, variance, *slopes = (found[:, self._order] for found in stack.slopes(points))
        std = np.sqrt(np.maximum(variance, MIN_VARIANCE))
        return mean, std, slopes[0], slopes[1] * ((variance > MIN_VARIANCE) / (2 * std))[..., None]

    @cached_property
    def _groups(self) -> list[Stack | FamilyPosterior]:
        blocks = [part for part in self.parts if isinstance(part, BlockPosterior)]
        families = [part for part in self.parts if isinstance(part, FamilyPosterior)]
        return [Stack(blocks), *families] if blocks else [*families]

    def spread(
        self, points: Floats, columns: Mask, normals: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The mean; joint draws around it, (draws, n, outputs); and the standard deviation.

        `normals` is (draws, outputs). Only the chosen columns vary.
        """
        used = 0
        mean, std = np.zeros((2, len(points), len(columns)))
        deviations = np.zeros((len(normals), *mean.shape))
        for part in self.parts:
            outputs = np.array(part.block.outputs)
            tasks = np.flatnonzero(columns[outputs])
            mean[:, outputs], covariance = part.joint(points, tasks)
            variances = np.maximum(covariance.diagonal(0, 1, 2), MIN_VARIANCE)
            std[:, outputs[tasks]] = np.sqrt(variances)
            drawn = _roots(covariance, variances) @ normals[:, used : used + len(tasks)].T
            deviations[:, :, outputs[tasks]], used = drawn.transpose(2, 0, 1), used + len(tasks)
        if self.widen:
            wide = self.widen(mean, std) * (std > 0)
            return mean, deviations * (wide / np.where(std > 0, std, 1)), wide
        return mean, deviations, std

    def covariance(self, point: Floats) -> Floats:
        """(outputs, outputs) at one point; positive definite even where all is known."""
        joined = [part for part in self.parts if len(part.block.outputs) > 1]
        covariance = np.zeros((len(self._order),) * 2)
        if len(self.parts) > len(joined):
            np.fill_diagonal(covariance, self.predict(point[None])[1][0] ** 2)
        for part in joined:
            values, vectors = np.linalg.eigh(part.covariance(point))
            at = np.ix_(part.block.outputs, part.block.outputs)
            covariance[at] = (vectors * np.maximum(values, MIN_VARIANCE)) @ vectors.T
        return covariance

    def sample_path(self, rng: np.random.Generator) -> Path:
        """One joint draw, as a function that gives the same values whenever it is called."""
        paths = [part.sample_path(rng) for part in self.parts]
        return lambda points: np.hstack([path(points) for path in paths])[:, self._order]

    def expecting(self, points: Floats, outputs: Mask, exact: bool = False) -> "Posterior":
        """As if these outputs had come back at their mean: the same mean, less variance."""
        if not outputs.any():
            return self
        believed = np.where(outputs, self.mean(points), np.nan)
        blocks = [part.block for part in self.parts]
        return Posterior(
            blocks,
            np.vstack([self.points, points]),
            np.vstack([self.targets, believed]),
            np.vstack([self._runs, np.full(outputs.shape, np.inf if exact else 1)]),
        )

    def with_anisotropy(self, limit: float) -> "Posterior":
        """The same data, with no latent's lengthscale above `limit` times its shortest."""
        blocks = []
        for block in (part.block for part in self.parts):
            own = block.kernels.lengthscales
            limited = np.minimum(own, limit * own.min(axis=1, keepdims=True))
            blocks.append(replace(block, kernels=replace(block.kernels, lengthscales=limited)))
        wary = Posterior(blocks, self.points, self.targets, self._runs)
        wary.widen = self.widen
        return wary

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Mean and standard deviation of each target given the others; NaN where there is none."""
        mean, std = np.full((2, *self.targets.shape), np.nan)
        for part in self.parts:
            at = part.rows[part.design], np.array(part.block.outputs)[part.task]
            mean[at], variance = part.leave_one_out()
            std[at] = np.sqrt(variance)
        return mean, std


def _roots(covariances: Floats, variances: Floats) -> Floats:
    """Cholesky factors, which unlike eigenvectors change smoothly from one point to the next."""
    if covariances.shape[-1] == 1:
        return np.sqrt(variances)[..., None]
    for jitter in (1e-10, 1e-8, 1e-6):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariances + jitter * np.eye(covariances.shape[-1]))
    return np.sqrt(variances)[..., None] * np.eye(covariances.shape[-1])
