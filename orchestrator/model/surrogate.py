"""The native GP, which follows a growing data set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.family_group import FamilyGroup
from orchestrator.model.family_prior import Structure
from orchestrator.model.group import Declared, Group
from orchestrator.model.interface import Fitted
from orchestrator.model.plain_group import PlainGroup
from orchestrator.model.posterior import NativeFit, NativePosterior
from orchestrator.model.related import stacked
from orchestrator.model.scaling import Units, Warp
from orchestrator.observations import Observations
from orchestrator.tuning import TUNING, Tuning


class _Placed(NamedTuple):
    """A group, with the columns that it has and the coordinates that it sees."""

    group: Group
    columns: Integers
    axes: Integers


class NativeSurrogate:
    """An output with cases, stand-ins or related sources is a family, and any other is plain."""

    def __init__(
        self,
        kind: str,
        warp: bool,
        outputs: Sequence[Declared],
        logarithmic: Floats,
        tuning: Tuning = TUNING,
        interpolates: bool = False,
        width: int = 0,
    ) -> None:
        """`logarithmic` has, for each coordinate, the input warp that takes its logarithm, or 0.

        With `interpolates`, an output that was not declared noisy is never put down to noise.
        The observations may have a `width` of more columns than the outputs name.
        """
        self._dim, self._outputs = len(logarithmic), outputs
        self._width = width or sum(len(output.columns) for output in outputs)
        self._groups: list[_Placed] = []
        plain: dict[tuple[int, ...], list[Declared]] = {}
        spare = count(self._width)  # Each related source gets further columns.
        for output in outputs:
            axes = output.axes or tuple(range(self._dim))
            if len(output.columns) == 1 and not output.related:
                plain.setdefault(axes, []).append(output)
                continue
            cases, related = len(output.cases), len(output.related)
            structure = Structure(len(output.columns) // cases + related, output.cases, related)
            family = FamilyGroup(structure, warp, output, logarithmic[list(axes)], tuning)
            columns = [*output.columns, *islice(spare, cases * related)]
            self._groups.append(_Placed(family, np.array(columns), np.array(axes)))
        for index, (axes, own) in enumerate(plain.items()):
            group = PlainGroup(kind, warp, own, logarithmic[list(axes)], tuning)
            columns = [output.columns[0] for output in own]
            self._groups.insert(index, _Placed(group, np.array(columns), np.array(axes)))
        for placed in self._groups:
            placed.group.interpolates = interpolates
        # A column that no output names is given the first one's scale, and is never read.
        modelled = np.concatenate([placed.columns for placed in self._groups])
        self._order = np.zeros(next(spare), dtype=int)
        self._order[modelled] = np.arange(len(modelled))
        self._is_modelled = np.isin(np.arange(len(self._order)), modelled)
        self._stated = [c for o in outputs if not isinstance(o.noise, bool) for c in o.columns]

    def fit(self, own: Observations, related: Sequence[Observations] = ()) -> NativeFit:
        data = stacked(replace(own, runs=np.maximum(own.runs, 1.0)), related, self._outputs)
        parts = [group.update(part) for group, part in self._split(data)]
        latent, variances = (self._in_order(side) for side in zip(*parts, strict=True))
        units, warps = self._scales()
        blocks = [
            replace(
                block,
                outputs=tuple(columns[list(block.outputs)].tolist()),
                kernels=block.kernels.spread_over(axes, self._dim),
            )
            for group, columns, axes in self._groups
            for block in group.blocks
        ]
        runs = data.runs.copy()
        # Noise of a stated size is even in the user's units, so it is less where a warp is flat.
        for column in self._stated:
            runs[:, column] /= np.nan_to_num(warps[column].steepness(latent[:, column]), nan=1) ** 2
        targets = Observations(data.points, latent, runs, variances)
        related_rows = len(data.points) - len(own.points)
        return Fitted(units, warps, NativePosterior(blocks, targets, related_rows, self._width))

    def scaled(self, own: Observations) -> tuple[Units, list[Warp], Floats]:
        """Return the scales and the latent targets, without a fit."""
        parts = [group.scaled(part.points, part.values) for group, part in self._split(own)]
        return *self._scales(), self._in_order(parts)

    def _in_order(self, parts: Sequence[Floats]) -> Floats:
        return np.where(self._is_modelled, np.hstack(parts)[:, self._order], np.nan)

    def _split(self, data: Observations) -> Iterator[tuple[Group, Observations]]:
        for group, columns, axes in self._groups:
            own, seen = data.part(slice(None), columns), data.points.take(axes, axis=1)
            values = own.values if len(axes) == self._dim else _without_copies(seen, own.values)
            yield group, replace(own, points=seen, values=values)

    def _scales(self) -> tuple[Units, list[Warp]]:
        order = self._order[: self._width]
        warps = [warp for placed in self._groups for warp in placed.group.warps]
        units = Units.joined([placed.group.units for placed in self._groups])
        return Units(*(field[order] for field in units.fields)), [warps[i] for i in order]


def _without_copies(points: Floats, values: Floats) -> Floats:
    """Return the values with each result that several designs share kept only once."""
    places = np.unique(points, axis=0, return_inverse=True)[1]
    rows, columns = np.nonzero(np.isfinite(values))
    cells = np.column_stack([places[rows], columns, values[rows, columns]])
    first, kept = np.unique(cells, axis=0, return_index=True)[1], np.full_like(values, np.nan)
    kept[rows[first], columns[first]] = cells[first, 2]
    return kept
