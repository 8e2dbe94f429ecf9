"""The native GP, which follows a growing data set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.family_group import FamilyGroup
from orchestrator.model.family_prior import Structure
from orchestrator.model.group import Declared, Group
from orchestrator.model.interface import Fitted
from orchestrator.model.plain_group import PlainGroup
from orchestrator.model.posterior import NativeFit, NativePosterior
from orchestrator.model.scaling import Units, Warp
from orchestrator.tuning import TUNING, Tuning


class _Placed(NamedTuple):
    """A group, with the columns that it has and the coordinates that it sees."""

    group: Group
    columns: Integers
    axes: Integers


class NativeSurrogate:
    """Plain outputs have a column each, and come first. Each family's columns follow."""

    def __init__(
        self,
        kind: str,
        warp: bool,
        outputs: Sequence[Declared],
        logarithmic: Floats,
        families: Sequence[Structure] = (),
        tuning: Tuning = TUNING,
    ) -> None:
        """`logarithmic` has, for each coordinate, the input warp that takes its logarithm, or 0."""
        count, self._dim = len(outputs) - len(families), len(logarithmic)
        logarithmic = logarithmic * tuning.favours_logarithmic_inputs
        axes = [output.axes or tuple(range(self._dim)) for output in outputs]
        self._groups: list[_Placed] = []
        for own in dict.fromkeys(axes[:count]):
            columns = [column for column in range(count) if axes[column] == own]
            declared = [outputs[column] for column in columns]
            plain = PlainGroup(kind, warp, declared, logarithmic[list(own)], tuning)
            self._groups.append(_Placed(plain, np.array(columns), np.array(own)))
        widths = [1] * count + [family.tasks for family in families]
        for index, structure in enumerate(families, count):
            seen, first = np.array(axes[index]), sum(widths[:index])
            family = FamilyGroup(structure, warp, outputs[index], logarithmic[seen], tuning)
            self._groups.append(_Placed(family, first + np.arange(structure.tasks), seen))
        self._order = np.argsort(np.concatenate([placed.columns for placed in self._groups]))
        has_size = [not isinstance(output.noise, bool) for output in outputs]
        self._stated = np.flatnonzero(np.repeat(has_size, widths))

    def fit(self, points: Floats, values: Floats, runs: Floats | None = None) -> NativeFit:
        parts = [group.update(*data) for group, *data in self._split(points, values)]
        latent, (units, warps) = np.hstack(parts)[:, self._order], self._scales()
        blocks = [
            replace(
                block,
                outputs=tuple(columns[list(block.outputs)].tolist()),
                kernels=block.kernels.spread_over(axes, self._dim),
            )
            for group, columns, axes in self._groups
            for block in group.blocks
        ]
        runs = np.ones_like(latent) if runs is None else np.maximum(runs, 1.0)
        # Noise of a stated size is even in the user's units, so it is less where a warp is flat.
        for column in self._stated:
            runs[:, column] /= np.nan_to_num(warps[column].steepness(latent[:, column]), nan=1) ** 2
        return Fitted(units, warps, NativePosterior(blocks, points, latent, runs))

    def scaled(self, points: Floats, values: Floats) -> tuple[Units, list[Warp], Floats]:
        """The scales and the latent targets, without a fit."""
        parts = [group.scaled(*data) for group, *data in self._split(points, values)]
        return *self._scales(), np.hstack(parts)[:, self._order]

    def _split(self, points: Floats, values: Floats) -> Iterator[tuple[Group, Floats, Floats]]:
        for group, columns, axes in self._groups:
            seen, own = points.take(axes, axis=1), values.take(columns, axis=1)
            yield group, seen, own if len(axes) == self._dim else _without_copies(seen, own)

    def _scales(self) -> tuple[Units, list[Warp]]:
        warps = [warp for placed in self._groups for warp in placed.group.warps]
        units = Units.joined([placed.group.units for placed in self._groups])
        return Units(*(field[self._order] for field in units.fields)), [
            warps[i] for i in self._order
        ]


def _without_copies(points: Floats, values: Floats) -> Floats:
    """A result that several designs share is one measurement, and counts once."""
    places = np.unique(points, axis=0, return_inverse=True)[1]
    rows, columns = np.nonzero(np.isfinite(values))
    cells = np.column_stack([places[rows], columns, values[rows, columns]])
    first, kept = np.unique(cells, axis=0, return_index=True)[1], np.full_like(values, np.nan)
    kept[rows[first], columns[first]] = cells[first, 2]
    return kept
