"""Array type aliases and finite differences. Shapes are given in each function's docstring."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_STEP = 1e-6


def differences(function: Callable[[Floats], Floats], points: Floats) -> tuple[Floats, Floats]:
    """Return the function's values (n, k) and finite-difference gradients (n, k, dim).

    The function is called once, and each step points into the unit cube.
    """
    dim, steps = points.shape[1], np.where(points > 0.5, -_STEP, _STEP)[:, None]
    moved = points[:, None] + np.eye(dim + 1, dim, -1) * steps
    values = function(moved.reshape(-1, dim)).reshape(len(points), dim + 1, -1)
    return values[:, 0], (values[:, 1:] - values[:, :1]).mT / steps


def orthogonal_columns(rows: int, columns: int) -> Floats:
    """Return fixed unit columns, which are orthogonal within each block of `rows` columns."""
    rng, count = np.random.default_rng(0), -(-columns // rows)
    blocks = [np.linalg.qr(rng.standard_normal((rows, rows)))[0] for _ in range(count)]
    return np.hstack(blocks)[:, :columns]
