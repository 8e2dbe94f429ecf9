"""The placeholders in oracles' templates, commands and environments."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from typing import Any

import numpy as np

from oracles import templates
from oracles.quoting import filled_command
from oracles.text import decode
from orchestrator.campaign.checks.sections import problems_between_sections
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema.cases import CASE, parameters_of
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.campaign.schema.oracle import Oracle
from orchestrator.campaign.schema.precision import Precision
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.campaign.space.axes import axis_for
from orchestrator.errors import InputError, suggestion
from orchestrator.inputs.template_files import read_template, template_files

FORMULA_TRIALS = 40
FORMULA_ROUNDING = 0.05  # A format may lose this share of a formula's value.


def templated(campaign: Campaign, oracle: Oracle) -> Iterator[tuple[KeyPath, str, str]]:
    """Yield the key, any file name, and the text of everything that may hold placeholders.

    A file that cannot be read is skipped.
    """
    for index, source in enumerate(oracle.templates):
        for file in template_files(campaign.folder, source).values():
            with suppress(InputError):
                content = read_template(campaign.folder, file)
                yield ("templates", index), file, decode(content)[0]
    for index, step in enumerate(oracle.commands):
        for word in step:
            yield ("command",) if oracle.command else ("steps", index), "", word
    for name, value in oracle.env.items():
        yield ("env", name), "", value


def adopt_formats(campaign: Campaign) -> None:
    """Limit each variable to the digits that the coarsest of its placeholders writes."""
    for name, oracle in campaign.oracles.items():
        for _, _, text in templated(campaign, oracle):
            for _, field in templates.fields(text, campaign.placeholders(name)):
                if variable := campaign.variables.get(field.name):
                    variable._written = variable._written.coarsened(*field.digits)


def placeholder_problems(campaign: Campaign) -> Iterator[KeyProblem]:
    for name, oracle in campaign.oracles.items():
        known = campaign.placeholders(name)
        for key, file, text in templated(campaign, oracle):
            withheld = campaign.dependence.withheld.get(name, set())
            found = [
                (at, _unknown(campaign, text, known))
                for at, text in templates.unknown_names(text, [*known, *withheld])
            ]
            found += [
                (at, _unused(campaign, oracle, field))
                for at, field in templates.fields(text, sorted(withheld))
            ]
            found += [
                (at, campaign.fault_of_naming(field.name) or _misfit(campaign, name, field))
                for at, field in templates.fields(text, known)
            ]
            for line, problem in sorted(found):
                if problem:
                    place = f"{file}:{line}: " if file else ""
                    yield KeyProblem(("oracles", name, *key), place + problem)
        yield from _split_values(campaign, name)


def _split_values(campaign: Campaign, name: str) -> Iterator[KeyProblem]:
    """Try each text that a placeholder can stand for, in each step of the command."""
    oracle, cases = campaign.oracles[name], campaign.cases_of(name)
    listed = _fixed_values(campaign, name) | {CASE: list(campaign.cases[cases]) if cases else []}
    listed |= {key: list(variable.choices or ()) for key, variable in campaign.variables.items()}
    texts = [(key, value) for key in listed for value in listed[key] if isinstance(value, str)]
    for index, step in enumerate(oracle.commands):
        try:
            for key, value in (pair for pair in texts if pair[0] in " ".join(step)):
                filled_command(step, {key: value})
        except ValueError as error:
            path = ("command",) if oracle.command else ("steps", index)
            yield KeyProblem(("oracles", name, *path), str(error))


def _fixed_values(campaign: Campaign, name: str) -> dict[str, list[Any]]:
    """Return the values that each constant, case's parameter and property can have."""
    oracle, cases = campaign.oracles[name], campaign.cases_of(name)
    fixed = {key: [value] for key, value in (campaign.constants | oracle.constants).items()}
    for changes in oracle.retry_constants:
        fixed |= {key: [*fixed.get(key, []), value] for key, value in changes.items()}
    fixed |= parameters_of(campaign.cases[cases]) if cases else {}
    for variable in campaign.variables.values():
        fixed |= variable.properties
    return fixed


