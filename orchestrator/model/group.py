"""Columns that are scaled and fitted together, and the one policy for when to do that again."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import Block
from orchestrator.model.block_posterior import BlockPosterior
from orchestrator.model.scaling import Units, Warp, through
from orchestrator.observations import Observations
from orchestrator.tuning import Refits, Tuning


@dataclass(frozen=True)
class Declared:
    """The settings that the campaign declares for one output."""

    noise: bool | float
    landmarks: Floats  # The output starts to matter at these values, such as a constraint's bounds.
    columns: tuple[int, ...]  # The columns are ordered by source, and then by case.
    axes: tuple[int, ...] | None = None  # The output depends only on these coordinates.
    cases: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # See `Structure`.
    related: tuple[int, ...] = ()  # The related sources with these indices have this output.


# A fit reproduces exact values if it misses by at most this share of their column's spread.
MAX_MISS = 0.03


class Group(ABC):
    """Between refits, a group keeps its scales and hyperparameters, and conditions on new data."""

    units: Units
    warps: list[Warp]
    blocks: list[Block]
    # If true, an output that was not declared noisy is never put down to noise.
    interpolates = False

    def __init__(self, is_exact: Mask, series: int, refits: Refits, tuning: Tuning) -> None:
        """`is_exact` has an entry per column. Data growth is counted in `series` equal parts."""
        self._is_exact, self.width = is_exact, len(is_exact)
        self._refits, self._tuning = refits, tuning
        self._fitted_counts, self._restarted_count = np.zeros(series), 0
        self._range: tuple[Floats, Floats] | None = None

    def update(self, data: Observations) -> tuple[Floats, Floats]:
        """Return the targets and their known variances, on the latent scale."""
        points, values = data.points, data.values
        counts = np.isfinite(values).reshape(len(values), len(self._fitted_counts), -1).sum((0, 2))
        data = data.with_values(values := self._kept(values))
        if self._is_stale(counts, values):
            if restart := counts.sum() >= self._refits.restart * self._restarted_count:
                self._restarted_count = counts.sum()
            self._rescale(points, values)
            latent = self._on_latent_scale(data)
            self._refit(latent, restart, np.zeros(self.width, dtype=bool))
            if self.interpolates and (missed := self._missed(latent)).any():
                self._refit(latent, True, missed)
            self._fitted_counts, self._range = counts, self._extent(latent.values)
        latent = self._on_latent_scale(data)
        return latent.values, latent.variances

    def scaled(self, points: Floats, values: Floats) -> Floats:
        """Return the latent targets on fresh scales, for a model that is fitted elsewhere."""
        self._rescale(points, values := self._kept(values))
        return self._latent(values)

    def _is_stale(self, counts: Floats, values: Floats) -> bool:
        before, refits = self._fitted_counts, self._refits
        if not self._range or counts.sum() >= refits.total * before.sum():
            return True
        latent, (low, high), reach = self._latent(values), self._range, self._tuning.refit_surprise
        is_surprised = ((latent < low - reach) | (latent > high + reach)).any()
        return bool(is_surprised or ((counts >= refits.each * before) & (counts > 0)).any())

    def _on_latent_scale(self, data: Observations) -> Observations:
        variances = np.zeros_like(data.values)
        if (std := np.sqrt(data.variances)).any():
            widths = self._latent(data.values + std) - self._latent(data.values - std)
            variances = np.nan_to_num(widths / 2) ** 2
        return replace(data, values=self._latent(data.values), variances=variances)

    def _missed(self, latent: Observations) -> Mask:
        """Return the exact columns whose own measurements the fit does not reproduce."""
        misses = np.zeros(self.width)
        for block in self.blocks:
            fitted = BlockPosterior(block, latent)
            squares = (block.noise[fitted.task] * fitted.weights) ** 2
            sums, counts = (
                np.bincount(fitted.task, w, len(block.outputs)) for w in (squares, None)
            )
            misses[list(block.outputs)] = np.sqrt(sums / np.maximum(counts, 1))
        return self._is_exact & (misses > MAX_MISS)

    def _latent(self, values: Floats) -> Floats:
        return through(self.warps, Warp.forward, self.units.tame(values))

    @abstractmethod
    def _kept(self, values: Floats) -> Floats:
        """Return the values with any past a limit set to NaN, since dense algebra is cubic."""

    @abstractmethod
    def _extent(self, latent: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest latent value of each output."""

    @abstractmethod
    def _rescale(self, points: Floats, values: Floats) -> None:
        """Set `units` and `warps`."""

    @abstractmethod
    def _refit(self, latent: Observations, restart: bool, pinned: Mask) -> None:
        """Set `blocks`, with next to no noise in the `pinned` columns.

        A restart also tries cold starts, lest an early guess stick for good.
        """
