"""The policy of each preset. Its rule, which needs the model, is chosen in `decider.py`."""

from orchestrator.strategy.auto.policy import AutoPolicy
from orchestrator.strategy.paper.policy import PaperPolicy
from orchestrator.strategy.policy import Policy
from orchestrator.strategy.snapshot import Layout


def policy_for(layout: Layout) -> Policy:
    return (AutoPolicy if layout.campaign.strategy.preset == "auto" else PaperPolicy)(layout)
