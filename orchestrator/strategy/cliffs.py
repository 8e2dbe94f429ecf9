"""Designs at which the simulated thing stopped working: a transistor saturated, a wing stalled.

Their values follow another law, and a GP that must pass through them too is wrong everywhere. So
they are left out of it, and avoided as failures are.
"""

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.surrogate import Model, Surrogate
from orchestrator.strategy.snapshot import Layout

GAP = 2.0  # standard deviations of the better values, between them and the fallen
MIN_STANDING = 6
FIRST_VALUES = 9  # most of which are taken to stand; later ones may crowd below a cliff
EVIDENCE = 10.0  # nats by which the others must be better foreseen without the fallen
RETRY_GROWTH = 1.3  # of the data, before suspects whose absence did harm are tried again


class Cliffs:
    def __init__(self, layout: Layout, surrogate: Surrogate) -> None:
        self._layout, self._surrogate = layout, surrogate
        self._cleared: tuple[set[int], float] = set(), 0

    def without_fallen(
        self, whole: Model, points: Floats, values: Floats, runs: Floats
    ) -> tuple[Model, Mask]:
        """The better model, and the designs that it leaves out; `whole` and none, as a rule."""
        fallen, seen = self._suspects(points, values), int(np.isfinite(values).sum())
        rows, (cleared, until) = set(np.flatnonzero(fallen).tolist()), self._cleared
        standing = np.where(fallen[:, None], np.nan, values)
        is_due = rows and (rows != cleared or seen >= until)
        if is_due and self._layout.fewest_values(standing) >= MIN_STANDING:
            model = self._surrogate.update(points, standing, runs)
            gain = np.nansum(model.log_foresight() - whole.log_foresight())
            if gain > EVIDENCE:
                return model, fallen
            self._cleared = rows, RETRY_GROWTH * seen * (gain < 0)
        return whole, np.zeros_like(fallen)

    def _suspects(self, points: Floats, values: Floats) -> Mask:
        """Those with a goal beyond a gap, on its bad side; unless the front goes on there."""
        judge, suspects = self._layout.judge, np.zeros(len(points), dtype=bool)
        verdict = judge.verdict(self._layout.space.columns(points, relaxed=True), values)
        front = judge.goals.front(verdict.values)
        is_beyond = judge.goals.losses(verdict.values[front]) >= judge.goals.reference
        for goal in np.flatnonzero(~judge.known).tolist():
            badness = judge.badness(goal, verdict.at_best[:, goal])
            is_known = np.isfinite(badness)
            is_past = is_known & (badness > _edge(badness[is_known]))
            if not is_past[front[~is_beyond.any(axis=1)]].any():
                suspects |= is_past
        return suspects


def _edge(badness: Floats) -> float:
    """The last value before the first wide gap."""
    if len(badness) <= MIN_STANDING:
        return np.inf
    ranked, counts = np.sort(badness), np.arange(1, len(badness))
    with np.errstate(over="ignore", invalid="ignore"):
        above = ranked[:-1] - ranked[0]
        spreads = np.sqrt(np.cumsum(above**2) / counts - (np.cumsum(above) / counts) ** 2)
        is_wide = (np.diff(ranked) > GAP * spreads) & (spreads > 0) & (counts >= MIN_STANDING)
        is_wide &= ranked[:-1] >= np.median(badness[:FIRST_VALUES])
    return float(ranked[is_wide.argmax()]) if is_wide.any() else np.inf
