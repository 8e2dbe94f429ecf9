"""What is valid in a campaign, but seldom meant."""

import ast
import math
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import yaml

from oracles import templates
from oracles.text import tail
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.expressions import Expression, curve_function
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.inputs.placeholders import templated
from orchestrator.inputs.sources import names_in_own_code, placeholders_in
from orchestrator.inputs.template_files import template_files

_SHELL_WORDS = {"|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1"}
_FEW_POINTS, _MAX_SEARCHED_FILES = 20, 500
_CONTINUOUS, _INTEGER, _TEXT, _DISCRETE_REAL = range(4)  # in Dakota's order


def hazards(campaign: Campaign) -> Iterator[str]:
    """What could give a wrong number, and so is said at every run too."""
    yield from campaign._table_warnings
    yield from _of_curves(campaign)
    for name, withheld in campaign.dependence.withheld.items():
        if withheld and (named := names_in_own_code(campaign, name, sorted(withheld))):
            yield f"the code of {name} names {', '.join(named)}, which its uses keep from it"
    for name in (name for name in campaign.scatter if name in campaign.variables):
        variable = campaign.variables[name]
        value = variable._written.exact(variable.bounds[1])
        if campaign.scatter[name].deviation(value) > value - variable.bounds[0] > 0:
            yield f"{name} scatters by more than its whole range; is a % sign missing?"
        if variable._written.exact(value + campaign.scatter[name].deviation(value)) == value:
            yield f"a placeholder's format rounds the scatter of {name} away; give it more digits"
    drivers = [name for name, oracle in campaign.oracles.items() if oracle.protocol]
    variables = {name: _dakota_kind(v) for name, v in campaign.variables.items()}
    constants = {name: _kind_of([value], _CONTINUOUS) for name, value in campaign.constants.items()}
    # Dakota has constants as state variables, which follow the design's.
    theirs = [
        name for kinds in (variables, constants) for name in sorted(kinds, key=kinds.__getitem__)
    ]
    if drivers and theirs != (ours := [*variables, *constants]):
        yield (
            f"{', '.join(drivers)}: params.in has the order {', '.join(ours)}, where Dakota writes "
            f"{', '.join(theirs)}; for a driver that reads by position, declare them in its order"
        )


def _of_curves(campaign: Campaign) -> Iterator[str]:
    formulas = campaign.calculator
    for reduction in formulas.reductions.values():
        is_extreme = curve_function(reduction.expression.tree) in ("max", "min")
        for name in formulas.curves_in(reduction.expression) if is_extreme else ():
            curve = campaign.curves[name]
            if 0 < len(curve.x or ()) < _FEW_POINTS and not curve.continuous:
                yield (
                    f"{reduction.formula} is judged only at the {len(curve.x or ())} points of "
                    f"{name}; give that `continuous: true` to have it hold between them too"
                )
    for name, call in formulas.lookups.items():
        assert isinstance(call.tree, ast.Call)
        for used in Expression(call.tree.args[0]).names:
            for output in (use.output for use in formulas.reads[used]):
                yield f"{name} takes {output} as one number; a curve must be named under curves"
    for name, known in formulas.known_curves.items():
        if unused := ", ".join(map(repr, known.unused[:5])):
            yield f"{campaign.curves[name].file}: the rows of {unused} are of no case, and left out"


def likely_slips(campaign: Campaign) -> Iterator[str]:
    for name in campaign.cases.keys() - {oracle.cases for oracle in campaign.oracles.values()}:
        yield f"no oracle runs in the cases {name}; give one `cases: {name}`"
    if campaign.strategy.front_size and all(q.is_plain for q in campaign.tasks.quantities.values()):
        yield "strategy.front_size has no effect without cases or stand-ins"
    used = campaign.dependence.variables_behind(campaign.goals)
    used.update(*(oracle.uses or campaign.variables for oracle in campaign.oracles.values()))
    used.update(*campaign.space.conditions.needs.values())
    for name in (name for name in campaign.variables if name not in used):
        yield f"no oracle uses {name}, and no goal depends on it; add it to an oracle's uses"
    for name, oracle in campaign.oracles.items():
        if oracle.passes and not campaign.is_needed(name):
            yield f"no oracle gets what {name} passes; give one `needs: [{name}]`"
        if all(task.oracle != name for task in campaign.tasks.all):
            yield f"{name} will not run, since no goal depends on its outputs"
        if oracle.stands_in_for and oracle.cost >= campaign.oracles[oracle.stands_in_for].cost:
            yield f"{name} costs no less than {oracle.stands_in_for}; give each its `cost`"
        yield from _ignored_variables(campaign, name)
        known = campaign.placeholders(name)
        names = "|".join(map(re.escape, known))
        words = [word for step in oracle.commands for word in step]
        for word in sorted(_SHELL_WORDS.intersection(words)):
            yield f"no shell runs {name}, so {word} is an argument; use steps or sh -c"
        for found in re.findall(rf"(?<![{{$])\{{\s*({names})\s*\}}(?!\}})", " ".join(words)):
            yield f"{name}: {{{found}}} is not filled in; write {{{{ {found} }}}}"
        copied = (template_files(campaign.folder, source).values() for source in oracle.files)
        for file in islice(chain(*copied), _MAX_SEARCHED_FILES):
            if any(templates.fields(tail(campaign.folder / file, 1 << 20), known)):
                yield f"{name}: {file} is copied as it is; list it under templates to fill it in"
        for _, file, text in templated(campaign, oracle):
            left = templates.PLACEHOLDER.findall(text)
            for inner in sorted({i for i in left if not templates.Field.parse(i, known)}):
                if templates.named_in(inner, known):
                    yield f"{name}: {{{{{inner}}}}} in {file or 'its command'} stays as it is"
        if (cpus := oracle.resources.cpus) and "OMP_NUM_THREADS" not in oracle.env:
            yield f"{name}: cpus limits its threads, with OMP_NUM_THREADS={math.ceil(cpus)}"


def _ignored_variables(campaign: Campaign, name: str) -> Iterator[str]:
    """Only for a command whose placeholders show all that it reads."""
    oracle = campaign.oracles[name]
    if oracle.uses or not oracle.commands:
        return
    used = campaign.dependence.variables_behind(placeholders_in(campaign, name) or ())
    listed = [variable for variable in campaign.variables if variable in used]
    if 0 < len(listed) < len(campaign.variables):
        line = yaml.safe_dump(listed, default_flow_style=True, width=math.inf, allow_unicode=True)
        yield (
            f"{name} names only {len(listed)} of the {len(campaign.variables)} variables; if it "
            f"ignores the others, the search is faster with `uses: {line.strip()}`"
        )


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
