"""Gaussian priors over hyperparameters, which a fit sees as one vector of named parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from orchestrator.arrays import Floats

MIN_NOISE = 1e-8
OWN_BEND = 0.2  # the prior deviation of one variable's bend from the others'; more overfits


@dataclass(frozen=True)
class Part:
    """Mean and deviation broadcast to the shape. A row may also move as one, along `sway`."""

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


class Prior:
    def __init__(self, **parts: Part) -> None:
        self.mean = np.concatenate([part.flat(part.mean) for part in parts.values()])
        self.bounds = np.transpose(
            [np.concatenate([p.flat(p.bounds[side]) for p in parts.values()]) for side in (0, 1)]
        )
        precisions = [part.precision for part in parts.values()]
        self.precision: Floats = block_diag(*precisions)
        ends = np.cumsum([len(own) for own in precisions])
        self._places = {
            name: (slice(end - len(own), end), part.shape)
            for (name, part), own, end in zip(parts.items(), precisions, ends, strict=True)
        }

    def split(self, vectors: Any) -> dict[str, Any]:
        """(..., parameters) to views of the parts, of an array or a tensor."""
        batch = tuple(vectors.shape[:-1])
        return {n: vectors[..., at].reshape(batch + own) for n, (at, own) in self._places.items()}


def typical_lengthscale(dim: int) -> float:
    """Distances in the unit cube grow with the root of the dimension."""
    return 0.4 * float(np.sqrt(dim))


def lengthscale_part(rows: int, dim: int, longer: Any = 0) -> Part:
    """In logarithms. All of a row may be long or short together."""
    typical = np.log(typical_lengthscale(dim))
    return Part((rows, dim), typical + longer, 1.1, (-4, 6), np.full(dim, 0.6))


def bend_part(rows: int, logarithmic: Floats) -> Part:
    """`logarithmic` has the bends that would take each variable's logarithm.

    Responses are often powers of all the sizes at once, so the bends move that way together.
    """
    return Part((rows, len(logarithmic)), logarithmic / 2, OWN_BEND, (-7, 7), 0.6 * logarithmic)
