"""All the names of a campaign that have a value, and what each depends on.

A *reduction* is a call that takes measured curves to a number, such as `rms(force - measured)`.
Everything beyond the formulas takes it for an output, and so never sees a curve.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from oracles.templates import as_text
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.campaign.formulas.known_curves import KnownCurve
from orchestrator.campaign.schema.cases import parameters_of
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.space.columns import is_numeric
from orchestrator.errors import suggestion

_ONE = Expression.parse("1", [])  # This replaces a faulty formula, so that other faults still show.


class Use(NamedTuple):
    output: str
    case: int | None = None  # This is the case's index, or None for the case being computed.


class CaseValue(NamedTuple):
    """A name's value in one particular case, such as `cd[climb]`."""

    name: str
    cases: str
    case: int


@dataclass(frozen=True)
class Reduction:
    expression: Expression
    formula: str  # This is the first formula that holds the reduction.
    reads: list[Use]
    # The oracle comes first, then the stand-ins that give all that the reduction reads.
    sources: list[str]
    is_joint: bool  # A joint reduction needs the results of several jobs.


class Names:
    def __init__(self, campaign: Sections) -> None:
        self._campaign = campaign
        self.problems: list[KeyProblem] = []
        self._parameters = {name: parameters_of(cases) for name, cases in campaign.cases.items()}
        # For each name, `scopes` has the sets of cases in which it has a value, and `reads` has the
        # outputs that it reads. `uses` is `reads` with reductions in place of curves.
        self.scopes: dict[str, set[str] | None] = {}
        self.reads: dict[str, list[Use]] = {}
        self.uses: dict[str, list[Use]] = {}
        self.curves, self.known_curves = set(campaign.curves), dict[str, KnownCurve]()
        self.reductions: dict[str, Reduction] = {}
        self.case_values: dict[str, CaseValue] = {}
        self.written: dict[str, Expression] = {}  # Each formula follows the formulas that it needs.
        self.lookups: dict[str, Expression] = {}  # These calls take known curves to a number.
        # The steps are all computed names that are numbers, in the same order as `written`.
        self._steps: dict[str, Expression | None] = {}
        self._whole: set[str] = set()
        self.text_values = texts = self._add_given()
        self.texts = texts.keys()
        for name, expression in self._in_order(self._parsed(texts)).items():
            try:
                self._add_formula(name, expression)
            except ValueError as error:
                self.problems.append(KeyProblem(("formulas", name), str(error)))
                self._add_formula(name, _ONE)
        self.needs = {
            n: list(dict.fromkeys(u.output for u in uses)) for n, uses in self.uses.items()
        }
        self.known = [n for n in self.written if not self.needs[n] and n not in self.curves]

    def known_in(self, cases: str | None) -> list[str]:
        """Return the known formulas that have a value in this set of cases."""
        return [n for n in self.known if not (scope := self.scopes[n]) or cases in scope]

    def cases_of(self, name: str) -> str | None:
        return min(self.scopes[name] or [""]) or None

    def names_behind(self, names: Iterable[str]) -> set[str]:
        """Return these names, with every name from which the formulas among them are worked out."""
        return set(self._expanded(names))

    def curves_in(self, expression: Expression) -> list[str]:
        """Return the campaign's curves that the expression is made of."""
        return [name for name in self._expanded(expression.names) if name in self._campaign.curves]

    def _expanded(self, names: Iterable[str]) -> list[str]:
        found, pending = dict[str, None](), list(names)[::-1]
        while pending:
            if (name := _plain(pending.pop())) not in found:
                found[name] = None
                pending += self.written[name].names[::-1] if name in self.written else []
        return list(found)

    def _add_given(self) -> dict[str, set[str]]:
        """Register every name that is no formula, and return the values of the text names."""
        campaign, texts = self._campaign, dict[str, set[str]]()
        for name, values, scope in self._given():
            self.reads[name] = self.uses[name] = []
            self.scopes[name] = (self.scopes.get(name) or set()) | {scope} if scope else None
            if not is_numeric(values):
                texts.setdefault(name, set()).update(map(as_text, values))
            elif all(isinstance(value, int) for value in values):
                self._whole.add(name)
        for name, settings in campaign.curves.items():
            self.reads[name], self.uses[name], self.scopes[name] = [], [], None
            try:
                if settings.is_known:
                    curve = self.known_curves[name] = KnownCurve(campaign, name)
                    self.scopes[name] = {curve.cases} if curve.cases else None
            except KeyProblem as problem:
                self.problems.append(problem)
        for output, owner in campaign.owners.items():
            cases = campaign.oracles[owner].cases
            self.reads[output] = self.uses[output] = [Use(output)]
            self.scopes[output] = {cases} if cases else None
        return texts

    def _given(self) -> Iterator[tuple[str, list[Any], str | None]]:
        """Yield each input's name, some of its values, and any set of cases that gives it."""
        for name, variable in self._campaign.variables.items():
            yield name, variable.levels, None
            yield from ((key, values, None) for key, values in variable.properties.items())
        yield from ((name, [value], None) for name, value in self._campaign.constants.items())
        for cases, parameters in self._parameters.items():
            yield from ((name, values, cases) for name, values in parameters.items())

    def _parsed(self, texts: Mapping[str, set[str]]) -> dict[str, Expression]:
        known, parsed = [*self.uses, *self._campaign.formulas], {}
        for name, text in self._campaign.formulas.items():
            try:
                parsed[name] = expression = Expression.parse(text, known)
                used = {n: texts[_plain(n)] for n in expression.names if _plain(n) in texts}
                expression.check_text(used)
            except ValueError as error:
                own = (key for o in self._campaign.oracles.values() for key in o.constants)
                is_an_oracles = any(f"unknown name {key!r}" in str(error) for key in own)
                hint = "; a formula knows only the constants at the top level" * is_an_oracles
                self.problems.append(KeyProblem(("formulas", name), f"{error}{hint}"))
                parsed[name] = _ONE
        return parsed

    def _in_order(self, parsed: dict[str, Expression]) -> dict[str, Expression]:
        graph = {k: [n for n in map(_plain, e.names) if n in parsed] for k, e in parsed.items()}
        try:
            return {name: parsed[name] for name in TopologicalSorter(graph).static_order()}
        except CycleError as error:
            cycle = error.args[1][::-1]
            message = f"depends on itself: {' needs '.join(cycle)}"
            self.problems.append(KeyProblem(("formulas", cycle[0]), message))
            return self._in_order(parsed | {cycle[0]: _ONE})

    def _add_formula(self, name: str, expression: Expression) -> None:
        for used in expression.names:
            if used != _plain(used) and used not in self.case_values:
                self._add_case_value(used)
        is_curve = expression.is_curve(self.curves)
        self._resolve(name, expression)
        self.written[name] = expression
        if is_curve:
            self.curves.add(name)
            return
        rest, calls = expression.split()
        if str(rest) in calls:  # A formula that is a single call lends the call its name.
            self._add_call(name, expression, name)
            return
        for label, call in calls.items():
            self._add_call(label, call, name)
        self.uses[name], self._steps[name] = _joined(self.uses, rest), rest
        if rest.is_whole(self._whole):
            self._whole.add(name)

    def _resolve(self, name: str, expression: Expression) -> None:
        scopes = [scope for used in expression.names if (scope := self.scopes[used])]
        if scopes and not set.intersection(*scopes):
            sets = " and ".join(sorted(set.union(*scopes)))
            raise ValueError(
                f"mixes the cases {sets}; a formula is computed case by case, in one set"
            )
        self.scopes[name] = set.intersection(*scopes) if scopes else None
        self.reads[name] = self.uses[name] = _joined(self.reads, expression)

    def _add_case_value(self, label: str) -> None:
        name, case, sets = _plain(label), label.partition("[")[2][:-1], self._campaign.cases
        scope = sorted((self.scopes[name] or set()) & sets.keys())
        if not scope:
            raise ValueError(f"{name} is the same in every case; remove [{case}]")
        if not (cases := next((cases for cases in scope if case in sets[cases]), None)):
            raise ValueError(
                f"{case!r} is not a case of {name}; {suggestion(case, sets[scope[0]])}"
            )
        index = list(sets[cases]).index(case)
        self.case_values[label], self.scopes[label] = CaseValue(name, cases, index), None
        for table in (self.reads, self.uses):
            table[label] = [self._fixed(use, index) for use in table[name]]
        if name in self.curves:
            self.curves.add(label)
        else:
            self._steps[label] = None

    def _fixed(self, use: Use, case: int | None) -> Use:
        is_free = use.case is None and self.scopes[use.output]
        return Use(use.output, case) if is_free else use

    def _add_call(self, name: str, call: Expression, formula: str) -> None:
        campaign = self._campaign
        if name in self._steps:
            return
        self._resolve(name, call)
        self._steps[name], reads = None, self.reads[name]
        if not (curves := [use for use in reads if use.output in self.curves]):
            self.lookups[name] = call
            return
        owner, outputs = campaign.owners[curves[0].output], {use.output for use in reads}
        is_joint = self.cases_of(name) != campaign.cases_of(owner) or any(
            use.case is not None or campaign.owners[use.output] != owner for use in reads
        )
        stand_ins = [
            other
            for other, oracle in campaign.oracles.items()
            if other != owner and oracle.outputs.keys() >= outputs and not is_joint
        ]
        self.reductions[name] = Reduction(call, formula, reads, [owner, *stand_ins], is_joint)
        self.uses[name] = [Use(name)]
        # Each curve of a joint reduction gets a marker, so that its job has a value to show that it
        # ran.
        for use in reads if is_joint else ():
            if use.output in self.curves:
                marker = Expression.call("mean", use.output)
                self._add_call(str(marker), marker, formula)
                use = Use(str(marker), use.case)
            self.uses[name].append(use)


def _plain(name: str) -> str:
    """Return the name without its case, such as `cd` for `cd[climb]`."""
    return name.partition("[")[0]


def _joined(table: Mapping[str, list[Use]], expression: Expression) -> list[Use]:
    return list(dict.fromkeys(use for name in expression.names for use in table[name]))
