"""Curves inside formulas: how two of them meet, and the functions that take one.

A curve is straight between its points, and is never carried on beyond its ends.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from orchestrator.arrays import Floats, Mask

_PRINTED = 2e-6  # A solver's printed end of a curve may miss the true end by this relative error.


Unreached = tuple[tuple["Signal", Mask], ...]


class Short(ValueError):
    """A curve does not reach as far as a formula needs."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name  # This is the name of the curve that stops short.

    @classmethod
    def of(cls, curve: "Signal", low: float, high: float, wanting: str) -> "Short":
        needed = f"{low:.8g}" + f" to {high:.8g}" * bool(high > low)
        reach = f"{curve.name} runs from {curve.x[0]:.8g} to {curve.x[-1]:.8g}"
        return cls(curve.name, f"{reach}, but {wanting} needs {needed}; nothing is extrapolated")


class Varying(Exception):
    """The ends of a `part` differ between designs, which must then be taken one by one."""


@dataclass(frozen=True)
class Signal:
    name: str  # The points belong to the curve with this name.
    x: Floats
    y: Floats  # The shape is (..., points), with NaN where the curve is undefined.
    # For a known curve, this marks its own points, as opposed to ends that `part` has added.
    data: Mask | None = None
    window: tuple[float, float] = (-np.inf, np.inf)  # `part` has cut the curve to this range.
    # Each entry is an underlying curve that stops short, with the points that it does not reach.
    unreached: Unreached = ()
    # A formula's curve is computed anew at other points by this function. So log(c) at a new point
    # is the logarithm of the interpolated c.
    formula: Callable[[Floats], tuple[Floats, Unreached]] | None = None
    is_from_file: bool = False
    is_measured: bool = True  # A curve is measured if it depends on an oracle's curve.

    def reaches(self, x: Floats) -> Mask:
        first, second, before, last = self.x[[0, min(1, len(self.x) - 1), -2 % len(self.x), -1]]
        low = first - min(_PRINTED * abs(first) + 1e-12 * (second - first), (second - first) / 2)
        high = last + min(_PRINTED * abs(last) + 1e-12 * (last - before), (last - before) / 2)
        return (x >= low) & (x <= high)

    def on(self, x: Floats) -> "Signal":
        """Return the curve evaluated at the abscissae `x`."""
        if x is self.x or np.array_equal(x, self.x):
            return self
        y, unreached = (
            self.formula(x)
            if self.formula
            else (_interpolated(self, x, lambda index: self.y[..., index]), ())
        )
        unreached += ((self, outside),) if (outside := ~self.reaches(x)).any() else ()
        return replace(self, x=x, y=y, unreached=unreached, formula=self.formula or self._from_here)

    def _from_here(self, x: Floats) -> tuple[Floats, Unreached]:
        moved = self.on(x)
        return moved.y, moved.unreached

    def whole(self, needed: Mask | None = None) -> Floats:
        """Return the values at the `needed` points, or raise Short if any is out of reach."""
        if needed is not None and not needed.any():
            raise Short(
                self.name, f"{self.name} has no point from {self.x[0]:.8g} to {self.x[-1]:.8g}"
            )
        x = self.x if needed is None else self.x[needed]
        for curve, at in self.unreached:
            if (at if needed is None else at[needed]).any():
                raise Short.of(
                    curve, x[0], x[-1], self.name if self.name != curve.name else "a formula"
                )
        return self.y if needed is None else self.y[..., needed]


def _interpolated(curve: Signal, x: Floats, pick: Callable[[Any], Floats]) -> Floats:
    if len(curve.x) == 1:
        return pick(np.zeros(np.shape(x), dtype=int))
    right = np.clip(np.searchsorted(curve.x, x), 1, len(curve.x) - 1)
    share = np.clip((x - curve.x[right - 1]) / (curve.x[right] - curve.x[right - 1]), 0, 1)
    low, high = pick(right - 1), pick(right)
    return np.where(share == 1, high, np.where(share == 0, low, low + share * (high - low)))


def pointwise(operation: Callable[[list[Any]], Any], operands: Sequence[Any]) -> Signal:
    """Apply an operation at the known curve's points, or else at the points of all curves.

    Among several known curves, test data take precedence over a weight or a tolerance.
    """
    curves = [operand for operand in operands if isinstance(operand, Signal)]
    known = [curve for curve in curves if curve.data is not None]
    grid = max(known, key=lambda c: (c.is_from_file, c.is_measured, len(c.x)), default=curves[0])
    if not known and len(curves) > 1:
        x = reduce(np.union1d, (curve.x for curve in curves))
        longest = max(curves, key=lambda curve: curve.x[-1] - curve.x[0])
        grid = Signal(longest.name, x, x)
    window = max(curve.window[0] for curve in curves), min(curve.window[1] for curve in curves)
    if window != grid.window:
        grid = _cut(grid, max(window[0], grid.x[0]), min(window[1], grid.x[-1]), window)

    def formula(x: Floats) -> tuple[Floats, Unreached]:
        met = [item.on(x) if isinstance(item, Signal) else item for item in operands]
        y = operation([m.y if isinstance(m, Signal) else np.asarray(m)[..., None] for m in met])
        return y, tuple(pair for m in met if isinstance(m, Signal) for pair in m.unreached)

    (y, unreached), is_measured = formula(grid.x), any(curve.is_measured for curve in curves)
    return replace(
        grid, y=y, window=window, unreached=unreached, formula=formula, is_measured=is_measured
    )


