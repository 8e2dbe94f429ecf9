"""The covariance over designs, with its derivatives.

These are written out, since a campaign needs them some 100,000 times on small matrices, where
automatic differentiation spends most of its time on bookkeeping.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orchestrator.arrays import Floats, Integers

FOURIER_FEATURES = 256
IGNORED = 1e30  # A coordinate with this lengthscale has no effect.
_STRAIGHT = 1e-9  # This replaces an input warp of zero, at which the formula is 0 / 0.


@dataclass(frozen=True)
class Kernels:
    """The kernels of some latents: each a Matérn-5/2 plus a polynomial trend, on warped inputs.

    An input warp of c takes u to log(1 + u (e^c - 1)) / c. So 0 leaves a variable as it is, and
    log(max / min) gives its logarithm. One row of lengthscales and warps may serve all latents.
    """

    lengthscales: Floats  # (..., latents, dim)
    input_warps: Floats  # (..., latents, dim)
    variances: Floats  # (..., latents, 3), for the Matérn, the linear and the quadratic part

    @classmethod
    def joined(cls, kernels: list["Kernels"]) -> "Kernels":
        fields = [(*k.per_latent, k.variances) for k in kernels]
        lengthscales, input_warps, variances = map(np.vstack, zip(*fields, strict=True))
        return cls(lengthscales, input_warps, variances)

    def spread_over(self, axes: Integers, dim: int) -> "Kernels":
        """Return these kernels embedded in `dim` coordinates, of which only `axes` count."""
        shape = *self.lengthscales.shape[:-1], dim
        lengthscales, warps = np.full(shape, IGNORED), np.zeros((*self.input_warps.shape[:-1], dim))
        lengthscales[..., axes], warps[..., axes] = self.lengthscales, self.input_warps
        return replace(self, lengthscales=lengthscales, input_warps=warps)

    def stretched(self, factor: float) -> "Kernels":
        return replace(self, lengthscales=self.lengthscales * factor)

    @property
    def per_latent(self) -> tuple[Floats, Floats]:
        """The lengthscales and input warps are broadcast to one row for each latent."""
        ones = np.ones_like(self.variances[..., :1])
        return self.lengthscales * ones, self.input_warps * ones

    @cached_property
    def shares(self) -> Floats:
        """Each variable's share in the trend falls with its lengthscale."""
        relevance = 1 / self.lengthscales
        return np.asarray(relevance / relevance.sum(axis=-1, keepdims=True))

    @cached_property
    def factors(self) -> tuple[Floats, ...]:
        """The factors are the input warp, its growth, the stretch and the trend's two scales.

        Each has the shape (..., latents, 1, dim).
        """
        input_warps = np.where(np.abs(self.input_warps) < _STRAIGHT, _STRAIGHT, self.input_warps)
        linear, square = (
            np.sqrt(norm * self.variances[..., [part]] * self.shares)
            for part, norm in ((1, 3), (2, 5))
        )
        factors = input_warps, np.expm1(input_warps), np.sqrt(5) / self.lengthscales, linear, square
        return tuple(factor[..., None, :] for factor in factors)

    def path(self, rng: np.random.Generator, draws: int = 1) -> Callable[["Placed"], Floats]:
        """Return a function that gives prior draws (latents, n, draws), by Fourier features."""
        count, dim = len(self.variances), self.lengthscales.shape[1]
        # The spectral density of a Matérn-5/2 kernel is a Student-t with 5 degrees of freedom.
        frequencies = rng.standard_normal((count, dim, FOURIER_FEATURES))
        frequencies /= np.sqrt(rng.chisquare(5, (count, 1, FOURIER_FEATURES)))
        phases = rng.uniform(0, 2 * np.pi, (count, 1, FOURIER_FEATURES))
        waves = rng.standard_normal((count, FOURIER_FEATURES, draws))
        waves *= np.sqrt(2 * self.variances[:, :1, None] / FOURIER_FEATURES)
        trend = rng.standard_normal((count, 2 * dim, draws))
        return lambda at: np.cos(at.scaled @ frequencies + phases) @ waves + at.features @ trend


