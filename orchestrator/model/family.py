"""One output in all its cases and from all its sources: kernels over tasks, alike a priori."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import Inputs


@dataclass(frozen=True)
class Structure:
    """Tasks go source by source, the real oracle first, and then case by case."""

    sources: int
    cases: Floats  # (cases, features) in the unit cube; no features where cases have only names

    @property
    def tasks(self) -> int:
        return self.sources * len(self.cases)


@dataclass(frozen=True)
class Family:
    """The covariance is the sum over q of kernel_q(x, x') * couplings[q], plus the offsets.

    Each kernel is a Matérn-5/2 process with a polynomial trend, as in a `Block`.
    """

    outputs: tuple[int, ...]  # t of them
    lengthscales: Floats  # (q, dim)
    variances: Floats  # (q, 3)
    couplings: Floats  # (q, t, t)
    offsets: Floats  # (t, t), the covariance of the tasks' constant means
    noise: Floats  # (t,)

    @cached_property
    def trend_weights(self) -> Floats:
        return np.repeat(self.variances[:, 1:], self.lengthscales.shape[1], axis=1)

    def correlation(self, first: int, second: int) -> float:
        """A priori, between how two tasks vary with the design."""
        covariance = np.tensordot(self.variances.sum(axis=1), self.couplings, 1)
        scale = np.sqrt(covariance[first, first] * covariance[second, second])
        return float(covariance[first, second] / scale)

    def between(self, kernels: Floats, tasks: Integers, design: Integers, task: Integers) -> Floats:
        """(tasks, n, observations), from kernels (q, n, designs) and each observation's place."""
        cross = self.offsets[tasks][:, None, task]
        for kernel, coupling in zip(kernels, self.couplings, strict=True):
            cross = cross + kernel[:, design] * coupling[tasks][:, None, task]
        return cross

    def among(self, kernels: Floats, design: Integers, task: Integers) -> Floats:
        """(observations, observations), from kernels (q, designs, designs)."""
        spread = kernels[:, design][:, :, design] * self.couplings[:, task][:, :, task]
        return spread.sum(axis=0) + self.offsets[task][:, task]

    def weighted(
        self, design: Integers, task: Integers, weights: Floats
    ) -> Callable[[Floats], Floats]:
        """From kernels (q, n, designs) to `between(...) @ weights` for all tasks, as (n, t)."""
        table = np.zeros((design.max() + 1, len(self.outputs)))
        np.add.at(table, (design, task), weights)
        loads, constant = table @ self.couplings, table.sum(axis=0) @ self.offsets
        return lambda kernels: (kernels @ loads).sum(axis=0) + constant

    def at_a_point(self, variances: Floats, tasks: Integers) -> Floats:
        """(n, tasks, tasks), from each kernel's variance (n, q)."""
        chosen = np.ix_(tasks, tasks)
        return (
            np.tensordot(variances, self.couplings[:, tasks][:, :, tasks], 1) + self.offsets[chosen]
        )

    def prior_path(self, rng: np.random.Generator, features: int) -> Callable[[Inputs], Floats]:
        count, dim = self.lengthscales.shape
        frequencies = rng.standard_normal((count, dim, features))
        frequencies /= np.sqrt(rng.chisquare(5, (count, 1, features)) / 5)
        frequencies /= self.lengthscales[:, :, None]
        phases = rng.uniform(0, 2 * np.pi, (count, 1, features))
        scales = np.hstack(
            [np.tile(2 * self.variances[:, :1] / features, features), self.trend_weights]
        )
        weights = (
            rng.standard_normal((*scales.shape, len(self.outputs))) * np.sqrt(scales)[..., None]
        )
        weights = weights @ _root(self.couplings).mT
        means = _root(self.offsets) @ rng.standard_normal(len(self.outputs))

        def path(inputs: Inputs) -> Floats:
            waves = np.cos(inputs.points @ frequencies + phases) @ weights[:, :features]
            return (waves + inputs.features @ weights[:, features:]).sum(axis=0) + means

        return path


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
