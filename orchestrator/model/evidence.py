"""Hyperparameters by maximum a posteriori, on GPyTorch's kernel and BoTorch's batched L-BFGS."""

from collections.abc import Sequence
from dataclasses import replace

import gpytorch
import numpy as np
import torch
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from torch import Tensor

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import MEAN_VARIANCE, Block, trend_features

MIN_NOISE = 1e-8
MAX_FIT_DESIGNS = 160
MAX_FIT_OBSERVATIONS = 480
_UNUSABLE = 1e10


def typical_lengthscale(dim: int) -> float:
    """Distances in the unit cube grow with the root of the dimension."""
    return 0.5 * float(np.sqrt(dim))


class _Matern(gpytorch.Module):
    """Gives the dense matrix at once, so that a batch of lengthscales can be swapped in."""

    def __init__(self, dim: int) -> None:
        super().__init__()
        in_logs = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
        self.kernel = gpytorch.kernels.MaternKernel(
            nu=2.5, ard_num_dims=dim, lengthscale_constraint=in_logs
        )

    def forward(self, points: Tensor) -> Tensor:
        dense: Tensor = self.kernel.forward(points, points)
        return dense


class Evidence:
    """The negative log posterior of several blocks of one shape, each on its own data.

    A parameter vector is log lengthscales, log variances, log noise, then the links.
    `noise_prior` is (outputs, 2): mean and standard deviation of the log noise variance.
    """

    def __init__(
        self, blocks: Sequence[Block], points: Floats, targets: Floats, noise_prior: Floats
    ) -> None:
        self._blocks, self._shape = blocks, blocks[0]
        self._parts = 3 if self._shape.variances[:, 1:].any() else 1
        self._matern = _Matern(points.shape[1]).double()
        rows = [fit_rows(targets[:, block.outputs]) for block in blocks]
        observed = [targets[at][:, block.outputs] for at, block in zip(rows, blocks, strict=True)]
        cells = [np.nonzero(np.isfinite(values)) for values in observed]
        self._points = _padded([points[at] for at in rows])
        self._features = torch.from_numpy(trend_features(self._points.numpy()))
        self._targets = _padded([values[at] for values, at in zip(observed, cells, strict=True)])
        self._real = _padded([np.ones(len(design)) for design, _ in cells])
        self._design, self._task = (torch.from_numpy(at) for at in cells[0])
        priors = np.stack([self._prior(noise_prior[list(block.outputs)]) for block in blocks])
        self._prior_mean, self._prior_std = priors[..., 0], priors[..., 1]
        self._bounds = [tuple(row) for row in priors[0, :, 2:]]

    def maximise(self, iterations: int) -> list[tuple[Block, float]]:
        """Each block after descent from its own values, with its negative log posterior."""
        starts = np.stack([self._pack(block) for block in self._blocks])
        vectors, losses, _ = fmin_l_bfgs_b_batched(
            self.loss,
            np.clip(starts, *np.transpose(self._bounds)),
            bounds=self._bounds,
            factr=None,
            ftol=1e-4,
            maxiter=iterations,
            maxls=8,
            pass_batch_indices=True,
        )
        if not np.all(np.asarray(losses) < _UNUSABLE):
            raise np.linalg.LinAlgError("the marginal likelihood is not finite")
        return [
            (self._unpack(block, vector), float(loss))
            for block, vector, loss in zip(self._blocks, vectors, losses, strict=True)
        ]

    def loss(self, vectors: Floats, batch_indices: list[int]) -> tuple[Floats, Floats]:
        with torch.enable_grad():
            parameters = torch.tensor(vectors, requires_grad=True)
            covariance = self._covariance(parameters, batch_indices)
        factor, failed = torch.linalg.cholesky_ex(covariance.detach())
        factor[failed > 0] = torch.eye(factor.shape[-1], dtype=factor.dtype)
        targets, precision = self._targets[batch_indices, :, None], torch.cholesky_inverse(factor)
        weights = torch.cholesky_solve(targets, factor)
        misfit = 0.5 * (targets * weights).sum((1, 2)) + factor.diagonal(0, 1, 2).log().sum(1)
        # The likelihood's gradient in the covariance is known, which spares autograd the solve.
        with torch.enable_grad():
            (0.5 * covariance * (precision - weights @ weights.mT)).sum().backward()
        assert parameters.grad is not None
        scores = (vectors - self._prior_mean[batch_indices]) / self._prior_std[batch_indices]
        loss = misfit.numpy() + 0.5 * (scores**2).sum(axis=1)
        gradient = parameters.grad.numpy() + scores / self._prior_std[batch_indices]
        usable = (failed.numpy() == 0) & np.isfinite(loss) & np.isfinite(gradient).all(axis=1)
        return np.where(usable, loss, _UNUSABLE), np.where(usable[:, None], gradient, 0)

    def _covariance(self, parameters: Tensor, members: list[int]) -> Tensor:
        shape, batch, count = self._shape, len(members), len(self._shape.outputs)
        scales, variances, noise, links = parameters.split(self._sizes(), dim=1)
        scales = scales.reshape(batch, len(shape.lengthscales), 1, -1)
        variances = variances.exp().reshape(batch, count, -1)
        kernels = torch.func.functional_call(
            self._matern, {"kernel.raw_lengthscale": scales}, self._points[members, None]
        )
        tied = count > len(shape.lengthscales)
        if not tied:
            kernels = kernels * variances[..., 0, None, None]
        if self._parts == 3:
            features = self._features[members, None]
            weights = variances[..., None, 1:].repeat_interleave(scales.shape[-1], dim=-1)
            kernels = kernels + (features * weights) @ features.mT
        if count == 1:
            real = self._real[members]
            signal = (kernels[:, 0] + MEAN_VARIANCE) * (real[:, None] * real[..., None])
            return signal + torch.diag_embed(noise.exp() * real + (1 - real))
        mixing = torch.eye(count, dtype=parameters.dtype).repeat(batch, 1, 1)
        mixing[:, torch.from_numpy(shape.links)] = links
        # Built over every (design, output) pair, from which the observed ones are then taken.
        if tied:
            coupling = ((mixing * variances[:, None, :, 0]) @ mixing.mT)[:, None]
        else:
            coupling = mixing.mT[..., None] * mixing.mT[..., None, :]
        full = torch.einsum("bqst,bqij->bisjt", coupling, kernels).flatten(1, 2).flatten(2, 3)
        cells = self._design * count + self._task
        signal = full.index_select(1, cells).index_select(2, cells)
        same_output = self._task[:, None] == self._task
        return signal + MEAN_VARIANCE * same_output + torch.diag_embed(noise.exp()[:, self._task])

    def _sizes(self) -> list[int]:
        count = len(self._shape.outputs)
        return [self._shape.lengthscales.size, count * self._parts, count, self._shape.links.sum()]

    def _prior(self, noise_prior: Floats) -> Floats:
        """(parameters, 4): mean, standard deviation, lower bound, upper bound."""
        scales, _, count, links = self._sizes()
        typical = np.log(typical_lengthscale(self._points.shape[-1]))
        variances = [(0, 3, -16, 9), (-3, 4, -16, 7), (-4, 4, -16, 7)][: self._parts]
        return np.array(
            [(typical, 1.3, -4, 6)] * scales
            + variances * count
            + [(mean, std, np.log(MIN_NOISE), 1) for mean, std in noise_prior]
            + [(0, 2, -50, 50)] * links
        )

    def _pack(self, block: Block) -> Floats:
        positive = [block.lengthscales, block.variances[:, : self._parts], block.noise]
        return np.concatenate([*(np.log(p).ravel() for p in positive), block.mixing[block.links]])

    def _unpack(self, block: Block, vector: Floats) -> Block:
        scales, logs, noise, links = np.split(vector, np.cumsum(self._sizes())[:-1])
        mixing, variances = np.eye(len(noise)), np.zeros((len(noise), 3))
        mixing[block.links] = links
        variances[:, : self._parts] = np.exp(logs).reshape(len(noise), -1)
        scales = np.exp(scales).reshape(block.lengthscales.shape)
        return replace(
            block, mixing=mixing, lengthscales=scales, variances=variances, noise=np.exp(noise)
        )


def fit_rows(targets: Floats) -> Integers:
    """The designs to fit on: all of them, or an even spread when there are too many."""
    seen = np.isfinite(targets)
    rows = np.flatnonzero(seen.any(axis=1))
    share = min(1, MAX_FIT_DESIGNS / len(rows), MAX_FIT_OBSERVATIONS / seen.sum())
    spread = rows[np.linspace(0, len(rows) - 1, round(share * len(rows))).astype(int)]
    # A rarely measured output keeps some values wherever they lie.
    rare = [np.flatnonzero(column)[:5] for column in seen.T if column[spread].sum() < 5]
    return np.unique(np.concatenate([spread, *rare]))


def _padded(arrays: list[Floats]) -> Tensor:
    return torch.nn.utils.rnn.pad_sequence([torch.tensor(a) for a in arrays], batch_first=True)
