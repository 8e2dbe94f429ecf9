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
    """What the campaign says of one output."""

    noise: bool | float
    landmarks: Floats  # the values at which it starts to matter, such as a constraint's bounds
    columns: tuple[int, ...]  # These go source by source, and then case by case.
    axes: tuple[int, ...] | None = None  # The output depends only on these coordinates.
    cases: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # See `Structure`.
    related: tuple[int, ...] = ()  # These related sources, by their indices, have this output.


MAX_MISS = 0.03  # An exact value is reproduced if it is missed by this much of its column's spread.


class Group(ABC):
    """Between refits, the scales and hyperparameters stay, and new data is only conditioned on."""

    units: Units
    warps: list[Warp]
    blocks: list[Block]
    interpolates = False  # If so, an output that was not declared noisy is never put down to noise.

    def __init__(self, is_exact: Mask, series: int, refits: Refits, tuning: Tuning) -> None:
        """`is_exact` has an entry for each column. Growth is counted in so many `series`."""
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
        """The latent targets on fresh scales, for a model that is fitted elsewhere."""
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
        """Dense algebra is cubic, so past a limit only some values count."""

    @abstractmethod
    def _extent(self, latent: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of each output."""

    @abstractmethod
    def _rescale(self, points: Floats, values: Floats) -> None:
        """Sets `units` and `warps`."""

    @abstractmethod
    def _refit(self, latent: Observations, restart: bool, pinned: Mask) -> None:
        """Set `blocks`, with next to no noise in the `pinned` columns.

        A restart also tries cold starts, lest an early guess stick for good.
        """
