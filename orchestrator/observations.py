"""What a model learns from: values with their variances, grouped by their source."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from orchestrator.arrays import Floats, Integers


@dataclass(frozen=True)
class Observations:
    """The observations of one source. Arrays are (designs, columns), in the user's units."""

    points: Floats  # These are the designs in the unit cube, as (designs, dim).
    values: Floats  # A cell is NaN where nothing was observed.
    runs: Floats  # Each value is the mean of this many runs, which divides its noise variance.
    variances: Floats  # This known variance comes on top of the noise that the model learns.
    source: str = ""  # The name is empty if the source is the current campaign.

    @classmethod
    def exact(cls, points: Floats, values: Floats, source: str = "") -> Self:
        """Return observations of one run each, with no known variance."""
        return cls(points, values, np.ones_like(values), np.zeros_like(values), source)

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)

    def part(self, rows: Integers | slice, columns: Integers | slice = slice(None)) -> Self:
        tables = (table[rows][:, columns] for table in (self.values, self.runs, self.variances))
        values, runs, variances = tables
        return type(self)(self.points[rows], values, runs, variances, self.source)
