"""Chooses the structure of the prior, and fits it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import Block
from orchestrator.model.evidence import Evidence, Sample, fit_rows
from orchestrator.model.kernels import Kernels
from orchestrator.model.links import Link, likely_links, trees
from orchestrator.model.priors import bend_part, typical_lengthscale

ITERATIONS = 30
LINK_EVIDENCE = 3.0  # nats that each link must add to the fit of its block
MAX_LINKED_OBSERVATIONS = 600


@dataclass(frozen=True)
class Fit:
    blocks: list[Block]
    separate: list[Block]  # each output by itself, from which the next fit starts


def default_blocks(
    outputs: int, dim: int, logarithmic: Floats | None, noise: float = 1e-5
) -> list[Block]:
    """For `logarithmic`, see `Sample`."""
    lengthscales = np.full((1, dim), typical_lengthscale(dim))
    kernels = (
        Kernels(lengthscales, np.zeros((1, dim)), np.array([[1.0, 0, 0]]))
        if logarithmic is None
        else Kernels(lengthscales, bend_part(1, logarithmic).mean[None], np.array([[1, 0.1, 0.03]]))
    )
    no_links = np.zeros((1, 1), dtype=bool)
    return [
        Block((output,), no_links, np.ones((1, 1)), kernels, np.array([noise]))
        for output in range(outputs)
    ]


def fit(kind: str, sample: Sample, last: Fit | None, restart: bool) -> Fit:
    """`kind` is independent, linked, icm or lmc. `last` is the warm start.

    `restart` adds cold starts, lest an early guess of "noisy" or "exact" stick for good. Only
    then are links sought among outputs that had none.
    """
    count, dim = sample.targets.shape[1], sample.points.shape[1]
    starts = default_blocks(count, dim, sample.logarithmic, noise=0.05) if restart else []
    starts += last.separate if last else default_blocks(count, dim, sample.logarithmic)
    fitted = Evidence(starts, sample).maximise(ITERATIONS)
    best = [min(fitted[output::count], key=lambda pair: pair[1]) for output in range(count)]
    separate = [block for block, _ in best]
    if kind == "independent" or count == 1:
        return Fit(separate, separate)
    if kind == "linked":
        is_due = restart or not last or len(last.blocks) < count
        return Fit(_linked(separate, sample, last) if is_due else separate, separate)
    start = _joined(separate, ~np.eye(count, dtype=bool))
    if kind == "icm":
        shared = np.exp(np.log(start.kernels.lengthscales).mean(axis=0, keepdims=True))
        kernels = Kernels(shared, 0 * shared, start.kernels.variances)
        start = replace(start, links=np.tril(start.links), kernels=kernels)
    start = last.blocks[0] if last and len(last.blocks) == 1 else start
    return Fit([Evidence([start], sample).maximise(ITERATIONS)[0][0]], separate)


def _linked(separate: list[Block], sample: Sample, last: Fit | None) -> list[Block]:
    """Outputs stay separate, but for trees of links that explain the data clearly better."""
    blocks = {block.outputs[0]: block for block in separate}
    points, targets = sample.points, sample.targets
    sizes = np.isfinite(targets).sum(axis=0)
    for tree in trees(likely_links(separate, points, targets), sizes, MAX_LINKED_OBSERVATIONS):
        start = _tree_start(separate, tree)
        for earlier in last.blocks if last else []:
            if earlier.outputs == start.outputs and np.array_equal(earlier.links, start.links):
                start = earlier
        data = sample.at(fit_rows(targets[:, start.outputs]))
        joint, loss = Evidence([start], data).maximise(ITERATIONS)[0]
        apart = Evidence([separate[output] for output in start.outputs], data).maximise(1)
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
    kernels = replace(start.kernels, variances=start.kernels.variances * left[:, None])
    return replace(start, mixing=mixing, kernels=kernels)


def _joined(blocks: Sequence[Block], links: Mask) -> Block:
    return Block(
        tuple(block.outputs[0] for block in blocks),
        links,
        np.eye(len(blocks)),
        Kernels.joined([block.kernels for block in blocks]),
        np.concatenate([block.noise for block in blocks]),
    )
