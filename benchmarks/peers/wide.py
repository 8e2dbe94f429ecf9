"""Peers for many variables: NSGA-II, and a trust region on BoTorch after SCBO and MORBO."""

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.sampling.pathwise import draw_matheron_paths
from gpytorch.mlls import ExactMarginalLogLikelihood
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from benchmarks.peers.sampling import sobol_points
from orchestrator.campaign.goals import hypervolume
from orchestrator.strategy.gain import OpenRegion

INITIAL, BATCH, CANDIDATES = 40, 10, 1000


class _Runs:
    """What is measured, as losses and then excesses."""

    def __init__(self, problem):
        self._problem, self.goals, self._rows = problem, problem.judge.goals, []
        self.dim, self.count = problem.campaign.space.dim, self.goals.objectives

    def measure(self, points):
        rows = [self._problem.goals(self._problem.campaign.space.decode(p)) for p in points]
        self._rows += rows
        values = np.array([list(row.values()) for row in rows])
        return np.hstack([self.goals.losses(values), self.goals.excess(values)])

    def trace(self):
        return {"front": self._problem.losses(self._rows), "designs": len(self._rows)}


def nsga2(problem, seed, designs):
    runs = _Runs(problem)

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], out["G"] = np.split(runs.measure(x), [runs.count], axis=1)

    limits = len(runs.goals.lower)
    wrapped = Wrapped(n_var=runs.dim, n_obj=runs.count, n_ieq_constr=limits, xl=0.0, xu=1.0)
    minimize(wrapped, NSGA2(pop_size=max(20, designs // 200)), ("n_eval", designs), seed=seed)
    return runs.trace()


def trust_region(problem, seed, designs):
    """A box around designs of the front, which halves after two batches without gain. Each
    design of a batch is the candidate that adds most under a Thompson sample of its own.
    """
    torch.manual_seed(seed)
    rng, runs = np.random.default_rng(seed), _Runs(problem)
    points = sobol_points(runs.dim, INITIAL, seed)
    values, side, failures, state = runs.measure(points), 0.8, 0, None
    scale, reference = values.std(axis=0)[runs.count :], runs.goals.reference

    def violation(rows):
        beyond = np.maximum(rows[:, : runs.count] - reference, 0) / np.abs(reference)
        return (np.maximum(rows[:, runs.count :], 0) / scale).sum(axis=1) + beyond.sum(axis=1)

    def standing():
        inside = values[violation(values) == 0, : runs.count]
        return hypervolume(inside, reference) - violation(values).min()

    while len(points) < designs:
        model = SingleTaskGP(torch.tensor(points), torch.tensor(values))
        model.covar_module.load_state_dict(state or model.covar_module.state_dict())
        likelihood = ExactMarginalLogLikelihood(model.likelihood, model)
        fit_gpytorch_mll(likelihood, optimizer_kwargs={"options": {"maxiter": 50}})
        state, before = model.covar_module.state_dict(), standing()
        best = np.flatnonzero(violation(values) == violation(values).min())
        losses = values[best, : runs.count]
        best = best[~(losses[:, None] > losses).all(axis=2).any(axis=1)]
        centres = points[rng.choice(best, CANDIDATES)]
        moves = (
            side * (rng.random(centres.shape) - 0.5) * (rng.random(centres.shape) < 20 / runs.dim)
        )
        candidates, chosen = np.clip(centres + moves, 0, 1), []
        region = OpenRegion(values[violation(values) == 0, : runs.count], reference)
        for drawn in _samples(model, candidates):
            missed = violation(drawn)
            scores = np.where(missed > 0, -missed, region.gain(drawn[:, : runs.count]))
            scores[chosen] = -np.inf
            chosen.append(int(scores.argmax()))
            if scores.max() > 0:
                region.close(drawn[chosen[-1], : runs.count])
        points = np.vstack([points, candidates[chosen]])
        values = np.vstack([values, runs.measure(candidates[chosen])])
        failures = 0 if standing() > before else failures + 1
        side /= 2 if failures and failures % 2 == 0 else 1
    return runs.trace()


def _samples(model, candidates):
    with torch.no_grad():
        paths = draw_matheron_paths(model, torch.Size([BATCH]))
        return paths(torch.tensor(candidates)).mT.numpy()
