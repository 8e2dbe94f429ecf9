"""Designs that may look feasible only through noise, and the tasks that would settle it."""

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.belief import Belief

# The chance with which a noisy constraint must hold after one run, after two, and after more.
SURE_ENOUGH = np.array([0.95, 0.8, 0.5])


def due_again(belief: Belief, points: Floats, values: Floats, runs: Floats) -> Mask:
    """(designs, tasks): at fully measured designs that seem feasible, those to be run again."""
    layout, judge = belief.layout, belief.layout.judge
    campaign, columns = layout.campaign, np.zeros(values.shape, dtype=bool)
    rows = np.flatnonzero(~(layout.lacking(values) @ layout.required))
    if campaign.strategy.preset != "auto" or not (layout.noisy.any() and len(rows)):
        return columns @ layout.gives.T
    points, values = points[rows], values[rows]
    chances = np.exp(belief.log_chances(*belief.at_designs(points, values)))
    given = layout.space.columns(points, relaxed=True)
    worst = judge.verdict(given, belief.smoothed(points, values)).worst
    for goal, chance in enumerate(chances.T, layout.goals.objectives):
        deciding = np.zeros(values.shape, dtype=bool)
        for output in campaign.calculator.needs[judge.names[goal]]:
            own, case = layout.quantities[output], worst[:, [goal]]
            cases = np.arange(deciding[:, own.real].shape[1])
            deciding[:, own.real] = (cases == case) | (case < 0) | (not own.cases)
        deciding &= layout.noisy & np.isfinite(values)
        fewest = np.where(deciding, runs[rows], len(SURE_ENOUGH)).min(axis=1)
        bar = SURE_ENOUGH[np.clip(fewest, 1, len(SURE_ENOUGH)).astype(int) - 1]
        columns[rows] |= deciding & (chance < bar)[:, None]
    columns[rows] &= (chances >= 0.5).all(axis=1, keepdims=True)
    return columns @ layout.gives.T
