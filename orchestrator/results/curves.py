"""A run's curves: whole for a caller, and thinned for a page."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.evaluations.reducing import NotMeasured
from orchestrator.campaign.formulas.curves import Short, Signal
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.campaign.goals.calculator import NoData
from orchestrator.errors import InputError, suggestion

DRAWN_POINTS = 300
DRAWN_CURVES = 1500  # in a page


def curve_at(history: History, design: int, name: str, case: str | None) -> Signal:
    """An output, a known curve, or a formula that gives a curve."""
    campaign, formulas = history.campaign, history.campaign.calculator
    names = [n for n in [*campaign.curves, *campaign.formulas] if n in formulas.curves]
    if name not in names:
        remedy = suggestion(name, names) if names else "this campaign has none"
        raise InputError(f"{name!r} is not a curve; {remedy}")
    if not 1 <= design <= len(history.designs):
        raise InputError(f"there is no design {design}; they go from 1 to {len(history.designs)}")
    cases = list(campaign.cases.get(formulas.cases_of(name) or "", ()))
    case = cases[0] if case is None and len(cases) == 1 else case
    if case not in cases and (cases or case is not None):
        remedy = f"give case=, and {suggestion(str(case), cases)}" if cases else "leave case out"
        raise InputError(f"{name} has {len(cases) or 'no'} cases; {remedy}")
    try:
        reducer, index = history.measurements.reducer(design - 1), cases.index(case) if case else 0
        curve: Signal = reducer.evaluate(Expression.of_name(name), formulas.cases_of(name), index)
        curve.whole()
    except NotMeasured as error:
        where = f" in the case {case}" if case else ""
        raise InputError(f"design {design} has no result for {error}{where}") from None
    except (Short, NoData) as error:
        raise InputError(f"{name}: {error}") from None
    return curve


def abscissa_name(history: History, name: str) -> str:
    campaign = history.campaign
    curves = campaign.calculator.curves_in(Expression.of_name(name))
    names = (campaign.curves[curve].against for curve in curves)
    return next(
        (a for a in names if isinstance(a, str) and a != name), "x" if name != "x" else "at"
    )


def drawn_curves(history: History, designs: list[int]) -> Iterator[dict[str, Any]]:
    """For each output: its curves at as many of these designs as fit, and the known ones."""
    campaign, formulas = history.campaign, history.campaign.calculator
    outputs = [name for name in campaign.curves if name in campaign.owners]

    def by_case(design: int, name: str) -> dict[str, Any]:
        found = {}
        for case in campaign.cases.get(formulas.cases_of(name) or "", [""]):
            with suppress(InputError):
                found[case] = _thinned(curve_at(history, design, name, case or None))
        return found

    for name in outputs if designs else ():
        together = [formulas.curves_in(r.expression) for r in formulas.reductions.values()]
        known = [
            c for curves in together if name in curves for c in curves if c in formulas.known_curves
        ]
        cases = list(campaign.cases.get(formulas.cases_of(name) or "", [""]))
        shown = designs[: max(DRAWN_CURVES // (len(cases) * len(outputs)), 2)]
        yield {
            "name": name,
            "against": abscissa_name(history, name),
            "cases": cases,
            "known": {other: by_case(1, other) for other in dict.fromkeys(known)},
            "designs": {design: by_case(design, name) for design in shown},
        }


def _thinned(curve: Signal) -> list[list[float]]:
    """The highest and the lowest point of each stretch, so that no peak is lost."""
    keep = np.arange(len(curve.x))
    if len(keep) > DRAWN_POINTS:
        stretches = np.array_split(keep, DRAWN_POINTS // 2)
        peaks = [at[pick(curve.y[at])] for at in stretches for pick in (np.argmin, np.argmax)]
        keep = np.unique([0, keep[-1], *peaks])
    return [[float(f"{value:.7g}") for value in side[keep]] for side in (curve.x, curve.y)]
