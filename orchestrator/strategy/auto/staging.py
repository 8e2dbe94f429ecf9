"""A design's next stage has the tasks whose results could still change our mind about it."""

from dataclasses import dataclass
from functools import cache
from itertools import compress

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from orchestrator.arrays import Floats, Mask
from orchestrator.strategy.auto.valuation import Valuation
from orchestrator.strategy.goal_model import GoalModel
from orchestrator.strategy.paper.information import total_correlation
from orchestrator.strategy.paper.subsets import oracles_at, without_starvation
from orchestrator.strategy.snapshot import Pick

DRAWS, MAX_SURPRISES = 32, 256
# In a large batch, a limit's oracle goes first if the limit is this likely to be broken.
QUICK_RISK = 0.25
DECIDING = "these results decide whether to go on"
VERIFYING = "verifies a design for the front"
EXPLORING = "explores, as no design is expected to gain"


@dataclass(frozen=True)
class Stage:
    tasks: Mask  # The mask is empty if no result is likely to stop the design.
    risk: float  # The stage's risk is the largest of its tasks' risks.
    urgency: Floats  # (tasks,). The design's tasks should start in order of falling urgency.
    reason: str = DECIDING


def first_stage(valuation: Valuation, point: Floats, gains: bool, ran: Mask) -> Stage:
    """Return a new design's first stage, which is never empty.

    `ran` says, as (designs, tasks), what is measured or in flight.
    """
    layout, posterior = valuation.model.layout, valuation.model.posterior
    strategy, stage = layout.campaign.strategy, next_stage(valuation, point)
    pick = Pick(point, stage.tasks, stage.reason)
    if strategy.subset != "relevance" or (
        strategy.tau and total_correlation(posterior.covariance(point)) < strategy.tau
    ):
        covariance = posterior.covariance(point)
        pick = oracles_at(layout, point, covariance, posterior.noise, strategy.tau, ran)
    elif not (gains and stage.tasks.any()):
        reason = "tests a design that the model is sure of" if gains else EXPLORING
        pick = Pick(point, layout.cheapest_look(stage.urgency), reason)
    patience = strategy.starvation * layout.costs / layout.costs.min() * ~layout.related
    pick = without_starvation(layout, pick, ran, patience)
    return Stage(pick.tasks, max(stage.risk, layout.tuning.min_risk), stage.urgency, pick.reason)


def next_stage(valuation: Valuation, point: Floats, row: int | None = None) -> Stage:
    """Choose a design's next tasks greedily, by their risk per cost.

    A task's risk is the share of the design's gain that its result may show to be false. After each
    choice, the covariance is conditioned on the chosen task. An output that is known, or that a
    chosen output stands in for, has no risk.
    """
    layout, design = valuation.model.layout, _Design(valuation, point, row)
    urgency, options = design.urgency(), design.untried.copy()
    for pool in range(len(layout.oracles)):
        cases = np.flatnonzero(options & (layout.pool == pool))
        options[cases[np.argsort(-urgency[cases], kind="stable")[layout.tuning.max_options :]]] = (
            False
        )
    failure_chance = valuation.model.failure_chance(point)
    chosen, bar, largest = np.zeros_like(options), 0.0, 0.0
    while (left := options & ~chosen).any():
        risk = failure_chance * left
        bundles = layout.with_needs(np.eye(len(left), dtype=bool)[left], design.provided | chosen)
        risk[left] += design.risk(bundles)
        merit = np.where(risk >= layout.tuning.min_risk, risk, 0)
        merit[left] /= bundles @ layout.costs
        # A related task can wait for what the chosen ones will tell, which may end the design.
        merit[layout.related] *= (1 - largest) ** 2
        if merit.max() <= bar:
            break
        best = int(merit.argmax())
        chosen[best], bar = True, max(bar, layout.tuning.stage_share * merit.max())
        chosen = layout.with_needs(chosen, design.provided)
        largest = max(largest, float(risk[best]))
        design.condition_on(best)
    return Stage(chosen, largest, urgency + 1e6 * chosen)


def quick_stage(
    valuation: Valuation, point: Floats, row: int | None, mean: Floats, std: Floats, missing: Mask
) -> Stage:
    """Choose a stage without conditioning on its results, quickly enough for hundreds of designs.

    The stage is a stand-in, as many more cases as the design has had, or the oracles of doubtful
    limits.
    """
    model, layout = valuation.model, valuation.model.layout
    urgency = urgency_of(model, point[None], None if row is None else valuation.values[[row]])[0]
    if row is None and layout.stand_ins:
        return Stage(layout.cheapest_look(urgency), QUICK_RISK, urgency)
    risks = -np.expm1(model.log_chances(mean, std))
    columns = np.zeros(len(layout.noisy), dtype=bool)
    for name in compress(layout.campaign.constraints, risks > QUICK_RISK):
        for output in layout.campaign.calculator.needs[name]:
            columns[layout.quantities[output].real] = True
    tasks = missing & (layout.gives @ columns) & ~layout.related
    cases = np.flatnonzero(missing & layout.related)
    had = int((layout.required & layout.related).sum()) - len(cases)
    tasks[cases[np.argsort(-urgency[cases])[: max(had, 2)]]] = True
    tasks = tasks if tasks.any() else missing
    reason = VERIFYING if (tasks == missing).all() else DECIDING
    return Stage(tasks, risks.max(initial=QUICK_RISK), urgency, reason)


