"""The evaluation of the campaign's formulas."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np

from oracles.templates import as_text
from orchestrator.arrays import Integers
from orchestrator.campaign.formulas.curves import Short, Varying
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.campaign.goals.names import Names
from orchestrator.campaign.schema.precision import COMPUTED_DIGITS, Precision
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.space.columns import as_array
from orchestrator.campaign.space.cube import Design, as_built, built_constants, properties_at

_COMPUTED = Precision(digits=COMPUTED_DIGITS)


class NoData(ValueError):
    """A known curve has no data for a case."""


class Formulas(Names):
    """The evaluator of a campaign's formulas.

    Arrays are (..., designs, cases). A value that is the same in all cases has a single case.
    """

    def __init__(self, campaign: Sections) -> None:
        super().__init__(campaign)
        self._arrays = {
            name: {key: as_array(values) for key, values in parameters.items()}
            for name, parameters in self._parameters.items()
        }
        self._constants = {n: as_array([value])[0] for n, value in campaign.constants.items()}
        # A formula looks into these sets of cases by index, so they must be given whole.
        self.indexed_sets = {value.cases for value in self.case_values.values()}
        self.indexed_sets |= {cases for name in self.lookups for cases in self.scopes[name] or ()}

    def evaluate(
        self,
        names: Iterable[str],
        given: Mapping[str, Any],
        cases: str | None = None,
        chosen: Integers | slice = slice(None),
        exact: bool = True,
    ) -> dict[str, Any]:
        """Evaluate the named formulas, and return them with the values that they need.

        `given` holds the variables, properties, outputs and reductions; an undefined reduction is
        infinite. `chosen` selects among the cases.
        """
        parameters = {
            name: values[chosen] for name, values in self._arrays.get(cases or "", {}).items()
        }
        values, wanted = {**self._constants, **parameters, **given}, set(names)
        for name, expression in reversed(self._steps.items()):
            if expression and name in wanted:
                wanted.update(expression.names)
        for name, expression in self._steps.items():
            if name not in wanted:
                continue
            if expression:
                values[name] = expression.evaluate(values, exact)
            elif name in self.reductions:
                values[name] = np.where(np.isinf(given[name]), np.nan, given[name])
            elif name in self.lookups:
                values[name] = self._looked_up(name, given, cases, chosen)
            else:
                base, its_cases, case = self.case_values[name]
                found = self.evaluate([base], given, its_cases, exact=exact)[base]
                values[name] = _in_case(found, case)
        return values

    def in_case(
        self,
        expression: Expression,
        given: Mapping[str, Any],
        read: Callable[[str, int], Any],
        cases: str | None,
        case: int,
    ) -> Any:
        """Evaluate an expression in one case, to a number or a curve.

        `read` returns an output, given its name and the index of a case.
        """

        def evaluated(expression: Expression, cases: str | None, case: int) -> Any:
            return expression.evaluate(
                {name: value(name, cases, case) for name in expression.names}
            )

        @cache
        def value(name: str, cases: str | None, case: int) -> Any:
            if name in self.case_values:
                return value(*self.case_values[name])
            if name in self.written:
                return evaluated(self.written[name], cases, case)
            case = case if self.scopes[name] else 0
            if name in self._campaign.owners:
                return read(name, case)
            if name not in self.known_curves:
                by_case = self._arrays.get(cases or "", {}).get(name)
                return (self._constants | dict(given))[name] if by_case is None else by_case[case]
            if case not in self.known_curves[name].by_case:
                file, label = (
                    self._campaign.curves[name].file,
                    list(self._campaign.cases[cases or ""])[case],
                )
                raise NoData(f"{file} has no rows of {name} for the case {label}")
            return self.known_curves[name].by_case[case]

        return evaluated(expression, cases, case)

    def _looked_up(
        self, name: str, given: Mapping[str, Any], cases: str | None, chosen: Integers | slice
    ) -> Any:
        """Evaluate a call on known curves, design by design if the ends of a `part` vary."""
        count = len(self._campaign.cases[cases]) if cases and self.scopes[name] else 0

        def found(given: Mapping[str, Any], case: int) -> Any:
            try:
                return self.in_case(
                    self.lookups[name], given, lambda n, c: _in_case(given[n], c), cases, case
                )
            except (Short, NoData):
                return np.nan
            except Varying:
                shape = np.broadcast_shapes(*(np.shape(v)[:-1] for v in given.values()))
                whole = {
                    n: np.broadcast_to(v, (*shape, *np.shape(v)[-1:])) for n, v in given.items()
                }
                each = [
                    found({n: v[at] for n, v in whole.items()}, case) for at in np.ndindex(shape)
                ]
                return np.reshape([np.ravel(item)[0] for item in each], (*shape, 1))

        by_case = [found(given, case) for case in (np.arange(count)[chosen] if count else [0])]
        return np.concatenate(np.broadcast_arrays(*map(np.atleast_1d, by_case)), axis=-1)

    def undefined(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return a mask (designs,) for each known formula, of where it is undefined.

        A formula counts as undefined if it has no value for a goal or for any oracle.
        """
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

    def inputs(
        self, design: Design, oracle: str | None, case: str | None, changes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return an oracle's inputs, using its own constants in the known formulas too."""
        campaign = self._campaign
        overrides = campaign.oracles[oracle].constants if oracle else {}
        cases = campaign.cases_of(oracle) if oracle else None
        x: dict[str, Any] = as_built(design) | campaign.constants | overrides | dict(changes)
        x |= built_constants(design)
        x |= properties_at(campaign.variables, design)
        given, index = self.numbers_of(x), 0
        if cases and case is not None:
            x |= campaign.cases[cases][case] or {"case": case}
            index = list(campaign.cases[cases]).index(case)
        names = self.known_in(cases if case is not None else None)
        if names:
            values = self.evaluate(names, given, cases, slice(index, index + 1))
            for name in (name for name in campaign.formulas if name in names):
                value = float(np.ravel(values[name])[0])
                if name in self._whole and value.is_integer() and abs(value) < 2**53:
                    x[name] = int(value)
                else:
                    x[name] = value if np.isnan(value) else _COMPUTED.exact(value)
        return x

    def numbers_of(self, x: Mapping[str, Any]) -> dict[str, Any]:
        """Convert the values of a design or a job to the form that formulas take."""
        return {
            name: as_text(v) if name in self.texts else as_array([np.nan if v is None else v])[0]
            for name, v in x.items()
        }


def _in_case(values: Any, case: int) -> Any:
    return values[..., case : case + 1] if np.ndim(values) and values.shape[-1] > 1 else values
