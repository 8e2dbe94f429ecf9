"""Known objectives as further coordinates of the model.

What a campaign trades against a mass or a price usually depends on it: stress falls as mass rises.
A simple function of such a coordinate is learned from far fewer runs than one of all the variables.
"""

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.definition import Campaign

MAX_HINTS = 3


class Hints:
    def __init__(self, campaign: Campaign) -> None:
        self._campaign, judge = campaign, campaign.judge
        self._goals = judge.known & np.isin(judge.names, list(campaign.formulas))
        self._goals[judge.goals.objectives :] = False
        self._goals &= self._goals.cumsum() <= MAX_HINTS
        self.count = int(self._goals.sum())
        if self.count:
            values = np.nan_to_num(self._values(campaign.region.survey.points[:1024]))
            self._floor = np.where(values.min(axis=0) > 0, 0.1 * values.min(axis=0), np.nan)
            self._low, high = np.quantile(self._bent(values), [0.001, 0.999], axis=0)
            self._span = np.where(high > self._low, high - self._low, np.inf)

    def __call__(self, points: Floats) -> Floats:
        """(n, dim) to (n, dim + hints)."""
        if not self.count:
            return points
        hints = (self._bent(self._values(points)) - self._low) / self._span
        return np.hstack([points, np.clip(np.nan_to_num(hints, nan=0.5), -1, 2)])

    def _values(self, points: Floats) -> Floats:
        judge, given = self._campaign.judge, self._campaign.space.columns(points, relaxed=True)
        found = sorted(judge.by_case(given, {}, self._goals).items())
        values = np.column_stack([judge.over_cases(goal, own) for goal, own in found])
        return np.where(np.isfinite(values), values, np.nan)

    def _bent(self, values: Floats) -> Floats:
        """The logarithm of what is always positive."""
        return np.where(np.isnan(self._floor), values, np.log(np.maximum(values, self._floor)))
