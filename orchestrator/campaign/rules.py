"""An oracle's rules for its own runs: `fail_if`, `progress` and `retries`."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oracles.curves import Curve
from oracles.harvest import SAYS
from oracles.templates import as_text
from orchestrator.campaign.columns import is_numeric
from orchestrator.campaign.expressions import Expression
from orchestrator.campaign.names import Names
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.signals import Short, Signal
from orchestrator.errors import suggestion

PROGRESS = "progress"


@dataclass(frozen=True)
class FailIf:
    """It travels to the worker, so it holds all that it needs."""

    text: str
    expression: Expression
    formulas: dict[str, Expression]  # of outputs, each after those that it needs
    outputs: list[str]
    uses_progress: bool

    @classmethod
    def of(cls, campaign: Sections, names: Names, oracle: str, inputs: list[str]) -> "FailIf":
        """Raises ValueError with the cause."""
        text, own = campaign.oracles[oracle].fail_if or "", campaign.oracles[oracle].outputs
        expression = Expression.parse(text, [*names.uses, *inputs, PROGRESS])
        expression.check_text(
            {n: names.text_values[n] for n in expression.names if n in names.texts}
        )
        if expression.is_curve(names.curves):
            raise ValueError("is a curve; take a number from it, as in max(force) > 3")
        used = list(expression.names)
        for name in used:
            if name in names.written and name not in inputs:
                used += [more for more in names.written[name].names if more not in used]
            elif name not in [*own, *inputs] and (name != PROGRESS or name in names.uses):
                raise ValueError(
                    f"{name} is not known where {oracle} runs; use its own outputs and inputs"
                )
        formulas = {n: e for n, e in names.written.items() if n in used and n not in inputs}
        uses_progress = PROGRESS in used and PROGRESS not in [*names.uses, *inputs]
        if uses_progress and any(map(_is_percentage, ast.walk(expression.tree))):
            raise ValueError("progress goes from 0 to 1; write a quarter as 0.25")
        return cls(
            text, expression, formulas, [name for name in own if name in used], uses_progress
        )

    def complaint(
        self, x: Mapping[str, Any], values: Mapping[str, Any], share: float | None
    ) -> str:
        read = {name: values.get(name, np.nan) for name in self.outputs}
        read |= {PROGRESS: np.nan if share is None else share} if self.uses_progress else {}
        known = {name: v if is_numeric([v]) else as_text(v) for name, v in x.items()}
        for name, value in read.items():
            is_curve = isinstance(value, Curve)
            known[name] = Signal(name, np.array(value.x), np.array(value.y)) if is_curve else value
        try:
            for name, formula in self.formulas.items():
                known[name] = formula.evaluate(known)
            holds = float(self.expression.evaluate(known))
        except (Short, AttributeError):  # a curve is not there yet, or is still too short
            return ""
        found = ", ".join(f"{n} = {v:.6g}" for n, v in read.items() if is_numeric([v]) and v == v)
        return f"fail_if{SAYS}{self.text}'{found and ', with '}{found}" if abs(holds) > 0 else ""


def _is_percentage(node: ast.AST) -> bool:
    match node:
        case ast.Compare(ast.Name("progress"), _, [ast.Constant(int() | float() as limit)]):
            return limit > 1
    return False


def problems_of_rules(
    campaign: Sections, names: Names, name: str, inputs: list[str]
) -> Iterator[KeyProblem]:
    oracle = campaign.oracles[name]
    path: KeyPath = ("oracles", name)
    try:
        rule = FailIf.of(campaign, names, name, inputs) if oracle.fail_if is not None else None
        if rule and rule.uses_progress and oracle.commands and not oracle.progress:
            raise ValueError("names progress, so say under progress how that is read")
    except ValueError as error:
        yield KeyProblem((*path, "fail_if"), str(error))
    last = oracle.progress.of if oracle.progress else 1
    if isinstance(last, str) and (last not in inputs or last in names.texts):
        yield KeyProblem(
            (*path, PROGRESS, "of"), f"give a number, or a name; {suggestion(last, inputs)}"
        )
    constants = campaign.constants | oracle.constants
    for index, changes in enumerate(oracle.retry_constants):
        for key, value in changes.items():
            if key not in constants:
                remedy = suggestion(key, constants) if constants else "give it a first value there"
                yield KeyProblem(
                    (*path, "retries", index, key), f"not a name under constants; {remedy}"
                )
            elif is_numeric([constants[key]]) > is_numeric([value]):
                yield KeyProblem(
                    (*path, "retries", index, key), "must be a number, as its first value is"
                )
