"""The scattered parts that a campaign has run, and what they have shown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.evaluations.records import has_run
from orchestrator.campaign.space.cube import SCATTERED, Design

Probe = tuple[str, int]  # A probe names an input, and the side to which that input alone is moved.


@dataclass(frozen=True)
class Measured:
    """The designs of a campaign and their results, by row."""

    designs: list[Design]
    points: Floats
    values: Floats
    failed: Mask

    @cached_property
    def built_from(self) -> Integers:
        """Each part has the row of its nominal design here, and any other design has -1."""
        return np.array(
            [x[SCATTERED]["design"] - 1 if SCATTERED in x else -1 for x in self.designs]
        )

    @cached_property
    def probes(self) -> dict[int, Probe]:
        """Each row that is a probe maps to its input and side."""
        marks = ((row, x.get(SCATTERED, {})) for row, x in enumerate(self.designs))
        return {
            row: (mark["probes"][0], mark["probes"][1]) for row, mark in marks if "probes" in mark
        }

    @cached_property
    def answered(self) -> set[Probe]:
        return {probe for row, probe in self.probes.items() if self.has_run[row]}

    @cached_property
    def has_run(self) -> Mask:
        return has_run(self.values, self.failed)
