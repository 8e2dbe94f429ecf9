"""Functions from training data to a fitted BoTorch model: the paper's, or one of the user's."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from orchestrator.user_code import UserFunction

Builder = Callable[[Tensor, Tensor], Any]
BUILT_IN = "botorch"
ITERATIONS = 60  # L-BFGS stops after this many steps, as the model is refitted for every decision.


def multitask_gp(train_X: Tensor, train_Y: Tensor) -> Any:
    """Fit BoTorch's ICM, with its default priors, to the cells that were measured."""
    rows, tasks = torch.nonzero(~train_Y.isnan(), as_tuple=True)
    inputs, targets = train_X[rows], train_Y[rows, tasks, None]
    if train_Y.shape[1] == 1:
        model = SingleTaskGP(inputs, targets, outcome_transform=None)
    else:
        model = MultiTaskGP(
            torch.cat([inputs, tasks[:, None].to(inputs)], dim=1),
            targets,
            task_feature=-1,
            all_tasks=list(range(train_Y.shape[1])),
            outcome_transform=None,
        )
    evidence = ExactMarginalLogLikelihood(model.likelihood, model)
    with warnings.catch_warnings(action="ignore"):  # BoTorch warns when the iterations run out.
        fit_gpytorch_mll_scipy(evidence, options={"maxiter": ITERATIONS})
    return model


def builder_for(name: str, folder: Path) -> Builder:
    """Return the builder for a `name` of botorch, file.py:function or package.module:function."""
    return multitask_gp if name == BUILT_IN else UserFunction(name, folder)
