"""The hyperparameters of outputs that are `mixing @ latents`, with as many latents as outputs.

One shared row of lengthscales makes this an ICM, a row for each latent an LMC, and a single output
an ordinary GP. The mixing matrix has ones on its diagonal, and is learned at its `links`.
"""

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import MEAN_VARIANCE, Block
from orchestrator.model.priors import (
    MIN_NOISE,
    OverOutputs,
    Part,
    Prior,
    input_warp_part,
    lengthscale_part,
)
from orchestrator.tuning import Tuning

# A fit ends at this relative gain. A free mixing matrix slows the descent, so its tolerance is
# tighter.
TOLERANCE, FULL_MIXING_TOLERANCE = 2e-3, 1e-4


class MixingPrior(Prior):
    def __init__(
        self, like: Block, links: Mask, logarithmic: Floats | None, tuning: Tuning
    ) -> None:
        """Without `logarithmic`, the kernel is a plain Matérn, with no input warp or trend."""
        count, (rows, dim), self._links = len(links), like.kernels.lengthscales.shape, links
        parts = 1 if logarithmic is None else 3
        super().__init__(
            tuning,
            FULL_MIXING_TOLERANCE if logarithmic is None else TOLERANCE,
            lengthscales=lengthscale_part(rows, dim),
            input_warps=input_warp_part(0, np.zeros(dim), tuning)
            if logarithmic is None
            else input_warp_part(rows, logarithmic, tuning),
            variances=Part((count, parts), [0, -3, -4][:parts], [3, 4, 4][:parts], (-16, 9)),
            noise=Part((count,), 0, 1, (np.log(MIN_NOISE), 1)),
            links=Part((int(links.sum()),), 0, 2, (-50, 50)),
        )

    def vector_of(self, block: Block) -> Floats:
        vector, kernels = self.mean.copy(), block.kernels
        parts = self.split(vector)
        parts["lengthscales"][:] = np.log(kernels.lengthscales)
        parts["input_warps"][:] = kernels.input_warps[: len(parts["input_warps"])]
        parts["variances"][:] = np.log(kernels.variances[:, : parts["variances"].shape[1]])
        parts["noise"][:], parts["links"][:] = np.log(block.noise), block.mixing[self._links]
        return vector

    def block(self, vector: Floats, outputs: tuple[int, ...]) -> Block:
        mixing, noise = self._mixing_and_noise(vector)
        return Block.mixed(outputs, mixing, self.kernels(vector), noise)

    def over_outputs(self, vector: Floats) -> OverOutputs:
        mixing, noise = self._mixing_and_noise(vector)
        factors = mixing.T[..., None]

        def pull_back(by_couplings: Floats, by_offsets: Floats, by_noise: Floats) -> Floats:
            parts = self.split(gradient := np.zeros_like(vector))
            parts["links"][:] = 2 * (by_couplings @ factors)[..., 0].T[self._links]
            parts["noise"][:] = by_noise * noise
            return gradient

        offsets = MEAN_VARIANCE * np.eye(len(noise))
        return OverOutputs(factors * factors.mT, offsets, noise, pull_back)

    def _mixing_and_noise(self, vector: Floats) -> tuple[Floats, Floats]:
        parts, mixing = self.split(vector), np.eye(len(self._links))
        mixing[self._links] = parts["links"]
        return mixing, np.exp(parts["noise"])
