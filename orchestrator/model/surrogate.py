"""The native GP, which follows a growing data set."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.model.family_group import FamilyGroup
from orchestrator.model.family_prior import Structure
from orchestrator.model.group import Declared, Group
from orchestrator.model.interface import Fitted
from orchestrator.model.plain_group import PlainGroup
from orchestrator.model.posterior import NativeFit, NativePosterior
from orchestrator.model.scaling import Units, Warp
from orchestrator.tuning import TUNING, Tuning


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
        count = len(outputs) - len(families)
        logarithmic = logarithmic * tuning.favours_logarithmic_inputs
        self._groups: list[Group] = [
            FamilyGroup(structure, warp, output, logarithmic, tuning)
            for structure, output in zip(families, outputs[count:], strict=True)
        ]
        if count:
            self._groups.insert(0, PlainGroup(kind, warp, outputs[:count], logarithmic, tuning))
        self._starts = np.cumsum([0, *(group.width for group in self._groups[:-1])]).tolist()
        has_size = [not isinstance(output.noise, bool) for output in outputs]
        widths = [1] * count + [family.tasks for family in families]
        self._stated = np.flatnonzero(np.repeat(has_size, widths))

    def fit(self, points: Floats, values: Floats, runs: Floats | None = None) -> NativeFit:
        latent = np.hstack([group.update(points, part) for group, part in self._split(values)])
        units, warps = self._scales()
        blocks = [
            replace(block, outputs=tuple(start + i for i in block.outputs)) if start else block
            for group, start in zip(self._groups, self._starts, strict=True)
            for block in group.blocks
        ]
        runs = np.ones_like(latent) if runs is None else np.maximum(runs, 1.0)
        # Noise of a stated size is even in the user's units, so it is less where a warp is flat.
        for column in self._stated:
            runs[:, column] /= np.nan_to_num(warps[column].steepness(latent[:, column]), nan=1) ** 2
        return Fitted(units, warps, NativePosterior(blocks, points, latent, runs))

    def scaled(self, points: Floats, values: Floats) -> tuple[Units, list[Warp], Floats]:
        """The scales and the latent targets, without a fit."""
        latent = np.hstack([group.scaled(points, part) for group, part in self._split(values)])
        return *self._scales(), latent

    def _split(self, values: Floats) -> list[tuple[Group, Floats]]:
        return list(zip(self._groups, np.split(values, self._starts[1:], axis=1), strict=True))

    def _scales(self) -> tuple[Units, list[Warp]]:
        warps = [warp for group in self._groups for warp in group.warps]
        return Units.joined([group.units for group in self._groups]), warps
