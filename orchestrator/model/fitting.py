"""The choice of the prior's structure, and the fit of its hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from orchestrator.arrays import Floats, Mask
from orchestrator.model.block import Block
from orchestrator.model.block_posterior import PINNED, BlockPosterior, whitener_of
from orchestrator.model.evidence import UNUSABLE, Evidence, fit_rows
from orchestrator.model.kernels import Gram, Kernels, Placed
from orchestrator.model.links import Link, likely_links, trees
from orchestrator.model.mixing_prior import MixingPrior
from orchestrator.model.priors import typical_lengthscale
from orchestrator.model.scaling import HELD
from orchestrator.observations import Observations
from orchestrator.tuning import Tuning

MAX_LINKED_OUTPUTS = 100  # The pairs to screen for links grow with the square of this.
MAX_LINKED_VALUES = 600  # Linked outputs are fitted as one block, at a cubic cost.


@dataclass(frozen=True)
class Sample:
    """A sample holds the data and the settings for one fit."""

    latent: Observations
    noise_prior: Floats  # (outputs, 2): mean and standard deviation of the log noise variance
    logarithmic: Floats | None  # `MixingPrior` explains this field.
    tuning: Tuning


@dataclass(frozen=True)
class Fit:
    blocks: list[Block]
    separate: list[Block]  # Each output also has a GP of its own, from which the next fit starts.


def default_blocks(
    outputs: int, dim: int, logarithmic: Floats | None, noise: float = 1e-5
) -> list[Block]:
    lengthscales = np.full((1, dim), typical_lengthscale(dim))
    warps, trend = (
        (np.zeros(dim), [0, 0]) if logarithmic is None else (logarithmic / 2, [0.1, 0.03])
    )
    kernels = Kernels(lengthscales, warps[None], np.array([[1.0, *trend]]))
    return [Block.mixed((i,), np.ones((1, 1)), kernels, np.array([noise])) for i in range(outputs)]


def fit(kind: str, sample: Sample, last: Fit | None, restart: bool) -> Fit:
    """Fit a model whose `kind` is independent, linked, icm or lmc, with `last` as the warm start.

    `restart` adds cold starts, so that an early guess of "noisy" or "exact" does not stick for
    good. Only a restart seeks links among outputs that had none.
    """
    count, dim = sample.latent.values.shape[1], sample.latent.points.shape[1]
    defaults = partial(default_blocks, count, dim, sample.logarithmic)
    starts = (defaults(noise=0.05) if restart else []) + (last.separate if last else defaults())
    fitted = _descended(starts, sample)
    separate = [min(fitted[output::count], key=lambda pair: pair[1])[0] for output in range(count)]
    is_too_many = kind == "linked" and count > MAX_LINKED_OUTPUTS
    if kind == "independent" or count == 1 or is_too_many:
        return Fit(separate, separate)
    if kind == "linked":
        is_due = restart or not last or len(last.blocks) < count
        return Fit(_linked(separate, sample, last) if is_due else separate, separate)
    return Fit([_mixed(kind, separate, sample, last, restart)], separate)


def _mixed(
    kind: str, separate: list[Block], sample: Sample, last: Fit | None, restart: bool
) -> Block:
    """Fit an ICM or an LMC, in which each output keeps the noise that its own GP has found.

    Shared lengthscales can suit most outputs so well that it pays to put another down to noise.
    """
    count = len(separate)
    noise = np.maximum([block.noise[0] for block in separate], PINNED)
    held = replace(sample, noise_prior=np.column_stack([np.log(noise), np.full(count, HELD)]))
    links = np.tri(count, k=-1, dtype=bool) if kind == "icm" else ~np.eye(count, dtype=bool)
    starts = last.blocks if last and len(last.blocks) == 1 else []
    if restart or not starts:
        cold = (
            _icm_starts(separate, sample) if kind == "icm" else [_joined(separate, np.eye(count))]
        )
        starts = [*starts, *cold]
    starts = [replace(start, noise=noise) for start in starts]
    prior, evidence = _evidence(starts, held, links)
    vectors = np.clip([prior.vector_of(start) for start in starts], *prior.bounds.T)
    best = evidence.loss(vectors, list(range(len(starts))))[0].argmin() if starts[1:] else 0
    return _descended([starts[best]], held, links)[0][0]


def _icm_starts(separate: list[Block], sample: Sample) -> list[Block]:
    """Return ICMs at several lengthscales, each with the likeliest covariance over its outputs.

    Without noise the evidence is so stiff that a descent from one poor start goes astray. The
    covariance has a closed form once each output's own GP has filled its gaps.
    """
    data = sample.latent.part(fit_rows(sample.latent.values))
    means = [BlockPosterior(block, sample.latent).mean(data.points) for block in separate]
    table, (designs, dim) = (
        np.where(np.isnan(data.values), np.hstack(means), data.values),
        data.points.shape,
    )
    count, shortest = (
        len(separate),
        np.min([block.kernels.lengthscales for block in separate], axis=0),
    )
    even, starts = np.full((1, dim), typical_lengthscale(dim)), []
    for scales in [*(even * f for f in (0.3, 1, 3, 10)), *(shortest * f for f in (0.5, 1, 2))]:
        unit = Kernels(scales, 0 * scales, np.array([[1.0, 0, 0]]))
        placed = Placed(unit, data.points)
        whitened = whitener_of(Gram(placed, placed).values[0] + 1e-9 * np.eye(designs)) @ table
        covariance = whitened.T @ whitened / designs
        root = np.linalg.cholesky(covariance + 1e-3 * np.diag(covariance.diagonal() + 1e-3))
        kernels = replace(unit, variances=np.outer(root.diagonal() ** 2, [1, 0, 0]))
        starts.append(
            Block.mixed(tuple(range(count)), root / root.diagonal(), kernels, np.ones(count))
        )
    return starts


def _evidence(starts: list[Block], sample: Sample, links: Mask) -> tuple[MixingPrior, Evidence]:
    prior = MixingPrior(starts[0], links, sample.logarithmic, sample.tuning)
    columns = np.array([block.outputs for block in starts])
    members = [sample.latent.part(slice(None), outputs) for outputs in columns]
    return prior, Evidence(prior, members, sample.noise_prior[columns])


def _descended(
    starts: list[Block], sample: Sample, links: Mask | None = None, iterations: int = 0
) -> list[tuple[Block, float]]:
    """Optimise blocks of one shape from their current values, and return each with its loss."""
    prior, evidence = _evidence(starts, sample, _links_of(starts[0]) if links is None else links)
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
    """Return separate blocks, joining only trees of links that explain the data clearly better."""
    blocks = {block.outputs[0]: block for block in separate}
    points, targets, tuning = sample.latent.points, sample.latent.values, sample.tuning
    links, sizes = likely_links(separate, points, targets, tuning), np.isfinite(targets).sum(axis=0)
    for tree in trees(links, sizes, MAX_LINKED_VALUES):
        start = _tree_start(separate, tree)
        for earlier in (b for b in (last.blocks if last else []) if b.outputs == start.outputs):
            start = earlier if (_links_of(earlier) == _links_of(start)).all() else start
        rows = fit_rows(targets[:, start.outputs])
        data = replace(sample, latent=sample.latent.part(rows))
        joint, loss = _descended([start], data)[0]
        apart = _descended([separate[output] for output in start.outputs], data, iterations=1)
        if loss + tuning.link_evidence * len(tree) < sum(alone for _, alone in apart):
            for output in joint.outputs:
                del blocks[output]
            blocks[joint.outputs[0]] = joint
    return list(blocks.values())


def _tree_start(separate: list[Block], tree: list[Link]) -> Block:
    """Return a block in which each child is its parent times a slope, plus a latent of its own."""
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
