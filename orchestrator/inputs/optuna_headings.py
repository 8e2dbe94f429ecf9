"""Optuna's `trials_dataframe()`, in a campaign's own names."""

import re
from collections.abc import Sequence
from typing import Any

from orchestrator.campaign.definition import Campaign
from orchestrator.errors import InputError
from orchestrator.inputs.cells import cell_text


def from_optuna(campaign: Campaign, header: Sequence[Any]) -> Sequence[Any]:
    """The headings of `trials_dataframe()`, whose values are the objectives in their order."""
    texts, objectives = list(map(cell_text, header)), list(campaign.objectives)
    if not any(
        f"params_{name}" in texts and (name not in texts or "state" in texts)
        for name in campaign.variables
    ):
        return header
    # Optuna's own columns, such as `duration`, give way to a parameter of the same name.
    texts = [f"optuna {text}" if f"params_{text}" in texts else text for text in texts]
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
