"""Optuna's `trials_dataframe()`, in a campaign's own names."""

import math
import re
from collections.abc import Sequence
from typing import Any

from orchestrator.campaign.definition import Campaign
from orchestrator.errors import InputError
from orchestrator.inputs.cells import cell_text


def from_optuna(campaign: Campaign, header: Sequence[Any]) -> Sequence[Any]:
    """Translate the headings of Optuna's `trials_dataframe()` into the campaign's names.

    The study's values are taken to be the campaign's objectives, in order.
    """
    texts, objectives = list(map(cell_text, header)), list(campaign.objectives)
    if not any(
        f"params_{name}" in texts and (name not in texts or "state" in texts)
        for name in campaign.variables
    ):
        return header
    # Optuna's own columns, such as `duration`, give way to a parameter of the same name.
    texts = [f"optuna {text}" if f"params_{text}" in texts else text for text in texts]
    texts = [_constraint(campaign, text, texts) for text in texts]
    values = [text for text in texts if re.fullmatch(r"value|values_\d+", text)]
    names = {
        re.sub(r"^(params|user_attrs|values?)_", "", text) for text in texts if text not in values
    }
    if values and len(values) != len(objectives) and not names & campaign.owners.keys():
        raise InputError(
            f"the study has {len(values)} objectives, and the campaign {len(objectives)}"
        )
    order = {f"values_{i}": name for i, name in enumerate(objectives)} | {"value": objectives[0]}
    order = {
        text: name
        for text, name in order.items()
        if len(values) == len(objectives) and name in campaign.owners
    }
    return [
        order.get(t, t) if t in values else re.sub(r"^(params|user_attrs|values?)_", "", t)
        for t in texts
    ]


def _constraint(campaign: Campaign, text: str, heading: list[str]) -> str:
    """Return the campaign's name for a column of `set_constraint`, which holds at 0 or below."""
    name = text.removeprefix("system_attrs_constraints:")
    if name == text or name not in campaign.owners or f"user_attrs_{name}" in heading:
        return text
    if name not in campaign.constraints or campaign.constraints[name].band != (-math.inf, 0):
        raise InputError(
            f"the study's constraint {name} holds at 0 or below, so it may not be the output "
            f"{name} itself. Add a column user_attrs_{name} with that output, or state max: 0"
        )
    return name
