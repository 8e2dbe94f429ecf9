"""Compares the values of a rerun with the stored ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.records import History

ROUNDOFF = 1e-6  # An exact value may move by this share of its size, or of the output's spread.
DEVIATIONS = 4.0  # A noisy value may move by so many standard deviations of the difference.


@dataclass(frozen=True)
class Difference:
    design: int
    output: str
    case: str | None
    stored: float
    fresh: float
    allowed: float

    @property
    def has_moved(self) -> bool:
        return not (self.fresh == self.stored or abs(self.fresh - self.stored) <= self.allowed)


def differences(history: History, row: int, fresh: Floats, noise: Floats) -> Iterator[Difference]:
    """Yield a difference for each column that has both a stored and a fresh value."""
    campaign, stored = history.campaign, history.values[row]
    for name, quantity in campaign.tasks.quantities.items():
        cases = campaign.cases.get(quantity.cases or "", [None])
        seen = (own := history.values[:, quantity.real])[np.isfinite(own)]
        spread = float(np.median(np.abs(seen - np.median(seen)))) if len(seen) else 0.0
        for column, case in enumerate(cases, quantity.real.start):
            if np.isnan(stored[column]) or np.isnan(fresh[column]):
                continue
            size = abs(stored[column]) if np.isfinite(stored[column]) else 0
            scatter = noise[column] * np.sqrt(1 + 1 / max(history.runs[row, column], 1))
            allowed = float(max(ROUNDOFF * max(size, spread), DEVIATIONS * scatter))
            yield Difference(row + 1, name, case, stored[column], fresh[column], allowed)


def noise_at(history: History, rows: list[int]) -> Floats:
    """Return each column's noise at these rows: as stated, as measured, or as the model learns."""
    campaign, noise = history.campaign, np.sqrt(history.measurements.variances[rows])
    learned = np.zeros_like(noise)
    if any(output.noise is True for output in campaign.outputs.values()):
        from orchestrator.results.fitted import fit  # This is slow to load.

        if found := fit(history, with_lessons=False):
            posterior = found.native.posterior
            mean = posterior.mean(history.points[rows])
            learned = found.native.in_user_units(mean, np.sqrt(posterior.noise))[1]
    for name, quantity in campaign.tasks.quantities.items():
        if name not in campaign.deviations:
            stated = campaign.outputs[name].noise
            noise[:, quantity.real] = learned[:, quantity.real] if stated is True else float(stated)
    return noise
