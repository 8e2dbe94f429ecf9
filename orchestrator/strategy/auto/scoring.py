"""A design's score: the log of its expected gain in hypervolume, times its chance to count."""

import numpy as np
from scipy.special import log_ndtr

from orchestrator.arrays import Floats, differences
from orchestrator.strategy.belief import Belief
from orchestrator.strategy.gain import OpenRegion

# A fitted GP is often too sure of itself away from its data. Without heavier tails, the search
# refines the front it has and never tests whether the front goes on.
SURPRISE_CHANCE, SURPRISE_FACTOR = 0.1, 3.0
_DANGER_WIDTH = 0.02
_TINY = 1e-300


class Gain:
    """`blur` is added to the latent standard deviation of every constraint."""

    def __init__(self, belief: Belief, region: OpenRegion) -> None:
        self._belief, self.region = belief, region
        self._count, self._scales = (
            belief.goals.objectives,
            (belief.forecast.warps, belief.goals.signs),
        )

    def of(self, mean: Floats, std: Floats) -> Floats:
        """(n,), from the goals' Gaussians."""
        gain = _mixed(self.region.expected_gain(*_doubled(mean, std), *self._scales))
        return np.log(gain + _TINY) + self._belief.log_feasibility(mean, std)

    def at(self, points: Floats, blur: float = 0) -> Floats:
        mean, std = self._belief.predict(points)
        return self.of(mean, self._blurred(std, blur)) + self._log_safety(points)[:, 0]

    def slopes(self, points: Floats, blur: float = 0) -> tuple[Floats, Floats]:
        """As `at`, with its slopes (n, dim)."""
        mean, sharp, of_mean, of_std = self._belief.slopes(points)
        std = self._blurred(sharp, blur)
        gain, chance = self._gain_slopes(mean, std), self._chance_slopes(mean, std)
        by_mean, by_std = (np.hstack([gain[side], chance[side]])[:, None] for side in (1, 2))
        value = gain[0] + chance[0]
        slope = (by_mean @ of_mean + (by_std * (sharp / std)[:, None]) @ of_std)[:, 0]
        if not self._belief.reliability.has_failures:
            return value, slope
        safety, of_safety = differences(self._log_safety, points)
        return value + safety[:, 0], slope + of_safety[:, 0]

    def _gain_slopes(self, mean: Floats, std: Floats) -> tuple[Floats, Floats, Floats]:
        """The log gain, and its slopes in the objectives' means and standard deviations."""
        gain, by_mean, by_std = self.region.gain_slopes(*_doubled(mean, std), *self._scales)
        by_std[len(mean) :] *= SURPRISE_FACTOR
        gain = _mixed(gain)[:, None] + _TINY
        return np.log(gain[:, 0]), _mixed(by_mean) / gain, _mixed(by_std) / gain

    def _chance_slopes(self, mean: Floats, std: Floats) -> tuple[Floats, Floats, Floats]:
        """The same for the log of the chance that the constraints hold."""
        step = 1e-6 * std
        chances = self._belief.log_chances(
            np.array([mean, mean + step, mean]), np.array([std, std, std + step])
        )
        by_mean, by_std = (chances[1:] - chances[0]) / step[:, self._count :]
        return chances[0].sum(axis=1), by_mean, by_std

    def _blurred(self, std: Floats, blur: float) -> Floats:
        return np.hypot(std, blur * (np.arange(std.shape[1]) >= self._count)) if blur else std

    def _log_safety(self, points: Floats) -> Floats:
        danger = self._belief.reliability.danger(points)
        return np.asarray(log_ndtr(-danger[:, None] / _DANGER_WIDTH))


def _doubled(mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """The usual Gaussians, and then the surprising ones."""
    return np.concatenate([mean, mean]), np.concatenate([std, SURPRISE_FACTOR * std])


def _mixed(doubled: Floats) -> Floats:
    usual, surprising = doubled[: len(doubled) // 2], doubled[len(doubled) // 2 :]
    return usual + SURPRISE_CHANCE * (surprising - usual)
