"""Algorithm 1 of the qPOTS-DOE paper, with its symbols and the numbers of its equations.

for each round:
    fit one multitask GP to all observations D          (the Decider does this; equation 2)
    draw one joint Thompson sample                      thompson_sample
    find its feasible Pareto set X*                     sampled_pareto_set
    select q diverse designs from X*                    maximin_batch (equation 3)
    for each design x:
        compute the total correlation TC(x)             total_correlation (equations 4 and 5)
        if TC(x) < tau, evaluate every oracle           oracles_at
        else evaluate the most informative subset S*    most_informative (equations 6 to 8)
    optionally, force rarely observed oracles           without_starvation
return the estimated front of the final model           Analyst.predicted_front

`strategy.verify` is our addition: it runs every oracle at designs of `estimated_pareto_set`.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.strategy.gain import OpenRegion
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.paper.subsets import oracles_at, without_starvation
from orchestrator.strategy.pareto_set import Landscape, Population, pareto_set, spread_batch
from orchestrator.strategy.snapshot import COST_TOLERANCE, Layout, Pick, Proposal, Snapshot

MARGIN = 2.0  # A design to verify must meet each limit by this many standard deviations.


class PaperRule:
    def __init__(self, layout: Layout, decouples: bool) -> None:
        self._layout, self._strategy = layout, layout.campaign.strategy
        self._tau = self._strategy.tau if decouples else np.inf  # Plain qPOTS has tau = infinity.
        self._kept = self._strategy.verify * (layout.campaign.budget.cost or 0)
        # The last NSGA-II population seeds the next.
        self._seeds: Floats = np.empty((0, layout.space.dim))

    def propose(self, snapshot: Snapshot, model: GoalModel, rng: np.random.Generator) -> Proposal:
        layout, strategy, X = self._layout, self._strategy, snapshot.points
        if len(layout.goals.front(snapshot.judged)) >= (layout.front_size or np.inf):
            return Proposal([], complete=True, ending=layout.enough_designs)
        seeds, money = np.vstack([self._seeds, X[-500:]]), snapshot.budget - self._kept
        if self._kept and money + COST_TOLERANCE < layout.whole_cost:
            return Proposal(_verifying(snapshot, model, seeds, rng), complete=False)

        sample = thompson_sample(model, rng)
        X_star = sampled_pareto_set(layout, sample, seeds, rng)
        ran, picks = ~layout.lacking(snapshot.values) | snapshot.pending, []
        for x in maximin_batch(layout, X_star, X, strategy.batch, rng):
            Sigma = model.posterior.covariance(x)
            pick = oracles_at(layout, x, Sigma, model.posterior.noise, self._tau, ran)
            pick = without_starvation(layout, pick, ran, strategy.starvation)
            if (money := money - layout.cost_of(pick.tasks)) < -COST_TOLERANCE and self._kept:
                break
            picks.append(pick)
            ran, model = np.vstack([ran, pick.tasks]), model.fantasised(x[None], pick.tasks[None])
        self._seeds = X_star.points
        return Proposal(picks, complete=False)


def thompson_sample(model: GoalModel, rng: np.random.Generator) -> Landscape:
    """Draw all objectives and constraints together from the posterior of equation 2."""
    return model.thompson_sample(rng)


def sampled_pareto_set(
    layout: Layout, sample: Landscape, seeds: Floats, rng: np.random.Generator
) -> Population:
    """Solve the problem of equation 1 on the sample, with NSGA-II, to get X*."""
    tuning = layout.tuning
    return pareto_set(sample, layout.region, seeds, rng, tuning.population, tuning.generations)


def maximin_batch(
    layout: Layout, X_star: Population, X: Floats, q: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield q designs of X*, each the farthest from X and from those before it (equation 3)."""
    return islice(spread_batch(X_star, layout.region, X, rng), q)


def estimated_pareto_set(model: GoalModel, seeds: Floats, rng: np.random.Generator) -> Population:
    """Solve equation 1 on the posterior mean, with a margin inside each constraint."""

    def mean_and_margin(points: Floats) -> tuple[Floats, Floats]:
        mean, std = model.as_measured(points)
        return mean, MARGIN * std[:, model.goals.objectives :]

    return sampled_pareto_set(model.layout, model.landscape(mean_and_margin), seeds, rng)


def _verifying(
    snapshot: Snapshot, model: GoalModel, seeds: Floats, rng: np.random.Generator
) -> list[Pick]:
    """Pick the designs of the estimated front that add most to those verified or under way."""
    layout, X_star = model.layout, estimated_pareto_set(model, seeds, rng)
    points = X_star.points[X_star.optimal]
    losses = model.losses(model.as_measured(points)[0])
    is_whole = ~((layout.lacking(snapshot.values) & ~snapshot.pending) @ layout.required)
    rows = np.flatnonzero(is_whole & ~snapshot.ended)
    mean = model.at_designs(snapshot.points[rows], snapshot.values[rows])[0]
    held = model.losses(mean)[model.violation(mean) == 0]
    region = OpenRegion(held, model.goals.reference_within_reach(losses))
    order = [*islice(region.best_first(losses), layout.campaign.strategy.batch)] or [0]
    reason = "verifies a design of the estimated front"
    return [Pick(points[index], layout.required, reason) for index in order]
