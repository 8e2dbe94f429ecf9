"""Functions from training data to a fitted BoTorch model: the paper's, or one of the user's."""

import importlib
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

Builder = Callable[[Tensor, Tensor], Any]
BUILT_IN = "botorch"
ITERATIONS = 60  # of L-BFGS; the model is fitted afresh for every decision


def multitask_gp(train_X: Tensor, train_Y: Tensor) -> Any:
    """BoTorch's ICM with its default priors, on the cells that were measured."""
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
    with warnings.catch_warnings(action="ignore"):  # that the iterations have run out
        fit_gpytorch_mll_scipy(evidence, options={"maxiter": ITERATIONS})
    return model


def builder_for(name: str, folder: Path) -> Builder:
    """`name` is botorch, file.py:function or package.module:function."""
    return multitask_gp if name == BUILT_IN else _UserBuilder(name, folder)


class _UserBuilder:
    """Loads the user's code when it is called, and again after a fault or an edit of its file."""

    def __init__(self, name: str, folder: Path) -> None:
        self._source, _, self._attribute = name.rpartition(":")
        self._folder, self._path = folder, folder / self._source
        self._loaded: tuple[bytes, Builder] | None = None

    def __call__(self, train_X: Tensor, train_Y: Tensor) -> Any:
        code = self._path.read_bytes() if self._source.endswith(".py") else b""
        loaded, self._loaded = self._loaded, None
        build = loaded[1] if loaded and loaded[0] == code else self._load(code)
        model = build(train_X, train_Y)
        self._loaded = code, build
        return model

    def _load(self, code: bytes) -> Builder:
        path, known = list(sys.path), set(sys.modules)
        sys.path[:0] = [str(self._path.parent), str(self._folder)]
        try:
            if not self._source.endswith(".py"):
                return getattr(importlib.import_module(self._source), self._attribute)
            module = ModuleType(f"user_model_{self._path.stem}")
            module.__file__, sys.modules[module.__name__] = str(self._path), module
            known.add(module.__name__)
            exec(compile(code, self._path, "exec"), vars(module))
            return getattr(module, self._attribute)
        finally:
            sys.path[:] = path
            # Its helpers are forgotten, so that the next load sees their edits too.
            for name in set(sys.modules) - known:
                if Path(vars(sys.modules[name]).get("__file__") or "/").parent == self._path.parent:
                    del sys.modules[name]
