"""How to take one mechanism out of `auto`. The product has no such settings."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

SWITCHES = {
    "bends": {
        "model.priors.OWN_BEND": 1e-3,
        "campaign.space.Space.log_ratios": property(lambda space: np.zeros(space.dim)),
    },
    "warps": {"model.scaling.WARP_EVIDENCE": 1e9},
    "logarithms": {"model.scaling._are_logs": lambda marks, *_: np.zeros(5 * len(marks), bool)},
    "relevance": {"model.kernels.RELEVANCE": 0},
    "cliffs": {"strategy.cliffs.MIN_STANDING": np.inf},
    "walk": {"strategy.auto.search.Search._on_levels": lambda search, points: points},
    "scouts": {"strategy.auto.search.Search._scouted": lambda search: search._points[:0]},
    "surprise": {"strategy.auto.scoring.SURPRISE_CHANCE": 0},
    "hope": {"strategy.auto.valuing.OUT_OF_REACH": 2},
    "dear": {"strategy.snapshot.Layout.dear": property(lambda layout: layout.costs < 0)},
    "repeats": {"strategy.repeats.SURE_ENOUGH": np.array([0.5])},
    "pace": {"planning.pace.Pace.costs": lambda pace, capacity: pace._layout.costs},
    "early": {"strategy.auto.allocation.EARLY_SHARE": 0},
    "waiting": {"strategy.auto.allocation.Allocation._should_wait": lambda *_: False},
}


@contextmanager
def switched_off(mechanism):
    """With an empty name, nothing is."""
    with ExitStack() as stack:
        for target, value in (SWITCHES[mechanism] if mechanism else {}).items():
            stack.enter_context(patch(f"orchestrator.{target}", value))
        yield