def _unknown(campaign: Campaign, text: str, known: list[str]) -> str:
    if (name := text.split(":")[0].strip()) in campaign.calculator.needs and name not in known:
        cause = "needs an output" if campaign.calculator.needs[name] else "belongs to other cases"
        owner = campaign.owners.get(name)
        remedy = f"; to get it from {owner}, add `needs: [{owner}]`" if owner else ""
        return f"{{{{ {text} }}}} {cause}, and so is not known when this oracle starts{remedy}"
    if not (named := templates.named_in(text, known)):
        return f"{{{{ {text} }}}} is no variable, constant or formula; {suggestion(name, known)}"
    spec = re.search(r"[%:]([-+ 0#]*\d*(\.\d+)?[defgEG])", text)
    field = templates.Field(named[0], spec[1].replace("-", "<") if spec else ".6e")
    return (
        f"{{{{ {text} }}}} would not be filled in: a placeholder holds a name, and may have one of "
        f"Python's formats, as in {field}; arithmetic belongs under formulas"
    )


def _unused(campaign: Campaign, oracle: Oracle, field: templates.Field) -> str:
    lacking = sorted(campaign.dependence.variables_behind([field.name]) - set(oracle.uses))
    return f"{field} is not given to this oracle; add {', '.join(lacking)} to its uses"


def _misfit(campaign: Campaign, oracle: str, field: templates.Field) -> str:
    """Return why a placeholder's format does not fit its values, or else "".

    A formula is tried only at some designs. A later value that is too wide stops its job.
    """
    if not field.format:
        return ""
    variable, fixed = campaign.variables.get(field.name), _fixed_values(campaign, oracle)
    if variable and variable.is_continuous and variable.limits[0] >= variable.limits[1]:
        low, high = Precision().coarsened(*field.digits).inside(*variable.bounds)
        return f"{field} has too few digits for {variable.min:g} to {variable.max:g}" * (
            low >= high
        )
    values = (
        _telling_values(variable) + [variable.otherwise] * bool(variable.when)
        if variable
        else fixed.get(field.name, [])
    )
    # A constant such as pi may lose digits, as long as it stays much the same number.
    share, size = 1e-12 if variable else 1e-3, 0.0
    if field.name in campaign.formulas and not problems_between_sections(campaign):
        values, share = _formula_values(campaign, oracle, field.name), FORMULA_ROUNDING
        # A formula that reaches zero is judged against its largest value. Any other formula is
        # judged against each value itself.
        size = max(map(abs, values)) / 5 if values and min(values) <= 0 <= max(values) else 0.0
    try:
        for value in values:
            read = re.sub(r"[,_\s]", "", field.fill(value))
            is_number = isinstance(value, int | float) and re.fullmatch(r"[-+.\deE]+", read)
            if is_number and abs(float(read) - value) > share * (size or abs(value)):
                return f"{field} writes {value!r} as {read}; give the format more digits"
    except ValueError as error:
        return str(error)
    return ""


def _formula_values(campaign: Campaign, oracle: str, name: str) -> list[Any]:
    """Return a formula's values at a sample of designs and cases.

    The sample includes corners of the space, where a formula tends to be least.
    """
    region, cases, dim = campaign.region, campaign.cases_of(oracle), campaign.space.dim
    corners = np.random.default_rng(0).integers(2, size=(FORMULA_TRIALS, dim)).astype(float)
    corners = campaign.space.snap(np.vstack([np.zeros(dim), np.ones(dim), corners]))
    points = [*corners[region.admits(corners)], *region.survey.points[:FORMULA_TRIALS]]
    names: list[str | None] = [*campaign.cases[cases]] if cases else [None]
    trials = zip(map(campaign.space.decode, points), cycle(names))
    return [campaign.inputs(design, oracle, case)[name] for design, case in trials]


def _telling_values(variable: Variable) -> list[Any]:
    """Return a sample of the variable's values that includes the widest and the most precise."""
    if listed := variable.choices or variable.values:
        return list(listed)
    axis = axis_for(variable)
    shares = [0, 1, 1 / 7, 3 / 7, 6 / 7, 1.5 / axis.count, 1 - 1.5 / axis.count]
    return [axis.value(np.array(share)) for share in shares]
