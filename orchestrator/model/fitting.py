"""Chooses the structure of the prior, and fits it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import Block
from orchestrator.model.evidence import Evidence, fit_rows, typical_lengthscale
from orchestrator.model.links import Link, likely_links, trees

ITERATIONS = 30
LINK_EVIDENCE = 3.0  # nats that each link must add to the fit of its block
MAX_LINKED_OBSERVATIONS = 600


@dataclass(frozen=True)
class Fit:
    blocks: list[Block]
    separate: list[Block]  # each output by itself, from which the next fit starts


def default_blocks(outputs: int, dim: int, trend: bool, noise: float = 1e-5) -> list[Block]:
    return [
        Block(
            (output,),
            np.zeros((1, 1), dtype=bool),
            np.ones((1, 1)),
            np.full((1, dim), typical_lengthscale(dim)),
            np.array([[1, 0.1 * trend, 0.03 * trend]]),
            np.array([noise]),
        )
        for output in range(outputs)
    ]


def has_trend(kind: str) -> bool:
    return kind in ("linked", "independent")


def fit(kind: str, points: Floats, targets: Floats, noise_prior: Floats, last: Fit | None) -> Fit:
    """`kind` is independent, linked, icm or lmc. `last` is the warm start."""
    count, dim = targets.shape[1], points.shape[1]
    # Cold starts beside the warm one, lest an early guess of "noisy" or "exact" stick for good.
    starts = default_blocks(count, dim, has_trend(kind), noise=0.05)
    starts += last.separate if last else default_blocks(count, dim, has_trend(kind))
    fitted = Evidence(starts, points, targets, noise_prior).maximise(ITERATIONS)
    best = [min(fitted[output::count], key=lambda pair: pair[1]) for output in range(count)]
    separate = [block for block, _ in best]
    if kind == "independent" or count == 1:
        return Fit(separate, separate)
    if kind == "linked":
        return Fit(_linked(separate, points, targets, noise_prior, last), separate)
    start = _joined(separate, ~np.eye(count, dtype=bool))
    if kind == "icm":
        shared = np.exp(np.log(start.lengthscales).mean(axis=0, keepdims=True))
        start = replace(start, links=np.tril(start.links), lengthscales=shared)
    start = last.blocks[0] if last and len(last.blocks) == 1 else start
    return Fit(
        [Evidence([start], points, targets, noise_prior).maximise(ITERATIONS)[0][0]], separate
    )


def _linked(
    separate: list[Block], points: Floats, targets: Floats, noise_prior: Floats, last: Fit | None
) -> list[Block]:
    """Outputs stay separate, but for trees of links that explain the data clearly better."""
    blocks = {block.outputs[0]: block for block in separate}
    sizes = np.isfinite(targets).sum(axis=0)
    for tree in trees(likely_links(separate, points, targets), sizes, MAX_LINKED_OBSERVATIONS):
        start = _tree_start(separate, tree)
        for earlier in last.blocks if last else []:
            if earlier.outputs == start.outputs and np.array_equal(earlier.links, start.links):
                start = earlier
        rows = fit_rows(targets[:, start.outputs])
        data = points[rows], targets[rows], noise_prior
        joint, loss = Evidence([start], *data).maximise(ITERATIONS)[0]
        apart = Evidence([separate[output] for output in start.outputs], *data).maximise(1)
        if loss + LINK_EVIDENCE * len(tree) < sum(own for _, own in apart):
            for output in joint.outputs:
                del blocks[output]
            blocks[joint.outputs[0]] = joint
    return list(blocks.values())


def _tree_start(separate: list[Block], tree: list[Link]) -> Block:
    """Each child is its parent times a slope, plus a latent of its own for what is left."""
    outputs = [tree[0].parent, *(link.child for link in tree)]
    mixing, left = np.eye(len(outputs)), np.ones(len(outputs))
    for row, link in enumerate(tree, 1):
        mixing[row] += link.slope * mixing[outputs.index(link.parent)]
        left[row] = link.unexplained
    start = _joined([separate[output] for output in outputs], np.tril(mixing != 0, -1))
    return replace(start, mixing=mixing, variances=start.variances * left[:, None])


def _joined(blocks: Sequence[Block], links: Mask) -> Block:
    return Block(
        tuple(block.outputs[0] for block in blocks),
        links,
        np.eye(len(blocks)),
        np.vstack([block.lengthscales for block in blocks]),
        np.vstack([block.variances for block in blocks]),
        np.concatenate([block.noise for block in blocks]),
    )
