"""Hyperparameters by maximum a posteriori, on BoTorch's batched L-BFGS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from scipy.linalg import lapack

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import MEAN_VARIANCE, Block
from orchestrator.model.kernels import Gram, Kernels, Placed
from orchestrator.model.priors import MIN_NOISE, Part, Prior, bend_part, lengthscale_part

MAX_FIT_DESIGNS = 200
MAX_FIT_OBSERVATIONS = 480
# Relative, of the loss. A free mixing matrix makes the descent crawl, so it must go on for longer.
TOLERANCE, FULL_TOLERANCE = 2e-3, 1e-4
_UNUSABLE = 1e10


@dataclass(frozen=True)
class Sample:
    """What a fit is given."""

    points: Floats
    targets: Floats  # (designs, outputs)
    noise_prior: Floats  # (outputs, 2): mean and standard deviation of the log noise variance
    logarithmic: Floats | None  # see `bend_part`; None for a plain Matérn, with no trend either

    def at(self, rows: Integers) -> "Sample":
        return replace(self, points=self.points[rows], targets=self.targets[rows])


class Evidence:
    """The negative log posterior of many blocks of one output each, or of one block of many."""

    def __init__(self, blocks: Sequence[Block], sample: Sample) -> None:
        self._blocks, self._shape = blocks, blocks[0]
        rows = [fit_rows(sample.targets[:, block.outputs]) for block in blocks]
        self._counts = np.array([len(at) for at in rows])
        self._points = np.zeros((len(blocks), 1, self._counts.max(), sample.points.shape[1]))
        self._targets = []
        for points, at, block in zip(self._points, rows, blocks, strict=True):
            points[0, : len(at)], own = sample.points[at], sample.targets[at][:, block.outputs]
            self._cells = np.flatnonzero(np.isfinite(own))  # of (designs, outputs)
            self._targets.append(own.ravel()[self._cells])
        count, (scales, dim) = len(self._shape.outputs), self._shape.kernels.lengthscales.shape
        is_plain = sample.logarithmic is None
        parts, self._tolerance = (1, FULL_TOLERANCE) if is_plain else (3, TOLERANCE)
        self._prior = Prior(
            lengthscales=lengthscale_part(scales, dim),
            bends=bend_part(0, np.zeros(dim))
            if sample.logarithmic is None
            else bend_part(scales, sample.logarithmic),
            variances=Part((count, parts), [0, -3, -4][:parts], [3, 4, 4][:parts], (-16, 9)),
            noise=Part((count,), 0, 1, (np.log(MIN_NOISE), 1)),
            links=Part((int(self._shape.links.sum()),), 0, 2, (-50, 50)),
        )
        # Blocks differ only in their prior of the noise, which shifts and scales the standard one.
        self._means = np.tile(self._prior.mean, (len(blocks), 1))
        self._scales = np.ones_like(self._means)
        for side, array in enumerate((self._means, self._scales)):
            self._prior.split(array)["noise"][:] = [
                sample.noise_prior[list(block.outputs), side] for block in blocks
            ]

    def maximise(self, iterations: int) -> list[tuple[Block, float]]:
        """Each block after descent from its own values, with its negative log posterior."""
        starts = np.stack([self.pack(block) for block in self._blocks])
        vectors, losses, _ = fmin_l_bfgs_b_batched(
            self.loss,
            np.clip(starts, *self._prior.bounds.T),
            bounds=self._prior.bounds,
            factr=None,
            ftol=self._tolerance,
            maxiter=iterations,
            maxls=8,
            pass_batch_indices=True,
        )
        if not np.all(np.asarray(losses) < _UNUSABLE):
            raise np.linalg.LinAlgError("the marginal likelihood is not finite")
        fitted = []
        for block, vector, loss in zip(self._blocks, vectors, losses, strict=True):
            mixing, kernels, noise = self._unpack(vector)
            fitted.append(
                (replace(block, mixing=mixing, kernels=kernels, noise=noise), float(loss))
            )
        return fitted

    def loss(self, vectors: Floats, batch_indices: list[int]) -> tuple[Floats, Floats]:
        mixing, kernels, noise = self._unpack(vectors)
        placed = Placed(
            kernels, self._points[batch_indices, :, : self._counts[batch_indices].max()]
        )
        gram, gradient = Gram(placed, placed), np.zeros_like(vectors)
        parts, loss = self._prior.split(gradient), np.zeros(len(vectors))
        weights = np.zeros_like(gram.values)
        for i, member in enumerate(batch_indices):
            own, targets = slice(self._counts[member]), self._targets[member]
            if noise.shape[1] == 1:
                signal = gram.values[i, 0, own, own] + MEAN_VARIANCE
                loss[i], slope = misfit(signal, noise[i], targets)
                weights[i, 0, own, own], parts["noise"][i] = slope, slope.trace()
            else:
                loss[i], weights[i], parts["noise"][i], parts["links"][i] = self._mixed_misfit(
                    gram.values[i], mixing[i], noise[i], targets
                )
        parts["noise"] *= noise
        slopes = gram.gradient(weights)
        for name in ("lengthscales", "bends"):
            each, rows = getattr(slopes, name), parts[name].shape[1]
            parts[name][:] = each.sum(axis=1, keepdims=True) if rows == 1 else each[:, :rows]
        parts["variances"][:] = slopes.variances[..., : parts["variances"].shape[-1]]
        scores = (vectors - self._means[batch_indices]) / self._scales[batch_indices]
        pull = scores @ self._prior.precision
        loss += 0.5 * np.vecdot(scores, pull)
        gradient += pull / self._scales[batch_indices]
        usable = (loss < _UNUSABLE) & np.isfinite(gradient).all(axis=1)
        return np.where(usable, loss, _UNUSABLE), np.where(usable[:, None], gradient, 0)

    def pack(self, block: Block) -> Floats:
        vector, kernels = self._prior.mean.copy(), block.kernels
        parts = self._prior.split(vector)
        parts["lengthscales"][:] = np.log(kernels.lengthscales)
        parts["bends"][:] = kernels.bends[: len(parts["bends"])]
        parts["variances"][:] = np.log(kernels.variances[:, : parts["variances"].shape[1]])
        parts["noise"][:], parts["links"][:] = np.log(block.noise), block.mixing[block.links]
        return vector

    def _unpack(self, vectors: Floats) -> tuple[Floats, Kernels, Floats]:
        parts = self._prior.split(vectors)
        lengthscales, noise = np.exp(parts["lengthscales"]), np.exp(parts["noise"])
        mixing = np.eye(noise.shape[-1]) + 0 * noise[..., None]
        mixing[..., self._shape.links] = parts["links"]
        variances = np.zeros((*noise.shape, 3))
        variances[..., : parts["variances"].shape[-1]] = np.exp(parts["variances"])
        bends = parts["bends"].copy() if parts["bends"].size else 0 * lengthscales
        return mixing, Kernels(lengthscales, bends, variances), noise

    def _mixed_misfit(
        self, kernels: Floats, mixing: Floats, noise: Floats, targets: Floats
    ) -> tuple[float, Floats, Floats, Floats]:
        """With its slopes in the kernels, the noise and the links."""
        count, designs = len(mixing), kernels.shape[-1]
        design, task = np.divmod(self._cells, count)
        # Over every pair of outputs and every pair of designs, from which the observed are taken.
        at = (task[:, None] * count + task) * designs**2 + (design[:, None] * designs + design)
        couplings = (mixing[:, None] * mixing).reshape(-1, count)
        flat = kernels.reshape(count, -1)
        signal = (couplings @ flat).take(at) + MEAN_VARIANCE * (task[:, None] == task)
        loss, slope = misfit(signal, noise[task], targets)
        spread = np.zeros((count**2, designs**2))
        spread.ravel()[at] = slope
        by_mixing = 2 * ((spread @ flat.T).reshape(count, count, count) * mixing).sum(axis=1)
        by_noise = np.bincount(task, slope.diagonal(), count).astype(float)
        by_kernels = (couplings.T @ spread).reshape(kernels.shape)
        return loss, by_kernels, by_noise, by_mixing[self._shape.links]


def misfit(signal: Floats, noise: Floats, targets: Floats) -> tuple[float, Floats]:
    """The negative log likelihood, and its slope in the covariance. It overwrites `signal`."""
    np.einsum("ii->i", signal)[:] += noise
    factor, failed = lapack.dpotrf(signal.T, lower=1, overwrite_a=1)
    if failed:
        return _UNUSABLE, np.zeros_like(signal)
    volume = np.log(factor.diagonal()).sum()
    whitener = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    whitened = whitener @ targets
    weights, slope = whitened @ whitener, whitener.T @ whitener
    slope -= weights[:, None] * weights
    slope /= 2
    return float(0.5 * whitened @ whitened + volume), slope


def fit_rows(targets: Floats) -> Integers:
    """The designs to fit on: all of them, or an even spread when there are too many."""
    seen = np.isfinite(targets)
    rows = np.flatnonzero(seen.any(axis=1))
    share = min(MAX_FIT_DESIGNS / len(rows), MAX_FIT_OBSERVATIONS / seen.sum())
    if share >= 1:
        return rows
    spread = rows[np.linspace(0, len(rows) - 1, round(share * len(rows))).astype(int)]
    # A rarely measured output keeps some values wherever they lie.
    rare = [np.flatnonzero(column)[:5] for column in seen.T if column[spread].sum() < 5]
    return np.unique(np.concatenate([spread, *rare]))
