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
    seed: Count = 0
    variables: Annotated[dict[Name, Variable], Field(min_length=1, max_length=limits.VARIABLES)]
    groups: list[Group] = []
    """Variables that add up to a total, or of which only some may be used."""
    constants: dict[Name, Any] = {}
    """Reach every oracle beside the variables."""
    curves: dict[Name, CurveSettings] = {}
    """Outputs that are curves, and curves that are known, such as test data or a mask."""
    formulas: Annotated[dict[Name, Formula], Field(max_length=limits.FORMULAS)] = {}
    """Of variables, constants, properties, parameters of cases, outputs and one another."""
    cases: dict[Name, CaseSet] = {}
    """Sets of loads, corners or other conditions in which an oracle runs."""
    objectives: Annotated[dict[Name, Objective], Field(min_length=1, max_length=limits.OBJECTIVES)]
    constraints: dict[Name, Constraint] = {}
    scatter: dict[Name, Spread] = {}
    """How variables and constants vary from part to part."""
    least_yield: Share | None = Field(None, alias="yield")
    """The share of built parts that must meet every constraint."""
    oracles: Annotated[dict[Name, Oracle], Field(min_length=1)]
    budget: Budget
    initial: Initial = Field(default_factory=Initial)
    strategy: Strategy = Field(default_factory=Strategy)
    runtime: Runtime = Field(default_factory=Runtime)
    shared: dict[str, Annotated[int, Field(ge=1, le=limits.WORKERS)]] = {}
    """How many there are of each rig or licence that oracles hold."""
    notify: Notify | None = None
    """A command that is told when the campaign has ended, has stalled or waits for a person."""
    intended: list[str] = []
    """The labels of likely mistakes that are meant, as `check` prints them."""

    _file: Path = PrivateAttr(default_factory=lambda: Path.cwd() / "campaign.yaml")
    _tables: list[str] = PrivateAttr(default_factory=list)
    _table_notes: list[str] = PrivateAttr(default_factory=list)
    _table_doubts: list[tuple[str, str]] = PrivateAttr(default_factory=list)  # by label and cause
    _functions: dict[str, Any] = PrivateAttr(default_factory=dict)  # by oracle, if given as such
    _frame: list[list[Any]] | None = PrivateAttr(None)  # `initial.data`, if given as a DataFrame

    @property
    def file(self) -> Path:
        return self._file

    @property
    def folder(self) -> Path:
        """What the campaign's paths are relative to."""
        return self._file.parent

    @property
    def goals(self) -> dict[str, Goal]:
        """Objectives, then constraints: the order of every array of goals."""
        return {**self.objectives, **self.constraints}

    @cached_property
    def owners(self) -> dict[str, str]:
        """This maps each output to its real oracle, which is a stand-in if no other gives it."""
        owners: dict[str, str] = {}
        for name in sorted(self.oracles, key=lambda name: bool(self.oracles[name].stands_in_for)):
            for output in self.oracles[name].outputs:
                owners.setdefault(output, name)
        return owners

    def fault_of_naming(self, name: str) -> str:
        """Why a template or formula may not name this, if it is of a variable that can be None."""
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
        """It passes some on, or gets some."""
        passes = (self.oracles[name].passes for name in [oracle, *self.oracles[oracle].needs])
        return any(passes) or bool(self.oracles[oracle].restart_from)

    def cases_of(self, oracle: str) -> str | None:
        settings = self.oracles[oracle]
        cases = self.oracles.get(settings.stands_in_for or "", settings).cases
        return cases if cases in self.cases else None

    def curves_of(self, oracle: str) -> tuple[str, ...]:
        return tuple(name for name in self.oracles[oracle].outputs if name in self.curves)

    def counted_cases(self, goal: str, cases: str | None) -> Mask:
        """Those in which a goal is to hold; a single true where it has none."""
        named = self.goals[goal].cases
        return np.array([not named or case in named for case in self.cases.get(cases or "", [""])])

    def weights_of(self, goal: str, cases: str | None) -> Floats | None:
        """Of the cases, for a goal that is their mean."""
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
