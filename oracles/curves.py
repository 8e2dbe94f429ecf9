"""A curve as an oracle gives it: values against an abscissa that rises."""

import math
import sys
from array import array
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping, Sequence
from operator import lt
from typing import Any

from oracles.numerals import finite_number

MAX_POINTS = 2_000_000


class Curve:
    """A curve held in plain arrays, so that a worker needs no NumPy."""

    __slots__ = ("x", "y")

    def __init__(self, x: Sequence[float] | bytes, y: Sequence[float] | bytes) -> None:
        self.x, self.y = array("d", x), array("d", y)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and (self.x, self.y) == (other.x, other.y)

    def __repr__(self) -> str:
        return f"a curve of {len(self.x)} points from {self.x[0]:g} to {self.x[-1]:g}"


Value = float | Curve
Values = dict[str, Any]  # This maps each output to its `Value`.


def checked(
    x: Sequence[float], y: Sequence[float], place: Callable[[int], str] = lambda i: f"point {i + 1}"
) -> Curve:
    """Return the points as a valid curve, or raise ValueError.

    `place` turns a point's index into its location, for the error message.
    """
    if len(x) != len(y):
        raise ValueError(f"the curve has {len(x)} abscissae and {len(y)} values")
    if not 2 <= len(x) <= MAX_POINTS:
        raise ValueError(f"a curve needs 2 to {MAX_POINTS:,} points, and this has {len(x):,}")
    for numbers in (side for side in (x, y) if not all(map(math.isfinite, side))):
        index = [*map(math.isfinite, numbers)].index(False)
        raise ValueError(f"{place(index)}: {numbers[index]} is not a finite number")
    if all(map(lt, x, x[1:])):
        return Curve(x, y)
    is_falling = x[-1] < x[0]
    for index in range(1, len(x)):
        if x[index] != x[index - 1] and (x[index] < x[index - 1]) != is_falling:
            fault = f"goes back from {x[index - 1]!r} to {x[index]!r}"
            raise ValueError(
                f"{place(index)}: the abscissa {fault}; it must rise or fall throughout"
            )
    if x[0] == x[-1]:
        raise ValueError(f"{place(1)}: the abscissa repeats {x[0]!r} throughout")
    return _rising(x[::-1], y[::-1]) if is_falling else _rising(x, y)


def _rising(x: Sequence[float], y: Sequence[float]) -> Curve:
    """Return the curve without repeated points, and with a strictly increasing abscissa.

    Two values at one abscissa are the sides of a step, and are moved a few ulps apart.
    """
    curve, gap = Curve(x[:1], y[:1]), 4 * math.ulp(max(abs(x[0]), abs(x[-1])))
    for index in range(1, len(x)):
        if (x[index], y[index]) != (x[index - 1], y[index - 1]):
            curve.x.append(x[index] if x[index] > curve.x[-1] else curve.x[-1] + gap)
            curve.y.append(y[index])
    return curve


def curve_of(answer: Any) -> Curve:
    """Return the curve for a pair (xs, ys) of lists, arrays, tensors or series."""
    if isinstance(answer, Curve):
        return answer
    is_sequence = isinstance(answer, list | tuple) or getattr(answer, "ndim", 0) == 2
    if not is_sequence or len(answer) != 2 or hasattr(answer, "columns"):
        raise ValueError(f"expected a curve as a pair (xs, ys), got {answer!r:.80}")
    return checked(_numbers(answer[0]), _numbers(answer[1]))


def _numbers(given: Any) -> Sequence[float]:
    if getattr(getattr(given, "dtype", None), "kind", "f") in "mM":
        raise ValueError("a curve holds times or dates; give them as numbers")
    listed = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(listed, list | tuple | range):
        raise ValueError(f"expected a curve as a pair (xs, ys) of lists, and one is {given!r:.80}")
    try:
        return array("d", listed)
    except (TypeError, OverflowError):
        return [finite_number(item) for item in listed]


def plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values with each curve as two lists, the form that another oracle is given."""
    return {
        name: [value.x.tolist(), value.y.tolist()] if isinstance(value, Curve) else value
        for name, value in values.items()
    }


def encoded(values: Mapping[str, Value]) -> dict[str, Any]:
    """Return the values in a form that JSON can hold.

    A curve's x and y become little-endian doubles in base64, which is quick and exact.
    """
    return {
        name: {"x": _text(value.x), "y": _text(value.y)} if isinstance(value, Curve) else value
        for name, value in values.items()
    }


def decoded(values: Mapping[str, Any]) -> Values:
    return {
        name: Curve(_doubles(value["x"]), _doubles(value["y"]))
        if isinstance(value, dict)
        else value
        for name, value in values.items()
    }


def _text(numbers: Sequence[float]) -> str:
    return b64encode(_little_endian(numbers)).decode()


def _doubles(text: str) -> bytes:
    return _little_endian(b64decode(text))


def _little_endian(numbers: Sequence[float] | bytes) -> bytes:
    doubles = array("d", numbers)
    if sys.byteorder == "big":
        doubles.byteswap()
    return doubles.tobytes()
