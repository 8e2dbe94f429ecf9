"""What follows from the sections: the space, the formulas, the tasks and the judge."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from oracles.outcome import Outcome, outcome_of
from orchestrator.campaign.dependence import Dependence
from orchestrator.campaign.formulas.sketches import Norm
from orchestrator.campaign.goals.calculator import Formulas
from orchestrator.campaign.goals.judge import Judge
from orchestrator.campaign.goals.region import Region
from orchestrator.campaign.goals.tasks import Tasks
from orchestrator.campaign.rules import FailIf
from orchestrator.campaign.schema.cases import CASE, parameters_of
from orchestrator.campaign.schema.fields import Section
from orchestrator.campaign.schema.quantities import Output
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.space.cube import Design, Space
from orchestrator.campaign.space.scatter import Scatter, scattered_constants


class Derived(Sections):
    """The sections, with the values derived from them. Each value is computed on first use."""

    @cached_property
    def outputs(self) -> dict[str, Output]:
        """These are the outputs and reductions that some goal depends on.

        Every output behind a noisy formula is marked as noisy too.
        """
        outputs: dict[str, Output] = {}
        for name, goal in self.goals.items():
            for output in self.calculator.needs.get(name, ()):
                noise = self.goals[output].noise if output in self.goals else False
                stated = Output(noise=True if isinstance(noise, str) else noise)
                declared = outputs.setdefault(output, stated)
                if goal.noise and not declared.noise:
                    outputs[output] = Output(noise=True)
        return outputs

    @cached_property
    def deviations(self) -> dict[str, str]:
        """This maps a goal to the output that holds each measurement's standard deviation."""
        return {name: own.noise for name, own in self.goals.items() if isinstance(own.noise, str)}

    def only_stands_in(self, oracle: str) -> bool:
        """Return whether the oracle is a stand-in that owns no output that a goal needs."""
        owns = any(self.owners.get(name) == oracle for name in self.needed_outputs)
        return bool(self.oracles[oracle].stands_in_for) and not owns

    @cached_property
    def units(self) -> dict[str, str]:
        """This has the unit of each variable and goal that states one."""
        units = {name: own.unit for name, own in self.variables.items() if own.unit}
        return units | {name: own.unit for name, own in self.goals.items() if own.unit}

    @cached_property
    def needed_outputs(self) -> set[str]:
        """Some goal depends on each of these outputs of the oracles, which may be curves."""
        return {use.output for goal in self.goals for use in self.calculator.reads[goal]}

    @cached_property
    def norms(self) -> dict[str, Norm]:
        """These reductions are needed by goals, and are learned through their curves."""
        reductions, written = self.calculator.reductions, self.calculator.written
        found = {
            n: Norm.of(reductions[n].expression, written) for n in self.outputs if n in reductions
        }
        return {name: norm for name, norm in found.items() if norm}

    @cached_property
    def misfits(self) -> list[str]:
        """A misfit is a sum of squares that an objective depends on."""
        needed = {name for goal in self.objectives for name in self.calculator.needs[goal]}
        return [n for n, norm in self.norms.items() if norm.is_sum_of_squares and n in needed]

    @cached_property
    def fail_ifs(self) -> dict[str, FailIf]:
        names = (name for name, oracle in self.oracles.items() if oracle.fail_if)
        return {n: FailIf.of(self, self.calculator, n, self.placeholders(n)) for n in names}

    @cached_property
    def space(self) -> Space:
        return Space(self.variables, self.groups, self.constants, scattered_constants(self))

    @cached_property
    def scattering(self) -> Scatter:
        return Scatter(self.space, self.scatter, self.least_yield)

    @cached_property
    def calculator(self) -> Formulas:
        return Formulas(self)

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence(self, self.calculator, self)

    @cached_property
    def tasks(self) -> Tasks:
        return Tasks(self, self.calculator, self.outputs)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self, self.calculator, self.tasks, self.outputs)

    @cached_property
    def region(self) -> Region:
        return Region(self.space, (self.judge, self.calculator))

    def only_recorded(self, oracle: str) -> list[str]:
        """Return the oracle's outputs that no goal, rule or other oracle depends on.

        A job still counts if these outputs are missing.
        """
        judged = self.fail_ifs[oracle].outputs if oracle in self.fail_ifs else []
        given = () if self.is_needed(oracle) else self.oracles[oracle].outputs
        return [name for name in given if name not in self.needed_outputs and name not in judged]

    def outcome_of(self, oracle: str, answer: Any) -> Outcome:
        """Check the answer that was told for one of the oracle's jobs, and return its outcome."""
        outputs = list(self.oracles[oracle].outputs)
        return outcome_of(answer, outputs, self.only_recorded(oracle), self.curves_of(oracle))

    def with_sound_values(self, oracle: str, x: Mapping[str, Any], outcome: Outcome) -> Outcome:
        """Drop the values of a `bad_output`, unless any `fail_if` shows that its run was sound."""
        if not (rule := self.fail_ifs.get(oracle)):
            return outcome
        is_judged = outcome.values.keys() >= set(rule.outputs)
        is_sound = is_judged and not rule.complaint(x, outcome.values, 1.0)
        return outcome if is_sound else replace(outcome, values={})

    def inputs(
        self,
        design: Design,
        oracle: str | None = None,
        case: str | None = None,
        changes: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Return an oracle's inputs at a design. `changes` are the constants of a retry."""
        x = self.calculator.inputs(design, oracle, case, changes or {})
        withheld = self.dependence.withheld.get(oracle or "")
        return {name: value for name, value in x.items() if name not in withheld} if withheld else x

    def placeholders(self, oracle: str) -> list[str]:
        """Return the names that the oracle's templates may use."""
        cases = self.cases_of(oracle)
        names = [*self.variables, *self.constants, *self.oracles[oracle].constants]
        names += [key for variable in self.variables.values() for key in variable.properties]
        names += [*parameters_of(self.cases[cases]), CASE] if cases else []
        needed = (self.oracles[name] for name in self.oracles[oracle].needs if name in self.oracles)
        names += [output for other in needed for output in other.outputs]
        withheld = self.dependence.withheld.get(oracle, ())
        return [name for name in names + self.calculator.known_in(cases) if name not in withheld]

    def __copy__(self) -> Self:
        """Copy without the cached properties, since `model_copy` may change their fields."""
        copy = super().__copy__()
        for name in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[name]
        return copy

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return Section.__deepcopy__(self.__copy__(), memo)
