"""The paper's choice of tasks at a design, and the guard against starving one."""

from dataclasses import replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.paper.information import most_informative, total_correlation
from orchestrator.strategy.snapshot import Layout, Pick


def oracles_at(
    layout: Layout, x: Floats, Sigma: Floats, noise: Floats, tau: float, ran: Mask
) -> Pick:
    """Pass x through the gate TC(x) >= tau, and then choose the subset S* of equation 6.

    Sigma is the outputs' posterior covariance at x. `ran` says, as (designs, tasks), what has been
    measured or is in flight.
    """
    strategy, every = layout.campaign.strategy, layout.measures
    TC = total_correlation(Sigma)
    if np.isinf(tau) or every.sum() == 1:
        return Pick(x, every, "every oracle runs at every design", TC)
    if tau > TC:
        return Pick(x, every, f"total correlation is below tau = {tau:g}", TC)
    # A fit may take an exact output for noisy. If that counted, the output would lose every tie,
    # and never get the measurements that would correct the fit.
    noise = np.where(layout.noisy, noise, 0)
    chosen = every.copy()
    gives, prices, runs = layout.gives[every], layout.prices[every], ran.sum(axis=0)[every]
    chosen[every], nats = most_informative(
        Sigma, noise, gives, prices, runs, strategy.subset == "exact"
    )
    skipped = dict.fromkeys(
        layout.names(~layout.with_needs(chosen)), "inferred from the oracles that ran"
    )
    reason = f"most informative subset: {nats:.3g} nats about the other outputs"
    return Pick(x, chosen, reason, TC, skipped)


def without_starvation(layout: Layout, pick: Pick, ran: Mask, patience: Floats | int) -> Pick:
    """Add each task that has run at none of the last `patience` designs, unless that is 0."""
    since = np.where(ran.any(axis=0), ran[::-1].argmax(axis=0), len(ran))
    starved = (since >= patience) & (patience > 0) & ~pick.tasks & layout.measures
    if not starved.any():
        return pick
    forced = layout.names(starved)
    reason = f"{pick.reason}; starvation guard adds {', '.join(forced)}"
    skipped = {name: why for name, why in pick.skipped.items() if name not in forced}
    return replace(pick, tasks=pick.tasks | starved, reason=reason, skipped=skipped)
