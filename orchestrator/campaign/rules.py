"""An oracle's rules for its own runs: `fail_if`, `progress` and `retries`."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oracles.curves import Curve
from oracles.rules import PROGRESS, Rule
from orchestrator.campaign.formulas.curves import Short, Signal
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.campaign.goals.names import Names
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.space.columns import is_numeric
from orchestrator.errors import suggestion


@dataclass(frozen=True)
class FailIf(Rule):
    """The `fail_if` rule as the driver judges it, with every function that formulas have."""

    @property
    def for_a_worker(self) -> Rule:
        return Rule(self.text, self.tree, self.formulas, self.outputs, self.uses_progress)

    @classmethod
    def of(cls, campaign: Sections, names: Names, oracle: str, inputs: list[str]) -> "FailIf":
        """Parse an oracle's `fail_if`, or raise ValueError with the cause."""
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
        formulas = {n: e.tree for n, e in names.written.items() if n in used and n not in inputs}
        uses_progress = PROGRESS in used and PROGRESS not in [*names.uses, *inputs]
        if uses_progress and any(map(_is_percentage, ast.walk(expression.tree))):
            raise ValueError("progress goes from 0 to 1; write a quarter as 0.25")
        return cls(
            text, expression.tree, formulas, [name for name in own if name in used], uses_progress
        )

    def holds(self, known: dict[str, Any]) -> bool:
        for name, value in known.items():
            if isinstance(value, Curve):
                known[name] = Signal(name, np.array(value.x), np.array(value.y))
        try:
            for name, tree in self.formulas.items():
                known[name] = Expression(tree).evaluate(known)
            return abs(float(Expression(self.tree).evaluate(known))) > 0
        except (Short, AttributeError):  # A curve is not there yet, or is still too short.
            return False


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
    for unit, count in oracle.holds.items():
        if unit not in campaign.shared:
            remedy = (
                suggestion(unit, campaign.shared)
                if campaign.shared
                else f"add `shared: {{{unit}: 1}}`"
            )
            yield KeyProblem((*path, "holds"), f"{unit} is not declared under shared; {remedy}")
        elif count > (total := campaign.shared[unit]):
            yield KeyProblem(
                (*path, "holds"), f"takes {count} of {unit}, but shared has only {total}"
            )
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
