"""Judges `fail_if` where a solver runs, with nothing but Python.

It ends a run only if it is sure that the formula holds. What it cannot work out is undefined
here, and the driver judges the whole formula again once the run has ended.
"""

import ast
import math
import operator
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from oracles.curves import Curve
from oracles.templates import as_text

SAYS = " says '"  # This marks the message of a run that one of its oracle's rules has failed.
PROGRESS = "progress"
_TOO_CLOSE = 1e-9  # Sides of a comparison that differ by less may differ only by rounding.
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_SMOOTH = "sqrt exp log log10 sin cos tan asin acos atan tanh hypot atan2"
_FUNCTIONS = {name: getattr(math, name) for name in _SMOOTH.split()}
_FUNCTIONS |= {"abs": abs, "min": min, "max": max}


@dataclass(frozen=True)
class Rule:
    text: str
    tree: ast.expr
    formulas: dict[str, ast.expr]  # Each formula comes after the formulas that it needs.
    outputs: list[str]
    uses_progress: bool

    def complaint(
        self, x: Mapping[str, Any], values: Mapping[str, Any], share: float | None
    ) -> str:
        """Return the failure's message if the formula is known to hold, and else nothing."""
        read = {name: values.get(name, math.nan) for name in self.outputs}
        read |= {PROGRESS: math.nan if share is None else share} if self.uses_progress else {}
        given = {name: v if _is_number(v) else as_text(v) for name, v in x.items()}
        if not self.holds(given | read):
            return ""
        found = ", ".join(f"{n} = {v:.6g}" for n, v in read.items() if _is_number(v) and v == v)
        return f"fail_if{SAYS}{self.text}'{found and ', with '}{found}"

    def holds(self, known: dict[str, Any]) -> bool:
        for name, tree in self.formulas.items():
            known[name] = _value(tree, known)
        return _truth(_value(self.tree, known)) == 1


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _value(node: ast.expr, known: Mapping[str, Any]) -> Any:
    match node:
        case ast.Name(name):
            return known[name]
        case ast.Constant(value):
            return value
        case ast.IfExp(test, body, orelse):
            truth = _truth(_value(test, known))
            return _value(body if truth else orelse, known) if truth == truth else math.nan
        case ast.BoolOp(op, parts):
            truths, goes_on = (
                (_truth(_value(part, known)) for part in parts),
                isinstance(op, ast.And),
            )
            return next((truth for truth in truths if truth != goes_on), float(goes_on))
        case ast.Compare(left, ops, rest):
            sides = [_value(side, known) for side in (left, *rest)]
            return next((t for t in map(_compared, ops, sides, sides[1:]) if t != 1), 1.0)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _applied(_OPERATORS[type(op)], [_value(left, known), _value(right, known)])
        case ast.UnaryOp(op, operand):
            return _applied(_OPERATORS[type(op)], [_value(operand, known)])
        case ast.Call(ast.Name(name), arguments):
            return _called(name, [_value(argument, known) for argument in arguments])
    return math.nan


def _called(name: str, arguments: list[Any]) -> Any:
    match name, arguments:
        case "max" | "min", [Curve() as curve]:
            return math.nan if any(map(math.isnan, curve.y)) else _FUNCTIONS[name](curve.y)
        case "at", [Curve() as curve, int() | float() as x] if curve.x[0] <= x <= curve.x[-1]:
            end = max(bisect_left(curve.x, x), 1)
            share = (x - curve.x[end - 1]) / (curve.x[end] - curve.x[end - 1])
            return curve.y[end - 1] + share * (curve.y[end] - curve.y[end - 1])
        case "max" | "min", [_]:
            return math.nan
    return _applied(_FUNCTIONS[name], arguments) if name in _FUNCTIONS else math.nan


def _applied(operation: Callable[..., Any], operands: list[Any]) -> Any:
    """Apply an operation, point by point if one operand is a curve. An undefined result is NaN."""
    curves = [operand for operand in operands if isinstance(operand, Curve)]
    if len(curves) == 1:
        points = ([y if o is curves[0] else o for o in operands] for y in curves[0].y)
        return Curve(curves[0].x, [_applied(operation, point) for point in points])
    try:
        is_defined = not curves and all(map(math.isfinite, operands))
        result = float(operation(*operands)) if is_defined else math.nan
    except (ArithmeticError, ValueError):
        return math.nan
    if operation in (operator.add, operator.sub) and 0 < abs(result) < _TOO_CLOSE * abs(
        operands[0]
    ):
        return math.nan
    return result if math.isfinite(result) else math.nan


def _compared(op: ast.cmpop, left: Any, right: Any) -> float:
    if isinstance(left, str) or isinstance(right, str):
        return float(_OPERATORS[type(op)](left, right)) if type(left) is type(right) else math.nan
    if not (_is_number(left) and _is_number(right)):
        return math.nan
    if left != right and math.isclose(left, right, rel_tol=_TOO_CLOSE):
        return math.nan
    return float(_applied(_OPERATORS[type(op)], [left, right]))


def _truth(value: Any) -> float:
    return float(value != 0) if _is_number(value) and value == value else math.nan