def urgency_of(model: GoalModel, points: Floats, values: Floats | None) -> Floats:
    """Return how near each case is to deciding a goal, as (designs, tasks).

    Tasks without cases are the most urgent.
    """
    layout = model.layout
    urgency = np.full((len(points), len(layout.tasks)), 1e3)
    if layout.campaign.cases:
        found = model.forecast.urgency(model.fitted.posterior, points, values)
        for pool, oracle in enumerate(layout.oracles):
            if (cases := layout.campaign.cases_of(oracle)) in found:
                urgency[:, layout.pool == pool] = np.clip(found[cases].max(axis=0), -999, 999)
    return urgency


class _Design:
    """The uncertainty that remains at one design.

    Only results that have arrived can lower a risk. Results expected at a neighbour cannot.
    """

    def __init__(self, valuation: Valuation, point: Floats, row: int | None) -> None:
        self._valuation, self._point = valuation, point[None]
        self._model, self._layout = model, layout = valuation.model, valuation.model.layout
        posterior = model.fitted.posterior
        self._values = None if row is None else valuation.values[row][None]
        self._exact = None if self._values is None else layout.exact(self._values)
        self.untried = layout.measures if row is None else valuation.untried[row]
        self.provided = np.zeros_like(self.untried) if row is None else valuation.provided[row]
        self.missing = layout.required if row is None else valuation.missing[row]
        self._covariance, self._noise = posterior.covariance(point), posterior.noise * layout.noisy
        self._mean = posterior.mean(self._point)[0]
        # What the chosen tasks explain is kept as a factor, as the covariance may be huge.
        self._explained = np.zeros((len(self._mean), 0))
        if self._exact is not None:
            measured = model.fitted.to_latent(model.fitted.units.tame(self._exact))[0]
            self._mean = np.where(np.isnan(measured), self._mean, measured)
        self._derived, self._column = layout.judge.column < 0, layout.judge.column
        self._variance = np.zeros(len(self._column))
        if self._derived.any():
            self._variance = model.forecast.at(posterior, self._point, self._values)[1][0] ** 2

    def urgency(self) -> Floats:
        return np.asarray(urgency_of(self._model, self._point, self._values)[0])

    def risk(self, options: Mask) -> Floats:
        """Return the risk of each set of tasks.

        The risk is the mean of max(0, 1 - gain after / (gain before * unpaid share)). For a
        constraint, that is the chance that it is violated.
        """
        layout = self._layout
        means, variances = self._after(list(map(self._effect, options)))
        mean, variance = self._after([np.zeros((len(self._mean), 1))])
        gains = self._valuation.acquisition.of(
            np.vstack([mean[0, :1], *means]),
            np.sqrt(np.maximum(np.vstack([variance, np.repeat(variances, DRAWS, axis=0)]), 1e-24)),
        )
        after = gains[1:].reshape(-1, DRAWS)
        # The Gaussians of goals that are not plain are too rough to average to the gain before.
        before = logsumexp(after, axis=1, b=1 / DRAWS) if self._derived.any() else gains[:1]
        unpaid = np.maximum((self.missing & ~options) @ layout.costs, 1e-12) / layout.whole_cost
        ratio = after - before[:, None] - np.log(unpaid)[:, None]
        return np.asarray(-np.expm1(np.minimum(ratio, 0)).mean(axis=1))

    def condition_on(self, task: int) -> None:
        effect = self._effect(np.arange(len(self.missing)) == task)
        if self._derived.any():
            self._variance = self._after([effect])[1][0]
        self._explained = np.hstack([self._explained, effect])

    def _after(self, effects: list[Floats]) -> tuple[Floats, Floats]:
        """Return the goals' means (effects, draws, goals) and variances (effects, goals)."""
        outputs = np.array([self._mean + _draws(e.shape[1]) @ e.T for e in effects])
        means = self._model.forecast.of_outputs(self._point, outputs[:, :, None], self._exact)[
            :, :, 0
        ]
        left = self._covariance.diagonal() - (self._explained**2).sum(axis=1)
        left = left - [(effect**2).sum(axis=1) for effect in effects]
        return means, np.where(
            self._derived, self._variance - means.var(axis=1), left[:, self._column]
        )

    def _effect(self, tasks: Mask) -> Floats:
        """Return how unit surprises in the tasks' results move each mean, (columns, measured)."""
        measured = np.flatnonzero(self._layout.outputs_of(tasks))
        if self._layout.related.any():  # MAX_SURPRISES cases tell nearly all about the others.
            measured = measured[:: -(-len(measured) // MAX_SURPRISES) or 1]
        cross = self._covariance[measured].T - self._explained @ self._explained[measured].T
        values, vectors = np.linalg.eigh(cross[measured] + np.diag(self._noise[measured]))
        return np.asarray(cross @ vectors / np.sqrt(np.maximum(values, 1e-12)))


@cache
def _draws(dim: int) -> Floats:
    return np.asarray(ndtri(qmc.LatinHypercube(dim, scramble=False, seed=0).random(DRAWS)))
