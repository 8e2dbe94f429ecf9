"""The design space, and its map onto the unit cube that the model sees."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.precision import Precision
from orchestrator.campaign.quantities import Choice, Variable
from orchestrator.errors import InputError

Design = dict[str, Choice]


class Space:
    """A number takes one axis, on which each integer owns a cell; choices take one axis each."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self.variables = variables
        edges = [0, *itertools.accumulate(len(v.choices or [0]) for v in variables.values())]
        self.axes = dict(
            zip(variables, itertools.starmap(slice, itertools.pairwise(edges)), strict=True)
        )
        self.dim = edges[-1]
        self._discrete = {name: v for name, v in variables.items() if v.choices or v.type == "int"}
        self._digits = {n: (v.precision, v.limits) for n, v in variables.items() if v.is_continuous}
        self.size = math.inf
        if len(self._discrete) == len(variables):
            self.size = math.prod(float(len(_levels(v))) for v in variables.values())

    def checked(self, given: Mapping[str, Any]) -> Design:
        """The design among these values, or an error if it is not in the space."""
        design: Design = {}
        for name, variable in self.variables.items():
            if name not in given:
                raise InputError(f"the design has no value for {name}")
            value = design[name] = given[name]
            if variable.choices and value not in variable.choices:
                raise InputError(f"{name} must be one of {variable.choices}, got {value!r}")
            if not variable.choices and not (
                isinstance(value, Real) and variable.bounds[0] <= float(value) <= variable.bounds[1]
            ):
                raise InputError(
                    f"{name} must be from {variable.min:g} to {variable.max:g}, got {value!r}"
                )
        return design

    def encode(self, design: Mapping[str, Choice]) -> Floats:
        point = np.zeros(self.dim)
        for name, variable in self.variables.items():
            first = self.axes[name].start
            if variable.choices:
                point[first + variable.choices.index(design[name])] = 1
            else:
                point[first] = _to_unit(variable, np.asarray(design[name], dtype=float))
        return point

    def decode(self, point: Floats) -> Design:
        design: Design = {}
        for name, variable in self.variables.items():
            part = point[self.axes[name]]
            if variable.choices:
                design[name] = variable.choices[int(part.argmax())]
            else:
                value = float(self._from_unit(name, part)[0])
                if name in self._digits and value not in self._digits[name][1]:
                    value = self._digits[name][0].exact(value)
                design[name] = int(value) if variable.type == "int" else value
        return design

    def snap(self, points: Floats) -> Floats:
        """Move (n, dim) points onto the nearest real designs."""
        points = np.clip(points, 0, 1)
        for name, variable in self.variables.items():
            part = points[:, self.axes[name]]
            if variable.choices:
                part[:] = np.eye(part.shape[1])[part.argmax(axis=1)]
            else:
                part[:] = _to_unit(variable, self._from_unit(name, part))
        return points

    def key(self, point: Floats) -> int:
        """Equal for points that are the same design."""
        return hash(np.rint(point * 1e12).astype(np.int64).tobytes())

    def every_point(self) -> Iterator[Floats]:
        """All designs of a space without continuous variables."""
        for levels in itertools.product(*map(_levels, self.variables.values())):
            yield self.encode(dict(zip(self.variables, levels, strict=True)))

    def _from_unit(self, name: str, unit: Floats) -> Floats:
        variable = self.variables[name]
        precision, (least, most) = self._digits.get(name) or (Precision(0), variable.bounds)
        low, high = _ends(variable)
        values = low + unit * (high - low)
        values = np.clip(precision.round(np.exp(values) if variable.log else values), least, most)
        return np.where(unit <= 0, least, np.where(unit >= 1, most, values))


def _levels(variable: Variable) -> Sequence[Choice]:
    return variable.choices or range(int(variable.bounds[0]), int(variable.bounds[1]) + 1)


def _ends(variable: Variable) -> tuple[float, float]:
    margin = 0.5 if variable.type == "int" else 0
    low, high = variable.bounds[0] - margin, variable.bounds[1] + margin
    return (math.log(low), math.log(high)) if variable.log else (low, high)


def _to_unit(variable: Variable, values: Floats) -> Floats:
    low, high = _ends(variable)
    return ((np.log(values) if variable.log else values) - low) / (high - low)