def _cut(curve: Signal, low: float, high: float, window: tuple[float, float]) -> Signal:
    if low > high or (low == high and curve.data is None):
        raise Short.of(curve, *window, "part")
    x = np.unique(np.concatenate([[low, high], curve.x[(curve.x > low) & (curve.x < high)]]))
    data = None if curve.data is None else np.isin(x, curve.x[curve.data])
    return replace(curve.on(x), data=data, window=window)


def part(curve: Signal, start: Any, end: Any) -> Signal:
    if np.size(start) > 1 or np.size(end) > 1:
        raise Varying
    low, high = np.asarray(start).item(), np.asarray(end).item()
    if not low < high:
        return pointwise(lambda met: met[0] * np.nan, [replace(curve, unreached=(), formula=None)])
    if not curve.reaches(np.array([low, high])).all():
        raise Short.of(curve, low, high, "part")
    return _cut(curve, low, high, (low, high))


def at(curve: Signal, x: Any) -> Floats:
    """Return the curve's value at `x`. For an array `x`, points beyond the ends give NaN."""
    x = np.asarray(x, dtype=float)
    if not x.ndim and np.isfinite(x):
        return curve.on(x[None]).whole()[..., 0]
    shape = np.broadcast_shapes(x.shape, curve.y.shape[:-1])
    x, y = np.broadcast_to(x, shape), np.broadcast_to(curve.y, (*shape, len(curve.x)))
    found = _interpolated(curve, x, lambda i: np.take_along_axis(y, i[..., None], -1)[..., 0])
    return np.where(curve.reaches(x), found, np.nan)


def integral(curve: Signal) -> Floats:
    return np.asarray(np.trapezoid(curve.whole(), curve.x))


def mean(curve: Signal) -> Floats:
    if curve.data is None:
        return integral(curve) / np.ptp(curve.x)
    return curve.whole(curve.data).sum(axis=-1) / curve.data.sum()


def rms(curve: Signal) -> Floats:
    if curve.data is not None:
        return np.sqrt((curve.whole(curve.data) ** 2).sum(axis=-1) / curve.data.sum())
    left, right = curve.whole()[..., :-1], curve.y[..., 1:]
    return np.sqrt((left**2 + left * right + right**2) @ np.diff(curve.x) / (3 * np.ptp(curve.x)))


def crossing(curve: Signal, level: Any, direction: int = 1) -> Floats:
    """Return the first abscissa with that level, going in the direction. NaN if there is none."""
    y, xs = curve.whole()[..., ::direction] - np.asarray(level)[..., None], curve.x[::direction]
    crosses = np.sign(y[..., :-1]) * np.sign(y[..., 1:]) <= 0
    index = crosses.argmax(axis=-1, keepdims=True)
    left, right = (np.take_along_axis(y, index + side, -1)[..., 0] for side in (0, 1))
    start, step = xs[index[..., 0]], np.diff(xs)[index[..., 0]]
    x = start + step * np.where(left == 0, 0, left / (left - right))
    return np.where(crosses.any(axis=-1) & ~np.isnan(y).any(axis=-1), x, np.nan)


def _place_of(extreme: Callable[..., Any]) -> Callable[[Signal], Floats]:
    def place(curve: Signal) -> Floats:
        x = curve.x[extreme(curve.whole(), axis=-1)]
        return np.where(np.isnan(curve.y).any(axis=-1), np.nan, x)

    return place


# Each function is listed with its number of arguments, of which only the first is a curve. All
# functions but `part` return a number.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "max": (lambda curve: curve.whole().max(axis=-1), 1),
    "min": (lambda curve: curve.whole().min(axis=-1), 1),
    "argmax": (_place_of(np.argmax), 1),
    "argmin": (_place_of(np.argmin), 1),
    "mean": (mean, 1),
    "rms": (rms, 1),
    "integral": (integral, 1),
    "at": (at, 2),
    "crossing": (crossing, 2),
    "last_crossing": (lambda curve, level: crossing(curve, level, -1), 2),
    "part": (part, 3),
}
