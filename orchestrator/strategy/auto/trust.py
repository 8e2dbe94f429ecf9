"""Whether stand-ins follow their oracles, and the runs that would show it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr
from scipy.stats import rankdata, zscore

from orchestrator.arrays import Floats
from orchestrator.strategy.auto.initial import allowance
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.snapshot import Layout, Pick, Snapshot

SHUFFLES, MAX_SHUFFLED = 500, 30


@dataclass(frozen=True)
class Trust:
    left_out: frozenset[str]  # These stand-ins are left out of this decision.
    # These runs test stand-ins whose agreement with their oracles may be chance.
    trials: list[Pick]
    on_trial: frozenset[str]


def trust_in(layout: Layout, snapshot: Snapshot, model: GoalModel | None = None) -> Trust:
    """Judge stand-ins by their failures, by runs paired with their oracles, and by any model."""
    oracles, poor, on_trial, trials = layout.campaign.oracles, set(), set(), list[Pick]()
    stand_ins = set(layout.stand_ins)
    begun = ~layout.lacking(snapshot.values) & layout.measures | snapshot.pending | snapshot.failed
    spent = (begun & ~layout.required).sum(axis=0) @ layout.prices
    for name in sorted(stand_ins):
        pairs, correlation, is_luck = _agreement(layout, snapshot.values, name, model)
        if _keeps_failing(layout, snapshot, name):
            poor.add(name)
        elif (pairs >= layout.tuning.pairs and not is_luck) or np.isinf(allowance(layout)):
            poor |= {name} if correlation < layout.tuning.min_stand_in_correlation else set()
        elif (
            pairs >= layout.tuning.max_pairs or correlation < layout.tuning.min_stand_in_correlation
        ):
            poor.add(name)
        elif spent + layout.prices[layout.pool == layout.oracles.index(name)].min() > allowance(
            layout
        ):
            on_trial.add(name)
            trials += _trials(layout, snapshot, name, max(layout.tuning.pairs - pairs, 1))
    out = poor | on_trial
    while needed := {need for name in stand_ins - out for need in oracles[name].needs} & out:
        out -= needed
    return Trust(frozenset(out), trials, frozenset(on_trial & out))


def _agreement(
    layout: Layout, values: Floats, name: str, model: GoalModel | None
) -> tuple[int, float, bool]:
    """Compare a stand-in with its oracle.

    Return at how many designs both ran, the best output's correlation, and whether that correlation
    may be luck.
    """
    counts, correlations, tables = [], [], []
    for quantity in (q for q in layout.quantities.values() if name in q.sources[1:]):
        sources = np.split(values[:, quantity.columns], len(quantity.sources), axis=1)
        source, fitted = quantity.sources.index(name), 1.0
        real, rough, first = sources[0], sources[source], quantity.columns.start
        both = np.isfinite(real + rough)
        rows = np.flatnonzero(both.any(axis=1))
        counts.append(len(rows))
        if model and np.isfinite(real).any(axis=1).sum() >= layout.tuning.pairs:
            fitted = model.fitted.posterior.prior_correlation(first, first + source * real.shape[1])
        pairs = np.array([table[rows, both[rows].argmax(axis=1)] for table in (real, rough)])
        if len(rows) >= layout.tuning.pairs and np.ptp(pairs, axis=1).all():
            # One wild value would decide a plain correlation, but not one of logarithms or ranks.
            tables.append(np.log(np.abs(pairs)) if (pairs * pairs[0, 0] > 0).all() else pairs)
            forms = pairs, tables[-1], rankdata(pairs, axis=1)
            fitted = min(fitted, max(np.corrcoef(form).min() for form in forms))
        correlations.append(fitted)
    tables = [table for table in tables if table.shape[1] == max(counts)]
    is_luck = bool(tables) and _may_be_luck(
        np.array(tables)[..., :MAX_SHUFFLED], layout.tuning.significance
    )
    return max(counts, default=layout.tuning.max_pairs), max(correlations, default=0.0), is_luck


def _may_be_luck(tables: Floats, significance: float) -> bool:
    """Return whether a stand-in's agreement may be chance, by a permutation test.

    `tables` is (outputs, 2, designs). Four designs have only 24 orders, so Student's test of the
    best output must agree.
    """
    count = tables.shape[-1]
    real, rough = np.nan_to_num(zscore(tables, axis=-1)).swapaxes(0, 1)
    orders = np.random.default_rng(0).random((SHUFFLES, count)).argsort(axis=1)
    orders = np.vstack([np.arange(count), np.unique(orders, axis=0)])
    correlations = np.clip((rough[:, orders] * real[:, None]).mean(axis=-1), -1 + 1e-9, 1 - 1e-9)
    scores = np.arctanh(np.maximum(correlations, 0)) ** 2
    as_good = (scores[:, 1:].sum(axis=0) >= scores[:, 0].sum() - 1e-9).mean()
    best = correlations[:, 0].max()
    chance = stdtr(count - 2, -best * np.sqrt((count - 2) / (1 - best**2)))
    return bool(as_good > max(significance, 1.5 / len(orders)) or chance > 2 * significance)


def _keeps_failing(layout: Layout, snapshot: Snapshot, name: str) -> bool:
    rough = (layout.pool == layout.oracles.index(name)) & layout.measures
    gave, failed = ~layout.lacking(snapshot.values) @ rough, snapshot.failed @ rough
    return bool(
        gave.any()
        and failed[gave | failed][-layout.tuning.max_stand_in_failures :].sum()
        == layout.tuning.max_stand_in_failures
    )


def _trials(layout: Layout, snapshot: Snapshot, name: str, count: int) -> list[Pick]:
    """Pick runs of a stand-in at designs where only its oracle has run, in the same case."""
    oracles, index = layout.campaign.oracles, layout.campaign.tasks.index
    rough = np.flatnonzero((layout.pool == layout.oracles.index(name)) & layout.measures)
    real = [
        index[replace(layout.tasks[t], oracle=oracles[name].stands_in_for or "")] for t in rough
    ]
    measured = ~layout.lacking(snapshot.values)
    begun, ran = (measured | snapshot.pending)[:, rough], measured[:, real]
    is_paired = (ran & measured[:, rough]).any(axis=1)
    coming = ((ran | snapshot.pending[:, real]) & begun).any(axis=1) & ~is_paired
    is_open = ran.any(axis=1) & ~(is_paired | coming | snapshot.failed[:, rough].any(axis=1))
    return [
        Pick(
            snapshot.points[row],
            np.arange(len(layout.tasks)) == rough[ran[row].argmax()],
            "compares a stand-in with its oracle",
            only_teaches=True,
        )
        for row in np.flatnonzero(is_open)[: max(count - coming.sum(), 0)]
    ]
