"""The prior of a set of outputs that covary."""

from dataclasses import dataclass

from orchestrator.arrays import Floats, Mask
from orchestrator.model.kernels import Kernels

MEAN_VARIANCE = 4.0  # of each output's unknown constant mean, which is integrated out


@dataclass(frozen=True)
class Block:
    """Outputs are `mixing @ latents`, with as many latents as outputs.

    One shared row of lengthscales makes this an ICM, a row for each latent an LMC, and a block
    of one output an ordinary GP.
    """

    outputs: tuple[int, ...]  # t of them
    links: Mask  # (t, t): the entries of the mixing matrix that are learned
    mixing: Floats  # (t, t), with ones on the diagonal
    kernels: Kernels
    noise: Floats  # (t,), variances
