"""Chooses the structure of the prior, and fits it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import Block
from orchestrator.model.evidence import UNUSABLE, Evidence, fit_rows
from orchestrator.model.kernels import Kernels
from orchestrator.model.links import Link, likely_links, trees
from orchestrator.model.mixing_prior import MixingPrior
from orchestrator.model.priors import typical_lengthscale
from orchestrator.tuning import Tuning


@dataclass(frozen=True)
class Sample:
    """What a fit is given."""

    points: Floats
    targets: Floats  # (designs, outputs)
    noise_prior: Floats  # (outputs, 2): mean and standard deviation of the log noise variance
    logarithmic: Floats | None  # see `MixingPrior`
    tuning: Tuning


@dataclass(frozen=True)
class Fit:
    blocks: list[Block]
    separate: list[Block]  # each output by itself, from which the next fit starts


def default_blocks(
    outputs: int, dim: int, logarithmic: Floats | None, tuning: Tuning, noise: float = 1e-5
) -> list[Block]:
    lengthscales = np.full((1, dim), typical_lengthscale(dim))
    warps, trend = (
        (np.zeros(dim), [0, 0]) if logarithmic is None else (logarithmic / 2, [0.1, 0.03])
    )
    kernels = Kernels(lengthscales, warps[None], np.array([[1.0, *trend]]), tuning.trend_relevance)
    return [Block.mixed((i,), np.ones((1, 1)), kernels, np.array([noise])) for i in range(outputs)]


def fit(kind: str, sample: Sample, last: Fit | None, restart: bool) -> Fit:
    """`kind` is independent, linked, icm or lmc. `last` is the warm start.

    `restart` adds cold starts, lest an early guess of "noisy" or "exact" stick for good. Only
    then are links sought among outputs that had none.
    """
    count, dim = sample.targets.shape[1], sample.points.shape[1]
    defaults = partial(default_blocks, count, dim, sample.logarithmic, sample.tuning)
    starts = (defaults(noise=0.05) if restart else []) + (last.separate if last else defaults())
    fitted = _descended(starts, sample)
    separate = [min(fitted[output::count], key=lambda pair: pair[1])[0] for output in range(count)]
    is_too_many = kind == "linked" and count > sample.tuning.max_linked_outputs
    if kind == "independent" or count == 1 or is_too_many:
        return Fit(separate, separate)
    if kind == "linked":
        is_due = restart or not last or len(last.blocks) < count
        return Fit(_linked(separate, sample, last) if is_due else separate, separate)
    start, links = _joined(separate, np.eye(count)), ~np.eye(count, dtype=bool)
    if kind == "icm":
        shared = np.exp(np.log(start.kernels.lengthscales).mean(axis=0, keepdims=True))
        kernels = Kernels(shared, 0 * shared, start.kernels.variances)
        start, links = replace(start, kernels=kernels), np.tril(links)
    start = last.blocks[0] if last and len(last.blocks) == 1 else start
    return Fit([_descended([start], sample, links)[0][0]], separate)


def _descended(
    starts: list[Block], sample: Sample, links: Mask | None = None, iterations: int = 0
) -> list[tuple[Block, float]]:
    """Blocks of one shape after descent from their values, each with its loss."""
    links = _links_of(starts[0]) if links is None else links
    prior = MixingPrior(starts[0], links, sample.logarithmic, sample.tuning)
    columns = np.array([block.outputs for block in starts])
    targets = [sample.targets[:, outputs] for outputs in columns]
    evidence = Evidence(prior, sample.points, targets, sample.noise_prior[columns])
    vectors, losses = evidence.maximise(
        list(map(prior.vector_of, starts)), iterations or sample.tuning.fit_iterations
    )
    if not (losses < UNUSABLE).all():
        raise np.linalg.LinAlgError("the marginal likelihood is not finite")
    found = zip(starts, vectors, losses.tolist(), strict=True)
    return [(prior.block(vector, start.outputs), loss) for start, vector, loss in found]


def _links_of(block: Block) -> Mask:
    return np.tril(block.mixing != 0, -1)


def _linked(separate: list[Block], sample: Sample, last: Fit | None) -> list[Block]:
    """Outputs stay separate, but for trees of links that explain the data clearly better."""
    blocks = {block.outputs[0]: block for block in separate}
    points, targets, tuning = sample.points, sample.targets, sample.tuning
    links, sizes = likely_links(separate, points, targets, tuning), np.isfinite(targets).sum(axis=0)
    for tree in trees(links, sizes, tuning.max_linked_values):
        start = _tree_start(separate, tree)
        for earlier in (b for b in (last.blocks if last else []) if b.outputs == start.outputs):
            start = earlier if (_links_of(earlier) == _links_of(start)).all() else start
        rows = fit_rows(targets[:, start.outputs], tuning)
        data = replace(sample, points=points[rows], targets=targets[rows])
        joint, loss = _descended([start], data)[0]
        apart = _descended([separate[output] for output in start.outputs], data, iterations=1)
        if loss + tuning.link_evidence * len(tree) < sum(alone for _, alone in apart):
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
    start = _joined([separate[output] for output in outputs], mixing)
    variances = start.kernels.variances * left[:, None]
    return replace(start, kernels=replace(start.kernels, variances=variances))


def _joined(blocks: Sequence[Block], mixing: Floats) -> Block:
    outputs, noise = zip(*((block.outputs[0], block.noise[0]) for block in blocks), strict=True)
    return Block.mixed(
        outputs, mixing, Kernels.joined([b.kernels for b in blocks]), np.array(noise)
    )
