"""The projection of designs onto their groups' totals and limits on members in use."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.schema.fields import KeyProblem
from orchestrator.campaign.schema.quantities import Group, Variable
from orchestrator.campaign.space.axes import Listed, Range
from orchestrator.campaign.space.columns import Columns
from orchestrator.errors import suggestion

_ROUNDOFF = 1e-12  # A total may be missed by this share of the members' size.


class Groups:
    """The groups of a space. Arrays are (designs, members), in the user's units."""

    def __init__(
        self,
        groups: Sequence[Group],
        variables: Mapping[str, Variable],
        axes: Mapping[str, Range | Listed],
    ) -> None:
        self.problems = list(_problems(groups, variables, axes))
        self._groups = [] if self.problems else list(groups)
        self.count = len(self._groups)
        self.members = list(dict.fromkeys(name for group in self._groups for name in group.of))
        self._axes = [axes[name] for name in self.members]
        ends = [axis.nearest(np.array([0.0, 1.0])) for axis in self._axes]
        self._low, self._high = np.reshape(ends, (-1, 2)).T
        self._spans = np.maximum(self._high - self._low, 1e-300)
        self._slack = _ROUNDOFF * np.abs(ends).sum()
        self._places = [np.array([self.members.index(n) for n in g.of]) for g in self._groups]
        # The coarsest members are rounded first, so that finer members can make up for the error.
        steps = [span / axis.count for span, axis in zip(self._spans, self._axes, strict=True)]
        sizes = np.log2(np.where(steps, steps, np.nan)).round() if steps else np.zeros(0)
        coarsest_first = np.unique(sizes[~np.isnan(sizes)])[::-1]
        self._stepped = [np.flatnonzero(sizes == size).tolist() for size in coarsest_first]

    def broken(self, columns: Columns) -> Mask:
        """Return a mask (designs, groups) of the groups that each design breaks."""
        broken = np.zeros((len(next(iter(columns.values()))), len(self._groups)), dtype=bool)
        for index, group in enumerate(self._groups):
            values = np.hstack([columns[name] for name in group.of])
            broken[:, index] = np.count_nonzero(values, axis=1) > (group.at_most or np.inf)
            if group.total is not None:
                broken[:, index] |= ~(np.abs(values.sum(axis=1) - group.total) <= self._slack)
        return broken

    def met(self, values: Floats, fixed: Mask, rounded: bool) -> Floats:
        """Return the nearest values that meet the groups.

        Some designs may still miss a total, if their levels do not add up to it.
        """
        values, fixed = values.copy(), fixed.copy()
        for group, places in zip(self._groups, self._places, strict=True):
            if group.at_most:
                sizes, held = np.abs(values[:, places]) / self._spans[places], fixed[:, places]
                sizes = np.where(held, np.where(sizes > 0, np.inf, -1), sizes)
                ranks = np.argsort(-sizes, axis=1, kind="stable").argsort(axis=1)
                unused = (ranks >= group.at_most) & ~held
                values[:, places], fixed[:, places] = (
                    np.where(unused, 0, values[:, places]),
                    held | unused,
                )
        pairs = zip(self._groups, self._places, strict=True)
        totals = [(places, group.total) for group, places in pairs if group.total is not None]
        # Inner groups are met first.
        for places, total in sorted(totals, key=lambda pair: len(pair[0])):
            self._shift(values, fixed, places, total)
            if rounded:
                self._round(values, fixed, places, total)
            fixed[:, places] = True
        return values

    def _shift(self, values: Floats, fixed: Mask, places: Integers, total: float) -> None:
        """Move the free members by one share of their ranges, so that all add up to the total.

        The sum is straight between the kinks at which a member reaches a bound.
        """
        start, is_held = values[:, places], fixed[:, places]
        low, high = (np.where(is_held, start, end[places]) for end in (self._low, self._high))
        spans = self._spans[places]
        kinks = np.hstack([(low - start) / spans, (high - start) / spans])
        order = kinks.argsort(axis=1)
        bends = np.take_along_axis(np.hstack([spans * ~is_held, -spans * ~is_held]), order, axis=1)
        kinks = np.take_along_axis(kinks, order, axis=1)
        rises = bends.cumsum(axis=1)[:, :-1] * np.diff(kinks, axis=1)
        sums = np.hstack([low.sum(axis=1, keepdims=True), rises]).cumsum(axis=1)
        right = np.clip((sums < total).sum(axis=1, keepdims=True), 1, kinks.shape[1] - 1)
        (first, second), (below, above) = (
            [np.take_along_axis(side, right - back, axis=1) for back in (1, 0)]
            for side in (kinks, sums)
        )
        shift = first + (second - first) * np.clip(
            (total - below) / np.maximum(above - below, 1e-300), 0, 1
        )
        is_met = np.abs(start.sum(axis=1, keepdims=True) - total) <= self._slack
        values[:, places] = np.where(is_met, start, np.clip(start + shift * spans, low, high))

    def _round(self, values: Floats, fixed: Mask, places: Integers, total: float) -> None:
        held = fixed.copy()
        for members in self._stepped:
            if members := [member for member in members if member in places]:
                error = np.zeros(len(values))  # Each member makes up for those before it.
                for member in members:
                    now = values[:, member]
                    is_inside = (now > self._low[member]) & (now < self._high[member])
                    wanted = now + error * is_inside
                    level = np.where(held[:, member], now, self._nearest(member, wanted))
                    error += now - level
                    values[:, member], held[:, member] = level, True
                self._shift(values, held, places, total)
        for member in places:
            values[:, member] = np.where(
                held[:, member], values[:, member], self._nearest(member, values[:, member])
            )
        # The first pass spares members at a bound, so that an ingredient that is left out stays
        # out.
        for spares_bounds in (True, False):
            for member in places:
                rest, now = total - values[:, places].sum(axis=1), values[:, member]
                if not (np.abs(rest) > self._slack).any():
                    return
                moved = self._nearest(member, now + rest)
                takes = (np.abs(moved - now - rest) <= self._slack) & ~fixed[:, member]
                takes &= ((now > self._low[member]) & (now < self._high[member])) | (
                    not spares_bounds
                )
                values[:, member] = np.where(takes, moved, now)

    def _nearest(self, member: int, values: Floats) -> Floats:
        axis = self._axes[member]
        return axis.nearest(axis.to_unit(np.clip(values, self._low[member], self._high[member])))


