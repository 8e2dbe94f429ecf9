"""Faults between the sections of a campaign, each of which is valid by itself."""

from collections.abc import Collection, Iterator

import numpy as np

from orchestrator.campaign.checks.curves import problems_of_curves, problems_of_ranges
from orchestrator.campaign.dependence import problems_of_uses
from orchestrator.campaign.derived import Derived
from orchestrator.campaign.rules import problems_of_rules
from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.cases import parameters_of
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.campaign.schema.needs import problems_of_needs
from orchestrator.campaign.space.columns import is_numeric
from orchestrator.campaign.space.scatter import problems_of_scatter
from orchestrator.campaign.user_designs import problems_of_user_designs
from orchestrator.errors import suggestion


def problems_between_sections(campaign: Derived) -> list[KeyProblem]:
    problems = [
        *_repeated_names(campaign),
        *campaign.space.conditions.problems,
        *campaign.space.groups.problems,
        *problems_of_scatter(campaign, campaign.space),
        *_uses_of_none(campaign),
        *_oracle_problems(campaign),
        *problems_of_needs(campaign),
        *problems_of_uses(campaign),
        *problems_of_curves(campaign),
        *campaign.calculator.problems,
        *_goal_problems(campaign),
    ]
    if campaign.initial.related and campaign.strategy.botorch_model:
        problems.append(KeyProblem(("initial", "related"), "needs the native model"))
    if campaign.strategy.verify and not campaign.budget.cost:
        problems.append(KeyProblem(("strategy", "verify"), "is a share of budget.cost; give one"))
    for name in () if campaign.calculator.problems else campaign.oracles:
        problems += problems_of_rules(
            campaign, campaign.calculator, name, campaign.placeholders(name)
        )
    if problems:  # The remaining checks need consistent sections.
        return problems
    if not campaign.outputs:
        return [KeyProblem(("objectives",), "no goal needs an oracle's output; nothing would run")]
    if len(campaign.outputs) > limits.OUTPUTS or campaign.tasks.width > limits.COLUMNS:
        sizes = f"{limits.OUTPUTS} outputs, or {limits.COLUMNS} with each case counted"
        return [KeyProblem(("constraints",), f"more than the limit of {sizes}")]
    needed, budget = campaign.judge.whole_cost, campaign.budget.cost
    if budget is not None and round(needed, 9) > budget and not campaign.initial.data:
        runs = "every oracle in every case" if campaign.cases else "every oracle"
        message = (
            f"one run of {runs} costs {needed:g}, so no design could be verified; raise the budget"
        )
        return [KeyProblem(("budget", "cost"), message)]
    return [*problems_of_ranges(campaign), *problems_of_user_designs(campaign)]


def _definitions(campaign: Derived) -> Iterator[tuple[str, str, KeyPath]]:
    """Yield each name that has a value, the section that defines it, and its key path."""
    for name, variable in campaign.variables.items():
        yield name, "variables", ("variables", name)
        for key in variable.properties:
            yield key, f"the choices of {name}", ("variables", name, "choices")
    for section in ("constants", "formulas"):
        yield from ((name, section, (section, name)) for name in getattr(campaign, section))
    yield from ((n, "curves", ("curves", n)) for n, c in campaign.curves.items() if c.is_known)
    for name, cases in campaign.cases.items():
        yield from ((key, "cases", ("cases", name, key)) for key in parameters_of(cases))
    for name, oracle in campaign.oracles.items():
        yield from (
            (key, "constants", ("oracles", name, "constants", key)) for key in oracle.constants
        )
        yield from ((key, "outputs", ("oracles", name, "outputs", key)) for key in oracle.outputs)


def _repeated_names(campaign: Derived) -> Iterator[KeyProblem]:
    seen: dict[str, tuple[str, KeyPath]] = {}
    for name, source, path in _definitions(campaign):
        if (first := seen.setdefault(name, (source, path)))[0] != source:
            yield KeyProblem(path, f"{name} is already a name under {first[0]}; rename one")
    for name in campaign.objectives.keys() & campaign.constraints.keys():
        message = "already a name under objectives; to limit it too, name it again in a formula"
        yield KeyProblem(("constraints", name), message)


def _uses_of_none(campaign: Derived) -> Iterator[KeyProblem]:
    users: list[tuple[KeyPath, Collection[str]]]
    users = [(("formulas", name), e.names) for name, e in campaign.calculator.written.items()]
    users += [
        ((kind, n), [n]) for kind in ("objectives", "constraints") for n in getattr(campaign, kind)
    ]
    users += [
        (("oracles", n, "protocol"), o.uses or campaign.variables)
        for n, o in campaign.oracles.items()
        if o.protocol
    ]
    for path, names in users:
        if fault := next(filter(None, map(campaign.fault_of_naming, names)), None):
            yield KeyProblem(path, fault)


