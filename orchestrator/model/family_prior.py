"""The hyperparameters of a family: one output in all its cases and from all its sources.

Over cases, the variation with the design has a part that all share, a part that is smooth in the
cases' parameters, and one for each case. Cases with only names get a learned low-rank part
in place of the smooth one. Over sources, each is a multiple of one common function, plus a
difference of its own, which is smaller and smoother a priori.
"""

from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import MEAN_VARIANCE, Block, root_of
from orchestrator.model.priors import (
    MIN_NOISE,
    OverOutputs,
    Part,
    Prior,
    input_warp_part,
    lengthscale_part,
)
from orchestrator.tuning import Tuning

TOLERANCE = 3e-4  # A fit ends at this relative gain, since hundreds of values make its loss large.
CASE_RANK = 2  # Cases that have only names covary with this rank, since few values inform it.


@dataclass(frozen=True)
class Structure:
    """A family's tasks are ordered by source, with the real oracle first, and then by case."""

    sources: int
    cases: Floats  # (cases, features) in the unit cube. Cases with only names have no features.
    related: int = 0  # The last `related` sources only teach, and are never run.

    @property
    def tasks(self) -> int:
        return self.sources * len(self.cases)


class FamilyPrior(Prior):
    def __init__(self, structure: Structure, logarithmic: Floats, tuning: Tuning) -> None:
        self.structure, (cases, features) = structure, structure.cases.shape
        kernels, shares = 1 + (structure.sources > 1), 4 * (cases > 1)
        is_named = cases > 1 and not features
        # A related source has so many values that its own difference could explain them all as
        # well as the common function, which would then learn nothing. So its prior is tighter.
        teaches = np.arange(structure.sources * (kernels - 1))[::-1] < structure.related
        super().__init__(
            tuning,
            TOLERANCE,
            lengthscales=lengthscale_part(kernels, len(logarithmic), [[0], [0.3]][:kernels]),
            input_warps=input_warp_part(1, logarithmic, tuning),
            variances=Part(
                (kernels, 3),
                [[0, -3, -4], [0, -1, -2]][:kernels],
                [[3, 4, 4], [0.3, 3, 3]][:kernels],
                (-16, 8),
            ),
            noise=Part((structure.sources,), 0, 1, (np.log(MIN_NOISE), 1)),
            case_lengthscales=Part((features,), np.log(0.8 * np.sqrt(features or 1)), 1, (-3, 4)),
            # The shares are those of the smooth and the separate part, first in the variation with
            # the design and then in the cases' constant means.
            shares=Part(
                (shares,),
                ([-1.5, -2.5, 0, 0] if is_named else [-1.5, -4.5, 0, -4])[:shares],
                1.5,
                (-12, 6),
            ),
            loadings=Part((cases * is_named, CASE_RANK), 0, 0.6, (-6, 6)),
            multiples=Part((structure.sources - 1,), 1, 0.8, (-20, 20)),
            differences=Part(
                (len(teaches),), np.where(teaches, -5, -2.5), np.where(teaches, 1, 2), (-14, 4)
            ),
        )
        self._cases, self._among = torch.from_numpy(structure.cases), torch.arange(cases)

    def among(self, cases: Integers) -> Self:
        """Return a prior with the same hyperparameters that covers only the given cases."""
        prior = copy(self)
        prior._among = torch.from_numpy(cases)
        return prior

    def starts(self, log_noise: float) -> list[Floats]:
        """Return a start near the prior's mean, and another that takes any stand-ins as useless."""
        vector, starts = self.mean.copy(), []
        parts = self.split(vector)
        parts["noise"][:] = log_noise
        # At zero the loadings would have no gradient.
        parts["loadings"][:] = np.random.default_rng(0).normal(0, 0.2, parts["loadings"].shape)
        for _ in range(1 + (self.structure.sources > 1)):
            starts.append(np.clip(vector, *self.bounds.T))
            stand_ins = self.structure.sources - 1 - self.structure.related
            parts["multiples"][:stand_ins], parts["differences"][1 : 1 + stand_ins] = -0.2, 0
            parts["differences"][: bool(self.structure.related)] = 1
        return starts

    def block(self, vector: Floats, outputs: tuple[int, ...]) -> Block:
        couplings, offsets, noise, _ = self.over_outputs(vector)
        hidden = self.structure.related * len(self._among)
        return Block(outputs, self.kernels(vector), root_of(couplings), offsets, noise, hidden)

    def over_outputs(self, vector: Floats) -> OverOutputs:
        with torch.enable_grad():
            parameters = torch.tensor(vector, requires_grad=True)
            tensors = self._tensors(parameters)

        def pull_back(*gradients: Floats) -> Floats:
            every = zip(tensors, map(torch.from_numpy, gradients), strict=True)
            outputs, weights = zip(*(pair for pair in every if pair[0].requires_grad), strict=True)
            return torch.autograd.grad(outputs, parameters, weights)[0].numpy()

        couplings, offsets, noise = (tensor.detach().numpy() for tensor in tensors)
        return OverOutputs(couplings, offsets, noise, pull_back)

    def _tensors(self, vector: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        p = self.split(vector)
        count = len(self._among)
        ones, identity = (
            torch.ones(count, count, dtype=vector.dtype),
            torch.eye(count, dtype=vector.dtype),
        )
        varying, constant = ones, 0 * ones
        if len(self._cases) > 1:
            shares = p["shares"].exp()
            if self._cases.shape[1]:
                alike = _matern(self._cases[self._among] / p["case_lengthscales"].exp())
            else:
                alike = p["loadings"][self._among] @ p["loadings"][self._among].T
            varying = (ones + shares[0] * alike + shares[1] * identity) / (
                1 + shares[0] + shares[1]
            )
            constant = shares[2] * alike + shares[3] * identity
        couplings, offsets = varying[None], MEAN_VARIANCE * ones + constant
        if self.structure.sources > 1:
            multiples = torch.cat([torch.ones(1, dtype=vector.dtype), p["multiples"]])
            common, apart = torch.outer(multiples, multiples), torch.diag(p["differences"].exp())
            couplings = torch.stack([torch.kron(common, varying), torch.kron(apart, varying)])
            offsets = torch.kron(common + apart, constant.contiguous()) + torch.kron(
                MEAN_VARIANCE * common + torch.eye(len(multiples), dtype=vector.dtype), ones
            )
        noise = p["noise"].exp().repeat_interleave(count)
        return couplings, offsets, noise


def _matern(scaled: Tensor) -> Tensor:
    squares = sum((axis[:, None] - axis).square() for axis in scaled.T)
    distance = torch.as_tensor(5 * squares + 1e-30).sqrt()
    return (1 + distance * (1 + distance / 3)) * (-distance).exp()
