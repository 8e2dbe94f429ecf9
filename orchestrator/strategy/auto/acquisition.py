"""The default acquisition: the log of the expected hypervolume gain times its chance to count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from orchestrator.arrays import Floats, differences
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.goal_model import GoalModel

_DANGER_WIDTH = 0.02
_TINY = 1e-300


@dataclass(frozen=True)
class ExpectedGain:
    """The default acquisition adds `blur` to the latent standard deviation of every constraint."""

    model: GoalModel
    region: OpenRegion

    @property
    def _scales(self) -> tuple[Sequence[Any], Floats]:
        return self.model.forecast.warps, self.model.goals.signs

    def of(self, mean: Floats, std: Floats) -> Floats:
        """Return the acquisition's value (n,) from the goals' means and standard deviations."""
        gain = self._mixed(self.region.expected_gain(*self._doubled(mean, std), *self._scales))
        return np.log(gain + _TINY) + self.model.log_feasibility(mean, std)

    def at(self, points: Floats, blur: float = 0) -> Floats:
        mean, std = self.model.predict(points)
        return self.of(mean, self._blurred(std, blur)) + self._log_safety(points)[:, 0]

    def gradients(self, points: Floats, blur: float = 0) -> tuple[Floats, Floats]:
        """Return the values that `at` gives, and their gradients (n, dim)."""
        mean, sharp, of_mean, of_std = self.model.gradients(points)
        std = self._blurred(sharp, blur)
        gain, chance = self._gain_gradients(mean, std), self._chance_gradients(mean, std)
        by_mean, by_std = (np.hstack([gain[side], chance[side]])[:, None] for side in (1, 2))
        value = gain[0] + chance[0]
        slope = (by_mean @ of_mean + (by_std * (sharp / std)[:, None]) @ of_std)[:, 0]
        if not self.model.reliability.has_failures:
            return value, slope
        safety, of_safety = differences(self._log_safety, points)
        return value + safety[:, 0], slope + of_safety[:, 0]

    def _gain_gradients(self, mean: Floats, std: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log gain, and its gradients in the objectives' means and deviations."""
        gain, by_mean, by_std = self.region.gain_gradients(*self._doubled(mean, std), *self._scales)
        by_std[len(mean) :] *= self.model.layout.tuning.tail_factor
        gain = self._mixed(gain)[:, None] + _TINY
        return np.log(gain[:, 0]), self._mixed(by_mean) / gain, self._mixed(by_std) / gain

    def _chance_gradients(self, mean: Floats, std: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log feasibility, and its gradients in the constraints' `mean` and `std`."""
        step = 1e-6 * std
        chances = self.model.log_chances(
            np.array([mean, mean + step, mean]), np.array([std, std, std + step])
        )
        by_mean, by_std = (chances[1:] - chances[0]) / step[:, self.model.goals.objectives :]
        return chances[0].sum(axis=1), by_mean, by_std

    def _blurred(self, std: Floats, blur: float) -> Floats:
        return (
            np.hypot(std, blur * (np.arange(std.shape[1]) >= self.model.goals.objectives))
            if blur
            else std
        )

    def _log_safety(self, points: Floats) -> Floats:
        danger = self.model.reliability.danger(points)
        return np.asarray(log_ndtr(-danger[:, None] / _DANGER_WIDTH))

    def _doubled(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Return the fitted Gaussians, followed by the wider ones that give them heavy tails."""
        return np.concatenate([mean, mean]), np.concatenate(
            [std, self.model.layout.tuning.tail_factor * std]
        )

    def _mixed(self, doubled: Floats) -> Floats:
        usual, wide = doubled[: len(doubled) // 2], doubled[len(doubled) // 2 :]
        return usual + self.model.layout.tuning.tail_weight * (wide - usual)
