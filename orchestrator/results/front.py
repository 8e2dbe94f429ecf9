"""The verified front as users receive it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.measurements import Readings
from orchestrator.campaign.goals.judge import Verdict
from orchestrator.campaign.space.cube import Design

YIELDS = ("yield", "yield_low")


def nominal(campaign: Campaign, verdict: Verdict, findings: dict[str, Any]) -> Floats:
    """Return each design's goals, ignoring scatter.

    With noise, the goals are smoothed, and are NaN at a design that may seem feasible only because
    of the noise.
    """
    ranked = verdict.values.copy()
    if smoothed := findings.get("smoothed"):
        columns = np.transpose([smoothed[name] for name in campaign.goals])
        seen = ranked[: len(columns)]
        # An undefined measurement stays off the front, however it is smoothed.
        np.copyto(seen, columns, where=np.isfinite(seen))
        ranked[findings.get("doubtful", [])] = np.nan
    return ranked


@dataclass(frozen=True)
class Entries:
    campaign: Campaign
    design_at: Callable[[int], Design]
    verdict: Verdict
    readings: Readings

    def ranked(self, findings: dict[str, Any]) -> Floats:
        """Return the goals that decide the front, NaN at feasible designs that lack the yield."""
        ranked = nominal(self.campaign, self.verdict, findings)
        if self.campaign.least_yield:
            is_short = self.campaign.judge.goals.feasible(ranked)
            is_short[[own["design"] - 1 for own in findings.get("yields", ()) if own["holds"]]] = (
                False
            )
            ranked[is_short] = np.nan
        return ranked

    def front(self, findings: dict[str, Any]) -> list[dict[str, Any]]:
        """Return the front's entries. With noise, each has smoothed goals beside the measured."""
        ranked = self.ranked(findings)
        entries, yields = [], {own["design"] - 1: own for own in findings.get("yields", ())}
        for row in self.campaign.judge.goals.front(ranked).tolist():
            entries.append(
                self.at(row) | {k: v for k, v in yields.get(row, {}).items() if k in YIELDS}
            )
            if "smoothed" in findings:
                entries[-1]["smoothed"] = dict(
                    zip(self.campaign.goals, ranked[row].tolist(), strict=True)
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
            entry["by_case"] = {
                judge.names[goal]: {
                    case: value
                    for case, value in zip(
                        campaign.cases[judge.cases[goal] or ""], values[row].tolist(), strict=True
                    )
                    if np.isfinite(value)
                }
                for goal, values in sorted(self.verdict.by_case.items())
            }
        if self.readings.names:
            entry["outputs"] = self.readings.at(row)
        return entry
