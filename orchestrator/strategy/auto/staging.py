"""Which of a design's oracles could still change our mind about it."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.auto.valuing import Prospects
from orchestrator.strategy.information import total_correlation
from orchestrator.strategy.snapshot import Layout, Pick
from orchestrator.strategy.subsets import guarded, informative_pick

DRAWS = 32
MIN_DOUBT = 0.05
STAGE_SHARE = 0.5  # of the best doubt per cost, for an oracle to run beside the best

# Latent mean and standard deviation, each (n, outputs), to the log expected gain, (n,).
LogGain = Callable[[Floats, Floats], Floats]


def first_stage(prospects: Prospects, point: Floats, gains: bool, ran: Mask) -> Pick:
    """For a new design. `ran` is (designs, oracles): what is measured or in flight."""
    layout, posterior = prospects.belief.layout, prospects.belief.posterior
    strategy, every = layout.campaign.strategy, np.ones(len(layout.oracles), dtype=bool)
    covariance = posterior.covariance(point)
    if strategy.subset != "relevance" or total_correlation(covariance) < strategy.tau:
        pick = informative_pick(layout, point, covariance, posterior.noise, ran)
    elif not gains:
        pick = Pick(point, every, "nothing is expected to gain: the sample's farthest design")
    else:
        pick = next_stage(prospects, point, posterior.predict(point[None])[0][0], every) or Pick(
            point, every, "verifies a design that the model is sure of"
        )
    return guarded(layout, pick, ran)


def next_stage(prospects: Prospects, point: Floats, mean: Floats, missing: Mask) -> Pick | None:
    """Only results that are in can lift a doubt, not those expected of a neighbour."""
    belief = prospects.belief
    oracles = deciding_oracles(
        belief.layout,
        prospects.log_gain,
        mean,
        belief.model.posterior.covariance(point),
        belief.posterior.noise * belief.layout.noisy,
        missing,
        belief.reliability.failure_chance(point),
    )
    return Pick(point, oracles, "these results decide whether to go on") if oracles.any() else None


def deciding_oracles(
    layout: Layout,
    log_gain: LogGain,
    mean: Floats,
    covariance: Floats,
    noise: Floats,
    missing: Mask,
    failure_chance: Floats,
) -> Mask:
    """The missing oracles to run first; none if no result is likely to stop the design.

    The oracle that raises most doubt per cost is taken, the covariance is conditioned on it, and
    so on. An output that is known, or that a chosen one stands in for, raises none.
    """
    chosen, bar = np.zeros_like(missing), 0.0
    while (missing & ~chosen).any():
        doubt = _doubt(layout, log_gain, mean, covariance, noise, missing, missing & ~chosen)
        doubt += failure_chance * (missing & ~chosen)
        merit = np.where(doubt >= MIN_DOUBT, doubt / layout.costs, 0)
        if merit.max() <= bar:
            break
        chosen[merit.argmax()], bar = True, max(bar, STAGE_SHARE * merit.max())
        effect = _effect(covariance, noise, layout.gives[merit.argmax()])
        covariance = covariance - effect @ effect.T
    return chosen


def _doubt(
    layout: Layout,
    log_gain: LogGain,
    mean: Floats,
    covariance: Floats,
    noise: Floats,
    missing: Mask,
    options: Mask,
) -> Floats:
    """By how much, on average, each oracle's result leaves the design short of paying for the rest.

    For a constraint that is the chance that it is violated.
    """
    means, variances = [mean[None]], [covariance.diagonal()[None]]
    for gives in layout.gives[options]:
        effect = _effect(covariance, noise, gives)
        means.append(mean + _draws(effect.shape[1]) @ effect.T)
        variances.append(np.tile(covariance.diagonal() - (effect**2).sum(axis=1), (DRAWS, 1)))
    gains = log_gain(np.vstack(means), np.sqrt(np.maximum(np.vstack(variances), 1e-24)))
    rest = np.maximum(layout.costs @ missing - layout.costs[options], 1e-12) / layout.costs.sum()
    ratio = gains[1:].reshape(-1, DRAWS) - gains[0] - np.log(rest)[:, None]
    doubt = np.zeros(len(options))
    doubt[options] = -np.expm1(np.minimum(ratio, 0)).mean(axis=1)
    return doubt


def _effect(covariance: Floats, noise: Floats, measured: Mask) -> Floats:
    """(outputs, measured): how standard normal surprises in a measurement move every mean."""
    values, vectors = np.linalg.eigh(
        covariance[np.ix_(measured, measured)] + np.diag(noise[measured])
    )
    return np.asarray(covariance[:, measured] @ vectors / np.sqrt(np.maximum(values, 1e-12)))


@cache
def _draws(dim: int) -> Floats:
    return np.asarray(ndtri(qmc.LatinHypercube(dim, scramble=False, seed=0).random(DRAWS)))
