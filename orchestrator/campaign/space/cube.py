"""The design space, and its map onto the unit cube that the model sees."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.schema.quantities import Choice, Group, Variable
from orchestrator.campaign.space.axes import axis_for
from orchestrator.campaign.space.columns import Columns, as_array
from orchestrator.campaign.space.conditions import Conditions
from orchestrator.campaign.space.groups import Groups
from orchestrator.errors import InputError

Design = dict[str, Any]  # A design has a Choice for each variable, or None if it is inactive.
INSIDE = ""  # This column says which designs are in the space. No user's name can be empty.
# A design that stands for a built part keeps, under this key, the number of its nominal `design`,
# its scattered `constants`, and what it `checks`. No user's name starts with a space.
SCATTERED = " scattered"
_CONSTANT_SPAN = 20  # A scattered constant's axis spans this many standard deviations.


class Space:
    """A number takes one axis, on which each level owns a cell; choices take one axis each.

    A variable that is not active stands at the middle of its axis, or at none of its choices.
    A constant that scatters has an axis too, with every nominal design at its middle.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        groups: Sequence[Group] = (),
        constants: Mapping[str, Any] | None = None,
        scattered: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        """Lay out the axes. `scattered` maps constants to their value and standard deviation."""
        self.variables = variables
        edges = [0, *itertools.accumulate(len(v.choices or [0]) for v in variables.values())]
        self.axes = dict(
            zip(variables, itertools.starmap(slice, itertools.pairwise(edges)), strict=True)
        )
        self._scattered = dict(scattered or {})
        self.constant_axes = {name: axis for axis, name in enumerate(self._scattered, edges[-1])}
        self.dim = edges[-1] + len(self._scattered)
        self._numbers = {name: axis_for(v) for name, v in variables.items() if not v.choices}
        self._counts = [
            float(len(v.choices)) if v.choices else self._numbers[name].count
            for name, v in variables.items()
        ]
        self.size = math.prod(self._counts)
        self.ordered = [self.axes[name].start for name in self._numbers]
        self.continuous = [self.axes[n].start for n, v in variables.items() if v.is_continuous]
        self.conditions = Conditions(variables, constants or {})
        self.groups = Groups(groups, variables, self._numbers)
        self.is_box = not (groups or self.conditions.needs or scattered)
        self._by_choice = {
            name: {
                key: as_array(values) for key, values in {name: v.levels, **v.properties}.items()
            }
            for name, v in variables.items()
            if v.choices
        }

    @property
    def log_ratios(self) -> Floats:
        """Each linear axis of one sign has the log of its ends' ratio; other axes have 0."""
        ratios = np.zeros(self.dim)
        for name, axis in self._numbers.items():
            ratios[self.axes[name]] = axis.log_ratio
        return ratios

    def checked(self, given: Mapping[str, Any]) -> Design:
        """Return the design that `given` holds, or raise InputError if it is not in the space."""
        inactive = self.inactive_in(given)
        for name in (name for name in self.variables if name not in inactive):
            if name not in given:
                raise InputError(f"the design has no value for {name}")
            if fault := self.variables[name].fault_of(given[name]):
                raise InputError(f"{name} must be {fault}, got {given[name]!r}")
        design = self.canonical(given)
        for index in np.flatnonzero(self.groups.broken(self.columns_of([design]))[0]):
            raise InputError(f"the design breaks groups.{index}, so the model knows nothing of it")
        return design

    def inactive_in(self, design: Mapping[str, Any]) -> set[str]:
        """Return the design's inactive variables, which it may omit or give any value."""
        inactive = self._inactive([design]) if self.conditions.needs else {}
        return {name for name, is_off in inactive.items() if is_off[0]}

    def canonical(self, design: Mapping[str, Any]) -> Design:
        """Return the design with `otherwise` for each variable that is not active."""
        inactive = self.inactive_in(design)
        return {n: v.otherwise if n in inactive else design[n] for n, v in self.variables.items()}

    def as_designed(self, design: Design) -> Design:
        """Return a stored design as today's conditions have it, with any mark of a part."""
        return design | self.canonical(design) if self.conditions.needs else design

    def can_place(self, design: Mapping[str, Choice], names: Collection[str] = ()) -> bool:
        """Return whether the design has a point, in the named variables or else in all.

        The point may lie outside the cube.
        """
        inactive = self.inactive_in(design)
        return built_constants(design).keys() <= self._scattered.keys() and all(
            name in inactive or _can_place(self.variables[name], design[name])
            for name in names or self.variables
        )

    def holds(self, name: str, values: Sequence[Choice]) -> Mask:
        """Return a mask of the values that the variable may take."""
        variable = self.variables[name]
        if variable.choices:
            return np.array([value in variable.choices for value in values], dtype=bool)
        numbers, axis, (low, high) = (
            _numbers(variable, values),
            self._numbers[name],
            variable.bounds,
        )
        inside = (low <= numbers) & (numbers <= high)
        if variable.is_continuous:
            return inside
        levels = axis.nearest(axis.to_unit(np.where(inside, numbers, low)))
        return np.asarray(np.abs(levels - numbers) <= 1e-9 * (high - low))

    def encode(self, design: Mapping[str, Choice]) -> Floats:
        return self.encode_all([design])[0]

    def encode_all(self, designs: Sequence[Mapping[str, Choice]]) -> Floats:
        """Return the designs' points in the coordinates of the unit cube.

        Distances far outside the cube are shortened, so that they do not swamp the model's trend.
        """
        points = np.zeros((len(designs), self.dim))
        for name, variable in self.variables.items():
            first, given = self.axes[name].start, [design[name] for design in designs]
            if choices := variable.choices:
                for point, value in zip(points, given, strict=True):
                    is_known = value in choices
                    point[first + (choices.index(value) if is_known else 0)] = 1 if is_known else -1
            else:
                unit = self._numbers[name].to_unit(_numbers(variable, given))
                points[:, first] = np.where(np.isnan(unit), -1, unit)
        for name, column in self._constant_columns(designs).items():
            self.place(points, slice(None), name, column[:, 0])
        self._set_inactive(points, self._inactive(designs) if self.conditions.needs else {})
        beyond = points - (near := np.clip(points, -1, 2))
        return near + np.sign(beyond) * np.log1p(np.abs(beyond))

    def place(self, points: Floats, rows: Mask | slice, name: str, values: Floats) -> None:
        """Set a numeric variable or scattered constant in these rows, on or off its levels."""
        if name in self._numbers:
            points[rows, self.axes[name].start] = self._numbers[name].to_unit(values)
        else:
            value, std = self._scattered[name]
            points[rows, self.constant_axes[name]] = 0.5 + (values - value) / std / _CONSTANT_SPAN

    def decode(self, point: Floats) -> Design:
        design: Design = {}
        point = point if self.is_box else self.snap(point[None])[0]
        for name, variable in self.variables.items():
            part = point[self.axes[name]]
            if variable.choices:
                design[name] = variable.choices[int(part.argmax())]
            else:
                design[name] = self._numbers[name].value(part)
        return self.canonical(design)

    def snap(self, points: Floats) -> Floats:
        """Move (n, dim) points onto the nearest designs that the variables allow."""
        points = np.clip(points, 0, 1)
        for name, axes in self.axes.items():
            part = points[:, axes]
            if axis := self._numbers.get(name):
                part[:] = axis.to_unit(axis.nearest(part))
            else:
                part[:] = np.eye(part.shape[1])[part.argmax(axis=1)]
        return self.settled(points, relaxed=False)

    def settled(self, points: Floats, relaxed: bool = True) -> Floats:
        """Move the points onto their groups, and give each inactive variable its fixed place."""
        if self.is_box:
            return points
        points, members = points.copy(), self.groups.members
        points[:, list(self.constant_axes.values())] = 0.5
        columns, inactive = self.conditions.applied(self._plain_columns(points, relaxed))
        if members:
            fixed = np.column_stack([inactive.get(n, np.zeros(len(points), bool)) for n in members])
            values = self.groups.met(np.hstack([columns[n] for n in members]), fixed, not relaxed)
            for name, column, is_fixed in zip(members, values.T, fixed.T, strict=True):
                points[~is_fixed, self.axes[name].start] = self._numbers[name].to_unit(
                    column[~is_fixed]
                )
            inactive = (
                self.conditions.applied(self._plain_columns(points, relaxed))[1] if inactive else {}
            )
        self._set_inactive(points, inactive)
        return points

    def _set_inactive(self, points: Floats, inactive: Mapping[str, Mask]) -> None:
        for name, is_off in inactive.items():
            axis = self._numbers.get(name)
            points[is_off, self.axes[name]] = (
                axis.to_unit(axis.nearest(np.array(0.5))) if axis else 0
            )

    def neighbours(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Move one or two discrete variables of each point by a level, or to another choice."""
        points, names = points.copy(), [n for n, v in self.variables.items() if not v.is_continuous]
        moved = rng.integers(len(names), size=(2, len(points)))
        moved[1, ::2] = moved[0, ::2]
        for index, name in enumerate(names):
            rows, axes = (moved == index).any(axis=0), self.axes[name]
            if axis := self._numbers.get(name):
                points[rows, axes] = axis.beside(
                    points[rows, axes], rng.choice([-1, 1], (rows.sum(), 1))
                )
            else:
                count = axes.stop - axes.start
                others = points[rows, axes].argmax(axis=1) + rng.integers(
                    1, max(count, 2), rows.sum()
                )
                points[rows, axes] = np.eye(count)[others % count]
        return points if self.is_box else self.snap(points)

    def key(self, point: Floats) -> int:
        """Return a hash that is equal for points that are the same design."""
        return hash(np.rint(point * 1e12).astype(np.int64).tobytes())

    def first_points(self, count: int) -> Floats:
        """Return the first `count` points, in a fixed order, of a fully discrete space."""
        rest = np.arange(int(min(count, self.size)))
        points = np.zeros((len(rest), self.dim))
        for name, levels in zip(reversed(self.axes), reversed(self._counts), strict=True):
            rest, index = np.divmod(rest, int(levels))
            if axis := self._numbers.get(name):
                points[:, self.axes[name].start] = axis.to_unit(axis.level(index))
            else:
                points[np.arange(len(points)), self.axes[name].start + index] = 1
        return points if self.is_box else np.unique(self.snap(points), axis=0)

    def columns(self, points: Floats, relaxed: bool = False) -> Columns:
        """Return the variables' values at the points, as columns for formulas.

        `relaxed` lets a number lie between its levels, so that it has a slope.
        """
        return self.conditions.applied(self._plain_columns(points, relaxed))[0]

    def _plain_columns(self, points: Floats, relaxed: bool) -> Columns:
        columns = {}
        for name, axes in self.axes.items():
            if axis := self._numbers.get(name):
                columns[name] = (axis.between if relaxed else axis.nearest)(points[:, axes])
            else:
                index = points[:, axes].argmax(axis=1, keepdims=True)
                columns |= {key: values[index] for key, values in self._by_choice[name].items()}
        for name, (value, std) in self._scattered.items():
            offsets = points[:, [self.constant_axes[name]]] - 0.5
            columns[name] = value + offsets * std * _CONSTANT_SPAN
        return columns

    def columns_of(self, designs: Sequence[Design]) -> Columns:
        """Return the designs as columns, with every digit, which the unit cube may not keep."""
        columns, inactive = self.conditions.applied(self._given_columns(designs))
        inside = ~np.asarray(self.groups.broken(columns).any(axis=1))
        inside &= np.array([SCATTERED not in design for design in designs], dtype=bool)
        for name, variable in self.variables.items():
            given = [design[name] for design in designs]
            holds = self.holds(name, given)
            if name in inactive:  # A design from before a `when` may have another value there.
                holds = np.where(inactive[name], [v == variable.otherwise for v in given], holds)
            inside &= holds.astype(bool)
        return columns | {INSIDE: inside[:, None]}

    def _inactive(self, designs: Sequence[Mapping[str, Any]]) -> dict[str, Mask]:
        return self.conditions.applied(self._given_columns(designs))[1]

    def _constant_columns(self, designs: Sequence[Mapping[str, Any]]) -> Columns:
        return {
            name: np.array([built_constants(x).get(name, value) for x in designs], float)[:, None]
            for name, (value, _) in self._scattered.items()
        }

    def _given_columns(self, designs: Sequence[Mapping[str, Any]]) -> Columns:
        columns = self._constant_columns(designs)
        for name, variable in self.variables.items():
            given = [design.get(name) for design in designs]
            if choices := variable.choices:
                index = np.array([choices.index(v) if v in choices else 0 for v in given], int)
                columns |= {key: own[index[:, None]] for key, own in self._by_choice[name].items()}
            else:
                columns[name] = _numbers(variable, given)[:, None]
        return columns


def built_constants(design: Mapping[str, Any]) -> dict[str, float]:
    return dict(design[SCATTERED]["constants"]) if SCATTERED in design else {}


def as_built(design: Design) -> Design:
    """Return the design's variables, with any constants that are scattered in it."""
    return {name: v for name, v in design.items() if name != SCATTERED} | built_constants(design)


def _can_place(variable: Variable, value: Any) -> bool:
    if variable.choices:
        return value in variable.choices
    return isinstance(value, Real) and (float(value) > 0 or not variable.log)


def _numbers(variable: Variable, values: Sequence[Any]) -> Floats:
    return np.array([v if _can_place(variable, v) else np.nan for v in values], dtype=float)


def properties_at(variables: Mapping[str, Variable], design: Design) -> dict[str, Any]:
    """Return the properties of the design's choices.

    A choice that the campaign no longer has is given the first one's, which no result depends on.
    """
    found = {}
    for name, variable in variables.items():
        choices = variable.choices or []
        index = choices.index(design[name]) if design[name] in choices else 0
        for key, values in variable.properties.items():
            found[key] = None if design[name] is None else values[index]
    return found
