"""How well a misfit's data pin each variable down, and which variables trade off.

This is linearised least squares at the best design, with the Jacobian of the model's mean curve.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import stdtrit

from orchestrator.arrays import Floats
from orchestrator.campaign.evaluations.records import History
from orchestrator.model.curves.norm_model import NormModel
from orchestrator.strategy.curve_learner import CurveLearner
from orchestrator.strategy.learner import defined
from orchestrator.strategy.snapshot import Layout

TRADE_OFF = 0.8  # Two variables are said to trade off from this absolute correlation upward.
# A slope and its error are taken over this step in the unit cube. Over a longer step, the doubt
# about the curvature would pass for doubt about the slope.
_STEP = 0.004
_FINEST = 1e-4  # The model resolves no misfit below this share of the first designs' misfit.
_DOUBT = 2.0  # A slope counts only if it exceeds its own error by this factor.


def identifiability(history: History, layout: Layout) -> Iterator[dict[str, Any]]:
    """Yield the variables' intervals and trade-offs for each misfit that an objective uses."""
    campaign, space, values = history.campaign, layout.space, defined(history.values)
    sketches, axes = history.measurements.sketches(), space.ordered
    for name in campaign.misfits if axes else ():
        models = dict(CurveLearner(layout).models(name, history.points, values, sketches))
        real = layout.quantities[name].real
        cases = np.flatnonzero(campaign.tasks.wanted[real]).tolist()
        sizes = values[:, real][:, cases] ** (1 + (campaign.norms[name].outer == "rms"))
        total = np.where(history.verdict.outside, np.nan, sizes.sum(axis=1))
        if not models.keys() >= set(cases) or np.isfinite(total).sum() < len(axes) + 2:
            continue
        feasible = np.where(layout.goals.feasible(history.verdict.values), total, np.nan)
        best = int(np.nanargmin(feasible if np.isfinite(feasible).any() else total))
        point, own = (
            history.points[best],
            [sketches[name, layout.quantities[name].sources[0], c].get(best) for c in cases],
        )
        information, doubt = np.zeros((2, len(axes), len(axes)))
        steps = _STEP * np.eye(len(point))[axes]
        floor = _FINEST**2 * np.median(sizes[np.isfinite(total)][: len(axes) + 2]) + 1e-100
        slope, count = np.zeros(len(axes)), 0.0
        for case, sketch, size in zip(cases, own, sizes[best], strict=True):
            if sketch:
                points = _independent(sketch.values, sketch.points or len(sketch.values))
                precision = max(points - len(axes) / len(cases), 1) / max(size, floor)
                jacobian = (
                    models[case].curves(point + steps) - models[case].curves(point - steps)
                ).T / (2 * _STEP)
                weighted = precision * jacobian.T * sketch.weights
                information += weighted @ jacobian
                doubt += precision * _slope_errors(models[case], point, steps)
                slope, count = slope + weighted @ sketch.values, count + points
        covariance, step = _posterior(information, doubt, slope)
        std = np.sqrt(covariance.diagonal())
        reach = stdtrit(max(count - len(axes), 2), 0.975) * std
        # A design that fits about as well as the best belongs inside, whatever the model says.
        rivals = history.points[
            total <= total[best] + 3.84 * max(total[best], floor) / max(count, 1)
        ][:, axes]
        ends = np.tile(point, (2, 1))
        ends[0, axes] = np.minimum(point[axes] + step - reach, rivals.min(axis=0))
        ends[1, axes] = np.maximum(point[axes] + step + reach, rivals.max(axis=0))
        limits = space.columns(np.clip(ends, 0, 1), relaxed=True)
        names = [n for n, at in space.axes.items() if at.start in axes]
        correlations = (covariance / np.outer(std, std)).tolist()
        yield {
            "misfit": name,
            "design": best + 1,
            "variables": [
                {
                    "name": variable,
                    "value": history.designs[best].x[variable],
                    "low": float(limits[variable][0, 0]),
                    "high": float(limits[variable][1, 0]),
                    "share": float(np.ptp(np.clip(ends[:, axis], 0, 1))),
                    "trades_with": {
                        other: value
                        for other, value in sorted(
                            zip(names, row, strict=True), key=lambda p: -abs(p[1])
                        )
                        if other != variable and abs(value) >= TRADE_OFF
                    },
                }
                for variable, axis, row in zip(names, axes, correlations, strict=True)
            ],
        }


def _independent(residuals: Floats, points: int) -> float:
    """Return the effective number of independent points.

    The number is lower where neighbouring residuals are correlated, as after a poor fit.
    """
    correlation = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1))
    if correlation < 2 / np.sqrt(len(residuals)):
        return points
    return float(max(points * (1 - correlation) / (1 + correlation), 1))


def _slope_errors(model: NormModel, point: Floats, steps: Floats) -> Floats:
    """Return the matrix E for which a step h from a measured design has squared error h E h."""
    sums, gaps = ((steps[:, None] + sign * steps).reshape(-1, len(point)) / 2 for sign in (1, -1))
    along, across = (
        (model.deviation(point + h) ** 2 + model.deviation(point - h) ** 2) / 2
        for h in (sums, gaps)
    )
    values, vectors = np.linalg.eigh((along - across).reshape(len(steps), -1) / _STEP**2)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)


def _posterior(information: Floats, doubt: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Return the covariance, and the step to the best fit.

    A slope that is within its own error contributes no information.
    """
    identity = np.eye(len(slope))
    base = information + (1 + 1e-14 * information.trace()) * identity
    errors, vectors = eigh(doubt, base)
    kept = np.maximum(1 - _DOUBT**2 * errors, 0)
    back = np.linalg.inv(vectors)
    values, axes = np.linalg.eigh(back.T @ (kept[:, None] * back))
    # At worst, the uncertainty spans the whole range.
    covariance = (axes / np.maximum(values, 1)) @ axes.T
    return covariance, -vectors @ (kept * (vectors.T @ slope))
