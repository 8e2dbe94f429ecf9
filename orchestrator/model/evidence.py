"""Hyperparameters by maximum a posteriori, on BoTorch's batched L-BFGS."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from scipy.linalg import lapack

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import MEAN_VARIANCE
from orchestrator.model.kernels import Gram, Placed
from orchestrator.model.priors import OverOutputs, Prior
from orchestrator.observations import Observations

UNUSABLE = 1e10
MAX_FIT_DESIGNS, MAX_FIT_VALUES = 200, 480  # These bound the cubic cost of a fit.
_CACHED = 60_000  # The processor's cache is taken to hold this many numbers.


class Evidence:
    """The negative log posterior of a batch of blocks that share one prior.

    Each member has its observations on the latent scale, and the mean and standard deviation of
    each of its log noise variances, as (noises, 2).
    """

    def __init__(self, prior: Prior, members: Sequence[Observations], noise_priors: Floats) -> None:
        rows = [member.part(fit_rows(member.values)) for member in members]
        self._prior, self._counts = prior, np.array([len(own.points) for own in rows])
        self._members = list(map(_Cells, rows))
        self._points = np.zeros((len(rows), 1, self._counts.max(), rows[0].points.shape[1]))
        for padded, own in zip(self._points, rows, strict=True):
            padded[0, : len(own.points)] = own.points
        self._means = np.tile(prior.mean, (len(rows), 1))
        self._scales = np.ones_like(self._means)
        for side, array in enumerate((self._means, self._scales)):
            prior.split(array)["noise"][:] = noise_priors[..., side]

    def maximise(self, starts: Sequence[Floats], iterations: int) -> tuple[Floats, Floats]:
        """Return each member's hyperparameters after descent from its start, and their loss."""
        vectors, losses, _ = fmin_l_bfgs_b_batched(
            self.loss,
            np.clip(np.stack(starts), *self._prior.bounds.T),
            bounds=self._prior.bounds,
            factr=None,
            ftol=self._prior.tolerance,
            maxiter=iterations,
            maxls=8,
            pass_batch_indices=True,
        )
        return vectors, np.asarray(losses)

    def loss(self, vectors: Floats, batch_indices: list[int]) -> tuple[Floats, Floats]:
        """Return the losses and gradients, in chunks of members that fit the processor's cache."""
        designs, dim = self._points.shape[-2:]
        step = max(_CACHED // (designs * (designs + dim)), 1)
        pieces = [slice(start, start + step) for start in range(0, len(vectors), step)]
        losses, gradients = zip(
            *(self._loss(vectors[p], batch_indices[p]) for p in pieces), strict=True
        )
        return np.concatenate(losses), np.vstack(gradients)

    def _loss(self, vectors: Floats, batch_indices: list[int]) -> tuple[Floats, Floats]:
        prior, counts = self._prior, self._counts[batch_indices]
        placed = Placed(prior.kernels(vectors), self._points[batch_indices, :, : counts.max()])
        gram, gradient = Gram(placed, placed), np.zeros_like(vectors)
        parts, noise = prior.split(gradient), np.exp(prior.split(vectors)["noise"])
        loss, weights = np.zeros(len(vectors)), np.zeros_like(gram.values)
        for i, (member, count) in enumerate(zip(batch_indices, counts, strict=True)):
            cells, kernels = self._members[member], gram.values[i, :, :count, :count]
            if cells.outputs == 1:
                signal, whole_noise = kernels[0] + MEAN_VARIANCE, noise[i] + cells.variances
                loss[i], by_signal = misfit(signal, whole_noise, cells.targets)
                weights[i, 0, :count, :count] = by_signal
                parts["noise"][i] = by_signal.trace() * noise[i]
            else:
                found = cells.misfit(kernels, prior.over_outputs(vectors[i]))
                loss[i], weights[i, :, :count, :count], gradient[i] = found
        by_kernels = gram.gradient(weights)
        for name in ("lengthscales", "input_warps"):
            each, rows = getattr(by_kernels, name), parts[name].shape[1]
            parts[name][:] = each.sum(axis=1, keepdims=True) if rows == 1 else each[:, :rows]
        parts["variances"][:] = by_kernels.variances[..., : parts["variances"].shape[-1]]
        scores = (vectors - self._means[batch_indices]) / self._scales[batch_indices]
        pull = scores @ prior.precision
        loss += 0.5 * np.vecdot(scores, pull)
        gradient += pull / self._scales[batch_indices]
        usable = (loss < UNUSABLE) & np.isfinite(gradient).all(axis=1)
        return np.where(usable, loss, UNUSABLE), np.where(usable[:, None], gradient, 0)


class _Cells:
    """The measured cells of a table of designs by outputs."""

    def __init__(self, data: Observations) -> None:
        self._design, self._task = np.nonzero(np.isfinite(table := data.values))
        self.variances = data.variances[self._design, self._task]
        self.targets, (self._designs, self.outputs) = table[self._design, self._task], table.shape

    @cached_property
    def _pairs(self) -> tuple[Integers, Integers]:
        """Each pair of cells has an index among all design pairs, and one among output pairs."""
        design, task = self._design, self._task
        return design[:, None] * self._designs + design, task[:, None] * self.outputs + task

    def misfit(self, kernels: Floats, over: OverOutputs) -> tuple[float, Floats, Floats]:
        """Return the loss, and its gradients in the kernels and the output hyperparameters."""
        (designs, tasks), count = self._pairs, len(kernels)
        flat, couplings = kernels.reshape(count, -1), over.couplings.reshape(count, -1)
        noise, offsets = over.noise[self._task] + self.variances, over.offsets.take(tasks)
        by_couplings: Floats
        by_kernels: Floats
        by_offsets: Floats
        # With many latents and few gaps, the whole table's covariance is quicker than the cells'.
        if flat.shape[1] * couplings.shape[1] < 2 * count * designs.size:
            at = tasks * flat.shape[1] + designs
            loss, by_signal = misfit((couplings.T @ flat).take(at) + offsets, noise, self.targets)
            whole = np.zeros((couplings.shape[1], flat.shape[1]))
            whole.ravel()[at] = by_signal
            by_couplings, by_kernels, by_offsets = flat @ whole.T, couplings @ whole, whole.sum(1)
        else:
            of_designs, of_tasks = flat.take(designs, axis=1), couplings.take(tasks, axis=1)
            signal = sum(map(np.multiply, of_designs, of_tasks), offsets)
            loss, by_signal = misfit(signal, noise, self.targets)
            by_couplings = _summed(by_signal * of_designs, tasks, couplings.shape[1])
            by_kernels = _summed(by_signal * of_tasks, designs, flat.shape[1])
            by_offsets = _summed(by_signal[None], tasks, couplings.shape[1])
        gradient = over.pull_back(
            by_couplings.reshape(over.couplings.shape),
            by_offsets.reshape(over.offsets.shape),
            _summed(by_signal.diagonal()[None], self._task, self.outputs)[0],
        )
        return loss, by_kernels.reshape(kernels.shape), gradient


def _summed(arrays: Floats, places: Integers, size: int) -> Floats:
    return np.array([np.bincount(places.ravel(), array.ravel(), size) for array in arrays], float)


def misfit(signal: Floats, noise: Floats, targets: Floats) -> tuple[float, Floats]:
    """Return the negative log likelihood and its covariance gradient, overwriting `signal`."""
    np.einsum("ii->i", signal)[:] += noise
    factor, failed = lapack.dpotrf(signal.T, lower=1, overwrite_a=1)
    if failed:
        return UNUSABLE, np.zeros_like(signal)
    volume = np.log(factor.diagonal()).sum()
    whitener = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    whitened = whitener @ targets
    weights, gradient = whitened @ whitener, whitener.T @ whitener
    gradient -= weights[:, None] * weights
    gradient /= 2
    return float(0.5 * whitened @ whitened + volume), gradient


def fit_rows(targets: Floats) -> Integers:
    """Return the designs to fit on: all of them, or an even spread when there are too many."""
    seen = np.isfinite(targets)
    rows = np.flatnonzero(seen.any(axis=1))
    share = min(MAX_FIT_DESIGNS / len(rows), MAX_FIT_VALUES / seen.sum())
    if share >= 1:
        return rows
    spread = rows[np.linspace(0, len(rows) - 1, round(share * len(rows))).astype(int)]
    # A rarely measured output keeps some values wherever they lie.
    rare = [np.flatnonzero(column)[:5] for column in seen.T if column[spread].sum() < 5]
    return np.unique(np.concatenate([spread, *rare]))
