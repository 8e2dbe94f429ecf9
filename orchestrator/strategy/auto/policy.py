"""`auto` begins small, and drops a design as soon as it cannot reach the front."""

from orchestrator.campaign.evaluations.records import Origin
from orchestrator.strategy.auto.initial import AutoInitialDesign
from orchestrator.strategy.initial import InitialDesign
from orchestrator.strategy.policy import Designs, Policy
from orchestrator.strategy.rule import Rule
from orchestrator.strategy.snapshot import Layout


class AutoPolicy(Policy):
    can_do_without_stand_ins = avoids_cliffs = repeats_doubtful = True

    @classmethod
    def rule(cls, layout: Layout) -> Rule:
        from orchestrator.strategy.auto.rule import AutoRule  # This import loads torch.

        return AutoRule(layout)

    def initial_design(self, imported: int) -> InitialDesign:
        return AutoInitialDesign(self._layout, imported)

    def drops(self, designs: Designs, row: int, only_teaches: bool) -> bool:
        if self._layout.related.any():
            return not only_teaches and designs.has_ended(row)
        # Until something is feasible, the nearest miss is worth knowing in full.
        is_screened = designs.origins[row] is Origin.MODEL and designs.ruled_out(row)
        return is_screened and bool(self._layout.goals.feasible(designs.verdict.values).any())
