"""The case that a row of the user's asks for, by its name or by its parameters."""

import math
from collections.abc import Mapping
from typing import Any

from oracles.templates import as_text
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema.cases import CASE, parameters_of
from orchestrator.errors import InputError, suggestion


def cases_in(campaign: Campaign, row: Mapping[str, Any]) -> dict[str, str]:
    """Return the case that `row` selects in each set of cases that it mentions.

    A constant with another value, or an unknown case, raises InputError. The model cannot vary
    either, and would otherwise ignore it in silence.
    """
    given = {key: value for key, value in row.items() if not _is_blank(value)}
    for name, value in campaign.constants.items():
        if name in given and not _same(given[name], value):
            raise InputError(f"{name} is a constant, {as_text(value)}; the model knows no other")
    label = None if CASE in campaign.variables else given.get(CASE)
    chosen = {}
    for name, cases in campaign.cases.items():
        named = [case for case in cases if label is not None and _same(label, case)]
        stated = {key: given[key] for key in parameters_of(cases) if key in given}
        fitting = [c for c in named or cases if all(_same(stated[k], cases[c][k]) for k in stated)]
        if (named or stated) and len(fitting) != 1:
            asked = ", ".join(f"{key} = {value}" for key, value in stated.items())
            fault = f"{len(fitting)} of the {name} have" if fitting else f"none of the {name} has"
            fault = f"the case {label} does not have" if named else fault
            raise InputError(f"{fault} {asked}; name one with `case`, such as {next(iter(cases))}")
        if named or stated:
            chosen[name] = fitting[0]
    every = [case for cases in campaign.cases.values() for case in cases]
    if label is not None and not any(_same(label, case) for case in every):
        remedy = suggestion(str(label), every) if every else "this campaign has none"
        raise InputError(f"{label!r} is not a case; {remedy}")
    return chosen


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value)) or str(value) == "<NA>"


def _same(given: Any, known: Any) -> bool:
    try:
        is_text = isinstance(given, str) and isinstance(known, str)
        return given == known if is_text else math.isclose(float(given), float(known))
    except (TypeError, ValueError):
        return str(given) == str(known)
