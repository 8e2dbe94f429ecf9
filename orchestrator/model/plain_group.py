"""The outputs without cases or stand-ins: a column each, with its own scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.logs import log
from orchestrator.model.block import Block
from orchestrator.model.fitting import Fit, Sample, default_blocks, fit
from orchestrator.model.group import Declared, Group
from orchestrator.model.kernels import Kernels
from orchestrator.model.scaling import Units, Warp, fitting_warp, noise_prior, stated_noise
from orchestrator.observations import Observations
from orchestrator.tuning import Tuning

MAX_OUTPUT_VALUES, MAX_BLOCK_VALUES = 1000, 3000  # These bound the cubic cost of dense algebra.
_PLANE = np.array([[1e-4, 1, 1e-4]])


class PlainGroup(Group):
    def __init__(
        self,
        kind: str,
        warp: bool,
        outputs: Sequence[Declared],
        logarithmic: Floats,
        tuning: Tuning,
    ) -> None:
        is_exact = np.array([not output.noise for output in outputs])
        super().__init__(is_exact, len(outputs), tuning.plain_refits, tuning)
        self._kind, self._warp, self._outputs = kind, warp, outputs
        self._logarithmic = None if kind in ("icm", "lmc") else logarithmic
        self._defaults = default_blocks(len(outputs), len(logarithmic), self._logarithmic)
        self._fit: Fit | None = None

    def _kept(self, values: Floats) -> Floats:
        limit = MAX_OUTPUT_VALUES
        if self._kind in ("icm", "lmc"):
            limit = min(limit, MAX_BLOCK_VALUES // values.shape[1])
        kept = values.copy()
        # The latest values show the front, and an even spread of older ones shows the poor regions.
        for column in kept.T if len(values) > limit else ():
            older = np.flatnonzero(np.isfinite(column))[: -(limit // 2) or None]
            if len(older) > limit // 2:
                spread = np.linspace(0, len(older) - 1, limit // 2).astype(int)
                column[np.delete(older, spread)] = np.nan
        return kept

    def _extent(self, latent: Floats) -> tuple[Floats, Floats]:
        return np.nanmin(latent, axis=0), np.nanmax(latent, axis=0)

    def _rescale(self, points: Floats, values: Floats) -> None:
        self.units = Units.of(values, [output.landmarks for output in self._outputs])
        columns = zip(self.units.tame(values).T, self._defaults, strict=True)
        self.warps = [self._warp_of(points, column, default) for column, default in columns]

    def _refit(self, latent: Observations, restart: bool, pinned: Mask) -> None:
        scales = self.units.spread * [warp.std * warp.flattest for warp in self.warps]
        noises = list(map(noise_prior, [output.noise for output in self._outputs], scales, pinned))
        sample = Sample(latent, np.array(noises), self._logarithmic, self._tuning)
        try:
            self._fit = fit(self._kind, sample, self._fit, restart)
        except np.linalg.LinAlgError as error:
            log.warning("the fit failed; keeping the last good hyperparameters", cause=str(error))
            self._fit = self._fit or Fit(self._defaults, self._defaults)
        self.blocks = self._fit.blocks
        if pinned.any() and self._missed(latent).any():  # The outputs are too unlike to be joined.
            self.blocks = self._fit.separate

    def _warp_of(self, points: Floats, column: Floats, default: Block) -> Warp:
        if not self._warp:
            return Warp().fitted_to(column[np.isfinite(column)])
        (index,) = default.outputs
        blocks = [default, self._fit.separate[index]] if self._fit else [default]
        priors = [(k, block.noise[0]) for block in blocks for k in _variations(block.kernels)]
        if self._logarithmic is not None:
            power_law = replace(
                default.kernels, input_warps=self._logarithmic[None], variances=_PLANE
            )
            priors.append((power_law, default.noise[0]))
        centres = self.units.normalise(np.append(self._outputs[index].landmarks, 0), index)
        noise = stated_noise(self._outputs[index].noise, self.units.spread[index])
        return fitting_warp(points, column, centres, priors, noise, self._tuning)


def _variations(kernels: Kernels) -> list[Kernels]:
    """Return rougher, smoother and polynomial kernels, so that warps are compared fairly.

    Otherwise, a warp could win only by suiting the current kernel.
    """
    polynomial = replace(kernels, variances=np.array([[1e-3, 1, 0.3]]))
    return [*map(kernels.stretched, (0.4, 1, 3)), polynomial]
