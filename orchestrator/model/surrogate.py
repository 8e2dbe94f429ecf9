"""A model that follows a growing data set: refit now and then, otherwise only condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.logs import log
from orchestrator.model.block import Block
from orchestrator.model.evidence import Sample
from orchestrator.model.family import Family, Structure
from orchestrator.model.family_surrogate import FamilySurrogate
from orchestrator.model.fitting import Fit, default_blocks, fit
from orchestrator.model.kernels import Kernels
from orchestrator.model.posterior import Posterior
from orchestrator.model.scaling import Units, Warp, fitting_warp, noise_prior, stated_noise

REFIT_GROWTH, RESTART_GROWTH = 1.08, 1.3
SURPRISE = 3.0  # standard deviations beyond the fitted range, at which a value forces a refit
MAX_BLOCK_OBSERVATIONS = 3000
MAX_OUTPUT_OBSERVATIONS = 1000
_PLANE = np.array([[1e-4, 1, 1e-4]])


@dataclass(frozen=True)
class Model:
    """Values have three scales: the user's, normalised by `units`, and latent by `warps`."""

    units: Units
    warps: list[Warp]
    posterior: Posterior

    def to_latent(self, normal: Floats) -> Floats:
        return _latent(self.warps, normal)

    def to_normal(self, latent: Floats) -> Floats:
        return np.stack([w.inverse(c) for w, c in zip(self.warps, latent.T, strict=False)], axis=1)

    def in_user_units(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """The median, and half the width of the central 68% interval."""
        low, median, high = (self.units.restore(self.to_normal(mean + z * std)) for z in (-1, 0, 1))
        return median, (high - low) / 2

    def correlation(self, first: int, second: int) -> float:
        """A priori, between how two columns of one output vary with the design."""
        for block in (part.block for part in self.posterior.parts):
            if isinstance(block, Family) and first in block.outputs:
                return block.correlation(first - block.outputs[0], second - block.outputs[0])
        return 0.0

    def log_foresight(self) -> Floats:
        """How likely each measurement is given the others, in the user's units; else NaN."""
        mean, std = self.posterior.leave_one_out()
        latent = self.posterior.targets
        width = self.in_user_units(latent, 1e-3 * std)[1] * 1e3
        # Student's t, so that no single miss decides.
        return -2.5 * np.log1p(((latent - mean) / std) ** 2 / 4) - np.log(width)


class Surrogate:
    """Plain outputs have a column each, and come first. Each family's columns follow."""

    def __init__(
        self,
        kind: str,
        warp: bool,
        noise: Sequence[bool | float],
        landmarks: list[Floats],
        logarithmic: Floats,
        families: Sequence[Structure] = (),
    ) -> None:
        """Per output: the declared noise, and the values at which it starts to matter.

        Per coordinate: the bend that would take its logarithm, or 0.
        """
        self._count = count = len(noise) - len(families)
        by_column = np.repeat(np.array(noise, object), [1] * count + [f.tasks for f in families])
        self._stated = [i for i, own in enumerate(by_column) if not isinstance(own, bool)]
        self._plain = _PlainSurrogate(kind, warp, noise[:count], landmarks[:count], logarithmic)
        self._families = [
            FamilySurrogate(structure, warp, declared, marks, logarithmic)
            for structure, declared, marks in zip(
                families, noise[count:], landmarks[count:], strict=True
            )
        ]

    def update(self, points: Floats, values: Floats, runs: Floats | None = None) -> Model:
        """Points are (n, dim) and values (n, columns), with at least one value of each output.

        A value that is the mean of several `runs` has that much less noise.
        """
        parts = [self._plain.update(points, values[:, : self._count])] if self._count else []
        start = self._count
        for surrogate in self._families:
            columns = range(start, start := start + surrogate.structure.tasks)
            units, warp, family, latent = surrogate.update(points, values[:, columns])
            parts.append(
                (units, [warp] * len(columns), [replace(family, outputs=tuple(columns))], latent)
            )
        scales, warps, blocks, targets = zip(*parts, strict=True)
        latent, every_warp = np.hstack(targets), [*chain(*warps)]
        runs = np.ones_like(latent) if runs is None else np.maximum(runs, 1)
        # Noise of a stated size is even in the user's units, so it is less where a warp is flat.
        for column in self._stated:
            runs[:, column] /= (
                np.nan_to_num(every_warp[column].steepness(latent[:, column]), nan=1) ** 2
            )
        posterior = Posterior([*chain(*blocks)], points, latent, runs)
        return Model(Units.joined(list(scales)), every_warp, posterior)


class _PlainSurrogate:
    def __init__(
        self,
        kind: str,
        warp: bool,
        noise: Sequence[bool | float],
        landmarks: list[Floats],
        logarithmic: Floats,
    ) -> None:
        self._logarithmic = None if kind in ("icm", "lmc") else logarithmic
        self._restarted_count = 0
        self._kind, self._warp, self._noise, self._landmarks = kind, warp, noise, landmarks
        self._fit: Fit | None = None
        self._scaling: tuple[Units, list[Warp]] | None = None
        self._fitted_counts = np.zeros(len(noise))
        self._fitted_range = np.zeros((2, len(noise)))

    def update(
        self, points: Floats, values: Floats
    ) -> tuple[Units, list[Warp], Sequence[Block | Family], Floats]:
        counts = np.isfinite(values).sum(axis=0)
        values = self._recent(values)
        if self._is_stale(counts, values):
            if restart := counts.sum() >= RESTART_GROWTH * self._restarted_count:
                self._restarted_count = counts.sum()
            self._refit(points, values, restart)
            self._fitted_counts = counts
        assert self._fit and self._scaling
        units, warps = self._scaling
        return units, warps, self._fit.blocks, _latent(warps, units.tame(values))

    def _recent(self, values: Floats) -> Floats:
        """Dense algebra is cubic, so past the limits only an output's latest values count."""
        limit = MAX_OUTPUT_OBSERVATIONS
        if self._kind in ("icm", "lmc"):
            limit = min(limit, MAX_BLOCK_OBSERVATIONS // values.shape[1])
        return np.where(np.isfinite(values)[::-1].cumsum(axis=0)[::-1] <= limit, values, np.nan)

    def _is_stale(self, counts: Floats, values: Floats) -> bool:
        if self._scaling is None or counts.sum() >= REFIT_GROWTH * self._fitted_counts.sum():
            return True
        latent = _latent(self._scaling[1], self._scaling[0].tame(values))
        low, high = self._fitted_range
        surprised = (latent < low - SURPRISE) | (latent > high + SURPRISE)
        return bool(surprised.any() or (counts >= 1.3 * self._fitted_counts).any())

    def _refit(self, points: Floats, values: Floats, restart: bool) -> None:
        units = Units.of(values, self._landmarks)
        normal = units.tame(values)
        defaults = default_blocks(values.shape[1], points.shape[1], self._logarithmic)
        warps = [
            self._warp_of(points, column, units, default)
            for column, default in zip(normal.T, defaults, strict=True)
        ]
        latent = _latent(warps, normal)
        self._scaling = units, warps
        self._fitted_range = np.array([np.nanmin(latent, axis=0), np.nanmax(latent, axis=0)])
        scales = units.spread * [warp.std * warp.flattest for warp in warps]
        noises = np.array([noise_prior(*pair) for pair in zip(self._noise, scales, strict=True)])
        try:
            self._fit = fit(
                self._kind, Sample(points, latent, noises, self._logarithmic), self._fit, restart
            )
        except np.linalg.LinAlgError as error:
            log.warning("the fit failed; keeping the last good hyperparameters", cause=str(error))
            self._fit = self._fit or Fit(defaults, defaults)

    def _warp_of(self, points: Floats, column: Floats, units: Units, default: Block) -> Warp:
        (output,) = default.outputs
        if not self._warp:
            return Warp().fitted_to(column[np.isfinite(column)])
        blocks = [default, self._fit.separate[output]] if self._fit else [default]
        priors = [(own, block.noise[0]) for block in blocks for own in _variations(block.kernels)]
        if self._logarithmic is not None:
            power_law = replace(default.kernels, bends=self._logarithmic[None], variances=_PLANE)
            priors.append((power_law, default.noise[0]))
        centres = units.normalise(np.append(self._landmarks[output], 0), output)
        noise = stated_noise(self._noise[output], units.spread[output])
        return fitting_warp(points, column, centres, priors, noise)


def _latent(warps: list[Warp], normal: Floats) -> Floats:
    """The columns of a family share one warp, and go through it together."""
    starts = [i for i, warp in enumerate(warps) if not i or warp is not warps[i - 1]]
    runs = np.split(normal, starts[1:], axis=1)
    return np.hstack([warps[start].forward(run) for start, run in zip(starts, runs, strict=True)])


def _variations(kernels: Kernels) -> list[Kernels]:
    """Rougher, smoother and polynomial priors, so that no warp wins by suiting the current one."""
    polynomial = replace(kernels, variances=np.array([[1e-3, 1, 0.3]]))
    return [*map(kernels.stretched, (0.4, 1, 3)), polynomial]
