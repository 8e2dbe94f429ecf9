"""What the model learns of a curve: the argument of a norm, at a bounded number of points.

For `rms(force - measured)` that is the residual. So a decision takes no longer for a longer curve,
and a formula of curves is evaluated once for each result, and never on the model's draws.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.formulas.curves import Signal
from orchestrator.campaign.formulas.expressions import Expression, curve_function

BINS = 200
_FINER = 16  # A curve on a solver's own points is sampled this many times in each bin.


@dataclass(frozen=True)
class Norm:
    """A reduction whose value says far less than its curve, so that the curve is learned.

    Any other reduction is learned as a number.
    """

    argument: Expression
    outer: str  # The outer function is rms, mean, integral, max or min.
    power: int  # The argument's magnitude is raised to this power; 0 keeps the sign.

    @classmethod
    def of(cls, call: Expression, formulas: Mapping[str, Expression]) -> "Norm | None":
        assert isinstance(call.tree, ast.Call)
        outer, node, power = curve_function(call.tree), call.tree.args[0], 0
        while isinstance(node, ast.Name) and node.id in formulas:
            node = formulas[node.id].tree
        match node:
            case ast.Call(ast.Name("abs"), [inner]):
                node, power = inner, 1
            case ast.BinOp(inner, ast.Pow(), ast.Constant(2.0)) if outer != "rms":
                node, power = inner, 2
        if outer in ("rms", "max", "min") or (power and outer in ("mean", "integral")):
            return cls(Expression(node), outer, 2 if outer == "rms" else power)
        return None

    @property
    def is_sum_of_squares(self) -> bool:
        return self.power == 2 and self.outer not in ("max", "min")


@dataclass(frozen=True)
class Sketch:
    """A binned curve. Each array has an entry for each bin of the abscissa."""

    values: Floats
    weights: Floats  # The bins have these weights in a mean or an integral.
    fixed: Floats  # No oracle moves this part of the values, such as the negated test data.
    points: int  # The known data behind the sketch have this many points; 0 if there are none.


# Sketches are keyed by reduction, source and index of the case, and then by row.
Sketches = Mapping[tuple[str, str, int], Mapping[int, Sketch]]


def sketch_of(norm: Norm, curve: Signal, fixed: Signal | None) -> Sketch | None:
    """Return the binned curve, or None if the curve is undefined somewhere."""
    if curve.data is not None:
        keep = curve.data if norm.outer in ("rms", "mean") else np.ones_like(curve.data)
        x, y = curve.x[keep], curve.y[keep]
        starts = np.unique(np.linspace(0, len(x), BINS, endpoint=False).astype(int))
    else:
        spaced = np.geomspace if _is_logarithmic(curve.x) else np.linspace
        even = spaced(curve.x[0], curve.x[-1], BINS * _FINER + 1)
        x = np.union1d(even, curve.x)
        y, starts = np.interp(x, curve.x, curve.y), np.searchsorted(x, even[:-1:_FINER])
    if len(x) < 2 or not np.isfinite(y).all():
        return None
    widths = np.diff(np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]))
    widths = np.ones(len(x)) if curve.data is not None and norm.outer != "integral" else widths
    weights = np.add.reduceat(widths, starts)

    def averaged(values: Floats) -> Floats:
        return np.add.reduceat(values * widths, starts) / weights

    extreme = {"max": np.maximum, "min": np.minimum}.get(norm.outer)
    return Sketch(
        extreme.reduceat(y, starts) if extreme and not norm.power else averaged(y),
        weights if norm.outer == "integral" else weights / weights.sum(),
        averaged(np.interp(x, fixed.x, fixed.y)) if fixed else 0 * weights,
        0 if curve.data is None else len(x),
    )


def _is_logarithmic(x: Floats) -> bool:
    """Return whether the abscissae are spaced logarithmically, as in a frequency sweep."""
    middle = x[len(x) // 2]
    return bool(
        0 < 30 * x[0] < x[-1] and abs(np.log(middle**2 / (x[0] * x[-1]))) < np.log(x[-1] / x[0]) / 4
    )
