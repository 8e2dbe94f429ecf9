"""A norm of a curve, such as a misfit, predicted through the curve."""

from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.arrays import Floats, Integers, orthogonal_columns
from orchestrator.model.curves.forms import FORMS, Plain
from orchestrator.model.curves.gp import CurvePrior, Regression, Sites

DRAWS = 32


@dataclass(frozen=True)
class CurveData:
    """One column's curves, from all sources. The norm is `outer` of the values to a `power`."""

    points: Floats
    sources: Integers
    values: Floats  # (n, bins)
    norms: Floats  # (n,). The norms were measured on the whole curve.
    weights: Floats  # (bins,)
    fixed: Floats  # (bins,), the part of the values that no design moves
    outer: str
    power: int

    def size(self, values: Floats) -> Floats:
        """Return the norm of values (..., bins), before any root is taken."""
        values = np.abs(values) ** self.power if self.power else values
        if self.outer in ("max", "min"):
            return np.asarray(getattr(values, self.outer)(axis=-1))
        return values @ self.weights

    @property
    def ranks(self) -> Integers:
        """The curves are ranked by their norms, and the best has rank 0."""
        return np.argsort(np.argsort(-self.norms if self.outer == "min" else self.norms))

    @property
    def sites(self) -> Sites:
        return Sites(self.points, self.sources)


@dataclass(frozen=True)
class Choice:
    form: type[Plain]
    hyperparameters: Floats


class NormModel:
    def __init__(self, data: CurveData, prior: CurvePrior, choice: Choice) -> None:
        self.data, self.choice, curves = data, choice, data.values - data.fixed
        self._form = (choice.form if choice.form.suits(curves) else Plain)(curves, data.weights)
        vectors = self._form.encode(curves)
        self._regression = self._unsure = Regression(prior, choice.hyperparameters, data.sites)
        self._axes, self._centre = prior.axes, vectors.mean(axis=0)
        self._weights = self._regression.solved(vectors - self._centre)
        variances = self._regression.held_out_variances[:, None]
        self.held_out = self._form.decode(vectors - self._weights * variances) + data.fixed
        # The errors near the best designs matter most, so the draws emphasise them.
        emphasis = 1 / (2 + data.ranks)
        self._emphasis: Floats = emphasis / emphasis.sum()
        misses = (data.values - self.held_out) * np.sqrt(self._emphasis[:, None] / variances)
        self._deviations = _normals(len(misses)) @ misses[np.argsort(data.ranks)]
        # Binning hides this part of each norm, such as the noise of test data.
        self._hidden = data.norms ** (1 + (data.outer == "rms")) - data.size(data.values)

    @property
    def error(self) -> float:
        """The error is a weighted mean of the logs of the curves' squared leave-one-out errors."""
        squares = (self.data.values - self.held_out) ** 2 @ self.data.weights
        return float(self._emphasis @ np.log(squares + 1e-300))

    @property
    def held_out_norms(self) -> Floats:
        return self._rooted(self.data.size(self.held_out) + self._hidden)

    def curves(self, points: Floats) -> Floats:
        """Return the mean curves, as (n, bins)."""
        vectors = self._regression.cross(points) @ self._weights + self._centre
        return self._form.decode(vectors) + self.data.fixed

    def deviation(self, points: Floats) -> Floats:
        """Return the root of the expected weighted squared error of each mean curve, as (n,)."""
        size = np.sqrt(((self._deviations**2) @ self.data.weights).mean())
        return self._unsure.deviation(points) * size

    def draws(self, points: Floats, reach: float = 1, which: slice = slice(None)) -> Floats:
        """Return draws of the norm as (draws, n), with the curves' errors scaled by `reach`."""
        data, mean, spread = self.data, self.curves(points), self._unsure.deviation(points)
        deviations = reach * self._deviations[which]
        if data.power == 2 and data.outer not in ("max", "min"):
            cross = 2 * spread * ((deviations * data.weights) @ mean.T)
            sizes = data.size(mean) + cross + spread**2 * data.size(deviations)[:, None]
        else:
            sizes = data.size(mean + spread[:, None] * deviations[:, None])
        squares = cdist(points[:, self._axes], data.points[:, self._axes], "sqeuclidean")
        nearness = (squares + 1e-20 + data.sources) ** -2
        return self._rooted(sizes + nearness @ self._hidden / nearness.sum(axis=1))

    def fantasised(self, points: Floats, sources: Integers) -> Self:
        model = copy(self)
        model._unsure = self._unsure.with_sites(points, sources)
        return model

    def _rooted(self, sizes: Floats) -> Floats:
        return np.sqrt(np.maximum(sizes, 0)) if self.data.outer == "rms" else sizes


def best_model(data: CurveData, prior: CurvePrior, starts: dict[type[Plain], Floats]) -> NormModel:
    """Fit a model in each form that suits the curves, and return the one with the least error.

    `starts` has each form's last hyperparameters, and is updated with the new ones.
    """
    curves, models = data.values - data.fixed, []
    for kind in (kind for kind in FORMS if kind.suits(curves)):
        form = kind(curves, data.weights)
        begins = [starts[kind]] if kind in starts else []
        begins += [prior.mean] * (not begins or len(curves) % 4 == 0)
        starts[kind] = prior.fitted(data.sites, form.encode(curves) * form.scales, begins)
        models.append(NormModel(data, prior, Choice(kind, starts[kind])))
    return min(models, key=lambda model: model.error)


@cache
def _normals(count: int) -> Floats:
    """Return antithetic normals (draws, count), whose first columns are exactly uncorrelated."""
    base = orthogonal_columns(DRAWS // 2, count) * np.sqrt(DRAWS // 2)
    return np.vstack([base, -base])
