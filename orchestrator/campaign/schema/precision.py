"""The digits that a variable's values keep, so that a simulator reads the design that is stored."""

import math
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats

RANGE_DIGITS = 6  # Proposed values are rounded to about a millionth of their range.
COMPUTED_DIGITS = 12
_ALL = 400


@dataclass(frozen=True)
class Precision:
    decimals: int = _ALL
    digits: int = _ALL  # These are significant digits.

    @classmethod
    def for_range(cls, low: float, high: float, log: bool) -> "Precision":
        if log:
            narrowness = -math.floor(math.log10(min(math.log1p((high - low) / low), 1)))
            return cls(digits=RANGE_DIGITS + 1 + narrowness)
        return cls(decimals=RANGE_DIGITS - math.floor(math.log10(high - low)))

    def coarsened(self, decimals: int | None, digits: int | None) -> "Precision":
        return Precision(
            self.decimals if decimals is None else min(self.decimals, decimals),
            self.digits if digits is None else min(self.digits, digits),
        )

    def round(self, values: Floats) -> Floats:
        """Round to within the last bit. `exact` gives the float that prints with these digits."""
        scale = 10.0 ** np.clip(self._places(values), -300, 300)
        return np.rint(values * scale) / scale

    def exact(self, value: float) -> float:
        return round(value, int(self._places(np.array(value)))) + 0.0

    def inside(self, low: float, high: float) -> tuple[float, float]:
        """Return the outermost values within the bounds that this precision can represent."""
        return self._upward(low), -self._upward(-high) + 0.0

    def _upward(self, value: float) -> float:
        if (nearest := self.exact(value)) >= value:
            return nearest
        return self.exact(nearest + 10.0 ** -int(self._places(np.array(value))))

    def _places(self, values: Floats) -> Floats:
        if self.digits == _ALL:
            return np.array(self.decimals)
        magnitude = np.floor(np.log10(np.where(values == 0, 1, np.abs(values))))
        return np.minimum(self.decimals, self.digits - 1 - magnitude)