class Placed:
    """Points (..., n, dim) as each latent sees them. Outside the cube, the input warp is linear."""

    def __init__(self, kernels: Kernels, points: Floats) -> None:
        self.kernels = kernels
        warp, growth, stretch, linear, square = kernels.factors
        self._inside = np.minimum(np.maximum(points, 0), 1)
        self._beyond = points - self._inside
        self._warped = np.log1p(self._inside * growth) / warp
        self._centred = centred = 2 * (self._warped + self._beyond) - 1
        self.scaled = centred * (stretch / 2)
        self.norms = np.vecdot(self.scaled, self.scaled)
        # The trend's features are the Legendre polynomials of degree 1 and 2.
        self.features = np.concatenate([centred * linear, (1.5 * centred**2 - 0.5) * square], -1)

    @property
    def variances(self) -> Floats:
        """Each latent has this prior variance at each point, as (..., latents, n)."""
        return np.asarray(self.kernels.variances[..., :1] + np.vecdot(self.features, self.features))

    def along_warped(self, along_scaled: Floats | float, along_features: Floats) -> Floats:
        """Convert gradients in `scaled` and `features` to gradients in the warped coordinates."""
        _, _, stretch, linear, square = self.kernels.factors
        dim = stretch.shape[-1]
        trend = along_features[..., :dim] * linear
        trend += along_features[..., dim:] * (3 * square * self._centred)
        return along_scaled * stretch + 2 * trend

    @cached_property
    def by_point(self) -> Floats:
        """The warped coordinates have these derivatives with respect to the points."""
        warp, growth, *_ = self.kernels.factors
        return np.where(self._beyond, 1, growth / warp / (1 + self._inside * growth))

    @property
    def by_input_warp(self) -> Floats:
        """The warped coordinates have these derivatives with respect to the input warps."""
        warp, growth, *_ = self.kernels.factors
        return (self._inside * (growth + 1) / (1 + self._inside * growth) - self._warped) / warp


class Gram:
    """The latents' covariance between two sets of points: `values` is (..., latents, n, m)."""

    def __init__(self, left: Placed, right: Placed) -> None:
        self._left, self._right = left, right
        # The work is done in place, as fresh memory for large matrices costs more than arithmetic.
        squares = (-2 * left.scaled) @ right.scaled.mT
        squares += left.norms[..., None]
        squares += right.norms[..., None, :]
        distance = np.sqrt(np.maximum(squares, 0, out=squares))
        decay = np.exp(np.log(left.kernels.variances[..., :1, None]) - distance)
        distance += 1
        self._falling = decay * distance  # This equals -6 times the slope in the squared distance.
        decay *= squares
        decay /= 3
        self._matern = np.add(decay, self._falling, out=decay)
        self.values: Floats = left.features @ right.features.mT
        self.values += self._matern

    def along_left(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the gradients of `sum(weights * values)` in the left `scaled` and `features`."""
        pull = weights * self._falling
        towards = _times(pull, self._right.scaled)
        towards -= pull.sum(axis=-1, keepdims=True) * self._left.scaled
        return towards / 3, _times(weights, self._right.features)

    def gradient(self, weights: Floats) -> Kernels:
        """Return the gradient of `sum(weights * values)` in each latent's hyperparameters.

        These are the log lengthscales, the input warps and the log variances. Both sides must be
        the same points, and the weights symmetric.
        """
        placed, (along_scaled, along_features) = self._left, self.along_left(weights)
        linear, square = np.split((along_features * placed.features).sum(axis=-2), 2, axis=-1)
        trend = linear + square
        trend -= placed.kernels.shares * trend.sum(axis=-1, keepdims=True)
        rough = np.vecdot(weights, self._matern).sum(axis=-1)
        return Kernels(
            -2 * (along_scaled * placed.scaled).sum(axis=-2) - trend,
            2
            * (placed.along_warped(along_scaled, along_features) * placed.by_input_warp).sum(
                axis=-2
            ),
            np.stack([rough, linear.sum(axis=-1), square.sum(axis=-1)], axis=-1),
        )


def _times(left: Floats, right: Floats) -> Floats:
    """Return `left @ right`, reading `right` only once even if `left` has an extra leading axis."""
    if left.ndim == right.ndim:
        return left @ right
    rows = np.moveaxis(left, 0, -3)
    product = rows.reshape(*right.shape[:-2], -1, left.shape[-1]) @ right
    return np.moveaxis(product.reshape(*rows.shape[:-1], -1), -3, 0)
