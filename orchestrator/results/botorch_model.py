"""A run's model for BoTorch, with the campaign's names and units."""

from dataclasses import replace

import numpy as np

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.campaign.space.axes import axis_for
from orchestrator.model.botorch.export import Axis, CampaignModel
from orchestrator.model.calibration import continued_warps
from orchestrator.model.posterior import NativeFit

__all__ = ["CampaignModel", "botorch_model"]


def botorch_model(campaign: Campaign, fitted: NativeFit) -> CampaignModel:
    """Return the fit as a BoTorch model.

    An output with cases has a column for each case, named as in `stress[climb]`.
    """
    columns: dict[str, int] = {}
    for name in campaign.outputs:
        quantity = campaign.tasks.quantities[name]
        labels = (
            [f"{name}[{c}]" for c in campaign.cases[quantity.cases]] if quantity.cases else [name]
        )
        columns |= {label: column for column, label in enumerate(labels, quantity.real.start)}
    axes = {name: _axis(variable) for name, variable in campaign.variables.items()}
    return CampaignModel(replace(fitted, warps=continued_warps(fitted)), axes, columns)


def _axis(variable: Variable) -> Axis:
    """Return the map from a variable's values to the unit cube. A choice is given by its index."""
    if count := len(variable.choices or ()):
        indices = np.arange(count + 1, dtype=float)
        return Axis(indices, np.eye(count + 1, count), False, (0, count - 1), is_choice=True)
    low, high = variable.bounds
    is_log = variable.log and not variable.values
    beyond = [low / 2, 2 * high] if is_log else [low - (high - low or 1), high + (high - low or 1)]
    knots = np.unique([*beyond, *(variable.values or ())]).astype(float)
    return Axis(knots, axis_for(variable).to_unit(knots)[:, None], is_log, (low, high))
