"""Which related sources to believe, output by output.

The model learns how closely a source follows each output. A source that says nothing true would
still bend the warp and the lengthscales that it shares with the campaign's own values, so it is
left out until more results speak for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.model.posterior import log_held_out_density
from orchestrator.observations import Observations
from orchestrator.strategy.learner import defined, native_surrogate, sources_by_output
from orchestrator.strategy.snapshot import Layout

FIRST_VERDICT = 4  # An output's sources are believed until it has this many values of its own.
GROWTH = 1.4  # The sources are judged again when the values have grown by this factor.
# Between these correlations, a source must also help to predict left-out values. Above them it need
# not, since a model of a few close designs predicts those well and knows nothing else.
LEAST_CORRELATION, SURE_CORRELATION = 0.6, 0.85


@dataclass(frozen=True)
class Agreement:
    """How one source agrees with the campaign on one output."""

    source: str
    output: str
    used: int  # The model holds this many of the source's values.
    correlation: float
    believed: bool


def agreements(
    layout: Layout, own: Observations, related: Sequence[Observations]
) -> list[Agreement]:
    """Judge the sources by their correlation, and by how well they predict left-out values."""
    if not related:
        return []
    own, found = own.with_values(defined(own.values)), []
    taught = native_surrogate(layout, related).fit(own, related)
    gains = np.zeros_like(own.values)
    if layout.fewest_values(own.values) >= FIRST_VERDICT:
        alone = native_surrogate(layout).fit(own)
        gains = np.nan_to_num(log_held_out_density(taught) - log_held_out_density(alone))
    sources = sources_by_output(layout, related)
    for (name, quantity), indices in zip(layout.quantities.items(), sources, strict=True):
        is_early = np.isfinite(own.values[:, quantity.real]).sum() < FIRST_VERDICT
        helps = gains[:, quantity.real].sum() >= 0
        pairs = taught.posterior.related_sources(quantity.real.start, len(indices))
        for index, (used, correlation) in zip(indices, pairs, strict=True):
            needed = LEAST_CORRELATION if helps else SURE_CORRELATION
            is_believed = bool(is_early or correlation >= needed)
            found.append(Agreement(related[index].source, name, used, correlation, is_believed))
    return found


def believed(
    layout: Layout, related: Sequence[Observations], verdicts: Sequence[Agreement]
) -> list[Observations]:
    """Return the sources without the outputs on which they are not believed."""
    kept = []
    for source in related:
        values = source.values.copy()
        for verdict in verdicts:
            if verdict.source == source.source and not verdict.believed:
                values[:, layout.quantities[verdict.output].columns] = np.nan
        kept += [source.with_values(values)] * bool(np.isfinite(values).any())
    return kept


class Credence:
    """The verdicts on sources are kept between decisions, since judging takes two fits."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._due = layout, float(FIRST_VERDICT)
        self._verdicts: list[Agreement] = []

    def believed(self, own: Observations, related: Sequence[Observations]) -> list[Observations]:
        if related and (count := self._layout.fewest_values(own.values)) >= self._due:
            self._verdicts, self._due = agreements(self._layout, own, related), GROWTH * count
        return believed(self._layout, related, self._verdicts)
