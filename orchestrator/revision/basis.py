"""What a result depends on. That alone decides whether it still counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import History, JobRecord
from orchestrator.campaign.schema.cases import CASE, parameters_of
from orchestrator.inputs.sources import Sources
from orchestrator.inputs.specs import abscissa_of

Readers = dict[str, dict[str, Any] | None]


@dataclass(frozen=True)
class Basis:
    """An edited template or script voids nothing: only its author knows if it was a comment."""

    inputs: dict[str, Any]  # the result is void if one of these has another value
    after: list[int]  # or if one of these jobs is void
    fail_on: dict[str, Any] | None  # or if its files hold what a newer `fail_on` looks for
    readers: Readers  # a value is read again if its reader has changed
    edition: str = ""  # of its oracle's files and settings. Another only marks the result
    withheld: list[str] = field(default_factory=list)  # variables; so does being given one of them


def basis_of(history: History, job: JobRecord, used: set[str]) -> Basis:
    given = {CASE: job.case} | history.inputs(job)
    return Basis(
        {name: value for name, value in given.items() if name in used},
        [needed.id for needed in history.needed_by(job)],
        fail_on_of(history.campaign, job.oracle),
        readers_of(history.campaign, job.oracle),
        withheld=sorted(history.campaign.variables.keys() - given.keys()),
    )


def inputs_used(campaign: Campaign, oracle: str, sources: Mapping[str, Sources]) -> set[str]:
    """Every oracle is given everything, but a mass formula is seldom meant for the solver.

    An input counts if the oracle's files name it, or if nothing else does. Where they name no
    variable, we cannot see how it reads, and only constants that formulas use are let off.
    """
    given, named = set(campaign.placeholders(oracle)), set(sources[oracle].names)
    elsewhere = {*campaign.formulas, *(goal.weights for goal in campaign.goals.values())}
    elsewhere |= campaign.calculator.names_used & campaign.constants.keys()
    if named & campaign.variables.keys():
        elsewhere |= {name for other in campaign.oracles for name in sources[other].names}
        elsewhere |= campaign.calculator.names_used
    used = named | campaign.variables.keys() | (given - elsewhere - {CASE})
    cases = campaign.cases_of(oracle)
    is_known_by_name = cases and not used & parameters_of(campaign.cases[cases]).keys()
    return used | {CASE} if is_known_by_name else used


def readers_of(campaign: Campaign, oracle: str) -> Readers:
    readers: Readers = dict.fromkeys(campaign.oracles[oracle].outputs)
    for output, at in campaign.oracles[oracle].outputs.items():
        if at:
            at = at.model_copy(update={"against": abscissa_of(campaign, output, at)})
            readers[output] = at.model_dump(mode="json", exclude_defaults=True)
    return readers


def fail_on_of(campaign: Campaign, oracle: str) -> dict[str, Any] | None:
    """With the other rules that fail a run, where it has any."""
    rules = campaign.oracles[oracle].model_dump(
        mode="json", include={"fail_on", "succeed_on", "fail_if"}
    )
    return (rules.pop("fail_on") or {}) | {key: rule for key, rule in rules.items() if rule} or None
