"""Which variables each oracle is given, and which each output can depend on."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from orchestrator.arrays import Integers
from orchestrator.campaign.goals.names import Names
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.needs import in_running_order
from orchestrator.campaign.schema.quantities import variable_of
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.space.cube import Space
from orchestrator.errors import suggestion


class HasSpace(Protocol):
    @property
    def space(self) -> Space: ...


class Dependence:
    def __init__(self, campaign: Sections, names: Names, owner: HasSpace) -> None:
        """Keep `owner` to get the space later, once the placeholders' formats are known."""
        self._campaign, self._names, self._owner = campaign, names, owner
        # This maps each variable, property and formula to the variables that it is computed from.
        self._behind = {key: {name} for key, name in variable_of(campaign.variables).items()}
        for name, expression in names.written.items():
            self._behind[name] = self.variables_behind(expression.names)
        self.withheld: dict[str, set[str]] = {
            name: {key for key, own in self._behind.items() if own - set(oracle.uses)}
            for name, oracle in campaign.oracles.items()
            if oracle.uses
        }

    def variables_behind(self, names: Iterable[str]) -> set[str]:
        """Return the variables behind `names`, except any that act only through an oracle."""
        return {v for name in names for v in self._behind.get(name.partition("[")[0], ())}

    @cached_property
    def upstream(self) -> dict[str, set[str]]:
        """Return, for each oracle, the oracles that must have run before that oracle."""
        found: dict[str, set[str]] = {}
        for name in in_running_order(self._campaign):
            needs = self._campaign.oracles[name].needs
            found[name] = set(needs).union(*(found[need] for need in needs))
        return found

    def of_oracle(self, name: str) -> set[str]:
        """Return the variables that the oracle uses, and those of the oracles that it needs."""
        oracles, variables = self._campaign.oracles, self._campaign.variables
        return {v for own in {name, *self.upstream[name]} for v in oracles[own].uses or variables}

    def axes_of_oracle(self, name: str) -> Integers:
        return self._axes(self.of_oracle(name))

    def axes_of_output(self, name: str, sources: list[str]) -> Integers:
        """Return the axes that an output or reduction depends on through its `sources`."""
        variables = set[str]().union(*map(self.of_oracle, sources))
        if reduction := self._names.reductions.get(name):
            variables |= self.variables_behind(reduction.expression.names)
            variables.update(
                *(self.of_oracle(self._campaign.owners[use.output]) for use in reduction.reads)
            )
        return self._axes(variables)

    def _axes(self, variables: set[str]) -> Integers:
        """Return the axes of the variables, of their conditions and of the scattered constants.

        The variables that a `when` names are included, because a variable's own axis does not show
        whether it is active.
        """
        space, names = self._owner.space, list(variables)
        for name in names:
            names += [other for other in space.conditions.needs.get(name, ()) if other not in names]
        axes = np.arange(space.dim)
        constants = np.array(list(space.constant_axes.values()), dtype=int)
        return np.sort(np.concatenate([constants, *(axes[space.axes[name]] for name in names)]))


def problems_of_uses(campaign: Sections) -> Iterator[KeyProblem]:
    owners = variable_of(campaign.variables)
    for name, oracle in campaign.oracles.items():
        for index, used in enumerate(oracle.uses):
            if used not in campaign.variables:
                remedy = suggestion(used, campaign.variables)
                if used in campaign.formulas:
                    remedy = "list the variables that it is worked out from"
                elif used in owners:
                    remedy = f"list {owners[used]}, whose properties come with it"
                elif used in campaign.constants:
                    remedy = "every oracle gets the constants, so remove it"
                yield KeyProblem(
                    ("oracles", name, "uses", index), f"{used} is no variable; {remedy}"
                )
