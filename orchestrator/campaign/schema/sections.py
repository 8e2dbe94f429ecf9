"""All sections of a campaign together, with what can be looked up in them."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.cases import CaseSet
from orchestrator.campaign.schema.curves import CurveSettings
from orchestrator.campaign.schema.fields import Count, Name, Section
from orchestrator.campaign.schema.operations import Notify
from orchestrator.campaign.schema.oracle import Oracle
from orchestrator.campaign.schema.quantities import Constraint, Goal, Group, Objective, Variable
from orchestrator.campaign.schema.scatter import Share, Spread
from orchestrator.campaign.schema.settings import Budget, Initial, Runtime, Strategy

Formula = Annotated[
    str,
    BeforeValidator(
        lambda text: repr(text) if type(text) in (int, float) else text,
        json_schema_input_type=str | float,
    ),
]


class Sections(Section):
    name: Name
    """The campaign goes by this name. The default is the name of the campaign file."""
    seed: Count = 0
    """The optimiser's random choices start from this seed."""
    variables: Annotated[dict[Name, Variable], Field(min_length=1, max_length=limits.VARIABLES)]
    """The optimiser chooses a value for each of these inputs. Give each a range such as `[20, 80]`,
    ordered `values`, or unordered `choices`."""
    groups: list[Group] = []
    """Each group makes some variables add up to a total, or limits how many of them are used."""
    constants: dict[Name, Any] = {}
    """These fixed values are passed to every oracle along with the variables."""
    curves: dict[Name, CurveSettings] = {}
    """This section declares the outputs that are curves, and the curves that are known beforehand,
    such as test data or a mask."""
    formulas: Annotated[dict[Name, Formula], Field(max_length=limits.FORMULAS)] = {}
    """Each formula computes a named value from variables, constants, properties of choices,
    parameters of cases, outputs and other formulas."""
    cases: dict[Name, CaseSet] = {}
    """Each entry is a named set of loads, corners or other conditions in which an oracle runs."""
    objectives: Annotated[dict[Name, Objective], Field(min_length=1, max_length=limits.OBJECTIVES)]
    """These outputs or formulas are minimised or maximised. With several objectives, the campaign
    seeks the front of best trade-offs between them."""
    constraints: dict[Name, Constraint] = {}
    """A design is feasible only if these outputs or formulas stay within their limits."""
    scatter: dict[Name, Spread] = {}
    """These variables and constants vary from one built part to the next. A plain number or
    percentage is the standard deviation of a normal scatter."""
    least_yield: Share | None = Field(None, alias="yield")
    """At least this share of built parts, such as 0.99 or 99%, must meet every constraint."""
    oracles: Annotated[dict[Name, Oracle], Field(min_length=1)]
    """These simulators, Python functions or people measure the outputs of a design."""
    budget: Budget
    """The budget limits the campaign's cost, its time or both. The first limit reached ends it."""
    initial: Initial = Field(default_factory=Initial)
    """The campaign starts from these designs and earlier results."""
    strategy: Strategy = Field(default_factory=Strategy)
    """The strategy decides which designs and oracles run next. Give a preset's name, or a mapping
    that overrides single settings of a preset."""
    runtime: Runtime = Field(default_factory=Runtime)
    """These settings control the model's threads, local resources, and waiting after outages."""
    shared: dict[str, Annotated[int, Field(ge=1, le=limits.WORKERS)]] = {}
    """This section says how many units exist of each rig or licence that an oracle `holds`."""
    notify: Notify | None = None
    """This command is run when the campaign has ended, has stalled or waits for a person."""
    intended: list[str] = []
    """The likely mistakes with these labels are accepted as intended. `orchestrator check` prints
    the label when it refuses a campaign for such a mistake."""

    _file: Path = PrivateAttr(default_factory=lambda: Path.cwd() / "campaign.yaml")
    _tables: list[str] = PrivateAttr(default_factory=list)
    _table_notes: list[str] = PrivateAttr(default_factory=list)
    # Each doubt about a table is a pair of its label and its cause.
    _table_doubts: list[tuple[str, str]] = PrivateAttr(default_factory=list)
    # An oracle that was given as a Python object is kept here under its name.
    _functions: dict[str, Any] = PrivateAttr(default_factory=dict)
    # These are the rows of `initial.data`, if it was given as a DataFrame.
    _frame: list[list[Any]] | None = PrivateAttr(None)

    @property
    def file(self) -> Path:
        return self._file

    @property
    def folder(self) -> Path:
        """The campaign's paths are relative to this folder."""
        return self._file.parent

    @property
    def goals(self) -> dict[str, Goal]:
        """Objectives come before constraints, here and in every array of goals."""
        return {**self.objectives, **self.constraints}

    @cached_property
    def owners(self) -> dict[str, str]:
        """An output's owner is its real oracle, or a stand-in if no real oracle gives it."""
        owners: dict[str, str] = {}
        for name in sorted(self.oracles, key=lambda name: bool(self.oracles[name].stands_in_for)):
            for output in self.oracles[name].outputs:
                owners.setdefault(output, name)
        return owners

    def fault_of_naming(self, name: str) -> str:
        """Return why a template or formula may not use `name`, or "" if it may.

        A variable that can be None, and the properties of its choices, may not be used.
        """
        for owner, variable in self.variables.items():
            if variable.may_be_none and name in (owner, *variable.properties):
                remedy = f"give {owner} one with otherwise"
                return f"{name} has no value where {owner} is not active; {remedy}"
        return ""

    def is_needed(self, oracle: str) -> bool:
        return any(oracle in other.needs for other in self.oracles.values())

    def units_of(self, oracle: str, has_local_resources: bool) -> dict[str, tuple[int, int]]:
        """Return how many of each unit an attempt locks on its host, and how many there are."""
        settings, local = self.oracles[oracle], self.runtime.local_resources
        custom = settings.resources.custom.items() if has_local_resources else ()
        whole = {
            n: (int(c), int(local[n])) for n, c in custom if c % 1 == 0 and 0 < c <= local.get(n, 0)
        }
        return whole | {name: (count, self.shared[name]) for name, count in settings.holds.items()}

    def handles_files(self, oracle: str) -> bool:
        """Return whether the oracle passes files on, receives passed files or restarts from any."""
        passes = (self.oracles[name].passes for name in [oracle, *self.oracles[oracle].needs])
        return any(passes) or bool(self.oracles[oracle].restart_from)

    def cases_of(self, oracle: str) -> str | None:
        settings = self.oracles[oracle]
        cases = self.oracles.get(settings.stands_in_for or "", settings).cases
        return cases if cases in self.cases else None

    def curves_of(self, oracle: str) -> tuple[str, ...]:
        return tuple(name for name in self.oracles[oracle].outputs if name in self.curves)

    def counted_cases(self, goal: str, cases: str | None) -> Mask:
        """Return a mask of the cases in which `goal` counts, or one true if it has no cases."""
        named = self.goals[goal].cases
        return np.array([not named or case in named for case in self.cases.get(cases or "", [""])])

    def weights_of(self, goal: str, cases: str | None) -> Floats | None:
        """Return the cases' weights if `goal` is a mean over cases, or else None."""
        settings = self.goals[goal]
        if settings.over != "mean" or not cases:
            return None
        return self.counted_cases(goal, cases) * np.array(
            [c[settings.weights] if settings.weights else 1 for c in self.cases[cases].values()],
            float,
        )

    def label_of(self, name: str) -> str:
        return f"{name} [{unit}]" if (unit := self.unit_of(name)) else name

    def unit_of(self, name: str) -> str:
        sections: list[Mapping[str, Any]] = [self.goals, self.variables, self.curves]
        units = (section[name].unit for section in sections if name in section)
        return next(filter(None, units), "")
