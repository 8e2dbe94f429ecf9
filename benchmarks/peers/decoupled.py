"""The paper's decoupled baselines from BoTorch: each step buys one objective.

BoTorch decouples only HVKG itself. For the entropy searches, the acquisition is built on one
objective's GP, with the sampled Pareto sets and fronts as seen from that objective.
"""

from functools import partial

import numpy as np
import torch
from botorch.acquisition.multi_objective import hypervolume_knowledge_gradient as hvkg
from botorch.acquisition.multi_objective import joint_entropy_search as jes
from botorch.acquisition.multi_objective import max_value_entropy_search as mes
from botorch.acquisition.multi_objective import predictive_entropy_search as pes
from botorch.acquisition.multi_objective.utils import compute_sample_box_decomposition
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling.pathwise import get_matheron_path_model
from botorch.utils.multi_objective.pareto import is_non_dominated
from gpytorch.mlls import SumMarginalLogLikelihood

from benchmarks.peers.coupled import BATCH, unit_bounds
from benchmarks.peers.sampling import initial_points, sobol_points
from orchestrator.campaign.goals import non_dominated

PARETO_SAMPLES, PARETO_POINTS, FANTASIES = 4, 5, 4
GRID = 256


def _model(points, values, hyperparameters_of=None):
    singles = [
        SingleTaskGP(torch.tensor(points[seen]), torch.tensor(-column[seen, None]))
        for column, seen in zip(values.T, np.isfinite(values).T, strict=True)
    ]
    model = ModelListGP(*singles)
    if hyperparameters_of is None:
        fit_gpytorch_mll(SumMarginalLogLikelihood(model.likelihood, model))
    else:
        for new, old in zip(model.parameters(), hyperparameters_of.parameters(), strict=True):
            new.data.copy_(old.data)
    return model.eval()


def _hvkg(task, model, grid):
    """Yields, for each objective, the acquisition's value and where to measure it: two designs."""
    for objective in range(task.objectives):
        acquisition = hvkg.qHypervolumeKnowledgeGradient(
            model,
            torch.tensor(-task.reference),
            num_fantasies=FANTASIES,
            num_pareto=PARETO_POINTS,
            X_evaluation_mask=torch.eye(task.objectives, dtype=torch.bool)[[objective] * 2],
        )
        options = {"maxiter": 20, "num_inner_restarts": 2, "raw_inner_samples": 32}
        points, value = optimize_acqf(acquisition, unit_bounds(task), 2, 1, 32, options=options)
        yield float(value), objective, points


@torch.no_grad()
def _entropy(kind, task, model, grid):
    sets, fronts = [], []
    for _ in range(PARETO_SAMPLES):
        paths = [get_matheron_path_model(single).posterior(grid).mean for single in model.models]
        values = torch.cat(paths, dim=1)
        rows = torch.nonzero(is_non_dominated(values))[:, 0]
        rows = rows[values[rows, 0].argsort()]
        sets.append(grid[rows])
        fronts.append(values[rows])
    size = min(PARETO_POINTS, *map(len, sets))
    sets, fronts = (
        torch.stack([rows[torch.linspace(0, len(rows) - 1, size).long()] for rows in samples])
        for samples in (sets, fronts)
    )
    for objective, single in enumerate(model.models):
        value = fronts[..., [objective]]
        cells = compute_sample_box_decomposition(value.amax(dim=1, keepdim=True))
        if kind == "pesmo":
            acquisition = pes.qMultiObjectivePredictiveEntropySearch(single, sets)
        elif kind == "mesmo":
            acquisition = mes.qLowerBoundMultiObjectiveMaxValueEntropySearch(single, cells)
        else:
            acquisition = jes.qLowerBoundMultiObjectiveJointEntropySearch(
                single, sets, value, cells
            )
        scores = acquisition(grid[:, None]).nan_to_num(-np.inf)
        yield float(scores.max()), objective, grid[scores.argmax(), None]


def _run(options, task, seed, runs):
    torch.manual_seed(seed)
    points, model = initial_points(task, seed), None
    values = verified = task.measure(points)
    while (spent := int(np.isfinite(values).sum())) < runs * task.objectives:
        model = _model(points, values, model if spent % BATCH else None)
        grid = torch.tensor(sobol_points(task.dim, GRID, 1000 * seed + spent))
        _, objective, chosen = max(options(task, model, grid), key=lambda option: option[0])
        chosen = chosen.detach().numpy()
        rows = np.where(np.arange(task.objectives) == objective, task.measure(chosen), np.nan)
        points, values = np.vstack([points, chosen]), np.vstack([values, rows])
    return {"values": verified, "predicted": _predicted(task, _model(points, values), seed)}


@torch.no_grad()
def _predicted(task, model, seed):
    """The true values of 20 designs spread over the front of the posterior mean."""
    grid = sobol_points(task.dim, 8192, seed)
    believed = -model.posterior(torch.tensor(grid)[:, None]).mean[:, 0].numpy()
    best = np.flatnonzero(non_dominated(believed))
    best = best[np.argsort(believed[best, 0])]
    inside = best[(believed[best] < task.reference).all(axis=1)]
    best = inside if len(inside) else best
    return task.measure(grid[best[np.unique(np.linspace(0, len(best) - 1, 20).astype(int))]])


PEERS = {"hvkg": partial(_run, _hvkg)} | {
    kind: partial(_run, partial(_entropy, kind)) for kind in ("pesmo", "mesmo", "jesmo")
}
