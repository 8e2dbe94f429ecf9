"""Feasibility, dominance and hypervolume of arrays of goals' values."""

from dataclasses import dataclass

import moocore
import numpy as np

from orchestrator.arrays import Floats, Integers, Mask
from orchestrator.campaign.schema.sections import Sections

REFERENCE_MARGIN = 0.1
MAX_EXACT_OBJECTIVES = 5


@dataclass(frozen=True)
class Goals:
    """The directions and limits of the goals.

    The methods take values of shape (n, goals), objectives first, with NaN for an unknown value.
    """

    signs: Floats  # (objectives,). These factors make each objective a minimisation.
    reference: Floats  # (objectives,). It is multiplied by the signs, and NaN if inferred.
    lower: Floats  # (constraints,)
    upper: Floats

    @classmethod
    def of(cls, campaign: Sections) -> "Goals":
        objectives = campaign.objectives.values()
        signs = np.array([objective.sign for objective in objectives])
        reference = np.array([objective.reference for objective in objectives], dtype=float)
        bands = np.array([c.band for c in campaign.constraints.values()]).reshape(-1, 2)
        return cls(signs, signs * reference, bands[:, 0], bands[:, 1])

    @property
    def objectives(self) -> int:
        return len(self.signs)

    def losses(self, values: Floats) -> Floats:
        """Return the objectives' values, with signs such that all are minimised."""
        return values[:, : self.objectives] * self.signs

    def excess(self, values: Floats) -> Floats:
        """Return how far each constraint is outside its band, which is negative inside.

        The shape is (n, constraints).
        """
        constraints = values[:, self.objectives :]
        return np.maximum(self.lower - constraints, constraints - self.upper)

    def feasible(self, values: Floats) -> Mask:
        """Return a mask of the rows that are verified and within every constraint's band."""
        return np.asarray(np.isfinite(values).all(axis=1) & (self.excess(values) <= 0).all(axis=1))

    def front(self, values: Floats) -> Integers:
        """Return the verified, feasible, non-dominated rows, sorted by the first objective."""
        rows = np.flatnonzero(self.feasible(values))
        losses = self.losses(values[rows])
        order = np.argsort(losses[:, 0], kind="stable")
        return rows[order[non_dominated(losses[order])]]

    def nearest_to_feasible(self, values: Floats) -> int | None:
        """Return the row with the least total violation, scaled by each constraint's spread."""
        excess = self.excess(values)
        rows = np.flatnonzero(np.isfinite(excess).all(axis=1))
        if not len(rows) or not excess.shape[1]:
            return None
        spread = np.median(np.abs(excess[rows]), axis=0)
        violation = (np.maximum(excess[rows], 0) / np.where(spread > 0, spread, 1)).sum(axis=1)
        return int(rows[violation.argmin()])

    def reference_for(self, losses: Floats) -> Floats:
        """Return the reference point, with unstated entries a little beyond the worst loss."""
        span = np.ptp(losses, axis=0)
        span = np.where(span > 0, span, np.where(losses[0] != 0, np.abs(losses[0]), 1))
        inferred = losses.max(axis=0) + REFERENCE_MARGIN * span
        return np.where(np.isnan(self.reference), inferred, self.reference)

    def reference_within_reach(self, losses: Floats) -> Floats:
        """Return `reference_for`, or an inferred point if no loss is better than that."""
        reference = self.reference_for(losses)
        if (losses < reference).all(axis=1).any():
            return reference
        return losses.max(axis=0) + REFERENCE_MARGIN * np.ptp(losses, axis=0) + 1e-9


def non_dominated(losses: Floats) -> Mask:
    if len(losses) == 0 or losses.shape[1] == 1:
        return losses[:, 0] <= losses.min(initial=np.inf)
    return np.asarray(moocore.is_nondominated(losses, keep_weakly=True))


def hypervolume(losses: Floats, reference: Floats) -> float:
    """Return the hypervolume that the losses dominate, up to the reference point.

    It is exact for up to five objectives. For more, the exact value takes hours, so a quasi-Monte
    Carlo estimate is returned.
    """
    losses = losses[(losses < reference).all(axis=1)]
    if not len(losses):
        return 0.0
    if losses.shape[1] == 1:
        return float(reference[0] - losses.min())
    if losses.shape[1] <= MAX_EXACT_OBJECTIVES:
        return float(moocore.hypervolume(losses, ref=reference))
    span = reference - losses.min(axis=0)
    unit = moocore.hv_approx((losses - reference) / span, ref=np.zeros(len(span)), nsamples=8192)
    return float(unit * span.prod())
