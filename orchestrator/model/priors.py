"""Gaussian priors over hyperparameters, which a fit sees as one vector of named parts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from orchestrator.arrays import Floats
from orchestrator.model.block import Block
from orchestrator.model.kernels import Kernels
from orchestrator.tuning import Tuning

MIN_NOISE = 1e-8


@dataclass(frozen=True)
class Part:
    """A part is the Gaussian prior of one array of hyperparameters.

    `mean` and `std` broadcast to `shape`. A whole row may also move together, along `sway`.
    """

    shape: tuple[int, ...]
    mean: Any
    std: Any
    bounds: tuple[float, float]
    sway: Floats | None = None

    def flat(self, values: Any) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=float), self.shape).ravel()

    @property
    def precision(self) -> Floats:
        variances = self.flat(self.std) ** 2
        if self.sway is None or not len(variances):
            return np.diag(1 / variances)
        together = np.outer(self.sway, self.sway)
        rows = variances.reshape(self.shape)
        return np.asarray(block_diag(*(np.linalg.inv(np.diag(row) + together) for row in rows)))


class OverOutputs(NamedTuple):
    """A block's covariance over its outputs, as in `Block`."""

    couplings: Floats
    offsets: Floats
    noise: Floats
    # `pull_back` maps the gradients in the three arrays above to that in the hyperparameters.
    pull_back: Callable[[Floats, Floats, Floats], Floats]


class Hyperprior:
    """Every hyperprior has the parts lengthscales, input_warps, variances and noise."""

    def __init__(self, tuning: Tuning, **parts: Part) -> None:
        self.tuning = tuning
        self.mean = np.concatenate([part.flat(part.mean) for part in parts.values()])
        self.bounds = np.transpose(
            [np.concatenate([p.flat(p.bounds[side]) for p in parts.values()]) for side in (0, 1)]
        )
        precisions = [part.precision for part in parts.values()]
        self.precision: Floats = block_diag(*precisions)
        ends = np.cumsum([len(square) for square in precisions])
        self._places = {
            name: (slice(end - len(square), end), part.shape)
            for (name, part), square, end in zip(parts.items(), precisions, ends, strict=True)
        }

    def split(self, vectors: Any) -> dict[str, Any]:
        """Split an array or a tensor (..., parameters) into views of the named parts."""
        batch = tuple(vectors.shape[:-1])
        return {
            n: vectors[..., at].reshape(batch + shape) for n, (at, shape) in self._places.items()
        }

    def kernels(self, vectors: Floats) -> Kernels:
        parts = self.split(vectors)
        lengthscales, logs = np.exp(parts["lengthscales"]), parts["variances"]
        variances = np.zeros((*logs.shape[:-1], 3))
        variances[..., : logs.shape[-1]] = np.exp(logs)
        warps = parts["input_warps"].copy() if parts["input_warps"].size else 0 * lengthscales
        return Kernels(lengthscales, warps, variances)


class Prior(Hyperprior, ABC):
    """A block's hyperprior has a standard normal log noise, which `Evidence` shifts and scales."""

    def __init__(self, tuning: Tuning, tolerance: float, **parts: Part) -> None:
        super().__init__(tuning, **parts)
        self.tolerance = tolerance

    @abstractmethod
    def over_outputs(self, vector: Floats) -> OverOutputs: ...

    @abstractmethod
    def block(self, vector: Floats, outputs: tuple[int, ...]) -> Block: ...


def typical_lengthscale(dim: int) -> float:
    """Return a lengthscale that grows with the root of the dimension, as distances do."""
    return 0.4 * float(np.sqrt(dim))


def lengthscale_part(rows: int, dim: int, longer: Any = 0) -> Part:
    """Return the prior of the log lengthscales, in which a row may be long or short as a whole."""
    typical = np.log(typical_lengthscale(dim))
    return Part((rows, dim), typical + longer, 1.1, (-4, 6), np.full(dim, 0.6))


def input_warp_part(rows: int, logarithmic: Floats, tuning: Tuning) -> Part:
    """Return the prior of the input warps.

    `logarithmic` has the warps that would take each variable's logarithm. Responses are often
    powers of all the sizes at once, so the warps move that way together.
    """
    return Part(
        (rows, len(logarithmic)), logarithmic / 2, tuning.input_warp_std, (-7, 7), 0.6 * logarithmic
    )
