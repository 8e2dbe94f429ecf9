"""A cheap search for pairs of outputs in which one helps to predict the other."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats, Integers
from orchestrator.model.block import Block
from orchestrator.model.block_posterior import BlockPosterior
from orchestrator.observations import Observations
from orchestrator.tuning import Tuning

MAX_DESIGNS = 100  # More designs would only slow the screening.


@dataclass(frozen=True)
class Link:
    parent: int
    child: int
    slope: float
    unexplained: float  # The parent leaves this share of the child's variance unexplained.
    gain: float  # The gain in log likelihood is in nats.


def likely_links(
    separate: list[Block], points: Floats, targets: Floats, tuning: Tuning
) -> list[Link]:
    """Find links by regressing each output on each other, both whitened by the child's own GP."""
    links, seen, count = [], np.isfinite(targets), len(separate)
    for child, block in enumerate(separate):
        whiteners: dict[bytes, Floats] = {}
        for parent in set(range(count)) - {child}:
            rows = np.flatnonzero(seen[:, child] & seen[:, parent])[-MAX_DESIGNS:]
            if len(rows) < tuning.min_link_designs:
                continue
            if rows.tobytes() not in whiteners:
                shared = Observations.exact(points[rows], targets[rows])
                whiteners[rows.tobytes()] = BlockPosterior(block, shared).whitener
            target, other = (whiteners[rows.tobytes()] @ targets[rows][:, [child, parent]]).T
            if min(target @ target, other @ other) < 1e-9:
                continue
            unexplained = max(1 - (target @ other) ** 2 / (target @ target * (other @ other)), 1e-6)
            gain = -0.5 * (len(rows) - 2) * np.log(unexplained)
            # The bar rises with the number of pairs, some of which will agree by chance.
            if gain > 2 + np.log(count) and unexplained < 1 - tuning.min_link_correlation**2:
                links.append(
                    Link(parent, child, target @ other / (other @ other), unexplained, gain)
                )
    return links


def trees(links: list[Link], sizes: Integers, limit: int) -> list[list[Link]]:
    """Return the strongest links that form no cycle, as trees of at most `limit` observations.

    In each tree a parent comes before its children, and the best measured output is the root.
    """
    group = np.arange(len(sizes))
    kept = []
    for link in sorted(links, key=lambda link: -link.gain):
        members = np.isin(group, group[[link.parent, link.child]])
        if group[link.parent] != group[link.child] and sizes[members].sum() <= limit:
            group[members] = group[link.parent]
            kept += [link, _reversed(link)]
    found = []
    for label in np.unique(group):
        reached, tree = [int(np.argmax(np.where(group == label, sizes, -1)))], []
        for parent in reached:
            for link in kept:
                if link.parent == parent and link.child not in reached:
                    reached.append(link.child)
                    tree.append(link)
        found.append(tree)
    return [tree for tree in found if tree]


def _reversed(link: Link) -> Link:
    slope = (1 - link.unexplained) / link.slope
    return replace(link, parent=link.child, child=link.parent, slope=slope)
