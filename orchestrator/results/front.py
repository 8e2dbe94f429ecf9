"""The verified front as users receive it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.goals import Goals
from orchestrator.campaign.space import Design


def front_entries(
    campaign: Campaign, design_at: Callable[[int], Design], values: Floats, smoothed: Floats | None
) -> list[dict[str, Any]]:
    """With noise, designs are ranked by their smoothed values, which stand beside the measured."""
    entries = []
    for row in Goals.of(campaign).front(values if smoothed is None else smoothed).tolist():
        entry = design_entry(campaign, row, design_at(row), values)
        if smoothed is not None:
            entry["smoothed"] = dict(zip(campaign.outputs, smoothed[row].tolist(), strict=True))
        entries.append(entry)
    return entries


def design_entry(campaign: Campaign, row: int, x: Design, values: Floats) -> dict[str, Any]:
    measured = zip(campaign.outputs, values[row].tolist(), strict=True)
    return {"design": row + 1, "x": x, "values": {k: v for k, v in measured if not np.isnan(v)}}
