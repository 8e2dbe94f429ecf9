"""The hyperparameters of a family, by maximum a posteriori.

Over cases, the variation with the design has a part that all share, a part that is smooth in the
cases' parameters, and a part of each case's own. Cases with only names get a learned low-rank part
in place of the smooth one. Over sources, each is a multiple of one common function, plus a
difference of its own, which is smaller and smoother a priori.
"""

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import MEAN_VARIANCE
from orchestrator.model.evidence import misfit
from orchestrator.model.family import Family, Structure
from orchestrator.model.kernels import Gram, Kernels, Placed
from orchestrator.model.priors import MIN_NOISE, Part, Prior, bend_part, lengthscale_part

RANK = 2
TOLERANCE = 3e-4  # relative; hundreds of values make the loss large


class FamilyPrior(Prior):
    """`noise_prior` is the mean and deviation of the log variance."""

    def __init__(
        self, structure: Structure, logarithmic: Floats, noise_prior: tuple[float, float]
    ) -> None:
        self.structure, (cases, features) = structure, structure.cases.shape
        kernels, shares = 1 + (structure.sources > 1), 4 * (cases > 1)
        is_named = cases > 1 and not features
        super().__init__(
            lengthscales=lengthscale_part(kernels, len(logarithmic), [[0], [0.3]][:kernels]),
            bends=bend_part(1, logarithmic),
            variances=Part(
                (kernels, 3),
                [[0, -3, -4], [0, -1, -2]][:kernels],
                [[3, 4, 4], [0.3, 3, 3]][:kernels],
                (-16, 8),
            ),
            noise=Part((structure.sources,), *noise_prior, (np.log(MIN_NOISE), 1)),
            case_lengthscales=Part((features,), np.log(0.8 * np.sqrt(features or 1)), 1, (-3, 4)),
            # Of the smooth and the own part; then the same for the cases' constant means.
            shares=Part(
                (shares,),
                ([-1.5, -2.5, 0, 0] if is_named else [-1.5, -4.5, 0, -4])[:shares],
                1.5,
                (-12, 6),
            ),
            loadings=Part((cases * is_named, RANK), 0, 0.6, (-6, 6)),
            slopes=Part((structure.sources - 1,), 1, 0.8, (-20, 20)),
            differences=Part((structure.sources * (kernels - 1),), -2.5, 2, (-14, 4)),
        )
        self._cases = torch.from_numpy(structure.cases)

    def starts(self) -> list[Floats]:
        """Near the prior's mean; with stand-ins, also as if they were useless."""
        vector, starts = self.mean.copy(), []
        parts = self.split(vector)
        # At zero the loadings would have no gradient.
        parts["loadings"][:] = np.random.default_rng(0).normal(0, 0.2, parts["loadings"].shape)
        for _ in range(1 + (self.structure.sources > 1)):
            starts.append(np.clip(vector, *self.bounds.T))
            parts["slopes"][:], parts["differences"][1:] = -0.2, 0
        return starts

    def family(self, vector: Floats) -> Family:
        arrays = [tensor.numpy() for tensor in self.over_tasks(torch.from_numpy(vector))]
        return Family(tuple(range(self.structure.tasks)), self.kernels(vector), *arrays)

    def kernels(self, vector: Floats) -> Kernels:
        p = self.split(vector)
        return Kernels(np.exp(p["lengthscales"]), p["bends"].copy(), np.exp(p["variances"]))

    def over_tasks(self, vector: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A `Family`'s couplings, offsets and noise."""
        p = self.split(vector)
        count = len(self._cases)
        ones, own = (
            torch.ones(count, count, dtype=vector.dtype),
            torch.eye(count, dtype=vector.dtype),
        )
        varying, constant = ones, 0 * ones
        if count > 1:
            shares = p["shares"].exp()
            if self._cases.shape[1]:
                alike = _matern(self._cases / p["case_lengthscales"].exp())
            else:
                alike = p["loadings"] @ p["loadings"].T
            varying = (ones + shares[0] * alike + shares[1] * own) / (1 + shares[0] + shares[1])
            constant = shares[2] * alike + shares[3] * own
        couplings, offsets = varying[None], MEAN_VARIANCE * ones + constant
        if self.structure.sources > 1:
            slopes = torch.cat([torch.ones(1, dtype=vector.dtype), p["slopes"]])
            common, apart = torch.outer(slopes, slopes), torch.diag(p["differences"].exp())
            couplings = torch.stack([torch.kron(common, varying), torch.kron(apart, varying)])
            offsets = torch.kron(common + apart, constant.contiguous()) + torch.kron(
                MEAN_VARIANCE * common + torch.eye(len(slopes), dtype=vector.dtype), ones
            )
        noise = p["noise"].exp().repeat_interleave(count)
        return couplings, offsets, noise


class FamilyEvidence:
    """The negative log posterior. Targets are (designs, tasks), NaN where nothing was measured."""

    def __init__(self, prior: FamilyPrior, points: Floats, targets: Floats) -> None:
        used = np.isfinite(targets).any(axis=1)
        self._design, self._task = np.nonzero(np.isfinite(targets[used]))
        self._prior, self._points = prior, points[used]
        self._targets = targets[used][self._design, self._task]
        self._design_pairs = self._design[:, None] * len(self._points) + self._design
        self._task_pairs = self._task[:, None] * targets.shape[1] + self._task

    def maximise(self, start: Floats, iterations: int) -> tuple[Floats, float]:
        options = {"maxiter": iterations, "ftol": TOLERANCE, "maxls": 8}
        bounds = self._prior.bounds
        found = minimize(
            self.loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return found.x, float(found.fun)

    def loss(self, vector: Floats) -> tuple[float, Floats]:
        prior, designs, tasks = self._prior, self._design_pairs, self._task_pairs
        with torch.enable_grad():
            parameters = torch.tensor(vector, requires_grad=True)
            tensors = prior.over_tasks(parameters)
        couplings, offsets, noise = (tensor.detach().numpy() for tensor in tensors)
        placed = Placed(prior.kernels(vector), self._points)
        gram = Gram(placed, placed)
        by_design = [kernel.take(designs) for kernel in gram.values]
        by_task = [coupling.take(tasks) for coupling in couplings]
        signal = sum(map(np.multiply, by_design, by_task), offsets.take(tasks))
        loss, slope = misfit(signal, noise[self._task], self._targets)
        # The slope in the covariance is summed onto its small factors.
        slopes = [
            np.array([_summed(slope * own, tasks, len(noise)) for own in by_design]),
            _summed(slope, tasks, len(noise)),
            np.bincount(self._task, slope.diagonal(), len(noise)),
        ]
        pairs = [
            (t, torch.from_numpy(s))
            for t, s in zip(tensors, slopes, strict=True)
            if t.requires_grad
        ]
        torch.autograd.backward(*zip(*pairs, strict=True))
        assert parameters.grad is not None
        pull = prior.precision @ (vector - prior.mean)
        gradient = parameters.grad.numpy() + pull
        own = gram.gradient(
            np.array([_summed(slope * own, designs, len(self._points)) for own in by_task])
        )
        parts = prior.split(gradient)
        parts["lengthscales"] += own.lengthscales
        parts["bends"] += own.bends.sum(axis=0)
        parts["variances"] += own.variances
        return loss + float((vector - prior.mean) @ pull) / 2, gradient


def _summed(matrix: Floats, pairs: Integers, size: int) -> Floats:
    return np.bincount(pairs.ravel(), matrix.ravel(), size**2).astype(float).reshape(size, size)


def _matern(scaled: Tensor) -> Tensor:
    squares = (scaled[..., :, None, :] - scaled[..., None, :, :]).square().sum(-1)
    distance = (5 * squares + 1e-30).sqrt()
    return (1 + distance * (1 + distance / 3)) * (-distance).exp()
