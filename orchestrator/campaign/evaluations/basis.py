"""What a result rests on: the version of its oracle, and the inputs that the oracle was given."""

import hashlib
import json
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any

from oracles.outcome import EVERY_INPUT
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.goals.tasks import Task
from orchestrator.campaign.schema.cases import CASE, parameters_of
from orchestrator.campaign.space.cube import Design

MAX_STORED_LENGTH = 200  # A longer input, such as a curve, is stored as its fingerprint.
_ABRIDGED = "the data "


@dataclass(frozen=True)
class Version:
    """An oracle as it was when the run was last resumed."""

    label: str = ""
    named: frozenset[str] = frozenset()  # These are the inputs that the oracle's files name.
    change: str = ""  # This is the `--same` argument for the change that is being taken up.


@dataclass(frozen=True)
class Basis:
    """What one job was run with. It is stored when the job starts."""

    version: str
    inputs: dict[str, Any]
    unused: list[str] = field(default_factory=list)  # These inputs could not reach the oracle.
    read: list[str] | None = None  # A Python oracle was seen to ask for these names.
    suppliers: list[int] = field(default_factory=list)  # The job was built on these jobs.
    retry: dict[str, Any] = field(default_factory=dict)  # A retry overrode these constants.
    # Each entry is a later change that affected the job: its `--same` argument, and the state that
    # it led to.
    changes: list[list[str]] = field(default_factory=list)

    def differences(
        self, today: Mapping[str, Any], unused_today: set[str], variables: Container[str]
    ) -> dict[str, Any]:
        """Return today's value of each input that the oracle used and that is no longer the same.

        An input that has been added or removed differs too. A variable is always taken to be used.
        """
        found = {}
        for name in self.inputs.keys() | today.keys():
            if name in self.inputs and name in today and self.inputs[name] == today[name]:
                continue
            if self.read is None or name == CASE or name in variables:
                was_used = name in self.inputs and name not in self.unused
                is_used = was_used or (name in today and name not in unused_today)
            else:
                is_used = name in self.read or EVERY_INPUT in self.read
            if is_used:
                found[name] = today.get(name)
        return found

    @property
    def whole_inputs(self) -> dict[str, Any]:
        """These inputs were short enough to be stored in full."""
        return {
            name: value
            for name, value in (self.inputs | self.retry).items()
            if not (isinstance(value, str) and value.startswith(_ABRIDGED))
        }


def fingerprint(value: Any) -> str:
    """Return a short hash of JSON data that does not depend on the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def abridged(value: Any) -> Any:
    """Return the value in a form that is short, and that is equal to itself even if it is NaN."""
    if isinstance(value, list | dict | str) and len(json.dumps(value)) > MAX_STORED_LENGTH:
        return _ABRIDGED + fingerprint(value)
    return value if value == value else None


def inputs_for(
    campaign: Campaign, version: Version, design: Design, task: Task, supplied: Mapping[str, Any]
) -> dict[str, Any]:
    """Return all that a job for this task would be given today, in the form that is stored.

    The name of a case is an input if the oracle's files ask for it, or if no parameter tells the
    cases apart.
    """
    inputs = campaign.inputs(design, task.oracle, task.case) | dict(supplied)
    is_told_apart = CASE not in version.named and telling_parameters(campaign, task.oracle)
    if task.case is not None and not is_told_apart:
        inputs = {CASE: task.case} | inputs
    return {name: abridged(value) for name, value in inputs.items()}


def telling_parameters(campaign: Campaign, oracle: str) -> set[str]:
    """Return the parameters of the oracle's cases, without those that only weigh a mean."""
    cases = campaign.cases_of(oracle)
    parameters = next(iter(campaign.cases[cases].values())) if cases else {}
    return parameters.keys() - {goal.weights for goal in campaign.goals.values()}


def unused_inputs(campaign: Campaign, oracle: str, version: Version) -> set[str]:
    """Return the inputs that an oracle is taken not to use, where its reading was not recorded.

    These are the formulas that goals use and that none of the oracle's files names. For a command,
    the constants of such formulas are included, unless its files name them.
    """
    formulas, settings = campaign.calculator, campaign.oracles[oracle]
    of_goals = formulas.names_behind(campaign.goals)
    unused = of_goals & campaign.formulas.keys()
    if settings.commands and not settings.protocol:  # A Dakota driver reads by position.
        unused |= of_goals & campaign.constants.keys()
    return unused - version.named


def basis_for(
    campaign: Campaign, version: Version, design: Design, task: Task, supplied: Mapping[str, Any]
) -> Basis:
    """Return the basis of a job that starts today."""
    inputs = inputs_for(campaign, version, design, task, supplied)
    unused = unused_inputs(campaign, task.oracle, version)
    return Basis(version.label, inputs, sorted(unused & inputs.keys()))


def context_of(campaign: Campaign, oracle: str) -> str:
    """Return a fingerprint of every setting from which the oracle's inputs are worked out."""
    settings, cases = campaign.oracles[oracle], campaign.cases_of(oracle)
    needed = (campaign.oracles[name].model_dump(mode="json") for name in sorted(settings.needs))
    return fingerprint(
        [
            campaign.constants | settings.constants,
            {name: campaign.formulas[name] for name in campaign.calculator.known},
            {
                name: [v.choices if v.properties else None, v.properties, v.when, v.otherwise]
                for name, v in campaign.variables.items()
            },
            cases and [list(campaign.cases[cases]), parameters_of(campaign.cases[cases])],
            sorted(settings.uses),
            list(filter(None, settings.retry_constants)),
            [other["outputs"] for other in needed],
        ]
    )
