"""All the names of a campaign that have a value, and how each follows from the others."""

from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from oracles.templates import as_text
from orchestrator.arrays import Integers
from orchestrator.campaign.expressions import Expression
from orchestrator.campaign.schema.cases import parameters_of
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.precision import COMPUTED_DIGITS, Precision
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.space import Design, as_array, is_numeric, properties_at

_COMPUTED = Precision(digits=COMPUTED_DIGITS)


class Formulas:
    """Arrays are (..., designs, cases), with one case for what is the same in all."""

    def __init__(self, campaign: Sections) -> None:
        self._campaign = campaign
        self.problems: list[KeyProblem] = []
        self._parameters = {name: parameters_of(cases) for name, cases in campaign.cases.items()}
        self._arrays = {
            name: {key: as_array(values) for key, values in parameters.items()}
            for name, parameters in self._parameters.items()
        }
        self._constants = {n: as_array([value])[0] for n, value in campaign.constants.items()}
        # For each name: the outputs that it needs, and the sets of cases in which it has a value.
        self.needs: dict[str, list[str]] = {}
        self.scopes: dict[str, set[str] | None] = {}
        self._whole: set[str] = set()
        texts: dict[str, set[str]] = {}
        for name, values, scope in self._given():
            self.needs[name] = []
            self.scopes[name] = (self.scopes.get(name) or set()) | {scope} if scope else None
            if not is_numeric(values):
                texts.setdefault(name, set()).update(map(as_text, values))
            elif all(isinstance(value, int) for value in values):
                self._whole.add(name)
        for output, owner in campaign.owners.items():
            cases = campaign.oracles[owner].cases
            self.needs[output], self.scopes[output] = [output], {cases} if cases else None
        self.texts = texts.keys()
        self._expressions = self._in_order(self._parsed(texts))
        for name, expression in self._expressions.items():
            self._resolve(name, expression)
        self.names_used = {name for formula in self._expressions.values() for name in formula.names}
        self.known = [name for name in self._expressions if not self.needs[name]]

    def known_in(self, cases: str | None) -> list[str]:
        """The known formulas that have a value in these cases."""
        return [n for n in self.known if not (scope := self.scopes[n]) or cases in scope]

    def evaluate(
        self,
        names: Iterable[str],
        given: Mapping[str, Any],
        cases: str | None = None,
        chosen: Integers | slice = slice(None),
        exact: bool = True,
    ) -> dict[str, Any]:
        """`given` has the variables, properties and outputs; `chosen` picks among the cases."""
        parameters = {
            name: values[chosen] for name, values in self._arrays.get(cases or "", {}).items()
        }
        values, wanted = {**self._constants, **parameters, **given}, set(names)
        for name, expression in reversed(self._expressions.items()):
            if name in wanted:
                wanted.update(expression.names)
        for name, expression in self._expressions.items():
            if name in wanted:
                values[name] = expression.evaluate(values, exact)
        return values

    def undefined(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """For each known formula, (designs,): where it has no value, for a goal or an oracle."""
        campaign, count = self._campaign, len(next(iter(given.values())))
        settings: list[tuple[str | None, dict[str, Any]]]
        settings = [(cases, {}) for cases in campaign.cases or [None]]
        settings += [
            (campaign.cases_of(n), o.constants) for n, o in campaign.oracles.items() if o.constants
        ]
        found = dict.fromkeys(self.known, np.zeros(count, dtype=bool))
        for cases, constants in settings:
            overridden, names = (
                {n: as_array([v])[0] for n, v in constants.items()},
                self.known_in(cases),
            )
            values = self.evaluate(names, {**given, **overridden}, cases)
            for name in names:
                found[name] = found[name] | np.isnan(np.atleast_2d(values[name])).any(axis=1)
        return found

    def inputs(self, design: Design, oracle: str | None, case: str | None) -> dict[str, Any]:
        """What an oracle is given. Its own constants count in the known formulas too."""
        campaign = self._campaign
        overrides = campaign.oracles[oracle].constants if oracle else {}
        cases = campaign.cases_of(oracle) if oracle else None
        x: dict[str, Any] = design | campaign.constants | overrides
        x |= properties_at(campaign.variables, design)
        if cases and case is not None:
            x |= campaign.cases[cases][case] or {"case": case}
        names = self.known_in(cases if case is not None else None)
        if names:
            given = {n: as_text(v) if n in self.texts else as_array([v])[0] for n, v in x.items()}
            values = self.evaluate(names, given)
            for name in (name for name in campaign.formulas if name in names):
                value = float(values[name])
                if name in self._whole and value.is_integer() and abs(value) < 2**53:
                    x[name] = int(value)
                else:
                    x[name] = value if np.isnan(value) else _COMPUTED.exact(value)
        return x

    def _given(self) -> Iterator[tuple[str, list[Any], str | None]]:
        """Each name, some of its values, and the cases that give it."""
        for name, variable in self._campaign.variables.items():
            yield (
                name,
                variable.choices or variable.values or [1 if variable.type == "int" else 0.5],
                None,
            )
            yield from ((key, values, None) for key, values in variable.properties.items())
        yield from ((name, [value], None) for name, value in self._campaign.constants.items())
        for cases, parameters in self._parameters.items():
            yield from ((name, values, cases) for name, values in parameters.items())

    def _parsed(self, texts: Mapping[str, set[str]]) -> dict[str, Expression]:
        known, parsed = [*self.needs, *self._campaign.formulas], {}
        for name, text in self._campaign.formulas.items():
            try:
                parsed[name] = Expression.parse(text, known)
                parsed[name].check_text(texts)
            except ValueError as error:
                self.problems.append(KeyProblem(("formulas", name), str(error)))
                parsed[name] = Expression.parse("1", [])
        return parsed

    def _in_order(self, parsed: dict[str, Expression]) -> dict[str, Expression]:
        graph = {name: [n for n in e.names if n in parsed] for name, e in parsed.items()}
        try:
            return {name: parsed[name] for name in TopologicalSorter(graph).static_order()}
        except CycleError as error:
            cycle = error.args[1][::-1]
            message = f"depends on itself: {' needs '.join(cycle)}"
            self.problems.append(KeyProblem(("formulas", cycle[0]), message))
            return self._in_order(parsed | {cycle[0]: Expression.parse("1", [])})

    def _resolve(self, name: str, expression: Expression) -> None:
        self.needs[name] = list(
            dict.fromkeys(n for used in expression.names for n in self.needs[used])
        )
        scopes = [scope for used in expression.names if (scope := self.scopes[used])]
        self.scopes[name] = set.intersection(*scopes) if scopes else None
        if self.scopes[name] == set():
            sets = " and ".join(sorted(set.union(*scopes)))
            message = f"mixes the cases {sets}; a formula is computed case by case, in one set"
            self.problems.append(KeyProblem(("formulas", name), message))
        if expression.is_whole(self._whole):
            self._whole.add(name)
