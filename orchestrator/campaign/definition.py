"""The validated campaign."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from orchestrator.campaign import limits
from orchestrator.campaign.fields import Count, KeyProblem, Name, Section
from orchestrator.campaign.oracle import Oracle
from orchestrator.campaign.quantities import Choice, Constraint, Objective, Output, Variable
from orchestrator.campaign.settings import Budget, Initial, Runtime, Strategy
from orchestrator.errors import suggestion


class Campaign(Section):
    """What to vary, what to achieve, which oracles measure it, and what may be spent."""

    name: Name
    seed: Count = 0
    variables: Annotated[dict[Name, Variable], Field(min_length=1, max_length=limits.VARIABLES)]
    constants: dict[Name, Any] = {}
    """Reach every oracle beside the variables."""
    objectives: Annotated[dict[Name, Objective], Field(min_length=1, max_length=limits.OBJECTIVES)]
    constraints: dict[Name, Constraint] = {}
    oracles: Annotated[dict[Name, Oracle], Field(min_length=1)]
    budget: Budget
    initial: Initial = Field(default_factory=Initial)
    strategy: Strategy = Field(default_factory=Strategy)
    runtime: Runtime = Field(default_factory=Runtime)

    _file: Path = PrivateAttr(default_factory=lambda: Path.cwd() / "campaign.yaml")

    @property
    def file(self) -> Path:
        return self._file

    @property
    def folder(self) -> Path:
        """What the campaign's paths are relative to."""
        return self._file.parent

    @property
    def outputs(self) -> dict[str, Output]:
        """Objectives, then constraints: the order of every array of values."""
        return {**self.objectives, **self.constraints}

    def inputs(self, design: dict[str, Choice]) -> dict[str, Any]:
        """What an oracle is given at a design."""
        return design | self.constants

    @property
    def input_names(self) -> list[str]:
        return [*self.variables, *self.constants]

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        """The loader asks for all the problems itself."""
        if not info.context and (problem := next(self.problems(), None)):
            raise problem
        return self

    def problems(self) -> Iterator[KeyProblem]:
        """Faults between sections, each of which is valid by itself."""
        yield from self._repeated_names()
        yield from self._unowned_outputs()
        needed, budget = sum(oracle.cost for oracle in self.oracles.values()), self.budget.cost
        if budget is not None and round(needed, 9) > budget and not self.initial.data:
            message = f"one run of every oracle costs {needed:g}; raise the budget"
            yield KeyProblem(("budget", "cost"), message)

    def _repeated_names(self) -> Iterator[KeyProblem]:
        if len(self.outputs) > limits.OUTPUTS:
            yield KeyProblem(("constraints",), f"more than the limit of {limits.OUTPUTS} outputs")
        seen: dict[str, str] = {}
        for section in ("variables", "constants", "objectives", "constraints"):
            for name in getattr(self, section):
                if seen.setdefault(name, section) != section:
                    yield KeyProblem(
                        (section, name), f"already a name under {seen[name]}; rename one"
                    )

    def _unowned_outputs(self) -> Iterator[KeyProblem]:
        owners: dict[str, str] = {}
        for name, oracle in self.oracles.items():
            for output in oracle.outputs:
                path = ("oracles", name, "outputs", output)
                if output not in self.outputs:
                    remedy = suggestion(output, self.outputs)
                    yield KeyProblem(path, f"not an objective or constraint; {remedy}")
                if owners.setdefault(output, name) != name:
                    yield KeyProblem(path, f"already given by {owners[output]}; keep one")
        for output in self.outputs:
            if output not in owners:
                section = "objectives" if output in self.objectives else "constraints"
                yield KeyProblem((section, output), "no oracle gives it; add it to one's outputs")
