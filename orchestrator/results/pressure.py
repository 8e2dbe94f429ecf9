"""The limits and bounds that hold the front back, and what easing each would gain.

At a front design, the hypervolume's slope is balanced by those of the limits that it presses on.
Their multipliers, by non-negative least squares on the model's mean, price each to first order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls

from orchestrator.arrays import Floats, Mask
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.goals import hypervolume
from orchestrator.campaign.space.axes import axis_for
from orchestrator.results.progress import Progress
from orchestrator.strategy.goal_model import GoalModel

EASING = 0.05  # A bound is eased by this share of its range, and a limit by as long a step.
NEAR = 0.4  # A design presses on a limit if it is within this share of the easing.
MAX_DESIGNS = 30
_STEP = 0.005


@dataclass(frozen=True)
class _Wall:
    kind: str  # limit or bound
    name: str
    side: int  # 1 for a max, -1 for a min
    value: float
    index: int  # of the goal, or of the axis
    easing: float  # in the goal's units, or the cube's
    pressed: Mask  # (designs,)


def pressures(history: History, progress: Progress, model: GoalModel) -> list[dict[str, Any]]:
    """Most gain first, as a share of the verified hypervolume."""
    space = history.campaign.space
    rows = np.array(progress.best_first()[:MAX_DESIGNS], dtype=int) - 1
    if progress.reference is None or not progress.hypervolume():
        return []
    points = np.array([space.encode(history.designs[row].x) for row in rows])
    values, goals = progress.values[rows], progress.goals
    slopes = [np.linalg.norm(_gradients(model, p, space.ordered), axis=0) for p in points]
    limits = _limits(history, values, np.median(slopes, axis=0))
    walls = [wall for wall in [*limits, *_bounds(history, rows)] if wall.pressed.any()]
    gains, losses = np.zeros(len(walls)), goals.losses(values)
    for design, weights in enumerate(_worth(losses, progress.reference)):
        active = [index for index, wall in enumerate(walls) if wall.pressed[design]]
        held = [walls[index].index for index in active if walls[index].kind == "bound"]
        if not active or not (axes := sorted({*space.continuous, *held})):
            continue
        gradients = _gradients(model, points[design], axes)
        normals = [
            wall.side
            * (gradients[:, wall.index] if wall.kind == "limit" else np.equal(axes, wall.index))
            / wall.easing
            for wall in map(walls.__getitem__, active)
        ]
        gains[active] += nnls(np.transpose(normals), -goals.losses(gradients) @ weights)[0]
    gains /= hypervolume(losses, progress.reference)
    found = [
        {"kind": w.kind, "name": w.name, "side": "max" if w.side > 0 else "min", "value": w.value}
        | {"designs": int(w.pressed.sum()), "of": len(rows), "gain": float(gain)}
        | {"easing": w.easing if w.kind == "limit" else None}
        for w, gain in zip(walls, gains, strict=True)
    ]
    return sorted(found, key=lambda entry: -entry["gain"])


def _limits(history: History, values: Floats, slopes: Floats) -> Iterator[_Wall]:
    """A limit's easing follows from its slope, and so does not depend on its unit's zero."""
    campaign = history.campaign
    for goal, (name, limit) in enumerate(campaign.constraints.items(), len(campaign.objectives)):
        for side, edge in zip((-1, 1), limit.band, strict=True):
            if np.isfinite(edge) and (easing := float(f"{EASING * slopes[goal]:.2g}")) > 0:
                pressed = side * (edge - values[:, goal]) <= NEAR * easing
                yield _Wall("limit", name, side, edge, goal, easing, pressed)


def _bounds(history: History, rows: Any) -> Iterator[_Wall]:
    for name, variable in history.campaign.variables.items():
        if variable.choices or variable.bounds[0] == variable.bounds[1]:
            continue
        axis, index = axis_for(variable), history.campaign.space.axes[name].start
        ends = axis.to_unit(axis.nearest(np.array([0.0, 1.0])))
        unit, easing = history.points[rows, index], EASING * float(np.ptp(ends))
        for side, edge, end in zip((-1, 1), variable.bounds, ends, strict=True):
            # An ingredient that is left out cannot go lower.
            is_open = edge != 0 or name not in history.campaign.space.groups.members
            pressed = (side * (end - unit) <= easing / 5) & is_open
            yield _Wall("bound", name, side, edge, index, easing, pressed)


def _worth(losses: Floats, reference: Floats) -> Floats:
    """(designs, objectives): the hypervolume that a unit less of each loss would add."""
    steps, worth = 1e-4 * np.abs(reference - losses.min(axis=0)), np.zeros_like(losses)
    before = hypervolume(losses, reference)
    for at in np.ndindex(losses.shape):
        moved = losses.copy()
        moved[at] -= steps[at[1]]
        worth[at] = max(hypervolume(moved, reference) - before, 0) / steps[at[1]]
    return worth


def _gradients(model: GoalModel, point: Floats, axes: list[int]) -> Floats:
    """(axes, goals), in the user's units."""
    steps = np.where(point[axes] > 0.5, -_STEP, _STEP)
    points = np.vstack([point, point + steps[:, None] * np.eye(len(point))[axes]])
    points = model.layout.space.settled(points)
    values = model.goals_of(points, model.outputs_at(points))
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((values[1:] - values[0]) / steps[:, None], posinf=0, neginf=0)
