"""Columns that are scaled and fitted together, and the one policy for when to do that again."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.model.block import Block
from orchestrator.model.scaling import Units, Warp, through
from orchestrator.tuning import Refits, Tuning


@dataclass(frozen=True)
class Declared:
    """What the campaign says of one output."""

    noise: bool | float
    landmarks: Floats  # the values at which it starts to matter, such as a constraint's bounds
    axes: tuple[int, ...] | None = None  # the only coordinates that it depends on


class Group(ABC):
    """Between refits, the scales and hyperparameters stay, and new data is only conditioned on."""

    units: Units
    warps: list[Warp]
    blocks: list[Block]

    def __init__(self, width: int, series: int, refits: Refits, tuning: Tuning) -> None:
        """Its `width` columns fall into so many `series`, whose growth is counted apart."""
        self.width, self._refits, self._tuning = width, refits, tuning
        self._fitted_counts, self._restarted_count = np.zeros(series), 0
        self._range: tuple[Floats, Floats] | None = None

    def update(self, points: Floats, values: Floats) -> Floats:
        """Gives the latent targets."""
        counts = np.isfinite(values).reshape(len(values), len(self._fitted_counts), -1).sum((0, 2))
        values = self._kept(values)
        if self._is_stale(counts, values):
            if restart := counts.sum() >= self._refits.restart * self._restarted_count:
                self._restarted_count = counts.sum()
            self._rescale(points, values)
            self._refit(points, values, restart)
            self._fitted_counts, self._range = counts, self._extent(self._latent(values))
        return self._latent(values)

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
    def _refit(self, points: Floats, values: Floats, restart: bool) -> None:
        """Sets `blocks`. A restart also tries cold starts, lest an early guess stick for good."""
