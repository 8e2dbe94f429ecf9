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
    """A policy defines one preset. `presets.py` has the table of presets."""

    can_do_without_stand_ins = False  # If true, stand-ins are judged, and masked if they mislead.
    # If true, the model leaves out designs at which the simulated thing broke down.
    avoids_cliffs = False
    # If true, a design runs again when it may seem feasible only through noise.
    repeats_doubtful = False
    # If true, few designs are verified, so the estimated front is shown.
    answers_with_an_estimate = False

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    @classmethod
    def rule(cls, layout: Layout) -> Rule:
        raise NotImplementedError

    def initial_design(self, imported: int) -> InitialDesign:
        raise NotImplementedError

    def drops(self, designs: Designs, row: int, only_teaches: bool) -> bool:
        """Return whether the results so far make a design's queued jobs not worth running."""
        return False
