"""A block of the native GP as a GPyTorch kernel and an exact GP."""

from typing import Any

import gpytorch
import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel, MaternKernel
from torch import Tensor

from orchestrator.model.block import Block
from orchestrator.model.block_posterior import BlockPosterior
from orchestrator.model.kernels import Kernels


class LatentKernel(Kernel):
    """One latent of `Kernels`: a Matérn-5/2 and a polynomial trend, on warped inputs."""

    def __init__(self, kernels: Kernels, latent: int) -> None:
        super().__init__()
        lengthscales = torch.tensor(kernels.per_latent[0][latent])
        self.matern = MaternKernel(nu=2.5, ard_num_dims=len(lengthscales)).double()
        self.matern.lengthscale = lengthscales
        warps, shares = kernels.factors[0][:, 0], kernels.shares
        self.register_buffer("input_warps", torch.tensor(warps[latent % len(warps)]))
        self.register_buffer("shares", torch.tensor(shares[latent % len(shares)]))
        self.register_buffer("variances", torch.tensor(kernels.variances[latent]))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        left, right = self._warped(x1), self._warped(x2)
        first, second = self._trend(left), self._trend(right)
        trend = (first * second).sum(-1) if diag else first @ second.mT
        return self.variances[0] * self.matern.forward(left, right, diag=diag) + trend

    def _warped(self, x: Tensor) -> Tensor:
        inside = x.clamp(0, 1)
        return torch.log1p(inside * self.input_warps.expm1()) / self.input_warps + (x - inside)

    def _trend(self, warped: Tensor) -> Tensor:
        centred, (_, linear, square) = 2 * warped - 1, self.variances
        first = centred * (3 * linear * self.shares).sqrt()
        return torch.cat([first, (1.5 * centred**2 - 0.5) * (5 * square * self.shares).sqrt()], -1)


class BlockKernel(Kernel):
    """The covariance of a `Block`. The last input is the output's index within the block."""

    def __init__(self, block: Block) -> None:
        super().__init__()
        latents = range(len(block.factors))
        self.latents = torch.nn.ModuleList(LatentKernel(block.kernels, q) for q in latents)
        self.register_buffer("couplings", torch.tensor(block.couplings))
        self.register_buffer("offsets", torch.tensor(block.offsets))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        first, second = x1[..., -1].long(), x2[..., -1].long()
        pairs = (first, second) if diag else (first[..., None], second[..., None, :])
        covariance = self.offsets[pairs]
        for latent, coupling in zip(self.latents, self.couplings, strict=True):
            covariance = covariance + coupling[pairs] * latent.forward(
                x1[..., :-1], x2[..., :-1], diag
            )
        return covariance


class BlockGP(gpytorch.models.ExactGP):
    def __init__(self, part: BlockPosterior) -> None:
        inputs = torch.column_stack(
            [torch.tensor(a) for a in (part.points[part.design], part.task)]
        )
        with gpytorch.settings.min_fixed_noise(double_value=0):
            likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(torch.tensor(part.noise))
        super().__init__(inputs, torch.tensor(part.targets), likelihood)
        self.columns = part.block.outputs
        self.mean_module, self.covar_module = gpytorch.means.ZeroMean(), BlockKernel(part.block)

    def forward(self, x: Tensor) -> MultivariateNormal:
        return MultivariateNormal(self.mean_module(x), self.covar_module(x))
