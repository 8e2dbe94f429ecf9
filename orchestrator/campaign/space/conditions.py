"""Variables that are active only `when` others have certain values."""

import ast
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from oracles.templates import as_text
from orchestrator.arrays import Mask
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.quantities import Variable, variable_of
from orchestrator.campaign.space.columns import Columns, as_array, is_numeric


class Conditions:
    def __init__(self, variables: Mapping[str, Variable], constants: Mapping[str, Any]) -> None:
        self._variables, self.problems = variables, list[KeyProblem]()
        self._constants = {name: as_array([value])[0] for name, value in constants.items()}
        owners = variable_of(variables)
        listed = {name: [value] for name, value in constants.items()}
        for name, variable in variables.items():
            listed |= {name: variable.levels} | variable.properties
        texts = {
            name: set(map(as_text, own)) for name, own in listed.items() if not is_numeric(own)
        }
        parsed = {}
        for name, variable in variables.items():
            try:
                if variable.when is not None:
                    expression = Expression.parse(variable.when, listed)
                    expression.check_text(texts)
                    if expression.is_curve(()) or not listed.keys() >= set(expression.names):
                        raise ValueError("may name only variables, their properties and constants")
                    parsed[name] = expression
            except ValueError as error:
                self.problems.append(KeyProblem(("variables", name, "when"), str(error)))
        self.needs = {k: [owners[n] for n in e.names if n in owners] for k, e in parsed.items()}
        self.named = {name for expression in parsed.values() for name in expression.names}
        try:
            order = list(TopologicalSorter(self.needs).static_order())
        except CycleError as error:
            cycle, order = error.args[1][::-1], []
            message = f"depends on itself: {' needs '.join(cycle)}"
            self.problems.append(KeyProblem(("variables", cycle[0], "when"), message))
        self._tests = {name: parsed[name] for name in order if name in parsed}

    def applied(self, columns: Columns) -> tuple[Columns, dict[str, Mask]]:
        """Return the columns with `otherwise`, or NaN, wherever a variable is not active.

        Also return a mask (designs,) for each conditional variable, of where it is not active.
        """
        columns, inactive = dict(columns), {}
        for name, test in self._tests.items():
            variable, holds = self._variables[name], _holds(test, self._constants | columns)
            is_off = ~np.broadcast_to(holds, columns[name].shape)
            inactive[name] = is_off[:, 0]
            for key, fill in _fills(name, variable).items():
                columns[key] = np.where(is_off, fill, columns[key])
        return columns, inactive


def _holds(test: Expression, values: Mapping[str, Any]) -> Any:
    """Return where a `when` condition holds.

    A test of a variable that has no value fails, but another side of an `or` may still hold.
    """
    match test.tree:
        case ast.BoolOp(operator, sides):
            found = np.broadcast_arrays(*(_holds(Expression(side), values) for side in sides))
            return np.any(found, axis=0) if isinstance(operator, ast.Or) else np.all(found, axis=0)
    return np.abs(test.evaluate(values)) > 0


def _fills(name: str, variable: Variable) -> dict[str, Any]:
    if variable.otherwise is None:
        return dict.fromkeys([name, *variable.properties], np.nan)
    index = (variable.choices or []).index(variable.otherwise) if variable.properties else 0
    properties = {key: as_array(values)[index] for key, values in variable.properties.items()}
    return {name: as_array(variable.levels)[-1], **properties}
