"""From an output's own units to the GP's, in two steps: normalise, then warp."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.model.block import Block
from orchestrator.model.evidence import fit_rows
from orchestrator.model.parts import BlockPosterior

OUTLIER_SPREADS = 1e6
WARP_EVIDENCE = 2.5  # nats by which a warp must beat none
# A sharp warp makes the model too sure near its centre, so the mildest of near equals is taken.
NEARLY_AS_LIKELY = 2.0


@dataclass(frozen=True)
class Units:
    """A shift and scale for each output. Rounding makes decisions independent of the units."""

    centre: Floats
    spread: Floats
    floor: Floats  # what wild values, such as a solver's 1e50, are cut to
    ceiling: Floats

    @classmethod
    def of(cls, values: Floats, landmarks: list[Floats]) -> Self:
        return cls(*np.transpose([_units(*pair) for pair in zip(values.T, landmarks, strict=True)]))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(part.fields for part in parts), strict=True)))

    @property
    def fields(self) -> tuple[Floats, ...]:
        return self.centre, self.spread, self.floor, self.ceiling

    def normalise(self, values: Floats, columns: slice | int = slice(None)) -> Floats:
        with np.errstate(over="ignore"):
            return np.round((values - self.centre[columns]) / self.spread[columns], 9)

    def tame(self, values: Floats) -> Floats:
        """Normalise measurements, and cut the wild ones."""
        normal = self.normalise(values)
        wild = np.abs(normal) > OUTLIER_SPREADS
        return np.where(wild, np.clip(normal, self.floor, self.ceiling), normal)

    def restore(self, normal: Floats) -> Floats:
        return normal * self.spread + self.centre


def _units(column: Floats, landmarks: Floats) -> tuple[float, float, float, float]:
    distinct = np.unique(column[np.isfinite(column)])
    # Lower medians, which even one wild value in three cannot move.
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
    return centre, spread, ordinary.min() - margin, ordinary.max() + margin


@dataclass(frozen=True)
class Warp:
    """An increasing map: asinh within the data's range, straight beyond it, then standardised."""

    centre: float = 0.0
    width: float = np.inf  # infinite for no warp
    low: float = 0.0
    high: float = 0.0
    mean: float = 0.0
    std: float = 1.0

    def forward(self, normal: Floats) -> Floats:
        if np.isfinite(self.width):
            inside = np.clip(normal, self.low, self.high)
            normal = self._bend(inside) + (normal - inside) / self._stretch(inside)
        return (normal - self.mean) / self.std

    def inverse(self, latent: Floats) -> Floats:
        bent = latent * self.std + self.mean
        if not np.isfinite(self.width):
            return bent
        inside = np.clip(bent, *self._bend(np.array([self.low, self.high])))
        normal = self.centre + self.width * np.sinh(inside)
        return np.asarray(normal + (bent - inside) * self._stretch(normal))

    def fitted_to(self, sample: Floats) -> "Warp":
        bare = Warp(self.centre, self.width, sample.min(), sample.max())
        bent = bare.forward(sample)
        return replace(bare, mean=bent.mean(), std=bent.std() or 1.0)

    def log_slope(self, sample: Floats) -> float:
        stretch = self._stretch(sample) if np.isfinite(self.width) else np.ones(len(sample))
        return float(-np.log(stretch * self.std).sum())

    def _bend(self, normal: Floats) -> Floats:
        return np.arcsinh((normal - self.centre) / self.width)

    def _stretch(self, normal: Floats) -> Floats:
        return np.hypot(normal - self.centre, self.width)


def fitting_warp(points: Floats, column: Floats, landmarks: Floats, priors: list[Block]) -> Warp:
    """A warp under which one of the priors best explains the normalised values.

    Landmarks, such as zero and a constraint's bound, are natural centres for it.
    """
    rows = fit_rows(column[:, None])
    whiteners = (
        BlockPosterior(replace(prior, outputs=(0,)), points[rows], column[rows, None]).whitener
        for prior in priors
    )
    return likeliest_warp(column[rows], column[np.isfinite(column)], landmarks, whiteners)


def likeliest_warp(
    sample: Floats, everything: Floats, landmarks: Floats, whiteners: Iterable[Floats]
) -> Warp:
    """Each whitener is the inverse Cholesky factor of one prior's covariance of the sample."""
    warps = [Warp().fitted_to(everything)]
    if len(np.unique(sample)) < 5:
        return warps[0]
    for centre in np.unique([sample.min(), sample.max(), np.median(sample), *landmarks]):
        distances = np.abs(np.unique(sample) - centre)
        widths = np.median(distances) * np.array([3, 1, 0.3, 0.1])
        if centre < sample.min() or centre > sample.max():
            widths = np.append(widths, 0.1 * distances.min())  # a plain logarithm
        # A narrower warp would win by magnifying a cluster of nearly equal values.
        widths = np.maximum(widths, 0.05 * np.quantile(np.abs(sample - centre), 0.75))
        if distances.min() < 100 * np.ptp(sample):
            warps += [Warp(centre, width).fitted_to(everything) for width in widths]
    latent = np.stack([warp.forward(sample) for warp in warps], axis=1)
    evidence = np.full(len(warps), -np.inf)
    for whitener in whiteners:
        # The prior's overall scale is profiled out.
        misfit = len(sample) / 2 * np.log(((whitener @ latent) ** 2).sum(axis=0))
        evidence = np.maximum(evidence, np.log(whitener.diagonal()).sum() - misfit)
    evidence += [warp.log_slope(sample) for warp in warps]
    evidence[0] += WARP_EVIDENCE
    likely = np.flatnonzero(evidence >= evidence.max() - NEARLY_AS_LIKELY)
    return warps[max(likely, key=lambda index: (warps[index].width, evidence[index]))]


def noise_prior(declared: bool | float, scale: float) -> tuple[float, float]:
    """Mean and standard deviation of the log of the latent noise variance."""
    if isinstance(declared, bool):
        return (np.log(0.03), 2.0) if declared else (np.log(1e-6), 4.0)
    return np.round(2 * np.log(declared / scale), 6), 0.2