def _oracle_problems(campaign: Derived) -> Iterator[KeyProblem]:
    real = [name for name, oracle in campaign.oracles.items() if not oracle.stands_in_for]
    for name, oracle in campaign.oracles.items():
        path, target = ("oracles", name), oracle.stands_in_for
        if oracle.cases and oracle.cases not in campaign.cases:
            remedy = suggestion(oracle.cases, campaign.cases) if campaign.cases else "add it there"
            yield KeyProblem((*path, "cases"), f"not a name under cases; {remedy}")
        for key, value in oracle.constants.items():
            if key in campaign.constants and is_numeric([campaign.constants[key]]) > is_numeric(
                [value]
            ):
                yield KeyProblem(
                    (*path, "constants", key), "must be a number, as the campaign's is"
                )
        if target and target not in real:
            cause = "is itself a stand-in" if target in campaign.oracles else "is no oracle"
            yield KeyProblem(
                (*path, "stands_in_for"), f"{target} {cause}; {suggestion(target, real)}"
            )
            continue
        if target and oracle.cases not in (None, campaign.oracles[target].cases):
            yield KeyProblem(
                (*path, "cases"), f"a stand-in runs in the cases of {target}; remove this"
            )
        if target and not oracle.outputs.keys() & campaign.oracles[target].outputs.keys():
            for output in list(oracle.outputs)[:1]:
                remedy = suggestion(output, campaign.oracles[target].outputs)
                yield KeyProblem((*path, "outputs", output), f"not an output of {target}; {remedy}")
        for output in oracle.outputs:
            if (owner := campaign.owners[output]) not in (name, target):
                message = f"already given by {owner}; keep one, or make this oracle its stand-in"
                yield KeyProblem((*path, "outputs", output), message)


def _goal_problems(campaign: Derived) -> Iterator[KeyProblem]:
    formulas = campaign.calculator
    names = [*campaign.owners, *campaign.formulas, *campaign.variables]
    for name, goal in campaign.goals.items():
        path = ("objectives" if name in campaign.objectives else "constraints", name)
        if name not in formulas.needs:
            others = [other for other in names if other not in campaign.goals] or names
            message = "no oracle gives it, and it is no formula or variable"
            yield KeyProblem(
                path,
                f"{message}; {suggestion(name, others)}",
            )
            continue
        scope = formulas.scopes[name] or set()
        if name in formulas.texts:
            yield KeyProblem(
                path, "is text, not a number; give each choice a property, and name that"
            )
        elif name in formulas.curves:
            yield KeyProblem(path, f"is a curve; name a formula of it, such as max({name})")
        elif len(scope) > 1:
            yield KeyProblem(
                path, f"has a value in each of {', '.join(sorted(scope))}; rename a parameter"
            )
        elif goal.over == "mean" and not scope and not formulas.problems:
            yield KeyProblem((*path, "over"), "this goal has no cases; give its oracle some")
        elif goal.weights and scope <= campaign.cases.keys() and scope:
            parameters = parameters_of(campaign.cases[min(scope)])
            weights = parameters.get(goal.weights)
            if weights is None:
                message = f"not a parameter of {min(scope)}; {suggestion(goal.weights, parameters)}"
                yield KeyProblem((*path, "weights"), message)
            elif not is_numeric(weights) or min(map(float, weights)) < 0 or not any(weights):
                yield KeyProblem((*path, "weights"), "must be numbers from 0 up, and not all 0")
            elif goal.cases and not np.any(campaign.weights_of(name, min(scope))):
                yield KeyProblem((*path, "weights"), "are 0 in all of this goal's cases")
        listed = campaign.cases.get(min(scope, default=""), {})
        for case in (c for c in goal.cases or () if c not in listed and not formulas.problems):
            remedy = suggestion(case, listed) if listed else "it has none; give its oracle some"
            yield KeyProblem((*path, "cases"), f"{case!r} is not a case of this goal; {remedy}")
        if isinstance(goal.noise, str):
            oracle = campaign.oracles.get(campaign.owners.get(name, ""))
            if not oracle:
                yield KeyProblem((*path, "noise"), "can name an output only where the goal is one")
            elif goal.noise not in oracle.outputs.keys() - {name, *campaign.curves}:
                remedy = f"or list {goal.noise} among the outputs of {campaign.owners[name]}"
                yield KeyProblem((*path, "noise"), f"give a number or true, {remedy}")
        if goal.noise and not formulas.needs[name] and not formulas.problems:
            yield KeyProblem((*path, "noise"), "it needs no output, so it is exact; remove this")
