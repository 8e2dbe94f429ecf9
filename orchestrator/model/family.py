"""One output in all its cases and from all its sources: kernels over tasks, alike a priori."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.kernels import Kernels, Placed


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
    """The covariance is the sum over q of kernel_q(x, x') * couplings[q], plus the offsets."""

    outputs: tuple[int, ...]  # t of them
    kernels: Kernels  # q of them
    couplings: Floats  # (q, t, t)
    offsets: Floats  # (t, t), the covariance of the tasks' constant means
    noise: Floats  # (t,)

    def correlation(self, first: int, second: int) -> float:
        """A priori, between how two tasks vary with the design."""
        covariance = np.tensordot(self.kernels.variances.sum(axis=1), self.couplings, 1)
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

    def prior_path(self, rng: np.random.Generator) -> Callable[[Placed], Floats]:
        latents, roots = self.kernels.path(rng, len(self.outputs)), _root(self.couplings).mT
        means = _root(self.offsets) @ rng.standard_normal(len(self.outputs))
        return lambda placed: (latents(placed) @ roots).sum(axis=0) + means


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
