"""The paper begins with ten designs for each variable, and runs every job that it has chosen."""

from orchestrator.strategy.initial import InitialDesign
from orchestrator.strategy.policy import Policy
from orchestrator.strategy.rule import Rule
from orchestrator.strategy.snapshot import Layout


class PaperPolicy(Policy):
    """The `paper` preset is qPOTS-DOE, which runs a subset of the oracles at a design."""

    answers_with_an_estimate = decouples = True

    @classmethod
    def rule(cls, layout: Layout) -> Rule:
        from orchestrator.strategy.paper.algorithm import PaperRule  # This import loads torch.

        return PaperRule(layout, cls.decouples)

    def initial_design(self, imported: int) -> InitialDesign:
        return InitialDesign(self._layout, 10 * len(self._layout.campaign.variables), imported)


class CoupledPolicy(PaperPolicy):
    """The `coupled` preset is plain qPOTS, which runs every oracle at every design."""

    answers_with_an_estimate = decouples = False
