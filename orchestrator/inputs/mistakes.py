"""What is valid in a campaign, but is seldom meant and could give a wrong answer.

A campaign with such a mistake is refused, unless its `intended` lists the mistake's label.
"""

import ast
import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from oracles import templates
from oracles.text import tail
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.formulas.expressions import Expression, curve_function
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.errors import InputError
from orchestrator.inputs.oracle_files import named_scripts
from orchestrator.inputs.placeholders import templated
from orchestrator.inputs.sources import names_in_own_code
from orchestrator.inputs.template_files import template_files

_SHELL_WORD = re.compile(r"\|\|?|&&?|;|<|[12&]?>>?(&[12]|[\w/.-]+\.[a-z]\w*|/dev/null)?")
_FEW_POINTS, _MAX_SEARCHED_FILES = 20, 500
_CONTINUOUS, _INTEGER, _TEXT, _DISCRETE_REAL = range(4)  # This is Dakota's order.


class Mistake(NamedTuple):
    label: str  # The label is empty if the mistake cannot be intended.
    cause: str

    def __str__(self) -> str:
        way_out = f". If it is as you mean it, add `intended: [{json.dumps(self.label)}]`"
        return self.cause + way_out * bool(self.label)


def refuse_mistakes(campaign: Campaign) -> None:
    if found := mistakes(campaign):
        place = f"{campaign.file.name}: " * campaign.file.is_file()
        raise InputError("\n".join(f"{place}{mistake}" for mistake in found))


def mistakes(campaign: Campaign) -> list[Mistake]:
    found = [
        *(Mistake(*doubt) for doubt in campaign._table_doubts),
        *_in_the_wiring(campaign),
        *_in_scatter(campaign),
        *_in_curves(campaign),
        *_in_dakota_order(campaign),
        *chain(*(_in_placeholders(campaign, name) for name in campaign.oracles)),
    ]
    intended = set(campaign.intended) - {""}
    return [mistake for mistake in dict.fromkeys(found) if mistake.label not in intended]


def _in_the_wiring(campaign: Campaign) -> Iterator[Mistake]:
    in_use = {oracle.cases for oracle in campaign.oracles.values()}
    for name in (name for name in campaign.cases if name not in in_use):
        cause = f"no oracle runs in the cases {name}; give one `cases: {name}`"
        yield Mistake(f"unused {name}", cause)
    for word in filter(_SHELL_WORD.fullmatch, campaign.notify.command if campaign.notify else ()):
        yield Mistake(
            f"notify {word}", f"no shell runs notify, so {word} is an argument; use sh -c"
        )
    for unit in campaign.shared:
        if not any(unit in oracle.holds for oracle in campaign.oracles.values()):
            yield Mistake(f"unused {unit}", f"no oracle holds {unit}; give one `holds: [{unit}]`")
    for name, oracle in campaign.oracles.items():
        for word in filter(_SHELL_WORD.fullmatch, oracle.cleanup or ()):
            cause = f"no shell runs the cleanup of {name}, so {word} is an argument; use sh -c"
            yield Mistake(f"{name} {word}", cause)
        if oracle.passes and not campaign.is_needed(name):
            cause = f"no oracle gets what {name} passes; give one `needs: [{name}]`"
            yield Mistake(f"{name} passes", cause)
        withheld = sorted(campaign.dependence.withheld.get(name, ()))
        for named in names_in_own_code(campaign, name, withheld) if withheld else ():
            cause = f"the code of {name} names {named}, which its uses keep from it"
            yield Mistake(f"{name} without {named}", cause)
        for changed in sorted({key for changes in oracle.retry_constants for key in changes}):
            if changed in campaign.constants and _reaches_a_goal(campaign, changed):
                cause = f"a retry of {name} changes {changed}, on which a goal's formula depends"
                yield Mistake(f"{name} retries {changed}", cause)


def _reaches_a_goal(campaign: Campaign, constant: str) -> bool:
    written, names = campaign.calculator.written, list(campaign.goals)
    for name in names:  # The list grows as it is read.
        names += set(written[name].names if name in campaign.formulas else ()) - set(names)
    return constant in names


def _in_scatter(campaign: Campaign) -> Iterator[Mistake]:
    for name in (name for name in campaign.scatter if name in campaign.variables):
        variable = campaign.variables[name]
        value = variable._written.exact(variable.bounds[1])
        if campaign.scatter[name].deviation(value) > value - variable.bounds[0] > 0:
            cause = f"{name} scatters by more than its whole range; a % sign may be missing"
            yield Mistake(f"wide scatter of {name}", cause)
        if variable._written.exact(value + campaign.scatter[name].deviation(value)) == value:
            cause = f"a placeholder's format rounds the scatter of {name} away; give it more digits"
            yield Mistake(f"rounded scatter of {name}", cause)


