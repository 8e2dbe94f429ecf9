"""What a strategy says between decisions, with no model: how to begin, and what to give up."""

from typing import Protocol

from orchestrator.campaign.evaluations.records import Origin
from orchestrator.campaign.goals.judge import Verdict
from orchestrator.strategy.initial import InitialDesign
from orchestrator.strategy.rule import Rule
from orchestrator.strategy.snapshot import Layout


class Designs(Protocol):
    """The designs so far, by row."""

    origins: list[Origin]

    @property
    def verdict(self) -> Verdict: ...

    def has_ended(self, row: int) -> bool: ...

    def ruled_out(self, row: int) -> bool: ...


class Policy:
    """One preset. `presets.py` has the table of them."""

    can_do_without_stand_ins = False  # It judges stand-ins, and masks those that mislead.
    avoids_cliffs = False  # Its model leaves out designs at which the simulated thing broke down.
    repeats_doubtful = False  # It runs a design again that may seem feasible only through noise.
    answers_with_an_estimate = False  # It verifies few designs, so the estimated front is shown.

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    @classmethod
    def rule(cls, layout: Layout) -> Rule:
        raise NotImplementedError

    def initial_design(self, imported: int) -> InitialDesign:
        raise NotImplementedError

    def drops(self, designs: Designs, row: int, only_teaches: bool) -> bool:
        """Whether the results so far make a design's queued jobs not worth running."""
        return False
