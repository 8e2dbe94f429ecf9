"""BoTorch's MARS with Thompson sampling (Daulton and others, 2022), on sampled candidates."""

from functools import partial

import numpy as np
import torch
from botorch.acquisition.multi_objective.multi_output_risk_measures import MARS
from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.sampling.pathwise import draw_kernel_feature_paths, draw_matheron_paths
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import qmc

from orchestrator.campaign.goals import non_dominated

OFFSETS, CANDIDATES, BATCH = 128, 24, 4
STEPS = (0.2, 0.05, 0.01)  # of the rounds of candidates, around the best so far
_PRIOR = partial(draw_kernel_feature_paths, num_features=256)


def mars(measure, perturbed, dim, reference, least, runs, seed):
    """Gives the measured designs that its model takes for the front at this yield.

    `perturbed` takes (n, dim) designs and a count to the model's inputs, (n, count, inputs), with
    the nominal ones first. `measure` takes such inputs to losses, and then limits' excesses.
    """
    torch.manual_seed(seed)
    rng, count = np.random.default_rng(seed), len(reference)

    def run(designs):
        """Constants are at scattered values, or the model could not learn what they do."""
        inputs = perturbed(designs, OFFSETS)[
            np.arange(len(designs)), rng.integers(OFFSETS, size=len(designs))
        ]
        inputs[:, :dim] = designs
        return inputs, measure(inputs)

    designs = qmc.Sobol(dim, seed=seed).random(16)[: 2 * (dim + 1)]
    inputs, values = run(designs)
    while True:
        model = SingleTaskGP(torch.tensor(inputs), torch.tensor(values))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if len(designs) >= runs:
            break
        batch = [
            _best(model, perturbed, designs, values, reference, least, rng)
            for _ in range(min(BATCH, runs - len(designs)))
        ]
        more = run(np.array(batch))
        designs, inputs, values = map(
            np.vstack, zip((designs, inputs, values), (batch, *more), strict=True)
        )
    with torch.no_grad():
        means = np.array(
            [
                model.posterior(torch.tensor(own)[:, None]).mean[:, 0].numpy()
                for own in perturbed(designs, 1024)
            ]
        )
    holds = (means[..., count:] <= 0).all(axis=2).mean(axis=1) >= least
    return designs[holds][non_dominated(means[holds, 0, :count])]


@torch.no_grad()
def _best(model, perturbed, designs, values, reference, least, rng):
    count, path = len(reference), draw_matheron_paths(model, torch.Size([1]), _PRIOR)
    risk = MARS(
        least,
        OFFSETS,
        torch.tensor(rng.dirichlet(np.ones(count))),
        torch.tensor(-values[:, :count]),
        torch.tensor(-reference),
        IdentityMCMultiOutputObjective() if count > 1 else None,
    )

    def score(points):
        inputs = torch.tensor(perturbed(points, OFFSETS)).flatten(0, 1)
        drawn = torch.cat([path(piece)[0].T for piece in inputs.split(1024)])
        # A part that breaks a limit is as bad as the reference, and the worse the farther out.
        excess = (drawn[:, count:] / torch.tensor(values[:, count:].std(axis=0))).amax(1, True)
        broken = torch.tensor(reference + np.abs(reference)) + excess
        return risk(-torch.where(excess > 0, broken, drawn[:, :count])[None])[0].numpy()

    points = np.vstack([designs[-CANDIDATES // 2 :], rng.random((CANDIDATES, designs.shape[1]))])
    for step in STEPS:
        best = points[score(points).argmax()]
        points = np.vstack([best, np.clip(rng.normal(best, step, (CANDIDATES, len(best))), 0, 1)])
    return points[1:][score(points[1:]).argmax()]
