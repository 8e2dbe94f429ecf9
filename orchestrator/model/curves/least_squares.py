"""Levenberg-Marquardt on the mean curves, which ends far more exactly than ascent on draws."""

from collections.abc import Sequence

import numpy as np

from orchestrator.arrays import Floats, differences
from orchestrator.model.curves.norm_model import NormModel

# The dampings are multiples of the mean curvature.
_DAMPINGS = np.array([1e-7, 1e-4, 1e-2, 0.1, 1, 10])


def residuals(models: Sequence[NormModel], scales: Floats, points: Floats) -> Floats:
    """Return residuals (n, all bins) whose squares sum to the models' sizes over `scales**2`."""
    pairs = zip(models, scales, strict=True)
    return np.hstack([m.curves(points) * np.sqrt(m.data.weights) / scale for m, scale in pairs])


def descents(
    models: Sequence[NormModel], scales: Floats, starts: Floats, axes: list[int], steps: int
) -> Floats:
    """Return each start's path of descent within the unit cube, as (steps, starts, dim)."""
    points, path, identity = starts, [], np.eye(len(axes))
    for _ in range(steps):
        values, jacobian = differences(lambda at: residuals(models, scales, at), points)
        jacobian, at = jacobian[..., axes], points[:, axes]
        slope = (values[:, None] @ jacobian)[:, 0]
        is_free = ~(((at <= 0) & (slope > 0)) | ((at >= 1) & (slope < 0)))
        jacobian, slope = jacobian * is_free[:, None], slope * is_free
        curvature = jacobian.mT @ jacobian
        typical = curvature.trace(axis1=1, axis2=2)[:, None, None] / len(axes) + 1e-300
        damped = curvature + _DAMPINGS[:, None, None, None] * typical * identity
        trials = np.repeat(points[None], len(_DAMPINGS) + 1, axis=0)
        trials[1:, :, axes] = np.clip(at - np.linalg.solve(damped, slope[..., None])[..., 0], 0, 1)
        sizes = (residuals(models, scales, trials.reshape(-1, points.shape[1])) ** 2).sum(axis=1)
        points = trials[sizes.reshape(len(trials), -1).argmin(axis=0), np.arange(len(points))]
        path.append(points)
    return np.array(path)
