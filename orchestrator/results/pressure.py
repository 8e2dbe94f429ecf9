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

# A bound is eased by this share of its range. A limit is eased by as much as its goal changes over
# a step of that length.
EASING = 0.05
NEAR = 0.4  # A design presses on a limit if it is within this share of the easing.
MAX_DESIGNS = 30
_STEP = 0.005


@dataclass(frozen=True)
class _Wall:
    kind: str  # The kind is "limit" or "bound".
    name: str
    side: int  # The side is 1 for a maximum and -1 for a minimum.
    value: float
    index: int  # A limit has its goal's index, and a bound has its axis's index.
    easing: float  # The easing is in the goal's units for a limit, and the cube's for a bound.
    pressed: Mask  # The mask, of shape (designs,), marks the designs that press on the wall.


def pressures(history: History, progress: Progress, model: GoalModel) -> list[dict[str, Any]]:
    """Return the limits and bounds that the front presses on, the largest gain first.

    The gain from easing each is given as a share of the verified hypervolume.
    """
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
    """Yield a wall for each finite side of each constraint.

    The easing follows from the goal's slope, and so does not depend on the zero of its unit.
    """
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
    """Return the hypervolume gained per unit decrease of each loss, as (designs, objectives).

    Each decrease stays in place for the next, so that designs that tie do not each claim the gain.
    """
    steps, worth = 1e-4 * np.abs(reference - losses.min(axis=0)), np.zeros_like(losses)
    moved, before = losses.copy(), hypervolume(losses, reference)
    for at in np.ndindex(losses.shape):
        moved[at] -= steps[at[1]]
        after = hypervolume(moved, reference)
        worth[at], before = max(after - before, 0) / steps[at[1]], after
    return worth


def _gradients(model: GoalModel, point: Floats, axes: list[int]) -> Floats:
    """Return the goals' gradients at a point, as (axes, goals), in the user's units."""
    steps = np.where(point[axes] > 0.5, -_STEP, _STEP)
    points = np.vstack([point, point + steps[:, None] * np.eye(len(point))[axes]])
    points = model.layout.space.settled(points)
    values = model.goals_of(points, model.outputs_at(points))
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((values[1:] - values[0]) / steps[:, None], posinf=0, neginf=0)
