"""The validated campaign."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from orchestrator.arrays import Floats
from orchestrator.campaign import limits
from orchestrator.campaign.cases import CASE, CaseSet, parameters_of
from orchestrator.campaign.consistency import problems_between_sections
from orchestrator.campaign.fields import Count, Name, Section
from orchestrator.campaign.formulas import Formulas
from orchestrator.campaign.judge import Judge
from orchestrator.campaign.oracle import Oracle
from orchestrator.campaign.quantities import Constraint, Goal, Objective, Output, Variable
from orchestrator.campaign.region import Region
from orchestrator.campaign.settings import Budget, Initial, Runtime, Strategy
from orchestrator.campaign.space import Design, Space
from orchestrator.campaign.tasks import Task, Tasks

Formula = Annotated[
    str,
    BeforeValidator(
        lambda text: repr(text) if type(text) in (int, float) else text,
        json_schema_input_type=str | float,
    ),
]


class Campaign(Section):
    """What to vary, what to achieve, which oracles measure it, and what may be spent."""

    name: Name
    seed: Count = 0
    variables: Annotated[dict[Name, Variable], Field(min_length=1, max_length=limits.VARIABLES)]
    constants: dict[Name, Any] = {}
    """Reach every oracle beside the variables."""
    formulas: Annotated[dict[Name, Formula], Field(max_length=limits.FORMULAS)] = {}
    """Of variables, constants, properties, parameters of cases, outputs and one another."""
    cases: dict[Name, CaseSet] = {}
    """Sets of loads, corners or other conditions in which an oracle runs."""
    objectives: Annotated[dict[Name, Objective], Field(min_length=1, max_length=limits.OBJECTIVES)]
    constraints: dict[Name, Constraint] = {}
    oracles: Annotated[dict[Name, Oracle], Field(min_length=1)]
    budget: Budget
    initial: Initial = Field(default_factory=Initial)
    strategy: Strategy = Field(default_factory=Strategy)
    runtime: Runtime = Field(default_factory=Runtime)

    _file: Path = PrivateAttr(default_factory=lambda: Path.cwd() / "campaign.yaml")
    _case_tables: list[str] = PrivateAttr(default_factory=list)
    _table_warnings: list[str] = PrivateAttr(default_factory=list)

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
        """For every output, the oracle that really gives it."""
        owners: dict[str, str] = {}
        for name, oracle in self.oracles.items():
            for output in () if oracle.stands_in_for else oracle.outputs:
                owners.setdefault(output, name)
        return owners

    @cached_property
    def outputs(self) -> dict[str, Output]:
        """Those that some goal depends on. Behind a noisy formula, each has noise of some size."""
        outputs: dict[str, Output] = {}
        for name, goal in self.goals.items():
            for output in self.calculator.needs.get(name, ()):
                own = outputs.setdefault(output, self.goals.get(output, Output()))
                if goal.noise and not own.noise:
                    outputs[output] = Output(noise=True)
        return outputs

    @cached_property
    def space(self) -> Space:
        return Space(self.variables)

    @cached_property
    def calculator(self) -> Formulas:
        return Formulas(self)

    @cached_property
    def tasks(self) -> Tasks:
        return Tasks(self)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self)

    @cached_property
    def region(self) -> Region:
        return Region(self.space, self)

    def only_recorded(self, oracle: str) -> list[str]:
        """Its outputs that no goal or other oracle depends on, without which a job still counts."""
        own = () if self.is_needed(oracle) else self.oracles[oracle].outputs
        return [name for name in own if name not in self.outputs]

    def is_needed(self, oracle: str) -> bool:
        return any(oracle in other.needs for other in self.oracles.values())

    def handles_files(self, oracle: str) -> bool:
        """It passes some on, or gets some."""
        return any(self.oracles[name].passes for name in [oracle, *self.oracles[oracle].needs])

    def needed_by(self, task: Task) -> list[Task]:
        needs = dict.fromkeys(self.oracles[task.oracle].needs)
        return [Task(name, task.case if self.cases_of(name) else None) for name in needs]

    def cases_of(self, oracle: str) -> str | None:
        own = self.oracles[oracle]
        cases = self.oracles.get(own.stands_in_for or "", own).cases
        return cases if cases in self.cases else None

    def weights_of(self, goal: str, cases: str | None) -> Floats | None:
        """Of the cases, for a goal that is their mean."""
        own = self.goals[goal]
        if own.over != "mean" or not cases:
            return None
        return np.array(
            [c[own.weights] if own.weights else 1 for c in self.cases[cases].values()], float
        )

    def unit_of(self, name: str) -> str:
        units = (section[name].unit for section in (self.goals, self.variables) if name in section)
        return next(filter(None, units), "")

    def inputs(
        self, design: Design, oracle: str | None = None, case: str | None = None
    ) -> dict[str, Any]:
        """What an oracle is given at a design."""
        return self.calculator.inputs(design, oracle, case)

    def placeholders(self, oracle: str) -> list[str]:
        """The names that this oracle's templates may use."""
        cases = self.cases_of(oracle)
        names = [*self.variables, *self.constants, *self.oracles[oracle].constants]
        names += [key for variable in self.variables.values() for key in variable.properties]
        names += [*parameters_of(self.cases[cases]), CASE] if cases else []
        needed = (self.oracles[name] for name in self.oracles[oracle].needs if name in self.oracles)
        names += [output for other in needed for output in other.outputs]
        return names + self.calculator.known_in(cases)

    def __copy__(self) -> Self:
        """Without what was worked out from the fields, which `model_copy` may be changing."""
        copy = super().__copy__()
        for name in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[name]
        return copy

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return Section.__deepcopy__(self.__copy__(), memo)

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        """The loader asks for all the problems itself."""
        if not info.context and (problems := problems_between_sections(self)):
            raise problems[0]
        return self
