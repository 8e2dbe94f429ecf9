"""A GP for each output, with a kernel that knows that the angle wraps around."""

import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from gpytorch.kernels import Kernel, MaternKernel, ScaleKernel
from gpytorch.mlls import SumMarginalLogLikelihood
from gpytorch.priors import GammaPrior


class Cylinder(Kernel):
    """A Matérn on the surface of a cylinder, whose first input goes once around."""

    def __init__(self):
        super().__init__()
        self.flat = MaternKernel(ard_num_dims=3, lengthscale_prior=GammaPrior(3, 2))

    def forward(self, x1, x2, **options):
        return self.flat.forward(self.wrapped(x1), self.wrapped(x2), **options)

    def wrapped(self, x):
        angle = 2 * torch.pi * x[..., :1]
        return torch.cat([angle.cos(), angle.sin(), x[..., 1:]], dim=-1)


def build(train_X, train_Y):
    gps = []
    for y in train_Y.T:
        seen = ~y.isnan()  # an oracle has not run at every design
        gps.append(SingleTaskGP(train_X[seen], y[seen, None], covar_module=ScaleKernel(Cylinder())))
    model = ModelListGP(*gps)
    fit_gpytorch_mll(SumMarginalLogLikelihood(model.likelihood, model))
    return model
