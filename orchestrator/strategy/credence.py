"""Which related sources to believe, output by output.

The model learns how closely a source follows each output. A source that says nothing true would
still bend the warp and the lengthscales that it shares with the campaign's own values, so it is
left out until more results speak for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.model.posterior import NativeFit, log_held_out_density
from orchestrator.observations import Observations
from orchestrator.strategy.learner import defined, native_surrogate, sources_by_output
from orchestrator.strategy.snapshot import Layout

FIRST_VERDICT = 4  # An output's sources are believed until it has this many values of its own.
JUDGED_VALUES = 50  # A source is judged by at most this many values of each column.
GROWTH = 1.4  # The sources are judged again when the values have grown by this factor.
# Between these correlations, a source must also help to predict left-out values. Above them it need
# not, since a model of a few close designs predicts those well and knows nothing else.
LEAST_CORRELATION, SURE_CORRELATION = 0.6, 0.85


@dataclass(frozen=True)
class Agreement:
    """How one source agrees with the campaign on one output."""

    source: str
    output: str
    correlation: float
    believed: bool
    used: int = 0  # The model holds so many of the source's values.


def agreements(
    layout: Layout, own: Observations, related: Sequence[Observations]
) -> list[Agreement]:
    """Judge the sources by their correlation, and by how well they predict left-out values."""
    if not related:
        return []
    own, found = own.with_values(defined(own.values)), []
    may_compare = layout.fewest_values(own.values) >= FIRST_VERDICT
    alone = log_held_out_density(native_surrogate(layout).fit(own)) if may_compare else np.nan
    for source in related:  # Each is fitted by itself, so that a bad source spoils no good one.
        taught = native_surrogate(layout, [source]).fit(own, [_nearest(source, own)])
        gains = np.nan_to_num(log_held_out_density(taught) - alone)
        for name, quantity in layout.quantities.items():
            if np.isfinite(source.values[:, quantity.real]).any():
                ((_, correlation),) = taught.posterior.related_sources(quantity.real.start, 1)
                is_early = np.isfinite(own.values[:, quantity.real]).sum() < FIRST_VERDICT
                helps = gains[:, quantity.real].sum() >= 0
                needed = LEAST_CORRELATION if helps else SURE_CORRELATION
                is_believed = bool(is_early or correlation >= needed)
                found.append(Agreement(source.source, name, correlation, is_believed))
    return found


def _nearest(source: Observations, own: Observations) -> Observations:
    """Keep each column's values nearest to our own designs, since only those can be compared."""
    order = np.argsort(cdist(source.points, own.points).min(axis=1, initial=np.inf), kind="stable")
    places = np.empty(source.values.shape)
    places[order] = np.isfinite(source.values[order]).cumsum(axis=0)
    return source.with_values(np.where(places <= JUDGED_VALUES, source.values, np.nan))


def with_counts(
    layout: Layout, fit: NativeFit, kept: Sequence[Observations], verdicts: Sequence[Agreement]
) -> list[Agreement]:
    """Return the verdicts with how many values of each source the fit to the `kept` ones holds."""
    counts: dict[tuple[str, str], int] = {}
    sources = sources_by_output(layout, kept)
    for (name, quantity), indices in zip(layout.quantities.items(), sources, strict=True):
        pairs = fit.posterior.related_sources(quantity.real.start, len(indices))
        counts |= {(kept[i].source, name): n for i, (n, _) in zip(indices, pairs, strict=True)}
    return [replace(own, used=counts.get((own.source, own.output), 0)) for own in verdicts]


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
