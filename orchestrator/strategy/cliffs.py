"""Designs at which the simulated thing stopped working: a transistor saturated, a wing stalled.

Their values follow another law, and a GP that must pass through them too is wrong everywhere. So
they are left out of it, and avoided as failures are.
"""

from collections.abc import Sequence

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.posterior import NativeFit, log_held_out_density
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.observations import Observations
from orchestrator.strategy.snapshot import Layout
from orchestrator.tuning import Tuning


class Cliffs:
    def __init__(self, layout: Layout, whole: NativeSurrogate, without: NativeSurrogate) -> None:
        self._layout, self._tuning = layout, layout.tuning
        self._whole, self._without = whole, without
        # A misfit falls by orders of magnitude, which leaves gaps that are no cliffs.
        needs = layout.campaign.calculator.needs
        misfits = {name for name, norm in layout.campaign.norms.items() if norm.power}
        self._is_misfit = np.array(
            [bool(misfits & set(needs[name])) for name in layout.judge.names]
        )
        self._cleared: tuple[set[int], float] = set(), 0

    def fit(self, own: Observations, related: Sequence[Observations]) -> tuple[NativeFit, Mask]:
        """Return the better model, and the designs that it leaves out, which as a rule are none."""
        whole, points = self._whole.fit(own, related), own.points
        values = np.where(self._layout.modelled, own.values, np.nan)
        outliers, seen = self._suspects(points, values), int(np.isfinite(values).sum())
        rows, (cleared, until) = set(np.flatnonzero(outliers).tolist()), self._cleared
        inliers = np.where(outliers[:, None], np.nan, values)
        is_due = rows and (rows != cleared or seen >= until)
        if is_due and self._layout.fewest_values(inliers) >= self._tuning.min_inliers:
            fitted = self._without.fit(own.with_values(inliers), related)
            gain = np.nansum(log_held_out_density(fitted) - log_held_out_density(whole))
            if gain > self._tuning.cliff_evidence:
                return fitted, outliers
            self._cleared = rows, self._tuning.cliff_retry_growth * seen * (gain < 0)
        return whole, np.zeros_like(outliers)

    def _suspects(self, points: Floats, values: Floats) -> Mask:
        """Return the designs with a goal on the bad side of a wide gap in its values.

        A gap does not count if a design of the front lies beyond it.
        """
        judge, suspects = self._layout.judge, np.zeros(len(points), dtype=bool)
        verdict = judge.verdict(self._layout.space.columns(points, relaxed=True), values)
        front = judge.goals.front(verdict.values)
        is_beyond = judge.goals.losses(verdict.values[front]) >= judge.goals.reference
        for goal in np.flatnonzero(~judge.known & ~self._is_misfit).tolist():
            badness = judge.badness(goal, verdict.at_best[:, goal])
            is_known = np.isfinite(badness)
            is_past = is_known & (badness > _edge(badness[is_known], self._tuning))
            if not is_past[front[~is_beyond.any(axis=1)]].any():
                suspects |= is_past
        return suspects


def _edge(badness: Floats, tuning: Tuning) -> float:
    """Return the last value before the first wide gap, or infinity if there is no such gap."""
    if len(badness) <= tuning.min_inliers:
        return np.inf
    ranked, counts = np.sort(badness), np.arange(1, len(badness))
    with np.errstate(over="ignore", invalid="ignore"):
        above = ranked[:-1] - ranked[0]
        spreads = np.sqrt(np.cumsum(above**2) / counts - (np.cumsum(above) / counts) ** 2)
        is_wide = (
            (np.diff(ranked) > tuning.cliff_gap * spreads)
            & (spreads > 0)
            & (counts >= tuning.min_inliers)
        )
        is_wide &= ranked[:-1] >= np.median(badness[: tuning.first_values])
    return float(ranked[is_wide.argmax()]) if is_wide.any() else np.inf
