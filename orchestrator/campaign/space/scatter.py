"""The scatter of designs into parts. An offset is in standard deviations of each input."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.precision import Precision
from orchestrator.campaign.schema.scatter import Spread
from orchestrator.campaign.schema.sections import Sections
from orchestrator.campaign.space.columns import Columns, is_numeric
from orchestrator.campaign.space.cube import SCATTERED, Design, Space
from orchestrator.errors import suggestion

_DIGITS = 4  # A scattered value keeps this many digits below its standard deviation's first.
_NOTHING = 1e-12


class Scatter:
    def __init__(
        self, space: Space, spreads: Mapping[str, Spread], least_yield: float | None
    ) -> None:
        spreads = dict(sorted(spreads.items()))  # The order of the keys must change nothing.
        self._space, self._spreads, self.names = space, spreads, list(spreads)
        self.is_uniform = np.array([spread.within is not None for spread in spreads.values()])
        # An ingredient cannot be weighed to less than nothing.
        self._amounts = {n for n in space.groups.members if space.variables[n].bounds[0] >= 0}
        # A check counts only for the scatter and the yield that it was made for.
        self.signature = signature_of(spreads, least_yield)

    def moved(self, points: Floats, given: Columns, offsets: Floats) -> tuple[Floats, Columns]:
        """Apply offsets (designs, samples, inputs), and return the points and their columns.

        The result has designs * samples rows.
        """
        count, deviations = offsets.shape[1], self._deviations(given)
        points = points.repeat(count, axis=0)
        moved = {name: column.repeat(count, axis=0) for name, column in given.items()}
        for index, name in enumerate(self.names):
            values = given[name] + offsets[:, :, index] * deviations[:, [index]]
            if name in self._space.variables and self._space.variables[name].log:
                values = np.maximum(values, 1e-3 * given[name])
            elif name in self._amounts:
                values = np.maximum(values, 0)
            moved[name], rows = values.reshape(-1, 1), (deviations[:, index] > 0).repeat(count)
            self._space.place(points, rows, name, moved[name][rows, 0])
        return points, moved

    def offsets(self, nominal: Columns, built: Columns) -> Floats:
        """Return the offsets (designs, inputs) of built parts from one nominal design."""
        deviations = self._deviations(nominal)
        steps = np.hstack([built[name] - nominal[name] for name in self.names])
        return np.asarray(np.nan_to_num(steps) / np.where(deviations > 0, deviations, np.inf))

    def built(self, design: Design, number: int, offset: Floats, checks: str = "") -> Design:
        """Return the part at `offset` from the design with this number, as a job gets it.

        `checks` names the constraint that the part is to check.
        """
        space, constants, x = self._space, {}, dict(design)
        given = space.columns_of([design])
        _, moved = self.moved(space.encode_all([design]), given, offset[None, None])
        for name, deviation in zip(self.names, self._deviations(given)[0], strict=True):
            if deviation > 0:
                digits = Precision(_DIGITS - int(np.floor(np.log10(deviation))))
                value = digits.exact(float(moved[name][0, 0]))
                if name in space.variables:
                    x[name] = space.variables[name]._written.exact(value)
                else:
                    constants[name] = value
        purpose = {"checks": [checks, self.signature]} if checks else {}
        return x | {SCATTERED: {"design": number, "constants": constants} | purpose}

    def _deviations(self, given: Columns) -> Floats:
        """Return the standard deviations (designs, inputs).

        A variable that is not active does not scatter, nor does an ingredient that is left out.
        """
        inactive = self._space.conditions.applied(given)[1]
        for name in self._spreads.keys() & self._space.groups.members:
            inactive[name] = (np.abs(given[name][:, 0]) < _NOTHING) | inactive.get(name, False)
        found = [
            np.where(
                inactive.get(name, False),
                0,
                spread.deviation(given[name][:, 0]) + 0 * given[name][:, 0],
            )
            for name, spread in self._spreads.items()
        ]
        return np.nan_to_num(np.column_stack(found))


def signature_of(spreads: Mapping[str, Spread], least_yield: float | None) -> str:
    sizes = sorted((name, spread.std, spread.within) for name, spread in spreads.items())
    return hashlib.sha256(json.dumps([sizes, least_yield]).encode()).hexdigest()[:8]


def scattered_constants(campaign: Sections) -> dict[str, tuple[float, float]]:
    """Return each scattered constant's value and standard deviation."""
    values = {n: campaign.constants[n] for n in sorted(campaign.scatter) if n in campaign.constants}
    return {
        name: (value, campaign.scatter[name].deviation(value) or 1.0)
        for name, value in values.items()
        if is_numeric([value])
    }


def problems_of_scatter(campaign: Sections, space: Space) -> Iterator[KeyProblem]:
    if campaign.least_yield and not campaign.scatter:
        yield KeyProblem(("yield",), "nothing scatters; say under scatter what does")
    elif campaign.least_yield and not campaign.constraints:
        yield KeyProblem(("yield",), "is the share that meets the constraints, and there are none")
    for name, spread in campaign.scatter.items():
        if fault := fault_of_scatter(campaign, space, name, spread):
            yield KeyProblem(("scatter", name), fault)


def fault_of_scatter(campaign: Sections, space: Space, name: str, spread: Spread) -> str:
    value: Any = campaign.constants.get(name)
    if variable := campaign.variables.get(name):
        if variable.choices or variable.type == "int":
            return "a choice or an integer cannot scatter; give numbers with values or step"
    elif name not in campaign.constants:
        known = [*campaign.variables, *campaign.constants]
        return f"not a variable, or a constant at the top level; {suggestion(name, known)}"
    elif isinstance(value, bool) or not is_numeric([value]):
        return "only a number can scatter"
    elif spread.is_relative and value == 0:
        return "its value is 0, and so is any percentage of that; give a number"
    for owner, oracle in campaign.oracles.items():
        if any(name in constants for constants in [oracle.constants, *oracle.retry_constants]):
            return f"{owner} sets its own value of it, which would not scatter"
    if name in space.conditions.named:
        return "a `when` names it, so a part would not have the variables of its drawing"
    return ""
