"""Sets of cases, in each of the ways that a campaign may write them."""

import itertools
import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from oracles.templates import as_text
from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.fields import KeyProblem, Name
from orchestrator.campaign.schema.quantities import Choice

CASE = "case"  # Templates, tables and cases without parameters give a case's name under this key.


def _by_name(given: Any) -> Any:
    """Expand any form of a case set into a mapping from each case's name to its parameters.

    A mapping of lists stands for every combination of their values. A list of mappings or of names
    stands for exactly the listed cases.
    """
    if isinstance(given, dict) and any(isinstance(value, list) for value in given.values()):
        lists = [value if isinstance(value, list) else [value] for value in given.values()]
        if (count := math.prod(map(len, lists))) > limits.CASES:
            raise ValueError(f"{count} combinations pass the limit of {limits.CASES} cases")
        given = [dict(zip(given, values, strict=True)) for values in itertools.product(*lists)]
    if isinstance(given, list):
        pairs = [_named(case) for case in given]
        for name, _ in pairs if len(dict(pairs)) < len(pairs) else ():
            if sum(name == other for other, _ in pairs) > 1:
                raise ValueError(f"the case {name} is listed twice; keep one")
        given = dict(pairs)
    if not isinstance(given, dict) or not all(isinstance(c or {}, dict) for c in given.values()):
        raise ValueError(
            "give a list for each parameter, a mapping for each case, or a table's file"
        )
    cases = {name: case or {} for name, case in given.items()}
    parameters = {parameter: None for case in cases.values() for parameter in case}
    for name, case in cases.items():
        if missing := [parameter for parameter in parameters if case.get(parameter) is None]:
            raise KeyProblem((name,), f"has no {missing[0]}, as other cases do; give it a value")
    return cases


def _named(case: Any) -> tuple[str, dict[str, Any]]:
    if not isinstance(case, dict):
        return as_text(case), {}
    if key := next((key for key in (CASE, "name") if key in case), None):
        return as_text(case[key]), {name: value for name, value in case.items() if name != key}
    return ",".join(f"{name}={as_text(value)}" for name, value in case.items()), case


# A case set maps each case's name to its parameters.
CaseSet = Annotated[
    dict[Name, dict[Name, Choice]],
    Field(min_length=1, max_length=limits.CASES),
    BeforeValidator(_by_name, json_schema_input_type=dict[str, Any] | list[Any] | str),
]


def parameters_of(cases: CaseSet) -> dict[str, list[Choice]]:
    """Return, for each parameter, its value in each case."""
    return {name: [case[name] for case in cases.values()] for name in next(iter(cases.values()))}
