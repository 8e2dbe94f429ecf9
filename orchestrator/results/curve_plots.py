"""The curves that the report draws, thinned and in the forms that the formulas compare."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.evaluations.reducing import NotMeasured
from orchestrator.campaign.formulas.curves import Short, Signal
from orchestrator.campaign.formulas.expressions import Expression, curve_function
from orchestrator.campaign.goals.calculator import Formulas, NoData
from orchestrator.results.curves import abscissa_name

DRAWN_POINTS = 300
DRAWN_CURVES = 1500  # A page holds at most this many curves.


@dataclass(frozen=True)
class _Comparison:
    """A formula sets a measured curve against a known one, and may take the extreme of the gap."""

    measured: Expression
    known: Expression
    extreme: str  # The extreme is "min", "max" or empty.
    argument: Expression  # The formula's reduction is applied to this expression.


def drawn_curves(history: History, designs: list[int]) -> Iterator[dict[str, Any]]:
    """Yield a plot for each output, or for each form in which a formula compares it."""
    campaign, formulas = history.campaign, history.campaign.calculator
    outputs = [name for name in campaign.curves if name in campaign.owners]
    comparisons = [
        own
        for reduction in formulas.reductions.values()
        for own in _comparisons(history, reduction.expression.tree, reduction.expression.tree)
    ]
    for name in outputs if designs else ():
        own = [found for found in comparisons if name in formulas.curves_in(found.measured)]
        forms = {str(found.measured): found.measured for found in own}
        cases = list(campaign.cases.get(formulas.cases_of(name) or "", [""]))
        shown = designs[: max(DRAWN_CURVES // (len(cases) * len(outputs)), 2)]
        for text, form in (forms or {name: Expression.of_name(name)}).items():
            plot, against = _Plot(history, name, cases), [c for c in own if str(c.measured) == text]
            yield {
                "name": text,
                "against": abscissa_name(history, name),
                "cases": cases,
                "known": {str(c.known): plot.lines(1, c.known, is_known=True) for c in against},
                "designs": {design: plot.lines(design, form) for design in shown},
                "closest": {design: plot.closest(design, against) for design in shown},
            }


def _comparisons(history: History, node: ast.AST, call: ast.expr) -> Iterator[_Comparison]:
    """Find each difference or ratio between outputs and known curves, through formulas too."""
    formulas = history.campaign.calculator
    if isinstance(node, ast.Name) and node.id in formulas.written:
        yield from _comparisons(history, formulas.written[node.id].tree, call)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub | ast.Div):
        sides = {_kind(history, formulas, e): e for e in map(Expression, (node.left, node.right))}
        if sides.keys() == {"measured", "known"} and isinstance(call, ast.Call):
            extreme = name if (name := curve_function(call)) in ("min", "max") else ""
            yield _Comparison(sides["measured"], sides["known"], extreme, Expression(call.args[0]))
            return
    for child in ast.iter_child_nodes(node):
        yield from _comparisons(history, child, call)


def _kind(history: History, formulas: Formulas, side: Expression) -> str:
    """Classify one side of a comparison as "measured", "known" or neither ("").

    A side counts as known only if it is the same curve at every design.
    """
    is_known = {name in formulas.known_curves for name in formulas.curves_in(side)}
    if len(is_known) != 1 or not side.is_curve(formulas.curves):
        return ""
    if is_known == {False}:
        return "measured"
    varies = formulas.names_behind(side.names) & history.campaign.variables.keys()
    return "" if varies else "known"


@dataclass(frozen=True)
class _Plot:
    history: History
    output: str
    cases: list[str]

    def lines(self, design: int, form: Expression, is_known: bool = False) -> dict[str, Any]:
        """Return the curve's points in each case.

        A known curve that is not tabulated gets extra points, so that it stays accurate on a log
        axis.
        """
        found = {}
        for case, curve in self._curves(design, form):
            if is_known and curve.data is None and curve.x[0] > 0:
                between = np.geomspace(curve.x[0], curve.x[-1], DRAWN_POINTS // 2)[1:-1]
                curve = curve.on(np.union1d(curve.x, between))
            found[case] = _thinned(curve)
        return found

    def closest(self, design: int, comparisons: list[_Comparison]) -> dict[str, list[list[float]]]:
        """Return for each case the points of the measured curve at which the extremes lie."""
        found: dict[str, list[list[float]]] = {}
        for own in (own for own in comparisons if own.extreme):
            curves = dict(self._curves(design, own.measured))
            for case, gap in self._curves(design, own.argument):
                if case in curves and np.isfinite(gap.y).all():
                    x = gap.x[[gap.y.argmin() if own.extreme == "min" else gap.y.argmax()]]
                    found.setdefault(case, []).append([float(x[0]), float(curves[case].on(x).y[0])])
        return found

    def _curves(self, design: int, form: Expression) -> Iterator[tuple[str, Signal]]:
        reducer = self.history.measurements.reducer(design - 1)
        cases = self.history.campaign.calculator.cases_of(self.output)
        for index, case in enumerate(self.cases):
            with suppress(NotMeasured, Short, NoData):
                yield case, reducer.evaluate(form, cases, index)


def _thinned(curve: Signal) -> list[list[float]]:
    """Thin a curve to the highest and lowest point of each stretch, so that no peak is lost."""
    keep = np.flatnonzero(np.isfinite(curve.y))
    if len(keep) > DRAWN_POINTS:
        stretches = np.array_split(keep, DRAWN_POINTS // 2)
        peaks = [at[pick(curve.y[at])] for at in stretches for pick in (np.argmin, np.argmax)]
        keep = np.unique([keep[0], keep[-1], *peaks])
    return [[float(f"{value:.7g}") for value in side[keep]] for side in (curve.x, curve.y)]