def _in_curves(campaign: Campaign) -> Iterator[Mistake]:
    formulas = campaign.calculator
    for reduction in formulas.reductions.values():
        tree = reduction.expression.tree
        called = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        is_misfit = "abs" in called or any(isinstance(node, ast.Pow) for node in ast.walk(tree))
        curves = formulas.curves_in(reduction.expression)
        is_compared = any(not campaign.curves[name].is_known for name in curves)
        for name in curves if is_compared and called & {"max", "min"} else ():
            curve = campaign.curves[name]
            count = len(
                curve.x or max((xs for xs, _ in curve.by_case.values()), key=len, default=())
            )
            is_extreme = curve_function(tree) in ("max", "min")
            is_test_data = is_misfit and (count >= _FEW_POINTS or not is_extreme)
            if count and not is_test_data and "continuous" not in curve.model_fields_set:
                yield Mistake(
                    "",
                    f"{reduction.formula} would be judged only at the {count} points of {name}; "
                    "give that `continuous: true` if it holds between them too, as a mask does, "
                    "or else `continuous: false`",
                )
    for name, call in formulas.lookups.items():
        assert isinstance(call.tree, ast.Call)
        for used in Expression(call.tree.args[0]).names:
            for output in (use.output for use in formulas.reads[used]):
                cause = f"{name} takes {output} as one number; a curve must be named under curves"
                yield Mistake(f"{output} is a number", cause)
    for name, known in formulas.known_curves.items():
        if unused := ", ".join(map(repr, known.unused[:5])):
            cause = f"{campaign.curves[name].file}: the rows of {unused} are of no case"
            yield Mistake(f"unused rows of {name}", cause)


def _in_dakota_order(campaign: Campaign) -> Iterator[Mistake]:
    drivers = [name for name, oracle in campaign.oracles.items() if oracle.protocol]
    variables = {name: _dakota_kind(v) for name, v in campaign.variables.items()}
    constants = {name: _kind_of([value], _CONTINUOUS) for name, value in campaign.constants.items()}
    # Dakota has constants as state variables, which follow the design's.
    theirs = [
        name for kinds in (variables, constants) for name in sorted(kinds, key=kinds.__getitem__)
    ]
    if drivers and theirs != (ours := [*variables, *constants]):
        yield Mistake(
            "dakota order",
            f"{', '.join(drivers)}: params.in has the order {', '.join(ours)}, where Dakota writes "
            f"{', '.join(theirs)}; for a driver that reads by position, declare them in its order",
        )


def _in_placeholders(campaign: Campaign, name: str) -> Iterator[Mistake]:
    oracle, known = campaign.oracles[name], campaign.placeholders(name)
    names = "|".join(map(re.escape, known))
    words = [word for step in oracle.commands for word in step]
    for word in filter(_SHELL_WORD.fullmatch, words):
        cause = f"no shell runs {name}, so {word} is an argument; use steps or sh -c"
        yield Mistake(f"{name} {word}", cause)
    unfilled = re.compile(rf"(?<![{{$])\{{\s*({names})\s*\}}(?!\}})")
    for found in unfilled.findall(" ".join([*words, *oracle.env.values()])):
        cause = f"{name}: {{{found}}} is not filled in; write {{{{ {found} }}}}"
        yield Mistake(f"{name} {{{found}}}", cause)
    scripts = (s for s in named_scripts(campaign.folder, oracle) if not s.endswith(".py"))
    sources = [*oracle.files, *oracle.links, *scripts] if oracle.commands else []
    copied = (template_files(campaign.folder, source).values() for source in sources)
    filled = {file for _, file, _ in templated(campaign, oracle)}
    for file in islice(chain.from_iterable(copied), _MAX_SEARCHED_FILES):
        if file not in filled and any(
            templates.fields(tail(campaign.folder / file, 1 << 20), known)
        ):
            cause = f"{name}: {file} is copied as it is; list it under templates to fill it in"
            yield Mistake(f"{name} {file}", cause)
    for _, file, text in templated(campaign, oracle):
        left = templates.PLACEHOLDER.findall(text)
        for inner in sorted({i for i in left if not templates.Field.parse(i, known)}):
            if templates.named_in(inner, known):
                cause = f"{name}: {{{{{inner}}}}} in {file or 'its command'} stays as it is"
                yield Mistake(f"{name} {{{{{inner}}}}}", cause)


def _dakota_kind(variable: Variable) -> int:
    if variable.is_continuous:
        return _CONTINUOUS
    levels: list[Any] = (
        variable.choices or variable.values or [1 if variable.type == "int" else 0.5]
    )
    return _kind_of(levels, _DISCRETE_REAL)


def _kind_of(values: list[Any], of_floats: int) -> int:
    kinds = set(map(type, values))
    return _INTEGER if kinds == {int} else of_floats if kinds <= {int, float} else _TEXT
