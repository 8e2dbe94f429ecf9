"""How each kind of numeric variable lies along 0 to 1."""

import math
from decimal import Decimal

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.campaign.schema.precision import Precision
from orchestrator.campaign.schema.quantities import Variable

# Log ratios are capped here, since a still smaller lower bound probably stands for zero.
_WIDEST = 4
_ON_LEVEL = 7  # A relaxed value counts as a level if it matches to this many decimals of a step.


class Range:
    """The axis of a continuous variable, whose values are rounded to the digits they need."""

    count = math.inf

    def __init__(self, variable: Variable, ends: tuple[float, float] | None = None) -> None:
        self._log, self._precision, self._limits = variable.log, variable.precision, variable.limits
        low, high = ends or variable.bounds
        self._low, self._high = (math.log(low), math.log(high)) if self._log else (low, high)
        is_signed = self._log or np.sign(low) != np.sign(high) or not low
        self.log_ratio = (
            0
            if is_signed
            else float(np.clip(np.log(abs(high)) - np.log(abs(low)), -_WIDEST, _WIDEST))
        )

    def to_unit(self, values: Floats) -> Floats:
        return ((np.log(values) if self._log else values) - self._low) / (self._high - self._low)

    def between(self, unit: Floats) -> Floats:
        values = self._low + unit * (self._high - self._low)
        return np.exp(values) if self._log else values

    def nearest(self, unit: Floats) -> Floats:
        least, most = self._limits
        values = np.clip(self._precision.round(self.between(unit)), least, most)
        return np.where(unit <= 0, least, np.where(unit >= 1, most, values))

    def level(self, index: Integers) -> Floats:
        raise TypeError("a continuous variable has no levels")

    def beside(self, unit: Floats, levels: Integers) -> Floats:
        raise TypeError("a continuous variable has no levels")

    def value(self, unit: Floats) -> int | float:
        value = float(self.nearest(unit).item())
        return value if value in self._limits else self._precision.exact(value)


class Steps(Range):
    """The axis of a variable with evenly spaced levels, such as integers."""

    def __init__(self, variable: Variable) -> None:
        self._is_int, self._first, self._step = (
            variable.type == "int",
            variable.bounds[0],
            variable.step or 1,
        )
        first, last, step = (Decimal(repr(float(v))) for v in (*variable.bounds, self._step))
        self.count = float(int((last - first) / step) + 1)
        lower = max(self._first - self._step / 2, self._first / 2 if variable.log else -math.inf)
        super().__init__(variable, (lower, self._first + (self.count - 0.5) * self._step))
        self._precision = Precision(max(-int(v.as_tuple().exponent) for v in (first, step)))

    def between(self, unit: Floats) -> Floats:
        index = np.clip(self._index(unit), 0, self.count - 1)
        is_level = np.round(index, _ON_LEVEL) % 1 == 0
        return np.where(is_level, self.nearest(unit), self._first + index * self._step)

    def nearest(self, unit: Floats) -> Floats:
        return self.level(np.clip(np.rint(self._index(unit)), 0, self.count - 1))

    def level(self, index: Integers | Floats) -> Floats:
        values = np.asarray(self._first + index * self._step, dtype=float)
        return values if self._is_int else self._precision.round(values)

    def beside(self, unit: Floats, levels: Integers) -> Floats:
        index = np.clip(np.rint(self._index(unit)) + levels, 0, self.count - 1)
        return self.to_unit(self.level(index))

    def value(self, unit: Floats) -> int | float:
        value = float(self.nearest(unit).item())
        return int(value) if self._is_int else self._precision.exact(value)

    def _index(self, unit: Floats) -> Floats:
        return (super().between(unit) - self._first) / self._step


class Listed:
    """The axis of a variable with listed numbers, each of which gets an equal share of it."""

    log_ratio = 0.0

    def __init__(self, values: list[int | float]) -> None:
        self._given, self._values, self.count = (
            values,
            np.array(values, dtype=float),
            float(len(values)),
        )

    def to_unit(self, values: Floats) -> Floats:
        """Map values onto the axis, extrapolating linearly beyond its ends.

        A baseline or an older design may lie beyond the ends.
        """
        ends = self._values[[0, -1]]
        gap = np.ptp(ends) / (self.count - 1) if self.count > 1 else abs(ends[0]) or 1
        index = np.interp(values, self._values, np.arange(self.count))
        return (index + (values - np.clip(values, *ends)) / gap + 0.5) / self.count

    def between(self, unit: Floats) -> Floats:
        index = unit * self.count - 0.5
        index = np.where(np.round(index, _ON_LEVEL) % 1 == 0, np.rint(index), index)
        return np.interp(index, np.arange(self.count), self._values)

    def nearest(self, unit: Floats) -> Floats:
        return self.level(self._index(unit))

    def level(self, index: Integers) -> Floats:
        return self._values[index]

    def beside(self, unit: Floats, levels: Integers) -> Floats:
        return self.to_unit(self.nearest(unit + levels / self.count))

    def value(self, unit: Floats) -> int | float:
        return self._given[self._index(unit).item()]

    def _index(self, unit: Floats) -> Integers:
        return np.clip(unit * self.count, 0, self.count - 1).astype(int)


def axis_for(variable: Variable) -> Range | Listed:
    if variable.values:
        return Listed(variable.values)
    return Range(variable) if variable.is_continuous else Steps(variable)
