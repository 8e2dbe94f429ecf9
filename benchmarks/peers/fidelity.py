"""BoTorch's multi-fidelity hypervolume knowledge gradient, on a problem with one stand-in.

It has no constraints of its own, so a broken limit worsens both objectives. It leaves a predicted
front, and so the last half of the budget verifies the best designs of that.
"""

import numpy as np
import torch
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.multi_objective import hypervolume_knowledge_gradient as hvkg
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.deterministic import GenericDeterministicModel
from botorch.optim import optimize_acqf
from gpytorch.mlls import SumMarginalLogLikelihood

from benchmarks.peers.sampling import sobol_points
from orchestrator.strategy.gain import OpenRegion

BATCH, FANTASIES, PARETO_POINTS = 4, 4, 5
VERIFYING_SHARE, PENALTY = 0.5, 10


class _Study:
    """Points end with their fidelity, 0 or 1. Values are logarithms of the goals' magnitudes."""

    def __init__(self, problem):
        campaign, goals = problem.campaign, problem.judge.goals
        self.problem, self.dim, self.rows = problem, campaign.space.dim, []
        self.oracles = sorted(campaign.oracles, key=lambda name: campaign.oracles[name].cost)
        self.costs = [campaign.oracles[name].cost for name in self.oracles]
        self.points, self.values, self.spent = [], [], 0.0
        self.limits = torch.tensor(np.append(goals.reference, goals.upper))

    def measure(self, point, fidelity):
        campaign, oracle = self.problem.campaign, self.oracles[fidelity]
        x = campaign.inputs(campaign.space.decode(point), oracle)
        found = x | self.problem.simulate(oracle, x)
        self.points.append(np.append(point, fidelity))
        self.values.append(np.log([found[name] for name in campaign.goals]))
        self.rows += [found] * fidelity
        self.spent += self.costs[fidelity]

    def fitted(self):
        points, values = torch.tensor(np.array(self.points)), torch.tensor(np.array(self.values))
        model = ModelListGP(*(SingleTaskGP(points, column[:, None]) for column in values.T))
        fit_gpytorch_mll(SumMarginalLogLikelihood(model.likelihood, model))
        return model

    def utility(self, logs, X=None):
        shares = logs.exp() / self.limits
        return -shares[..., :2] - PENALTY * (shares[..., 2:] - 1).clamp_min(0).sum(-1, keepdim=True)


def _next_batch(study, model, fidelity):
    dim, (cheap, dear) = study.dim, study.costs
    shared = {
        "ref_point": -torch.ones(2, dtype=torch.double),
        "objective": GenericMCMultiOutputObjective(study.utility),
    }
    cost = GenericDeterministicModel(lambda X: cheap + (dear - cheap) * X[..., -1:])
    bounds = torch.tensor([[0.0] * (dim + 1), [1.0] * (dim + 1)], dtype=torch.double)
    now = hvkg._get_hv_value_function(model, use_posterior_mean=True, **shared)
    brief = {"maxiter": 25}
    _, value = optimize_acqf(now, bounds, PARETO_POINTS, 2, 64, brief, fixed_features={dim: 1.0})
    acquisition = hvkg.qMultiFidelityHypervolumeKnowledgeGradient(
        model,
        target_fidelities={dim: 1.0},
        num_fantasies=FANTASIES,
        num_pareto=PARETO_POINTS,
        current_value=value,
        cost_aware_utility=InverseCostWeightedUtility(cost),
        project=lambda X: project_to_target_fidelity(X, {dim: 1.0}, dim + 1),
        **shared,
    )
    options = brief | {"num_inner_restarts": 2, "raw_inner_samples": 32}
    points, value = optimize_acqf(
        acquisition, bounds, BATCH, 1, 32, options, fixed_features={dim: float(fidelity)}
    )
    return float(value), fidelity, points.detach().numpy()[:, :dim]


@torch.no_grad()
def _most_promising(study, model, grid):
    """The design whose mean adds most to the verified front."""
    points = torch.tensor(np.column_stack([grid, np.ones(len(grid))]))
    means = torch.cat([model.posterior(part).mean for part in points.split(512)])
    verified = study.problem.losses(study.rows) / study.limits[:2].numpy()
    return grid[OpenRegion(verified, np.ones(2)).gain(-study.utility(means).numpy()).argmax()]


def mf_hvkg(problem, seed, designs):
    torch.manual_seed(seed)
    study, rng = _Study(problem), np.random.default_rng(seed)
    budget = designs * study.costs[1]
    for index, point in enumerate(sobol_points(study.dim, 2 * (study.dim + 1), seed)):
        for fidelity in (0, 1) if index < 2 else (0,):
            study.measure(point, fidelity)
    while study.spent < (1 - VERIFYING_SHARE) * budget:
        model = study.fitted()
        _, fidelity, points = max(
            (_next_batch(study, model, f) for f in (0, 1)), key=lambda o: o[0]
        )
        for point in points:
            if study.spent < (1 - VERIFYING_SHARE) * budget:
                study.measure(point, fidelity)
    while study.spent + study.costs[1] <= budget:
        near = rng.choice(np.array(study.points)[:, :-1], 4096) + rng.normal(
            0, 0.1, (4096, study.dim)
        )
        grid = np.vstack([near.clip(0, 1), sobol_points(study.dim, 2048, seed)])
        study.measure(_most_promising(study, study.fitted(), grid), 1)
    return {"front": problem.losses(study.rows), "designs": len(study.points)}
