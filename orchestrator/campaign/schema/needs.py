"""Faults in how oracles feed one another."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.sections import Sections
from orchestrator.errors import suggestion


def in_running_order(campaign: Sections) -> list[str]:
    """Return the oracles' names, ordered so that each follows the oracles that it needs."""
    graph = {name: oracle.needs for name, oracle in campaign.oracles.items()}
    return list(TopologicalSorter(graph).static_order())


def problems_of_needs(campaign: Sections) -> Iterator[KeyProblem]:
    for name, oracle in campaign.oracles.items():
        if not (oracle.outputs or campaign.is_needed(name)):
            remedy = "add this key, or name this oracle under another's needs"
            yield KeyProblem(("oracles", name, "outputs"), f"missing; {remedy}")
        givers: dict[str, str] = {}
        for index, needed in enumerate(oracle.needs):
            if fault := _fault(campaign, name, needed, givers):
                yield KeyProblem(("oracles", name, "needs", index), fault)
    try:
        in_running_order(campaign)
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"can never start: {' needs '.join(cycle)}"
        yield KeyProblem(("oracles", cycle[0], "needs"), message)


def _fault(campaign: Sections, name: str, needed: str, givers: dict[str, str]) -> str:
    """Return why the oracle `name` cannot need the oracle `needed`, or "" if it can.

    `givers` maps the outputs and files of the earlier needs to their oracles. The outputs and files
    of `needed` are added to it.
    """
    if needed not in campaign.oracles:
        return f"{needed} is no oracle; {suggestion(needed, campaign.oracles.keys() - {name})}"
    other, cases = campaign.oracles[needed], campaign.cases_of(needed)
    if other.stands_in_for and not campaign.oracles[name].stands_in_for:
        return f"{needed} is a stand-in, so only another stand-in may build on it"
    if cases and cases != campaign.cases_of(name):
        return f"{needed} runs once in each of the cases {cases}; give {name} the same cases"
    for thing in [*other.outputs, *(p for p in other.passes if not set("*?[") & set(p))]:
        if givers.setdefault(thing, needed) != needed:
            return f"{needed} and {givers[thing]} both give {thing}; keep one"
    return ""
