"""The hyperparameters of a family, by maximum a posteriori.

Over cases, the variation with the design has a part that all share, a part that is smooth in the
cases' parameters, and a part of each case's own. Cases with only names get a learned low-rank part
in place of the smooth one. Over sources, each is a multiple of one common function, plus a
difference of its own, which is smaller and smoother a priori.
"""

from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from orchestrator.arrays import Floats
from orchestrator.model.block import MEAN_VARIANCE, trend_features
from orchestrator.model.evidence import MIN_NOISE, typical_lengthscale
from orchestrator.model.family import Family, Structure

RANK = 2
_UNUSABLE = 1e10


class FamilyPrior:
    """Parameters are one vector. `noise_prior` is the mean and deviation of the log variance."""

    def __init__(self, structure: Structure, dim: int, noise_prior: tuple[float, float]) -> None:
        self.structure, (cases, features) = structure, structure.cases.shape
        kernels, typical = 1 + (structure.sources > 1), np.log(typical_lengthscale(dim))
        is_named = cases > 1 and not features
        # Each with its shape, then its mean, standard deviation and bounds.
        parts: dict[str, tuple[Any, ...]] = {
            "lengthscales": ((kernels, dim), [[typical], [typical + 0.3]][:kernels], 1.3, -4, 6),
            "variances": (
                (kernels, 3),
                [[0, -3, -4], [0, -1, -2]][:kernels],
                [[3, 4, 4], [0.3, 3, 3]][:kernels],
                -16,
                8,
            ),
            "noise": ((structure.sources,), *noise_prior, np.log(MIN_NOISE), 1),
            "case_lengthscales": ((features,), np.log(0.8 * np.sqrt(features or 1)), 1, -3, 4),
            # Of the smooth and the own part; then the same for the cases' constant means.
            "shares": (
                (4 * (cases > 1),),
                [-1.5, -2.5 if is_named else -4.5, 0, 0 if is_named else -4][: 4 * (cases > 1)],
                1.5,
                -12,
                6,
            ),
            "loadings": ((cases * is_named, RANK), 0, 0.6, -6, 6),
            "slopes": ((structure.sources - 1,), 1, 0.8, -20, 20),
            "differences": ((structure.sources * (kernels - 1),), -2.5, 2, -14, 4),
        }
        self._shapes = {name: part[0] for name, part in parts.items()}
        self.mean, self.std, lower, upper = (
            np.concatenate(
                [np.broadcast_to(np.array(p[i], float), p[0]).ravel() for p in parts.values()]
            )
            for i in range(1, 5)
        )
        self.bounds = np.transpose([lower, upper])
        self._cases = torch.from_numpy(structure.cases)

    def starts(self) -> list[Floats]:
        """Near the prior's mean; with stand-ins, also as if they were useless."""
        vector, starts = self.mean.copy(), []
        sizes = [int(np.prod(shape)) for shape in self._shapes.values()]
        parts = dict(zip(self._shapes, np.split(vector, np.cumsum(sizes)[:-1]), strict=True))
        # At zero the loadings would have no gradient.
        parts["loadings"][:] = 0.2 * np.random.default_rng(0).standard_normal(
            len(parts["loadings"])
        )
        for _ in range(1 + (self.structure.sources > 1)):
            starts.append(np.clip(vector, *self.bounds.T))
            parts["slopes"][:], parts["differences"][1:] = -0.2, 0
        return starts

    def family(self, vector: Floats) -> Family:
        arrays = [tensor.numpy() for tensor in self.tensors(torch.from_numpy(vector))]
        return Family(tuple(range(self.structure.tasks)), *arrays)

    def tensors(self, vector: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        """In the order of `Family`'s fields."""
        sizes = [int(np.prod(shape)) for shape in self._shapes.values()]
        p = {
            n: v.reshape(s)
            for (n, s), v in zip(self._shapes.items(), vector.split(sizes), strict=True)
        }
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
        return p["lengthscales"].exp(), p["variances"].exp(), couplings, offsets, noise


class FamilyEvidence:
    """The negative log posterior. Targets are (designs, tasks), NaN where nothing was measured."""

    def __init__(self, prior: FamilyPrior, points: Floats, targets: Floats) -> None:
        used = np.isfinite(targets).any(axis=1)
        design, task = np.nonzero(np.isfinite(targets[used]))
        self._prior, self._targets = prior, torch.from_numpy(targets[used][design, task])
        self._design, self._task = torch.from_numpy(design), torch.from_numpy(task)
        self._points = torch.from_numpy(points[used])
        halves = torch.from_numpy(trend_features(points[used])).chunk(2, dim=1)
        self._trends = torch.stack([half @ half.T for half in halves])

    def maximise(self, start: Floats, iterations: int) -> tuple[Floats, float]:
        options = {"maxiter": iterations, "ftol": 1e-4, "maxls": 8}
        bounds = self._prior.bounds
        found = minimize(
            self.loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return found.x, float(found.fun)

    def loss(self, vector: Floats) -> tuple[float, Floats]:
        design, task, prior = self._design, self._task, self._prior
        with torch.enable_grad():
            parameters = torch.tensor(vector, requires_grad=True)
            lengthscales, variances, couplings, offsets, noise = prior.tensors(parameters)
            kernels = variances[:, 0, None, None] * _matern(self._points / lengthscales[:, None])
            kernels = kernels + torch.tensordot(variances[:, 1:], self._trends, 1)
        with torch.no_grad():
            by_design, by_task = kernels[:, design][:, :, design], couplings[:, task][:, :, task]
            covariance = (by_design * by_task).sum(0) + offsets[task][:, task] + noise[task].diag()
            factor, failed = torch.linalg.cholesky_ex(covariance)
            if failed:
                return _UNUSABLE, np.zeros_like(vector)
            weights = torch.cholesky_solve(self._targets[:, None], factor)
            misfit = 0.5 * self._targets @ weights[:, 0] + factor.diagonal().log().sum()
            # The gradient in the covariance is known, and is summed onto its small factors.
            slope = 0.5 * (torch.cholesky_inverse(factor) - weights @ weights.T)
            slopes = [
                _summed(slope * by_task, design, kernels.shape[-1]),
                _summed(slope * by_design, task, len(noise)),
                _summed(slope, task, len(noise)),
                torch.zeros_like(noise).index_add_(0, task, slope.diagonal()),
            ]
        outputs = zip((kernels, couplings, offsets, noise), slopes, strict=True)
        torch.autograd.backward(*zip(*((t, s) for t, s in outputs if t.requires_grad), strict=True))
        assert parameters.grad is not None
        scores = (vector - prior.mean) / prior.std
        return float(misfit) + 0.5 * scores @ scores, parameters.grad.numpy() + scores / prior.std


def _summed(matrix: Tensor, index: Tensor, size: int) -> Tensor:
    for _ in range(2):
        shape = (*matrix.shape[:-2], size, matrix.shape[-1])
        matrix = matrix.new_zeros(shape).index_add_(-2, index, matrix).mT
    return matrix


def _matern(scaled: Tensor) -> Tensor:
    squares = (scaled[..., :, None, :] - scaled[..., None, :, :]).square().sum(-1)
    distance = (5 * squares + 1e-30).sqrt()
    return (1 + distance * (1 + distance / 3)) * (-distance).exp()
