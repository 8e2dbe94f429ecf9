"""The prior of a set of outputs that covary.

Notation, here and in the files that build on it: a block has t outputs and q latent kernels, and

    cov(f_i(x), f_j(x')) = sum over q of couplings[q, i, j] * kernel_q(x, x') + offsets[i, j]

with couplings[q] = factors[q] @ factors[q].T. An ordinary GP has t = q = 1. An ICM or LMC has
q = t and factors of rank one, whose columns form its mixing matrix. One output in all its cases and
from all its sources has q = 1 or 2, and factors of full rank.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.kernels import Kernels, Placed

MEAN_VARIANCE = 4.0  # Each output's unknown constant mean has this variance, and is integrated out.
# Up to MAX_JOINT outputs have an exact joint covariance. More are approximated through ANCHORS.
MAX_JOINT, ANCHORS = 128, 48


class Anchors(NamedTuple):
    """Anchors are a few outputs of a large block that explain all others, up to small residuals."""

    tasks: Integers
    weights: Floats  # (t, anchors)
    residuals: Floats  # (t,), variances


@dataclass(frozen=True)
class Block:
    outputs: tuple[int, ...]
    kernels: Kernels
    factors: Floats  # (q, t, rank)
    offsets: Floats  # (t, t), the covariance of the outputs' constant means
    noise: Floats  # (t,), variances
    hidden: int = 0  # The last `hidden` outputs belong to related sources, and are never predicted.

    @property
    def shown(self) -> tuple[int, ...]:
        return self.outputs[: len(self.outputs) - self.hidden]

    @classmethod
    def mixed(
        cls, outputs: tuple[int, ...], mixing: Floats, kernels: Kernels, noise: Floats
    ) -> "Block":
        """Return the block whose outputs are `mixing @ latents`."""
        offsets = MEAN_VARIANCE * np.eye(len(outputs))
        return cls(outputs, kernels, mixing.T[..., None], offsets, noise)

    @property
    def is_mixed(self) -> bool:
        return self.factors.shape == (len(self.outputs), len(self.outputs), 1)

    @property
    def mixing(self) -> Floats:
        assert self.is_mixed
        return self.factors[..., 0].T

    @cached_property
    def couplings(self) -> Floats:
        return self.factors @ self.factors.mT

    def correlation(self, first: int, second: int) -> float:
        """Return the prior correlation between how two of the outputs vary with the design."""
        covariance = np.tensordot(self.kernels.variances.sum(axis=1), self.couplings, 1)
        scale = np.sqrt(covariance[first, first] * covariance[second, second])
        return float(covariance[first, second] / scale)

    def between(self, kernels: Floats, tasks: Integers, design: Integers, task: Integers) -> Floats:
        """Return the prior covariance with the observations, as (tasks, n, observations).

        `kernels` is (q, n, designs). `design` and `task` give each observation's place.
        """
        cross = self.offsets[tasks][:, None, task]
        for kernel, coupling in zip(kernels, self.couplings, strict=True):
            cross = cross + kernel[:, design] * coupling[tasks][:, None, task]
        return cross

    def among(self, kernels: Floats, design: Integers, task: Integers) -> Floats:
        """Return the observations' prior covariance matrix, from kernels (q, designs, designs)."""
        if len(self.outputs) == 1:
            return (self.couplings * kernels).sum(axis=0) + self.offsets
        covariance = self.offsets[task][:, task]
        for kernel, coupling in zip(kernels, self.couplings, strict=True):
            covariance += kernel[design][:, design] * coupling[task][:, task]
        return covariance

    def weighted(
        self, design: Integers, task: Integers, weights: Floats
    ) -> Callable[[Floats], Floats]:
        """Return a function that maps kernels to `between(...) @ weights`.

        The function takes (q, n, designs) and returns (n, shown tasks).
        """
        table = np.zeros((design.max() + 1, len(self.outputs)))
        table[design, task] = weights
        count = len(self.shown)
        loads = table @ self.couplings[..., :count]
        constant = table.sum(axis=0) @ self.offsets[:, :count]
        return lambda kernels: (kernels @ loads).sum(axis=0) + constant

    def at_a_point(self, variances: Floats, tasks: Integers) -> Floats:
        """Return the prior covariance (n, tasks, tasks), from each kernel's variance (n, q)."""
        couplings = self.couplings[:, tasks][:, :, tasks]
        varying = variances @ couplings.reshape(len(couplings), -1)
        shape = len(variances), len(tasks), len(tasks)
        return varying.reshape(shape) + self.offsets[tasks][:, tasks]

    @cached_property
    def anchors(self) -> Anchors:
        """The anchors come from a pivoted Cholesky factorisation of the prior at a point.

        Each anchor explains the most of the variance that the earlier anchors leave.
        """
        prior = np.tensordot(self.kernels.variances.sum(axis=1), self.couplings, 1) + self.offsets
        left, tasks = prior.diagonal().copy(), list[int]()
        factor, least = np.zeros((len(prior), ANCHORS)), 1e-10 * left.max()
        while len(tasks) < ANCHORS and left.max() > least:
            task = int(left.argmax())
            column = (prior[task] - factor @ factor[task]) / np.sqrt(left[task])
            factor[:, len(tasks)], left = column, left - column**2
            tasks.append(task)
        factor = factor[:, : len(tasks)]
        weights = np.linalg.solve(factor[tasks].T, factor.T).T
        return Anchors(np.array(tasks), weights, np.maximum(left, 0))

    def prior_path(self, rng: np.random.Generator) -> Callable[[Placed], Floats]:
        latents = self.kernels.path(rng, self.factors.shape[-1])
        means = root_of(self.offsets) @ rng.standard_normal(len(self.outputs))
        return lambda placed: (latents(placed) @ self.factors.mT).sum(axis=0) + means


def root_of(covariance: Floats) -> Floats:
    if (size := covariance.shape[-1]) > MAX_JOINT:  # Eigenvectors would take ten times as long.
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariance + 1e-11 * covariance.max() * np.eye(size))
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
