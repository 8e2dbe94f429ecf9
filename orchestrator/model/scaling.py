"""An output goes from its own units to the GP's in two steps: it is normalised, then warped."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import MEAN_VARIANCE
from orchestrator.model.block_posterior import whitener_of
from orchestrator.model.evidence import fit_rows
from orchestrator.model.kernels import Gram, Kernels, Placed
from orchestrator.tuning import Tuning

OUTLIER_SPREADS = 1e6
HELD = 0.02  # With this deviation in its prior, a fit cannot move a log noise variance.
# A warp's width is one of these multiples of the values' typical distance from its centre.
_WIDTHS = np.array([3, 1, 0.3, 0.1, 0.1])


@dataclass(frozen=True)
class Units:
    """A shift and scale for each output. Rounding makes decisions independent of the units."""

    centre: Floats
    spread: Floats
    floor: Floats  # Wild values, such as a solver's 1e50, are cut to the floor or the ceiling.
    ceiling: Floats
    first_limit: Floats  # The limits are normalised, and NaN for an output without any.
    last_limit: Floats

    @classmethod
    def of(cls, values: Floats, landmarks: list[Floats]) -> Self:
        return cls(*np.transpose([_units(*pair) for pair in zip(values.T, landmarks, strict=True)]))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(part.fields for part in parts), strict=True)))

    @property
    def fields(self) -> tuple[Floats, ...]:
        return self.centre, self.spread, self.floor, self.ceiling, self.first_limit, self.last_limit

    def normalise(self, values: Floats, columns: slice | int = slice(None)) -> Floats:
        with np.errstate(over="ignore"):
            return np.round((values - self.centre[columns]) / self.spread[columns], 9)

    def tame(self, values: Floats) -> Floats:
        """Normalise measurements, and cut the wild ones, but never across a limit."""
        normal = self.normalise(values)
        if not (wild := np.abs(normal) > OUTLIER_SPREADS).any():
            return normal
        cut = np.clip(normal, self.floor, self.ceiling)
        for limit in (self.first_limit, self.last_limit):
            has_crossed = np.abs(np.sign(normal - limit) - np.sign(cut - limit)) > 0
            cut = np.where(has_crossed, np.clip(normal, -2 * abs(limit), 2 * abs(limit)), cut)
        return np.where(wild, cut, normal)

    def restore(self, normal: Floats) -> Floats:
        return normal * self.spread + self.centre


def _units(column: Floats, landmarks: Floats) -> tuple[float, ...]:
    distinct = np.unique(column[np.isfinite(column)])
    # Both statistics are lower medians, which even one wild value in three cannot move.
    centre = distinct[(len(distinct) - 1) // 2]
    distances = np.sort(np.abs(distinct - centre))[1:]
    if len(distances):
        spread = distances[(len(distances) - 1) // 2]
    else:
        spread = np.abs(np.append(landmarks - centre, centre)).max() or 1.0
    with np.errstate(over="ignore"):
        normal = np.round((np.append(distinct, landmarks) - centre) / spread, 9)
    ordinary = normal[np.abs(normal) <= OUTLIER_SPREADS]
    margin = 0.1 * max(np.ptp(ordinary), 1)
    limits = normal[len(distinct) :][[0, -1]] if len(landmarks) else [np.nan, np.nan]
    return centre, spread, ordinary.min() - margin, ordinary.max() + margin, *limits


@dataclass(frozen=True)
class Warp:
    """An increasing map: asinh within the data's range, straight beyond it, then standardised."""

    centre: float = 0.0
    width: float = np.inf  # An infinite width means no warp.
    low: float = 0.0
    high: float = 0.0
    mean: float = 0.0
    std: float = 1.0

    def forward(self, normal: Floats) -> Floats:
        if self.width < np.inf:
            inside = np.minimum(np.maximum(normal, self.low), self.high)
            normal = self._curved(inside) + (normal - inside) / self._stretch(inside)
        return (normal - self.mean) / self.std

    def inverse(self, latent: Floats) -> Floats:
        warped = latent * self.std + self.mean
        if self.width == np.inf:
            return warped
        low, high = (math.asinh((end - self.centre) / self.width) for end in (self.low, self.high))
        inside = np.minimum(np.maximum(warped, low), high)
        normal = np.sinh(inside) + (warped - inside) * np.cosh(inside)
        return np.asarray(self.centre + self.width * normal)

    def fitted_to(self, sample: Floats) -> "Warp":
        bare = Warp(self.centre, self.width, sample.min(), sample.max())
        warped = bare.forward(sample)
        return replace(bare, mean=warped.mean(), std=warped.std() or 1.0)

    def steepness(self, latent: Floats) -> Floats:
        """Return the warp's slope at these latent values, over its greatest slope in the data."""
        if self.width == np.inf:
            return np.ones_like(latent)
        return self.flattest / self._stretch(np.clip(self.inverse(latent), self.low, self.high))

    @property
    def flattest(self) -> float:
        """The inverse warp has this least slope within the data, before standardising."""
        nearest = np.array(min(max(self.centre, self.low), self.high))
        return float(self._stretch(nearest)) if self.width < np.inf else 1.0

    def _curved(self, normal: Floats) -> Floats:
        return np.arcsinh((normal - self.centre) / self.width)

    def _stretch(self, normal: Floats) -> Floats:
        return np.hypot(normal - self.centre, self.width)


def through(warps: list[Warp], way: Callable[[Warp, Floats], Floats], values: Floats) -> Floats:
    """Pass each column through its warp. A family's columns share a warp, and pass together."""
    starts = [i for i, warp in enumerate(warps) if not i or warp is not warps[i - 1]]
    runs = np.split(values, starts[1:], axis=1)
    return np.hstack([way(warps[start], run) for start, run in zip(starts, runs, strict=True)])


