"""Designs that `orchestrator try` asks for. They wait in the store."""

from contextlib import closing
from pathlib import Path

from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.precision import Precision
from orchestrator.campaign.space.cube import Design
from orchestrator.campaign.user_designs import design_to_try
from orchestrator.errors import InputError
from orchestrator.store.reading import read_fact, read_history
from orchestrator.store.writing import Store


def ask_to_try(directory: Path, assignments: list[str]) -> tuple[History, Design]:
    history, given = read_history(directory), {}
    variables = history.campaign.variables
    for name, digits in read_fact(directory, "digits", {}).items():
        variables[name]._written = Precision(**digits)
    for assignment in assignments:
        names = [name for name in variables if assignment.startswith(f"{name}=")]
        name = max(names, key=len, default=assignment.partition("=")[0])
        if name == assignment or name in given:
            raise InputError(f"{assignment!r}: write NAME=VALUE, once for each variable")
        given[name] = assignment[len(name) + 1 :]
    try:
        design = design_to_try(history.campaign, given)
    except KeyProblem as problem:
        raise InputError(f"cannot try this: {problem.located}") from None
    with closing(Store.for_command(directory)) as store:
        store.append_to_fact("tries", design)
        store.commit()
    return history, design