def _problems(
    groups: Sequence[Group], variables: Mapping[str, Variable], axes: Mapping[str, Range | Listed]
) -> Iterator[KeyProblem]:
    for index, group in enumerate(groups):
        faults = (_fault(group, name, variables, axes) for name in group.of)
        if fault := next(filter(None, faults), None):
            yield KeyProblem(("groups", index, "of"), fault)
        elif group.total is not None:
            each = [
                [*variables[n].bounds, *variables[n].levels[-1:] * bool(variables[n].when)]
                for n in group.of
            ]
            low, high = (sum(map(end, each)) for end in (min, max))  # type: ignore[arg-type]
            if not low - 1e-9 <= group.total <= high + 1e-9:
                message = (
                    f"no design meets it: within their bounds they add up to {low:g} to {high:g}"
                )
                yield KeyProblem(("groups", index, "total"), message)


def _fault(
    group: Group, name: str, variables: Mapping[str, Variable], axes: Mapping[str, Range | Listed]
) -> str:
    if name not in variables:
        return f"{name} is not a variable; {suggestion(name, variables)}"
    if name not in axes:
        return f"{name} is a choice, and a group takes numbers"
    if variables[name].may_be_none:
        return f"{name} has no value where it is not active; give it one with otherwise"
    low, high = variables[name].bounds
    has_zero = low <= 0 <= high and axes[name].nearest(axes[name].to_unit(np.zeros(1)))[0] == 0
    return f"{name} cannot be 0, as at_most needs; let its values include 0" * bool(
        group.at_most and not has_zero
    )
