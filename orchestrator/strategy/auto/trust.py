"""Whether stand-ins follow their oracles, and the campaign as it is without those that may not."""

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
    left_out: frozenset[str]  # of this decision
    trials: list[Pick]  # runs of those whose agreement may yet be chance, beside their oracles'
    on_trial: frozenset[str]


def trust_in(layout: Layout, snapshot: Snapshot, model: GoalModel | None = None) -> Trust:
    """Judges stand-ins by their failures, by designs at which both ran, and by any model's fit."""
    oracles, poor, on_trial, trials = layout.campaign.oracles, set(), set(), list[Pick]()
    stand_ins = {name for name in layout.oracles if oracles[name].stands_in_for}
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
    """At how many designs both ran, the best output's correlation, and whether that may be luck."""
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
    """`tables` is (outputs, 2, designs). Shuffling the designs shows how well chance would do.

    Four designs have only 24 orders, so Student's test of the best output must agree.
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
    """Runs of a stand-in at designs where only its oracle has run, in the same case."""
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


class Without:
    """Translates between a campaign and the same without some of its stand-ins."""

    def __init__(self, whole: Layout, dropped: frozenset[str]) -> None:
        campaign, tasks = whole.campaign, whole.campaign.tasks
        oracles = {name: oracle for name, oracle in campaign.oracles.items() if name not in dropped}
        self.layout = layout = Layout(
            campaign.model_copy(update={"oracles": oracles}), whole.tuning
        )
        layout.front_size = whole.front_size
        self._count, self._tasks = len(tasks.all), [tasks.index[task] for task in layout.tasks]
        self._pools = [whole.oracles.index(name) for name in layout.oracles]
        self._columns = np.zeros(layout.campaign.tasks.width, dtype=int)
        for task in layout.tasks:
            for output, column in layout.campaign.tasks.columns_of(task).items():
                self._columns[column] = tasks.columns_of(task)[output]

    def narrowed(self, snapshot: Snapshot) -> Snapshot:
        """A design that only the dropped ones have seen is no better than any other."""
        values, pending = snapshot.values[:, self._columns], snapshot.pending[:, self._tasks]
        return replace(
            snapshot,
            values=values,
            runs=snapshot.runs[:, self._columns],
            estimates=snapshot.estimates[:, self._columns],
            costs=snapshot.costs[self._tasks],
            ended=snapshot.ended | (np.isnan(values).all(axis=1) & ~pending.any(axis=1)),
            pending=pending,
            failed=snapshot.failed[:, self._tasks],
            provided=snapshot.provided[:, self._tasks],
            capacity=snapshot.capacity[self._pools],
            late=snapshot.late[self._tasks],
        )

    def widened(self, pick: Pick) -> Pick:
        tasks, urgency = np.zeros(self._count, dtype=bool), np.zeros(self._count)
        tasks[self._tasks] = pick.tasks
        urgency[self._tasks] = 0 if pick.urgency is None else pick.urgency
        return replace(pick, tasks=tasks, urgency=urgency)
