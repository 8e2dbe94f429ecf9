"""The paper's choice of tasks at a design, and the guard against starving one."""

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.paper.information import most_informative, total_correlation
from orchestrator.strategy.snapshot import Layout, Pick


def informative_pick(
    layout: Layout, point: Floats, covariance: Floats, noise: Floats, ran: Mask
) -> Pick:
    """The total-correlation gate, then the mutual-information subset.

    `ran` is (designs, tasks): what has been measured or is in flight.
    """
    strategy, every = layout.campaign.strategy, layout.measures
    dependence = total_correlation(covariance)
    if strategy.preset == "coupled" or every.sum() == 1:
        return Pick(point, every, "every oracle runs at every design", dependence)
    if dependence < strategy.tau:
        return Pick(point, every, f"total correlation is below tau = {strategy.tau:g}", dependence)
    # A fit may take an exact output for noisy. If that counted, the output would lose every tie,
    # and never get the measurements that would correct the fit.
    noise = np.where(layout.noisy, noise, 0)
    chosen = every.copy()
    gives, prices, runs = layout.gives[every], layout.prices[every], ran.sum(axis=0)[every]
    chosen[every], nats = most_informative(
        covariance, noise, gives, prices, runs, strategy.subset == "exact"
    )
    skipped = dict.fromkeys(
        layout.names(~layout.with_needs(chosen)), "inferred from the oracles that ran"
    )
    reason = f"most informative subset: {nats:.3g} nats about the other outputs"
    return Pick(point, chosen, reason, dependence, skipped)


def guarded(layout: Layout, pick: Pick, ran: Mask) -> Pick:
    """Add each oracle that has run at none of the latest designs; in `auto`, scaled by its cost."""
    strategy, costs = layout.campaign.strategy, layout.costs
    patience = strategy.starvation * (costs / costs.min() if strategy.preset == "auto" else 1)
    since = np.where(ran.any(axis=0), ran[::-1].argmax(axis=0), len(ran))
    starved = (since >= patience) & ~pick.tasks & layout.measures
    if strategy.preset == "auto":
        starved &= ~layout.related
    if not strategy.starvation or not starved.any():
        return pick
    forced = layout.names(starved)
    return Pick(
        pick.point,
        pick.tasks | starved,
        f"{pick.reason}; starvation guard adds {', '.join(forced)}",
        pick.total_correlation,
        {name: why for name, why in pick.skipped.items() if name not in forced},
        pick.urgency,
    )
