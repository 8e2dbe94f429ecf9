"""The table of presets. Nothing else asks which preset is in use."""

from orchestrator.campaign.definition import Campaign
from orchestrator.strategy.auto.policy import AutoPolicy
from orchestrator.strategy.paper.policy import CoupledPolicy, PaperPolicy
from orchestrator.strategy.policy import Policy

_PRESETS: dict[str, type[Policy]] = {
    "auto": AutoPolicy,
    "paper": PaperPolicy,
    "coupled": CoupledPolicy,
}


def preset_of(campaign: Campaign) -> type[Policy]:
    return _PRESETS[campaign.strategy.preset]
