"""Stand-ins that turn out not to follow their oracle, and the campaign as it is without them."""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.model.family import Family
from orchestrator.strategy.belief import Belief
from orchestrator.strategy.snapshot import Layout, Pick, Snapshot

MIN_CORRELATION = 0.8  # with its oracle, in one output at least
MIN_DESIGNS = 4  # of its oracle, before that is judged


def distrusted(belief: Belief, snapshot: Snapshot) -> frozenset[str]:
    layout, best = belief.layout, dict[str, float]()
    blocks = {part.block.outputs[0]: part.block for part in belief.posterior.parts}
    for quantity in layout.quantities.values():
        family = blocks.get(quantity.columns.start)
        real, *others = np.split(
            snapshot.values[:, quantity.columns], len(quantity.sources), axis=1
        )
        for source, (name, rough) in enumerate(zip(quantity.sources[1:], others, strict=True), 1):
            assert isinstance(family, Family)
            fitted = family.correlation(0, source * real.shape[1])
            best[name] = max(best.get(name, 0), _agreement(real, rough, fitted))
    poor, oracles = {name for name in best if best[name] < MIN_CORRELATION}, layout.campaign.oracles
    while needed := {need for name in best.keys() - poor for need in oracles[name].needs} & poor:
        poor -= needed
    return frozenset(poor)


def _agreement(real: Floats, rough: Floats, fitted: float) -> float:
    """With few real values a fit can explain them by any stand-in, so the pairs must agree too."""
    if np.isfinite(real).any(axis=1).sum() < MIN_DESIGNS:
        return 1
    both = np.isfinite(real + rough)
    if both.any(axis=1).sum() < MIN_DESIGNS or not (np.ptp(real[both]) and np.ptp(rough[both])):
        return fitted
    pairs = np.array([real[both], rough[both]])
    ranks = pairs.argsort().argsort()  # which one wild value cannot spoil
    return min(fitted, max(np.corrcoef(own).min() for own in (pairs, ranks)))


class Without:
    """Translates between a campaign and the same without some of its stand-ins."""

    def __init__(self, whole: Layout, dropped: frozenset[str]) -> None:
        campaign, tasks = whole.campaign, whole.campaign.tasks
        oracles = {name: own for name, own in campaign.oracles.items() if name not in dropped}
        self.layout = layout = Layout(campaign.model_copy(update={"oracles": oracles}))
        layout.probes |= bool(campaign.strategy.front_size)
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
