"""Designs that may look feasible only through noise, and the tasks that would settle it."""

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.goal_model import GoalModel


def due_again(model: GoalModel, points: Floats, values: Floats, runs: Floats) -> Mask:
    """Return the tasks to repeat at fully measured designs that seem feasible, (designs, tasks)."""
    layout, judge = model.layout, model.layout.judge
    campaign, columns = layout.campaign, np.zeros(values.shape, dtype=bool)
    rows = np.flatnonzero(~(layout.lacking(values) @ layout.required))
    if not (layout.noisy.any() and len(rows)):
        return columns @ layout.gives.T
    sure_enough = np.array(layout.tuning.sure_enough)
    points, values = points[rows], values[rows]
    chances = np.exp(model.log_chances(*model.at_designs(points, values)))
    given = layout.space.columns(points, relaxed=True)
    worst = judge.verdict(given, model.smoothed(points, values)).worst
    for goal, chance in enumerate(chances.T, layout.goals.objectives):
        deciding = np.zeros(values.shape, dtype=bool)
        for output in campaign.calculator.needs[judge.names[goal]]:
            quantity, case = layout.quantities[output], worst[:, [goal]]
            cases = np.arange(deciding[:, quantity.real].shape[1])
            deciding[:, quantity.real] = (cases == case) | (case < 0) | (not quantity.cases)
        deciding &= layout.noisy & np.isfinite(values)
        fewest = np.where(deciding, runs[rows], len(sure_enough)).min(axis=1)
        bar = sure_enough[np.clip(fewest, 1, len(sure_enough)).astype(int) - 1]
        columns[rows] |= deciding & (chance < bar)[:, None]
    columns[rows] &= (chances >= 0.5).all(axis=1, keepdims=True)
    return columns @ layout.gives.T
