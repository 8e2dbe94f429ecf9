"""Faults in how a campaign's curves are declared, read and used."""

import re
from collections.abc import Iterator

import numpy as np

from orchestrator.campaign.derived import Derived
from orchestrator.campaign.formulas.curves import Short, Signal
from orchestrator.campaign.goals.calculator import NoData
from orchestrator.campaign.schema.curves import CurveSettings
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.campaign.schema.readers import Source
from orchestrator.errors import suggestion

_ENDLESS = Signal("", np.array([-1e150, 1e150]), np.zeros(2))


def problems_of_curves(campaign: Derived) -> Iterator[KeyProblem]:
    for name, curve in campaign.curves.items():
        if not curve.is_known and name not in campaign.owners:
            remedy = f"give it a file, or x and y; {suggestion(name, campaign.owners)}"
            yield KeyProblem(("curves", name), f"no oracle gives it; {remedy}")
    for name, oracle in campaign.oracles.items():
        for output, source in oracle.outputs.items():
            path: KeyPath = ("oracles", name, "outputs", output)
            if oracle.protocol and output in campaign.curves:
                yield KeyProblem(path, "a Dakota driver gives only numbers, and this is a curve")
            elif source and (fault := _reader_fault(source, campaign.curves.get(output))):
                yield KeyProblem(path, fault)


def _reader_fault(source: Source, curve: CurveSettings | None) -> str:
    if not curve:
        return "against is for a curve; name this output under curves" * bool(source.against)
    if source.take or source.row != -1:
        return "a curve has every row; remove take and row"
    if source.column is not None and not (source.against or curve.against):
        return "say with against which column holds the curve's abscissa"
    if source.regex is None:
        return ""
    if not source.against:
        remedy = "the abscissa and then the value; or give against a regex of its own"
        return f"a curve's regex needs two groups, {remedy}" * (
            re.compile(source.regex).groups != 2
        )
    try:
        has_group = re.compile(str(source.against)).groups
    except re.error as error:
        return f"against is not a valid regular expression: {error}"
    return "beside a regex, against is a regex too, with ( ) around the number" * (not has_group)


def problems_of_ranges(campaign: Derived) -> Iterator[KeyProblem]:
    """Yield a problem for each known curve that is too short for a formula, or lacks a case.

    Only faults that hold whatever the oracles give are found.
    """
    formulas, tasks = campaign.calculator, campaign.tasks
    centre = campaign.space.decode(np.full(campaign.space.dim, 0.5))
    given = {
        name: np.nan if name in campaign.variables and name not in formulas.texts else value
        for name, value in formulas.numbers_of(campaign.inputs(centre)).items()
    }
    calls = {name: (call, name) for name, call in formulas.lookups.items()}
    calls |= {name: (r.expression, r.formula) for name, r in formulas.reductions.items()}
    for name, (call, formula) in calls.items():
        cases = formulas.cases_of(name)
        is_wanted = tasks.wanted[tasks.quantities[name].real] if name in tasks.quantities else None
        for case in range(len(campaign.cases[cases]) if cases else 1):
            try:
                formulas.in_case(
                    call,
                    given,
                    lambda output, _: _ENDLESS if output in campaign.curves else np.nan,
                    cases,
                    case,
                )
            except (Short, NoData) as error:
                matters = is_wanted is not None and is_wanted[case]
                if error.name if isinstance(error, Short) else matters:
                    yield KeyProblem(("formulas", formula), str(error))
                    break
