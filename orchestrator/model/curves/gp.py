"""One GP for all entries of a vector, so that one factorisation serves the whole curve.

    cov(y_s(x), y_t(x')) = k(x, x') C[s, t]

The mean is then a weighted sum of the measured vectors, whatever C is. A stand-in's vectors differ
from the real ones by a constant and a smaller function with the same kernel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block_posterior import whitener_of
from orchestrator.model.kernels import Gram, Kernels, Placed
from orchestrator.model.priors import Hyperprior, Part, input_warp_part, lengthscale_part
from orchestrator.tuning import Tuning

_MEAN_VARIANCE = 10.0
_JITTER = 1e-11


@dataclass(frozen=True)
class Sites:
    points: Floats
    sources: Integers  # Source 0 is the real oracle.


class CurvePrior(Hyperprior):
    def __init__(
        self, logarithmic: Floats, is_noisy: bool, tuning: Tuning, axes: Integers | None = None
    ) -> None:
        """The curve depends only on the coordinates in `axes`."""
        self.axes = np.arange(len(logarithmic)) if axes is None else axes
        logarithmic = logarithmic[self.axes]
        super().__init__(
            tuning,
            lengthscales=lengthscale_part(1, len(logarithmic), tuning.curve_smoothness),
            input_warps=input_warp_part(1, logarithmic, tuning),
            variances=Part((1, 3), [0, 0, -2], [0.3, 3, 3], (-12, 9)),
            noise=Part((1,), -5 if is_noisy else -20, 3 if is_noisy else 5, (-25, 1)),
            difference=Part((1,), -3, 2, (-12, 3)),
        )

    def covariance(self, vector: Floats, sites: Sites, kernel: Floats) -> Floats:
        parts, apart = self.split(vector), _apart(sites.sources, sites.sources)
        noise = np.exp(parts["noise"]) + _JITTER
        signal = kernel * (1 + np.exp(parts["difference"]) * apart)
        return signal + _MEAN_VARIANCE + apart + noise * np.eye(len(apart))

    def fitted(self, sites: Sites, vectors: Floats, starts: list[Floats]) -> Floats:
        """Return the hyperparameters that maximise the posterior, trying each of the starts.

        The data count as a few independent vectors with the same spread, whose scale is left free.
        """
        centred, count = vectors - vectors.mean(axis=0), len(vectors)
        products, apart = centred @ centred.T, _apart(sites.sources, sites.sources)
        products /= products.trace() or 1
        products += 1e-20 * np.eye(count)
        weight, points = self.tuning.curve_rank, sites.points.take(self.axes, axis=1)

        def loss(vector: Floats) -> tuple[float, Floats]:
            placed, parts = Placed(self.kernels(vector), points), self.split(vector)
            gram, gradient = Gram(placed, placed), np.zeros_like(vector)
            whitener = whitener_of(self.covariance(vector, sites, gram.values[0]))
            precision = whitener.T @ whitener
            misfit = max(np.vdot(precision, products), 1e-300)
            value = (count - 1) / 2 * np.log(misfit) - np.log(whitener.diagonal()).sum()
            by = weight * (precision - (count - 1) / misfit * precision @ products @ precision) / 2
            difference, into = np.exp(parts["difference"]) * apart, self.split(gradient)
            by_kernels = gram.gradient((by * (1 + difference))[None])
            for name in ("lengthscales", "input_warps", "variances"):
                into[name][:] = getattr(by_kernels, name)
            into["noise"][:] = by.trace() * np.exp(parts["noise"])
            into["difference"][:] = np.vdot(by, gram.values[0] * difference)
            pull = self.precision @ (vector - self.mean)
            return weight * value + pull @ (vector - self.mean) / 2, gradient + pull

        options = {"maxiter": self.tuning.fit_iterations, "ftol": 1e-4, "maxls": 8}
        found = [
            minimize(loss, start, jac=True, method="L-BFGS-B", bounds=self.bounds, options=options)
            for start in starts
        ]
        return np.asarray(min(found, key=lambda result: result.fun).x)


def _apart(left: Integers, right: Integers) -> Floats:
    return ((left[:, None] == right) & (right > 0)).astype(float)


class Regression:
    """A regression gives the real oracle's mean as site weights, and its variance in units of C."""

    def __init__(self, prior: CurvePrior, vector: Floats, sites: Sites) -> None:
        self._prior, self._vector, self.sites = prior, vector, sites
        self._kernels: Kernels = prior.kernels(vector).spread_over(
            prior.axes, sites.points.shape[1]
        )
        self._placed = Placed(self._kernels, sites.points)
        kernel = Gram(self._placed, self._placed).values[0]
        self._whitener = whitener_of(prior.covariance(vector, sites, kernel))

    def solved(self, vectors: Floats) -> Floats:
        return self._whitener.T @ (self._whitener @ vectors)

    def cross(self, points: Floats) -> Floats:
        return Gram(Placed(self._kernels, points), self._placed).values[0] + _MEAN_VARIANCE

    def deviation(self, points: Floats) -> Floats:
        whitened = self.cross(points) @ self._whitener.T
        prior = Placed(self._kernels, points).variances[0] + _MEAN_VARIANCE
        return np.sqrt(np.maximum(prior - np.vecdot(whitened, whitened), 0) + _JITTER)

    @cached_property
    def held_out_variances(self) -> Floats:
        """Each site has this leave-one-out variance."""
        return np.asarray(1 / (self._whitener**2).sum(axis=0))

    def with_sites(self, points: Floats, sources: Integers) -> "Regression":
        sites = Sites(
            np.vstack([self.sites.points, points]),
            np.append(self.sites.sources, sources),
        )
        return Regression(self._prior, self._vector, sites)
