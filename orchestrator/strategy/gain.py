"""Expected gain in hypervolume, in closed form over boxes that no design dominates yet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from orchestrator.arrays import Floats, Integers
from orchestrator.campaign.goals import non_dominated

if TYPE_CHECKING:  # The scheduler needs this file, and must not wait for torch to load.
    from orchestrator.model.scaling import Warp

MAX_BOXES = 1500
_FAR, _STEP = 1e30, 1e-8


class OpenRegion:
    """Disjoint boxes that cover all losses below the reference that would improve the front."""

    def __init__(self, losses: Floats, reference: Floats) -> None:
        self.reference = reference
        self._lower, self._upper = np.full((1, len(reference)), -_FAR), reference[None].copy()
        self._best = reference.copy()
        self._edges: list[tuple[Floats, Integers, Integers]] = []
        losses = losses[non_dominated(losses)]
        # In this order most boxes that a point cuts need no further splitting.
        for loss in losses[np.argsort(losses[:, 0])]:
            self.close(loss)

    def close(self, loss: Floats) -> None:
        """Remove the part of the region that this loss dominates."""
        hit = (self._upper > loss).all(axis=1)
        if not hit.any():
            return
        lower, upper = self._lower[hit], self._upper[hit]
        pieces = [(self._lower[~hit], self._upper[~hit])]
        for axis, cut in enumerate(loss):
            below = lower[:, axis] < cut
            pieces.append((lower[below], upper[below]))
            pieces[-1][1][:, axis] = cut
            lower[below, axis] = cut
        self._lower, self._upper = (np.vstack(side) for side in zip(*pieces, strict=True))
        self._best, self._edges = np.minimum(self._best, loss), []
        if len(self._lower) > MAX_BOXES:
            floor = self._best - 0.1 * (self.reference - self._best)
            sizes = np.log(np.maximum(self._upper - np.maximum(self._lower, floor), 1e-300))
            largest = np.argsort(-sizes.sum(axis=1))[:MAX_BOXES]
            self._lower, self._upper = self._lower[largest], self._upper[largest]

    def without(self, losses: Floats) -> OpenRegion:
        """Return a copy of the region, without the part that these losses dominate."""
        region = copy(self)
        for loss in losses:
            region.close(loss)
        return region

    def gain(self, losses: Floats) -> Floats:
        """Return the hypervolume that each of these exact losses would add, as (n,)."""
        sides = self._upper - np.maximum(self._lower, losses[:, None])
        return np.asarray(np.maximum(sides, 0).prod(axis=2).sum(axis=1))

    def best_first(self, losses: Floats) -> Iterator[int]:
        """Yield the rows that add hypervolume, greedily, each the best after those before it."""
        region, gains = copy(self), self.gain(losses)
        # Gains only fall, so a row that still leads when its gain is recomputed is the best.
        while gains.max(initial=0) > 0:
            best = int(gains.argmax())
            gains[best] = region.gain(losses[best][None])[0]
            if gains[best] > 0 and gains[best] == gains.max():
                region.close(losses[best])
                gains[best] = 0
                yield best

    def expected_gain(
        self, mean: Floats, std: Floats, warps: Sequence[Warp], signs: Floats
    ) -> Floats:
        """Return the expected gain (n,), for independent objectives that are latent Gaussians."""
        return np.asarray(reduce(np.multiply, self._sides(mean, std, warps, signs)).sum(axis=0))

    def gain_gradients(
        self, mean: Floats, std: Floats, warps: Sequence[Warp], signs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the expected gain, and its gradients (n, objectives) in `mean` and `std`."""
        moved = np.concatenate([mean, mean + _STEP, mean]), np.concatenate([std, std, std + _STEP])
        sides = [side.reshape(-1, 3, len(mean)) for side in self._sides(*moved, warps, signs)]
        bases, gradients = [side[:, :1] for side in sides], np.zeros((2, len(mean), len(sides)))
        for axis, side in enumerate(sides):
            across = reduce(np.multiply, bases[:axis] + bases[axis + 1 :] or [np.ones(1)])
            gradients[..., axis] = ((side[:, 1:] - side[:, :1]) * across).sum(axis=0) / _STEP
        return (bases[-1] * across).sum(axis=0)[0], gradients[0], gradients[1]

    def _sides(
        self, mean: Floats, std: Floats, warps: Sequence[Warp], signs: Floats
    ) -> list[Floats]:
        """Return the expected dominated length of each box's side, as (boxes, n) by objective."""
        if not self._edges:
            for axis in range(len(signs)):
                both = np.stack([self._lower[:, axis], self._upper[:, axis]])
                edges, index = np.unique(both, return_inverse=True)
                index = index.reshape(2, -1)
                self._edges.append((edges[:, None], index[0], index[1]))
        sides = []
        for axis, (edges, lower, upper) in enumerate(self._edges):
            reach = _shortfall(edges, mean[:, axis], std[:, axis], warps[axis], signs[axis])
            sides.append(np.maximum(reach[upper] - reach[lower], 0))
        return sides


def _shortfall(edges: Floats, mean: Floats, std: Floats, warp: Warp, sign: float) -> Floats:
    """Return E[max(edge - loss, 0)], approximated under a warp by mapping the tail's mean."""
    z = np.maximum((warp.forward(sign * edges) - mean) * (sign / std), -37)
    chance = ndtr(z)
    tail_mean = mean - np.exp(-0.5 * z * z) / chance * (sign * std / np.sqrt(2 * np.pi))
    return np.asarray(chance * np.maximum(edges - sign * warp.inverse(tail_mean), 0))
