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

MAX_RIVALS = 50  # If no design reaches the yield, at most this many are sampled to find the best.


def yields(history: History, model: GoalModel, nominal: Floats) -> list[dict[str, Any]]:
    """Return the yields of the front's designs, or of the best design if none reaches the yield.

    `nominal` holds the goals by which the designs are ranked, ignoring scatter.
    """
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
    """Return a design's yield under the campaign's scatter, with `changes` applied.

    A change of None or 0 removes the scatter of that name.
    """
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
    """Return the scattered constants whose effect is unknown, which prevents an estimate."""
    seen = {name for name, _ in _measured(history).answered}
    return [n for n, _ in estimate.unprobed if n in history.campaign.constants and n not in seen]


def _measured(history: History) -> Measured:
    designs = [design.x for design in history.designs]
    return Measured(designs, history.points, history.values, history.failed)
