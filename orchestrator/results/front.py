"""The verified front as users receive it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.judge import Verdict
from orchestrator.campaign.records import Readings
from orchestrator.campaign.space import Design


@dataclass(frozen=True)
class Entries:
    campaign: Campaign
    design_at: Callable[[int], Design]
    verdict: Verdict
    readings: Readings

    def front(self, smoothed: Floats | None) -> list[dict[str, Any]]:
        """With noise, designs are ranked by smoothed goals, which stand beside the measured."""
        measured = self.verdict.values
        # An undefined measurement stays off the front, however it is smoothed.
        ranked = (
            measured if smoothed is None else np.where(np.isfinite(measured), smoothed, measured)
        )
        entries = []
        for row in self.campaign.judge.goals.front(ranked).tolist():
            entries.append(self.at(row))
            if smoothed is not None:
                entries[-1]["smoothed"] = dict(
                    zip(self.campaign.goals, smoothed[row].tolist(), strict=True)
                )
        return entries

    def at(self, row: int) -> dict[str, Any]:
        campaign, judge, x = self.campaign, self.campaign.judge, self.design_at(row)
        judged = zip(judge.names, self.verdict.measured[row].tolist(), strict=True)
        entry = {"design": row + 1, "x": x, "values": {k: v for k, v in judged if np.isfinite(v)}}
        if any(judge.cases):
            entry["worst_case"] = {
                name: list(campaign.cases[cases])[index]
                for name, cases, index in zip(
                    judge.names, judge.cases, self.verdict.worst[row], strict=True
                )
                if cases and index >= 0
            }
        if self.readings.names:
            entry["outputs"] = self.readings.at(row)
        return entry
