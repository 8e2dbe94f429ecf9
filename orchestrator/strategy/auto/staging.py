"""Chooses a design's next tasks: those whose results could still change our mind about it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.auto.valuing import Prospects
from orchestrator.strategy.information import total_correlation
from orchestrator.strategy.snapshot import Pick
from orchestrator.strategy.subsets import guarded, informative_pick

DRAWS = 32
MIN_DOUBT = 0.05
STAGE_SHARE = 0.5  # of the best doubt per cost, for a task to run beside the best
MAX_OPTIONS = 6  # cases of one oracle that are weighed, the most urgent ones
DECIDING = "these results decide whether to go on"
EXPLORING = "explores, as no design is expected to gain"


@dataclass(frozen=True)
class Stage:
    tasks: Mask  # none, if no result is likely to stop the design
    doubt: float  # the largest that one of them raises
    urgency: Floats  # (tasks,): the order in which all the design's tasks should start
    reason: str = DECIDING


def first_stage(prospects: Prospects, point: Floats, gains: bool, ran: Mask) -> Stage:
    """For a new design, never empty. `ran` is (designs, tasks): what is measured or in flight."""
    layout, posterior = prospects.belief.layout, prospects.belief.posterior
    strategy, stage = layout.campaign.strategy, next_stage(prospects, point)
    pick = Pick(point, stage.tasks, stage.reason)
    if strategy.subset != "relevance" or (
        strategy.tau and total_correlation(posterior.covariance(point)) < strategy.tau
    ):
        pick = informative_pick(layout, point, posterior.covariance(point), posterior.noise, ran)
    elif not (gains and stage.tasks.any()):
        reason = "tests a design that the model is sure of" if gains else EXPLORING
        pick = Pick(point, layout.cheapest_look(stage.urgency), reason)
    pick = guarded(layout, pick, ran)
    return Stage(pick.tasks, max(stage.doubt, MIN_DOUBT), stage.urgency, pick.reason)


def next_stage(prospects: Prospects, point: Floats, row: int | None = None) -> Stage:
    """The task that raises most doubt per cost is taken, the covariance is conditioned on it, and
    so on. An output that is known, or that a chosen one stands in for, raises none.
    """
    layout, design = prospects.belief.layout, _Design(prospects, point, row)
    urgency, options = design.urgency(), design.untried.copy()
    for pool in range(len(layout.oracles)):
        own = np.flatnonzero(options & (layout.pool == pool))
        options[own[np.argsort(-urgency[own], kind="stable")[MAX_OPTIONS:]]] = False
    failure_chance = prospects.belief.failure_chance(point)
    chosen, bar, largest = np.zeros_like(options), 0.0, 0.0
    while (left := options & ~chosen).any():
        doubt = failure_chance * left
        bundles = layout.with_needs(np.eye(len(left), dtype=bool)[left], design.provided | chosen)
        doubt[left] += design.doubt(bundles)
        merit = np.where(doubt >= MIN_DOUBT, doubt, 0)
        merit[left] /= bundles @ layout.costs
        # A related task can wait for what the chosen ones will tell, which may end the design.
        merit[layout.related] *= (1 - largest) ** 2
        if merit.max() <= bar:
            break
        best = int(merit.argmax())
        chosen[best], bar = True, max(bar, STAGE_SHARE * merit.max())
        chosen = layout.with_needs(chosen, design.provided)
        largest = max(largest, float(doubt[best]))
        design.condition_on(best)
    return Stage(chosen, largest, urgency + 1e6 * chosen)


def whole_doubt(prospects: Prospects, point: Floats, row: int | None) -> float:
    """The share of its gain that verifying the design would, on average, show to be false."""
    design = _Design(prospects, point, row)
    return float(design.doubt(design.missing[None], rest=1)[0])


class _Design:
    """What is not known yet at one design.

    Only results that are in can lift a doubt, not those expected of a neighbour.
    """

    def __init__(self, prospects: Prospects, point: Floats, row: int | None) -> None:
        self._prospects, self._point = prospects, point[None]
        self._belief, self._layout = belief, layout = prospects.belief, prospects.belief.layout
        posterior = belief.model.posterior
        self._values = None if row is None else prospects.values[row][None]
        self._exact = None if self._values is None else layout.exact(self._values)
        self.untried = layout.measures if row is None else prospects.untried[row]
        self.provided = np.zeros_like(self.untried) if row is None else prospects.provided[row]
        self.missing = layout.required if row is None else prospects.missing[row]
        self._covariance, self._noise = posterior.covariance(point), posterior.noise * layout.noisy
        self._mean = posterior.mean(self._point)[0]
        if self._exact is not None:
            measured = belief.model.to_latent(belief.model.units.tame(self._exact))[0]
            self._mean = np.where(np.isnan(measured), self._mean, measured)
        self._derived, self._column = layout.judge.column < 0, layout.judge.column
        self._variance = np.zeros(len(self._column))
        if self._derived.any():
            self._variance = belief.forecast.at(posterior, self._point, self._values)[1][0] ** 2

    def urgency(self) -> Floats:
        layout, belief = self._layout, self._belief
        urgency = np.full(len(layout.tasks), 1e3)
        if layout.campaign.cases:
            found = belief.forecast.urgency(belief.model.posterior, self._point, self._values)
            for pool, oracle in enumerate(layout.oracles):
                if (cases := layout.campaign.cases_of(oracle)) in found:
                    urgency[layout.pool == pool] = np.clip(found[cases].max(axis=0)[0], -999, 999)
        return urgency

    def doubt(self, options: Mask, rest: float | None = None) -> Floats:
        """For each set of tasks: by how much, on average, its result leaves the design short of
        paying for the rest. For a constraint that is the chance that it is violated.
        """
        layout = self._layout
        means, variances = self._after(list(map(self._effect, options)))
        mean, variance = self._after([np.zeros((len(self._mean), 1))])
        gains = self._prospects.gain.of(
            np.vstack([mean[0, :1], *means]),
            np.sqrt(np.maximum(np.vstack([variance, np.repeat(variances, DRAWS, axis=0)]), 1e-24)),
        )
        after = gains[1:].reshape(-1, DRAWS)
        # The Gaussians of goals that are not plain are too rough to average to the gain before.
        before = logsumexp(after, axis=1, b=1 / DRAWS) if self._derived.any() else gains[:1]
        unpaid = np.maximum((self.missing & ~options) @ layout.costs, 1e-12) / layout.whole_cost
        ratio = after - before[:, None] - np.log(unpaid if rest is None else [rest])[:, None]
        return np.asarray(-np.expm1(np.minimum(ratio, 0)).mean(axis=1))

    def condition_on(self, task: int) -> None:
        effect = self._effect(np.arange(len(self.missing)) == task)
        if self._derived.any():
            self._variance = self._after([effect])[1][0]
        self._covariance = self._covariance - effect @ effect.T

    def _after(self, effects: list[Floats]) -> tuple[Floats, Floats]:
        """The goals' means (effects, draws, goals) and variances (effects, goals)."""
        outputs = np.array([self._mean + _draws(e.shape[1]) @ e.T for e in effects])
        means = self._belief.forecast.of_outputs(self._point, outputs[:, :, None], self._exact)[
            :, :, 0
        ]
        left = self._covariance.diagonal() - [(effect**2).sum(axis=1) for effect in effects]
        return means, np.where(
            self._derived, self._variance - means.var(axis=1), left[:, self._column]
        )

    def _effect(self, tasks: Mask) -> Floats:
        """(columns, measured): how standard normal surprises in these results move every mean."""
        measured = self._layout.outputs_of(tasks)
        own = self._covariance[np.ix_(measured, measured)] + np.diag(self._noise[measured])
        values, vectors = np.linalg.eigh(own)
        return np.asarray(
            self._covariance[:, measured] @ vectors / np.sqrt(np.maximum(values, 1e-12))
        )


@cache
def _draws(dim: int) -> Floats:
    return np.asarray(ndtri(qmc.LatinHypercube(dim, scramble=False, seed=0).random(DRAWS)))
