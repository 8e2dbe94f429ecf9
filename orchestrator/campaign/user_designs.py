"""Designs that the user names: the baseline, and those to try."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from oracles.numerals import parse_number
from oracles.templates import as_text
from orchestrator.campaign.derived import Derived
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.campaign.schema.quantities import Choice, Variable
from orchestrator.campaign.space.cube import Design
from orchestrator.errors import suggestion


def baseline_of(campaign: Derived) -> Design | None:
    """Return the baseline design, if any. It may lie outside the bounds, and break any limit."""
    given = campaign.initial.baseline
    return None if given is None else _design(campaign, given)


def design_to_try(campaign: Derived, given: Mapping[str, Any]) -> Design:
    """Return a design that the user wants tried, with omitted variables from the baseline.

    Raises KeyProblem if the optimiser could not have proposed the design.
    """
    design = _design(campaign, {**(campaign.initial.baseline or {}), **given})
    inactive = campaign.space.inactive_in(design)
    for name, variable in campaign.variables.items():
        if name not in inactive and not campaign.space.holds(name, [design[name]])[0]:
            allowed = variable.fault_of(design[name]) or "one of its steps or values"
            raise KeyProblem((name,), f"must be {allowed}, not {design[name]!r}")
    if broken := campaign.region.broken_by(design):
        raise KeyProblem((), f"it breaks {', '.join(broken)}, so no job may be sent for it")
    return design


def problems_of_user_designs(campaign: Derived) -> Iterator[KeyProblem]:
    path: KeyPath = ("initial", "baseline")
    try:
        if baseline := baseline_of(campaign):
            undefined = campaign.calculator.undefined(campaign.space.columns_of([baseline]))
            for name in (name for name, where in undefined.items() if where[0]):
                raise KeyProblem((), f"{name} has no value there, to give to the oracles")
        for index, given in enumerate(campaign.initial.tries):
            path = ("initial", "try", index)
            design_to_try(campaign, given)
    except KeyProblem as problem:
        yield KeyProblem((*path, *problem.path), str(problem))


def _design(campaign: Derived, given: Mapping[str, Any]) -> Design:
    for name in (name for name in given if name not in campaign.variables):
        raise KeyProblem((name,), f"not a variable; {suggestion(name, campaign.variables)}")
    design, faults = {}, {}
    for name in (name for name in campaign.variables if given.get(name) is not None):
        try:
            design[name] = _value(campaign.variables[name], given[name])
        except ValueError as error:
            faults[name] = str(error)
    inactive = campaign.space.inactive_in(design)
    active = [name for name in campaign.variables if name not in inactive]
    if missing := [name for name in active if name not in design | faults]:
        raise KeyProblem((), f"it has no value for {', '.join(missing)}")
    for name in (name for name in active if name in faults):
        raise KeyProblem((name,), faults[name])
    return campaign.space.canonical(design)


def _value(variable: Variable, given: Any) -> Choice:
    texts = list(map(as_text, variable.choices or ()))
    if (text := as_text(given) if type(given) in (bool, int, float) else str(given)) in texts:
        return (variable.choices or [])[texts.index(text)]
    try:
        is_number = isinstance(given, Real) and not isinstance(given, bool)
        value = parse_number(repr(float(given)) if is_number else text)
        if variable.choices:
            return variable.choices[variable.choices.index(value)]
    except ValueError:
        if texts:
            raise ValueError(f"{text!r} is not a choice; {suggestion(text, texts)}") from None
        raise
    if variable.type == "int" and value % 1:
        raise ValueError(f"must be a whole number, not {value!r}")
    if variable.log and value <= 0:
        raise ValueError(f"must be above 0, on its logarithmic scale, not {value!r}")
    if (written := variable._written.exact(value)) != value:
        raise ValueError(f"its placeholder's format would write {written!r}; give that")
    is_whole = variable.type == "int" or isinstance((variable.values or [0.0])[0], int)
    return int(value) if is_whole and not value % 1 else value