def fitting_warp(
    points: Floats,
    column: Floats,
    landmarks: Floats,
    priors: list[tuple[Kernels, float]],
    stated_noise: float,
    tuning: Tuning,
) -> Warp:
    """Return the warp under which one of the priors best explains the normalised values.

    Each prior is a pair of kernels and a noise variance. `landmarks` are natural centres for the
    warp: a constraint's bounds, and last of all zero.
    """
    rows = fit_rows(column[:, None])
    kernels, noise = zip(*priors, strict=True)
    placed = Placed(Kernels.joined(list(kernels)), points[rows])
    covariances = Gram(placed, placed).values + np.multiply.outer(noise, np.eye(len(rows)))
    whiteners = map(whitener_of, covariances + MEAN_VARIANCE)
    everything = column[np.isfinite(column)]
    return likeliest_warp(column[rows], everything, landmarks, whiteners, stated_noise, tuning)


def likeliest_warp(
    sample: Floats,
    everything: Floats,
    landmarks: Floats,
    whiteners: Iterable[Floats],
    stated_noise: float,
    tuning: Tuning,
) -> Warp:
    """Return the warp under which the sample is likeliest, preferring a mild warp.

    Each whitener is the inverse Cholesky factor of one prior's covariance of the sample.
    """
    distinct = np.unique(sample)
    if len(distinct) < 5:
        return Warp().fitted_to(everything)
    marks = np.unique([distinct[0], distinct[-1], np.median(sample), *landmarks])
    distances = np.abs(distinct - marks[:, None])
    is_near = distances.min(axis=1) < 100 * np.ptp(sample)
    marks, distances = marks[is_near], distances[is_near]
    widths = np.median(distances, axis=1)[:, None] * _WIDTHS
    is_outside = (marks < distinct[0]) | (marks > distinct[-1])
    # This width gives a plain logarithm.
    widths[is_outside, -1] = 0.1 * distances[is_outside].min(axis=1)
    # A narrower warp would win by magnifying a cluster of nearly equal values.
    narrowest = 0.05 * np.quantile(np.abs(sample - marks[:, None]), 0.75, axis=1)
    narrowest = np.maximum(narrowest, tuning.min_warp_noises * stated_noise)
    centres, widths = marks.repeat(len(_WIDTHS)), np.maximum(widths, narrowest[:, None]).ravel()
    is_log = _are_logs(marks, is_outside, landmarks[-1])
    bonus, nearest = tuning.logarithm_bonus * is_log, np.abs(sample - landmarks[-1]).min()
    if is_log.any() and nearest > tuning.min_warp_noises * stated_noise:
        # A product of powers is a plane only under a logarithm that is exact.
        is_steep = nearest < widths[is_log].min()
        centres, widths = np.append(centres, landmarks[-1]), np.append(widths, 1e-3 * nearest)
        is_log, bonus = np.append(is_log, True), np.append(bonus, tuning.logarithm_bonus)
        bonus[-1] -= is_steep * tuning.steep_logarithm_penalty * len(sample)
    offsets = sample[:, None] - centres
    latent = np.column_stack([sample, np.arcsinh(offsets / widths)])
    latent -= latent.mean(axis=0)
    evidence = np.full(latent.shape[1], -np.inf)
    for whitener in whiteners:
        # The prior's overall scale is profiled out.
        misfit = len(sample) / 2 * np.log(((whitener @ latent) ** 2).sum(axis=0))
        evidence = np.maximum(evidence, np.log(whitener.diagonal()).sum() - misfit)
    evidence += np.append(tuning.warp_evidence, -np.log(np.hypot(offsets, widths)).sum(axis=0))
    is_log = np.append(False, is_log)
    evidence[1:] += bonus
    centres, widths = np.append(0, centres), np.append(np.inf, widths)
    allowance = 0 if is_log[evidence.argmax()] else tuning.warp_allowance
    likely = np.flatnonzero(evidence >= evidence.max() - allowance)
    best = max(likely, key=lambda index: (widths[index], evidence[index]))
    return Warp(centres[best], widths[best]).fitted_to(everything)


def most_gaussian_warp(draws: Floats, quantiles: Floats, values: Floats, zero: float) -> Warp:
    """Return the warp of these values that best aligns sorted (draws, n) with the quantiles."""
    centres = [values.min(), np.median(values), values.max(), zero]
    widths = [np.median(np.abs(values - centre)) * _WIDTHS[:-1] for centre in centres]
    options = [
        Warp(float(c), w) for c, own in zip(centres, widths, strict=True) for w in own if w > 0
    ]

    def alignment(warp: Warp) -> float:
        latent = warp.forward(draws)
        return float((quantiles @ latent / (latent.std(axis=0) + 1e-12)).mean())

    return max((warp.fitted_to(values) for warp in [Warp(), *options]), key=alignment)


def _are_logs(marks: Floats, is_outside: Mask, zero: float) -> Mask:
    """Return which warps around these marks are close to a logarithm of values of one sign."""
    return np.asarray((is_outside & (marks == zero)).repeat(len(_WIDTHS)))


def stated_noise(declared: bool | float, spread: float) -> float:
    """Return the declared noise deviation on the normalised scale, or 0 if no size was stated."""
    return 0.0 if isinstance(declared, bool) else float(np.round(declared / spread, 9))


def noise_prior(declared: bool | float, scale: float, pinned: bool = False) -> tuple[float, float]:
    """Return the mean and standard deviation of the log of the latent noise variance."""
    if pinned:
        return np.log(1e-4), HELD
    if isinstance(declared, bool):
        return (np.log(0.03), 2.0) if declared else (np.log(1e-6), 4.0)
    return np.round(2 * np.log(declared / scale), 6), 0.2
