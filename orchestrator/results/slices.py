"""Slices of the model's predictions along each variable, through one design."""

from typing import Any

import numpy as np

from oracles.templates import as_text
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.space.cube import Design
from orchestrator.results.analysis import Analyst

POINTS = 25


def slices(history: History, analyst: Analyst, design: Design) -> dict[str, Any]:
    """Return each goal's prediction along each active variable, through `design`.

    Moving one member of a group moves the other members too, so that each point is a valid design.
    """
    campaign, space = history.campaign, history.campaign.space
    row = next((record.id - 1 for record in history.designs if record.x == design), None)
    measured = (
        np.full(len(campaign.goals), np.nan) if row is None else history.verdict.measured[row]
    )
    point, inactive, cuts = space.encode(design), space.inactive_in(design), []
    for name, variable in campaign.variables.items():
        if name in inactive:
            continue
        places = (
            np.eye(len(variable.choices))
            if variable.choices
            else np.linspace(0, 1, POINTS)[:, None]
        )
        points = np.tile(point, (len(places), 1))
        points[:, space.axes[name]] = places
        designs = {x[name]: x for x in map(space.decode, points)}
        xs = [designs[value] for value in (designs if variable.choices else sorted(designs))]
        entries = analyst.predictions(space.encode_all(xs), space.columns_of(xs))
        shown = as_text if variable.choices else float
        cuts.append(
            {"label": campaign.label_of(name), "log": variable.log, "at": shown(design[name])}
            | {"x": [shown(x[name]) for x in xs]}
            | {
                "goals": [
                    {key: [e[key][goal] for e in entries] for key in ("values", "std")}
                    for goal in campaign.goals
                ]
            }
        )
    goals = [
        {
            "label": campaign.label_of(name),
            "measured": value if np.isfinite(value) else None,
            "limits": [edge for edge in getattr(goal, "band", ()) if np.isfinite(edge)],
        }
        for (name, goal), value in zip(campaign.goals.items(), measured.tolist(), strict=True)
    ]
    return {"goals": goals, "variables": cuts}
