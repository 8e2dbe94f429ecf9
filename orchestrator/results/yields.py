"""The yields of a stored run's designs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.schema.scatter import Spread
from orchestrator.campaign.space.cube import SCATTERED
from orchestrator.campaign.space.scatter import Scatter, fault_of_scatter
from orchestrator.errors import InputError
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.scatter.limits import Limits
from orchestrator.strategy.scatter.parts import Measured
from orchestrator.strategy.scatter.screening import Screening, limits_of
from orchestrator.strategy.scatter.yields import Yield

MAX_RIVALS = 50  # designs that are sampled for the best one, where none reaches the yield


def yields(history: History, model: GoalModel, nominal: Floats) -> list[dict[str, Any]]:
    """Of the front; if no design holds, of the best one. `nominal` has the goals as they rank."""
    goals = history.campaign.judge.goals
    screening = Screening(limits_of(model), _measured(history), goals.feasible(nominal))
    if not history.campaign.least_yield:
        front = map(screening.of, goals.front(nominal).tolist())
        return [own.findings() for own in front if not _unvaried(history, own)]
    if holding := screening.holding():
        return [own.findings() | {"holds": True} for own in holding]
    rows = np.flatnonzero(goals.feasible(nominal))
    rows = rows[np.argsort(np.isin(rows, screening.hopeless), kind="stable")][:MAX_RIVALS]
    rivals = [own for own in map(screening.of, rows.tolist()) if not _unvaried(history, own)]
    rivals.sort(key=lambda own: own.loss)
    return [own.findings() | {"holds": False} for own in rivals[:1]]


def yield_of(history: History, model: GoalModel, number: int, changes: Mapping[str, Any]) -> Yield:
    """Under the campaign's scatter with these changes, of which None or 0 takes one away."""
    campaign, spreads = history.campaign, dict(history.campaign.scatter)
    history.require_design(number)
    if mark := history.designs[number - 1].x.get(SCATTERED):
        raise InputError(f"design {number} is a scattered part; ask of design {mark['design']}")
    for name, given in changes.items():
        if name in campaign.scatter and given in (None, 0, "0"):
            del spreads[name]
            continue
        try:
            spreads[name] = Spread.model_validate(given)
        except ValidationError as error:
            raise InputError(
                f"{name}: {error.errors()[0]['msg'].removeprefix('Value error, ')}"
            ) from None
        if fault := fault_of_scatter(campaign, campaign.space, name, spreads[name]):
            raise InputError(f"{name}: {fault}")
        if name in campaign.constants.keys() - campaign.scatter.keys():
            raise InputError(f"no run has varied {name}; add it under scatter, and resume")
    if not spreads:
        raise InputError("nothing scatters; say what does, such as width=0.2 or width=3%")
    least = campaign.least_yield
    limits = Limits(model, Scatter(campaign.space, spreads, least), least or 0.99)
    found = Yield(limits, _measured(history), number - 1)
    for name in _unvaried(history, found):
        raise InputError(f"no run has varied {name} yet; raise the budget, and resume")
    return found


def _unvaried(history: History, estimate: Yield) -> list[str]:
    """Scattered constants whose effect is not known, so that no estimate can be made."""
    seen = {name for name, _ in _measured(history).answered}
    return [n for n, _ in estimate.unprobed if n in history.campaign.constants and n not in seen]


def _measured(history: History) -> Measured:
    designs = [design.x for design in history.designs]
    return Measured(designs, history.points, history.values, history.failed)
