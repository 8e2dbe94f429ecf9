"""The paper begins with ten designs for each variable, and runs every job that it has chosen."""

from orchestrator.strategy.initial import InitialDesign
from orchestrator.strategy.policy import Policy


class PaperPolicy(Policy):
    def initial_design(self, imported: int) -> InitialDesign:
        return InitialDesign(self._layout, 10 * len(self._layout.campaign.variables), imported)
