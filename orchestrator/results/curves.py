"""Access to a run's stored curves by design, name and case."""

from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.evaluations.reducing import NotMeasured
from orchestrator.campaign.formulas.curves import Short, Signal
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.campaign.goals.calculator import NoData
from orchestrator.errors import InputError, suggestion


def curve_at(history: History, design: int, name: str, case: str | None) -> Signal:
    """Return the curve `name` at a design: an output, a known curve, or a curve-valued formula."""
    campaign, formulas = history.campaign, history.campaign.calculator
    names = [n for n in [*campaign.curves, *campaign.formulas] if n in formulas.curves]
    if name not in names:
        remedy = suggestion(name, names) if names else "this campaign has none"
        raise InputError(f"{name!r} is not a curve; {remedy}")
    history.require_design(design)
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
